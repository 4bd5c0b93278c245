"""Nodes that start late, die and get signals."""

import math
import os
import signal
import time

import numpy as np
import pytest
from ros_harness import ENDLESS, PATIENCE, Swarm, latched, points_of, position_at, text

# isort: split
from geometry_msgs.msg import Point
from nav_msgs.msg import Path
from rclpy.duration import Duration
from rclpy.serialization import serialize_message

from mfc_planner.msg import ErrorCode, Mixture
from mfc_planner.ros.client import PlanRefused, SwarmClient
from mfc_planner.ros.messages.convert import nanoseconds, vectors
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.sampler import pacing

GOAL = Point(x=250.0, y=80.0, z=9.0)


def restart_sampler(swarm, verdict, paths):
    """Kill it, and see that the next sends exactly the same."""
    swarm.kill("sampler")
    seen, judged = len(swarm.paths["uav_3"]), len(swarm.verdicts)
    swarm.start("sampler", draws="independent")
    swarm.logged("sampler", "sent the same paths again")
    assert swarm.wait(lambda: swarm.paths["uav_3"][seen:]) == [paths[3]]
    assert swarm.wait(lambda: swarm.verdicts[judged:]) == [verdict]


def test_nodes_start_in_any_order_and_each_can_be_killed_mid_mission(tmp_path):
    with Swarm(tmp_path, use_sim_time=True, autostart=True) as swarm:
        plan_id = swarm.start("planner", discovery_time=0.1).wait(lambda: swarm.mixtures)[0].plan_id
        swarm.start("sampler").logged("sampler", "Waiting for /clock")
        _, old_paths = swarm.start("simulator").sent(plan_id)
        swarm.skip_to(plan_id, 0.05)

        # Autostart must not begin the mission anew, and a replan must know what is flying.
        # The client's first call goes to the dead planner, which is still on the graph.
        swarm.kill("planner")
        second, paths = swarm.sent(swarm.start("planner").client.plan(goal=GOAL).plan_id)
        accepted = {verdict.plan_id for verdict in swarm.verdicts if not verdict.error_code}
        assert accepted == {plan_id, second.plan_id}
        switch = nanoseconds(second.start)
        assert np.allclose(points_of(paths[0])[0], position_at(old_paths[0], switch))
        progress = swarm.flying(second.plan_id, 0.005).progress

        swarm.kill("simulator")
        swarm.start("simulator").logged("simulator", "Ready")
        swarm.wait(lambda: swarm.flying(second.plan_id).progress > progress + 0.005)
        stamps = [nanoseconds(poses.header.stamp) for poses in swarm.poses]
        assert np.diff(stamps).min() > -0.5e9
        positions = vectors([pose.position for pose in swarm.poses[-1].poses], 3)
        assert np.allclose(positions, [position_at(path, stamps[-1]) for path in paths], atol=0.3)

        # Now only the simulator remembers, and it is found late. The autostart must give way.
        swarm.kill("planner", "sampler")
        seen, judged = len(swarm.paths["uav_3"]), len(swarm.verdicts)
        swarm.processes["simulator"].send_signal(signal.SIGSTOP)
        try:
            swarm.start("planner", discovery_time=0.1)
            swarm.start("sampler", discovery_time=PATIENCE).logged("sampler", "Waiting for /clock")
        finally:
            swarm.processes["simulator"].send_signal(signal.SIGCONT)
        assert swarm.wait(lambda: swarm.paths["uav_3"][seen:]) == [paths[3]]
        swarm.wait(lambda: any(one.plan_id != second.plan_id for one in swarm.verdicts[judged:]))
        assert {one.flying_plan_id for one in swarm.verdicts[judged:]} == {second.plan_id}
        status = swarm.land(second.plan_id)
        assert (status.plan_id, status.state) == (second.plan_id, status.ARRIVED)


def test_a_mixture_that_the_sampler_refused_never_flies(tmp_path):
    # One step of uniform speed cannot swap two UAVs, though each alone has its straight line.
    ends = [[0, 0], [4, 0]]
    group = {"start": {"positions": ends}, "goal": {"positions": ends[::-1], "tolerance": 0.01}}
    swap = text(dynamics="single_integrator", limits={}, obstacles=[], steps=1, groups=[group])
    with Swarm(tmp_path) as swarm:
        first, paths = swarm.start("planner", "sampler").fly()
        refused = swarm.plan(scenario=swap).plan_id
        verdict = swarm.verdict(refused)
        assert (verdict.error_code, verdict.flying_plan_id) == (
            ErrorCode.SEARCH_FAILED,
            first.plan_id,
        )
        with pytest.raises(PlanRefused, match="separation"):
            swarm.client.wait_for_paths(refused)
        with SwarmClient(swarm.namespace, args=[]) as latecomer:
            assert latecomer.wait_for_paths(first.plan_id) == first
        swarm.wait(lambda: swarm.mixtures[-1].plan_id == first.plan_id)

        restart_sampler(swarm, first, paths)
        swarm.kill("planner")
        seen = len(swarm.mixtures)
        swarm.start("planner").wait(lambda: len(swarm.mixtures) > seen)
        assert swarm.mixtures[-1].plan_id == first.plan_id

        # On the wall clock too, a simulator that comes late joins mid-mission.
        swarm.start("simulator").flying(first.plan_id)
        poses = swarm.wait(lambda: swarm.poses)[0]
        assert nanoseconds(poses.header.stamp) > nanoseconds(first.start) + 10**9
        plan_id = swarm.client.plan(goal=GOAL).plan_id
        second, new_paths = swarm.sent(plan_id)
        switch = nanoseconds(second.start)
        assert np.allclose(points_of(new_paths[0])[0], position_at(paths[0], switch))
        assert swarm.flying(plan_id).tracking_error < 0.05


def test_two_swarms_do_not_interfere_and_signals_end_their_nodes_cleanly(tmp_path_factory):
    with (
        Swarm(tmp_path_factory.mktemp("one")) as one,
        Swarm(tmp_path_factory.mktemp("two"), scenario="no/such/file.yaml", autostart=True) as two,
    ):
        one.start()
        two.start().logged("planner", "no/such/file.yaml")
        assert two.plan().error_code == ErrorCode.INVALID_INPUT
        plans = {one: one.fly()[0], two: two.fly(scenario=text(), num_uavs=2)[0]}
        for swarm, verdict in plans.items():
            assert swarm.flying(verdict.plan_id).num_uavs == len(verdict.names)
            assert swarm.verdicts == [verdict]
            assert len(swarm.paths["uav_0"]) == 1

        for swarm, number in ((one, signal.SIGINT), (two, signal.SIGTERM)):
            assert swarm.set("planner", **ENDLESS)
            with pytest.raises(ZeroDivisionError):
                swarm.client.plan(scenario=text(), on_progress=lambda _: 1 / 0)
            for process in swarm.processes.values():
                process.send_signal(number)
            assert [process.wait(15) for process in swarm.processes.values()] == [0, 0, 0]


def test_the_client_learns_that_a_restarted_planner_lost_its_request(tmp_path):
    def restart_once(_):
        if swarm.processes["planner"] is first:
            swarm.kill("planner")
            swarm.start("planner")

    with Swarm(tmp_path, **ENDLESS) as swarm:
        first = swarm.start("planner").processes["planner"]
        with pytest.raises(PlanRefused, match="restarted"):
            swarm.client.plan(on_progress=restart_once, timeout=PATIENCE)


def test_neither_slow_discovery_nor_the_first_compilation_holds_up_an_answer(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    with Swarm(tmp_path) as swarm:
        # The planner learns of these subscriptions before the one that waits for its answer.
        PolledTopics(swarm.node, latched()).listen({f"u{i}/path": Path for i in range(500)})
        assert swarm.start("planner").plan(seed=-5).error_code == ErrorCode.INVALID_INPUT
        call = swarm.send()
        swarm.logged("planner", "ompil")
        assert swarm.set("planner", seed=1)
        with pytest.raises(TimeoutError):
            swarm.client.plan(timeout=3)
        assert swarm.result(call).error_code == ErrorCode.PREEMPTED
        swarm.logged("planner", "was cancelled")
        swarm.processes["planner"].terminate()
        assert swarm.processes["planner"].wait(15) == 0


def test_sending_waits_for_a_silent_reader_but_only_so_long(tmp_path, monkeypatch):
    with Swarm(tmp_path) as swarm:
        publisher = swarm.node.create_publisher(Mixture, "mixture", latched())
        reader = swarm.start("simulator").processes["simulator"]
        # The other subscription is the probe's.
        swarm.wait(lambda: publisher.get_subscription_count() == 2)
        messages = [(publisher, serialize_message(Mixture()))] * (pacing.WINDOW + 1)
        reader.send_signal(signal.SIGSTOP)
        try:
            os.waitpid(reader.pid, os.WUNTRACED)
            began = time.monotonic()
            pacing.send_paced(messages, math.inf)
            assert time.monotonic() - began >= pacing.PATIENCE_SECONDS

            # A switch that is due cuts the wait short. The reader is still there, and still silent.
            monkeypatch.setattr(pacing, "PATIENCE_SECONDS", math.inf)
            pacing.send_paced(messages, 0.1)
            assert not publisher.wait_for_all_acked(Duration())
        finally:
            reader.send_signal(signal.SIGCONT)


def test_a_bad_parameter_is_named_without_a_traceback(tmp_path):
    with Swarm(tmp_path, rate=-1) as swarm:
        assert swarm.start("simulator").processes["simulator"].wait(PATIENCE) == 2
        assert "parameter rate" in swarm.log("simulator")
