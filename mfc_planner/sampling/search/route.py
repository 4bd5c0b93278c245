"""Joint routes for some UAVs, near their present paths."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.geometry.roadmap import Roadmap, roadmap_near
from mfc_planner.progress import checkpoint
from mfc_planner.sampling.search.board import Board, board_of
from mfc_planner.sampling.search.lacam import JointSearch
from mfc_planner.sampling.search.reroute import Rerouting
from mfc_planner.sampling.task import Task

# These keep a roadmap to a few seconds, and each table over its nodes to 200 MB.
_MOST_NODES, _MOST_ENTRIES = 30_000, 50_000_000
# A search on so many nodes takes some tenths of a second. Mazes for ten UAVs have fewer.
_CHEAP_NODES = 5_000
# Successors for each tick of the first way. More seldom shorten it further.
_SHORTENING = 5
# Among obstacles that move, a tick is one link at this share of the top speed, which leaves room to
# speed up. To meet one of them costs as much as a detour of so many links.
_PACE, _TOLL = 0.7, 30.0
# The nodes that rerouting may visit for one UAV, which take about a tenth of a second. It ends
# sooner after so many rounds for each UAV without a gain.
_REROUTING, _PATIENCE = 1e5, 5
# A link off a UAV's own path costs this share more: enough to choose a door, too little to detour.
_STRAYING = 0.2


@dataclass(frozen=True)
class SearchEffort:
    """How wide and how hard one search looks."""

    spacing: float
    """Of the roadmap's nodes, in separations."""
    reach: float
    """From the present paths to the roadmap's edge, in bodies."""
    company: float
    """UAVs whose paths come within so many bodies of a stuck one's are routed too."""
    work: int
    """The most successors to try, for up to 30 UAVs."""


ALONE = SearchEffort(1.2, 8, 0, 3000)
# Each roadmap has other gaps. Wide ones move a crowd in fewer ticks, and fine ones find more bays.
ATTEMPTS = (
    SearchEffort(1.2, 8, 2, 3000),
    SearchEffort(1.45, 16, 16, 20000),
    SearchEffort(1.05, 32, 32, 50000),
    SearchEffort(1.3, 64, 64, 50000),
    SearchEffort(0.9, 64, 64, 50000),
    SearchEffort(0.7, 64, 64, 50000),
    SearchEffort(0.5, 16, 64, 50000),
)


def is_costly(task: Task, paths: Floats) -> bool:
    """Whether a joint search near (M, P, d) paths takes longer than a few separations do."""
    space = task.problem.space
    corners = paths.min((0, 1)) - 4 * space.body, paths.max((0, 1)) + 4 * space.body
    low, high = np.clip(corners, *space.bounds)
    return bool(np.maximum((high - low) / space.body, 1.0).prod() > _CHEAP_NODES)


def joint_routes(
    task: Task, uavs: Ints, paths: Floats, attempt: SearchEffort, rng: np.random.Generator
) -> Floats | None:
    """Return (M, T+1, d) positions at ticks, between which `uavs` fly straight and keep apart."""
    space, count = task.problem.space, len(uavs)
    checkpoint("routing", 1.0)
    most, ends = min(_MOST_NODES, _MOST_ENTRIES // count), task.ends[uavs]
    reach = attempt.reach * space.body / (space.dim - 1)  # In 3D there is room above, too.
    terminals, spacing = np.concatenate([task.starts[uavs], ends]), attempt.spacing * space.body
    roadmap, nodes = roadmap_near(space, paths, terminals, reach, spacing, most, rng)
    starts, goals = nodes[:count], nodes[count:]
    for uav in np.flatnonzero(roadmap.components[starts] != roadmap.components[goals]):
        goals[uav] = roadmap.nearest_reachable(starts[uav], ends[uav], np.delete(goals, uav))
    board = board_of(roadmap, space)
    search = JointSearch(board, starts, goals, _costs_to_go(roadmap, goals, paths), rng)
    if (way := search.run(int(attempt.work * min(30 / count, 1) ** 0.5))) is None:
        return None
    way = search.shorten(_SHORTENING * len(way))
    return roadmap.points[_rerouted(task, uavs, roadmap, board, way, rng).T]


def _rerouted(
    task: Task, uavs: Ints, roadmap: Roadmap, board: Board, way: Ints, rng: np.random.Generator
) -> Ints:
    """The way with fewer detours and, as far as can be, clear of the obstacles that move."""
    problem, links = task.problem, roadmap.links
    if not links.nnz:
        return way
    stride, moves = links.data.mean(), problem.obstacles.moves
    if moves:  # Waiting for them takes ticks, so use all that the horizon has.
        ticks = _PACE * task.limits.speed[uavs].min() * problem.horizon / stride
        ticks = int(np.clip(ticks, len(way), max(3 * len(way), 30)))
        way = np.pad(way, ((0, ticks - len(way)), (0, 0)), "edge")
    shape = len(way), len(roadmap.points)
    if shape[0] * shape[1] > _MOST_ENTRIES:
        return way
    tolls = _tolls(task, roadmap.points, len(way), stride) if moves else np.zeros(shape, np.float32)
    rerouting, idle = Rerouting(roadmap, board, links.data / stride, way, tolls), 0
    left = budget = _REROUTING * len(uavs) ** 0.5 * (1 + 2 * moves)
    while left > 0 and idle < min(_PATIENCE * (len(uavs) - 1) + 1, 100):
        checkpoint("routing", left / budget)
        gained, work = rerouting.round(rng)
        left, idle = left - work, 0 if gained else idle + 1
    return way if moves else way[np.r_[True, np.diff(way, axis=0).any(1)]]


def _tolls(task: Task, points: Floats, ticks: int, stride: float) -> Floats:
    """The (ticks, V) tolls of the nodes that a moving obstacle is near."""
    problem, tolls = task.problem, np.zeros((ticks, len(points)), np.float32)
    reach, pause = problem.scenario.safety.clearance + stride / 4, problem.horizon / (ticks - 1)
    still = problem.space.distances(points, reach)
    for tick in range(ticks):
        during = np.tile([(tick - 0.5) * pause, (tick + 0.5) * pause], (len(points), 1))
        tolls[tick] = _TOLL * (problem.obstacles.probe(points, points, reach, during)[:, 0] < still)
        checkpoint("routing", 1.0)
    return tolls


def _costs_to_go(roadmap: Roadmap, goals: Ints, paths: Floats) -> Floats:
    """Each UAV's cost from each node to its goal, in ticks. Straying from its path costs extra."""
    links = roadmap.links
    ticks = 0.6 + 0.4 * links.data / links.data.mean() if links.nnz else links.data
    passed = cKDTree(roadmap.points).query(paths)[1]

    def tolls(uav: int) -> Floats:
        on = np.bincount(passed[uav], minlength=len(roadmap.points)) > 0
        return 1 + _STRAYING * np.where(on, 0.0, np.where(links @ on > 0, 0.5, 1.0))

    to_go = roadmap.costs_to(goals, ticks, tolls)
    return np.minimum(to_go, 1e6, out=to_go)
