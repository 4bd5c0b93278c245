"""Bringing a file's paths into the order, the axes and the dimension of their rules."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.paths.piecewise import PiecewisePaths
from mfc_planner.errors import InputError, warn
from mfc_planner.files.paths.pathfile import PathFile
from mfc_planner.files.paths.skyc import stored_origin
from mfc_planner.scenario.geodesy import to_geodetic, to_local
from mfc_planner.scenario.parsing.fields import shown
from mfc_planner.scenario.values import Scenario, Site

_BLOCK = 2**18  # points that are moved at a time
_BASE = 100.0  # m: the length of the axes by which one site's frame is found in another's


def matched(names: list[str], scenario: Scenario) -> list[int]:
    """Which of the named paths is that of each UAV of a scenario's groups."""
    if len(names) != scenario.num_uavs:
        raise InputError(
            f"the rules are for {scenario.num_uavs:,} UAVs, and there are {len(names):,} paths: "
            "leave `groups` out of the rules, or give the plan file as the rules"
        )
    rows = {name: row for row, name in enumerate(names)}
    for wanted in (scenario.labels, scenario.names):
        if all(name in rows for name in wanted):
            return [rows[name] for name in wanted]
    missing = next(label for label in scenario.labels if label not in rows)
    warn(f"no path is named {shown(missing)}, so the paths go to the rules' UAVs in order")
    return list(range(len(names)))


def aligned(paths: PiecewisePaths, file: PathFile, scenario: Scenario) -> PiecewisePaths:
    """Return the paths in the scenario's frame. Their points are overwritten.

    Skybrush's axes are turned only where the scenario says that x is east, as in an export.
    """
    if file.heading is not None and scenario.axes == "enu":
        angle = np.radians(file.heading)
        sin, cos = np.round([np.sin(angle), np.cos(angle)], 15)
        axes = np.array([[sin, cos, 0], [-cos, sin, 0], [0, 0, 1]])
        origin: Floats = np.zeros(3)
        if scenario.site and file.origin:
            axes, origin = _moved(axes, file.origin, scenario.site)
        for first in range(0, len(paths.points), _BLOCK):
            block = paths.points[first : first + _BLOCK]
            block[:] = block @ axes + origin
    if scenario.dim == 3:
        return paths
    if np.ptp(paths.points[:, 2]) > 1e-6:
        raise InputError("the rules are 2D, and the paths are not all at one height: give them a z")
    return replace(paths, points=np.ascontiguousarray(paths.points[:, :2]))


def _moved(axes: Floats, origin: tuple[float, ...], site: Site) -> tuple[Floats, Floats]:
    """The rows `axes` and the origin of a show's own frame, as seen from the site."""
    own = Site((*origin, site.origin[2])[:3])
    if stored_origin(own.origin) == stored_origin(site.origin):
        return axes, np.zeros(3)
    foot, *tips = to_local(site, to_geodetic(own, _BASE * np.vstack([np.zeros(3), axes])))
    warn(
        f"the show's own origin is {np.hypot(*foot[:2]):.2f} m from that of the rules' site, and "
        f"{foot[2]:+.2f} m above it, so it is checked there"
    )
    return (np.array(tips) - foot) / _BASE, foot
