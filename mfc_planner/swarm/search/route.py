"""Joint routes for some UAVs, near their present paths, and timed to fill the horizon."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.swarm.search.graph import Graph, build_graph
from mfc_planner.swarm.search.lacam import JointSearch
from mfc_planner.swarm.search.places import candidates
from mfc_planner.swarm.search.reroute import TICK, reroute
from mfc_planner.swarm.task import Task

_MOST_NODES, _MOST_ENTRIES = 30_000, 50_000_000
_SHORTENING = 5
_PACE, _TOLL = 0.7, 30.0
_REROUTING, _ROUNDS, _PATIENCE = 1e5, 20, 5
_STRAYING = 0.2

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Attempt:
    """How wide and how hard one search looks."""

    spacing: float
    """Of the roadmap's nodes, in separations."""
    reach: float
    """From the present paths to the roadmap's edge, in bodies."""
    company: float
    """UAVs whose paths come within so many bodies of a stuck one's are routed too."""
    work: int
    """The most successors to try, for ten UAVs."""


ALONE = Attempt(1.2, 8, 0, 3000)
ATTEMPTS = (
    Attempt(1.2, 8, 2, 3000),
    Attempt(1.45, 16, 16, 20000),
    Attempt(1.05, 32, 32, 50000),
    Attempt(1.3, 64, 64, 50000),
    Attempt(0.9, 64, 64, 50000),
    Attempt(0.7, 64, 64, 50000),
    Attempt(0.5, 16, 64, 50000),
)


def joint_routes(
    task: Task, uavs: Ints, paths: Floats, attempt: Attempt, rng: np.random.Generator
) -> Floats | None:
    """Return (M, T+1, d) positions at the ticks, between which `uavs` fly straight and keep apart."""
    problem, body = task.problem, task.problem.scales.body
    most = min(_MOST_NODES, _MOST_ENTRIES // len(uavs))
    task.tick("routing", 1.0)
    places, spacing = candidates(
        problem, paths, attempt.reach * body, attempt.spacing * body, most, rng
    )
    graph = build_graph(problem, task.starts[uavs], task.ends[uavs], places, spacing)
    task.tick("routing", 1.0)
    search = JointSearch(graph, _costs_to_go(task, graph, paths), rng)
    _log.debug(
        "graph %d nodes %d links, %d uavs", len(graph.points), graph.links.nnz // 2, len(uavs)
    )
    way = search.run(
        int(attempt.work * min(30 / len(uavs), 1) ** 0.5), lambda left: task.tick("routing", left)
    )
    _log.debug("way %s", None if way is None else len(way))
    if way is None:
        return None
    way = search.shorten(_SHORTENING * len(way), lambda left: task.tick("routing", left))
    _log.debug("way %s", len(way))
    way = _rerouted(task, uavs, graph, way, rng)
    _log.debug("way %s", len(way))
    return graph.points[way.T]


def _rerouted(task: Task, uavs: Ints, graph: Graph, way: Ints, rng: np.random.Generator) -> Ints:
    """The way with fewer detours and, as far as can be, clear of the obstacles that move."""
    problem, links = task.problem, graph.links
    if not links.nnz:
        return way
    stride, lengths = links.data.mean(), links.data / links.data.mean()
    if problem.obstacles.moves:  # Waiting for them takes ticks, so use all that the horizon has.
        ticks = _PACE * task.limits[uavs, 0].min() * problem.horizon / stride
        ticks = int(np.clip(ticks, len(way), max(3 * len(way), 30)))
        way = np.pad(way, ((0, ticks - len(way)), (0, 0)), "edge")
    shape = len(way), len(graph.points)
    if shape[0] * shape[1] > _MOST_ENTRIES:
        return way
    table, tolls = np.full(shape, -1, np.int32), np.zeros(shape, np.float32)
    table[np.arange(len(way))[:, None], way] = np.arange(len(uavs))
    for tick in range(len(way) if problem.obstacles.moves else 0):
        during = np.tile([tick - 0.5, tick + 0.5], (shape[1], 1)) * problem.horizon / (len(way) - 1)
        reach = problem.scenario.safety.clearance + stride / 4
        gaps, still = (problem.obstacles.probe(graph.points, graph.points, reach, at)[:, 0] for at in (during, None))
        tolls[tick] = _TOLL * (gaps < still)
    tables = table, tolls, np.empty(shape, np.int32), np.full(shape, np.inf, np.float32)
    fares = csr_matrix((TICK + lengths, links.indices, links.indptr), links.shape)
    alone = dijkstra(fares, indices=graph.goals).astype(np.float32)
    work, budget, idle = 0, _REROUTING * len(uavs) ** 0.5, 0
    while work < budget and idle < _PATIENCE:
        task.tick("routing", 1 - work / budget)
        gain, spent = reroute(graph.board, lengths, alone, way, tables, rng.random((_ROUNDS, 12)))
        work, idle = work + spent, 0 if gain else idle + 1
    _log.debug("rerouted %d %d", work, idle)
    if problem.obstacles.moves:
        return way
    return way[np.r_[True, np.diff(way, axis=0).any(1)]]


def _costs_to_go(task: Task, graph: Graph, paths: Floats) -> Floats:
    """Each UAV's cost from each node to its goal, in ticks. Straying from its path costs extra."""
    links, size = graph.links, len(graph.points)
    ticks = 0.6 + 0.4 * links.data / links.data.mean() if links.nnz else links.data
    passed, tolled = cKDTree(graph.points).query(paths)[1], links.copy()
    to_go = np.empty((len(paths), size), np.float32)
    for uav, nodes in enumerate(passed):
        on = np.bincount(nodes, minlength=size) > 0
        off = np.where(on, 0.0, np.where(links @ on > 0, 0.5, 1.0))
        tolled.data[:] = ticks * (1 + _STRAYING * off[links.indices])
        to_go[uav] = np.minimum(dijkstra(tolled, indices=graph.goals[uav]), 1e6)
        task.tick("routing", 1.0)
    return to_go
