"""The least change that brings a fitted spline back within the hard constraints.

A curve keeps a convex constraint if its control points do, and keeps clear of a convex body if they
lie beyond one of its tangent planes. So each breach gives linear cuts, and the least change that
meets them is a least-distance problem, which non-negative least squares solves (Lawson and Hanson).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from mfc_planner.arrays import Floats, Ints
from mfc_planner.files.export.spline import PARTS, PIECES, Splines
from mfc_planner.model.proximity import within
from mfc_planner.model.shapes import Shapes
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.scenario.values import Scenario, downwash_scale

_ROUNDS, _CUTS, _MOST_CUTS = 30, 120, 600
_YIELD = 1e-5  # how far cuts give way, so that nearly equal ones leave the problem well posed


class _Cuts(NamedTuple):
    """Control points, as (K, C) `rows` on the weights, that have only `room` along `normals`."""

    rows: Floats
    normals: Floats
    room: Floats
    unit: float


class Repair:
    """Moves one UAV of the swarm `weights`, (N, C, d), at a time and in place."""

    def __init__(self, scenario: Scenario, splines: Splines, weights: Floats) -> None:
        self._scenario, self._splines, self._weights = scenario, splines, weights
        self._shapes, self._body = (
            Shapes(scenario.obstacles, scenario.dim),
            scales_of(scenario).body,
        )
        self._boxes = np.array([self._box(own) for own in weights])

    def _box(self, weights: Floats) -> Floats:
        """The least and greatest corners, (2, PIECES, d), of a box round each piece."""
        points = (self._splines.hulls[0] @ weights).reshape(-1, PIECES, PARTS, weights.shape[1])
        return np.array([points.min(axis=(0, 2)), points.max(axis=(0, 2))])

    def mend(self, uav: int, margin: float) -> bool:
        """Aim to leave `margin`, as a share of each limit or of a body, and settle for a quarter.

        Returns False, and leaves the UAV as it was, if that is out of reach.
        """
        moves, first = self._splines.moves, self._weights[uav].copy()
        change = np.zeros(moves.shape[1] * self._scenario.dim)
        planes, levels = np.zeros((0, len(change))), np.zeros(0)
        for _ in range(_ROUNDS):
            fresh = [self._planes(cuts, margin) for cuts in self._breaches(uav, margin)]
            if not any(len(needed) for _, needed in fresh):
                self._boxes[uav] = self._box(self._weights[uav])
                return True
            planes = np.vstack([planes, *(normals for normals, _ in fresh)])
            levels = np.hstack([levels, *(normals @ change + needed for normals, needed in fresh)])
            if len(levels) > _MOST_CUTS or (found := _least_distance(planes, levels)) is None:
                break
            change, active = found
            planes, levels = planes[active], levels[active]
            self._weights[uav] = first + moves @ change.reshape(moves.shape[1], -1)
        self._weights[uav] = first
        return False

    def _planes(self, cuts: _Cuts, margin: float) -> tuple[Floats, Floats]:
        """Return the worst cuts as unit normals among the changes, and how far to go along each."""
        rows = cuts.rows @ self._splines.moves
        # Near its pinned ends a curve can hardly move, so less margin is asked of it there.
        freedom = np.abs(cuts.rows[:, self._splines.moves.any(axis=1)]).sum(axis=1)
        freedom /= np.abs(cuts.rows).sum(axis=1)
        wanted = margin * cuts.unit * np.minimum(2 * freedom, 1)
        short = np.flatnonzero((cuts.room < wanted / 4) & (freedom > 1e-9))
        size = np.linalg.norm(rows[short], axis=1) * np.linalg.norm(cuts.normals[short], axis=1)
        needed = (wanted - cuts.room)[short] / np.maximum(size, 1e-150)
        worst = np.argsort(-needed)[: min(_CUTS, np.count_nonzero(size))]
        normals = np.einsum("kf,kd->kfd", rows[short[worst]], cuts.normals[short[worst]])
        width = rows.shape[1] * self._scenario.dim
        return normals.reshape(-1, width) / size[worst, None], needed[worst]

    def _breaches(self, uav: int, margin: float) -> Iterator[_Cuts]:
        scenario, hulls, weights = self._scenario, self._splines.hulls, self._weights[uav]
        limits = scenario.limits.speed, scenario.limits.acceleration
        for hull, limit in zip(hulls[1:], limits, strict=True):
            if limit is not None:
                values = hull @ (weights - weights[0])
                norms = np.linalg.norm(values, axis=-1)
                near = norms > (1 - margin) * limit
                normals = -values[near] / norms[near][:, None]
                yield _Cuts(hull[near], normals, limit - norms[near], limit)
        points, pad = hulls[0] @ weights, margin * self._body
        if scenario.bounds:
            for sign, corner in ((1, scenario.bounds.min), (-1, scenario.bounds.max)):
                room = sign * (points - corner)
                point, part, axis = np.nonzero(room < pad)
                normals = sign * np.eye(scenario.dim)[axis]
                yield _Cuts(hulls[0][point, part], normals, room[room < pad], self._body)
        yield from self._obstacles(points, pad)
        if scenario.safety.separation:
            yield self._neighbours(uav, points, pad)

    def _obstacles(self, points: Floats, pad: float) -> Iterator[_Cuts]:
        shapes, clearance = self._shapes, self._scenario.safety.clearance
        middles = points.mean(axis=0)
        reach = clearance + pad + np.linalg.norm(points - middles, axis=-1).max()
        for parts, which in within(shapes, middles.T, reach):
            own, each = points[:, parts], np.tile(which, len(points))
            flat = own.reshape(-1, own.shape[-1]).T
            slopes = shapes.slope(flat, each).T.reshape(own.shape)
            room = shapes.distance(flat, each).reshape(own.shape[:2]) - clearance
            room = room[:, None] + np.einsum("apkd,akd->apk", own - own[:, None], slopes)
            yield self._beyond_best_plane(parts, slopes, room, pad)

    def _neighbours(self, uav: int, points: Floats, pad: float) -> _Cuts:
        scale, separation = downwash_scale(self._scenario), self._scenario.safety.separation
        own = points.reshape(len(points), PIECES, -1, len(scale))
        low, high = own.min(axis=(0, 2)), own.max(axis=(0, 2))
        gaps = np.maximum(self._boxes[:, 0] - high, low - self._boxes[:, 1]).clip(0) * scale
        close = np.linalg.norm(gaps, axis=-1) < separation + pad
        close[uav] = False
        others, piece = np.nonzero(close)
        parts = (PARTS * piece[:, None] + np.arange(PARTS)).ravel()
        theirs = np.empty((len(points), len(piece), PARTS, len(scale)))
        for index in np.unique(piece):
            rows = self._splines.hulls[0][:, None, PARTS * index : PARTS * (index + 1)]
            theirs[:, piece == index] = rows @ self._weights[others[piece == index]]
        offsets = (points[:, parts] - theirs.reshape(len(points), -1, len(scale))) * scale
        norms = np.linalg.norm(offsets, axis=-1)
        near = norms.min(axis=0) < 1.5 * separation + pad
        offsets, units = offsets[:, near], (offsets / np.maximum(norms, 1e-150)[..., None])[:, near]
        room = np.einsum("pkd,akd->apk", offsets, units) - separation
        return self._beyond_best_plane(parts[near], units * scale, room, pad)

    def _beyond_best_plane(self, parts: Ints, normals: Floats, room: Floats, pad: float) -> _Cuts:
        """Of A planes for each of K parts, pick the one that leaves its P points the most room.

        `normals` is (A, K, d), and `room` is (A, P, K).
        """
        best, each = room.min(axis=1).argmax(axis=0), np.arange(len(parts))
        room = room[best, :, each]
        at, point = np.nonzero(room < pad)
        rows = self._splines.hulls[0][point, parts[at]]
        return _Cuts(rows, normals[best, each][at], room[at, point], self._body)


def _least_distance(planes: Floats, levels: Floats) -> tuple[Floats, Ints] | None:
    """Return the shortest x with planes @ x >= levels and the cuts that hold it there, if any."""
    scale = np.abs(levels).max()
    matrix = np.vstack([planes.T, _YIELD * np.eye(len(planes)), levels / scale])
    target = np.append(np.zeros(len(matrix) - 1), 1.0)
    try:
        forces = nnls(matrix, target, maxiter=10 * len(planes))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    residual = matrix @ forces - target
    shortest = -scale * residual[: planes.shape[1]] / min(residual[-1], -1e-150)
    met = (levels - planes @ shortest).max() <= _YIELD * scale
    return (shortest, np.flatnonzero(forces)) if met else None
