"""Missions on grids of 1 m cells, as in multi-agent path finding. Free cells are True."""

from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.missions import Mission, box, each_to, mission

_MOVES = (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)


def drawn(*rows: str) -> np.ndarray:
    """The grid of rows of text, in which a dot is a free cell."""
    return np.array([list(row) for row in rows]).T == "."


def read_map(path: Path) -> np.ndarray:
    """The grid of a map file of the MovingAI benchmarks."""
    return drawn(*path.read_text("ascii").partition("map\n")[2].split())


def cluttered(side: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """A square in which each cell is blocked by chance."""
    return rng.random((side, side)) >= share


def rooms(count: int, pitch: int, rng: np.random.Generator, lane: int = 0) -> np.ndarray:
    """Rooms with one-cell doors in most walls. With a `lane`, a maze whose doors are that wide."""
    free = np.ones((count * pitch - 1,) * 2, bool)
    free[pitch - 1 :: pitch] = free[:, pitch - 1 :: pitch] = False
    parts = np.arange(count * count).reshape(count, count)
    for x, y, turned in rng.permutation(list(product(range(count - 1), range(count), (0, 1)))):
        cells, part = (free.T, parts.T) if turned else (free, parts)
        if part[x, y] != part[x + 1, y] or (not lane and rng.random() < 0.7):
            door = y * pitch + (0 if lane else rng.integers(pitch - 1))
            cells[(x + 1) * pitch - 1, door : door + max(lane, 1)] = True
            parts[parts == part[x + 1, y]] = part[x, y]
    return free


def city(side: int, rng: np.random.Generator) -> np.ndarray:
    """Blocks at a slant, with streets of one to eight cells between them, and some open squares."""
    x, y = np.indices((side, side))
    built, lots = np.ones((side, side), bool), []
    for axis in (0.9 * x + 0.44 * y, 0.9 * y - 0.44 * x + side):
        edges = np.cumsum(np.column_stack([rng.uniform(*r, side) for r in ((1.5, 8), (10, 28))]))
        lots.append(np.searchsorted(edges, axis))
        built &= lots[-1] % 2 == 1
    return ~built | (rng.random((side, side)) < 0.3)[tuple(lots)]


def caves(side: int, rng: np.random.Generator) -> np.ndarray:
    """Halls with ragged walls, and gorges between them, as in a game."""
    noise = ndimage.gaussian_filter(rng.normal(size=(side, side)), 7)
    return noise / noise.std() + 0.1 * rng.uniform(-1, 1, noise.shape) > -0.2


def warehouse(columns: int, rows: int) -> np.ndarray:
    """Shelves of 10 by 2 cells with one-cell aisles, and open floor at both ends."""
    shelves = np.tile(
        np.pad(np.zeros((10, 2), bool), ((0, 1), (0, 1)), constant_values=True), (columns, rows)
    )
    return np.pad(shelves, ((6, 5), (1, 0)), constant_values=True)


def agents(free: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Random start and goal cells, in the largest connected part."""
    labels = ndimage.label(free)[0]
    cells = np.argwhere(labels == np.bincount(labels[free]).argmax())
    return rng.permutation(cells)[:count], rng.permutation(cells)[:count]


def longest_trip(free: np.ndarray, starts: np.ndarray, goals: np.ndarray) -> int:
    """The most moves that any agent needs alone. No grid solver's makespan is less."""
    reached, uavs = np.zeros((len(starts), *free.shape), bool), np.arange(len(starts))
    reached[(uavs, *starts.T)] = True
    cross, moves = ndimage.generate_binary_structure(2, 1)[None], 0
    while not reached[(uavs, *goals.T)].all():
        reached, moves = ndimage.binary_dilation(reached, cross) & free, moves + 1
    return moves


def least_makespan(free: np.ndarray, starts: np.ndarray, goals: np.ndarray) -> int | None:
    """Search all joint moves of a few agents. No two may share a cell, or swap theirs."""
    cells = set(map(tuple, np.argwhere(free).tolist()))
    onward = {(x, y): cells & {(x + i, y + j) for i, j in _MOVES} for x, y in cells}
    first, last = (tuple(map(tuple, ends.tolist())) for ends in (starts, goals))
    front, seen, ticks = {first}, {first}, 0
    while front and last not in front:
        front = {
            after
            for now in front
            for after in product(*(onward[cell] for cell in now))
            if after not in seen
            and len(set(after)) == len(now)
            and not any(
                a == d and b == c
                for (a, b), (c, d) in combinations(zip(now, after, strict=True), 2)
            )
        }
        seen, ticks = seen | front, ticks + 1
    return ticks if front else None


def puzzle(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Two to four agents in single lanes, who hold each other up, and their least makespan."""
    rng = np.random.default_rng(seed)
    while True:
        free = np.zeros((6, 5), bool)
        free[2, 2], size = True, rng.integers(6, 12)
        for _ in range(200):
            if free.sum() == size:
                break
            grown = free.copy()
            grown[tuple(rng.choice(np.argwhere(ndimage.binary_dilation(free) & ~free)))] = True
            free = free if ndimage.binary_erosion(grown, np.ones((2, 2))).any() else grown
        starts, goals = agents(free, rng.integers(2, 5), rng)
        ticks = least_makespan(free, starts, goals)
        if ticks and ticks > longest_trip(free, starts, goals) + 1:
            return free, starts, goals, ticks


def on_grid(
    free: np.ndarray, starts: np.ndarray, goals: np.ndarray, horizon: float, **keys: Any
) -> Mission:
    """Single integrators at 1 m/s that cannot pass each other in a lane, unless `keys` differ."""
    walls, left = [], ~free
    for x, y in np.argwhere(left):
        if left[x, y]:  # The largest box that begins here: along y first, and then along x.
            height = np.append(left[x, y:], False).argmin()
            width = np.append(left[x:, y : y + height].all(1), False).argmin()
            left[x : x + width, y : y + height] = False
            walls.append(box([x + width / 2, y + height / 2], [width, height]))
    safety = keys.pop("safety", {"separation": 0.6, "clearance": 0.3})
    edge = safety["clearance"]
    usual = {
        "dynamics": "single_integrator",
        "limits": {"speed": 1.0},
        "safety": safety,
        "obstacles": walls,
        "bounds": {"min": [edge, edge], "max": [side - edge for side in free.shape]},
    }
    return mission(starts + 0.5, each_to(goals + 0.5), horizon, **usual | keys)
