"""A mixture on another duration, without a new solve.

The derived weights of the objective are ratios of the mission's own scales. So an atom that is
flown slower or faster is still nearly optimal, and keeps its weight.
"""

from dataclasses import replace

import numpy as np

from mfc_planner.control.follow import follow
from mfc_planner.control.objective import objective_of
from mfc_planner.control.problem import Problem
from mfc_planner.flight.mixture import Mixture
from mfc_planner.vehicles import spline


def fits(mixture: Mixture, problem: Problem) -> bool:
    """Whether the mixture has the problem's horizon and steps."""
    return (mixture.scenario.horizon, mixture.scenario.steps) == (problem.horizon, problem.steps)


def stretched(mixture: Mixture, problem: Problem) -> Mixture:
    """The same atoms, from the same first states, as trajectories on the grid of `problem`."""
    if fits(mixture, problem):
        return mixture
    if problem.linear:
        grid = problem.dynamics, problem.steps, problem.dt
        atoms = spline.regridded(mixture.states, mixture.times[1], *grid)
    else:
        guides = spline.sampled(mixture.atoms, problem.times / problem.horizon)
        atoms = follow(problem, mixture.states[:, 0], guides, problem.horizon / 40)
    return replace(mixture, scenario=problem.scenario, states=atoms.states, controls=atoms.controls)


def revalued(mixture: Mixture, problem: Problem) -> Mixture:
    """The mixture with the objective of its atoms as they are now."""
    goals = np.empty((len(mixture.weights), problem.dim))
    for source in np.unique(mixture.sources):
        atoms = mixture.sources == source
        # An atom stands for its source's goal, which is the one of its UAVs' that it ends nearest.
        own = mixture.uav_goals[mixture.uav_sources == source]
        own = own if len(own) else mixture.uav_goals
        goals[atoms] = own[np.square(own - mixture.atoms[atoms, -1].mean(0)).sum(1).argmin()]
    arrays = mixture.states, mixture.controls, mixture.weights, goals
    objective = objective_of(problem, *arrays, exact=True)
    return replace(mixture, convergence=replace(mixture.convergence, objective=objective))
