"""A rigid transform, and the messages' points and obstacles under it."""

import math
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import mat2euler

from mfc_planner import msg
from mfc_planner.arrays import Floats
from mfc_planner.ros.messages.convert import vectors
from mfc_planner.scenario.values import rotation_matrix

LEVEL = math.cos(math.radians(2))
"""A 3D localiser tilts a level frame a little. Up to 2 degrees, that is 0.06% of a distance."""


class Transform(NamedTuple):
    """From a source frame to a target: the source's (3,) origin, and its axes as (3, 3) columns."""

    origin: Floats
    axes: Floats

    def points(self, points: Floats) -> Floats:
        """The source's (..., 3) points in the target."""
        return np.asarray(points @ self.axes.T + self.origin)

    def directions(self, directions: Floats) -> Floats:
        """Likewise for velocities, which are only turned."""
        return np.asarray(directions @ self.axes.T)

    def yaw(self, yaw: float) -> float:
        """The target's heading of a level direction that has this heading in the source."""
        x, y, _ = self.directions(np.array([math.cos(yaw), math.sin(yaw), 0.0]))
        return math.atan2(y, x)

    def levelled(self) -> "Transform":
        """Without a slight tilt, for what is flat. The z axis may point down."""
        if abs(up := self.axes[2, 2]) < LEVEL:
            return self
        roll = 0.0 if up > 0 else math.pi
        return self._replace(axes=rotation_matrix((roll, 0.0, self.yaw(0.0))))


IDENTITY = Transform(np.zeros(3), np.eye(3))


def assign(message: Any, values: Floats) -> None:
    """Set the x, y and z of a point or a vector."""
    message.x, message.y, message.z = values.tolist()


def moved_obstacle(obstacle: msg.Obstacle, transform: Transform, dim: int) -> msg.Obstacle:
    """A copy in the target frame. Fields that its type does not have stay as they were."""
    moved = deepcopy(obstacle)
    places = [row.position for row in moved.track]
    if not places or vectors([moved.center], 3).any():
        places.append(moved.center)
    for place, values in zip(places, transform.points(vectors(places, 3)), strict=True):
        assign(place, values)
    assign(moved.velocity, transform.directions(vectors([moved.velocity], 3)[0]))
    rpy = vectors([moved.rpy], 3)[0]
    if moved.type != msg.Obstacle.SPHERE and np.isfinite(rpy).all():
        turned = (transform.levelled() if dim == 2 else transform).axes @ rotation_matrix(
            tuple(rpy)
        )
        # Upside down, a flat box is the same box.
        is_flat = dim == 2 and abs(turned[2, 2]) >= LEVEL
        assign(moved.rpy, np.array(mat2euler(turned)) * [not is_flat, not is_flat, 1])
    return moved
