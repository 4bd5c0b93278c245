"""What a grid or a cloud holds. Bad messages raise `InputError`.

A UAV that is taken out stays out, so it leaves no obstacle behind when it flies off.
"""

from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import InputError
from mfc_planner.ros.frames.rigid import IDENTITY, Transform
from mfc_planner.ros.messages import convert
from mfc_planner.ros.planner.sensing.self_filter import own_cells, own_points
from mfc_planner.scenario.formats.maps.clouds import from_points, unpack_points
from mfc_planner.scenario.formats.maps.grids import from_solid, solid_cells
from mfc_planner.scenario.maps import MapGeometry


def _solid(data: Any, height: int, width: int) -> Flags:
    if len(data) != width * height:
        raise InputError(f"it has {len(data)} cells, not {width} x {height}")
    return solid_cells(np.asarray(data, np.int8).reshape(height, width))


class SensedGrid:
    """An OccupancyGrid, with the updates that came after it."""

    def __init__(self, message: OccupancyGrid) -> None:
        info, self.frame = message.info, message.header.frame_id
        self.stamp = convert.nanoseconds(message.header.stamp)
        self._solid = _solid(message.data, info.height, info.width)
        origin = convert.vectors([info.origin.position], 3)[0]
        self._pose = info.resolution, origin, convert.rotation(info.origin.orientation)

    def update(self, message: Any) -> None:
        """Take a `map_msgs/OccupancyGridUpdate`, unless it is older than the grid."""
        stamp, x, y = convert.nanoseconds(message.header.stamp), message.x, message.y
        if 0 < stamp < self.stamp:
            return
        patch = _solid(message.data, message.height, message.width)
        place = self._solid[y : y + message.height, x : x + message.width]
        if min(x, y) < 0 or place.shape != patch.shape:
            raise InputError(f"an update at the cell ({x}, {y}) reaches outside the grid")
        if message.header.frame_id not in ("", self.frame):
            raise InputError(f"an update is in the frame {message.header.frame_id!r}")
        place[:], self.stamp = patch, stamp

    def geometry(self, uavs: Floats, reach: float, place: Transform = IDENTITY) -> MapGeometry:
        """Take out the UAVs at (K, d), whose bodies lie within `reach`, and return the rest.

        `place` leads from the grid's frame to that of the UAVs and of the result.
        """
        (resolution, origin, rotation), place = self._pose, place.levelled()
        origin, rotation = place.points(origin), place.axes @ rotation
        from_solid(self._solid[:1, :1], resolution, origin, rotation)  # It refuses bad ones.
        in_cells = (uavs[:, :2] - origin[:2]) @ rotation[:2, :2] / resolution
        self._solid[tuple(own_cells(self._solid, in_cells[:, ::-1], reach / resolution).T)] = False
        return from_solid(self._solid, resolution, origin, rotation)


class SensedCloud:
    """A PointCloud2's finite points."""

    def __init__(self, message: PointCloud2) -> None:
        self.frame, self.stamp = message.header.frame_id, convert.nanoseconds(message.header.stamp)
        fields = {field.name: (field.offset, field.datatype) for field in message.fields}
        shape, steps = (message.height, message.width), (message.row_step, message.point_step)
        points = unpack_points(message.data, fields, shape, steps, message.is_bigendian)
        self._points = points[np.isfinite(points).all(axis=1)]

    def geometry(self, uavs: Floats, reach: float, place: Transform = IDENTITY) -> MapGeometry:
        """As for a grid. With 2D positions, a point counts at every height."""
        dim = uavs.shape[1]
        points = self._points if place is IDENTITY else place.points(self._points)
        others = ~own_points(points[:, :dim], uavs, reach)
        self._points = self._points[others]
        return from_points(self._points if place is IDENTITY else points[others], dim)
