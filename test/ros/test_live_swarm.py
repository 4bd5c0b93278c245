"""With sim:=false: what the nodes believe of UAVs and sensors, and what they then send."""

from itertools import pairwise

import numpy as np
import pytest
from ros_harness import NAMES, Swarm, cloud, latched, points_of, position_at, text

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry
from scipy.integrate import trapezoid
from scipy.spatial import cKDTree
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Empty
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mfc_planner import parse_scenario, solve
from mfc_planner.msg import Assignment, ErrorCode, Mixture
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds
from mfc_planner.ros.messages.mixture import mixture_message
from mfc_planner.ros.planner.sensing.feed import OccupancyGridUpdate
from mfc_planner.srv import Plan

HOME = np.array([[0.0, 3 * i, 2] for i in range(4)])
NEW_MISSION = Plan.Request.NEW_MISSION


def mission(goals, horizon=30.0, **changes):
    goal = {"positions": np.asarray(goals).tolist(), "tolerance": 0.05}
    groups = [{"start": {"positions": HOME[: len(goals)].tolist()}, "goal": goal}]
    safety = {"separation": 0.5, "clearance": 0.2}
    fields = {"safety": safety, "obstacles": [], "horizon": horizon, "steps": 60}
    return text(groups=groups, **fields | changes)


def least_gap(paths, points):
    """Along the straight lines between the poses."""
    dense = [np.linspace(points_of(p)[:-1], points_of(p)[1:], 50).reshape(-1, 3) for p in paths]
    return cKDTree(np.reshape(points, (-1, 3))).query(np.vstack(dense))[0].min()


class LiveSwarm(Swarm):
    """Its UAVs follow their paths, and send odometry with a yaw of 180 degrees and no twist."""

    def __init__(self, folder):
        options = {"sim": False, "sense_obstacles": True, "publish_trajectories": True}
        super().__init__(folder, state_timeout=20.0, replan_lead=0.6, **options)
        publisher = self.node.create_publisher
        self._odometry = {name: publisher(Odometry, f"{name}/odom", 1) for name in NAMES}
        self.map = publisher(OccupancyGrid, "map", latched())
        self.cloud = publisher(PointCloud2, "obstacle_cloud", latched())
        self.trajectories = self.listen(MultiDOFJointTrajectory, "uav_0/trajectory")
        self.free, self.since, self.offset, self.scan = lambda now: HOME, 0, 0.0, []
        self.node.create_timer(0.05, self._report)

    def now(self):
        return self.node.get_clock().now().nanoseconds

    def where(self, name, now):
        """On the last path that has begun, or else where `free` has it."""
        for path in reversed(self.paths[name]):
            if path.poses and self.since < nanoseconds(path.header.stamp) <= now:
                return position_at(path, now) + self.offset
        return self.free(now)[NAMES.index(name)]

    def _report(self):
        now = self.now()
        for name, publisher in self._odometry.items():
            message = Odometry(header=header(now, "map"), child_frame_id=name)
            at, turn = message.pose.pose.position, message.pose.pose.orientation
            (at.x, at.y, at.z), turn.z, turn.w = self.where(name, now).tolist(), 1.0, 0.0
            publisher.publish(message)
        if self.scan is not None:
            self.cloud.publish(cloud(self.scan, now))

    def until(self, stamp):
        self.wait(lambda: self.now() > nanoseconds(stamp))

    def rest(self):
        if (answer := self.trigger("pause")).success:
            self.until(self.verdict(int(answer.message.split()[1][:-1])).end)

    def place(self, free):
        """Take the UAVs off their paths, for long enough that the nodes have their velocity."""
        self.free, self.since, self.offset, self.scan = free, self.now(), 0.0, []
        self.idle(0.8)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with LiveSwarm(tmp_path_factory.mktemp("live")) as swarm:
        # A recording of an earlier session, which begins just where the UAVs are.
        mixture = solve(parse_scenario(mission(HOME + 1)), iterations=1)
        swarm.player = swarm.node.create_publisher(Mixture, "mixture", latched())
        swarm.player.publish(mixture_message(mixture, plan_id=swarm.now() // 10**6))
        swarm.start("planner", "sampler")
        swarm.replayed = swarm.wait(lambda: swarm.verdicts)[0]
        yield swarm


@pytest.fixture
def swarm(nodes):
    nodes.rest()
    nodes.place(lambda now: HOME)
    return nodes


def test_a_recorded_mixture_commands_no_flight(nodes):
    assert (nodes.replayed.error_code, nodes.replayed.flying_plan_id) == (ErrorCode.OUTDATED, 0)
    assert "recording" in nodes.replayed.error_msg


def test_no_path_goes_out_that_the_uavs_contradict(swarm):
    here, ahead = [Point(x=x, y=y, z=z) for x, y, z in HOME.tolist()], np.add(HOME, [12, 0, 0])
    answer = swarm.plan(scenario=mission(ahead), starts=here, velocities=[Vector3(x=2.0)] * 4)
    assert answer.error_code == ErrorCode.WRONG_START and "2.00 m/s" in answer.error_msg
    _, paths = swarm.fly(scenario=mission(ahead, 12.0), mode=NEW_MISSION)
    swarm.wait(lambda: swarm.where("uav_0", swarm.now())[0] > 0.3)
    for fields in ({"mode": NEW_MISSION}, {"starts": here}, {"mode": NEW_MISSION, "num_uavs": 2}):
        answer = swarm.plan(scenario=mission(ahead), **fields)
        assert answer.error_code == ErrorCode.WRONG_START, answer.error_msg
    answer = swarm.plan(scenario=mission(ahead[:2]))
    assert answer.error_code == ErrorCode.INVALID_INPUT and "NEW_MISSION" not in answer.error_msg
    assert [swarm.paths[name][-1] for name in NAMES] == paths

    swarm.rest()
    assert "leaves uav_2 in the air" in swarm.plan(scenario=mission(ahead[:2])).error_msg
    assert all(swarm.paths[name][-1].poses for name in NAMES)


def test_a_twist_of_zero_does_not_hide_that_the_uavs_fly(swarm):
    began = swarm.now()
    swarm.place(lambda now: HOME + np.r_[2 * (now - began) / SECOND, 0, 0])
    first, paths = swarm.fly(scenario=mission(np.add(HOME, [70, 0, 0])))
    starts = np.array([points_of(path)[0] for path in paths])
    assert np.allclose(starts, swarm.free(nanoseconds(first.start)), atol=1e-3)
    swarm.logged("planner", "the twist contradicts the poses")

    # Off their paths, they would count as stuck.
    swarm.offset = np.array([0, 0.3, 0])
    swarm.wait(lambda: swarm.now() > nanoseconds(first.start) + 0.8 * SECOND)
    second, onward = swarm.fly(goal=[Point(x=60.0, y=20.0, z=2.0)])
    expected = position_at(paths[0], nanoseconds(second.start)) + swarm.offset
    assert np.allclose(points_of(onward[0])[0], expected, atol=0.05)


def test_uavs_that_have_only_just_stopped_begin_at_rest(swarm):
    quick = {"dynamics": "single_integrator", "limits": {}, "steps": 4}
    first, paths = swarm.fly(scenario=mission(np.add(HOME, [2, 0, 0]), 1.0, **quick))
    swarm.until(first.end)
    _, onward = swarm.fly(scenario=mission(HOME, **quick))
    assert np.allclose(points_of(onward[0])[0], points_of(paths[0])[-1])


def test_the_uavs_are_taken_out_of_a_cloud_and_a_map_but_their_neighbours_stay(swarm):
    y, z = np.mgrid[-0.8:0.8:0.04, 1.2:2.8:0.04].reshape(2, -1)
    wall = np.column_stack([np.full_like(y, 0.21), y, z])
    pole = np.linspace([0.28, 3, 0], [0.28, 3, 4], 100)
    bodies = (HOME[:, None] + 0.08 * np.vstack([np.eye(3), -np.eye(3)])).reshape(-1, 3)
    cells = np.zeros((60, 40), np.int8)
    cells[10 + 12 * np.arange(4), 10] = 100
    grid = OccupancyGrid(header=header(0, "map"), data=cells.ravel().tolist())
    grid.info.resolution, (grid.info.height, grid.info.width) = 0.25, cells.shape
    grid.info.origin.position.x = grid.info.origin.position.y = -2.6
    swarm.map.publish(grid)
    swarm.scan = None
    swarm.cloud.publish(cloud(np.vstack([wall, pole, bodies]), swarm.now()))
    swarm.idle(0.5)
    verdict, paths = swarm.fly(scenario=mission(np.add(HOME, [3, 0, 0])))
    assert least_gap(paths, np.vstack([wall, pole])) >= 0.2 - 1e-3 and not verdict.recovery


def test_a_dropped_uav_is_avoided_where_it_reports_until_it_is_asked_for_again(swarm):
    goals = np.add(HOME, [0, 0, 0.1])
    swarm.fly(scenario=mission(goals))
    swarm.rest()
    swarm.fly(drop=["uav_3"])
    parked = swarm.where("uav_3", swarm.now())
    goals[2] = 2 * parked - HOME[2]
    beyond = [Point(x=x, y=y, z=z) for x, y, z in goals[:3].tolist()]
    for fields in ({"goals": beyond, "replace_obstacles": True}, {"scenario": mission(goals[:3])}):
        verdict, paths = swarm.fly(**fields)
        assert least_gap(paths, parked) >= 0.5 - 1e-3

    # Its pilot puts it in the way.
    swarm.until(verdict.start)
    moved = points_of(paths[2])[40]
    swarm.paths["uav_3"].clear()
    swarm.free = lambda now: [moved] * 4
    verdict, paths = swarm.after(verdict.plan_id)
    assert verdict.kind == Assignment.MISSION and least_gap(paths, moved) >= 0.5 - 1e-3

    swarm.rest()
    assert swarm.set("planner", state_timeout=2.0)
    verdict, paths = swarm.fly(scenario=mission(HOME))
    assert swarm.set("planner", state_timeout=20.0)
    assert np.allclose(points_of(paths[3])[0], moved) and not verdict.recovery


def test_a_swarm_that_has_arrived_is_watched_and_so_are_its_sensors(swarm):
    verdict, _ = swarm.fly(scenario=mission(HOME, 0.5, steps=4))
    swarm.until(verdict.end)
    around, z = np.mgrid[0:6.28:0.2, 1:3:0.05].reshape(2, -1)
    swarm.scan = np.column_stack([0.32 + 0.25 * np.cos(around), 0.25 * np.sin(around), z])
    assert swarm.health("planner", "uav_0 comes within").level == DiagnosticStatus.ERROR
    swarm.scan = None
    swarm.cloud.publish(cloud([]))
    assert swarm.health("planner", "obstacle_cloud has been silent").level == DiagnosticStatus.WARN
    assert swarm.verdicts[-1] == verdict

    verdict, _ = swarm.fly(scenario=mission(HOME + 1))
    assert swarm.set("planner", sensor_timeout=0.5)
    assert "silent" in swarm.after(verdict.plan_id)[0].stop_reason
    assert swarm.trigger("resume").message.startswith("STALE_STATE")
    assert swarm.set("planner", sensor_timeout=0.0)


def test_a_costmaps_updates_are_read_or_else_named(swarm):
    kind = OccupancyGridUpdate or Empty
    updates = swarm.node.create_publisher(kind, "map_updates", 10)
    if kind is Empty:
        swarm.fly(scenario=mission(HOME + 1))
        assert swarm.health("planner", "install map_msgs").level == DiagnosticStatus.WARN
    else:
        grid = OccupancyGrid(header=header(swarm.now(), "map"), data=[0] * 100)
        grid.info.resolution, grid.info.height, grid.info.width = 1.0, 10, 10
        swarm.map.publish(grid)
        verdict, _ = swarm.fly(scenario=mission(np.add(HOME, [9, 0.5, 0])))
        swarm.wait(updates.get_subscription_count)
        updates.publish(kind(header=header(0, "map"), x=6, y=3, width=1, height=1, data=[100]))
        assert least_gap(swarm.after(verdict.plan_id)[1], [6.5, 3.5, 2]) >= 0.7 - 1e-3
        swarm.map.publish(OccupancyGrid(header=grid.header, info=grid.info, data=[1] * 100))
    swarm.node.destroy_publisher(updates)


def yaws_in(trajectory):
    """The stamps, the yaws and their rates."""
    points, start = trajectory.points, nanoseconds(trajectory.header.stamp)
    turns = [point.transforms[0].rotation for point in points]
    return (
        np.array([start + nanoseconds(point.time_from_start) for point in points]),
        np.unwrap([2 * np.arctan2(turn.z, turn.w) for turn in turns]),
        np.array([point.velocities[0].angular.z for point in points]),
    )


def test_the_yaw_goes_on_across_a_replan_and_a_stop_and_can_be_held(swarm):
    swarm.fly(scenario=mission(np.add(HOME, [0, 20, 0]), 15.0))
    swarm.trajectories.clear()
    for goal in (Point(x=20.0, z=2.0), Point(x=-20.0, z=2.0)):
        verdict, _ = swarm.fly(goal=[goal])
        swarm.until(verdict.start)
    swarm.rest()
    assert swarm.set("sampler", max_yaw_rate=0.0)
    verdict, _ = swarm.fly(goal=[Point(y=-20.0, z=2.0)])
    assert swarm.set("sampler", max_yaw_rate=1.0)
    swarm.wait(lambda: swarm.trajectories[-1].header.stamp == verdict.start)
    sent = list(map(yaws_in, swarm.trajectories))[-4:]
    for (stamps, yaws, rates), after in pairwise(sent):
        seconds, switch = (stamps - stamps[0]) / SECOND, (after[0][0] - stamps[0]) / SECOND
        assert np.abs(rates).max() <= 1 and rates[-1] == 0
        assert np.allclose(np.diff(yaws), (rates[1:] + rates[:-1]) / 2 * np.diff(seconds))
        dense = np.linspace(0, switch, 2000)
        reached = yaws[0] + trapezoid(np.interp(dense, seconds, rates), dense)
        assert np.cos(after[1][0] - reached) == pytest.approx(1, abs=1e-6)
        assert after[2][0] == pytest.approx(np.interp(switch, seconds, rates), abs=1e-6)
    assert sent[1][2].any() and np.ptp(sent[-1][1:], axis=1) == pytest.approx(0)
