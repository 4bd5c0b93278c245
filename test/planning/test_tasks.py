"""New goals for some UAVs of a flying plan. `tours.check` judges without the certificate."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from solvable_flights import solvable_flight
from tours import check, formation, kinds, planned, tour

import mfc_planner as mfc
from benchmarks.supervision import scattered, shift
from mfc_planner.planning.traffic.amend import amend, at_rest
from mfc_planner.planning.traffic.baseline import switch_time
from mfc_planner.planning.traffic.tasks import UavTask
from mfc_planner.scenario.values import is_pad, shifted
from mfc_planner.vehicles.limits import limit_table

PADS = [[0, 0, 0], [1, 0, 0], [2, 0, 0]]
ROW = [[0, 3, 1.5], [1, 3, 1.5], [2, 3, 1.5]]


def hovering(places, dynamics="multirotor", **keys):
    """The plan of a swarm that stays at its places."""
    limits = {"speed": 2.0} | ({} if dynamics == "single_integrator" else {"acceleration": 3.0})
    group = {"start": {"positions": places}, "goal": {"positions": places, "tolerance": 0.05}}
    tree = {"version": 1, "dynamics": dynamics, "limits": limits, "groups": [group]}
    scenario = mfc.parse_scenario(tree | {"safety": {"separation": 0.5, "clearance": 0.2}} | keys)
    return mfc.sample(at_rest(scenario, np.array(places, float)))


def amended(plan, earliest, *tasks, judge=True):
    """The certified plan, and who has a new path. Every other path must be the very same."""
    time = switch_time(plan, earliest, [task.name for task in tasks])
    amendment = amend(plan, time, tasks)
    new, count = mfc.sample(amendment.mixture), len(plan.paths)
    if judge:
        check(new.scenario, new)
    np.testing.assert_allclose(new.states[:count, 0], plan.trajectory.state_at(time)[0], atol=1e-9)
    kept = [name not in amendment.rerouted for name in plan.scenario.names]
    for later in np.linspace(0, new.times[-1] + 1, 17):
        old = plan.trajectory.at(time + later)[0]
        np.testing.assert_allclose(new.trajectory.at(later)[0, :count][kept], old[kept], atol=1e-9)
    return new, set(amendment.rerouted)


def arrival(plan, uav):
    away = np.linalg.norm(plan.paths[uav] - plan.paths[uav, -1], axis=1) > 1e-6
    return plan.times[np.flatnonzero(away)[-1] + 1]


@cache
def crowd():
    return scattered(24, (12, 12, 3), 2, np.random.default_rng(0))


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator", "multirotor"])
@pytest.mark.parametrize("height", [[], [1.0]])
def test_each_uav_arrives_as_soon_as_its_limits_allow(dynamics, height):
    plan = hovering([[0, y, *height] for y in (0, 2, 4)], dynamics)
    tasks = UavTask("uav_0", (2, 0, *height)), UavTask("uav_2", (12, 4, *height))
    new, rerouted = amended(plan, 1.0, *tasks, judge=bool(height))
    limits = limit_table(new.scenario, new.trajectory.dynamics)
    least = limits.seconds(np.array([2.0, 0.0, 12.0]), limits.speed)
    assert rerouted == {"uav_0", "uav_2"}
    for uav, task in zip((0, 2), tasks, strict=True):
        np.testing.assert_allclose(new.paths[uav, -1], task.goal, atol=1e-9)
        assert least[uav] <= arrival(new, uav) <= 1.04 * least[uav] + 0.3


def test_in_a_flying_crowd_only_the_named_uavs_get_new_paths():
    plan = crowd()
    tasks = [UavTask(f"uav_{uav}", tuple(plan.paths[uav + 1, 0])) for uav in (3, 9, 20)]
    new, rerouted = amended(plan, 2.0, *tasks, judge=False)
    assert rerouted == {task.name for task in tasks}
    assert new.scenario.names == plan.scenario.names


def test_two_uavs_change_places():
    plan = hovering([[0, 0, 1], [1.5, 0, 1]])
    new, _ = amended(plan, 1.0, UavTask("uav_0", (1.5, 0, 1)), UavTask("uav_1", (0, 0, 1)))
    np.testing.assert_allclose(new.paths[:, -1], plan.paths[::-1, -1], atol=1e-9)


def walled(gap):
    """A wall at x = 3 with a door of that width at y = 0."""
    halves = [
        {"type": "box", "center": [3, s * (2 + gap / 2), 1], "size": [0.4, 4, 4]} for s in (-1, 1)
    ]
    return {"obstacles": halves, "bounds": {"min": [-1, -3, 0.9], "max": [7, 3, 1.1]}}


def test_a_uav_finds_the_door():
    new, _ = amended(hovering([[0, 2, 1]], **walled(0.6)), 1.0, UavTask("uav_0", (6, 2, 1)))
    assert arrival(new, 0) < 8


def test_a_uav_in_the_only_door_makes_way_and_comes_back():
    plan = hovering([[0, 0, 1], [3, 0, 1], [6, 2, 1]], **walled(0.7))
    new, rerouted = amended(plan, 1.0, UavTask("uav_0", (6, 0, 1)))
    assert rerouted == {"uav_0", "uav_1"}
    np.testing.assert_allclose(new.paths[1, -1], [3, 0, 1], atol=1e-9)


@cache
def airborne():
    return planned(tour(PADS, goal={"positions": ROW, "tolerance": 0.05}))


def test_a_pad_as_the_goal_lands_just_that_uav_and_another_task_takes_it_up_again():
    down, rerouted = amended(airborne(), 0.7 * airborne().times[-1], UavTask("uav_1", (1, 0, 0)))
    assert rerouted == {"uav_1"}
    assert "landing" in kinds(down)
    np.testing.assert_allclose(down.paths[:, -1], [ROW[0], PADS[1], ROW[2]], atol=0.05)
    # In the middle of its descent it touches down first.
    sinking = next(leg.first for leg in down.legs if leg.kind == "landing")
    up, _ = amended(down, down.times[sinking + 3], UavTask("uav_1", (4, 1, 1)))
    np.testing.assert_allclose(up.paths[1, [0, -1]], [PADS[1], (4, 1, 1)], atol=1e-6)


def test_pads_on_a_roof_keep_their_columns_and_the_touchdown_rate():
    mission = tour(
        [[0, 0, 2], [1, 0, 2]], goal={"positions": [[5, 0, 1], [6, 0, 1]], "tolerance": 0.05}
    )
    mission["groups"][0]["start"]["pads"] = True
    mission["safety"] = {"separation": 0.4, "clearance": 0.3, "takeoff_height": 1.0}
    mission["limits"] = mission["limits"] | {"touchdown_rate": 0.4}
    mission["obstacles"] = [{"type": "box", "center": [0.5, 0, 1], "size": [3, 2, 2]}]
    mission.pop("bounds", None)
    plan = mfc.sample(mfc.solve(mfc.parse_scenario(mission)))
    down, _ = amended(plan, 99.0, UavTask("uav_0", (1, 0, 2)), judge=False)
    assert down.velocities[0, down.paths[0, :, 0] < 1.001, 2].min() > -0.4
    up, _ = amended(down, 99.0, UavTask("uav_0", (-4, 0, 1)), judge=False)
    assert up.paths[0, :, 2].max() >= 3


def test_the_others_fly_their_formations_on_time_without_the_one_that_left():
    mission = tour(PADS, via=[formation(ROW, hold=1.0, assign="any")] * 2)
    plan = planned(mission)
    new, rerouted = amended(plan, 0.5, UavTask("uav_1", (1, -2, 1)))
    assert rerouted == {"uav_1"}
    assert [len(group.via) for group in new.scenario.groups] == [2, 0, 2]
    assert kinds(new).count("hold") == 2
    # What is left can be planned as a whole, too.
    planned(
        mfc.remaining(new, new.times[next(leg.first for leg in new.legs if leg.kind == "hold")])
    )


def test_a_new_name_joins_from_its_pad():
    new, _ = amended(airborne(), 1.0, UavTask("late", (3, 3, 1.5), start=(-1, 0, 0)))
    assert new.scenario.names == ("uav_0", "uav_1", "uav_2", "late")
    np.testing.assert_allclose(new.paths[3, [0, -1]], [(-1, 0, 0), (3, 3, 1.5)], atol=1e-9)


def test_a_goal_that_is_taken_is_met_within_its_tolerance():
    new, rerouted = amended(hovering(ROW), 1.0, UavTask("uav_0", tuple(ROW[2]), tolerance=1.0))
    assert rerouted == {"uav_0"}
    assert 0.5 <= np.linalg.norm(new.paths[0, -1] - ROW[2]) <= 1.0


@pytest.mark.parametrize(
    ("task", "error", "words"),
    [
        (UavTask("uav_0", (0, 1, 1)), mfc.ImpossibleMission, "too near to that of uav_1"),
        (UavTask("uav_0", (3, 2, 1)), mfc.ImpossibleMission, "clearance of an obstacle"),
        (UavTask("uav_0", (9, 0, 1)), mfc.ImpossibleMission, "outside the bounds"),
        (UavTask("uav_0", (6, 0, 1)), mfc.SearchFailed, "no way was found for uav_0"),
        (UavTask("uav_7", (1, 0, 1)), mfc.InputError, "no UAV named 'uav_7'"),
    ],
)
def test_a_task_that_cannot_be_done_is_refused_with_its_cause(task, error, words):
    with pytest.raises(error, match=words):
        amended(hovering([[0, 0, 1], [0, 1, 1]], **walled(0.1)), 1.0, task)


def test_the_sampler_refuses_an_amendment_whose_paths_meet():
    mixture = amend(hovering(ROW), 1.0, [UavTask("uav_0", (0, 6, 1.5))]).mixture
    safety = replace(mixture.scenario.safety, separation=1.1)
    with pytest.raises(mfc.SearchFailed, match="under the separation"):
        mfc.sample(replace(mixture, scenario=replace(mixture.scenario, safety=safety)))


def test_an_amended_plan_can_be_saved_and_loaded(tmp_path):
    new, _ = amended(airborne(), 1.0, UavTask("uav_1", (1, -2, 0)))
    mfc.save_plan(new, tmp_path / "plan.npz")
    loaded = mfc.load_plan(tmp_path / "plan.npz")
    assert loaded.legs == new.legs
    np.testing.assert_array_equal(loaded.states, new.states)


@pytest.mark.parametrize("seed", range(8))
def test_tasks_follow_each_other_in_a_generated_flight(seed):
    (mission, boxed, _), rng = solvable_flight(seed), np.random.default_rng(seed)
    plan = first = mfc.sample(mfc.solve(mission))
    elapsed = 0.0
    for uav in rng.permutation(len(first.paths))[:3]:
        # Its own pad, or a place on its own path that is well clear of where the others end.
        path, ends = first.paths[uav], np.delete(plan.paths[:, -1], uav, 0)
        room = np.linalg.norm(path[:, None, :2] - ends[:, :2], axis=2).min(1, initial=np.inf)
        free = (room > 1.1 * mission.safety.separation) & ~is_pad(mission, path)
        goal = rng.choice(path[free]) if free.any() else plan.paths[uav, -1]
        task = UavTask(mission.names[uav], tuple(goal.tolist()))
        time = switch_time(plan, rng.uniform(0, plan.times[-1] / 2), [task.name])
        plan, elapsed = amended(plan, time, task, judge=False)[0], elapsed + time
        check(replace(plan.scenario, obstacles=shifted(boxed, elapsed).obstacles), plan)


def test_a_swarm_that_always_gets_new_tasks_neither_breaches_nor_stalls():
    run, tasks = shift(12, 30.0)
    assert run.safe
    assert not run.refusals
    assert np.isfinite(tasks[:, 0]).sum() >= 24
    assert (tasks[:, 1] < tasks[:, 2] + 5).all()
