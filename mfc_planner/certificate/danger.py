"""Whether obstacles that a plan did not know of endanger the rest of it."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import true_motion
from mfc_planner.certificate.clearance import Clearance
from mfc_planner.certificate.curves import Curves, part, resting, straighten
from mfc_planner.certificate.rules import FlightRules
from mfc_planner.certificate.verdict import Violation
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario, calm_after
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import Integrator


def endangered(
    scenario: Scenario, dynamics: Dynamics, states: Floats, controls: Floats, elapsed: float
) -> Violation | None:
    """Say how a plan, from `elapsed` s on, breaks the clearance of the scenario's obstacles.

    None is a proof that it does not. The rules, `states` (N, S+1, n) and `controls` (N, S, m) are
    those of `certify`. Tracks are on the plan's clock.
    UAVs that can hover are taken to do so after the plan's end, until every track has ended.
    """
    flight = true_motion(scenario, dynamics, states, controls)
    ends = np.array([flight.knots[:, 0], flight.knots[:, -1]])
    clearance = Clearance(FlightRules(with_margins(scenario), ends), measure=False)
    if elapsed < scenario.duration:
        elapsed = max(elapsed, 0.0)
        step = int(np.searchsorted(flight.times, elapsed, "right")) - 1
        now, (begin, end) = flight.curves(slice(step, step + 1)), flight.times[step : step + 2]
        for points in (now.points, straighten(now.points)):
            rest = part(points, (elapsed - begin) / (end - begin), 1)
            clearance.add(Curves(np.array([elapsed, end]), rest))
        for window in flight.windows(step + 1):
            clearance.add(flight.at_rest(window) or flight.curves(window))
    begin = end = max(elapsed, scenario.duration)
    if isinstance(dynamics, Integrator):
        end = max(begin, calm_after(scenario))
    clearance.add(resting(begin, end, ends[1]))
    return next(iter(clearance.verdict().violations), None)
