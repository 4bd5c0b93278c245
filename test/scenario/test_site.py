"""A site, and tables in degrees."""

import numpy as np
import pytest
import yaml

from mfc_planner import InputError, load_scenario, override, parse_scenario
from mfc_planner.scenario.geodesy import to_geodetic, to_local
from mfc_planner.scenario.pack import pack_scenario, unpack_scenario
from mfc_planner.scenario.values import Site

ORIGIN = [47.3977, 8.5456, 488.0]
ROW = "47.398599,8.546925,490"


def earth_centred(latitude, longitude, altitude):
    """By the definition of WGS84."""
    flattening, phi, lam = 1 / 298.257223563, np.radians(latitude), np.radians(longitude)
    squared = flattening * (2 - flattening)
    normal = 6378137 / np.sqrt(1 - squared * np.sin(phi) ** 2)
    across = (normal + altitude) * np.cos(phi)
    up = (normal * (1 - squared) + altitude) * np.sin(phi)
    return np.stack([across * np.cos(lam), across * np.sin(lam), up], -1)


@pytest.mark.parametrize("origin", [ORIGIN, [-33.9, -70.7, 520], [-16.8, 179.99, 0], [78, 15, 9]])
def test_degrees_become_metres_to_a_millimetre_over_ten_kilometres(origin):
    site, rng = Site(tuple(origin)), np.random.default_rng(0)
    points = rng.uniform(-1e4, 1e4, (50, 3)) * [1, 1, 0.05]
    places, centre = to_geodetic(site, points), earth_centred(*origin)
    axes = np.array([earth_centred(*(origin + 1e-4 * np.eye(3)[i])) - centre for i in (1, 0)])
    axes -= np.array([earth_centred(*(origin - 1e-4 * np.eye(3)[i])) - centre for i in (1, 0)])
    east, north = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    expected = (earth_centred(*places.T) - centre) @ np.array(
        [east, north, np.cross(east, north)]
    ).T
    assert expected == pytest.approx(points, abs=1e-3)
    assert to_local(site, places) == pytest.approx(points, abs=1e-3)


def surveyed(folder, table, goals=None, origin=ORIGIN, **start):
    (folder / "pads.csv").write_text(table)
    (folder / "goals.csv").write_text(goals or "")
    goal = {"positions": "goals.csv"} if goals else "home"
    group = {"start": {"positions": "pads.csv", **start}, "goal": goal}
    tree = {"version": 1, "dynamics": "multirotor", "site": {"origin": origin}, "groups": [group]}
    (folder / "s.yaml").write_text(yaml.safe_dump(tree))
    return load_scenario(folder / "s.yaml")


@pytest.mark.parametrize(
    "table",
    [
        f"lat,lon,alt\n{ROW}",
        "Name;Longitude [°];Latitude [°];Elevation (m)\nP1;8,546925;47,398599;490",
        f"GPS_Lat,GPS_Lng,AltMSL,relative_alt\n{ROW},2",
        f"Latitude,Longitude,Ellipsoidal height,Antenna height,Latitude RMS\n{ROW},1.8,0.01",
        f"latitude,longitude,altitude\ndeg,deg,m\n{ROW}",
        "lat,lon,up\n47.398599,8.546925,2",
        f"easting,northing,lat,lon,alt\n465800.1,5249500.2,{ROW}",
        f"goal_lat,goal_lon,goal_alt,start_lat,start_lon,start_alt\n47.4,8.5,500,{ROW}",
    ],
)
def test_a_survey_is_read_as_its_tools_head_it(tmp_path, table):
    scenario = surveyed(tmp_path, table)
    assert scenario.groups[0].start.positions[0] == pytest.approx((100.03, 99.96, 2.0), abs=0.01)
    assert scenario.axes == "enu"


def test_a_table_with_no_altitude_is_2d_or_takes_a_height(tmp_path):
    table = "lat,lon\n47.3977,8.5456\n47.398599,8.546925"
    assert surveyed(tmp_path, table).groups[0].start.positions[0] == (0, 0)
    assert [row[2] for row in surveyed(tmp_path, table, height=3).groups[0].start.positions] == [
        3,
        3,
    ]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("lat,lon,alt\n8.546925,47.398599,490", "swapped"),
        ("lat,lon,alt\n47.398599,-8.546925,490", "sign is wrong"),
        ("lat,lon,alt\n-47.3977,-171.4544,490", "km from site.origin"),
        ("lat,lon,alt\n473985990,85469250,490", "no place on Earth"),
        ("lat,lon,alt\n47.398599,8.546925,12", "476 m under site.origin.*`up`"),
        (f"lat,lon,height\n{ROW}", "not clear which height"),
        (f"lat,lon,alt_rel\n{ROW}", "not clear which height"),
        (f"lat,lon,alt_amsl,alt_ellipsoid\n{ROW},537", "not clear which height"),
        (f"lat,lon,alt (ft)\n{ROW}", "degrees or metres"),
        (f"lat,lon,alt\ndeg,deg,ft\n{ROW}", "not in SI"),
        (ROW, "look like latitudes.*headed latitude"),
        ("x,y,z\n8.546925,47.398599,490", "look like latitudes"),
    ],
)
def test_what_is_swapped_or_ambiguous_is_refused(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        surveyed(tmp_path, table)


def test_a_named_datum_admits_low_ground_but_no_second_datum(tmp_path):
    low = surveyed(tmp_path, "lat,lon,alt_amsl\n47.3977,8.5456,12")
    assert low.groups[0].start.positions == ((0, 0, -476),)
    with pytest.raises(InputError, match=r"sea level in pads.csv.*ellipsoid in goals.csv"):
        surveyed(tmp_path, f"lat,lon,alt_amsl\n{ROW}", f"lat,lon,hae\n{ROW}")


@pytest.mark.parametrize(
    ("origin", "words"),
    [([-122.4, 37.8, 10], "swapped"), ([47.4, 8.5], "altitude"), ([47, 8, 48800], "in metres")],
)
def test_an_origin_must_be_a_place_on_earth(tmp_path, origin, words):
    with pytest.raises(InputError, match=f"site.origin.*{words}"):
        surveyed(tmp_path, "x,y,z\n0,0,0", origin=origin)


def test_the_site_and_the_fence_outlast_packing_and_overrides():
    square = [[0, 0], [9, 0], [9, 9], [0, 9]]
    for keep_in in (square, [square, [[0, 0], [20, 0], [0, 20]]]):
        fence = {"keep_in": keep_in, "keep_out": [[[4, 4], [5, 4], [5, 5]]], "margin": 0.25}
        group = {"start": {"positions": [[1, 1]]}, "goal": {"point": [8, 8]}}
        tree = {"version": 1, "dynamics": "multirotor", "groups": [group]}
        scenario = parse_scenario(tree | {"site": {"origin": ORIGIN}, "fence": fence})
        assert unpack_scenario(*pack_scenario(scenario)) == scenario
        moved = override(scenario, goal=[7, 7], obstacles=[])
        assert (moved.site, moved.fence) == (scenario.site, scenario.fence)
