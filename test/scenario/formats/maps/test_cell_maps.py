"""Nav2's grids and OctoMap's trees, read cell for cell."""

import numpy as np
import pytest
from made_maps import cells_of, map_of, octomap_bytes, write_nav2
from PIL import Image

from mfc_planner import InputError
from mfc_planner.scenario.formats.maps import grids
from mfc_planner.scenario.formats.maps.grids import from_solid, solid_cells
from mfc_planner.scenario.formats.maps.octomap import read_octomap
from mfc_planner.scenario.maps import MapGeometry

GREYS = np.array([[0, 20, 50, 80, 150, 205, 254]], np.uint8)


@pytest.mark.parametrize("seed", range(6))
def test_an_image_is_read_cell_for_cell_with_its_last_row_at_the_origin(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pixels = rng.choice(np.array([0, 205, 254], np.uint8), rng.integers(1, 30, 2))
    pixels = pixels.repeat(2, axis=seed % 2)
    stored = [pixels, np.dstack([pixels] * 3), pixels.astype(np.uint16) * 257][seed % 3]
    path = write_nav2(tmp_path, stored, ["a.pgm", "a.bmp", "a.png"][seed % 3], made_by="a tool")
    for unknown, limit in (("solid", 254), ("free", 205)):
        expected = {(x, len(pixels) - 1 - y) for y, x in np.argwhere(pixels < limit).tolist()}
        assert cells_of(map_of(path, unknown=unknown)) == expected


@pytest.mark.parametrize(
    ("keys", "not_free", "occupied"),
    [
        ({}, {0, 1, 2, 3, 4, 5}, {0, 1, 2, 3}),
        ({"free_thresh": 0.25}, {0, 1, 2, 3, 4}, {0, 1, 2, 3}),
        ({"negate": 1}, {2, 3, 4, 5, 6}, {5, 6}),
        ({"negate": True, "mode": "Scale"}, {2, 3, 4, 5, 6}, {5, 6}),
        ({"mode": "raw", "free_thresh": 0.25, "negate": 1}, {2, 3, 4, 5, 6}, {3}),
    ],
)
def test_modes_and_thresholds(tmp_path, keys, not_free, occupied):
    path = write_nav2(tmp_path, GREYS, **keys)
    assert {x for x, _ in cells_of(map_of(path))} == not_free
    assert {x for x, _ in cells_of(map_of(path, unknown="free"))} == occupied


def test_a_clear_pixel_is_unknown(tmp_path):
    path = write_nav2(tmp_path, np.array([[[255, 255], [255, 0]]], np.uint8), mode="scale")
    assert cells_of(map_of(path)) == {(1, 0)}
    assert len(map_of(path, unknown="free")) == 0


def test_the_origin_turns_a_grid_and_the_scenario_then_places_it(tmp_path):
    path = write_nav2(tmp_path, np.array([[254, 0]], np.uint8), origin=[1, 2, np.pi / 2])
    assert map_of(path).boxes()[0][0] == pytest.approx([0.95, 2.15, 0])
    centers, halves = map_of(path, 2, position=[10, 0], rpy=[0, 0, np.pi], scale=2).boxes()
    assert centers[0] == pytest.approx([8.1, -4.3, 0])
    assert halves[0] == pytest.approx([0.1, 0.1, np.inf])
    with pytest.raises(InputError, match=r"rpy.*only be turned about z"):
        map_of(path, rpy=[0.1, 0, 0])


def test_an_occupancy_grid_has_free_occupied_and_doubtful_cells():
    values, pose = np.array([[0, 20, 50], [70, 100, -1]], np.int8), (0.5, (1, 2, 3), np.eye(3))
    assert cells_of(from_solid(solid_cells(values), *pose)) == {(2, 0), (0, 1), (1, 1), (2, 1)}
    known = from_solid(values >= 65, *pose)
    assert known.extent.tolist() == [[1, 2.5, 0], [2, 3, 0]]
    with pytest.raises(InputError, match="resolution"):
        from_solid(solid_cells(values), 0.0, *pose[1:])


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (None, "image is missing"),
        (b"P5\n40 40\n255\n" + bytes(100), "cut short"),
        (b"P5\n13000 13000\n255\n", "over the limit"),
        (b"P5\n900000 900000\n255\n", "over the limit"),
    ],
)
def test_a_bad_image_is_named(tmp_path, image, words):
    path = write_nav2(tmp_path, GREYS, "a.pgm")
    (tmp_path / "a.pgm").write_bytes(image) if image else (tmp_path / "a.pgm").unlink()
    with pytest.raises(InputError, match=rf"obstacles\[0\].file: in grid.yaml: .*{words}"):
        map_of(path)


def random_cells(rng):
    """Scattered cells on both sides of the origin, and a block that the tree stores as one leaf."""
    cells = {tuple(cell): bool(rng.integers(2)) for cell in rng.integers(-6, 6, (150, 3)).tolist()}
    block = np.indices((4, 4, 4)).reshape(3, -1).T + 4 * rng.integers(-2, 2, 3)
    return cells | dict.fromkeys(map(tuple, block.tolist()), True)


@pytest.mark.parametrize("seed", range(4))
def test_an_octomap_is_read_cell_for_cell(tmp_path, seed):
    cells, path = random_cells(np.random.default_rng(seed)), tmp_path / "scan.bt"
    path.write_bytes(octomap_bytes(cells, 0.25))
    occupied = {cell for cell, state in cells.items() if state}
    geometry = map_of(path)
    assert cells_of(geometry) == occupied
    assert geometry.extent[1].tolist() == (0.25 * (np.max(list(occupied), 0) + 1)).tolist()
    known = MapGeometry("cells", [[np.min(list(cells), 0), np.max(list(cells), 0) + 1]])
    assert cells_of(map_of(path, unknown="solid")) == cells_of(known) - (set(cells) - occupied)
    shadow = {(x, y) for x, y, z in occupied if z in (0, 1)}
    assert cells_of(map_of(path, 2, heights=[0.1, 0.5])) == shadow


def test_a_damaged_octomap_is_refused_or_read_and_a_short_one_is_always_refused(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "scan.bt"
    whole, refused = octomap_bytes(random_cells(rng), 0.1), 0
    for length in rng.integers(len(whole), size=40):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cut short"):
            read_octomap(path)
        path.write_bytes(whole[:length] + rng.bytes(1) + whole[length + 1 :])
        try:
            read_octomap(path)
        except InputError:
            refused += 1
    assert refused > 20
    header = b"# Octomap OcTree binary file\nid OcTree\nres 0.1\nsize %d\ndata\n"
    for size, words in ((10**9, "limit"), (22, "deeper than 16")):
        path.write_bytes(header % size + b"\3\0" * 20 + b"\2\0")
        with pytest.raises(InputError, match=words):
            read_octomap(path)


@pytest.mark.parametrize(("free", "warned"), [(0.25, True), (0.196, False)])
def test_a_threshold_that_frees_the_unknown_gets_a_warning(tmp_path, caplog, free, warned):
    path = write_nav2(tmp_path, np.array([[0, 205, 254]], np.uint8), free_thresh=free)
    assert len(cells_of(map_of(path))) == 2 - warned
    assert ("lower it to 0.196" in caplog.text) == warned


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiffs_orientation_tag_is_ignored_as_in_nav2(tmp_path, orientation, compression):
    pixels = np.random.default_rng(0).choice(np.uint8([0, 254]), (5, 8))
    plain = map_of(path := write_nav2(tmp_path, pixels, "grid.tif"))
    options = {"tiffinfo": {274: orientation}, "compression": compression}
    Image.fromarray(pixels).save(tmp_path / "grid.tif", **options)
    assert map_of(path) == plain


def test_a_grid_is_merged_band_by_band_and_refused_once_it_is_too_ragged(monkeypatch):
    values = 100 * np.random.default_rng(0).integers(2, size=(20, 30)).repeat(3, axis=0)
    whole = from_solid(solid_cells(values), 0.1, (0, 0, 0), np.eye(3))
    monkeypatch.setattr(grids, "_BAND", 130)
    assert from_solid(solid_cells(values), 0.1, (0, 0, 0), np.eye(3)) == whole
    monkeypatch.setattr(grids, "MAX_RECTANGLES", len(whole) - 1)
    with pytest.raises(InputError, match="rectangles: crop the map"):
        from_solid(solid_cells(values), 0.1, (0, 0, 0), np.eye(3))


def test_a_map_with_no_solid_cell_gets_a_warning(tmp_path, caplog):
    map_of(write_nav2(tmp_path, np.zeros((4, 4), np.uint8), negate=1))
    assert "no solid cell" in caplog.text
