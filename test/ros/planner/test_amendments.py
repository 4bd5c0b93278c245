"""Tasks for some UAVs and tracked obstacles, through the nodes. test/planning has the logic."""

import json

import numpy as np
import pytest
from ros_harness import NAMES, Swarm, assert_takes_over, cloud, points_of, position_at, stamps_of

# isort: split
from geometry_msgs.msg import Point, PoseStamped, Vector3
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from mfc_planner import msg
from mfc_planner.msg import Assignment, ErrorCode, Status
from mfc_planner.ros.client import PlanRefused
from mfc_planner.ros.messages.convert import SECOND, header, nanoseconds
from mfc_planner.ros.topics import NEWEST
from mfc_planner.srv import Plan

ROW = [[0.0, 4.0 * i, 1.0] for i in range(4)]
FAR = [[60.0, 4.0 * i, 1.0] for i in range(4)]


def mission(goals, via=(), **keys):
    group = {"start": {"positions": ROW}, "goal": {"positions": goals, "tolerance": 0.05}}
    tree = {
        "version": 1,
        "dynamics": "multirotor",
        "limits": {"speed": 3.0, "acceleration": 5.0},
        "bounds": {"min": [-20, -20, 0], "max": [80, 30, 1.9]},
        "safety": {"separation": 0.5, "clearance": 0.25, "min_height": 0.5, "tracking": 0.15},
        "groups": [group | ({"via": list(via)} if via else {})],
    }
    return json.dumps(tree | keys)


def points(*rows):
    return [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in rows]


def assert_kept(before, after, uavs):
    for old, new in ((before[1][uav], after[1][uav]) for uav in uavs):
        expected = [position_at(old, stamp) for stamp in stamps_of(new)]
        np.testing.assert_allclose(points_of(new), expected, atol=1e-6)


class Person:
    """Reported five times a second while the probe spins, on the simulator's clock."""

    def __init__(self, swarm, start, velocity=(0.0, 0.0, 0.0)):
        self.swarm, self.start, self.velocity, self.since = swarm, start, velocity, swarm.now()
        self.publisher = swarm.node.create_publisher(msg.Obstacles, "tracked_obstacles", 10)
        self.clock = swarm.listen(Clock, "clock", NEWEST)
        self.timer, self.changes = swarm.node.create_timer(0.2, self.report), {}

    def at(self, stamp):
        return self.start + np.multiply(self.velocity, (stamp - self.since) / SECOND)

    def report(self):
        if self.clock:
            now = nanoseconds(self.clock[-1].clock)
            velocity = Vector3(**dict(zip("xyz", self.velocity, strict=True)))
            keys = {"id": "anna", "type": "cylinder", "radius": 0.3, "height": 1.8}
            keys |= {"center": points(self.at(now))[0], "velocity": velocity} | self.changes
            seen = [msg.Obstacle(**keys)]
            self.publisher.publish(msg.Obstacles(header=header(now, "map"), obstacles=seen))

    def leave(self):
        self.swarm.node.destroy_timer(self.timer)

    def least_distance(self):
        """Between its side and any UAV, in the poses that have come."""
        gaps = [
            np.hypot(*(self.at(nanoseconds(one.header.stamp))[:2] - (at.x, at.y)))
            for one in self.swarm.poses
            for at in (pose.position for pose in one.poses)
        ]
        return min(gaps) - 0.3


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(
        tmp_path_factory.mktemp("amendments"),
        use_sim_time=True,
        tracked_timeout=2.0,
        sense_obstacles=True,
        discovery_time=2.0,
    ) as swarm:
        yield swarm.start()


def test_tasks_move_only_their_uavs_and_one_lands_and_another_joins(swarm):
    first = swarm.fly(scenario=mission(FAR))
    swarm.flying(first[0].plan_id)
    answer = swarm.client.plan(names=["uav_1"], goals=[(8, 6, 1)])
    second = swarm.sent(answer.plan_id)
    assert_takes_over(first, second, atol=1e-6)
    assert_kept(first, second, [0, 2, 3])
    # It is there long before the others are.
    np.testing.assert_allclose(
        position_at(second[1][1], stamps_of(second[1][1])[0] + 9 * SECOND), (8, 6, 1)
    )

    # Two requests at once: neither takes the other's place.
    calls = [
        swarm.send(names=["uav_3"], goals=points((20, 14, 0))),
        swarm.send(names=["late"], starts=points((0, -5, 0)), goals=points((5, -5, 1))),
    ]
    answers = [swarm.result(call) for call in calls]
    assert [one.error_msg for one in answers] == ["", ""]
    last = swarm.sent(max(one.plan_id for one in answers))
    assert last[0].names == [*NAMES, "late"]
    assert_kept(first, last, [0, 2])
    np.testing.assert_allclose(points_of(last[1][3])[-1], (20, 14, 0), atol=1e-9)

    # One that was dropped comes back from where it was left.
    swarm.fly(drop=["late"])
    assert swarm.fly(names=["late"], goals=points((5, -5, 1)))[0].names[-1] == "late"

    # A replan of the whole swarm goes on with the new goals.
    whole = swarm.fly(mode=Plan.Request.REPLAN)
    ends = [points_of(path)[-1] for path in whole[1]]
    np.testing.assert_allclose(ends, [FAR[0], (8, 6, 1), FAR[2], (20, 14, 0)], atol=0.05)
    status = swarm.land(whole[0].plan_id)
    assert (status.state, status.num_arrived, status.safe) == (Status.ARRIVED, 5, True)


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"names": ["uav_0", "uav_0"], "goals": FAR[:2]}, ErrorCode.INVALID_INPUT, "both named"),
        ({"names": ["uav_0"], "goals": FAR[:2]}, ErrorCode.INVALID_INPUT, "2 for 1 names"),
        ({"names": ["uav_0"], "goals": [(np.nan, 0, 1)]}, ErrorCode.INVALID_INPUT, "goals"),
        ({"names": ["uav_9"], "goals": FAR[:1]}, ErrorCode.INVALID_INPUT, "no UAV named 'uav_9'"),
        ({"names": ["a/b"], "goals": FAR[:1]}, ErrorCode.INVALID_INPUT, "not a valid UAV name"),
        ({"names": ["uav_0"], "goal": FAR[0], "horizon": 5}, ErrorCode.INVALID_INPUT, "horizon"),
        ({"names": ["uav_0"], "goals": [(99, 0, 1)]}, ErrorCode.IMPOSSIBLE, "outside the bounds"),
    ],
)
def test_a_bad_task_gets_a_code_and_the_plan_stays(swarm, fields, code, words):
    if not swarm.verdicts:
        swarm.fly(scenario=mission(FAR))
    flying = swarm.verdicts[-1].flying_plan_id
    with pytest.raises(PlanRefused, match=words) as refused:
        swarm.client.plan(**fields)
    assert refused.value.code == code
    assert swarm.latest(Assignment, "swarm/assignment").flying_plan_id == flying


def test_a_task_can_be_previewed_and_leaves_a_paused_swarm_paused(swarm):
    # A plan that has not begun is amended from its very start.
    assert swarm.set("sampler", start_delay=3.0)
    waiting = swarm.fly(scenario=mission(FAR))[0]
    amended = swarm.fly(names=["uav_2"], goals=points((50, 8, 1)))[0]
    assert nanoseconds(amended.start) > nanoseconds(waiting.start)
    assert swarm.set("sampler", start_delay=0.3)
    swarm.flying(amended.plan_id, 0.02)
    pause = swarm.sent(swarm.client.pause().plan_id)
    swarm.land(pause[0].plan_id)
    preview = swarm.client.preview(names=["uav_2"], goals=[(-3, 8, 1)])
    assert swarm.latest(Assignment, "swarm/assignment").flying_plan_id == pause[0].plan_id
    moved = swarm.sent(swarm.client.execute(preview.plan_id).plan_id)
    assert moved[0].kind == Assignment.PAUSE
    assert_kept(pause, moved, [0, 1, 3])
    swarm.land(moved[0].plan_id)
    ends = [points_of(path)[-1] for path in swarm.sent(swarm.client.resume().plan_id)[1]]
    np.testing.assert_allclose(ends, [*FAR[:2], (-3, 8, 1), FAR[3]], atol=0.05)


def test_a_hovering_uav_gives_way_to_a_person_and_comes_back(swarm):
    hover = swarm.fly(scenario=mission(np.add(ROW, [1, 0, 0]).tolist()))
    swarm.land(hover[0].plan_id)
    person = Person(swarm, np.array([-3.0, 4.0, 0.9]), (1.0, 0.0, 0.0))
    dodge = swarm.after(hover[0].plan_id)
    assert_kept(hover, dodge, [0, 2, 3])
    swarm.wait(lambda: person.at(nanoseconds(swarm.poses[-1].header.stamp))[0] > 2)
    assert person.least_distance() > 0.25
    person.changes = {"id": "ben", "radius": -1.0}
    assert swarm.health("planner", "tracked_obstacles: an obstacle is not avoided")
    person.leave()
    swarm.wait(lambda: not swarm.latest(msg.Obstacles, "swarm/_tracked").obstacles)
    status = swarm.land(swarm.verdicts[-1].flying_plan_id)
    assert (status.state, status.safe) == (Status.ARRIVED, True)
    assert swarm.poses[-1].poses[1].position.y == pytest.approx(4, abs=0.05)


def test_a_swarm_stops_for_a_person_in_its_formation_and_resumes_if_it_may(swarm):
    slots = np.add(ROW, [9, 0, 0]).tolist()
    show = swarm.fly(scenario=mission(FAR, [{"positions": slots, "tolerance": 0.05, "hold": 2}]))
    person = Person(swarm, np.array([9.0, 4.0, 0.9]))

    def stops():
        return [one for one in swarm.verdicts if one.plan_id > show[0].plan_id and one.stop_reason]

    stop = swarm.wait(stops)[0]
    assert "uav_1" in stop.stop_reason
    assert "'anna'" in stop.stop_reason
    # It stays while the person does, and after that for as long as the parameter says so.
    assert swarm.set("planner", auto_resume=True)
    swarm.wait(lambda: swarm.statuses[-1].state == Status.PAUSED)
    swarm.idle(1.0)
    assert swarm.set("planner", auto_resume=False)
    assert person.least_distance() > 0.25
    person.leave()
    swarm.wait(lambda: not swarm.latest(msg.Obstacles, "swarm/_tracked").obstacles)
    swarm.idle(0.5)
    assert all(
        one.stop_reason
        for one in swarm.verdicts
        if one.plan_id >= stop.plan_id and not one.error_code
    )
    assert swarm.set("planner", auto_resume=True)
    swarm.wait(lambda: swarm.verdicts[-1].kind == Assignment.MISSION)
    status = swarm.land(swarm.verdicts[-1].flying_plan_id)
    assert (status.state, status.safe) == (Status.ARRIVED, True)


def test_a_swarm_resumes_once_a_cloud_has_left_its_goal(swarm):
    assert swarm.set("planner", auto_resume=True)
    clouds = swarm.node.create_publisher(PointCloud2, "obstacle_cloud", 1)
    swarm.flying(flying := swarm.fly(scenario=mission(FAR))[0].plan_id)
    swarm.wait(clouds.get_subscription_count)
    clouds.publish(cloud([FAR[2]], swarm.now()))
    stop = swarm.after(flying)[0]
    assert "meets a new obstacle" in stop.stop_reason
    swarm.land(stop.plan_id)
    clouds.publish(cloud([], swarm.now()))
    assert swarm.after(stop.plan_id)[0].kind == Assignment.MISSION


def test_a_plan_that_waits_for_its_switch_does_not_keep_a_uav_from_dodging(swarm):
    swarm.flying(swarm.fly(scenario=mission(FAR))[0].plan_id)
    assert swarm.set("planner", auto_resume=False, replan_lead=15.0)
    waiting = swarm.fly(goal=points((70, 6, 1)))[0]
    ahead = swarm.poses[-1].poses[1].position.x + 14
    person = Person(swarm, np.array([ahead, 4.0, 0.9]), (-1.0, 0.0, 0.0))
    stop = swarm.after(waiting.plan_id)[0]
    assert "begins too late" in stop.stop_reason
    dodge = swarm.after(stop.plan_id)[0]
    person.leave()
    assert (dodge.kind, dodge.stop_reason) == (Assignment.PAUSE, stop.stop_reason)
    assert swarm.set("planner", replan_lead=1.0)


def test_real_uavs_take_a_first_task_and_a_newcomer_joins_from_where_it_reports(tmp_path):
    places = dict(zip(NAMES, np.add(ROW, [0.3, 0, -1]), strict=True)) | {"late": (2.0, -4.0, 0.0)}
    with Swarm(tmp_path, sim=False, state_timeout=20.0) as swarm:
        (tmp_path / "mission.yaml").write_text(mission(FAR))
        followed = {}
        publishers = {n: swarm.node.create_publisher(PoseStamped, f"{n}/pose", 1) for n in places}

        def report():
            now = swarm.node.get_clock().now().nanoseconds
            for name, publisher in publishers.items():
                pose = PoseStamped(header=header(now, "map"))
                at = position_at(followed[name], now) if name in followed else places[name]
                pose.pose.position = points(at)[0]
                publisher.publish(pose)

        swarm.node.create_timer(0.05, report)
        swarm.start("planner", "sampler")
        first = swarm.fly(names=["uav_1"], goals=points(FAR[1]))
        followed["uav_1"] = first[1][1]
        assert all((points_of(first[1][uav]) == places[NAMES[uav]]).all() for uav in (0, 2, 3))
        flying = nanoseconds(first[0].start) + 2 * SECOND
        swarm.wait(lambda: swarm.node.get_clock().now().nanoseconds > flying)

        paths = swarm.listen(type(first[1][0]), "late/path")
        second = swarm.fly(names=["late"], goals=points((2, -8, 1)))
        assert_kept(first, second, range(4))
        joined = points_of(swarm.wait(lambda: paths)[-1])
        np.testing.assert_allclose(joined[[0, -1]], [places["late"], (2, -8, 1)], atol=1e-9)
        swarm.wait(lambda: swarm.node.get_clock().now().nanoseconds > nanoseconds(second[0].start))
        assert swarm.verdicts[-1].plan_id == second[0].plan_id
