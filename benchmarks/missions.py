"""Missions made from a few numbers, as the mappings that `parse_scenario` reads.

The benchmarks time large ones, and the tests plan small ones.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Mission = dict[str, Any]


def mission(starts: ArrayLike, goal: dict[str, Any], horizon: float, **keys: Any) -> Mission:
    """One group of quadrotors, with no cost, repulsion or steps unless `keys` gives them."""
    return {
        "version": 1,
        "horizon": horizon,
        "dynamics": "double_integrator",
        "limits": {"speed": 2.0, "acceleration": 2.0},
        "safety": {"separation": 0.5, "clearance": 0.2},
        "groups": [{"start": {"positions": np.asarray(starts, float).tolist()}, "goal": goal}],
    } | keys


def each_to(goals: ArrayLike, **keys: Any) -> dict[str, Any]:
    """A goal for each UAV."""
    return {"positions": np.asarray(goals, float).tolist(), "tolerance": 0.05} | keys


def box(center: ArrayLike, size: ArrayLike) -> dict[str, Any]:
    """An obstacle."""
    return {"type": "box", "center": np.asarray(center).tolist(), "size": np.asarray(size).tolist()}


def grid(shape: tuple[int, ...], pitch: float, center: ArrayLike) -> np.ndarray:
    """Points of a square lattice."""
    cells = np.indices(shape).reshape(len(shape), -1).T
    return pitch * (cells - cells.mean(0)) + center


def scattered(rng: np.random.Generator, count: int, corner: ArrayLike, apart: float) -> np.ndarray:
    """Random points between -corner and corner, no two of them nearer than `apart`."""
    points = np.empty((0, np.size(corner)))
    while len(points) < count:
        point = rng.uniform(-1, 1, points.shape[1]) * corner
        if np.linalg.norm(points - point, axis=1).min(initial=np.inf) >= apart:
            points = np.vstack([points, point])
    return points


def ring(count: int, dim: int = 2) -> Mission:
    """Everyone flies to the far side of a circle, so all straight lines meet at its centre."""
    radius, angles = max(0.13 * count, 3.0), 2 * np.pi * np.arange(count) / count
    starts = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :dim]
    return mission(starts, each_to(-starts), 2.2 * radius + 4)


def circle(count: int) -> Mission:
    """Multirotors 2 m apart swap sides of a wide circle, under a 3 m ceiling. It has no horizon."""
    radius, angles = count / np.pi, 2 * np.pi * np.arange(count) / count
    starts = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), 1.5 + 0 * angles])
    keys = {
        "horizon": None,
        "dynamics": "multirotor",
        "limits": {"speed": 1.0, "acceleration": 3.0},
        "safety": {"separation": 0.3},
        "bounds": {"min": [-radius - 2, -radius - 2, 0.2], "max": [radius + 2, radius + 2, 3.0]},
    }
    return mission(starts, each_to(starts * [-1, -1, 1]), 0.0) | keys


def doors(rows: int, columns: int, count: int, seed: int = 0, both_ways: bool = False) -> Mission:
    """A block of UAVs crosses a wall that has `count` doors, each too narrow for two."""
    rng, half = np.random.default_rng(seed), 0.5 * rows + 3
    places = ((np.arange(count) + rng.uniform(0.3, 0.7, count)) / count * 2 - 1) * half
    edges = np.r_[-half - 1, np.ravel([places - 0.42, places + 0.42], "F"), half + 1].reshape(-1, 2)
    walls = [box([0, edge.mean()], [0.6, edge[1] - edge[0]]) for edge in edges]
    middle = 0.45 * columns + 2.5
    starts, goals = (grid((columns, rows), 0.9, [side * middle, 0]) for side in (-1, 1))
    if both_ways:
        starts, goals = np.vstack([starts, goals]), np.vstack([goals, starts])
    bounds = {"min": [-2 * middle, -half], "max": [2 * middle, half]}
    horizon = 2 * middle + 8 + 0.5 * len(starts) / count
    return mission(starts, each_to(goals), horizon, obstacles=walls, bounds=bounds)


def windows(count: int) -> Mission:
    """Two blocks of multirotors swap sides through three windows of 0.7 m. It has no horizon."""
    columns = -(-count // 32)
    block = grid((columns, 8, 2), 1.0, 0) * [0.6, 0.6, 0.8] + [1.2 + 0.3 * columns, 0, 1.5]
    starts = np.vstack([block[: count // 2], block[: count // 2] * [-1, 1, 1]])
    piers = [box([0, y, 1.5], [0.2, width, 5]) for y, width in ((1, 1.3), (5.175, 5.65))]
    piers += [pier | {"center": [0, -pier["center"][1], 1.5]} for pier in piers]
    keys = {
        "horizon": None,
        "dynamics": "multirotor",
        "limits": {"speed": 1.5, "acceleration": 2.0},
        "safety": {"separation": 0.24, "downwash": 2.5, "clearance": 0.15},
        "bounds": {"min": [-2.4 - 0.6 * columns, -4, 0.2], "max": [2.4 + 0.6 * columns, 4, 3]},
        "obstacles": [*piers, *(box([0, 0, z], [0.2, 16, 2.15]) for z in (0.075, 2.925))],
    }
    return mission(starts, each_to(starts * [-1, 1, 1]), 0.0) | keys


def forest(rows: int, columns: int, seed: int = 0) -> Mission:
    """A block of UAVs crosses a belt of trees, and gathers around a point."""
    rng, half = np.random.default_rng(seed), 0.5 * rows + 3
    trees = [
        {"type": "sphere", "center": center.tolist(), "radius": rng.uniform(0.3, 0.65)}
        for center in scattered(rng, int(1.8 * half), [4, half], 1.9)
    ]
    room = 0.45 * (rows * columns) ** 0.5 + 0.5
    starts = grid((columns, rows), 0.9, [-5.5 - 0.45 * columns, 0])
    far = 7 + columns + 2 * room
    bounds = {"min": [-far, -half], "max": [far, half]}
    goal = {"point": [5.5 + room, 0], "tolerance": room}
    return mission(starts, goal, 13 + columns + room, obstacles=trees, bounds=bounds)


def shuffle(count: int, dim: int = 3, seed: int = 0) -> Mission:
    """Random starts and goals in a crowded room."""
    rng, half = np.random.default_rng(seed), 0.5 * count ** (1 / dim) + 0.3
    starts, goals = (scattered(rng, count, [half] * dim, 0.6) for _ in range(2))
    bounds = {"min": [-half - 0.1] * dim, "max": [half + 0.1] * dim}
    return mission(starts, each_to(goals), 3 * half + 4, bounds=bounds)


def scaled(source: Mission, length: float, time: float = 1.0, shift: ArrayLike = 0.0) -> Mission:
    """The same mission in other units, and in another place. It must give no cost or repulsion."""
    sizes = dict.fromkeys(("size", "radius", "height", "spread", "tolerance"), length)
    sizes |= {"separation": length, "clearance": length, "horizon": time}
    sizes |= {"speed": length / time, "velocities": length / time, "acceleration": length / time**2}

    def change(key: str, value: Any) -> Any:
        if key in ("point", "positions", "center", "min", "max"):
            return (length * np.asarray(value) + shift).tolist()
        if key in sizes:
            return (sizes[key] * np.asarray(value)).tolist()
        if isinstance(value, dict):
            return {name: change(name, entry) for name, entry in value.items()}
        return [change("", entry) for entry in value] if key in ("groups", "obstacles") else value

    return change("", source)
