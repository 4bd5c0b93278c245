"""Going straight down. A UAV waits only as long as it would come too near a lower one."""

from math import ceil, sqrt

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Safety, Scenario
from mfc_planner.stopping.envelope import envelope_of
from mfc_planner.vehicles.trajectory import Trajectory

GENTLE_DESCENT = 1.0
"""In m/s, where no `descent_rate` is given: any faster, a multirotor sinks into its own wake."""
_STEPS = (
    40  # in the longest descent, for poses that lie close enough to be joined by straight lines
)
_ROUNDING = 1e-7  # m, so that columns at exactly the separation count as apart


def descend(world: Scenario, hover: Trajectory, places: Floats) -> Trajectory | None:
    """Fly from the first state of `hover` to the (N, 3) places under it. None if two overlap."""
    positions = hover.derivative(0)[:, 0]
    depths = positions[:, 2] - places[:, 2]
    safety, columns = with_margins(world).safety, cKDTree(positions[:, :2])
    landed = safety.separation if safety.pad_separation is None else safety.pad_separation
    if len(positions) > 1 and columns.query(columns.data, 2)[0][:, 1].min() < landed - _ROUNDING:
        return None
    envelope, moving = envelope_of(world, hover), np.flatnonzero(depths > 0).tolist()
    rates = np.where(np.isfinite(envelope.descent), envelope.descent, GENTLE_DESCENT)
    limits = np.vstack([np.minimum(envelope.norms[0], rates), envelope.norms[1:]])
    spans = {uav: _spans(*limits[:, uav] / depths[uav])[: hover.order] for uav in moving}
    dt = max(map(sum, spans.values())) / _STEPS
    moves = {uav: -depths[uav] * _controls(span, dt) for uav, span in spans.items()}

    def flown(starts: Ints) -> Trajectory:
        controls = np.zeros((len(depths), max(starts[u] + len(moves[u]) for u in moving), 3))
        for uav, move in moves.items():
            controls[uav, starts[uav] : starts[uav] + len(move), 2] = move
        return Trajectory(hover.dynamics, hover.states[:, :1], hover.controls[:, :0], dt).then(
            controls
        )

    at_once = flown(np.zeros(len(depths), int)).derivative(0)[..., 2]
    heights = {uav: at_once[uav, : len(move) + 1] for uav, move in moves.items()}
    return flown(_starts(safety, columns, heights))


def _starts(safety: Safety, columns: cKDTree, heights: dict[int, Floats]) -> Ints:
    """The first step at which each UAV may leave, given the falling heights of those that move.

    Until a lower UAV beside it has landed, it must end each step above where that one began it.
    """
    starts, placed = np.zeros(columns.n, int), set[int]()
    beside = columns.query_ball_point(columns.data, max(safety.separation - _ROUNDING, 0))
    for uav in sorted(heights, key=lambda uav: heights[uav][0]):
        for lower in placed.intersection(beside[uav]):
            across = np.linalg.norm(columns.data[uav] - columns.data[lower])
            floors = heights[lower][:-1] + safety.downwash * sqrt(safety.separation**2 - across**2)
            allowed = np.maximum(np.searchsorted(-heights[uav], -floors) - 1, 0)
            wait = (np.arange(1, len(floors) + 1) - allowed).max()
            starts[uav] = max(starts[uav], starts[lower] + wait)
        placed.add(uav)
    return starts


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
