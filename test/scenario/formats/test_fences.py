"""Fences as they are written out, and as QGroundControl, KML and GeoJSON files hold them."""

import json
from zipfile import ZipFile

import numpy as np
import pytest
import yaml
from made_fences import L_SHAPE, room

from mfc_planner import InputError, load_scenario, parse_scenario
from mfc_planner.scenario.geodesy import to_geodetic, to_local
from mfc_planner.scenario.parsing.markup import parse_json, parse_xml
from mfc_planner.scenario.values import Site

SITE = Site((47.3977, 8.5456, 488.0))
POND = [[8, 30], [14, 30], [11, 40]]
FAR = [[200, 0], [230, 0], [230, 30]]
BOW = [[0, 0], [10, 10], [10, 0], [0, 10]]
MISSION = {
    "version": 1,
    "dynamics": "multirotor",
    "groups": [{"start": {"positions": [[5, 5]]}, "goal": {"point": [9, 9]}}],
}


def degrees(points):
    return to_geodetic(SITE, points)[..., :2].tolist()


def ring(points):
    return [[longitude, latitude] for latitude, longitude in degrees([*points, points[0]])]


def plan_file(*polygons, circles=()):
    zones = [{"inclusion": inside, "polygon": degrees(p), "version": 1} for inside, p in polygons]
    round_ = [
        {"inclusion": inside, "circle": {"center": degrees(centre), "radius": radius}}
        for inside, centre, radius in circles
    ]
    fence = {"polygons": zones, "circles": round_, "version": 2}
    return json.dumps({"fileType": "Plan", "geoFence": fence, "mission": {"items": []}})


def geojson(*features):
    def feature(name, *rings):
        geometry = {"type": "Polygon", "coordinates": list(map(ring, rings))}
        return {"type": "Feature", "properties": name and {"name": name}, "geometry": geometry}

    listed = [feature(*one) for one in features]
    return json.dumps({"type": "FeatureCollection", "features": listed}, ensure_ascii=False)


def kml(*placemarks):
    def boundary(side, points):
        text = "\n".join(f"{longitude}, {latitude},0" for longitude, latitude in ring(points))
        return f"<{side}><LinearRing><coordinates>{text}</coordinates></LinearRing></{side}>"

    body = "".join(
        f"<Placemark><name>{name}</name><Polygon>{boundary('outerBoundaryIs', outer)}"
        f"{''.join(boundary('innerBoundaryIs', hole) for hole in holes)}</Polygon></Placemark>"
        for name, outer, *holes in placemarks
    )
    return f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2">{body}</kml>'


def fence_of(folder, text, key="file", name="zones.txt", site=SITE):
    if text is not None:
        (folder / name).write_text(text, "utf-8")
    place = {"site": {"origin": list(site.origin)}} if site else {}
    (folder / "s.yaml").write_text(yaml.safe_dump(MISSION | place | {"fence": {key: name}}))
    return load_scenario(folder / "s.yaml").fence


@pytest.mark.parametrize(
    "text",
    [
        plan_file((False, POND), (True, L_SHAPE)),
        geojson((None, L_SHAPE, POND)),
        geojson(("No-fly \u201cpond\u201d", POND), ("Field", L_SHAPE)),
        geojson((None, POND), (None, L_SHAPE)),
        kml(("Field", L_SHAPE, POND)),
        kml(("Pond", POND), ("Keep in", L_SHAPE)),
    ],
    ids=range(6),
)
def test_each_format_gives_the_same_fence(tmp_path, text):
    fence = fence_of(tmp_path, text)
    assert np.array(fence.keep_in) == pytest.approx(np.array([L_SHAPE]), abs=1e-4)
    assert np.array(fence.keep_out) == pytest.approx(np.array([POND]), abs=1e-4)


def test_a_kmz_and_a_table_of_corners_are_read_too(tmp_path):
    with ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(("Field", L_SHAPE)))
    table = "lat,lon\n" + "\n".join(f"{a},{b}" for a, b in degrees(L_SHAPE))
    for arguments in ((None, "file", "a.kmz"), (table, "keep_in", "a.csv")):
        corners = np.array(fence_of(tmp_path, *arguments).keep_in[0])
        assert corners == pytest.approx(np.array(L_SHAPE), abs=1e-4)


def test_a_circle_becomes_a_polygon_on_its_safe_side(tmp_path):
    circles = [(True, [0, 0], 100), (False, [30, 0], 5)]
    fence = fence_of(tmp_path, plan_file(circles=circles))
    turn = np.column_stack([np.cos(np.arange(999)), np.sin(np.arange(999))])
    for _, centre, radius in circles:
        on_circle = room(fence, centre + radius * turn)
        assert on_circle.min() > -0.0101 and on_circle.max() < 1e-6


def test_a_long_edge_follows_its_parallel(tmp_path):
    corners = [[47.39, 8.5], [47.39, 8.6], [47.41, 8.6], [47.41, 8.5]]
    fence = fence_of(tmp_path, json.dumps({"geoFence": {"version": 1, "polygon": corners}}))
    along = to_local(SITE, np.linspace(*corners[:2], 101))
    assert np.abs(room(fence, along)).max() < 0.0101


def test_a_key_says_what_a_file_leaves_open_but_cannot_contradict_it(tmp_path):
    unnamed = geojson((None, POND), (None, FAR))
    assert len(fence_of(tmp_path, unnamed, "keep_out").keep_out) == 2
    with pytest.raises(InputError, match="does not say whether to stay in or out"):
        fence_of(tmp_path, unnamed)
    with pytest.raises(InputError, match=r"polygons\[0\] is marked as keep_out"):
        fence_of(tmp_path, plan_file((False, POND)), "keep_in")


def test_overlapping_zones_to_stay_in_all_hold_and_one_elsewhere_is_left_out(tmp_path, caplog):
    text = plan_file((True, FAR), (True, L_SHAPE), circles=[(True, [60, 0], 10)])
    assert [len(one) > 6 for one in fence_of(tmp_path, text).keep_in] == [False, True]
    assert "do not use geoFence.polygons[0]" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (plan_file(), "no polygon or circle"),
        (
            plan_file((True, BOW)),
            r"polygons\[0\]: .*crosses itself at \[5.0, 5.0\] \(latitude 47.3",
        ),
        (kml(("Field", BOW)), "'Field'.*corner 0 to 1 meets that from 2 to 3"),
        (plan_file((True, POND)).replace('"inclusion": true, ', ""), "inclusion.*missing"),
        (plan_file(circles=[(True, [0, 0], -1)]), "radius.*positive"),
        (json.dumps({"type": "Polygon", "coordinates": [degrees(POND)]}), "swapped"),
        (json.dumps({"type": "Polygon", "coordinates": [[]]}), "3 different corners"),
        ('{"type": "Polygon", "coordinates": [[[1e999, 2]]]}', "finite"),
        ('{"type": "Feature", "crs": {"properties": {"name": "EPSG:2056"}}}', "not WGS84"),
        ("<kml><Placemark><LineString/></Placemark></kml>", "draw it as a polygon"),
        ("<kml><Polygon><outerBoundaryIs/></Polygon></kml>", "no outerBoundaryIs"),
        ("<kml>\n<Polygon></kml>", "line 2.*not valid XML"),
        (kml(("Field", L_SHAPE, *[POND * 1000] * 5)), "over the limit of 10,000 corners"),
        (geojson((None, L_SHAPE * 1000, *[POND * 1000] * 5)), "over the limit of 10,000 corners"),
        (plan_file(circles=[(False, [0, 0], 300)] * 28), "over the limit of 10,000 corners"),
        ("QGC WPL 110", "not a QGroundControl .plan"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, text, words):
    with pytest.raises(InputError, match=f"fence.file: in zones.txt: .*{words}"):
        fence_of(tmp_path, text)


def test_a_file_needs_a_site_and_text_names_no_file(tmp_path):
    with pytest.raises(InputError, match="needs `site"):
        fence_of(tmp_path, plan_file((True, L_SHAPE)), site=None)
    sent = {"site": {"origin": SITE.origin}, "fence": {"file": str(tmp_path / "zones.txt")}}
    with pytest.raises(InputError, match="cannot refer to files"):
        parse_scenario(MISSION | sent)


@pytest.mark.parametrize(
    ("polygon", "words"),
    [
        (BOW, r"crosses itself at \[5.0, 5.0\]"),
        ([[0, 0], [5, 0], [9, 0]], "crosses itself"),
        ([[0, 0], [9, 0], [9, 9], [4, 0], [0, 9]], r"crosses itself at \[4.0, 0.0\]"),
        ([[0, 0], [9, 0], [0, 0]], "3 different corners"),
        ([[0, 0, 1], [9, 0, 1], [0, 9, 1]], "every height"),
        (degrees(L_SHAPE), "look like degrees"),
    ],
)
def test_a_written_polygon_must_be_simple_and_in_metres(polygon, words):
    with pytest.raises(InputError, match=f"fence.*{words}"):
        parse_scenario(MISSION | {"fence": {"keep_out": [polygon]}})


def test_repeated_corners_count_once_and_a_soft_goal_beyond_the_fence_warns(caplog):
    fence = {"keep_in": [[0, 0], [8, 0], [8, 0], [8, 8], [4, 8], [0, 8], [0, 0]]}
    assert len(parse_scenario(MISSION | {"fence": fence}).fence.keep_in[0]) == 5
    assert "goal lies beyond the fence" in caplog.text


@pytest.mark.parametrize(
    ("parse", "text", "words"),
    [
        (parse_xml, '<!DOCTYPE k [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><k>&b;</k>', "DOCTYPE"),
        (parse_xml, "<k>&b;</k>", "undefined entity"),
        (parse_xml, "<k>" * 65, "nested more than 64"),
        (parse_xml, "<k>" + "<a/>" * 3_000_000, "over the limit"),
        (parse_json, '{"a": "]]", "b": ' + "[" * 64, "nested more than 64"),
        (parse_json, "[" + "0," * 3_000_000, "over the limit"),
        (parse_json, " " * (2**26 + 1), "64 MiB"),
        (parse_json, '{"a": 1, "a": 2}', "repeated"),
        (parse_json, "[NaN]", "finite"),
    ],
    ids=range(9),
)
def test_markup_from_outside_has_limits(parse, text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


def test_brackets_and_escapes_within_strings_are_no_nesting():
    value = ["[" * 99 + '"' + "{" * 99 + "\\", "[" * 99]
    assert parse_json(json.dumps(value)) == value
