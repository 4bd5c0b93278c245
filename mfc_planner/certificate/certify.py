"""The proof that paths meet every hard constraint of their scenario, at every instant.

Its curves, distances and neighbour search are its own. It trusts the scenario and the vehicle
model, and shares three pieces of `geometry/exact/` with the optimiser: the tree of nested boxes,
the transform into a map's frame, and the test for being inside a closed mesh.
"""

from functools import partial

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import Curves, flown_curves, pieces
from mfc_planner.certificate.ends import arrival, first_and_last, violations_of
from mfc_planner.certificate.flight import FlightCurves, knot_slice, standstills
from mfc_planner.certificate.formations import check_tour
from mfc_planner.certificate.limits import LimitCheck
from mfc_planner.certificate.minimum import MakeMinimum, Minimum
from mfc_planner.certificate.pads import Altitudes
from mfc_planner.certificate.safety import SafetyCheck
from mfc_planner.certificate.verdict import Certificate, Violation, merged
from mfc_planner.errors import InputError
from mfc_planner.geometry.exact.shapes import ROUNDING
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.dynamics import Dynamics, Limit
from mfc_planner.vehicles.models import (
    DoubleIntegrator,
    Multirotor,
    SingleIntegrator,
    group_dynamics,
)

LARGEST = 1e10
"""Numbers from here up count as not finite: their rounding errors would swamp a proof."""

EXPORT_GRACE = 2e-3
"""The seconds by which an export's hold may be short: its times are whole milliseconds."""


def certify(
    scenario: Scenario,
    dynamics: Dynamics,
    states: Floats,
    controls: Floats,
    goals: Floats,
    minimum: MakeMinimum = Minimum,
    *,
    last_rates: Floats | None = None,
) -> Certificate:
    """Prove that a plan meets its scenario, with the margins for tracking.

    The proof covers the true motion, and the straight lines between the steps.

    Args:
        scenario: The mission, with its horizon. The S steps divide that evenly.
        dynamics: The vehicle model, with n entries in a state and m in a control.
        states: (N, S+1, n), in the scenario's order of UAVs, and in SI units.
        controls: (N, S, m), each constant within its step.
        goals: (N, d), the goal or slot that each UAV was given, in metres.
        minimum: What follows each constraint. That of a `BreachLog` lists every breach.
        last_rates: (N, n - d), for a part of a flight that ends with these rates, and not at rest.

    Returns:
        The verdict. Arrays of the wrong shape raise `InputError`. Any other fault is a violation.
    """
    states, controls, goals = (np.asarray(array, float) for array in (states, controls, goals))
    scenario, count = with_margins(scenario), scenario.num_uavs
    steps = scenario.steps or max(controls.shape[1] if controls.ndim == 3 else 1, 1)
    check_shape("states", states, (count, steps + 1, dynamics.state_size))
    check_shape("controls", controls, (count, steps, dynamics.control_size))
    check_shape("goals", goals, (count, scenario.dim))
    if broken := not_finite(scenario, states, controls, goals):
        return broken
    flight = true_motion(scenario, dynamics, states, controls)
    altitudes = Altitudes(flight.times, flight.knots[..., -1])
    whole = SafetyCheck.of(scenario, flight.knots, goals, altitudes, minimum)
    models, dt = group_dynamics(scenario, dynamics), scenario.duration / steps

    def proof(windows: list[slice]) -> Certificate:
        check, drift = whole.fresh(), np.zeros(count)
        limits = LimitCheck(scenario, models, minimum=minimum)
        for window in windows:
            if at_rest := flight.at_rest(window):
                check.add(at_rest)
                continue
            times, knots = flight.times[knot_slice(window)], knot_slice(window)
            x, u = _uavs_last(states[:, knots]), _uavs_last(controls[:, window])
            curves = flown_curves(dynamics, x, u, times)
            if broken := not_finite(scenario, curves.points.T):
                return broken
            check.add(curves)
            limits.add(times, partial(_limited, dynamics, x, u, dt))
            drift = np.maximum(drift, _drift(dynamics, x, u, dt))
        followed = ("dynamics", drift, 0.0, "breaks the dynamics by {:.3g} in one step")
        return merged([check.verdict(), violations_of(scenario, [followed]), limits.verdict()])

    ends = violations_of(scenario, first_and_last(scenario, dynamics, states, goals, last_rates))
    tour = check_tour(scenario, flight, 0.0, ROUNDING)
    return merged([flight.prove(proof), ends, tour, whole.at_start()])


def certify_lines(scenario: Scenario, times: Floats, paths: Floats, goals: Floats) -> Certificate:
    """Prove all but the vehicle's limits and start, for UAVs that fly straight between points.

    `paths`, (N, P, d) in metres, are passed at the rising `times`, (P,) in seconds. `goals` are as
    in `certify`.
    """
    scenario = with_margins(scenario)
    if broken := not_finite(scenario, paths):
        return broken

    def lines(window: slice) -> Curves:
        points = paths[:, knot_slice(window)]
        return pieces(times[knot_slice(window)], [points[:, :-1], points[:, 1:]])

    flight = FlightCurves(times, paths, lines, standstills(paths, scenario.dim))
    whole = SafetyCheck.of(scenario, paths, goals, Altitudes(times, paths[..., -1], False))

    def proof(windows: list[slice]) -> Certificate:
        check = whole.fresh()
        for window in windows:
            check.add(flight.at_rest(window) or lines(window))
        return check.verdict()

    ends = violations_of(scenario, arrival(scenario, paths[:, -1], goals))
    tour = check_tour(scenario, flight, 0.0, EXPORT_GRACE)
    return merged([flight.prove(proof), ends, tour, whole.at_start()])


def true_motion(
    scenario: Scenario, dynamics: Dynamics, states: Floats, controls: Floats
) -> FlightCurves:
    """Return the true motion of a plan on its scenario's even grid."""
    steps = controls.shape[1]
    times, still = np.linspace(0.0, scenario.duration, steps + 1), np.zeros(steps, bool)
    if type(dynamics) in (SingleIntegrator, DoubleIntegrator, Multirotor):
        still = standstills(states, scenario.dim, controls)

    def curves(window: slice) -> Curves:
        knots = knot_slice(window)
        return flown_curves(dynamics, states[:, knots], controls[:, window], times[knots])

    return FlightCurves(times, states[..., : scenario.dim], curves, still)


def check_shape(name: str, array: Floats, shape: tuple[int, ...]) -> None:
    """Raise `InputError` unless the array has the shape that its scenario needs."""
    if array.shape != shape:
        raise InputError(f"the shape is {array.shape}, and the scenario needs {shape}", name)


def not_finite(scenario: Scenario, *arrays: Floats) -> Certificate | None:
    """Return the verdict on UAVs whose rows hold a number that nothing can be proven of, if any."""
    if all(array.min() > -LARGEST and array.max() < LARGEST for array in arrays):
        return None
    sound = [(np.abs(array) < LARGEST).reshape(len(array), -1).all(axis=1) for array in arrays]
    uavs = np.flatnonzero(~np.all(sound, axis=0)).tolist()
    message = f"{scenario.names[uavs[0]]} has a number that is not finite, or is over {LARGEST:g}"
    return Certificate(None, None, (Violation("finite", np.inf, tuple(uavs), message),))


def _uavs_last(array: Floats) -> Floats:
    """A copy with the UAVs last in memory, so that NumPy works on long rows."""
    copy = np.empty(array.shape, order="F")
    for first in range(0, len(array), 256):  # What is read of so many UAVs stays in the cache.
        copy[first : first + 256] = array[first : first + 256]
    return copy


def _drift(dynamics: Dynamics, states: Floats, controls: Floats, dt: float) -> Floats:
    """The most by which each UAV's steps miss the model, beyond rounding."""
    error = dynamics.step(states[:, :-1], controls, dt) - states[:, 1:]
    excess = np.abs(error, out=error).max(axis=(1, 2)) - 1e-7 * min(dt, 1)
    return excess if excess.max() <= 0 else excess - 2e-15 * np.abs(states).max(axis=(1, 2))


def _limited(
    dynamics: Dynamics, states: Floats, controls: Floats, dt: float, limit: Limit
) -> list[Floats]:
    """The control points of what a limit bounds. Only a multirotor's velocity is not linear."""
    entries = slice(limit.start, limit.stop)
    if limit.on == "control":
        return [controls[..., entries]]
    first, last = states[:, :-1, entries], states[:, 1:, entries]
    if isinstance(dynamics, Multirotor) and limit.start < 2 * dynamics.dim:
        return [first, first + dt / 2 * states[:, :-1, dynamics.dim :][..., entries], last]
    return [first, last]
