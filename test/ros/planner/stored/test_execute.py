"""Previews and plan files, flown as they are stored by the simulator."""

import io
import json

import numpy as np
import pytest
from ros_harness import MISSION, PATIENCE, Swarm, assert_takes_over, points_of, sphere, text

# isort: split
from mfc_planner import load_plan
from mfc_planner.errors import InputError
from mfc_planner.msg import ErrorCode, Flight, Obstacles, Status
from mfc_planner.ros.client import PlanRefused
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages.convert import SECOND, nanoseconds
from mfc_planner.srv import Execute

PADS = [[0, 2 * i, 0] for i in range(4)]
# Far, so that the swarm is still on its way there after a slow restart.
RING = [[-250, 2 * i, 3] for i in range(4)]
TOUR = {
    "version": 1,
    "dynamics": "multirotor",
    "limits": {"speed": 1.0, "acceleration": 1.0},
    "safety": {"separation": 0.8, "clearance": 0.25, "min_height": 1.0},
    "groups": [
        {
            "start": {"positions": PADS},
            "via": [{"positions": RING, "tolerance": 0.05, "hold": 1}],
            "goal": "home",
        }
    ],
}


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("execute"), use_sim_time=True) as swarm:
        swarm.previews = swarm.listen(Flight, "swarm/preview")
        yield swarm.start()


def shown(swarm, plan_id):
    messages = swarm.wait(lambda: [one for one in swarm.previews if one.mixture.plan_id == plan_id])
    return read_flight(messages[0])


def saved(swarm, plan_id=0):
    swarm.client.save(file := swarm.folder / f"{plan_id}.npz", plan_id)
    return file


def execute(swarm, plan, **options):
    return swarm.sent(swarm.client.execute(plan, timeout=PATIENCE, **options).plan_id)


def refusal(swarm, plan, **options):
    """Nothing but the answer comes of it."""
    flying = swarm.verdicts[-1].flying_plan_id if swarm.verdicts else 0
    with pytest.raises(PlanRefused) as refused:
        swarm.client.execute(plan, timeout=PATIENCE, **options)
    swarm.idle(0.05)
    assert not [one for one in swarm.verdicts if one.flying_plan_id > flying]
    return refused.value


def assert_flies(sent, plan):
    assert np.array_equal([points_of(path) for path in sent[1]], plan.paths)


def changed(file, **arrays):
    with np.load(file) as stored:
        np.savez(data := io.BytesIO(), **dict(stored) | arrays)
    return data.getvalue()


def test_a_file_is_held_to_the_loaded_world_and_to_its_own_rules(swarm):
    blind = saved(swarm, swarm.client.preview(scenario=text(obstacles=[])).plan_id)
    refused = refusal(swarm, blind)
    assert (refused.code, "sphere at (150, 3, 4)" in str(refused)) == (ErrorCode.UNSAFE, True)

    file = saved(swarm, swarm.client.preview().plan_id)
    plan = load_plan(file)
    merged = plan.paths.copy()
    merged[0, 40] = merged[1, 40]
    assert refusal(swarm, changed(file, paths=merged)).code == ErrorCode.UNSAFE
    malformed = [b"", b"text", file.read_bytes()[:-99], changed(file, paths=merged[:3]), 7]
    for bad in [*malformed, changed(file, velocities=2 * plan.velocities)]:
        assert refusal(swarm, bad).code == ErrorCode.INVALID_INPUT
    both = Execute.Request(plan_id=7, plan_file=file.read_bytes())
    assert swarm.result(swarm.ask(Execute, "execute", both)).error_code == ErrorCode.INVALID_INPUT
    with pytest.raises(PlanRefused, match="nothing has flown"):
        swarm.client.save(file)
    assert np.array_equal(load_plan(file).paths, plan.paths)


def test_a_preview_sends_nothing_and_then_flies_as_it_was_shown(swarm):
    before = len(swarm.mixtures), len(swarm.verdicts), len(swarm.paths["uav_0"])
    plan_id = swarm.client.preview(seed=3).plan_id
    preview = shown(swarm, plan_id)
    assert preview.message.assignment.separation.distance >= 0.5
    with pytest.raises(InputError, match="is a preview"):
        swarm.client.wait_for_arrival(plan_id)
    swarm.idle(0.2)
    assert (len(swarm.mixtures), len(swarm.verdicts), len(swarm.paths["uav_0"])) == before

    # A caller that repeats itself starts one flight.
    calls = [swarm.ask(Execute, "execute", Execute.Request(plan_id=plan_id)) for _ in range(2)]
    first, second = map(swarm.result, calls)
    assert first == second
    assert_flies(swarm.sent(first.plan_id), preview.plan)
    swarm.wait(lambda: not swarm.previews[-1].mixture.plan_id)
    swarm.wait(lambda: swarm.mixtures and swarm.mixtures[-1].plan_id == first.plan_id)
    swarm.skip_to(first.plan_id, 0.02)
    assert refusal(swarm, plan_id).code == ErrorCode.OUTDATED
    assert refusal(swarm, saved(swarm)).code == ErrorCode.WRONG_START


def test_a_preview_in_flight_changes_nothing_and_lasts_until_its_switch(swarm):
    flying = verdict, paths = swarm.fly()
    swarm.flying(verdict.plan_id)
    asked = swarm.now()
    late = swarm.client.preview(obstacles=[sphere(points_of(paths[0])[110], 1.0)])
    assert late.flight_unsafe
    switch = shown(swarm, late.plan_id).start
    assert switch >= asked + 10 * SECOND
    swarm.skip_to(verdict.plan_id, (switch - nanoseconds(verdict.start)) / SECOND / 300)
    assert refusal(swarm, late.plan_id).code == ErrorCode.TOO_LATE

    preview = shown(swarm, swarm.client.preview(goal=(300, 40, 6)).plan_id)
    assert len(preview.scenario.obstacles) == 1  # The other preview's obstacle was not kept.
    turned = execute(swarm, preview.plan_id)
    assert_takes_over(flying, turned)
    assert_flies(turned, preview.plan)
    assert swarm.land(turned[0].plan_id).state == Status.ARRIVED

    # An obstacle that came after a preview counts, though the hovering swarm had no need to move.
    back = shown(swarm, swarm.client.preview(goal=(200, 40, 6)).plan_id)
    hover = swarm.client.plan(
        obstacles=[sphere(back.plan.paths[0, 75], 1.0)],
        goals=back.plan.paths[:, 0],
        tolerance=0.01,
        horizon=2.0,
    )
    swarm.land(hover.plan_id)
    assert refusal(swarm, back.plan_id).code == ErrorCode.UNSAFE


def test_a_previewed_task_waits_for_a_person_and_a_pause_stops_it(swarm):
    swarm.flying(swarm.fly()[0].plan_id)
    pause = swarm.client.pause()
    swarm.client.wait_for_rest(pause.plan_id)

    # The swarm would be put where the person stands. It hovers elsewhere, and need not dodge.
    far = {"start": {"positions": RING}, "goal": {"point": [0, 3, 6]}}
    elsewhere = swarm.client.preview(scenario=text(groups=[far])).plan_id
    tracker = swarm.node.create_publisher(Obstacles, "tracked_obstacles", 1)
    assert swarm.set("planner", tracked_timeout=60.0, tracked_horizon=10.0)
    swarm.wait(tracker.get_subscription_count)
    tracker.publish(Obstacles(obstacles=[sphere(RING[2], 0.3)]))
    swarm.wait(lambda: "1" in [one.value for one in swarm.health("planner").values[2:]])
    refused = refusal(swarm, elsewhere)
    assert (refused.code, "tracked obstacle" in str(refused)) == (ErrorCode.UNSAFE, True)
    assert swarm.set("planner", tracked_timeout=0.1, preview_time=3.0)

    task = shown(swarm, swarm.client.preview(names=["uav_0"], goals=[(-200, 0, 2)]).plan_id)
    assert load_plan(saved(swarm, task.plan_id)).mixture.mission.horizon == MISSION["horizon"]
    sent = execute(swarm, task.plan_id)
    assert_flies(sent, task.plan)
    assert sent[0].kind == pause.kind
    assert swarm.client.pause().plan_id > sent[0].plan_id
    assert swarm.set("planner", preview_time=10.0)


def test_a_tour_from_a_file_is_paused_replanned_and_landed_across_restarts(swarm):
    swarm.land(swarm.fly()[0].plan_id)
    file = saved(swarm, swarm.client.preview(scenario=json.dumps(TOUR)).plan_id)
    refused = refusal(swarm, file)
    assert (refused.code, "reset" in str(refused)) == (ErrorCode.WRONG_START, True)
    tour = execute(swarm, file, reset=True)
    assert_flies(tour, load_plan(file))
    swarm.skip_to(tour[0].plan_id, 0.02)

    # The parameter `plan` must not send a swarm that is flying back to its start.
    swarm.kill("planner", "sampler")
    swarm.start("planner", "sampler", plan=str(file)).logged("planner", "is not flown")
    pause = swarm.client.pause(timeout=PATIENCE)
    assert swarm.client.wait_for_rest(pause.plan_id).state == Status.PAUSED
    assert load_plan(saved(swarm, pause.plan_id)).paths.shape[0] == 4
    swarm.client.resume()
    verdict, paths = swarm.sent(swarm.client.plan(obstacles=[sphere((-230, 3, 3), 0.5)]).plan_id)
    for path, slot, pad in zip(paths, RING, PADS, strict=True):
        assert np.linalg.norm(points_of(path) - slot, axis=-1).min() <= 0.05
        assert np.allclose(points_of(path)[-1], pad, atol=0.01)
    swarm.flying(verdict.plan_id)
    status = swarm.land(swarm.client.land().plan_id)
    assert (status.state, status.safe) == (Status.LANDED, True)
