"""From a mixture to certified paths for the scenario's UAVs."""

import math
from numbers import Integral

import numpy as np

from mfc_planner.arrays import Ints
from mfc_planner.compiled import stopwatch
from mfc_planner.control.interaction import interaction_of
from mfc_planner.control.objective import own_costs
from mfc_planner.control.problem import Problem
from mfc_planner.errors import InputError
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.progress import Callback, Progress, report
from mfc_planner.sampling.draw import assign
from mfc_planner.sampling.ends import choose_ends
from mfc_planner.sampling.guess import Certified
from mfc_planner.sampling.realise import realise
from mfc_planner.sampling.task import OutOfTime, Task
from mfc_planner.scenario.values import group_rows
from mfc_planner.vehicles.models import velocities_of
from mfc_planner.vehicles.trajectory import Trajectory

DRAWS = ("low_variance", "independent")
# Pairs times steps: up to here, the finite swarm's repulsion is summed over all of its pairs.
_MOST_PAIR_STEPS = 3e7


def sample(
    mixture: Mixture,
    *,
    seed: int = 0,
    draws: str = "low_variance",
    callback: Callback | None = None,
    timeout: float | None = None,
) -> Plan:
    """Draw an atom for each UAV, and refine the draws until every hard constraint is proven.

    Draws that break no constraint go out unchanged. Without safe paths it raises `SearchFailed`.
    """
    if draws not in DRAWS:
        raise InputError(f"must be {' or '.join(DRAWS)}, not {draws!r}", "draws")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"must be a whole number of at least 0, not {seed}", "seed")
    clock, rng, solved = stopwatch(), np.random.default_rng(seed), mixture.convergence

    def seconds_left() -> float:
        return math.inf if timeout is None else timeout - clock()

    def tick(step: str, remaining: float) -> None:
        figures = solved.iterations, solved.objective, solved.gap, clock()
        report(callback, Progress("sample", *figures, step, remaining))
        if seconds_left() < 0 and step != "certifying":
            raise OutOfTime(
                f"the timeout passed while {step}, before a safe plan was found; raise it"
            )

    tick("drawing", 1.0)
    problem = Problem(mixture.scenario, mixture.model)
    goals = np.ascontiguousarray(mixture.uav_goals)
    assignment, first = assign(problem, mixture, rng, draws == "low_variance")
    ends, exact = choose_ends(problem, mixture, assignment, first[:, : problem.dim])
    task = Task(problem, first, goals, ends, exact, tick, seconds_left)
    drawn = _unchanged(task, mixture, assignment)
    batch, certificate = drawn or realise(task, mixture, assignment, rng)
    own = float(own_costs(problem, batch.states, batch.controls, goals).mean())
    energy = _draws_energy(problem, mixture, assignment) if drawn else _energy(problem, batch)

    return Plan(
        mixture=mixture,
        assignment=assignment,
        states=batch.states,
        controls=batch.controls,
        velocities=velocities_of(problem.dynamics, batch.states, batch.controls),
        certificate=certificate,
        cost=own + energy,
        seconds=clock(),
    )


def _unchanged(task: Task, mixture: Mixture, assignment: Ints) -> Certified | None:
    """The draws as they are, if they are not to be polished and break no constraint."""
    if task.polished or not np.array_equal(mixture.states[assignment, 0], task.first):
        return None
    batch = Trajectory(task.problem.dynamics, mixture.states, mixture.controls, task.problem.dt)[
        assignment
    ]
    sources = mixture.uav_sources + 1
    strays = np.bincount(sources)[sources] > 1
    if any(
        group.goal.positions and strays[rows].any() for group, rows in group_rows(mixture.scenario)
    ):
        return None  # These UAVs share atoms, but not goals.
    certificate = task.certify(batch)
    return (batch, certificate) if certificate.safe else None


def _draws_energy(problem: Problem, mixture: Mixture, assignment: Ints) -> float:
    """The repulsion's part of J, for UAVs that fly their atoms."""
    atoms, counts = np.unique(assignment, return_counts=True)
    return interaction_of(problem).energy(mixture.states[atoms], counts / len(assignment))


def _energy(problem: Problem, batch: Trajectory) -> float:
    """The same for any paths. In a large swarm it is estimated from a sample of them."""
    count = len(batch)
    size = min(count, max(int((_MOST_PAIR_STEPS / problem.steps) ** 0.5), 2))
    rows = np.sort(np.random.default_rng(0).permutation(count)[:size])
    interaction, states = interaction_of(problem), batch.states[rows]
    energy = interaction.energy(states, np.full(size, 1 / size))
    if size < count:  # Of a sample's pairs, too many are a UAV and itself.
        itself = interaction.energy(states[:1], np.ones(1))
        energy = itself / count + (energy - itself / size) * (1 - 1 / count) / (1 - 1 / size)
    return energy
