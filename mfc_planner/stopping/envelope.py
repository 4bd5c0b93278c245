"""Each UAV's limits, as arrays."""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario, limits_of
from mfc_planner.vehicles.trajectory import Trajectory

_GENTLE = 2.0  # m/s^2: any multirotor can brake so hard, however little its plan asks of it


@dataclass(frozen=True, eq=False)
class Envelope:
    """What N UAVs may do. What is not limited is infinite."""

    norms: Floats
    """(3, N): the speed, the acceleration and the jerk."""
    climb: Floats
    descent: Floats
    box: Floats
    """(2, d): the corners of the bounds, with their margins."""


def limit_of_each(scenario: Scenario, name: str) -> Floats:
    """One of the limits for every UAV, (N,), and infinity where it is not given."""
    values = [getattr(limits_of(scenario, group), name) or np.inf for group in scenario.groups]
    return np.repeat(np.array(values, float), [group.count for group in scenario.groups])


def envelope_of(scenario: Scenario, course: Trajectory) -> Envelope:
    """The scenario's limits. With none on the acceleration, a UAV brakes as hard as it flies."""
    norms = np.array([limit_of_each(scenario, name) for name in ("speed", "acceleration", "jerk")])
    if course.order > 1 and np.isinf(norms[1]).any():
        used = float(np.linalg.norm(course.derivative(2), axis=-1).max())
        norms[1, np.isinf(norms[1])] = max(used, _GENTLE)
    norms[course.order :] = np.inf
    bounds, everywhere = with_margins(scenario).bounds, np.full(scenario.dim, np.inf)
    return Envelope(
        norms,
        limit_of_each(scenario, "climb_rate"),
        limit_of_each(scenario, "descent_rate"),
        np.array([bounds.min, bounds.max] if bounds else [-everywhere, everywhere], float),
    )
