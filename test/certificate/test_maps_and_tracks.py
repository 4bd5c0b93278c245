from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from made_flights import least_clearance, random_flight, rows, through
from scipy.spatial import ConvexHull, cKDTree
from scipy.spatial.transform import Rotation

from mfc_planner.certificate.danger import endangered
from mfc_planner.geometry.exact.solids import Solids
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import Obstacle, Safety

RPY = (0.4, -0.9, 2.0)
CUBE = np.array(list(product((-1.0, 1.0), repeat=3)))


def as_obstacle(geometry, dim=3):
    return Obstacle("map", (0.0,) * dim, geometry=geometry)


def cloud(points):
    return as_obstacle(MapGeometry("points", np.array(points, float)))


def cube_mesh(half, closed=True):
    hull = ConvexHull(CUBE)
    corners = CUBE[hull.simplices]
    inward = np.linalg.det(corners) < 0
    faces = np.where(inward[:, None], hull.simplices[:, ::-1], hull.simplices)
    return MapGeometry("triangles", CUBE * half, faces, closed=12 * closed)


def sheet(x):
    corners = np.array([[x, -9, -9], [x, 9, -9], [x, 9, 9], [x, -9, 9]], float)
    return as_obstacle(
        MapGeometry("triangles", corners, np.array([[0, 1, 2], [0, 2, 3], [0, 0, 1]]))
    )


def assert_decided_by(flight, sampled):
    """The proven clearance is just under the sampled one, and is where the verdict changes."""
    proven = flight.certify().clearance.distance
    assert -1e-8 <= sampled - proven <= 5e-3
    assert "clearance" in flight.under(safety=Safety(clearance=sampled + 1e-6)).broken()
    assert proven < 1e-6 or not flight.under(safety=Safety(clearance=proven)).broken()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["single_integrator", "multirotor", "fixed_wing"])
def test_tracks_with_corners_inside_the_steps_agree_with_dense_samples(kind, dim):
    for seed in range(3):
        flight, rng = (
            random_flight(kind, dim, seed, count=3, obstacles=4),
            np.random.default_rng(seed),
        )
        obstacles = list(flight.scenario.obstacles)
        for index, obstacle in enumerate(obstacles[:3]):
            times = np.sort(rng.choice(np.arange(-0.5, 4.5, 0.0025), 1 + 9 * index, replace=False))
            places = obstacle.center + (
                np.gradient([*times, 5])[:-1] * rng.normal(0, 2, (dim, len(times)))
            ).T.cumsum(0)
            track = rows(np.column_stack([times, places]))
            obstacles[index] = replace(obstacle, center=track[0][1:], track=track)
        flight = flight.under(obstacles=tuple(obstacles))
        assert_decided_by(flight, least_clearance(flight.samples(), obstacles, flight.times()))


def test_an_obstacle_that_darts_in_and_out_within_a_step_is_seen():
    def broken(reach):
        track = ((0.3, 0, 50), (0.301, 0, reach), (0.302, 0, 50))
        ball = Obstacle("sphere", (0, 50), radius=0.5, track=track)
        return through([[[0, 0], [0, 0]]], [ball], clearance=0.5).broken()

    assert broken(0.9999) == {"clearance": (0,)}
    assert not broken(1)


@pytest.mark.parametrize("origin", [0, 4e6])
@pytest.mark.parametrize("kind", ["cells", "flat", "points", "triangles"])
def test_maps_agree_with_dense_samples(kind, origin):
    for seed in range(2):
        flight = random_flight("multirotor", 3, seed, count=2, origin=origin, spread=9)
        rng, samples = np.random.default_rng(seed), flight.samples()
        rpy = (0, 0, 0.7) if kind == "flat" else RPY
        turn, shift = Rotation.from_euler("xyz", rpy).as_matrix(), np.full(3, float(origin))
        if kind == "points":
            geometry = MapGeometry(kind, rng.uniform(-20, 20, (5000, 3))).placed(shift, turn, 0.5)
            sampled = cKDTree(geometry.points()).query(samples)[0].min()
        elif kind == "triangles":
            geometry = cube_mesh([1, 2, 0.5]).placed(shift, turn)
            sampled = least_clearance(samples, [Obstacle("box", shift, size=(2, 4, 1), rpy=rpy)])
        else:
            low = rng.integers(-40, 40, (30, 2 if kind == "flat" else 3))
            geometry = MapGeometry("cells", np.stack([low, low + 1], 1)).placed(shift, turn, 0.3)
            boxes = [
                Obstacle("box", centre, size=np.minimum(2 * half, 1e3), rpy=rpy)
                for centre, half in zip(*geometry.boxes(), strict=True)
            ]
            sampled = least_clearance(samples, boxes)
        assert_decided_by(flight.under(obstacles=(as_obstacle(geometry),)), max(sampled, 0))


@pytest.mark.parametrize("way", [1, 1e4])
def test_no_path_slips_through_a_sheet_a_shared_edge_or_a_seam(way):
    cells = MapGeometry("cells", np.array([[[0, -1], [1, 0]], [[0, 0], [1, 1]]]), scale=0.05)
    for wall in (sheet(0.3137), as_obstacle(cells), cloud([[0.3137, 0, 0]])):
        paths = [[[-way, y, 0], [way, y, 0]] for y in (0, 9.001)]
        assert through(paths, [wall]).broken() == {"clearance": (0,)}


def test_a_path_may_follow_a_map_at_exactly_the_clearance():
    path = [[[0, -20, 1], [0, 3, -4], [0, 20, 7]]]
    assert not through(path, [sheet(0.25)], clearance=0.25).broken()
    assert through(path, [sheet(0.25)], clearance=0.250001).broken()


def test_a_closed_mesh_is_solid_and_an_open_one_is_not():
    paths = [[[0, 0, 0], [1, 1, 1]], [[7, 0, 0], [7, 1, 1]]]
    assert through(paths, [as_obstacle(cube_mesh(5))]).broken() == {"clearance": (0,)}
    assert not through(paths, [as_obstacle(cube_mesh(5, closed=False))]).broken()


def test_obstacles_keep_their_numbers_and_an_empty_map_is_no_obstacle():
    obstacles = [cloud(np.empty((0, 3))), sheet(5), Obstacle("sphere", (0, 0, 3), radius=1)]
    assert through([[[0, 0, 0], [1, 0, 0]]], obstacles).certify().clearance.other == 2
    distance, number = Solids(obstacles, 3).nearest(
        np.array([[0, 0, 2.5], [4, 0, 0], [-9, 0, 0]]), reach=2
    )
    assert (distance.tolist(), number.tolist()) == ([-0.5, 1, 2], [2, 1, -1])


def test_a_scanned_floor_lets_a_uav_take_off_and_hides_nothing_above():
    rng = np.random.default_rng(0)
    floor = cloud(rng.uniform(-1, 1, (20_000, 3)) * [3, 3, 0.03])
    slab = as_obstacle(cube_mesh([3, 3, 1]).placed([0, 0, -0.99], np.eye(3)))
    path = [[[0, 0, 0], [0, 0, 1], [2, 0, 1], [2, 0, 0]]]
    keys = {"clearance": 0.3, "min_height": 1}
    assert not through(path, [floor, slab], **keys).broken()
    assert through(path, [floor], clearance=0.3).broken()
    assert through(path, [floor, cloud([[2, 0, 0.2]])], **keys).broken()
    assert through(path, [floor, Obstacle("box", (0, 0, -1), size=(9, 9, 2))], **keys).broken()
    rock = as_obstacle(cube_mesh(5))
    assert through(path, [rock], **keys).broken() == {"clearance": (0,)}


def test_a_start_recovers_from_a_maps_clearance_but_not_from_touching_it():
    def broken(*xs):
        path = [[[x, 0, 0] for x in xs]]
        return through(path, [sheet(0)], clearance=0.3, recovery=2).broken()

    assert not broken(0.2, 0.2, 0.3)
    assert broken(0.2, 0.199, 0.3)
    assert broken(0.2, 0.2, 0.299)
    assert broken(0, 0.3, 0.3)


def test_only_what_is_left_of_a_plan_is_endangered():
    flight = through([[[x, 0, 0] for x in range(5)]], clearance=0.1, tracking=0.1)

    def danger(obstacle, elapsed):
        scenario = replace(flight.scenario, obstacles=(obstacle,))
        return endangered(scenario, flight.dynamics, flight.states, flight.controls, elapsed)

    assert "obstacles[0] at t = 1.50 s" in danger(cloud([[1.5, 0.19, 0]]), -1).message
    assert danger(sheet(1.5), 1.69)
    assert not danger(sheet(1.5), 1.7)
    for passing, hit in ((2, True), (3, False)):
        track = ((passing - 1, 2, -5, 0), (passing + 1, 2, 5, 0))
        assert bool(danger(Obstacle("sphere", (2, -5, 0), 0.1, track=track), 0.5)) == hit
    late = Obstacle("sphere", (4, -5, 0), 0.1, track=((9, 4, -5, 0), (11, 4, 5, 0)))
    assert danger(late, 0).uavs == (0,)
    assert not danger(late, 10.1)
