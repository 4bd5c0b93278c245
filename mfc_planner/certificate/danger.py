"""Whether obstacles that a plan did not know of endanger the rest of it."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import Curves, flown_curves, part, straighten, windows
from mfc_planner.certificate.survey import clearance_breach, watch_clearance
from mfc_planner.certificate.verdict import Violation
from mfc_planner.certificate.watch import Watch
from mfc_planner.model.dynamics import Dynamics
from mfc_planner.model.shapes import Shapes
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario


def endangered(
    scenario: Scenario, dynamics: Dynamics, states: Floats, controls: Floats, elapsed: float
) -> Violation | None:
    """Say how a plan, from `elapsed` s on, breaks the clearance of the scenario's obstacles."""
    scenario, (count, steps) = with_margins(scenario), controls.shape[:2]
    shapes, dt = Shapes(scenario.obstacles, scenario.dim), scenario.duration / steps
    watch = Watch(scenario.safety.clearance, count, measure=False)
    position = min(max(elapsed / dt, 0), steps)
    first = min(int(position), steps - 1)
    times = np.linspace(0, scenario.duration, steps + 1)[first:]
    states, controls = states[:, first:], controls[:, first:]
    now = flown_curves(dynamics, states[:, :2], controls[:, :1], times[:2])
    for points in (now.points, straighten(now.points)):
        rest = Curves(np.array([position * dt, times[1]]), part(points, position - first, 1))
        watch_clearance(watch, rest, shapes)
    states, controls, times = states[:, 1:], controls[:, 1:], times[1:]
    for piece, knots in windows(len(times) - 1, count):
        rest = flown_curves(dynamics, states[:, knots], controls[:, piece], times[knots])
        watch_clearance(watch, rest, shapes)
    return clearance_breach(watch, scenario) if watch.guilty.any() else None
