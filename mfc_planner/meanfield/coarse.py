"""Frank-Wolfe's early rounds on a coarse grid of time, as in multigrid.

Those rounds find how many atoms take which ways, which a few steps show as well as many. What the
coarse grid misses lasts only a step or two, and a few Newton steps on the fine one supply it.
"""

from collections.abc import Callable
from dataclasses import replace

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.meanfield.lift import lowered
from mfc_planner.meanfield.methods import Corrective, Method
from mfc_planner.vehicles.spline import regridded
from mfc_planner.vehicles.trajectory import Trajectory

# A fifth of the steps is as quick as any fewer. Under the second number, turns are lost.
_COARSER, _FEWEST_STEPS = 5, 20


def can_coarsen(method: Method) -> bool:
    """Whether the mixture must grow to many atoms, and they are smooth enough for few steps."""
    problem = method.problem
    grows = isinstance(method, Corrective) and problem.strength > 0 and method.routes is None
    return grows and problem.linear and problem.steps >= _COARSER * _FEWEST_STEPS


def coarse_rounds(
    method: Method, atoms: Atoms, rounds: int, done: Callable[[float], bool]
) -> tuple[Trajectory, Ints, Floats]:
    """Improve `atoms` on fewer steps, for so many `rounds` or until `done` with the relative gap.

    Returns trajectories on the method's own steps, their sources and their weights.
    """
    fine = method.problem
    problem = lowered(Problem(replace(fine.scenario, steps=fine.steps // _COARSER), fine.model))
    problem.model = fine.model  # It is lowered already.
    coarse = type(method)(replace(method.mean_field, problem=problem), method.rng)
    batch = regridded(atoms.batch.states, fine.dt, fine.dynamics, problem.steps, problem.dt)
    *_, atoms = coarse.moved(batch, atoms.sources, atoms.weights)
    for iteration in range(1, rounds + 1):
        found = coarse.propose(atoms)
        if done(coarse.gap(atoms, found) / abs(atoms.objective)):
            break
        *_, atoms = coarse.update(atoms, found, iteration)
    batch = regridded(atoms.batch.states, problem.dt, fine.dynamics, fine.steps, fine.dt)
    return batch, atoms.sources, atoms.weights
