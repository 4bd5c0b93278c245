"""Overrides change what they name, keep the rest, and are validated."""

from dataclasses import replace

import numpy as np
import pytest

from mfc_planner.errors import InputError
from mfc_planner.scenario.override import override
from mfc_planner.scenario.reading.read import load_scenario, parse_scenario
from mfc_planner.scenario.values import Obstacle

LISTED = {
    "names": ["a", "b"],
    "start": {"positions": [[0, 0], [0, 1]], "velocities": [[1, 0], [2, 0]]},
    "goal": {"positions": [[4, 0], [4, 2]], "tolerance": 0.1, "assign": "any"},
}


def counted(count, goal=(9, 9)):
    return {"count": count, "start": {"point": [0, 0], "spread": 1}, "goal": {"point": goal}}


def mission(*groups):
    return parse_scenario(
        {"version": 1, "horizon": 5, "dynamics": "double_integrator", "groups": groups}
    )


def test_no_override_changes_nothing():
    assert override(mission(LISTED, counted(3))) == mission(LISTED, counted(3))


@pytest.mark.parametrize(
    ("total", "counts"), [(80, [60, 20]), (40, [30, 10]), (7, [5, 2]), (1, [1])]
)
def test_counted_groups_scale_in_proportion(total, counts):
    scenario = override(mission(counted(30), counted(10)), num_uavs=total)
    assert [group.count for group in scenario.groups] == counts


def test_a_listed_group_keeps_its_first_uavs():
    (group,) = override(mission(LISTED), num_uavs=1).groups
    assert (group.names, group.goal.positions) == (("a",), ((4, 0),))
    assert (group.start.positions, group.start.velocities) == (((0, 0),), ((1, 0),))


def test_only_counted_groups_grow():
    scenario = override(mission(LISTED, counted(1) | {"names": ["c"]}), num_uavs=5)
    assert scenario.names == ("a", "b", "c", "uav_3", "uav_4")
    assert scenario.groups[0] == mission(LISTED).groups[0]


def test_a_goal_point_moves_a_formation_whole():
    goal = override(mission(LISTED), goal=[10, 10]).groups[0].goal
    assert (goal.positions, goal.tolerance, goal.assign) == (((10, 9), (10, 11)), 0.1, "any")


def test_a_shared_goal_becomes_exactly_the_new_point():
    scenario = mission(counted(3, (0.1, 0.7)), counted(4, (0.1, 0.7)))
    assert {g.goal.point for g in override(scenario, goal=(0.3, 1e-3)).groups} == {(0.3, 1e-3)}


def test_the_goals_of_groups_keep_their_layout():
    scenario = override(mission(counted(3, (0, 0)), counted(1, (4, 0))), goal=(11, 5))
    assert [group.goal.point for group in scenario.groups] == [(10, 5), (14, 5)]


def test_new_starts_keep_names_and_groups_and_drop_old_velocities():
    before, starts = mission(LISTED, counted(1)), np.array([[1.0, 1], [2, 2], [3, 3]])
    after = override(before, starts=starts)
    assert after.names == before.names
    assert [g.goal for g in after.groups] == [g.goal for g in before.groups]
    assert [g.start.positions for g in after.groups] == [((1, 1), (2, 2)), ((3, 3),)]
    assert after.groups[0].start.velocities is None
    moving = override(before, starts=starts, velocities=-starts)
    assert moving.groups[1].start.velocities == ((-3, -3),)


def test_starts_and_goals_may_bring_a_new_number_of_uavs():
    points = np.arange(6).reshape(3, 2)
    scenario = override(mission(LISTED), starts=points, goals=points + 10)
    assert scenario.names == ("a", "b", "uav_2")
    assert scenario.groups[0].goal.positions == ((10, 11), (12, 13), (14, 15))


def test_obstacles_horizon_and_tolerance_are_replaced():
    before, ball = load_scenario("paper_2d"), Obstacle("sphere", (1, 2), radius=3)
    box = {"type": "box", "center": [0, 0], "size": [1, 1]}
    obstacles = (ball, Obstacle("box", (0, 0), size=(1, 1)))
    after = override(before, obstacles=[ball, box], horizon=7)
    assert after == replace(before, obstacles=obstacles, horizon=7)
    assert override(before, obstacles=[]).obstacles == ()
    assert override(before, tolerance=2).groups[0].goal.tolerance == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"num_uavs": 3}, "num_uavs: .*none can be made up"),
        ({"starts": np.zeros((3, 2))}, "starts: .*none can be made up"),
        ({"num_uavs": 0}, "positive whole"),
        ({"num_uavs": 10**9}, "over the limit"),
        ({"num_uavs": 1, "starts": np.zeros((2, 2))}, "2 in starts, 1 in num_uavs"),
        ({"goal": [1, 2, 3]}, "goal: 2D and 3D are mixed"),
        ({"goal": [1, np.nan]}, "NaN"),
        ({"goal": [1, 2], "goals": np.zeros((2, 2))}, "not both"),
        ({"starts": np.zeros((0, 2))}, "empty"),
        ({"tolerance": -1}, "negative"),
        ({"horizon": np.inf}, "finite"),
        ({"obstacles": [Obstacle("sphere", (0, 0), radius=-1)]}, r"obstacles\[0\].radius"),
    ],
)
def test_a_bad_override_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        override(mission(LISTED), **change)
