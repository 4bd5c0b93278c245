"""Clouds and meshes in every encoding, their closed parts, and their faults."""

import struct
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from made_maps import CUBE, CUBE_FACES, CUBE_SIDES, map_of, mesh_bytes, pcd_bytes

from mfc_planner import Cancelled, InputError, parse_scenario
from mfc_planner.progress import watching
from mfc_planner.scenario.formats.maps.clouds import unpack_points
from mfc_planner.scenario.formats.maps.meshes import from_polygons
from mfc_planner.scenario.maps import MapGeometry


def needing(library, *values):
    missing = pytest.mark.skipif(not find_spec(library), reason=f"{library} is not installed")
    return [pytest.param(value, marks=missing) for value in values]


ENCODINGS = ["ascii", "binary", *needing("lzf", "binary_compressed")]
FORMS = ["obj", "stl", "text.stl", "ply", "text.ply"]
XYZ = [(axis, "<f4") for axis in "xyz"]
NO_FACES = np.empty((0, 3), int)


def written(folder, suffix, data):
    (path := folder / f"map.{suffix}").write_bytes(data)
    return path


def random_records(rng):
    axes = [(axis, rng.choice(["<f4", "<f8"])) for axis in "xyz"]
    fields = [*axes, ("rgb", "<u4"), ("ring", "<u2"), ("histogram", "<f4", 3)]
    records = np.zeros(rng.integers(20, 60), [fields[i] for i in rng.permutation(6)])
    for name in records.dtype.names:
        records[name] = rng.uniform(1, 9, records[name].shape)
    records["y"][::7] = np.nan
    return records, np.column_stack([records[axis] for axis in "xyz"])


def volume(geometry):
    return np.linalg.det(geometry.triangles()[: geometry.closed]).sum() / 6


def area(geometry):
    edges = np.diff(geometry.triangles(), axis=1)
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).sum() / 2


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_pcd_gives_its_finite_points_and_is_refused_when_cut_short(tmp_path, encoding):
    rng = np.random.default_rng(1)
    for _ in range(6):
        records, points = random_records(rng)
        data = pcd_bytes(records, encoding)
        found = map_of(written(tmp_path, "pcd", data)).points()
        assert found.tolist() == points[~np.isnan(points[:, 1])].tolist()
        with pytest.raises(InputError, match="cut short"):
            map_of(written(tmp_path, "pcd", data[: rng.integers(len(data) - 30)]))
    for count, words in ((10**9, "over the limit"), (10**7, "cut short")):
        boast = data.replace(b" %d\n" % len(records), b" %d\n" % count)
        with pytest.raises(InputError, match=words):
            map_of(written(tmp_path, "pcd", boast))


@pytest.mark.parametrize("order", "<>")
def test_a_point_cloud_message_may_have_any_layout(order):
    records, points = random_records(np.random.default_rng(2))
    records = records[:20].astype(records.dtype.newbyteorder(order))
    data = b"".join(row.tobytes() + bytes(5) for row in records.reshape(4, 5))
    fields = {k: (at, 6 + t.itemsize // 4) for k, (t, at) in records.dtype.fields.items()}
    layout = (4, 5), (5 * records.itemsize + 5, records.itemsize), order == ">"
    np.testing.assert_array_equal(unpack_points(data, fields, *layout), points[:20])
    with pytest.raises(InputError, match="cut short"):
        unpack_points(data[:-60], fields, *layout)
    with pytest.raises(InputError, match="needs the fields x, y and z"):
        unpack_points(data, {"x": fields["x"]}, *layout)


@pytest.mark.parametrize("form", FORMS[3:])
def test_a_ply_with_no_faces_is_a_cloud(tmp_path, form):
    points = np.vstack([CUBE, [np.nan, 0, 0]])
    data = mesh_bytes(form, points, NO_FACES)
    assert map_of(written(tmp_path, form, data)).points().tolist() == CUBE.tolist()
    shadow = map_of(written(tmp_path, form, data), 2, heights=[0.5, 2]).points()
    assert shadow.tolist() == CUBE[::2].tolist()
    with pytest.raises(InputError, match="cut short"):
        map_of(written(tmp_path, form, data[:-14]))
    with pytest.raises(InputError, match="over the limit"):
        map_of(written(tmp_path, form, data.replace(b"vertex 9", b"vertex 1000000000")))


@pytest.mark.parametrize("form", FORMS)
def test_a_mesh_in_millimetres_is_refused_until_it_is_scaled(tmp_path, form):
    data = mesh_bytes(form, CUBE * [3000, 2000, 1000], CUBE_FACES)
    path = written(tmp_path, form, data)
    with pytest.raises(InputError, match=r"3,000 m long.*scale: 0.001"):
        map_of(path)
    with pytest.raises(InputError, match=r"only 0.003 m long"):
        map_of(path, scale=1e-6)
    geometry = map_of(path, scale=0.001, rpy=[np.pi / 2, 0, 0], position=[0, 5, 0])
    assert geometry.extent == pytest.approx(np.array([[0, 4, 0], [3, 5, 2]]))
    assert volume(geometry) == pytest.approx(6)
    assert MapGeometry.from_bytes(geometry.to_bytes()) == geometry
    assert map_of(path, scale=0.001, solid=False).closed == 0
    with pytest.raises(InputError, match="cut short"):
        map_of(written(tmp_path, form, data[:-13]), scale=0.001)


@pytest.mark.parametrize("seed", range(5))
def test_closed_parts_are_found_among_loose_and_flipped_triangles(seed):
    rng = np.random.default_rng(seed)
    alone = CUBE[CUBE_FACES]
    alone[:4] = alone[:4, ::-1]
    floor, cup = np.array([[[0, 0, 0], [1, 0, 0], [0, -4, 0]]]), (CUBE + 3)[CUBE_FACES[:-1]]
    pair = [CUBE[CUBE_FACES] + [x, 0, 0] for x in (6, 7)]
    corners = rng.permutation(np.concatenate([alone, floor, cup, *pair])).reshape(-1, 3)
    corners += rng.normal(0, 1e-9, corners.shape)
    geometry = from_polygons(corners, [np.arange(len(corners)).reshape(-1, 3)])
    assert (len(geometry), geometry.closed) == (48, 36)
    assert volume(geometry) == pytest.approx(3)


@pytest.mark.parametrize("seed", range(5))
def test_an_obj_keeps_its_notches_and_counts_back_from_each_face(tmp_path, seed):
    rng, text, expected = np.random.default_rng(seed), "", 0.0
    for height in range(4):
        sides = rng.integers(5, 14)
        angles = 2 * np.pi * (np.arange(sides) + rng.uniform(0, 0.8, sides)) / sides
        ring = (rng.uniform(0.2, 3, sides) * np.exp(1j * angles))[:: rng.choice([-1, 1])]
        expected += abs((ring.conj() * np.roll(ring, 1)).imag.sum()) / 2
        text += "o wall\r\n" + "".join(f"v {z.real} {height} {z.imag} # a\r\n" for z in ring)
        text += "vn 0 1 0\r\nf \\\r\n" + " ".join(f"{i}//1" for i in range(-sides, 0)) + "\r\n"
    geometry = map_of(written(tmp_path, "obj", text.encode()))
    assert area(geometry) == pytest.approx(expected)
    assert set(geometry.triangles()[..., 1].ravel()) == {0, 1, 2, 3}


def ply_bytes(order, vertices, faces):
    """Faces with a number before their corners and a list after them, among other elements."""
    name = {"<": "binary_little_endian", ">": "binary_big_endian", "": "ascii"}[order]
    header = (
        f"ply\r\nformat {name} 1.0\ncomment element face 9\nelement edge 0\n"
        f"element vertex {len(vertices)}\nproperty uchar red\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element face {len(faces)}\nproperty short kind\nproperty list uint8 uint vertex_index\n"
        "property list int float texcoord\nelement camera 1\nproperty float focal\nend_header\r\n"
    )
    rows = [("Bddd", (9, *vertex)) for vertex in vertices.tolist()]
    for face in faces:
        rows += [(f"hB{len(face)}Ii{len(face)}f", (-1, len(face), *face, len(face), *face))]
    rows += [("f", (2.5,))]
    if not order:
        return (header + "".join(" ".join(map(str, row)) + "\r\n\n" for _, row in rows)).encode()
    return header.encode() + b"".join(struct.pack(order + kinds, *row) for kinds, row in rows)


@pytest.mark.parametrize("order", ["<", ">", ""])
# The first two take as many bytes as three faces of the first one's size would.
@pytest.mark.parametrize("sizes", [(4, 5, 3), (5, 7, 3), (3, 4, 4, 9), (8, 8), (3,)])
def test_a_ply_keeps_concave_faces_of_mixed_sizes(tmp_path, order, sizes):
    rng, vertices, faces, expected = np.random.default_rng(3), [], [], 0.0
    for height, sides in enumerate(sizes):
        ring = rng.uniform(0.2, 3, sides) * np.exp(2j * np.pi * np.arange(sides) / sides)
        expected += abs((ring.conj() * np.roll(ring, 1)).imag.sum()) / 2
        faces.append(range(len(vertices), len(vertices) + sides))
        vertices += [(z.real, z.imag, height) for z in ring]
    data = ply_bytes(order, np.array(vertices), faces)
    for ending in (b"", b"\n", bytes(7)):
        geometry = map_of(written(tmp_path, "ply", data + ending))
        assert len(geometry) == sum(sizes) - 2 * len(sizes)
        assert area(geometry) == pytest.approx(expected)
    for cut in rng.integers(len(data) - 8, size=10):
        with pytest.raises(InputError, match="cut short"):
            map_of(written(tmp_path, "ply", data[:cut]))
    fewer = data.replace(b"face %d\n" % len(sizes), b"face %d\n" % (len(sizes) - 1))
    with pytest.raises(InputError, match="holds more than"):
        map_of(written(tmp_path, "ply", fewer))


@pytest.mark.parametrize("form", ["ply", "text.ply", "text.stl"])
def test_what_trimesh_writes_reads_back(tmp_path, form):
    ball = pytest.importorskip("trimesh").creation.icosphere(2)
    ball.visual.face_colors = [9, 99, 199, 255]
    options = {"text.ply": {"encoding": "ascii"}, "text.stl": {"file_type": "stl_ascii"}}
    ball.export(tmp_path / f"map.{form}", **options.get(form, {}))
    assert volume(map_of(tmp_path / f"map.{form}")) == pytest.approx(ball.volume)


@pytest.mark.parametrize("name", ["facet_wall", "vertex 1 2 3", "loop of solid normal"])
def test_a_text_stl_may_have_any_name(tmp_path, name):
    data = mesh_bytes("text.stl", CUBE, CUBE_SIDES).replace(b"T\xfcr", name.encode())
    data = data.rstrip() + b" " + name.encode()
    assert volume(map_of(written(tmp_path, "stl", data))) == pytest.approx(1)
    for old, new in (
        (b"0.0 0.0 1.0", b"0.0 1.0"),
        (b" 0.0\nendloop", b" endloop"),
        (b"endloop", b""),
    ):
        with pytest.raises(InputError, match="damaged"):
            map_of(written(tmp_path, "stl", data.replace(old, new, 1)))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_pcd_field_may_have_any_name(tmp_path, encoding):
    records = np.array([(7, 7, 1, 2, 3)], [("Range_(m)", "<f4"), ("_", "u1"), *XYZ])
    geometry = map_of(written(tmp_path, "pcd", pcd_bytes(records, encoding)))
    assert geometry.points().tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("form", ["pcd", "text.ply", "text.stl", "obj"])
def test_surveyed_coordinates_in_text_keep_their_millimetres(tmp_path, form):
    near, site = 1.237 * CUBE, np.array([691_000.0, 5_334_000, 0])
    records = np.rec.fromarrays((near + site).T, names="x,y,z")
    pcd = pcd_bytes(records, "ascii").replace(b"SIZE 8 8 8", b"SIZE 4 4 4")
    data = pcd if form == "pcd" else mesh_bytes(form, near + site, CUBE_FACES)
    geometry = map_of(written(tmp_path, form, data), position=(-site).tolist())
    np.testing.assert_allclose(np.unique(geometry.points(), axis=0), near, atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_a_cancel_while_a_map_is_read_is_not_taken_for_damage(tmp_path, form, monkeypatch):
    monkeypatch.setattr("mfc_planner.progress._QUIET", 0)
    path, steps = written(tmp_path, form, mesh_bytes(form, CUBE, CUBE_FACES)), []

    def cancel(progress):
        steps.append(progress.step)
        return steps.count("reading the map") == 2

    with pytest.raises(Cancelled), watching("solve", cancel, None):
        map_of(path)


def test_a_map_that_no_path_could_meet_is_told_its_likely_cause(tmp_path, caplog):
    path = written(tmp_path, "obj", mesh_bytes("obj", CUBE, CUBE_SIDES))
    map_of(path, position=[0, 9, 0])
    assert not caplog.text
    map_of(path, 2, heights=[300, 2000])
    assert "from z = 0 to 1 m, and nothing of it lies between `heights` 300" in caplog.text
    map_of(path, position=[0, 900, 0])
    assert "far from all starts and goals" in caplog.text and "`position`" in caplog.text
    ends = {"start": {"point": [0, 4, 1]}, "goal": {"point": [1, 4, 1]}}
    parse_scenario(
        {
            **{"version": 1, "dynamics": "multirotor", "groups": [{"count": 1, **ends}]},
            "bounds": {"min": [-2, 3, 0], "max": [2, 6, 2]},
            "obstacles": [{"type": "map", "geometry": map_of(path, position=[0, 0, -5])}],
        }
    )
    assert "outside the bounds" in caplog.text and "its y points up" in caplog.text


def test_a_2d_mission_sees_the_shadow_of_a_mesh_between_two_heights(tmp_path):
    ramp = np.array([[0.0, 0, 0], [0, 1, 0], [4, 1, 4], [4, 0, 4]])
    path = written(tmp_path, "obj", mesh_bytes("obj", ramp, np.array([[0, 1, 2, 3]])))
    shadow = map_of(path, 2, heights=[1, 2.5])
    assert shadow.extent == pytest.approx(np.array([[1, 0, 0], [2.5, 1, 0]]))
    assert area(shadow) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("map.obj", {"unknown": "free"}, "no such option"),
        ("map.obj", {"heights": [0, 1]}, "only for a 3D map in a 2D mission"),
        ("map.obj", {"track": [[0, 0, 0, 0]]}, "unknown key"),
        ("other.obj", {}, "there is no file"),
        ("map.pgm", {}, "name the YAML file"),
    ],
)
def test_wrong_keys_and_names_are_explained(tmp_path, name, keys, words):
    written(tmp_path, "obj", mesh_bytes("obj", CUBE, CUBE_SIDES))
    with pytest.raises(InputError, match=words):
        map_of(tmp_path / name, **keys)


def test_text_cannot_name_a_map(tmp_path):
    path = written(tmp_path, "obj", mesh_bytes("obj", CUBE, CUBE_SIDES))
    assert map_of(path).closed == 12
    with pytest.raises(InputError, match="cannot refer to files"):
        parse_scenario((tmp_path / "mission.yaml").read_text().replace("map.obj", str(path)))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lzf", None)
    with pytest.raises(InputError, match=r"needs the library lzf.*extra `maps`"):
        map_of(written(tmp_path, "pcd", pcd_bytes(np.ones(2, XYZ), "binary_compressed")))


def test_a_header_that_would_hide_obstacles_is_refused(tmp_path):
    records = np.ones(20, XYZ)
    stl = mesh_bytes("stl", CUBE, CUBE_FACES)
    files = [
        ("pcd", pcd_bytes(records, form).replace(b" 20\n", b" 19\n")) for form in ENCODINGS[:2]
    ]
    files += [("ply", mesh_bytes("text.ply", CUBE, NO_FACES).replace(b"vertex 8", b"vertex 7"))]
    for suffix, data in [*files, ("stl", stl[:80] + bytes([11]) + stl[81:])]:
        with pytest.raises(InputError, match="holds more than"):
            map_of(written(tmp_path, suffix, data))
    assert len(map_of(written(tmp_path, "pcd", pcd_bytes(records, "binary") + bytes(4000)))) == 20


@pytest.mark.parametrize("data", [b"", mesh_bytes("obj", CUBE, CUBE_FACES)])
def test_other_text_is_no_stl(tmp_path, data):
    with pytest.raises(InputError, match="no STL file"):
        map_of(written(tmp_path, "stl", data))


def test_stored_bytes_that_are_damaged_are_refused_or_still_a_map():
    rng, geometry = np.random.default_rng(0), from_polygons(CUBE, [CUBE_FACES])
    data = geometry.to_bytes()
    for place in range(len(data)):
        with pytest.raises(InputError, match="damaged"):
            MapGeometry.from_bytes(data[:place])
        try:
            changed = MapGeometry.from_bytes(data[:place] + rng.bytes(1) + data[place + 1 :])
        except InputError:
            continue
        assert np.isfinite(changed.triangles()).all()
