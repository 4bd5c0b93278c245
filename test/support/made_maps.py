"""Map files written from arrays, by the formats' descriptions, and missions that name them."""

import struct

import numpy as np
import yaml
from PIL import Image

from mfc_planner import load_scenario

CUBE = np.indices((2, 2, 2)).reshape(3, -1).T.astype(float)
CUBE_SIDES = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
CUBE_FACES = CUBE_SIDES[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def map_of(path, dim=3, **keys):
    """The geometry that a mission beside `path` reads from it."""
    ends = {"start": {"point": [-5.0, 0.0, 1.0][:dim]}, "goal": {"point": [5.0, 0.0, 1.0][:dim]}}
    mission = {
        "version": 1,
        "horizon": 10,
        "dynamics": "single_integrator",
        "safety": {"clearance": 0.2},
        "obstacles": [{"type": "map", "file": path.name, **keys}],
        "groups": [{"count": 1, **ends}],
    }
    (path.parent / "mission.yaml").write_text(yaml.safe_dump(mission))
    return load_scenario(path.parent / "mission.yaml").obstacles[0].geometry


def cells_of(geometry):
    """The set of single cells in a map's boxes."""
    return {
        tuple(cell)
        for low, high in geometry.coordinates
        for cell in (np.indices(high - low).reshape(len(low), -1).T + low).tolist()
    }


def write_nav2(folder, pixels, image="grid.png", **keys):
    Image.fromarray(pixels).save(folder / image)
    usual = {"resolution": 0.1, "origin": [0, 0, 0], "occupied_thresh": 0.65, "free_thresh": 0.196}
    (folder / "grid.yaml").write_text(yaml.safe_dump({"image": image, "negate": 0} | usual | keys))
    return folder / "grid.yaml"


def octomap_bytes(cells, resolution):
    """A .bt file of {(x, y, z): occupied}, in which eight equal leaves are one."""

    def node(members, level):
        """Its two bits, its bytes, and how many nodes they hold."""
        states = set(members.values())
        if not members or (len(members) == 8**level and len(states) == 1):
            return (1 + states.pop() if members else 0), b"", len(members) > 0
        children = [{} for _ in range(8)]
        for cell, state in members.items():
            bits = [(key + 2**15) >> (level - 1) & 1 for key in cell]
            children[bits[0] + 2 * bits[1] + 4 * bits[2]][cell] = state
        codes, bodies, sizes = zip(*(node(child, level - 1) for child in children), strict=True)
        own = struct.pack("<H", sum(code << 2 * i for i, code in enumerate(codes)))
        return 3, own + b"".join(bodies), 1 + sum(sizes)

    _, body, size = node(cells, 16)
    header = f"# Octomap OcTree binary file\n# note\nid OcTree\nsize {size:d}\nres {resolution}\n"
    return f"{header}data\n".encode() + body


def pcd_bytes(records, encoding):
    """A .pcd file of a structured array."""
    names, count = records.dtype.names, len(records)
    types = [records.dtype[name] for name in names]
    columns = [records[name].reshape(count, -1) for name in names]
    header = {
        "VERSION": [0.7],
        "FIELDS": names,
        "SIZE": [one.base.itemsize for one in types],
        "TYPE": [one.base.kind.upper() for one in types],
        "COUNT": [column.shape[1] for column in columns],
        "WIDTH": [count],
        "HEIGHT": [1],
        "VIEWPOINT": [0, 0, 0, 1, 0, 0, 0],
        "POINTS": [count],
        "DATA": [encoding],
    }
    text = "# .PCD\n" + "".join(f"{k} {' '.join(map(str, v))}\n" for k, v in header.items())
    if encoding == "ascii":
        rows = np.hstack(columns, dtype=float).tolist()
        return (text + "".join(" ".join(map(repr, row)) + " \n" for row in rows)).encode()
    if encoding == "binary":
        return text.encode() + records.tobytes()
    plain = b"".join(column.tobytes() for column in columns)
    runs = [plain[i : i + 32] for i in range(0, len(plain), 32)]  # LZF with no back references.
    packed = b"".join(bytes([len(run) - 1]) + run for run in runs)
    return text.encode() + struct.pack("<II", len(packed), len(plain)) + packed


def mesh_bytes(form, vertices, faces):
    """A file in the form obj, stl, text.stl, ply or text.ply."""

    def lines(prefix, rows):
        return "".join(f"{prefix}{' '.join(map(repr, row))}\n" for row in np.asarray(rows).tolist())

    if form == "obj":
        return ("mtllib absent.mtl\n" + lines("v ", vertices) + lines("f ", faces + 1)).encode()
    if form == "text.stl":
        facet = "facet normal 0 0 0\nouter loop\n{}endloop\nendfacet\n"
        facets = "".join(facet.format(lines("vertex ", corners)) for corners in vertices[faces])
        return f"solid Tür\n{facets}endsolid\n".encode("latin-1")
    if form == "stl":
        records = np.zeros(len(faces), [("normal", "<f4", 3), ("at", "<f4", (3, 3)), ("_", "<u2")])
        records["at"] = vertices[faces]
        return b"solid".ljust(80) + struct.pack("<I", len(faces)) + records.tobytes()
    header = (
        f"ply\nformat {'binary_little_endian' if form == 'ply' else 'ascii'} 1.0\n"
        f"element vertex {len(vertices)}\nproperty float x\nproperty float y\nproperty float z\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    if form == "text.ply":
        return (header + lines("", vertices) + lines(f"{faces.shape[1]} ", faces)).encode()
    records = np.zeros(len(faces), [("count", "u1"), ("corners", "<i4", faces.shape[1])])
    records["count"], records["corners"] = faces.shape[1], faces
    return header.encode() + vertices.astype("<f4").tobytes() + records.tobytes()
