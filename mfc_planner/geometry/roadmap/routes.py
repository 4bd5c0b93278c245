"""Short routes for single UAVs, and which places have a route between them."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled import in_parallel
from mfc_planner.geometry.roadmap.adaptive import COMFORT, refinements
from mfc_planner.geometry.roadmap.graph import Roadmap
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.progress import batches, checkpoint

# A path within this many straight lines has no shortcut that is worth a finer roadmap.
_DIRECT = 1.5
# Nor has one that takes at most this share of the way that a UAV can fly.
_IN_TIME = 0.7
# A level of more cells than this takes seconds in a scan. It must be worth them: a path has to be
# longer than a UAV can fly, or else so many times the longest straight line, which delays all.
_MANY_CELLS, _POOR = 40_000, 2.5
# For each link of a roadmap, in a search for one path, which sees about a tenth of them.
_LINK_NANOSECONDS = 2


def find_routes(
    space: FreeSpace,
    starts: Floats,
    goals: Floats,
    reach: float = np.inf,
    each: int = 1,
    rng: np.random.Generator | None = None,
) -> list[Floats]:
    """Find routes round the obstacles that stand still.

    Args:
        space: The free space.
        starts: (P, d) positions.
        goals: (P, d), one for each start. A route to a goal that is walled off ends as near as it
            can.
        reach: The metres that a UAV can fly in its time. Shortcuts through narrow passages are
            only looked for while a route needs most of that. If it is infinite, they always are.
        each: How many routes each pair gets: the shortest, and more that avoid each other.
        rng: Varies how far those keep apart.

    Returns:
        P * `each` polylines of (points, d), pair by pair.
    """
    count, terminals = len(starts), np.concatenate([starts, goals])
    longest = float(np.linalg.norm(goals - starts, axis=1).max())
    for roadmap, side, cells in refinements(space, terminals, reach):
        enough = _IN_TIME * reach if reach < np.inf else 0.0
        if cells > _MANY_CELLS:
            enough = max(enough, min(reach, _POOR * longest))
        paths: list[Ints] = []
        labels = _labels(space, roadmap, terminals)
        linked = (labels[:count] == labels[count:]).all()
        for path in _paths(roadmap, count, 0) if linked else ():
            line = roadmap.points[path]
            allowed = max(_DIRECT * float(np.linalg.norm(line[-1] - line[0])), enough)
            if side >= space.body / 2 and lengths_along(line)[-1] > allowed:
                break
            paths.append(path)
        if len(paths) == count:
            break
    paths += _paths(roadmap, count, len(paths))
    rng, routes = rng or np.random.default_rng(0), []
    for path in paths:
        routes.append(roadmap.points[path])
        tolls = np.ones(len(roadmap.points) * (each > 1))
        for _ in range(each - 1):
            apart = rng.uniform(0.5, 1.5) * space.swarm_radius
            away = cKDTree(routes[-1]).query(roadmap.points, distance_upper_bound=apart)[0]
            tolls[away < apart] *= 2.0
            routes.append(roadmap.points[roadmap.path(path[0], path[-1], tolls)])
            checkpoint()
    return _straightened(space, routes)


def regions(space: FreeSpace, points: Floats) -> Ints:
    """Label (P, d) free points, so that those with a route between them share a label.

    Equal labels are certain. Unequal ones are not: the finest roadmap can still miss a passage.
    Points that are joined by lines of sight cost no roadmap.
    """
    sight = space.obstacles.probe(points[:-1], points[1:], space.clearance + space.body)[:, 0]
    labels: Ints = np.zeros(len(points), int)
    if (sight < space.clearance).any():
        for roadmap, *_ in refinements(space, points, np.inf):
            if not np.ptp(labels := _labels(space, roadmap, points)):
                break
    return labels


def _labels(space: FreeSpace, roadmap: Roadmap, terminals: Floats) -> Ints:
    """Each terminal's component. One inside an obstacle has no link, and takes the nearest."""
    count = len(terminals)
    labels, nodes = roadmap.components[:count].copy(), roadmap.points[count:]
    inside = space.distances(terminals, space.body) < 0
    if inside.any() and len(nodes):
        labels[inside] = roadmap.components[count + cKDTree(nodes).query(terminals[inside])[1]]
    return labels


def _paths(roadmap: Roadmap, count: int, first: int) -> Iterator[Ints]:
    """Yield the paths of `count` pairs of terminals from the `first` on, a few at a time."""

    def find(begin: int, end: int, pairs: range) -> list[Ints]:
        return [_path(roadmap, pair, count + pair) for pair in pairs[begin:end]]

    each = _LINK_NANOSECONDS * roadmap.links.nnz
    for some in batches(count - first, each):
        pairs = range(first + some.start, first + some.stop)
        yield from chain.from_iterable(in_parallel(find, len(pairs), each, pairs))


def _path(roadmap: Roadmap, start: int, goal: int) -> Ints:
    if roadmap.components[start] != roadmap.components[goal]:
        goal = roadmap.nearest_reachable(start, roadmap.points[goal])
    return roadmap.path(start, goal)


def _straightened(space: FreeSpace, routes: list[Floats]) -> list[Floats]:
    """Cut off every corner that can go without bringing a route nearer to an obstacle.

    Each round tries every other corner of all routes at once.
    """
    points, reach = np.concatenate(routes), space.clearance + COMFORT * space.body
    owners = np.repeat(np.arange(len(routes)), [len(route) for route in routes])
    inner = owners[1:] == owners[:-1]
    gaps = np.zeros(len(points))  # of the line from each point to the next
    gaps[:-1][inner] = space.obstacles.probe(points[:-1][inner], points[1:][inner], reach)[:, 0]
    untried = np.r_[False, inner] & np.r_[inner, False]
    ends = ~untried
    while untried.any():
        run = np.arange(len(points))
        run -= np.maximum.accumulate(np.where(untried, 0, run))
        corners = np.flatnonzero(untried & (run % 2 == 1))
        cuts = space.obstacles.probe(points[corners - 1], points[corners + 1], reach)[:, 0]
        free = cuts >= np.minimum(gaps[corners - 1], gaps[corners]) - 1e-9
        untried[corners], cut = False, corners[free]
        gaps[cut - 1], untried[cut - 1], untried[cut + 1] = cuts[free], True, True
        kept = np.delete(np.arange(len(points)), cut)
        points, owners, gaps, ends = points[kept], owners[kept], gaps[kept], ends[kept]
        untried = untried[kept] & ~ends
    return np.split(points, np.flatnonzero(np.diff(owners)) + 1)


def lengths_along(polyline: Floats) -> Floats:
    """The distance from a (P, d) polyline's first point to each of its points."""
    return np.r_[0.0, np.linalg.norm(np.diff(polyline, axis=0), axis=1).cumsum()]


def resample(polyline: Floats, marks: Floats, at: Floats) -> Floats:
    """Interpolate a (P, d) polyline, whose points lie at the rising `marks`."""
    return np.column_stack([np.interp(at, marks, axis) for axis in polyline.T])
