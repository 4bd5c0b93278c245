"""The lines of a plan: its paths, its mixture, what a stop has put off, and a preview."""

from collections.abc import Sequence

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.flight.plan import Leg, Plan
from mfc_planner.ros.flight import MISSION, Flight
from mfc_planner.ros.markers import shapes
from mfc_planner.ros.markers.style import AMBER, BLUE, GREY, ORANGE, RED, VIOLET, Sizes, tinted
from mfc_planner.ros.markers.wire import Layer

# RViz blends a line list only if its last point is translucent, so no point may be opaque.
_PRESENT, _LATER, _FLOWN = 0.85, 0.08, 0.35
"""Opacities of the leg that is being flown, of those after it, and just behind the UAVs."""
_FADE_SHARE = 0.1
"""What has been flown fades by a factor of e in this share of the plan's duration."""
_HEAVIEST, _FAINTEST = 0.8, 0.02
_FEW = 20
"""Up to so many paths can be told apart at full opacity."""


def _thinning(count: int) -> float:
    """The share of their opacity that so many paths keep, lest they merge into one mass."""
    return float(min(1.0, (_FEW / count) ** 0.9))


def present_legs(plan: Plan, elapsed: float) -> list[Leg]:
    """The part being flown. A take-off comes with the leg after it, which shows where it leads."""
    times = plan.times
    left = [leg for leg in plan.legs if leg.last > leg.first and times[leg.last] > elapsed]
    return left[: 2 if left and left[0].kind == "takeoff" else 1]


def path_layer(flights: Sequence[Flight], now: int, sizes: Sizes) -> Layer:
    """The paths of the plan being flown up to each switch, and of those that wait for theirs."""
    ends = [*(flight.start for flight in flights[1:]), flights[-1].end]
    parts = [_lines(flight, now, end) for flight, end in zip(flights, ends, strict=True)]
    lines, colors = (np.concatenate(values) for values in zip(*parts, strict=True))
    return Layer("paths", Marker.LINE_LIST, lines, sizes.line, (*BLUE, _PRESENT), colors)


def _lines(flight: Flight, now: int, end: int) -> tuple[Floats, Floats]:
    """The (M, 2, 3) segments of a flight before the stamp `end`, and their (M, 2, 4) colours."""
    plan, elapsed, count = flight.plan, flight.elapsed(now), len(flight.plan.paths)
    times, present = plan.times, present_legs(plan, elapsed)
    last = len(times) - 1
    step = min(int(np.searchsorted(times, elapsed)), last)
    ahead = present[-1].last if present else last
    knots = [shapes.spaced(0, last, count, 0.5), shapes.spaced(step, ahead, count, 0.5)]
    steps = np.unique(np.concatenate([*knots, [leg.last for leg in plan.legs]]))
    steps = steps[steps <= max(np.searchsorted(flight.stamps, end), 0)]

    # Among many paths, only the stretch just ahead of each UAV keeps some of its strength.
    thinning, fade = _thinning(count), _FADE_SHARE * times[-1]
    nearness = shapes.pairs(np.exp(-np.abs(times[steps, None] - max(elapsed, 0)) / fade))[..., 0]
    flown, later = steps[1:, None] <= step, steps[:-1, None] >= ahead
    bright = _PRESENT * (thinning + (thinning**0.75 - thinning) * nearness)
    faint = thinning * (_LATER + flown * (_FLOWN - _LATER) * nearness)
    colors = tinted(_hue(flight), np.where(flown | later, faint, bright))
    colors[flown[:, 0], :, :3] = GREY

    lines = shapes.pairs(in_3d(plan.paths[:, steps], flight.altitude))
    moving = (lines[:, :, 0] != lines[:, :, 1]).any(axis=-1)
    return lines[moving], np.broadcast_to(colors, (count, *colors.shape))[moving]


def _hue(flight: Flight) -> tuple[float, ...]:
    verdict = flight.message.assignment
    if flight.kind == MISSION:
        return BLUE
    return RED if verdict.stop_reason or verdict.danger else AMBER


def mixture_layer(plan: Plan, elapsed: float, sizes: Sizes) -> Layer:
    """The atoms of the leg that is flown or comes next, with their weight as opacity."""
    done = sum(leg.kind == "leg" and plan.times[leg.last] <= elapsed for leg in plan.legs)
    mixture = plan.mixture.legs[min(done, len(plan.mixture.legs) - 1)]
    used = mixture.weights > 0
    lines = shapes.segments(in_3d(mixture.atoms[used], sizes.altitude), 0.5)
    weights = mixture.weights[used] / mixture.weights.max()
    opacities = np.maximum(_HEAVIEST * _thinning(weights.sum()) ** 0.75 * weights, _FAINTEST)
    colors = tinted(ORANGE, np.broadcast_to(opacities[:, None, None], lines.shape[:-1]))
    return Layer("mixture", Marker.LINE_LIST, lines, sizes.line, (*ORANGE, _HEAVIEST), colors)


def interrupted_layers(flights: Sequence[Flight], since: int, sizes: Sizes) -> list[Layer]:
    """The way to its next formation or goal that the swarm had left when it was stopped."""
    last = flights[-1]
    legs = [last.stamps[leg.last] for leg in last.plan.legs if leg.kind == "leg"]
    ends = [*(one.start for one in flights[1:]), next((at for at in legs if at > since), last.end)]
    layers = [mixture_layer(last.plan, last.elapsed(since), sizes)]
    for flight, end in zip(flights, ends, strict=True):
        rest = flight.plan.paths[:, (since <= flight.stamps) & (flight.stamps <= end)]
        layers.append(_dashed("interrupted", rest, sizes, (*GREY, 0.6)))
    return layers


def preview_layers(plan: Plan, sizes: Sizes) -> list[Layer]:
    """Dashed and in a colour of its own, with a ghost of each UAV where it would end."""
    ends = in_3d(plan.paths[:, -1], sizes.altitude)
    return [
        _dashed("preview", plan.paths, sizes, (*VIOLET, _PRESENT)),
        Layer("preview", Marker.SPHERE_LIST, ends, sizes.uav, (*VIOLET, 0.6)),
    ]


def _dashed(name: str, paths: Floats, sizes: Sizes, color: tuple[float, ...]) -> Layer:
    lines: Floats = np.empty(0)
    if paths.shape[1] > 1:
        lines = shapes.dashes(in_3d(paths, sizes.altitude), sizes.diagonal / 100)
    *hue, opacity = color
    opacity *= _thinning(len(paths)) ** 0.55
    return Layer(name, Marker.LINE_LIST, lines, sizes.line, (*hue, opacity))
