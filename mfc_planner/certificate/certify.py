"""The proof that paths meet every hard constraint of their scenario, at every instant.

It shares no code with the optimiser, and trusts only the scenario and the vehicle model.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import flown_curves, pieces, windows
from mfc_planner.certificate.survey import Survey
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.certificate.watch import Watch
from mfc_planner.errors import InputError
from mfc_planner.model.dynamics import Dynamics
from mfc_planner.model.shapes import ROUNDING, length
from mfc_planner.model.vehicles import (
    REST_SPEED,
    DoubleIntegrator,
    Multirotor,
    group_dynamics,
    initial_states,
)
from mfc_planner.scenario.values import Scenario, group_rows

LARGEST = 1e10
"""Numbers from here up count as not finite: their rounding errors would swamp a proof."""

# A constraint's name, each UAV's excess, how much of it is let pass, and the words for a breach.
_Check = tuple[str, Floats, float, str]


def certify(
    scenario: Scenario, dynamics: Dynamics, states: Floats, controls: Floats, goals: Floats
) -> Certificate:
    """Check states (N, S+1, n), controls (N, S, m) and the UAVs' goals (N, d).

    The proof covers the true motion and the straight lines between the steps. Arrays of the wrong
    shape raise `InputError`. Every other fault is a violation in the result.
    """
    states, controls, goals = (np.asarray(array, float) for array in (states, controls, goals))
    count = scenario.num_uavs
    steps = scenario.steps or max(controls.shape[1] if controls.ndim == 3 else 1, 1)
    check_shape("states", states, (count, steps + 1, dynamics.state_size))
    check_shape("controls", controls, (count, steps, dynamics.control_size))
    check_shape("goals", goals, (count, scenario.dim))
    broken = np.zeros(count, bool)
    for array in (states, controls, goals):
        flat = array.reshape(count, -1)
        broken |= ~((flat.max(axis=1) < LARGEST) & (flat.min(axis=1) > -LARGEST))
    if broken.any():
        return not_finite(scenario, np.flatnonzero(broken).tolist())

    times = np.linspace(0.0, scenario.duration, steps + 1)
    survey, drift = Survey(scenario), np.zeros(count)
    for piece, knots in windows(steps, count):
        curves = flown_curves(dynamics, states[:, knots], controls[:, piece], times[knots])
        if not np.isfinite(curves.points).all():
            finite = np.isfinite(curves.points).all(axis=(0, 1, 2))
            return not_finite(scenario, np.flatnonzero(~finite).tolist())
        survey.add(curves)
        drift = np.maximum(drift, _drift(dynamics, states[:, knots], controls[:, piece], times[1]))
    checks = [
        ("dynamics", drift, 0.0, "breaks the dynamics by {:.3g} in one step"),
        *_ends(scenario, dynamics, states, goals),
        *_limits(scenario, dynamics, states, controls, times),
    ]
    verdict = survey.verdict()
    return replace(verdict, violations=verdict.violations + violations_of(scenario, checks))


def certify_lines(scenario: Scenario, times: Floats, paths: Floats, goals: Floats) -> Certificate:
    """Check separation, clearance, bounds and arrival on the lines that join paths (N, P, d)."""
    finite = (np.abs(paths) < LARGEST).all(axis=(1, 2))
    if not finite.all():
        return not_finite(scenario, np.flatnonzero(~finite).tolist())
    survey = Survey(scenario)
    for _, knots in windows(len(times) - 1, len(paths)):
        survey.add(pieces(times[knots], [paths[:, knots][:, :-1], paths[:, knots][:, 1:]]))
    verdict, late = survey.verdict(), [arrival(scenario, paths[:, -1], goals)]
    return replace(verdict, violations=verdict.violations + violations_of(scenario, late))


def violations_of(scenario: Scenario, checks: list[_Check]) -> tuple[Violation, ...]:
    """Turn the checks that fail into violations. An excess of NaN fails."""
    found = []
    for constraint, excess, allowance, words in checks:
        uavs = np.flatnonzero(~(excess <= allowance))
        if len(uavs):
            worst = int(excess.argmax())
            message = f"{scenario.names[worst]} {words.format(excess[worst])}"
            found.append(Violation(constraint, float(excess[worst]), tuple(uavs.tolist()), message))
    return tuple(found)


def arrival(scenario: Scenario, ends: Floats, goals: Floats) -> _Check:
    """How far outside its goal's tolerance each UAV ends."""
    excess = np.linalg.norm(ends - goals, axis=-1)
    for group, rows in group_rows(scenario):
        excess[rows] -= np.inf if group.goal.tolerance is None else group.goal.tolerance
    return "arrival", excess, ROUNDING, "ends {:.3g} m outside its goal's tolerance"


def check_shape(name: str, array: Floats, shape: tuple[int, ...]) -> None:
    """Raise `InputError` unless the array has the shape that its scenario needs."""
    if array.shape != shape:
        raise InputError(f"the shape is {array.shape}, and the scenario needs {shape}", name)


def not_finite(scenario: Scenario, uavs: list[int]) -> Certificate:
    """The verdict on UAVs whose numbers nothing can be proven of."""
    message = f"{scenario.names[uavs[0]]} has a number that is not finite, or is over {LARGEST:g}"
    return Certificate(None, None, (Violation("finite", np.inf, tuple(uavs), message),))


def _drift(dynamics: Dynamics, states: Floats, controls: Floats, dt: float) -> Floats:
    """The most by which each UAV's steps miss the model, beyond rounding."""
    error = np.abs(dynamics.step(states[:, :-1], controls, dt) - states[:, 1:])
    size = np.abs(states).reshape(len(states), -1).max(axis=1)
    return error.reshape(len(states), -1).max(axis=1) - (1e-7 * min(dt, 1) + 2e-15 * size)


def _ends(
    scenario: Scenario, dynamics: Dynamics, states: Floats, goals: Floats
) -> Iterator[_Check]:
    dim = scenario.dim
    starts = states[:, 0, :dim].copy()
    unpaired = np.zeros(len(goals))
    for group, rows in group_rows(scenario):
        if group.start.positions or not group.start.spread:
            starts[rows] = group.start.positions or group.start.point
        slots = np.array(group.goal.positions or [group.goal.point], float)
        if group.goal.assign == "any" and group.goal.positions:
            slots[np.lexsort(goals[rows].T)] = slots[np.lexsort(slots.T)]
        unpaired[rows] = np.linalg.norm(goals[rows] - slots, axis=-1)
    initial = initial_states(scenario, dynamics, starts, goals)
    yield "start", np.abs(states[:, 0] - initial).max(axis=1), ROUNDING, "is {:.3g} off its start"
    yield "goals", unpaired, ROUNDING, "is sent {:.3g} m from the goal that is left for it"
    yield arrival(scenario, states[:, -1, :dim], goals)
    if isinstance(dynamics, DoubleIntegrator | Multirotor):
        excess = np.linalg.norm(states[:, -1, dim : 2 * dim], axis=-1) - REST_SPEED
        yield "rest", excess, 0.0, f"ends {{:.3g}} m/s faster than the {REST_SPEED} m/s of rest"
    if isinstance(dynamics, Multirotor):
        tilt = np.linalg.norm(states[:, -1, 2 * dim :], axis=-1)
        yield "level", tilt, 1e-4, "is not level at its end: it accelerates by {:.3g} m/s^2"


def _limits(
    scenario: Scenario, dynamics: Dynamics, states: Floats, controls: Floats, times: Floats
) -> Iterator[_Check]:
    dim, models = scenario.dim, group_dynamics(scenario, dynamics)
    for (_, rows), model in zip(group_rows(scenario), models, strict=True):
        for limit in model.limits:
            entries = slice(limit.start, limit.stop)
            values = (states if limit.on == "state" else controls)[rows, :, entries]

            def room(x: Floats, high: float = limit.high, sign: int = limit.sign) -> Floats:
                return high - (sign * x[0] if sign else length(x))

            excess = np.zeros(len(states))
            excess[rows] = -room(values.T).min(axis=0)
            if limit.low > 0:
                excess[rows] = np.maximum(excess[rows], limit.low - values[..., 0].min(axis=1))
            if isinstance(dynamics, Multirotor) and limit.on == "state" and limit.start < 2 * dim:
                inner = values + times[1] / 2 * states[rows, :, dim:][..., entries]
                watch = Watch(0.0, len(values), measure=False)
                watch.confine(pieces(times, [values[:, :-1], inner[:, :-1], values[:, 1:]]), room)
                excess[rows][watch.guilty] = -watch.found.distance
            name = limit.name.replace("{", "{{").replace("}", "}}")
            yield limit.name, excess, ROUNDING, f"breaks the {name} limit by {{:.3g}}"
