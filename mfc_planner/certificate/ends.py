"""The checks that give one number for each UAV: how a flight begins and ends."""

from collections.abc import Iterable, Iterator

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.formations import Formation
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.geometry.exact.shapes import ROUNDING, length
from mfc_planner.scenario.pads import has_pads
from mfc_planner.scenario.values import Scenario, group_rows, is_pad
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import REST_SPEED, DoubleIntegrator, Multirotor, initial_states

_LEVEL = 1e-4
"""A multirotor is level when it accelerates by no more than this, in m/s^2."""

Check = tuple[str, Floats, float, str]
"""A constraint's name, each UAV's excess, how much of it is let pass, and words for a breach."""


def violations_of(scenario: Scenario, checks: Iterable[Check]) -> Certificate:
    """Turn the checks that fail into violations. An excess of NaN fails."""
    found = []
    for constraint, excess, allowance, words in checks:
        uavs = np.flatnonzero(~(excess <= allowance))
        if len(uavs):
            worst = int(excess.argmax())
            message = f"{scenario.names[worst]} {words.format(excess[worst])}"
            found.append(Violation(constraint, float(excess[worst]), tuple(uavs.tolist()), message))
    return Certificate(None, None, tuple(found))


def arrival(scenario: Scenario, ends: Floats, goals: Floats, slack: float = 0.0) -> Iterator[Check]:
    """Each UAV has a goal of the scenario to itself, and ends within its tolerance of it."""
    formation = Formation(scenario, [group.goal for group in scenario.groups], slack)
    unpaired = length((goals - formation.places(goals, np.zeros(len(goals)))).T)
    yield "goals", unpaired, ROUNDING, "is sent {:.3g} m from the goal that is left for it"
    # A plan file holds no pairing, so the one that a reader works out from the ends must do too.
    misses = np.maximum(length((ends - goals).T), length((ends - formation.places(ends)).T))
    misses -= formation.tolerances
    yield "arrival", misses, ROUNDING, "ends {:.3g} m outside its goal's tolerance"


def first_and_last(
    scenario: Scenario, dynamics: Dynamics, states: Floats, goals: Floats, rates: Floats | None
) -> Iterator[Check]:
    """The states (N, S+1, n) begin as the scenario says, and end at rest where the model must.

    With `rates`, (N, n - d), they end with those instead.
    """
    dim, starts = scenario.dim, states[:, 0, : scenario.dim].copy()
    for group, rows in group_rows(scenario):
        if group.start.positions or not group.start.spread:
            starts[rows] = group.start.positions or group.start.point
    off = np.abs(states[:, 0] - initial_states(scenario, dynamics, starts, goals)).max(axis=1)
    yield "start", off, ROUNDING, "is {:.3g} off its start"
    yield from arrival(scenario, states[:, -1, :dim], goals)
    if rates is not None:
        off = np.abs(states[:, -1, dim:] - rates).max(axis=1)
        yield "rest", off, ROUNDING, "ends {:.3g} off the motion that it must go on with"
        return
    if isinstance(dynamics, DoubleIntegrator | Multirotor):
        excess = length(states[:, -1, dim : 2 * dim].T) - REST_SPEED
        yield "rest", excess, 0.0, f"ends {{:.3g}} m/s faster than the {REST_SPEED} m/s of rest"
    if isinstance(dynamics, Multirotor):
        tilt = length(states[:, -1, 2 * dim :].T)
        yield "level", tilt, _LEVEL, "does not end level: it accelerates by {:.3g} m/s^2"


def pad_ends(scenario: Scenario, paths: Floats, goals: Floats) -> Floats:
    """Return the (2, N, d) ends of paths. One that sinks short of a goal in the air gets no pad."""
    ends = np.array([paths[:, 0], paths[:, -1]])
    if has_pads(scenario):
        aloft = ~is_pad(scenario, goals)
        ends[1, aloft] = goals[aloft]
    return ends
