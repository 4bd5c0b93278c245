"""Obstacles that come up in flight, from requests and from topics, with real processes."""

import numpy as np
import pytest
from ros_harness import (
    Swarm,
    assert_takes_over,
    cloud,
    latched,
    least_distance,
    points_of,
    position_at,
    sphere,
    stamps_of,
    text,
)

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from mfc_planner.msg import Assignment, ErrorCode, Flight, Status
from mfc_planner.ros.client import PlanRefused
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages.convert import SECOND, header

BOUNDED = text(bounds={"min": [-10, -20, 0], "max": [320, 30, 12]})


def grid(*columns):
    """A map with 5 m cells that covers the bounds, and is solid in these columns."""
    cells = np.zeros((12, 68), np.int8)
    cells[:, list(columns)] = 100
    message = OccupancyGrid(header=header(0, "map"), data=cells.ravel().tolist())
    message.info.resolution, (message.info.height, message.info.width) = 5.0, cells.shape
    message.info.origin.position.x, message.info.origin.position.y = -15.0, -25.0
    return message


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hazards")
    with Swarm(folder, use_sim_time=True, sense_obstacles=True) as swarm:
        # The map is latched before the planner is there, and the cloud is not latched at all.
        swarm.map = swarm.node.create_publisher(OccupancyGrid, "map", latched())
        swarm.cloud = swarm.node.create_publisher(PointCloud2, "obstacle_cloud", 1)
        swarm.map.publish(OccupancyGrid(header=header(0, "basement")))
        swarm.blind = swarm.start().plan()
        swarm.map.publish(grid())
        swarm.wait(lambda: swarm.plan(horizon=1.0).error_code != ErrorCode.WRONG_FRAME)
        yield swarm


@pytest.fixture
def first(swarm):
    verdict, paths = swarm.fly(scenario=BOUNDED)
    swarm.skip_to(verdict.plan_id, 0.05)
    return verdict, paths


def wall(x):
    return {"type": "box", "center": (x, 5, 6), "size": (1, 80, 40)}


def test_a_map_in_another_frame_is_refused_by_name(swarm):
    assert swarm.blind.error_code == ErrorCode.WRONG_FRAME
    assert "'basement'" in swarm.blind.error_msg


def test_a_wall_across_the_way_stops_the_swarm_until_it_is_taken_away(swarm, first):
    with pytest.raises(PlanRefused, match="brakes to a hover") as refused:
        swarm.client.plan(obstacles=[wall(200)])
    assert (refused.value.code, refused.value.flight_unsafe) == (ErrorCode.IMPOSSIBLE, True)
    stop, paths = swarm.after(first[0].plan_id)
    assert (stop.kind, stop.danger) == (Assignment.PAUSE, "")
    assert "obstacles[1]" in stop.stop_reason
    assert swarm.client.wait_for_rest(stop.plan_id).state == Status.PAUSED
    assert swarm.health("planner", "hover").level == DiagnosticStatus.ERROR
    assert not swarm.trigger("resume").success
    onward = swarm.fly(replace_obstacles=True)
    assert_takes_over((stop, paths), onward, 1e-6)
    assert np.linalg.norm(points_of(onward[1][0])[-1] - [300, 3, 6]) <= 3


def test_where_no_stop_avoids_an_obstacle_the_swarm_brakes_anyway(swarm, first):
    answer = swarm.plan(obstacles=[sphere(position_at(first[1][0], swarm.now()), 30.0)])
    assert answer.error_code and answer.flight_unsafe
    assert "NO STOP AVOIDS" in answer.error_msg
    stop, _ = swarm.sent(answer.stop_plan_id)
    assert "obstacles[1]" in stop.danger
    assert stop.separation.distance >= 0.5 - 1e-6


def test_an_obstacle_before_any_switch_is_passed_from_a_hover(swarm, first):
    ahead = position_at(first[1][0], swarm.now() + 60 * SECOND)
    assert swarm.set("planner", replan_lead=100.0)
    onward = swarm.fly(obstacles=[sphere(ahead, 1.0)])
    assert swarm.set("planner", replan_lead=1.0)
    stop = swarm.after(first[0].plan_id)
    assert (stop[0].kind, onward[0].kind) == (Assignment.PAUSE, Assignment.MISSION)
    assert_takes_over(stop, onward, 1e-6)
    assert least_distance(onward[1], ahead) >= 1.25 - 1e-6


def test_a_track_stays_on_time_across_a_replan_and_a_pause(swarm, first):
    before = swarm.now()
    meeting = position_at(first[1][0], before + 100 * SECOND)
    track = [[t, *np.add(meeting, [0, (t - 100) / 5, 0])] for t in (0, 200)]
    swarm.client.plan(obstacles=[{"type": "sphere", "radius": 2, "track": track}])

    def flown():
        flight = read_flight(swarm.latest(Flight, "swarm/flight"))
        (ball,) = (one for one in flight.scenario.obstacles if one.track)
        distances = np.linalg.norm(flight.plan.paths - ball.center_at(flight.plan.times), axis=-1)
        assert distances.min() >= 2.25 - 1e-6
        return flight.start + ball.track[0][0] * SECOND

    began = flown()
    assert before - SECOND <= began <= swarm.now()
    swarm.client.wait_for_rest(swarm.client.pause().plan_id)
    assert flown() == pytest.approx(began, abs=1000)
    swarm.client.resume()
    assert flown() == pytest.approx(began, abs=1000)


def test_only_a_cloud_that_threatens_the_plan_brings_a_replan(swarm, first):
    verdict, paths = first
    swarm.wait(swarm.cloud.get_subscription_count)
    now = swarm.now()
    own = [position_at(path, now) + offset for path in paths for offset in np.eye(3) / 10]
    swarm.cloud.publish(cloud([*own, [100, 25, 1], [np.nan] * 3], now))
    swarm.wait(lambda: swarm.now() > now + SECOND)
    ahead = position_at(paths[0], now + 100 * SECOND)
    swarm.cloud.publish(cloud(ahead, frame="lidar"))
    assert swarm.health("planner", "'lidar'").level == DiagnosticStatus.WARN
    assert swarm.verdicts[-1] == verdict

    swarm.cloud.publish(cloud(ahead))
    second = swarm.after(verdict.plan_id)
    assert second[0].kind == Assignment.MISSION
    assert_takes_over(first, second)
    for path in second[1]:
        dense = np.linspace(*stamps_of(path)[[0, -1]], 20_000) - stamps_of(path)[0]
        points = [
            np.interp(dense, stamps_of(path) - stamps_of(path)[0], x) for x in points_of(path).T
        ]
        assert np.linalg.norm(np.transpose(points) - ahead, axis=-1).min() >= 0.25 - 1e-3
    swarm.cloud.publish(cloud([]))


def test_a_map_with_no_way_through_stops_the_swarm_until_it_opens(swarm, first):
    swarm.map.publish(grid(40))
    stop, _ = swarm.after(first[0].plan_id)
    assert (stop.kind, stop.danger) == (Assignment.PAUSE, "")
    swarm.client.wait_for_rest(stop.plan_id)

    # A restarted sampler certifies the pause again, against the map that it carries.
    swarm.kill("sampler")
    swarm.start("sampler").logged("sampler", "sent the same paths again")
    flight = read_flight(swarm.latest(Flight, "swarm/flight"))
    assert 1 in [len(one.geometry) for one in flight.scenario.obstacles if one.geometry]
    swarm.map.publish(grid())
    swarm.wait(lambda: swarm.trigger("resume").success)
    assert swarm.after(stop.plan_id)[0].kind == Assignment.MISSION


def test_the_others_go_on_without_a_dropped_uav(swarm, first):
    assert swarm.plan(drop=["nobody"]).error_code == ErrorCode.INVALID_INPUT
    _, hover = swarm.sent(swarm.client.pause().plan_id)
    swarm.client.wait_for_rest(first[0].plan_id)
    verdict, paths = swarm.sent(swarm.client.plan(drop=["uav_1"]).plan_id)
    assert verdict.names == ["uav_0", "uav_2", "uav_3"]
    swarm.wait(lambda: not swarm.paths["uav_1"][-1].poses)
    assert np.allclose(
        [points_of(path)[0] for path in paths], [points_of(hover[i])[-1] for i in (0, 2, 3)]
    )
    assert least_distance(paths, points_of(hover[1])[-1]) >= 0.5 - 1e-5
    verdict, _ = swarm.fly(replace_obstacles=True)
    obstacles = read_flight(swarm.latest(Flight, "swarm/flight")).scenario.obstacles
    (left_behind,) = (one for one in obstacles if not one.geometry)
    assert np.allclose(left_behind.center, points_of(hover[1])[-1])
    status = swarm.land(verdict.plan_id)
    assert (status.state, status.num_arrived) == (Status.ARRIVED, 3)
