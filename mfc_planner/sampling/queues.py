"""Let crowds that meet head-on at a gate pass it in turn.

The mixture says how many UAVs take each door, but its repulsion is far wider than a door, so its
atoms come at much the same time. Local changes make a file of those that fly one way, but cannot
part a jam of two directions. So those UAVs keep their drawn ways and get new times, as on a
conveyor: all move at one speed, each a set distance behind the one before, and one direction goes
after the other. That speed is the least at which the last of them arrives in time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from mfc_planner.arrays import Flags, Floats, Ints, norms
from mfc_planner.compiled.deferred import ndimage
from mfc_planner.flight.mixture import Mixture
from mfc_planner.geometry.roadmap import lengths_along, resample
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.sampling.draw import draw
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles.limits import LimitTable

# In separations, to either side. A wider opening has lanes enough for UAVs to sort themselves out.
_WIDEST = 2.0
# Fewer UAVs at a gate are parted as quickly by local changes, and at less effort.
_FEWEST = 8
# A gate is busy if its UAVs fill this share of the file in which the atoms come. Doors between two
# blocks have 1 to 4, and the streets of a city under 0.2.
_BUSY = 0.4
# The least share of UAVs that come the other way. A crowd that flies one way packs itself tighter
# than a queue, and is through up to a third sooner.
_ONCOMING = 0.15
# Ways with more narrow stretches on average, or with one that is half their length, are in a maze.
# There a queue would only move the jam, and the joint search does better.
_MOST_NARROWS = 2
# The least share of the swarm that must queue. Where most fly elsewhere, as among pillars, those
# that wait stand in their way, and the cost rises up to fourfold.
_LEAST_SHARE = 0.4
# In separations, from one UAV to the next in a lane. Separating takes ten sweeps at 1.6, and
# over a hundred at 1.1.
_HEADWAY = 1.6
# In separations: what the last of one direction must be clear of the gate, before the other comes.
_TURNAROUND = 4.0
# The share of the limits that a queue uses. The rest is for swerving.
_USABLE = 0.87
# Gates are looked for along so many draws, at so many places on each. That takes milliseconds.
_MOST_DRAWS, _MOST_PLACES = 128, 256


@dataclass(frozen=True, eq=False)
class Gate:
    """A narrow stretch that crowds pass both ways. Lengths are in metres."""

    centre: Floats
    direction: Floats
    radius: float
    """Of a ball that every way through it meets."""
    length: float
    lanes: int


@dataclass(frozen=True, eq=False)
class Queue:
    """M paths through a gate, in their order."""

    rows: Ints
    lags: Floats
    """How far the conveyor has moved when each sets off, in metres."""
    length: float
    """How far it has moved when the last arrives."""


def crowded_gates(space: FreeSpace, mixture: Mixture, count: int) -> list[Gate]:
    """The gates at which a swarm of `count` UAVs would jam if it flew the atoms."""
    if count < 2 * _FEWEST or not space.separation or not space.obstacles.count:
        return []
    paths, separation = _draws(mixture, min(count, _MOST_DRAWS)), space.separation
    if not space.obstacles.closer_than(
        paths, space.dim, space.clearance + _WIDEST * separation
    ).any():
        return []
    marks = np.array([lengths_along(path) for path in paths])
    size = int(np.clip(2 * marks[:, -1].max() / separation, 2, _MOST_PLACES))
    along = np.linspace(0, marks[:, -1], size, axis=1)
    places = np.array([resample(*each) for each in zip(paths, marks, along, strict=True)])
    headings = np.gradient(places, axis=1)
    edges = np.diff(_hemmed_in(space, places, headings), prepend=False, append=False)
    rows, columns = np.nonzero(edges)
    rows, entries, exits = rows[::2], columns[::2], columns[1::2] - 1
    if not len(rows) or len(rows) > _MOST_NARROWS * len(np.unique(rows)):
        return []
    short = exits - entries < size / 2
    rows, entries, exits = rows[short], entries[short], exits[short]
    middles = (entries + exits) // 2
    points, headings = places[rows, middles], headings[rows, middles]
    lengths = along[rows, exits] - along[rows, entries]
    parts, labels = connected_components(cdist(points, points) < _WIDEST * separation)
    gates, queued = [], 0.0
    for members in (np.flatnonzero(labels == part) for part in range(parts)):
        crowd, centre = len(members) * count / len(paths), points[members].mean(0)
        lanes = _lanes(points[members] * space.downwash_scale, separation)
        # How far past the gate each atom is, at the step at which half of them are.
        past = marks[rows[members]] - along[rows[members], middles[members], None]
        file = np.sqrt(12) * past[:, np.abs(np.median(past, axis=0)).argmin()].std()
        onward = (headings[members] @ headings[members[0]] > 0).mean()
        busy = crowd >= _FEWEST and crowd * separation / lanes > _BUSY * file
        if busy and min(onward, 1 - onward) >= _ONCOMING:
            radius = norms(points[members] - centre).max() + separation
            length = float(np.median(lengths[members]))
            gates.append(Gate(centre, headings[members[0]], radius, length, lanes))
            queued += crowd
    return gates if queued >= _LEAST_SHARE * count else []


def queueing_time(
    space: FreeSpace, gates: list[Gate], mixture: Mixture, limits: LimitTable
) -> float:
    """The seconds in which UAVs with these `limits` can fly the atoms, if they queue at `gates`."""
    paths = _draws(mixture, len(limits.speed))
    slowest = limits.or_walking().strictest(np.arange(len(paths))).scaled(1 / _USABLE)
    lengths = np.array([queue.length for queue in _queues(space, gates, paths)])
    return float(slowest.seconds(lengths, slowest.speed).max(initial=0.0))


def queue_up(task: Task, gates: list[Gate], points: Floats) -> None:
    """Give the paths through `gates` new times, in place. They are (N, S + order, 3) points."""
    problem = task.problem
    paths = points[:, problem.order - 1 : problem.steps + 1, : problem.dim]
    steps = paths.shape[1] - 1
    for queue in _queues(problem.space, gates, paths):
        limits = task.limits.or_walking().strictest(queue.rows).scaled(1 / _USABLE)
        ramp = limits.ramp(np.minimum(limits.speed, 2 * queue.length / problem.horizon))[0]
        side = int(min(ramp / problem.dt / 4 + 1, steps / 8))  # Of each of two moving averages.
        moved = (np.arange(steps + 1) - 2 * side) * queue.length / (steps - 4 * side)
        for row, lag in zip(queue.rows, queue.lags, strict=True):
            marks = lengths_along(paths[row])
            along = np.clip(moved - lag, 0.0, marks[-1])
            for _ in range(2):
                along = ndimage.uniform_filter1d(along, 2 * side + 1, mode="nearest")
            paths[row] = resample(paths[row], marks, along)


def _draws(mixture: Mixture, count: int) -> Floats:
    return mixture.atoms[draw(mixture.weights, count, np.random.default_rng(0))]


def _hemmed_in(space: FreeSpace, places: Floats, headings: Floats) -> Flags:
    """Which of (..., d) places have an obstacle on one side, and an obstacle or bound opposite."""
    bearings = np.arctan2(headings[..., 1], headings[..., 0]).ravel()
    points, left = places.reshape(-1, space.dim), np.zeros((len(bearings), space.dim))
    left[:, 0], left[:, 1] = -np.sin(bearings), np.cos(bearings)
    walled, bounded = [], []
    for side in (points + sign * _WIDEST * space.separation * left for sign in (1, -1)):
        gaps = space.obstacles.probe(points, side, space.clearance + space.body)[:, 0]
        walled.append(gaps <= space.clearance)
        bounded.append(((side < space.bounds[0]) | (side > space.bounds[1]))[:, :2].any(1))
    narrow = walled[0] & (walled[1] | bounded[1]) | walled[1] & bounded[0]
    return np.asarray(narrow.reshape(places.shape[:-1]))


def _lanes(points: Floats, separation: float) -> int:
    """How many of these points keep the separation, if they are picked from the outside in."""
    lanes = 0
    while len(points):
        outermost = points[norms(points - points.mean(0)).argmax()]
        lanes, points = lanes + 1, points[norms(points - outermost) >= separation]
    return lanes


def _queues(space: FreeSpace, gates: list[Gate], paths: Floats) -> list[Queue]:
    """A queue for each gate. Of several on its way, a path (N, P, d) waits at the busiest."""
    moves = np.diff(paths, axis=1)
    strides = norms(moves)
    marks, everyone = np.cumsum(strides, axis=1) - strides, np.arange(len(paths))
    passages = []
    for gate in gates:
        offsets = gate.centre - paths[:, :-1]
        shares = np.clip((offsets * moves).sum(2) / (strides**2 + 1e-100), 0, 1)
        misses = norms(offsets - shares[..., None] * moves)
        nearest = everyone, misses.argmin(1)
        before = marks[nearest] + shares[nearest] * strides[nearest]
        passages.append((gate, misses[nearest] < gate.radius, before, moves[nearest]))
    queues, free, totals = [], np.ones(len(paths), bool), strides.sum(1)
    for gate, passes, before, headings in sorted(passages, key=lambda each: -each[1].sum()):
        if len(rows := np.flatnonzero(passes & free)) < 2:
            continue
        onward = headings[rows] @ gate.direction > 0
        # Who is near goes first, and so does who has far to go, lest it must pass those that stand.
        order = np.lexsort((before[rows] - (totals - before)[rows] / 2, onward))
        rows, onward, free[rows] = rows[order], onward[order], False
        turnaround = np.diff(onward, prepend=onward[0]) * (
            gate.length + _TURNAROUND * space.separation
        )
        slots = np.cumsum(_HEADWAY * space.separation / gate.lanes + turnaround)
        lags = slots + np.maximum.accumulate(before[rows] - slots) - before[rows]
        queues.append(Queue(rows, lags, float((lags + totals[rows]).max())))
    return queues
