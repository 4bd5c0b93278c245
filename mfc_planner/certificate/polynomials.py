"""The certificate for piecewise polynomials, as a flight controller stores them in float32."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import comb

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import EXPORT_GRACE, not_finite
from mfc_planner.certificate.curves import Curves, pieces
from mfc_planner.certificate.ends import Check, arrival, violations_of
from mfc_planner.certificate.flight import FlightCurves, knot_slice
from mfc_planner.certificate.formations import check_tour
from mfc_planner.certificate.limits import LimitCheck
from mfc_planner.certificate.pads import Altitudes
from mfc_planner.certificate.safety import SafetyCheck
from mfc_planner.certificate.verdict import Certificate, merged
from mfc_planner.geometry.exact.shapes import length
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Bounds, Scenario
from mfc_planner.vehicles.dynamics import Limit
from mfc_planner.vehicles.models import Multirotor, group_dynamics

JUMP = 1e-3
"""The most that rounding may leave at the start and at a joint, in m, m/s and m/s^2."""

_RESOLUTION = 1e-5
"""The most, in metres, by which float32 may move a UAV that is placed exactly on a limit."""

_SAMPLES = 32  # of a piece, among which one shows that a UAV has reached its take-off height

ORDERS = (("position", "m"), ("velocity", "m/s"), ("acceleration", "m/s^2"))


def certify_polynomials(
    scenario: Scenario, spans: float | Floats, coefficients: Floats, starts: Floats, goals: Floats
) -> Certificate:
    """Check (N, P, d, degree + 1) ascending coefficients of P pieces that last `spans` seconds.

    That is one number, or one for each piece. The proof covers all that `certify` does but rest,
    with a multirotor's limits, and that position, velocity and acceleration are continuous. A
    formation's hold must begin and end where pieces meet.
    """
    count, parts = coefficients.shape[:2]
    durations = np.broadcast_to(np.asarray(spans, float), parts)
    times = np.append(0.0, durations.cumsum())

    def hull(window: slice, order: int = 0) -> Floats:
        return bezier_points(coefficients[:, window], durations[window], order)

    def curves(window: slice) -> Curves:
        return pieces(times[knot_slice(window)], list(hull(window)))

    if broken := not_finite(scenario, coefficients[..., 0], hull(slice(-1, None))[-1]):
        return broken
    knots = np.concatenate([coefficients[..., 0], hull(slice(-1, None))[-1]], axis=1, dtype=float)
    slack = float32_slack(knots)
    scenario = widened(with_margins(scenario), slack)
    flight = FlightCurves(times, knots, curves, np.zeros(parts, bool))
    whole = SafetyCheck.of(scenario, knots, goals, _altitudes(scenario, coefficients, times))
    models = group_dynamics(scenario, Multirotor(scenario.dim, scenario.limits))

    def proof(windows: list[slice]) -> Certificate:
        check, limits = whole.fresh(), LimitCheck(scenario, models, stretch=2**-23)
        jumps = np.zeros((len(ORDERS), count))
        for window in windows:
            with_next = knot_slice(window)
            hulls = [hull(with_next, order) for order in range(4)]
            if broken := not_finite(scenario, *(points.swapaxes(0, 1) for points in hulls)):
                return broken
            joints = [length((points[-1, :, :-1] - points[0, :, 1:]).T) for points in hulls[:3]]
            jumps = np.maximum(jumps, np.max(joints, axis=1, initial=0.0))
            hulls = [points[:, :, : window.stop - window.start] for points in hulls]
            check.add(pieces(times[with_next], list(hulls[0])))
            limits.add(times[with_next], partial(_limited, hulls))
        return merged([check.verdict(), violations_of(scenario, _smooth(jumps)), limits.verdict()])

    start = ("start", length((knots[:, 0] - starts).T), JUMP, "is {:.3g} m off its start")
    verdict = flight.prove(proof)
    if any(violation.constraint == "finite" for violation in verdict.violations):
        return verdict
    ends = violations_of(scenario, [*arrival(scenario, knots[:, -1], goals, slack), start])
    tour = check_tour(scenario, flight, slack, EXPORT_GRACE)
    return merged([verdict, ends, tour, whole.at_start()])


def _altitudes(scenario: Scenario, coefficients: Floats, times: Floats) -> Altitudes:
    """Even samples of each piece. Only listed pads need more than the knots."""
    count = _SAMPLES if scenario.pads else 1
    since = np.diff(times)[:, None] * np.arange(count) / count
    powers = since[..., None] ** np.arange(coefficients.shape[-1])
    heights = np.einsum("npk,psk->nps", coefficients[:, :, -1], powers)
    return Altitudes((times[:-1, None] + since).ravel(), heights.reshape(len(heights), -1))


def bezier_points(coefficients: Floats, spans: Floats, order: int = 0) -> Floats:
    """Turn (N, P, d, n) coefficients into the Bezier points of a derivative, (points, N, P, d)."""
    coefficients = np.asarray(coefficients, float)
    for _ in range(order):
        coefficients = coefficients[..., 1:] * np.arange(1, coefficients.shape[-1])
    coefficients = np.pad(coefficients, [(0, 0)] * 3 + [(0, max(2 - coefficients.shape[-1], 0))])
    size = coefficients.shape[-1]
    weights = [[comb(i, k) / comb(size - 1, k) for k in range(size)] for i in range(size)]
    scaled = coefficients * spans[:, None, None] ** np.arange(size)
    return np.einsum("ik,...k->i...", weights, scaled)


def _limited(hulls: list[Floats], limit: Limit) -> list[Floats]:
    """Pick what a multirotor's limit bounds from the hulls of the position's derivatives."""
    return list(bounded_entries(hulls[order_of(limit, hulls[0].shape[-1])], limit))


def order_of(limit: Limit, dim: int) -> int:
    """Which derivative of the position a multirotor's limit bounds."""
    return 3 if limit.on == "control" else limit.start // dim


def bounded_entries(values: Floats, limit: Limit) -> Floats:
    """The entries of that derivative, (..., d), which the limit bounds."""
    first = limit.start % values.shape[-1]
    return values[..., first : first + limit.stop - limit.start]


def _smooth(jumps: Floats) -> Iterator[Check]:
    for (name, unit), jump in zip(ORDERS, jumps, strict=True):
        yield "continuity", jump, JUMP, f"jumps by {{:.3g}} {unit} in {name}"


def float32_slack(points: Floats) -> float:
    """By how many metres float32 may move a UAV among these points."""
    return min(float(np.spacing(np.float32(np.abs(points).max()))), _RESOLUTION)


def widened(scenario: Scenario, slack: float) -> Scenario:
    """Give way by one float32 step, but never so far that an obstacle may be entered."""
    safety, bounds = scenario.safety, scenario.bounds
    names = ("separation", "pad_separation", "clearance")
    distances = {name: max(x - slack, x / 2) for name in names if (x := getattr(safety, name))}
    safety = replace(safety, **distances)
    if safety.min_height is not None:
        safety = replace(safety, min_height=safety.min_height - slack)
    if bounds:
        bounds = Bounds(tuple(x - slack for x in bounds.min), tuple(x + slack for x in bounds.max))
    fence = scenario.fence and replace(scenario.fence, margin=scenario.fence.margin - slack)
    return replace(scenario, safety=safety, bounds=bounds, fence=fence)
