"""What is valid in a scenario, but unlikely to be what its author meant."""

import math
from itertools import chain

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.formats.columns import LOCAL
from mfc_planner.scenario.polygons import encloses
from mfc_planner.scenario.reading.motion import warn_about_holds
from mfc_planner.scenario.reading.pads import warn_about_pads
from mfc_planner.scenario.reading.site import are_degrees_of
from mfc_planner.scenario.values import (
    Bounds,
    Group,
    Scenario,
    Vectors,
    downwash_scale_of,
    places_of,
)

# That many degrees are 5 km, which holds any site. That many metres hold no swarm.
_SITE = 0.05


def check_plausible(scenario: Scenario) -> Scenario:
    """Warn of likely mistakes, and return the scenario. Only degrees may be refused."""
    _check_degrees(scenario)
    _check_fence(scenario)
    _check_maps(scenario)
    warn_about_pads(scenario)
    warn_about_holds(scenario)
    return scenario


def mission_box(groups: tuple[Group, ...], bounds: Bounds | None) -> Floats:
    """The (2, d) corners of the box around the bounds and all places that the UAVs visit."""
    rows = [bounds.min, bounds.max] if bounds else []
    for group in groups:
        rows += chain(places_of(group.start), *map(places_of, (*group.via, group.goal)))
    return np.array([(min(axis), max(axis)) for axis in zip(*rows, strict=True)]).T


def _check_maps(scenario: Scenario) -> None:
    """Warn of a map that no path could meet."""
    reach = scenario.safety.clearance + scenario.safety.tracking
    maps = {i: o.geometry for i, o in enumerate(scenario.obstacles) if len(o.geometry or ())}
    for index, geometry in maps.items():
        assert geometry
        if geometry.kind == "points" and not reach:
            warn("a cloud has no inside, so without safety.clearance paths pass between its points")
        dim = 2 if geometry.flat else scenario.dim
        box, extent = mission_box(scenario.groups, scenario.bounds)[:, :dim], geometry.extent
        # With no bounds a path could go anywhere, but hardly further off than the mission is long.
        slack = reach if scenario.bounds else reach + np.ptp(box, axis=0).max()
        if _gap(extent[:, :dim], box) <= slack:
            continue
        upright = np.sort(extent[:, [0, 2, 1]] * [1, -1, 1], axis=0)
        cause = "Check its `position` and `scale`"
        if geometry.kind != "cells" and _gap(upright[:, :dim], box) <= reach:
            cause = "If its y points up, as many modelling tools save it, add `rpy: [1.5708, 0, 0]`"
        low, high = extent[:, :dim].round(2).tolist()
        where = "outside the bounds" if scenario.bounds else "far from all starts and goals"
        warn(f"the map obstacles[{index}] lies {where}, from {low} to {high}. {cause}")


def _check_fence(scenario: Scenario) -> None:
    """Refuse corners in degrees, and warn of a goal that is beyond the fence but is not hard."""
    if (fence := scenario.fence) is None:
        return
    for polygon in (*fence.keep_in, *fence.keep_out):
        if _look_like_degrees(polygon) or (
            scenario.site and are_degrees_of(scenario.site, polygon)
        ):
            raise InputError(f"these corners look like degrees, but {LOCAL}", "fence")
    for index, group in enumerate(scenario.groups):
        if group.goal.tolerance is None:
            points = np.array(places_of(group.goal))[:, :2]
            beyond = [~encloses(one, points) for one in fence.keep_in]
            beyond += [encloses(one, points) for one in fence.keep_out]
            if np.any(beyond, axis=0).sum() > max(len(points) - group.count, 0):
                warn(f"groups[{index}].goal lies beyond the fence, where no UAV will go")


def _gap(one: Floats, other: Floats) -> float:
    """The distance between two boxes, each given by its (2, d) corners."""
    return math.hypot(*np.maximum(np.maximum(one[0] - other[1], other[0] - one[1]), 0))


def _look_like_degrees(rows: Vectors) -> bool:
    """Whether the rows differ on the ground, by next to nothing, at a place on the globe."""
    ground = np.array(rows)[:, :2]
    near, far = np.sort(np.abs(ground).max(0))
    return bool(0 < np.ptp(ground, axis=0).max() < _SITE and 0 < near <= 90 and 1 < far <= 180)


def _check_degrees(scenario: Scenario) -> None:
    """Refuse degrees where they crowd the UAVs together, and warn of them where they do not."""
    places: dict[str, Vectors] = {}
    for index, group in enumerate(scenario.groups):
        via = {f"via[{stop}]": goal for stop, goal in enumerate(group.via)}
        places[f"groups[{index}].start"] = places_of(group.start)
        for key, end in {**via, "goal": group.goal}.items():
            places[f"groups[{index}].{key}"] = places_of(end)
    cause = f"these look like latitudes and longitudes, but {LOCAL}"
    for key, rows in places.items():
        if scenario.site and are_degrees_of(scenario.site, rows):
            raise InputError(cause, key)
        if len(rows) > 1 and _look_like_degrees(rows):
            from scipy.spatial import cKDTree  # Its import takes longer than reading does.

            points = np.array(rows) * downwash_scale_of(scenario)
            if cKDTree(points).query(points, 2)[0][:, 1].min() < scenario.safety.separation:
                raise InputError(cause, f"{key}.positions")
    if _look_like_degrees(tuple(row for rows in places.values() for row in rows)):
        warn(f"starts and goals: {cause}")
