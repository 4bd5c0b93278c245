"""The certificate for piecewise polynomials, as a flight controller stores them in float32."""

from dataclasses import replace
from math import comb

import numpy as np
from numpy.polynomial import polynomial

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import LARGEST, arrival, not_finite, violations_of
from mfc_planner.certificate.curves import Curves, pieces, windows
from mfc_planner.certificate.survey import Survey, breach
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.certificate.watch import Watch
from mfc_planner.model.shapes import length
from mfc_planner.scenario.values import Bounds, Scenario

_JUMP = 1e-3
"""The most that rounding may leave at the start and at a joint, in m, m/s and m/s^2."""

_RESOLUTION = 1e-5
"""The most, in metres, by which float32 may move a UAV that is placed exactly on a limit."""

_ORDERS = (("position", "m"), ("velocity", "m/s"), ("acceleration", "m/s^2"))


def certify_polynomials(
    scenario: Scenario, duration: float, coefficients: Floats, starts: Floats, goals: Floats
) -> Certificate:
    """Check (N, P, d, degree + 1) ascending coefficients of P pieces that each last `duration`.

    The proof covers separation, clearance, bounds, speed, acceleration, start, arrival, and that
    position, velocity and acceleration are continuous.
    """
    count, parts = coefficients.shape[:2]
    powers = duration ** np.arange(coefficients.shape[-1])
    scaled = np.asarray(coefficients, float) * powers
    finite = (np.abs(scaled) < LARGEST).all(axis=(1, 2, 3))
    if not finite.all():
        return not_finite(scenario, np.flatnonzero(~finite).tolist())
    hulls = [_hull(polynomial.polyder(scaled, n, 1 / duration, axis=-1)) for n in range(3)]
    slack = min(float(np.spacing(np.float32(np.abs(hulls[0]).max()))), _RESOLUTION)
    breaks, survey = duration * np.arange(parts + 1), Survey(_widened(scenario, slack))
    for piece, knots in windows(parts, count):
        survey.add(pieces(breaks[knots], list(hulls[0][:, :, piece])))

    name, excess, allowance, words = arrival(scenario, hulls[0][-1, :, -1], goals)
    off = np.linalg.norm(hulls[0][0, :, 0] - starts, axis=-1)
    checks = [
        (name, excess, allowance + slack, words),
        ("start", off, _JUMP, "is {:.3g} m off its start"),
    ]
    for (name, unit), hull in zip(_ORDERS, hulls, strict=True):
        jumps = np.linalg.norm(hull[-1, :, :-1] - hull[0, :, 1:], axis=-1).max(axis=1)
        checks.append(("continuity", jumps, _JUMP, f"jumps by {{:.3g}} {unit} in {name}"))
    verdict = survey.verdict()
    violations = verdict.violations + violations_of(scenario, checks)
    for name, hull in zip(("speed", "acceleration"), hulls[1:], strict=True):
        violations += _over_limit(scenario, name, pieces(breaks, list(hull)))
    return replace(verdict, violations=violations)


def _hull(coefficients: Floats) -> Floats:
    """Turn ascending coefficients on [0, 1], (..., n), into Bezier control points, (n, ...)."""
    size = coefficients.shape[-1]
    weights = [[comb(i, k) / comb(size - 1, k) for k in range(size)] for i in range(size)]
    return np.einsum("ik,...k->i...", weights, coefficients)


def _widened(scenario: Scenario, slack: float) -> Scenario:
    """Give way by one float32 step, but never so far that an obstacle may be entered."""
    safety, bounds = scenario.safety, scenario.bounds
    separation, clearance = (max(x - slack, x / 2) for x in (safety.separation, safety.clearance))
    if bounds:
        bounds = Bounds(tuple(x - slack for x in bounds.min), tuple(x + slack for x in bounds.max))
    safety = replace(safety, separation=separation, clearance=clearance)
    return replace(scenario, safety=safety, bounds=bounds)


def _over_limit(scenario: Scenario, name: str, curves: Curves) -> tuple[Violation, ...]:
    if (limit := getattr(scenario.limits, name)) is None:
        return ()
    watch = Watch(0.0, scenario.num_uavs, measure=False)
    watch.confine(curves, lambda values: limit * (1 + 2**-23) - length(values))
    if not watch.guilty.any():
        return ()
    worst = watch.found
    message = (
        f"{scenario.names[worst.uav]} breaks the {name} limit by {-worst.distance:.3g} "
        f"at t = {worst.time:.2f} s"
    )
    return (breach(name, watch, message),)
