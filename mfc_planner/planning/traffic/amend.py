"""Amend a flying plan: new paths for UAVs that have a task or are threatened, and few others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from mfc_planner.arrays import Floats, in_3d, norms
from mfc_planner.certificate.predictions import Threat, threats
from mfc_planner.compiled import stopwatch
from mfc_planner.errors import Cause, InputError, SearchFailed
from mfc_planner.flight.layout.places import starts_of
from mfc_planner.flight.mixture import Mixture, one_atom_each
from mfc_planner.flight.plan import Leg, Plan
from mfc_planner.flight.remaining import remaining
from mfc_planner.flight.segments import Kind
from mfc_planner.planning.traffic.baseline import paced_limits, rest_of
from mfc_planner.planning.traffic.motions import Pace, shoot, shot_steps
from mfc_planner.planning.traffic.priorities import Priorities
from mfc_planner.planning.traffic.search import Target
from mfc_planner.planning.traffic.surroundings import Surroundings
from mfc_planner.planning.traffic.swarm import NEVER, Traffic, arrival_of, extended
from mfc_planner.planning.traffic.tasks import UavTask, resting_places, retasked, staying
from mfc_planner.scenario.defaults import most_steps, resolve
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.pads import TOUCHDOWN_HEIGHT
from mfc_planner.scenario.prediction import Prediction
from mfc_planner.scenario.values import (
    Obstacle,
    Scenario,
    group_indices,
    is_pad,
)
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.limits import UNLIMITED, LimitTable, limit_table
from mfc_planner.vehicles.models import named_dynamics
from mfc_planner.vehicles.trajectory import Trajectory

# Seconds. It only sets the scale of the costs that every mixture's scenario has.
_ANY_HORIZON = 60.0


@dataclass(frozen=True, eq=False)
class Amendment:
    """The paths of the whole swarm from the switch on. `sample` certifies them."""

    mixture: Mixture
    rerouted: tuple[str, ...]
    """The UAVs whose paths have changed."""
    served: tuple[str, ...] = ()
    """Given if a dodge leaves threatened UAVs to the next, which is due at once: those that have
    had their turn."""


def can_amend(scenario: Scenario) -> bool:
    """Whether the UAVs can hover, as they must to arrive each in its own time."""
    return scenario.dynamics not in ("custom", "fixed_wing")


def threats_to(
    plan: Plan, predictions: Sequence[Prediction], begin: float, end: float = np.inf
) -> list[Threat]:
    """`threats` to a plan between two times, in seconds on its clock, as the predictions are."""
    flown = plan.trajectory
    motion = flown.dynamics, flown.states, flown.controls
    return threats(plan.scenario, *motion, predictions, (begin, end))


def amend(
    plan: Plan,
    time: float,
    tasks: Sequence[UavTask] = (),
    predictions: Sequence[Prediction] = (),
    obstacles: Sequence[Obstacle] | None = None,
    dodging: Sequence[int] = (),
) -> Amendment:
    """Give some UAVs new goals, and take others out of harm's way.

    A UAV with a task arrives as soon as the search can make it. Every other keeps its path unless
    it is `dodging` or must make way, and then still ends where it did. New paths avoid the
    predictions as far as can be, so `threats_to` must say whether they are.

    Args:
        plan: What the swarm is flying, or the hover after it.
        time: The switch, from `switch_time`, in seconds into the plan.
        tasks: For different UAVs.
        predictions: On the plan's clock.
        obstacles: All that are known now, with their tracks on the plan's clock. By default they
            are the plan's own.
        dodging: The rows of the UAVs to take out of harm's way, the most urgent first.

    Raises:
        InputError: For UAVs that cannot hover.
        NoSafePlan: If a goal cannot be reached.
    """
    clock, scenario = stopwatch(), plan.scenario
    _check_hovers(scenario)
    if obstacles is not None:
        scenario = replace(scenario, obstacles=tuple(obstacles))
    scenario = retasked(remaining(plan, time, mission=scenario), tasks, plan, time)
    rows, known = {name: row for row, name in enumerate(scenario.names)}, len(plan.goals)
    goals = np.vstack([plan.goals, newcomers := starts_of(scenario)[known:]])
    for task in tasks:
        goals[rows[task.name]] = task.goal
    rest, parts = rest_of(plan, time, scenario, goals, newcomers)
    parts = tuple(part for part in parts if part.kind != "hold" or _has_formations(scenario))

    world = with_margins(replace(scenario, horizon=_ANY_HORIZON))
    given, paced = Traffic(world, rest), paced_limits(world, rest)
    given.changes[known:] = 0
    ahead = [one.shifted(time) for one in predictions]
    around = Surroundings(given, limit_table(world, rest.dynamics), ahead)
    # The nearest goals come first: those UAVs have least time to lose, and are soon out of the way.
    tasked = sorted(
        (rows[one.name] for one in tasks), key=lambda u: norms(goals[u] - rest.positions[u, 0])
    )
    ends = resting_places(world, around.space, goals, rest.positions[:, -1], tasked)
    order = dict.fromkeys([*dodging, *ends])
    targets = partial(_target, around, given, paced, ends, parts)
    traffic = Priorities(around, paced, targets).reroute(given, list(order))

    flown = _flown(
        rest, traffic, max((part.last for part in parts if part.kind == "hold"), default=0)
    )
    scenario = replace(scenario, horizon=flown.duration, steps=flown.steps)
    mixture = one_atom_each(scenario, flown.states, flown.controls, goals)
    changed = np.flatnonzero(traffic.changes < NEVER)
    mixture = replace(
        mixture,
        parts=_parts(scenario, flown[changed], parts),
        convergence=replace(mixture.convergence, seconds=clock()),
    )
    names = scenario.names
    return Amendment(mixture, tuple(names[uav] for uav in changed))


def at_rest(mission: Scenario, positions: Floats) -> Mixture:
    """The amendment by which a swarm that has no plan stays at its (N, d) positions."""
    _check_hovers(mission)
    derived = resolve(replace(mission, horizon=mission.horizon or _ANY_HORIZON))
    scenario, model = replace(staying(derived, positions), steps=1), named_dynamics(derived)
    states = np.pad(positions, ((0, 0), (0, model.state_size - mission.dim)))
    flown = Trajectory.resting(model, states, 1, 1e-3).copy()
    scenario = replace(scenario, horizon=flown.duration)
    mixture = one_atom_each(scenario, flown.states, flown.controls, positions)
    return replace(mixture, parts=(Leg("leg", 0, 1),))


def _check_hovers(scenario: Scenario) -> None:
    if not can_amend(scenario):
        raise InputError("only UAVs that can hover can arrive each in its own time", "names")


def _has_formations(scenario: Scenario) -> bool:
    return any(group.via for group in scenario.groups)


def _target(
    around: Surroundings,
    given: Traffic,
    paced: LimitTable,
    ends: dict[int, Floats],
    parts: tuple[Leg, ...],
    uav: int,
    costs: Floats,
) -> Target | None:
    """A UAV's new place, the formation after its trouble, or else the end of its present path."""
    world, present, order = around.world, given.points[uav], given.order
    earliest, trouble = 0, int(costs.argmax()) if uav not in ends else NEVER
    for hold in (part for part in parts if part.kind == "hold"):
        if not world.groups[group_indices(world)[uav]].via:
            break
        if trouble < hold.last:
            rest = present[hold.first :].copy()
            if trouble >= hold.first or np.ptp(rest[3 - order : 3], axis=0).max() > 1e-9:
                return None  # It has a place to keep, or enters the formation in motion.
            rest[:3] = rest[2]
            return Target(rest, hold.first, fixed=True, earliest=earliest)
        earliest = hold.last
    end = in_3d(ends[uav]) if uav in ends else present[-1]
    rest = _descent(around, paced, uav, given.starts[uav], end, order)
    due = 0 if uav in ends else max(arrival_of(present, order) - len(rest) + 3, 0)
    return Target(rest, due, earliest=earliest)


def _descent(
    around: Surroundings, paced: LimitTable, uav: int, start: Floats, end: Floats, order: int
) -> Floats:
    """The (3 + L, 3) points from rest over a pad down to it. A place in the air has only three."""
    if (top := around.top_over(end)) is end:
        return np.tile(end, (3, 1))
    limits = paced.per_step(around.dt)[uav]
    if paced.touchdown[uav] < UNLIMITED:
        limits[4] = min(limits[4], paced.touchdown[uav] * around.dt)
        top[2] = max(top[2], min(end[2] + TOUCHDOWN_HEIGHT + 1e-3, around.space.bounds[1, 2]))
    if norms(start[:2] - end[:2]) < 1e-6 and is_pad(around.world, start):
        top[2] = np.clip(start[2], end[2], top[2])
    tails, pace = np.tile(top, (1, 3, 1)), Pace.of(limits, order)
    steps = shot_steps(tails, end[None], pace, np.zeros(1, np.int64))
    points = extended(tails, 3 + int(steps[0]))
    shoot(end[None], pace, steps, points)
    return points[0]


def _flown(rest: Trajectory, traffic: Traffic, fewest: int) -> Trajectory:
    """The traffic as states and controls. What has not changed keeps every digit."""
    order, changed = rest.order, np.flatnonzero(traffic.changes < NEVER)
    moves = np.abs(np.diff(traffic.points, axis=1)).max(axis=(0, 2))
    steps = max(arrival_of(np.r_[0.0, moves.cumsum()][:, None], order), fewest, 1)
    if steps > most_steps(len(rest)):
        raise SearchFailed("it has more steps than a plan can hold", cause=Cause.NO_ROOM)
    states = extended(rest.states, steps + 1)[:, : steps + 1].copy()
    controls = np.pad(rest.controls, ((0, 0), (0, max(steps - rest.steps, 0)), (0, 0)))[:, :steps]
    points = extended(traffic.points[changed], steps + 3)[:, 3 - order : steps + 3]
    new = spline.trajectory_of(points, states[changed, 0], rest.dynamics, rest.dt)
    for row, (uav, change) in enumerate(zip(changed, traffic.changes[changed], strict=True)):
        states[uav, change + 1 :] = new.states[row, change + 1 :]
        controls[uav, change:] = new.controls[row, change:]
    return rest.with_arrays(states, np.ascontiguousarray(controls))


def _parts(scenario: Scenario, new: Trajectory, old: tuple[Leg, ...]) -> tuple[Leg, ...]:
    """The old parts, and a take-off or a landing wherever one of the `new` paths has one.

    A replan of the whole swarm does not switch within those.
    """
    kinds: list[Kind] = ["leg"] * new.steps
    for part in (part for part in old if part.kind != "hold"):
        kinds[part.first : part.last] = [part.kind] * len(kinds[part.first : part.last])
    low, rises = is_pad(scenario, new.positions), np.diff(new.positions[..., -1], axis=1)
    rises *= (low[:, 1:] | low[:, :-1]) & (np.abs(rises) > 1e-9)
    for step in np.flatnonzero(rises.any(axis=0)).tolist():
        kinds[step] = "takeoff" if rises[:, step].max() > 0 else "landing"
    parts, step = [], 0
    for hold in (*(part for part in old if part.kind == "hold"), None):
        for kind, run in groupby(kinds[step : hold.first if hold else None]):
            parts.append(Leg(kind, step, step := step + len(list(run))))
        if hold:
            parts.append(hold)
            step = hold.last
    return tuple(parts)
