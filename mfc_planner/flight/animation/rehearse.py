"""Fly an animation once before the flight has a grid, to see what it needs and if it is safe."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import true_motion
from mfc_planner.certificate.safety import SafetyCheck
from mfc_planner.flight.animation.fit import Excess
from mfc_planner.flight.animation.manoeuvre import Animated
from mfc_planner.flight.layout.places import starts_of
from mfc_planner.flight.segments import Timing
from mfc_planner.scenario.caps import SIZES
from mfc_planner.scenario.defaults import most_steps, step_seconds
from mfc_planner.scenario.values import Limits, Obstacle, Scenario, shifted
from mfc_planner.vehicles.models import SingleIntegrator
from mfc_planner.vehicles.trajectory import STILL, Trajectory

# In seconds. Steps are tried from the first down, each this share of the last.
_LONGEST, _FINER, _SHORTEST = 1.0, 0.75, 0.02
# In seconds. No step is made shorter than this just so that straight lines follow the frames too.
_FOR_LINES = 0.1
# The flight's own grid lies otherwise between the frames, so its step is a little shorter.
_SPARE = 0.9
# The way to stop is half of speed times the least time. This share leaves the sampler a margin.
_STOPPING = 0.8
_UNITS = {"acceleration": "m/s^2", "jerk": "m/s^3"}


class Rehearsal(NamedTuple):
    """An animation with its `step` and `rests` chosen, and how it went."""

    segment: Animated
    first: Floats
    last: Floats
    """(N, n), the states that it was given, and those in its last frame."""
    fault: str
    """Who breaks what and when, in seconds since the formation began, or else empty."""


def rehearse(timing: Timing, segment: Animated, first: Floats) -> Rehearsal:
    """Try a formation. The (N, n) states `first` count only if no leg leads to it."""
    gap = 0.0 if segment.follows is None or segment.cue is None else segment.cue - segment.follows
    trial = replace(segment, cue=gap, follows=None if segment.follows is None else 0.0)
    timing = replace(timing, dt=_step(timing, trial, first))
    motion, breach = trial.attempt(timing, first)
    if breach and timing.dt > 3 * _SHORTEST:  # The differences of a finer spline bound it closer.
        finer = replace(timing, dt=round(timing.dt / 3, 3))
        if not (second := trial.attempt(finer, first))[1]:
            timing, (motion, breach) = finer, second
    if breach:
        return Rehearsal(segment, first, first, _in_words(timing.world, breach))

    entered, left = (_has_room(timing, segment, motion, way) for way in (-1, 1))
    rests = not entered and segment.follows is None, segment.rests[1] or not left
    if rests != segment.rests:
        eased, breach = replace(trial, rests=rests).attempt(timing, first)
        if not breach:
            motion, segment = eased, replace(segment, rests=rests)
    # Only a flight that begins in the formation may still be recovering a distance in it.
    world = _without_movers(timing.world)  # Those are left to the schedule.
    safety = replace(world.safety, recovery=world.safety.recovery * (segment.follows == 0))
    fault = _too_near(replace(world, safety=safety), motion)
    last, ends = first, np.full(len(first), gap + segment.duration)
    if motion.steps:
        last = np.hstack(
            [motion.evaluate(np.arange(len(ends)), ends, q) for q in range(motion.order)]
        )
    ramps = _ramp(timing, motion.states[:, 0]), _ramp(timing, last)
    return Rehearsal(replace(segment, step=_SPARE * timing.dt, ramps=ramps), first, last, fault)


def _step(timing: Timing, trial: Animated, first: Floats) -> float:
    """The longest step at which the smoothing spline and its chords follow the frames."""
    world, seconds = timing.world, trial.duration + (trial.cue or 0.0)
    dt = min(step_seconds(replace(world, horizon=max(seconds, _LONGEST))) / _SPARE, _LONGEST)
    shortest = max(_SHORTEST, seconds / most_steps(world.num_uavs))
    while (dt := round(dt, 3)) > shortest:
        fits = [fit for _, fit in trial.fits(replace(timing, dt=dt), first)]
        if all(fit.follows(lines=dt > _FOR_LINES) for fit in fits):
            break
        dt *= _FINER
    return dt


def _has_room(timing: Timing, segment: Animated, motion: Trajectory, way: int) -> bool:
    """Whether UAVs can stop straight ahead after the `motion`, or for `way` -1 run up to it."""
    states, world, dim = motion.states[:, -(way > 0)], timing.world, timing.world.dim
    if not (seconds := 2 * _STOPPING * _ramp(timing, states)):
        return True
    here, velocities = states[:, None, :dim], states[:, None, dim : 2 * dim] / 2
    places = np.hstack([here, here + way * seconds * velocities][::way])
    lines = Trajectory(SingleIntegrator(dim, Limits()), places, velocities, seconds)
    if (begins := segment.follows if segment.cue is None else segment.cue) is None:
        return not _too_near(_without_movers(world), lines)
    return not _too_near(
        shifted(world, begins + (segment.duration if way > 0 else -seconds)), lines
    )


def _ramp(timing: Timing, states: Floats) -> float:
    """The least seconds in which all UAVs get from rest to the velocities of (N, n) states."""
    speeds = np.linalg.norm(states[:, timing.world.dim :][:, : timing.world.dim], axis=1)
    return float(timing.limits.or_walking().ramp(speeds * (speeds > STILL)).max())


def _without_movers(world: Scenario) -> Scenario:
    """Obstacles that move are put far away, so that the others keep their numbers in messages."""
    away = Obstacle("sphere", (SIZES[1],) * world.dim, 1.0)
    return replace(world, obstacles=tuple(away if one.track else one for one in world.obstacles))


def _too_near(world: Scenario, motion: Trajectory) -> str:
    """The first breach of a distance to other UAVs, to obstacles or to the airspace's edges."""
    if not motion.steps:
        return ""
    world = replace(world, horizon=motion.duration)
    flight = true_motion(world, motion.dynamics, motion.states, motion.controls)
    check = SafetyCheck(world, np.stack([starts_of(world)] * 2))
    for window in flight.windows():
        check.add(flight.curves(window))
    return next((violation.message for violation in check.verdict().violations), "")


def _in_words(world: Scenario, breach: Excess) -> str:
    who, when = world.names[breach.uav], f"at t = {breach.time:.2f} s"
    if breach.constraint == "bounds":
        return f"{who} swings {breach.value:.3g} m out of the bounds between two frames, {when}"
    if breach.constraint == "tolerance":
        return f"{who} cannot get within {breach.limit:g} m of its slot {when}"
    unit = _UNITS.get(breach.constraint, "m/s")
    need, limit = f"about {breach.value:.3g} {unit}", f"limits.{breach.constraint}"
    return f"{who} would need {need} {when}, and {limit} is {breach.limit:.6g}"
