"""A made-up building as boxes, and those boxes as the files that a scanner or a modeller writes."""

from pathlib import Path

import numpy as np
import pypcd4
import trimesh
from PIL import Image

STOREY, ROOM, CORRIDOR, DOOR = 3.0, 5.0, 2.4, (1.0, 2.1)


def offices(rooms: int, storeys: int = 1, wall: float = 0.1) -> np.ndarray:
    """The (M, 2, 3) corners of floors and walls: a corridor along x, with `rooms` on either side.

    Each room has a door in the middle of its wall. The ground floor's surface is at z = 0.
    """
    length, near, far = rooms * ROOM, CORRIDOR / 2, CORRIDOR / 2 + ROOM
    sheets = [[[x, -far, 0], [x, far, STOREY]] for x in (0, length)]
    for side in (-1, 1):
        sheets.append([[0, side * far, 0], [length, side * far, STOREY]])
        for x in ROOM * np.arange(rooms):
            left, right, y = x + (ROOM - DOOR[0]) / 2, x + (ROOM + DOOR[0]) / 2, side * near
            sheets += [[[x, y, 0], [left, y, STOREY]], [[right, y, 0], [x + ROOM, y, STOREY]]]
            sheets.append([[left, y, DOOR[1]], [right, y, STOREY]])
            sheets += [[[x, y, 0], [x, side * far, STOREY]]] if x else []
    walls = np.sort(sheets, axis=1)
    walls += (walls[:, :1] == walls[:, 1:]) * [[-wall / 2], [wall / 2]]
    floor, up = np.array([[[0, -far, -wall], [length, far, 0]]]), np.array([0, 0, STOREY])
    levels = [walls + storey * up for storey in range(storeys)]
    return np.vstack(levels + [floor + storey * up for storey in range(storeys + 1)])


def surface(boxes: np.ndarray, halvings: int = 0) -> trimesh.Trimesh:
    """Each box as a closed surface of 12 triangles, which each halving makes four times as many."""
    cube = trimesh.creation.box(bounds=[[0, 0, 0], [1, 1, 1]])
    for _ in range(halvings):
        cube = cube.subdivide()
    vertices = boxes[:, :1] + cube.vertices * (boxes[:, 1:] - boxes[:, :1])
    faces = cube.faces + len(cube.vertices) * np.arange(len(boxes))[:, None, None]
    return trimesh.Trimesh(vertices.reshape(-1, 3), faces.reshape(-1, 3), process=False)


def scan(boxes: np.ndarray, count: int) -> np.ndarray:
    """Points at random on the boxes, with a centimetre of noise."""
    points = trimesh.sample.sample_surface(surface(boxes), count, seed=0)[0]
    return np.random.default_rng(0).normal(points, 0.01).astype(np.float32)


def write_cloud(path: Path, points: np.ndarray, encoding: str = "binary") -> Path:
    """Write a .pcd or a .ply."""
    if path.suffix == ".ply":
        trimesh.PointCloud(points).export(path, encoding=encoding)
    else:
        pypcd4.PointCloud.from_xyz_points(points).save(path, pypcd4.Encoding(encoding))
    return path


def write_grid(path: Path, boxes: np.ndarray, resolution: float = 0.05) -> Path:
    """Write Nav2's YAML file and image of the boxes that a scan 1 m above the floor meets."""
    met = boxes[(boxes[:, 0, 2] < 1) & (boxes[:, 1, 2] > 1), :, :2]
    origin = met.min((0, 1))
    cells = (met - origin) / resolution
    lows, highs = np.floor(cells[:, 0]).astype(int), np.ceil(cells[:, 1]).astype(int)
    free = np.ones(highs.max(0), bool)
    for low, high in zip(lows, highs, strict=True):
        free[low[0] : high[0], low[1] : high[1]] = False
    return write_nav2(path, free, resolution, origin.tolist())


def write_nav2(path: Path, free: np.ndarray, resolution: float, origin: list[float]) -> Path:
    """Write Nav2's YAML file and image of cells that are indexed by x and y."""
    Image.fromarray(np.uint8(254) * free.T[::-1]).save(path.with_suffix(".pgm"))
    path.write_text(
        f"image: {path.stem}.pgm\nresolution: {resolution}\norigin: {[*origin, 0]}\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return path
