"""From a plan to certified polynomials, with no file: level out, place the knots, fit and mend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import ceil
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from mfc_planner.arrays import Floats
from mfc_planner.certificate.polynomials import certify_polynomials
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.export.crazyswarm.breaches import Breaches
from mfc_planner.files.export.crazyswarm.knots import best_knots, importance, splits
from mfc_planner.files.export.crazyswarm.repair import mend
from mfc_planner.files.export.crazyswarm.spline import Spline
from mfc_planner.files.export.motion import ORDERS, Motion, motion_of, shifted_terms
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.models import REST_SPEED

ON_BOARD = 31
"""Pieces of 132 bytes in the stock firmware's 4,096."""
MOST_PIECES = 255
"""The firmware counts them in one byte."""

GENTLE_JERK = 8.0
"""In m/s^3. It asks a quadrotor to tilt at under 50 degrees a second."""

_LEVEL = 0.5  # s over which a jump in acceleration is spread, unless it needs longer to be gentle
_LONGEST_LEVEL = 2.5  # s: enough to reverse an acceleration of 1 g
_MARGINS = (4e-3, 1e-3, 1e-4, 0.0)
_FAILURES = 3  # repairs that may fail at one margin, as a neighbour's may yet make room
_ROUNDED = {"finite", "start"}  # breaches that only float32 can cause, at any pace
_TOLERANCES = (0.01, 0.001)  # of a body: a flight is split if it cannot be followed this closely
_UNNOTICED = 1.05  # A flight is split more often before it is slowed by more than this.


class _Pace(NamedTuple):
    """One way to time the flight. `level` is the window of the average, in seconds."""

    slowdown: float
    level: float = 0.0
    punctual: bool = False
    """Whether levelling out must do without time of its own."""


@dataclass(frozen=True, eq=False)
class Polynomials:
    """A flight as each UAV's own pieces, in parts that are uploaded one after another."""

    durations: list[Floats]
    """For each part, (N, P) seconds. They are exact in float32, and sum alike for all UAVs."""
    coefficients: list[Floats]
    """For each part, (N, P, d, 8) ascending float32 values, in each piece's own time."""
    curves: PPoly
    """All of them on one clock, with values (N, d)."""
    certificate: Certificate


def fit_polynomials(plan: Plan, pieces: int | None = None) -> Polynomials:
    """Return a certified fit, at the plan's own pace if possible, or raise `SearchFailed`."""
    scenario, pieces = plan.scenario, ON_BOARD if pieces is None else pieces
    if scenario.dynamics not in ORDERS:
        raise InputError(
            f"polynomials for a Crazyflie cannot keep the limits of {scenario.dynamics} dynamics: "
            "plan with multirotor, or export as csv"
        )
    if not isinstance(pieces, Integral) or not 2 <= pieces <= MOST_PIECES:
        raise InputError(f"must be a whole number from 2 to {MOST_PIECES}, not {pieces}", "pieces")
    body, tried = scales_of(scenario).body, set()
    errors: dict[_Pace, Floats] = {}
    breaches: tuple[Violation, ...] = ()
    attempts = product(_TOLERANCES, _paces(plan))
    for tolerance, pace in sorted(attempts, key=lambda attempt: attempt[1].slowdown > _UNNOTICED):
        motion = _paced(plan, pace, pieces)
        if (key := pace._replace(slowdown=1.0)) not in errors:
            errors[key] = importance(motion)
        ends = splits(errors[key], _hovers(scenario, motion, pace), pieces, tolerance * body)
        if (pace, *ends) in tried:
            continue
        tried.add((pace, *ends))
        fit = _fitted(plan, pace, motion, errors[key], ends, pieces)
        if fit.certificate.safe:
            return fit
        breaches = breaches or fit.certificate.violations
        if rounded := [b for b in fit.certificate.violations if b.constraint in _ROUNDED]:
            raise SearchFailed(
                f"rounded to a Crazyflie's float32, {rounded[0].message}. "
                "Plan in a frame whose origin is near the flight, and at a drone's speeds"
            )
    raise SearchFailed(
        f"no safe fit by {pieces} polynomials was found: {breaches[0].message}. Allow more "
        "pieces, leave the plan more room, or add a formation under `via`, where it can be split"
    )


def _paces(plan: Plan) -> Iterator[_Pace]:
    """A plan that is at a limit leaves no room for the fit's error, and a slower flight does."""
    order, level = ORDERS[plan.scenario.dynamics], min(_LEVEL, plan.scenario.duration / 8)
    if order == 3:
        yield from map(_Pace, (1.0, 1.01, 1.04, 1.15, 1.5))
        return
    if order == 1 and len(plan.legs) == 1:
        yield _Pace(1.0, level, punctual=True)
    if order == 2 and (gentle := _largest_change(plan) / GENTLE_JERK) > level:
        yield _Pace(1.0, min(gentle, _LONGEST_LEVEL))
    yield _Pace(1.0, level)
    if any(obstacle.track for obstacle in plan.scenario.obstacles):
        yield from (_Pace(1.0, level, punctual=True), _Pace(1.0))
    yield from (_Pace(1.03, level), _Pace(1.1, level / 2), _Pace(1.5, level / 4), _Pace(1.1))


def _largest_change(plan: Plan) -> float:
    """Of a double integrator's acceleration within two steps, from and to a hover too."""
    controls = np.pad(plan.controls, ((0, 0), (2, 2), (0, 0)))
    changes = (controls[:, lag:] - controls[:, :-lag] for lag in (1, 2))
    return max(float(np.linalg.norm(change, axis=-1).max()) for change in changes)


def _paced(plan: Plan, pace: _Pace, pieces: int) -> Motion:
    """The motion to follow. Its cells are short enough for the knots and for the average."""
    cuts = ceil(2 * pieces / (len(plan.times) - 1))
    if pace.level:
        cuts = max(cuts, min(ceil(4 * plan.times[1] / pace.level), 8))
    motion = motion_of(plan, cuts)
    if pace.level:
        reach = max(int(pace.level / 2 / motion.cell + 1e-9), 1)
        moving = np.linalg.norm(_ends(plan, True)[:, 0, 1], axis=-1).max() > REST_SPEED
        for _ in range(3 - ORDERS[plan.scenario.dynamics]):
            motion = motion.averaged(
                reach, lead=not (moving or pace.punctual), tail=not pace.punctual
            )
    # Every whole number of cells is then exact in float32, so all UAVs keep one clock.
    cell = pace.slowdown * motion.cell
    grain = float(np.spacing(np.float32(1.001 * cell * motion.cells)))
    return motion.slowed(grain * ceil(cell / grain))


def _rests(scenario: Scenario, pace: _Pace) -> bool:
    """Whether the swarm is at rest where legs meet. A single integrator's speed may jump there."""
    return ORDERS[scenario.dynamics] > 1 or (pace.level > 0 and not pace.punctual)


def _hovers(scenario: Scenario, motion: Motion, pace: _Pace) -> list[int]:
    """Where the flight may wait for an upload: where it rests, once no obstacle moves any more."""
    calm = max((o.track[-1][0] for o in scenario.obstacles if o.track), default=0.0)
    inner = [j for j in motion.joints[1:-1] if j * motion.cell >= calm and _rests(scenario, pace)]
    return [0, *inner, motion.cells]


def _ends(plan: Plan, rests: bool) -> Floats:
    """(N, 2, orders, d): the position at the start and the end, with the derivatives to keep."""
    ends = np.zeros((len(plan.paths), 2, 3, plan.scenario.dim))
    start = plan.states[:, 0].reshape(len(ends), -1, plan.scenario.dim)
    ends[:, 0, : start.shape[1]], ends[:, 1, 0] = start, plan.paths[:, -1]
    return ends if rests else ends[:, :, :1]


def _fitted(
    plan: Plan, pace: _Pace, motion: Motion, errors: Floats, ends: list[int], pieces: int
) -> Polynomials:
    """Fit each part, and mend the UAVs that the certificate blames, at ever smaller margins."""
    rests = _rests(plan.scenario, pace)
    scenario = replace(plan.scenario, horizon=motion.cells * motion.cell)
    if pace.level and plan.velocities is not None:
        # The average's jerk is at most this. The fit must not add a spike of its own.
        sharpest = max(motion.peak(3), 2 * motion.peak(2) / pace.level)
        scenario = replace(scenario, limits=replace(scenario.limits, jerk=1.25 * sharpest or None))
    states = _ends(plan, rests)
    parts = [
        [Spline(motion, uav, own, states[uav], rests) for uav, own in enumerate(knots)]
        for knots in (best_knots(errors, *part, pieces) for part in pairwise(ends))
    ]
    fit = _certified(plan, scenario, parts)
    finders = [] if fit.certificate.safe else [Breaches(scenario, motion, part) for part in parts]
    for margin in _MARGINS:
        if fit.certificate.safe or _ROUNDED & {v.constraint for v in fit.certificate.violations}:
            break
        failures = 0
        for uav in sorted({uav for v in fit.certificate.violations for uav in v.uavs}):
            mended = [mend(p[uav], uav, f, margin) for p, f in zip(parts, finders, strict=True)]
            failures += not all(mended)
            if failures > _FAILURES:
                break
        fit = _certified(plan, scenario, parts)
    return fit


def _certified(plan: Plan, scenario: Scenario, parts: list[list[Spline]]) -> Polynomials:
    """Round to float32, and prove those numbers, cut at the breaks of all UAVs."""
    durations = [np.array([np.diff(spline.breaks) for spline in part]) for part in parts]
    coefficients = [np.array([spline.stored() for spline in part]) for part in parts]
    spans, stored = np.hstack(durations), np.hstack(coefficients).astype(float)
    begins = spans.cumsum(axis=1) - spans
    breaks = np.append(np.unique(begins), scenario.duration)
    own = np.array([np.searchsorted(row, breaks[:-1], "right") - 1 for row in begins])
    uavs = np.arange(len(own))[:, None]
    offsets = (breaks[:-1] - begins[uavs, own])[..., None]
    with np.errstate(invalid="ignore"):
        terms = shifted_terms(np.moveaxis(stored[uavs, own], -1, 0), offsets)
    certificate = certify_polynomials(
        scenario, np.diff(breaks), np.moveaxis(terms, 0, -1), plan.paths[:, 0], plan.goals
    )
    curves = PPoly.construct_fast(np.ascontiguousarray(terms[::-1].swapaxes(1, 2)), breaks)
    return Polynomials(durations, coefficients, curves, certificate)
