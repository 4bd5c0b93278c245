from itertools import product

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.errors import ImpossibleMission
from mfc_planner.geometry.exact.shapes import signed_distance
from mfc_planner.scenario.values import Bounds, Goal, Group, Obstacle, Safety, Scenario, Start
from mfc_planner.vehicles.models import named_dynamics


def walled(obstacles, starts, goals, *, room=None, clearance=0.0, tolerance=0.05, assign="fixed"):
    starts, goals = (tuple(map(tuple, np.atleast_2d(x).tolist())) for x in (starts, goals))
    goal = Goal(positions=goals, tolerance=tolerance, assign=assign)
    scenario = Scenario(
        horizon=10,
        dynamics="single_integrator",
        groups=(Group(len(starts), Start(positions=starts), goal),),
        bounds=Bounds((-room,) * len(starts[0]), (room,) * len(starts[0])) if room else None,
        safety=Safety(clearance=clearance),
        obstacles=tuple(obstacles),
    )
    try:
        check_feasible(scenario, named_dynamics(scenario))
    except ImpossibleMission as error:
        assert "walled off" in str(error)
        return str(error)
    return ""


def box(center, size, rpy=None):
    return Obstacle("box", tuple(center), size=tuple(size), rpy=rpy)


def cage(dim, centre, thickness, rpy):
    turn = Rotation.from_euler("xyz", rpy).as_matrix()[:dim, :dim]
    return [
        box(centre + turn @ (2 * side * axis), np.where(axis, thickness, 4 + thickness), rpy)
        for axis, side in product(np.eye(dim), (-1, 1))
    ]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("thickness", [1, 1e-4])
@pytest.mark.parametrize("yaw", [0, 0.4])
def test_a_wall_across_the_bounds(dim, thickness, yaw):
    ends = [-900, 0, 0][:dim], [900, 5, 0][:dim]
    spans = 2000 if yaw == 0 else 2500
    wall = box([0] * dim, [thickness, spans, 2000][:dim], (0, 0, yaw))
    far = Obstacle("sphere", (500,) * dim, radius=3)
    assert "obstacles[1]" in walled([far, wall], *ends, room=1000)
    assert not walled([wall], *ends, room=1000.01 if dim == 3 or yaw == 0 else 1200)
    assert not walled([wall], *ends)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_gap_must_be_twice_the_clearance(dim):
    halves = [box([0, y, 0][:dim], [0.1, 5, 20][:dim]) for y in (-2.75, 2.75)]
    ends = [-3, 2, 0][:dim], [3, 2, 0][:dim]
    assert "wider than 0.502 m" in walled(halves, *ends, room=5, clearance=0.251)
    assert not walled(halves, *ends, room=5, clearance=0.25)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("offset", [0, 5e6])
@pytest.mark.parametrize("thickness", [0.5, 1e-3])
def test_a_slanted_cage_without_bounds(dim, offset, thickness):
    centre = np.full(dim, offset, float)
    walls = cage(dim, centre, thickness, (0.3, 0.5, 0.7) if dim == 3 else (0, 0, 0.7))
    assert walled(walls, centre + 10, centre)
    assert walled(walls, centre, centre + 10)
    assert not walled(walls, centre - 0.5, centre + 0.5)
    assert not walled(walls, centre + 10, centre, tolerance=2 + thickness)
    for missing in range(len(walls)):
        assert not walled(walls[:missing] + walls[missing + 1 :], centre + 10, centre)


def test_bricks_that_only_touch_make_a_wall():
    bricks = [box((0, y + 0.5, z + 0.5), (0.2, 1, 1)) for y, z in product(range(-5, 5), repeat=2)]
    assert walled(bricks, (-3, 0, 0), (3, 0, 0), room=5)
    assert not walled(bricks[:44] + bricks[45:], (-3, 0, 0), (3, 0, 0), room=5)


def test_a_ring_of_pillars_from_floor_to_ceiling():
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = [Obstacle("cylinder", (2 * np.cos(a), 2 * np.sin(a), 0), 0.3, height=10) for a in angles]
    assert walled(ring, (4, 4, -5), (0, 0, -5), room=5, clearance=0.22)
    assert not walled(ring, (4, 4, -5), (0, 0, -5), room=5, clearance=0.21)
    assert not walled(ring, (4, 4, 0), (0, 0, 0), room=5.3, clearance=0.22)


def test_free_assignment_counts_each_side():
    wall, starts = [box((0, 0), (0.1, 10))], [(-3, 0), (3, 0)]
    assert walled(wall, starts, [(3, 1), (-3, 1)], room=5)
    assert not walled(wall, starts, [(3, 1), (-3, 1)], room=5, assign="any")
    assert "too many" in walled(wall, starts, [(3, 1), (3, 2)], room=5, assign="any")


def test_a_wall_is_found_among_ten_thousand_obstacles():
    centres = np.random.default_rng(0).uniform(-15, 15, (10_000, 3))
    clutter = [Obstacle("sphere", tuple(centre), radius=0.9) for centre in centres.tolist()]
    assert walled([*clutter, box((0, 0, 0), (0.1, 40, 40))], (-19, 0, 0), (19, 0, 0), room=20)


@pytest.mark.parametrize(("dim", "count", "across"), [(2, 14, 240), (3, 14, 36)])
def test_random_worlds_agree_with_a_flood_fill(dim, count, across):
    """A route of surely free cells is never refused, and a surely closed world always is."""
    rng, cell, seen = np.random.default_rng(dim), 10 / across, set()
    cells = (np.moveaxis(np.indices((across,) * dim), 0, -1) + 0.5) * cell - 5
    for _ in range(16):
        obstacles = [
            box(
                rng.uniform(-4, 4, dim),
                [rng.uniform(0.01, 0.5), *rng.uniform(2, 13 * dim - 19, dim - 1)],
                tuple(rng.uniform(0, 3, 3) * [dim == 3, dim == 3, 1]),
            )
            for _ in range(count)
        ]
        spare = np.min([signed_distance(o, cells) for o in obstacles], axis=0) - 0.3
        sure = ndimage.label(spare > cell / 2)[0]
        maybe = ndimage.label(spare > -cell * np.sqrt(dim) / 2)[0]
        start, goal = map(tuple, rng.choice(np.argwhere(spare > cell), 2))
        refused = walled(
            obstacles, cells[start], cells[goal], room=5, clearance=0.3, tolerance=0.01
        )
        if sure[start] == sure[goal]:
            assert not refused
            seen.add("open")
        if maybe[start] != maybe[goal]:
            assert refused
            seen.add("closed")
    assert seen == {"open", "closed"}
