"""The way round what stands still, along which a search aims, and the velocities that it tries."""

import numpy as np

from mfc_planner.arrays import Floats, Ints, norms
from mfc_planner.geometry.roadmap import lengths_along
from mfc_planner.planning.traffic.motions import Pace
from mfc_planner.planning.traffic.surroundings import Surroundings

# Each command's yaw and pitch from the way to go, in degrees, and its share of the top speed.
_COMMANDS = np.array(
    [
        *((0, 0, share) for share in (0.0, 1.0, 0.6, 0.3)),
        *((sign * yaw, 0, 1.0) for yaw in (20, 50, 90, 135) for sign in (-1, 1)),
        *((sign * yaw, 0, 0.3) for yaw in (45, 90) for sign in (-1, 1)),
        *((180, 0, share) for share in (1.0, 0.3)),
        *((0, sign * pitch, 1.0) for pitch in (25, 90) for sign in (-1, 1)),
        *((yaw, 45, 1.0) for yaw in (-90, 90, 180)),
    ]
)


class Guide:
    """A route's corners. A state's *aim* is the index of the next one, and places are (B, 3)."""

    def __init__(self, around: Surroundings, present: Floats, place: Floats) -> None:
        """Lead from the first of a path's (P, 3) knots to a place, along it if it gets there."""
        self._around, start = around, around.top_over(present[0])
        passes = np.flatnonzero(norms(present - place) < around.space.body / 2)
        if around.sees(start[None], place[None])[0]:
            self.corners = place[None]
        elif len(passes):  # In a large map, this saves most of a dodge's time.
            self.corners = _straightened(around, np.vstack([start, present[: passes[0]], place]))
        else:
            self.corners = around.route(start, place)[1:]
        marks = lengths_along(self.corners)
        self._after, self.last = marks[-1] - marks, len(self.corners) - 1

    def aims(self, places: Floats, aims: Ints) -> Ints:
        """The aims, moved on for as long as the next corner is in sight."""
        aims = aims.copy()
        rows = np.flatnonzero(aims < self.last)
        while len(rows):
            rows = rows[self._around.sees(places[rows], self.corners[aims[rows] + 1])]
            aims[rows] += 1
            rows = rows[aims[rows] < self.last]
        return aims

    def ways(self, places: Floats, aims: Ints) -> Floats:
        """The metres to go."""
        return np.asarray(norms(self.corners[aims] - places) + self._after[aims])

    def unrolled(self, places: Floats, aims: Ints) -> Floats:
        """Where the route would end if it went straight on through the aim."""
        ahead = self.corners[aims] - places
        return self.corners[aims] + ahead * (self._after[aims] / (norms(ahead) + 1e-12))[:, None]

    def commands(self, places: Floats, aims: Ints, pace: Pace) -> Floats:
        """The (B, C, 3) velocities to steer for. The first is a stop."""
        ahead = self.corners[aims] - places
        table = _COMMANDS[_COMMANDS[:, 1] == 0] if self._around.world.dim == 2 else _COMMANDS
        yaw = np.arctan2(ahead[:, 1], ahead[:, 0])[:, None] + np.radians(table[:, 0])
        pitch = np.arctan2(ahead[:, 2], norms(ahead[:, :2]))[:, None] * (np.abs(table[:, 0]) < 90)
        pitch = np.clip(pitch + np.radians(table[:, 1]), -np.pi / 2, np.pi / 2)
        flat, up = np.cos(pitch), np.sin(pitch)
        vertical = np.where(up > 0, pace.climb, pace.descent) / (np.abs(up) + 1e-12)
        speeds = table[:, 2] * np.minimum(pace.speed, vertical)
        return np.stack([flat * np.cos(yaw), flat * np.sin(yaw), up], axis=-1) * speeds[..., None]


def _straightened(around: Surroundings, path: Floats) -> Floats:
    """The corners of (P, 3) points after the first: from each, the furthest that is in sight."""
    corners = [0]
    while (here := corners[-1]) < len(path) - 1:
        seen = around.sees(np.broadcast_to(path[here], path[here + 1 :].shape), path[here + 1 :])
        corners.append(here + 1 + int(np.flatnonzero(seen).max(initial=0)))
    return path[corners[1:]]
