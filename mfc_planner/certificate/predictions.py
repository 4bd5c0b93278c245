"""The proof that a plan keeps its clearance from predictions, for as long as those hold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.curves import flown_curves, split, straighten
from mfc_planner.geometry.exact.shapes import ROUNDING, Shapes
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.pads import is_grounded
from mfc_planner.scenario.prediction import Prediction
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import Integrator

# Seconds. A piece is held to the size that a prediction has at its end, so this costs centimetres.
_PIECE = 0.15


@dataclass(frozen=True)
class Threat:
    """The first second, on the plan's clock, at which a UAV may be too near an obstacle."""

    uav: int
    id: str
    time: float


def threats(
    scenario: Scenario,
    dynamics: Dynamics,
    states: Floats,
    controls: Floats,
    predictions: Sequence[Prediction],
    window: tuple[float, float],
) -> list[Threat]:
    """List the UAVs that are not proven to keep the clearance, the most urgent first.

    The proof covers the true motion, the lines between the steps, and the hover before and after
    the plan. A UAV that stands on the ground does not count.

    Args:
        scenario, dynamics, states, controls: A plan, as `certify` takes it.
        predictions: On the plan's clock.
        window: The first and the last second that count. Each prediction ends sooner, as a rule.
    """
    clearance, found = with_margins(scenario).safety.clearance, dict[int, Threat]()
    begin, end = window[0], min(window[1], max((one.until for one in predictions), default=-np.inf))
    for times, hulls in _pieces(scenario, dynamics, states, controls, begin, end):
        positions = np.moveaxis(hulls[:, :-1], 1, -1)
        moving = np.ptp(positions, axis=0).max(axis=-1) > ROUNDING
        flying = moving | ~is_grounded(scenario, positions[0])
        for one in predictions:
            counts = (times[1:] > begin) & (times[:-1] < min(one.until, end))
            near = (_gaps(one, times, hulls) < clearance - ROUNDING) & flying & counts[:, None]
            for uav in np.flatnonzero(near.any(axis=0)).tolist():
                time = max(float(times[near[:, uav].argmax()]), begin)
                if uav not in found or time < found[uav].time:
                    found[uav] = Threat(uav, one.id, time)
    return sorted(found.values(), key=lambda threat: threat.time)


def _pieces(
    scenario: Scenario,
    dynamics: Dynamics,
    states: Floats,
    controls: Floats,
    begin: float,
    end: float,
) -> Iterator[tuple[Floats, Floats]]:
    """The (P+1,) breaks and the hulls, as in `Curves`, of short pieces that cover those times."""
    steps = controls.shape[1]
    dt = scenario.duration / steps
    if (first := int(max(begin, 0.0) / dt)) < (
        last := math.ceil(min(end / dt, steps)) if end > 0 else 0
    ):
        times, parts = dt * np.arange(first, last + 1), math.ceil(dt / _PIECE - 1e-6)
        curves = flown_curves(dynamics, states[:, first : last + 1], controls[:, first:last], times)
        breaks = np.linspace(times[0], times[-1], (last - first) * parts + 1)
        # An integrator's whole step has its chord in its hull.
        both = parts > 1 or not isinstance(dynamics, Integrator)
        for points in (curves.points, straighten(curves.points))[: 1 + both]:
            hulls = np.stack(split(points, parts), axis=3)
            yield breaks, hulls.reshape(*hulls.shape[:2], -1, len(states))
    hovers = (0, begin, min(end, 0.0)), (-1, max(begin, scenario.duration), end)
    for knot, since, until in hovers if isinstance(dynamics, Integrator) else ():
        if since < until:
            count = math.ceil((until - since) / _PIECE)
            hulls = np.zeros((2, scenario.dim + 1, count, len(states)))
            hulls[:, :-1] = states[:, knot, : scenario.dim].T[:, None]
            yield np.linspace(since, until, count + 1), hulls


def _gaps(prediction: Prediction, times: Floats, hulls: Floats) -> Floats:
    """Bound the (P, N) distances of the pieces. The shape is convex, so a tangent plane does."""
    corners, size, count, uavs = hulls.shape
    shares = np.linspace(0, 1, corners)[:, None]
    moved = prediction.centers(times[:-1] + shares * np.diff(times)) - prediction.shape.center
    seen = (hulls[:, :-1] - moved.swapaxes(1, 2)[..., None]).reshape(corners, size - 1, -1)
    shapes = Shapes([prediction.shape], size - 1).grown(prediction.margins(times[1:]).T)
    centre = seen.mean(axis=0)
    distance, slope = shapes.tangent(centre, np.arange(count).repeat(uavs))
    rise = np.einsum("cik,ik->ck", seen - centre, slope) - hulls[:, -1].reshape(corners, -1)
    return np.asarray(distance + rise.min(axis=0)).reshape(count, uavs)
