"""From a plan to certified polynomials, with no file: smooth, place knots, fit and repair."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, pairwise, product
from math import ceil, factorial
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.polynomials import certify_polynomials
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.export.crazyswarm.cuts import CutFinder, peak
from mfc_planner.files.export.crazyswarm.knots import best_knots, removal_errors, splits
from mfc_planner.files.export.crazyswarm.repair import repair
from mfc_planner.files.export.crazyswarm.smoothing import averaged
from mfc_planner.files.export.crazyswarm.spline import DEGREE, FittedSpline
from mfc_planner.files.export.tables import joints_of
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.scenario.formations import duration_of, is_timed
from mfc_planner.scenario.values import Scenario, calm_after
from mfc_planner.vehicles.models import REST_SPEED, Integrator
from mfc_planner.vehicles.trajectory import Trajectory

ON_BOARD = 31
"""Pieces of 132 bytes in the stock firmware's 4,096."""
MOST_PIECES = 255
"""The firmware counts them in one byte."""

GENTLE_JERK = 8.0
"""In m/s^3. It asks a quadrotor to tilt at under 50 degrees a second."""

_WINDOW = 0.5  # s over which a jump in acceleration is spread, unless it needs longer to be gentle
_LONGEST_WINDOW = 2.5  # s: enough to reverse an acceleration of 1 g
_MARGINS = (4e-3, 1e-3, 1e-4, 0.0)  # shares of a limit or a body. A wide one is quicker to certify
_DEEP = 0.04  # of a body: ten times the widest margin, so no margin explains such a violation
_FAILURES = 3  # repairs that may fail at one margin, as a neighbour's may yet make room
_ROUNDED = {"finite", "start"}  # violations that only float32 can cause, at any pace
_NO_CUTS = {*_ROUNDED, "via"}  # violations that a repair does not see
_TOLERANCES = (0.01, 0.001)  # of a body: a flight is split if it cannot be followed this closely
_RESTING = 1e-6  # m/s and m/s^2
_UNNOTICED = 1.05  # A flight is split more often before it is slowed by more than this.


class _Timing(NamedTuple):
    """One way to time the flight. `window` is that of the moving average, in seconds."""

    slowdown: float
    window: float = 0.0
    punctual: bool = False
    """Whether the average must not lengthen the flight, as when obstacles move."""


@dataclass(frozen=True, eq=False)
class PolynomialFit:
    """A flight as each UAV's own pieces, in parts that are uploaded one after another."""

    durations: list[Floats]
    """For each part, (N, P) seconds. They are exact in float32, and sum alike for all UAVs."""
    coefficients: list[Floats]
    """For each part, (N, P, d, 8) ascending float32 values, in each piece's own time."""
    curves: PPoly
    """All of them on one clock, with values (N, d)."""
    certificate: Certificate


def fit_polynomials(plan: Plan, pieces: int | None = None) -> PolynomialFit:
    """Fit polynomials of degree 7 to each UAV's path, so that they keep every hard constraint.

    The flight keeps the plan's pace if it can. Otherwise it is split where the swarm hovers, and
    then slowed. Raises `SearchFailed` if no fit is certified.

    Args:
        plan: Of one of the integrators.
        pieces: The most polynomials for each UAV in one upload, by default `ON_BOARD`.
    """
    scenario, pieces = plan.scenario, ON_BOARD if pieces is None else pieces
    if scenario.dynamics == "custom" or not isinstance(plan.trajectory.dynamics, Integrator):
        raise InputError(
            f"polynomials for a Crazyflie cannot keep the limits of {scenario.dynamics} dynamics: "
            "plan with multirotor, or export as csv"
        )
    if not isinstance(pieces, Integral) or not 2 <= pieces <= MOST_PIECES:
        raise InputError(f"must be a whole number from 2 to {MOST_PIECES}, not {pieces}", "pieces")
    body, tried, cutting_corners = scales_of(scenario).body, set(), set()
    errors: dict[_Timing, Floats] = {}
    first_found: tuple[Violation, ...] = ()
    attempts = product(_TOLERANCES, _timings(plan))
    for tolerance, timing in sorted(attempts, key=lambda attempt: attempt[1].slowdown > _UNNOTICED):
        motion, joints = _timed(plan, timing, pieces)
        # The swarm rests where legs meet, unless its velocity still jumps or a formation moves.
        resting = plan.trajectory.order > 1 or (timing.window > 0 and not timing.punctual)
        rests = list(compress(joints, _at_rest(plan))) if resting else []
        if (key := timing._replace(slowdown=1.0)) not in errors:
            errors[key] = removal_errors(motion, joints)
        ends = splits(errors[key], _hovers(scenario, motion, rests), pieces, tolerance * body)
        if (timing, *ends) in tried or (key, *ends) in cutting_corners:
            continue
        tried.add((timing, *ends))
        knots = [best_knots(errors[key], *part, pieces) for part in pairwise(ends)]
        fit = _fitted(plan, timing, motion, rests, knots)
        if fit.certificate.safe:
            return fit
        first_found = first_found or fit.certificate.violations
        # A slower average cuts the same corners. Only a shorter window helps.
        excess = [v.excess for v in fit.certificate.violations if v.constraint == "separation"]
        if timing.window and max(excess, default=0) > _DEEP * body:
            cutting_corners.add((key, *ends))
        if rounded := [b for b in fit.certificate.violations if b.constraint in _ROUNDED]:
            raise SearchFailed(
                f"rounded to a Crazyflie's float32, {rounded[0].message}. "
                "Plan in a frame whose origin is near the flight, and at a drone's speeds"
            )
    cure = "add a formation under `via`, where it can be split"
    if is_timed(scenario):
        cure = "widen the tolerances" if plan.trajectory.order == 3 else "plan with multirotor"
        cure += ". It cannot be slowed, nor split before its last cue"
    raise SearchFailed(
        f"no safe fit by {pieces} polynomials was found: {first_found[0].message}. Allow more "
        f"pieces, leave the plan more room, or {cure}"
    )


def _timings(plan: Plan) -> Iterator[_Timing]:
    """A plan that is at a limit leaves no room for the fit's error, and a slower flight does."""
    order, window = plan.trajectory.order, min(_WINDOW, plan.scenario.duration / 8)
    if is_timed(plan.scenario):  # Cues and animations allow no other clock.
        shares = (1, 1 / 4) if order < 3 else ()
        yield from (
            *(_Timing(1.0, share * window, punctual=True) for share in shares),
            _Timing(1.0),
        )
        return
    if order == 3:
        yield from map(_Timing, (1.0, 1.01, 1.04, 1.15, 1.5))
        return
    if order == 1 and len(plan.legs) == 1:
        yield _Timing(1.0, window, punctual=True)
    if order == 2 and (gentle := _largest_change(plan) / GENTLE_JERK) > window:
        yield _Timing(1.0, min(gentle, _LONGEST_WINDOW))
    yield _Timing(1.0, window)
    if any(obstacle.track for obstacle in plan.scenario.obstacles):
        yield from (_Timing(1.0, window, punctual=True), _Timing(1.0))
    for slowdown, share in ((1.03, 1), (1.1, 1 / 2), (1.5, 1 / 4), (1.1, 0)):
        yield _Timing(slowdown, share * window)


def _at_rest(plan: Plan) -> list[bool]:
    """Whether the swarm is held at rest at each joint. At the flight's ends it keeps its state."""
    joints = joints_of(plan)
    if not is_timed(plan.scenario):
        return [True] * len(joints)
    rates = np.abs(plan.states[:, joints[1:-1], plan.scenario.dim :])
    return [True, *(rates.max(axis=(0, 2), initial=0) < _RESTING).tolist(), True]


def _largest_change(plan: Plan) -> float:
    """Of a double integrator's acceleration within two steps, from and to a hover too."""
    controls = np.pad(plan.controls, ((0, 0), (2, 2), (0, 0)))
    changes = (controls[:, lag:] - controls[:, :-lag] for lag in (1, 2))
    return max(float(np.linalg.norm(change, axis=-1).max()) for change in changes)


def _timed(plan: Plan, timing: _Timing, pieces: int) -> tuple[Trajectory, list[int]]:
    """The motion to follow and its joints, in steps short enough for the knots and the average."""
    motion = plan.trajectory
    parts = ceil(2 * pieces / motion.steps)
    if timing.window:
        parts = max(parts, min(ceil(4 * motion.dt / timing.window), 8))
    motion = motion.refined(parts, 0, parts * motion.steps)
    joints = [parts * step for step in joints_of(plan)]
    reach = max(int(timing.window / 2 / motion.dt + 1e-9), 1)
    moving = np.linalg.norm(_ends(plan, True)[:, 0, 1], axis=-1).max() > REST_SPEED
    while timing.window and motion.order < 3:
        lead, tail = not (moving or timing.punctual), not timing.punctual
        motion, joints = averaged(motion, joints, reach, lead=lead, tail=tail)
    # Every whole number of steps is then exact in float32, so all UAVs keep one clock.
    dt = timing.slowdown * motion.dt
    grain = float(np.spacing(np.float32(1.001 * dt * motion.steps)))
    return motion.slowed(grain * ceil(dt / grain)), joints


def _hovers(scenario: Scenario, motion: Trajectory, rests: list[int]) -> list[int]:
    """Where the flight may wait for an upload: where it rests, once nothing runs by the clock."""
    cued = (
        g.at + duration_of(g) for group in scenario.groups for g in group.via if g.at is not None
    )
    free = max([calm_after(scenario), *cued])
    return [0, *(step for step in rests[1:-1] if step * motion.dt >= free), motion.steps]


def _ends(plan: Plan, rests: bool) -> Floats:
    """(N, 2, orders, d): the position at the start and the end, with the derivatives to keep."""
    ends = np.zeros((len(plan.paths), 2, 3, plan.scenario.dim))
    start = plan.states[:, 0].reshape(len(ends), -1, plan.scenario.dim)
    ends[:, 0, : start.shape[1]], ends[:, 1, 0] = start, plan.paths[:, -1]
    return ends if rests else ends[:, :, :1]


def _fitted(
    plan: Plan, timing: _Timing, motion: Trajectory, rests: list[int], knots: list[Ints]
) -> PolynomialFit:
    """Fit each part, and repair the UAVs that the certificate blames, at ever smaller margins."""
    scenario = replace(plan.scenario, horizon=motion.duration)
    if timing.window and plan.velocities is not None:
        # The average's jerk is at most this. The fit must not add a spike of its own.
        sharpest = max(peak(motion, 3), 2 * peak(motion, 2) / timing.window)
        scenario = replace(scenario, limits=replace(scenario.limits, jerk=1.25 * sharpest or None))
    states = _ends(plan, bool(rests))
    parts = [
        [FittedSpline(motion, uav, own, states[uav], rests) for uav, own in enumerate(part)]
        for part in knots
    ]
    fit = _certified(plan, scenario, parts)
    finders = [] if fit.certificate.safe else [CutFinder(scenario, motion, part) for part in parts]
    stalled, deep = False, _DEEP * scales_of(scenario).body
    for margin in _MARGINS:
        violations = fit.certificate.violations
        if not violations or _NO_CUTS & {v.constraint for v in violations}:
            break
        if stalled and margin:  # What no repair without a margin can do, none with one can.
            continue
        failures = 0
        for uav in sorted({uav for v in violations for uav in v.uavs}):
            repaired = [repair(p[uav], uav, f, margin) for p, f in zip(parts, finders, strict=True)]
            failures += not all(repaired)
            if failures > _FAILURES:
                break
        fit = _certified(plan, scenario, parts)
        stalled = any(v in violations and v.excess > deep for v in fit.certificate.violations)
    return fit


def _certified(plan: Plan, scenario: Scenario, parts: list[list[FittedSpline]]) -> PolynomialFit:
    """Round to float32, and prove those numbers, cut at the breaks of all UAVs."""
    durations = [np.array([np.diff(spline.breaks) for spline in part]) for part in parts]
    coefficients = [np.array([spline.stored() for spline in part]) for part in parts]
    spans, stored = np.hstack(durations), np.hstack(coefficients).astype(float)
    begins = spans.cumsum(axis=1) - spans
    breaks = np.append(np.unique(begins), scenario.duration)
    terms = np.empty((DEGREE + 1, len(spans), len(breaks) - 1, scenario.dim))
    for uav, powers in enumerate(np.moveaxis(stored, -1, 1)):
        own = PPoly(powers[::-1], np.append(begins[uav], scenario.duration))
        terms[:, uav] = [own(breaks[:-1], n) / factorial(n) for n in range(DEGREE + 1)]
    certificate = certify_polynomials(
        scenario, np.diff(breaks), np.moveaxis(terms, 0, -1), plan.paths[:, 0], plan.goals
    )
    curves = PPoly.construct_fast(np.ascontiguousarray(terms[::-1].swapaxes(1, 2)), breaks)
    return PolynomialFit(durations, coefficients, curves, certificate)
