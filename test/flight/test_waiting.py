"""Time that an obstacle or another group costs is spent on the pads, and the plan says why."""

import numpy as np
import pytest
from tours import LINE, PADS, formation, kinds, planned, tour

from benchmarks.missions import box, each_to
from mfc_planner.files.summary import summary_text

FAR = each_to(np.add(PADS, [10, 0, 0]))
HALL = {"min": [-2, -1.5, 0], "max": [13, 1.5, 2]}


def ball(*track):
    return {"type": "sphere", "radius": 1, "track": [list(row) for row in track]}


def door(*heights):
    return {"type": "box", "size": [0.3, 4, 3], "track": [[t, 5, 0, z] for t, z in heights]}


def airborne(plan):
    """Each UAV's seconds in the air."""
    return (plan.paths[..., 2] > 1e-6).sum(1) * plan.times[1]


def flown(plan):
    return np.linalg.norm(np.diff(plan.paths, axis=1), axis=2).sum(1)


@pytest.mark.parametrize(
    ("keys", "free_from"),
    [
        ({"goal": FAR, "obstacles": [ball((300, 10, 0, 1), (305, 10, 8, 1))]}, 300),
        (
            {
                "via": [formation(LINE, 10)],
                "obstacles": [ball(*((8 * k, 5, 6 * (-1) ** k, 2) for k in range(30)))],
            },
            220,
        ),
    ],
    ids=["a busy goal", "a patrol"],
)
def test_the_swarm_waits_on_its_pads_and_says_for_what(keys, free_from):
    plan = planned(tour(**keys))
    assert free_from < plan.times[-1] < free_from + 40 and airborne(plan).max() < 30
    assert "for obstacles[0]" in summary_text(plan)


def test_it_waits_on_its_pads_for_a_door_to_open():
    plan = planned(tour(goal=FAR, bounds=HALL, obstacles=[door((60, 1), (62, 4))]))
    assert 60 < plan.times[-1] < 85 and airborne(plan).max() < 30


@pytest.mark.parametrize("horizon", [20, 60, 300])
def test_it_is_through_a_door_before_that_shuts_whatever_the_horizon(horizon):
    plan = planned(tour(goal=FAR, bounds=HALL, obstacles=[door((14, 4), (16, 1))], horizon=horizon))
    assert flown(plan).max() < 13


def test_a_formation_stands_before_an_obstacle_parks_in_it():
    parks = ball((25, 5, 9, 2), (30, 5, 0, 2))
    plan = planned(tour(via=[formation(LINE, 5)], goal=FAR, obstacles=[parks], horizon=150))
    assert flown(plan).max() < 14


def test_a_group_without_formations_takes_off_for_its_own_leg():
    mission = tour(via=[formation(LINE, 60)])
    mission["groups"].append({"start": {"positions": [[0, 5, 0]]}, "goal": each_to([[3, 5, 2]])})
    plan = planned(mission)
    assert kinds(plan) == ["takeoff", "leg", "hold", "takeoff", "leg", "landing"]
    assert airborne(plan)[-1] < 12 < 60 < airborne(plan)[0]
    first = plan.mixture.legs[0]
    assert (first.atoms[plan.assignment[-1]] == [0, 5, 0]).all()
    assert np.bincount(first.groups, first.weights) == pytest.approx([6 / 7, 1 / 7])


def cage(centre):
    sides = [(axis, side) for axis in np.eye(3) for side in (-0.4, 0.4)]
    return [box(centre + side * axis, 0.9 - 0.8 * axis) for axis, side in sides]


@pytest.mark.parametrize(
    ("height", "obstacles"),
    [
        (0, [box([4, 0, 0.25], [1, 1, 0.05])]),
        (1.5, [ball((0, 4, 3, 1.5), (1, 4, 0, 1.5))]),
        (1.5, [ball((500, 4, 0, 1.5), (501, 4, 9, 1.5))]),
        (1.5, cage(np.array([4, 0, 1.5]))),
    ],
    ids=["under a shelf", "where an obstacle parks", "where one lingers", "walled in"],
)
def test_a_spare_slot_that_cannot_be_reached_is_passed_over(height, obstacles):
    goal = each_to([[4, 0, height], [7, 0, height]], assign="any")
    plan = planned(tour([[0, 0, 0]], (), goal, {"clearance": 0.1}, obstacles=obstacles))
    assert plan.paths[0, -1] == pytest.approx([7, 0, height], abs=0.05) and plan.times[-1] < 15
