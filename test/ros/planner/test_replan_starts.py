"""The start and the mission of a replan, without processes: recoveries, drops and tracks."""

import numpy as np
import pytest
from ros_harness import text

# isort: split
from mfc_planner import InputError, parse_scenario, sample, solve
from mfc_planner.flight.remaining import without
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.planner.bystanders import uav_obstacle
from mfc_planner.ros.planner.departure import Departure
from mfc_planner.scenario.values import Obstacle

BOUNDS = {"min": [-5, -5, 0], "max": [30, 20, 12]}
LINE = [[20, 2 * i, 2] for i in range(4)]


def test_a_velocity_that_deepens_a_breach_or_breaks_the_limit_is_trimmed():
    group = {
        "count": 5,
        "start": {"point": [0, 0, 2]},
        "goal": {"point": [25, 5, 5], "tolerance": 3},
    }
    ball = {"type": "sphere", "center": [0, 11, 2], "radius": 1}
    mission = parse_scenario(text(steps=40, bounds=BOUNDS, obstacles=[ball], groups=[group]))
    # Outside the bounds, a pair that is too close, too near the ball, and too fast.
    positions = np.array([[0, -5.01, 2], [0, 0, 2], [0, 0.49, 2], [0, 9.76, 2], [0, 5, 2]])
    velocities = np.array([[1, -0.2, 0], [1, 0.3, 0], [1, -0.1, 0], [1, 0.2, 0], [6.1, 0, 0]])
    scenario = Departure(0, True, positions, velocities, 0 * velocities).scenario(
        mission, 20.0, 3.0
    )
    trimmed = [[1, 0, 0], [1, 0.1, 0], [1, 0.1, 0], [1, 0, 0], [6, 0, 0]]
    assert np.allclose(scenario.groups[0].start.velocities, trimmed)
    plan = sample(solve(scenario, iterations=1))
    assert {one.constraint for one in plan.certificate.recovery} == {
        "bounds",
        "separation",
        "clearance",
    }


def test_dropped_uavs_take_their_own_goals_along_and_leave_shared_slots():
    start = {"positions": [[0, 2 * i, 2] for i in range(4)]}
    group = {
        "start": start,
        "via": [{"positions": LINE, "assign": "any"}],
        "goal": {"positions": LINE},
    }
    alone = {"start": {"positions": [[0, 9, 2]]}, "goal": {"point": [9, 9, 2]}}
    mission = parse_scenario(text(groups=[alone, group]))
    (rest,) = without(mission, ["uav_0", "uav_2"]).groups
    assert rest.names == ("uav_1", "uav_3", "uav_4")
    assert np.array_equal(rest.goal.positions, np.array(LINE)[[0, 2, 3]])
    assert np.array_equal(rest.via[0].positions, LINE)
    for names, words in ((["uav_9"], "'uav_9'"), (mission.names, "no UAV")):
        with pytest.raises(InputError, match=words):
            without(mission, names)


def test_a_dropped_uav_keeps_the_others_at_their_separation_and_downwash():
    safety = {
        "separation": 1.0,
        "clearance": 0.25,
        "downwash": 2,
        "min_height": 1,
        "pad_separation": 0.6,
    }
    mission = parse_scenario(text(safety=safety))
    flying, standing = (uav_obstacle(mission, np.array([0, 0, z])) for z in (5.0, 0.0))
    assert (flying.radius + 0.25, flying.height / 2 + 0.25) == pytest.approx((1, 2), abs=1e-5)
    assert standing.radius + 0.25 == pytest.approx(0.6, abs=1e-5)


def test_a_track_is_known_again_after_any_shifts_but_not_at_another_time():
    walker = Obstacle("sphere", (0, 0, 1), radius=1, track=((0.1, 0, 0, 1), (7.3, 5, 0, 1)))
    mission = Mission(parse_scenario(text()), 1_800_000_000 * SECOND).adding([walker])
    later = mission.at(mission.epoch + 123_456_789_123)
    assert later.own[1].track[0][0] == pytest.approx(0.1 - 123.456789123)
    assert mission.moves_after(mission.epoch + 7 * SECOND) and not later.moves_after(later.epoch)
    assert not mission.lacks(later.at(mission.epoch).own)
    assert mission.lacks(later.own) == later.own[1:]
