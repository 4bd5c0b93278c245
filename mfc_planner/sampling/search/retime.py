"""Let stuck UAVs keep their paths and change their timing (Kant and Zucker, 1986).

Two UAVs that meet in a passage cannot be parted by local changes, but as a rule one has the time to
come sooner or later. One UAV after another, dynamic programming over time and distance flown finds

    the least sum over the steps of (change of speed / top speed)^2 + tolls for meeting others.

A path that is caught on an obstacle is first replaced by the UAV's shortest route. All that takes
milliseconds for each UAV, so in a large world it goes before a joint search.
"""

import math

import numpy as np

from mfc_planner.arrays import (
    Flags,
    Float32s2D,
    Floats,
    Floats1D,
    Floats2D,
    Floats3D,
    Ints,
    Ints1D,
    in_3d,
)
from mfc_planner.compiled import kernel
from mfc_planner.compiled.deferred import ndimage
from mfc_planner.geometry.roadmap import lengths_along, resample
from mfc_planner.geometry.roadmap.nodes import room_at
from mfc_planner.progress import checkpoint
from mfc_planner.sampling.sketch import own_routes
from mfc_planner.sampling.task import USABLE, Task
from mfc_planner.vehicles.spline import knots_of

# A UAV picks among so many speeds above 0. The top one is at most this many times its mean.
_SPEEDS, _HURRY = 6, 3.0
# UAVs meet within this many separations, which leaves room for smoothing their speeds.
_MEETING = 1.25
# For a step of a meeting. In the open it only costs a swerve, so it is worth a delay of a few
# steps. In a passage it is worth any delay.
_IN_THE_OPEN, _IN_A_PASSAGE = 0.1, 30.0
# The factors on a UAV's slower steps that are tried, to make up for those that were too fast.
_HASTES = np.geomspace(1.0, 2.0, 100)
# In bodies: the most that a path is expected to save by taking its corners more tightly.
_TIGHTER = 10.0
# Cells along an axis of the grid that finds a path's places.
_MOST_CELLS = 128


def retime(task: Task, points: Floats, stuck: Flags) -> Ints:
    """Change the timing of the `stuck` UAVs, in place, and return those that have changed.

    `points` are the (N, S + order, 3) control points of an integrator's paths.
    """
    problem, order = task.problem, task.problem.order
    steps, uavs = points.shape[1] - order, np.flatnonzero(stuck)
    knots, least = knots_of(points[uavs], order), problem.space.clearance - 1e-6
    if len(caught := uavs[problem.obstacles.closer_than(knots, problem.dim, least)]):
        points[caught, :, : problem.dim] = own_routes(task, caught, steps)
    paths = points[:, order - 1 : steps + 1]
    limits = USABLE * task.limits.per_step(problem.horizon / steps)
    scale = np.append(problem.space.downwash_scale, 1.0)[:3]
    scaled, changed = paths * scale, caught.tolist()
    lengths = np.linalg.norm(np.diff(paths[uavs], axis=1), axis=2).sum(1)
    # Who has most time to spare goes first.
    for done, uav in enumerate(uavs[np.argsort(lengths / limits[uavs, 0], kind="stable")]):
        checkpoint("routing", 1 - done / len(uavs))
        if (path := _retimed(task, paths[uav], limits[uav], scaled, scale, int(uav))) is not None:
            paths[uav], scaled[uav] = path, path * scale
            changed.append(uav)
    return np.unique(np.array(changed, int))


def cap_speeds(task: Task, points: Floats) -> bool:
    """Let UAVs that fly too fast make up the time where they are slow, on the same paths.

    Local changes pass time along a long path only slowly. `points` are as in `retime`. Returns
    False if a way round obstacles is too long for that, by more than tighter corners can save.
    """
    order, steps = task.problem.order, points.shape[1] - task.problem.order
    paths = points[:, order - 1 : steps + 1]
    tops = USABLE * task.limits.per_step(task.problem.horizon / steps)[:, 0]
    moves = np.linalg.norm(np.diff(paths, axis=1), axis=2)
    excess = moves.sum(1) - tops * moves.shape[1]
    if (excess[task.obstructed] > _TIGHTER * task.problem.space.body).any():
        return False
    for uav in np.flatnonzero(moves.max(1) > tops):
        marks = lengths_along(paths[uav])
        covered = np.minimum(_HASTES[:, None] * moves[uav], tops[uav]).cumsum(1)
        first = covered[min(np.searchsorted(covered[:, -1], marks[-1]), len(_HASTES) - 1)]
        paths[uav] = resample(paths[uav], marks, np.r_[0.0, first] * marks[-1] / first[-1])
    return True


def _retimed(
    task: Task, path: Floats, limits: Floats, swarm: Floats, scale: Floats, uav: int
) -> Floats | None:
    """One UAV's (P, 3) path at better times, if there are any. `limits` are for one step."""
    space, marks, steps = task.problem.space, lengths_along(path), len(path) - 1
    if marks[-1] < space.body:
        return None
    top = min(limits[0], _HURRY * marks[-1] / steps)
    count = math.ceil(_SPEEDS * marks[-1] / top)
    stride = marks[-1] / count
    places, present = resample(path, marks, stride * np.arange(count + 1)), marks / stride
    widths = 2 * room_at(space, places[:, : space.dim], 2 * space.separation).half_width
    weights = np.interp(widths / space.separation, [1, 2], [_IN_A_PASSAGE, _IN_THE_OPEN])
    tolls = np.zeros((steps, count + 1), np.float32)
    scaled, radius = in_3d(places * scale), _MEETING * space.separation + stride / 2
    _mark(scaled, np.array([scaled.min(0), scaled.max(0)]), weights, swarm, uav, radius, tolls)

    # It may always go as fast as it does now, as it must if it starts in motion.
    ramp = np.minimum(np.arange(steps), np.arange(steps)[::-1]) + 1
    fastest = np.maximum(np.minimum(limits[1] * ramp / stride, _SPEEDS), np.diff(present))
    timing = np.empty(steps + 1)
    before, after = _best_timing(tolls, present, np.ceil(fastest - 1e-9).astype(int), timing)
    if not after < before - _IN_THE_OPEN / 2:
        return None
    window = int(min(max(top / limits[1], 3), steps / 8)) | 1
    delays = np.pad(timing - present, window, "reflect", reflect_type="odd")
    delays = ndimage.uniform_filter1d(ndimage.uniform_filter1d(delays, window), window)[
        window:-window
    ]
    return resample(path, marks, np.maximum.accumulate(marks + stride * delays))


@kernel
def _mark(
    places: Floats2D, box: Floats2D, weights: Floats1D, swarm: Floats3D, uav: int, radius: float,
    tolls: Float32s2D,
) -> None:  # fmt: skip
    """Add a place's weight to its toll, (steps, places), for each other UAV within `radius`.

    `box` has the least and the greatest corner of the places.
    """
    longest = 0.0
    for other in range(len(swarm)):
        for t in range(len(tolls)):
            for i in range(3):
                longest = max(longest, abs(swarm[other, t + 1, i] - swarm[other, t, i]))
    # Each cell of a grid has the first and the last place that a step from within it can meet.
    reach, low, high, shape = radius + longest, np.empty(3), np.empty(3), np.empty(3, np.int64)
    side = reach
    for i in range(3):
        low[i], high[i] = box[0, i] - reach, box[1, i] + reach
        side = max(side, (high[i] - low[i]) / _MOST_CELLS)
    for i in range(3):
        shape[i] = int((high[i] - low[i]) / side) + 1
    firsts = np.zeros((shape[0], shape[1], shape[2]), np.int32)
    lasts = np.zeros((shape[0], shape[1], shape[2]), np.int32)
    for p in range(len(places)):
        u, v, w = places[p, 0] - low[0], places[p, 1] - low[1], places[p, 2] - low[2]
        for x in range(int((u - reach) / side), min(int((u + reach) / side) + 1, shape[0])):
            for y in range(int((v - reach) / side), min(int((v + reach) / side) + 1, shape[1])):
                for z in range(int((w - reach) / side), min(int((w + reach) / side) + 1, shape[2])):
                    firsts[x, y, z], lasts[x, y, z] = (
                        firsts[x, y, z] if lasts[x, y, z] else p,
                        p + 1,
                    )
    for other in range(len(swarm)):
        for t in range(len(tolls) if other != uav else 0):
            x = math.floor((swarm[other, t, 0] - low[0]) / side)
            y = math.floor((swarm[other, t, 1] - low[1]) / side)
            z = math.floor((swarm[other, t, 2] - low[2]) / side)
            if not (0 <= x < shape[0] and 0 <= y < shape[1] and 0 <= z < shape[2]):
                continue
            for p in range(firsts[x, y, z], lasts[x, y, z]):
                square = along = length = 0.0
                for i in range(3):
                    offset = swarm[other, t, i] - places[p, i]
                    move = swarm[other, t + 1, i] - swarm[other, t, i]
                    square, along, length = (
                        square + offset**2,
                        along + offset * move,
                        length + move**2,
                    )
                s = min(max(-along / (length + 1e-300), 0.0), 1.0)
                if square + s * (2 * along + s * length) < radius**2:
                    tolls[t, p] += weights[p]


@kernel
def _best_timing(
    tolls: Float32s2D, present: Floats1D, fastest: Ints1D, timing: Floats1D
) -> tuple[float, float]:
    """Fill in the place at each step, and return the tolls of the `present` timing and of this.

    Step t advances by up to `fastest[t]` places, and pays the highest toll among them.
    """
    steps, count = tolls.shape
    costs, advances = np.full((2, count), math.inf), np.zeros((steps, count), np.uint8)
    costs[0, 0], reached, ahead = 0.0, 0, fastest.sum()
    for t in range(steps):
        now, then, speed = costs[t % 2], costs[1 - t % 2], present[t + 1] - present[t]
        reached, ahead = min(reached + fastest[t], count - 1), ahead - fastest[t]
        then[:] = math.inf
        for p in range(max(count - 1 - ahead, 0), reached + 1):
            toll = 0.0
            for k in range(min(fastest[t], p, 255) + 1):
                toll = max(toll, tolls[t, p - k])
                cost = now[p - k] + toll + ((k - speed) / _SPEEDS) ** 2
                if cost < then[p]:
                    then[p], advances[t, p] = cost, k
            then[p] += ((p - present[t + 1]) / count) ** 2  # Of equal timings, the nearest.
    before, after, p = 0.0, 0.0, count - 1
    timing[steps] = p
    for t in range(steps - 1, -1, -1):
        before += tolls[t, round(present[t]) : round(present[t + 1]) + 1].max()
        after += tolls[t, p - advances[t, p] : p + 1].max()
        timing[t] = p = p - advances[t, p]
    return before, after if p == 0 else math.inf
