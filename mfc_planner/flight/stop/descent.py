"""Going straight down, in waves where one UAV would come too near a lower one."""

from math import ceil, sqrt

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.stop.course import Course
from mfc_planner.flight.stop.envelope import envelope_of
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario

GENTLE_DESCENT = 1.0
"""In m/s, where no `descent_rate` is given: any faster, a multirotor sinks into its own wake."""
_STEPS = 40  # in a wave, for poses that lie close enough to be joined by straight lines


def descend(world: Scenario, hover: Course, places: Floats) -> Course | None:
    """Fly from the first state of `hover` to the (N, 3) places under it. None if two overlap."""
    positions = hover.derivative(0)[:, 0]
    depths = positions[:, 2] - places[:, 2]
    if (waves := _waves(world, positions, depths)) is None:
        return None
    envelope = envelope_of(world, hover)
    rates = np.where(np.isfinite(envelope.descent), envelope.descent, GENTLE_DESCENT)
    limits = np.vstack([np.minimum(envelope.norms[0], rates), envelope.norms[1:]])
    # For each wave, the most speed, acceleration and jerk of the share of its way that is flown.
    allowed = [
        (limits[:, waves == wave] / depths[waves == wave]).min(axis=1)
        for wave in range(waves.max() + 1)
    ]
    spans = [_spans(*most)[: hover.model.order] for most in allowed]
    dt = max(map(sum, spans)) / _STEPS
    controls = [
        np.outer(-depths * (waves == wave), _controls(span, dt)) for wave, span in enumerate(spans)
    ]
    vertical = np.hstack(controls)[..., None] * [0.0, 0.0, 1.0]
    return Course(hover.model, hover.states[:, :1], hover.controls[:, :0], dt).then(vertical)


def _waves(world: Scenario, positions: Floats, depths: Floats) -> Ints | None:
    """Each UAV's wave, and -1 if it has landed. It goes after all the lower ones beside it."""
    safety = with_margins(world).safety
    landed = safety.separation if safety.pad_separation is None else safety.pad_separation
    columns = cKDTree(positions[:, :2])
    if len(positions) > 1 and columns.query(columns.data, 2)[0][:, 1].min() < landed - 1e-7:
        return None
    waves = np.full(len(positions), -1)
    beside = columns.query_ball_point(columns.data, max(safety.separation - 1e-7, 0))
    for uav in np.argsort(positions[:, 2], kind="stable"):
        if depths[uav] > 0:
            waves[uav] = waves[beside[uav]].max() + 1
    return waves


def _spans(speed: float, acceleration: float, jerk: float) -> tuple[float, float, float]:
    """Seconds of three moving averages that make a unit step into a move within these limits.

    The speed is then 1 over the first, the acceleration 1 over the product of the first two, and
    the jerk 1 over that of all, provided that the first is as long as the others together.
    """
    first = max(1 / speed, sqrt(1 / acceleration), (2 / jerk) ** (1 / 3))
    second = max(1 / (first * acceleration), sqrt(1 / (first * jerk)))
    third = 1 / (first * second * jerk) if second else 0.0
    return max(first, second + third), second, third


def _controls(spans: tuple[float, ...], dt: float) -> Floats:
    """The controls of that move, for the model whose order is the number of averages."""
    steps = [max(ceil(span / dt), 1) for span in spans]
    steps[0] = max(steps[0], sum(steps[1:]))
    controls = np.full(steps[0], 1 / (steps[0] * dt))
    for count in steps[1:]:
        controls = (np.pad(controls, (0, count)) - np.pad(controls, (count, 0))) / (count * dt)
    return controls
