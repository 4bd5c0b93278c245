"""Braking a flying swarm to a hover.

A fixed, short list of ways to stop goes to the certificate, the hardest first. The last is the
plan itself, up to where it next rests. So in the world that it was made for, there is always one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, isfinite

import numpy as np

from mfc_planner.compiled import stopwatch
from mfc_planner.errors import InputError
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Obstacle
from mfc_planner.stopping.course import hover_at
from mfc_planner.stopping.envelope import Envelope, envelope_of
from mfc_planner.stopping.pace import REACH, braking_time, slow_down
from mfc_planner.stopping.stop import Stop, as_plan, check_hovers, world_at
from mfc_planner.vehicles.trajectory import Trajectory

_STEPS = 24  # in a braking time: setting out costs two of them, and each is a pose to send
_SHORTEST = 0.02  # s for a step, unless the plan's own are hardly longer
_FINER = 4  # times as many steps bring a path 16 to 64 times closer to the plan's
_FEWEST = 6  # steps over which a pace can fall smoothly

# A course, and the seconds of the plan that it covers.
_Way = tuple[Trajectory, float]


def brake(plan: Plan, elapsed: float, obstacles: Sequence[Obstacle] | None = None) -> Stop:
    """Bring the swarm to a hover, from `elapsed` seconds into its plan or a moment later.

    `obstacles` are all that are known now, with their tracks on the plan's clock. Where no stop
    avoids them, the hardest that keeps the UAVs apart is returned, and its certificate says so.
    """
    clock, model = stopwatch(), check_hovers(plan.scenario)
    if not isfinite(elapsed):
        raise InputError(f"must be a finite time, not {elapsed}", "elapsed")
    begins, ways = _ways(
        plan, Trajectory(model, plan.states, plan.controls, plan.times[1]), elapsed
    )
    world, tried = world_at(plan, begins, obstacles), list[tuple[Plan, float]]()
    for course, covered in ways:
        tried.append((as_plan(world, course), covered))
        # Two stops that run into the same new wall show that flying on will not help.
        walled = len(tried) > 1 and all(_is_walled(stop, plan) for stop, _ in tried)
        if walled or tried[-1][0].certificate.safe:
            break
    stop, covered = min(tried, key=lambda one: _harm(one[0]))
    reached = min(begins + covered, plan.scenario.duration)
    return Stop(replace(stop, seconds=clock()), float(begins), float(reached))


def _harm(stop: Plan) -> int:
    """0 for a safe stop, 1 for one that only comes too near an obstacle, and 2 for any other."""
    broken = {violation.constraint for violation in stop.certificate.violations}
    return 2 if broken - {"clearance"} else len(broken)


def _is_walled(stop: Plan, plan: Plan) -> bool:
    """Whether a stop comes too near an obstacle that stands still, and that the plan lacked."""
    nearest = stop.certificate.clearance
    if nearest is None or _harm(stop) != 1:
        return False
    obstacle = stop.scenario.obstacles[nearest.other]
    near = nearest.distance < with_margins(stop.scenario).safety.clearance
    return near and not obstacle.track and obstacle not in plan.scenario.obstacles


def _ways(plan: Plan, whole: Trajectory, elapsed: float) -> tuple[float, Iterator[_Way]]:
    """When the stop begins, and the ways to fly it."""
    elapsed = max(elapsed, 0.0)
    step = int(elapsed / whole.dt + 1e-6)
    if step >= whole.steps:
        return elapsed, iter([(hover_at(whole.cut(whole.steps, whole.steps)), 0.0)])
    rest = next(leg.last for leg in plan.legs if leg.last > step and leg.kind != "hold")
    if rest < whole.steps and not len(whole.cut(rest, rest).rest_steps()):
        rest = whole.steps
    ahead = whole.cut(step, rest)
    envelope = envelope_of(plan.scenario, ahead)
    seconds = max(braking_time(ahead, at, envelope) for at in (0, 1))
    parts = max(2, ceil(whole.dt / max(seconds / _STEPS, _SHORTEST)))
    first = max(ceil((elapsed / whole.dt - step - 1e-6) * parts), 0)
    return (step + first / parts) * whole.dt, _from_hardest(ahead, parts, first, envelope)


def _from_hardest(ahead: Trajectory, parts: int, first: int, envelope: Envelope) -> Iterator[_Way]:
    """The ways from the sub-step `first`, where each step of `ahead` has `parts` of them."""
    last, now = ahead.steps * parts, ahead.refined(parts, first, first + 1)
    if first == last or 0 in now.rest_steps():
        yield hover_at(now), 0.0
    else:
        along = list(_along(ahead, parts, first, 0, envelope))
        # An even stop covers half its braking time. At twice that, leaving the paths is quicker.
        prompt = all(covered <= braking_time(now, 0, envelope) for _, covered in along)
        yield from along if prompt else ()
        yield from _straight(now, envelope)
        yield from () if prompt else along
        yield from _along(ahead, parts * _FINER, first * _FINER, 0, envelope)
    # Stopping later helps a UAV that has no room yet, or that must let an obstacle pass.
    wait = _STEPS
    while first + wait < last:
        yield from _along(ahead, parts, first, wait, envelope)
        wait *= 2
    if first < last:
        if first % parts == 0:
            parts, first = 1, first // parts
        rest = ahead.refined(parts, first, last)
        yield rest, rest.steps * rest.dt


def _along(
    ahead: Trajectory, parts: int, first: int, wait: int, envelope: Envelope
) -> Iterator[_Way]:
    """Follow the plan for `wait` sub-steps, and then slow down along it, if a pace allows that."""
    before = ahead.refined(parts, first, first + wait + 1)
    if wait in before.rest_steps():
        yield before.cut(0, wait), wait * before.dt
        return
    steps = max(braking_time(before, wait, envelope) / before.dt, _FEWEST)
    course = ahead.refined(parts, first + wait, first + wait + ceil(REACH * steps) + 4)
    if found := slow_down(course, envelope, steps):
        yield before.cut(0, wait).then(found[0]), (wait + found[1]) * before.dt
    elif first + wait + course.steps == ahead.steps * parts:
        yield before.cut(0, wait).then(course.controls), (wait + course.steps) * before.dt


def _straight(now: Trajectory, envelope: Envelope) -> Iterator[_Way]:
    """Leave the paths: level out, and slow down straight ahead."""
    steps = max(braking_time(now, 0, envelope) / now.dt, _FEWEST)
    controls = np.zeros((len(now.states), ceil(REACH * steps) + 4, now.dynamics.dim))
    if now.order == 3:
        tilt = now.derivative(2)[:, :1]
        needed = np.linalg.norm(tilt, axis=-1) / envelope.norms[2, :, None] / now.dt
        levelling = np.floor(needed + 1)[..., None]
        controls += (np.arange(controls.shape[1])[:, None] < levelling) * -tilt / levelling / now.dt
    start = now.cut(0, 0)
    if found := slow_down(start.then(controls), envelope, steps):
        yield start.then(found[0]), found[1] * now.dt
