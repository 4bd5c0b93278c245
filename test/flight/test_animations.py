"""Formations that move."""

import numpy as np
import pytest
from solvable_shows import turning
from tours import WALL, formation, kinds, planned, tour

import mfc_planner as mfc
from benchmarks.missions import box, each_to
from mfc_planner.flight.stages import stages_flown
from mfc_planner.scenario.formations import with_slip
from mfc_planner.scenario.write import scenario_text
from mfc_planner.stopping.brake import brake

ANGLES = np.arange(6) * np.pi / 3
RING = np.column_stack([4 + 1.5 * np.cos(ANGLES), 1.5 * np.sin(ANGLES), np.full(6, 2.0)])
TIMES = np.arange(13) / 2
ROOM = {"min": [-3, -3, 0], "max": [9, 3, 4]}


def between(first, last, seconds=4, **keys):
    animation = {"times": [0, seconds], "positions": [first.tolist(), last.tolist()]}
    return {"animation": animation, "tolerance": 0.05} | keys


@pytest.fixture(scope="module")
def plan():
    via = [turning(RING, TIMES, 0.8, at=10.037, assign="any"), formation(WALL, 1, at=24)]
    return planned(tour(via=via))


def test_the_swarm_flies_into_a_turn_and_out_of_it_without_stopping(plan):
    near = (plan.times > 10 - 3) & (plan.times < 16 + 3)
    assert np.linalg.norm(plan.velocities[:, near], axis=2).mean(0).min() > 0.5
    for time in (10.037, 13.25, 16.037):
        assert np.linalg.norm(plan.trajectory.at(time)[1], axis=1) == pytest.approx(1.2, rel=0.05)
    assert kinds(plan) == ["takeoff", "leg", "hold", "leg", "hold", "leg", "landing"]
    assert len(plan.mixture.legs) == 3


def test_a_turn_of_few_frames_stays_round():
    plan = planned(tour(via=[turning(RING, np.arange(9), np.pi / 4)]))
    (stage,) = stages_flown(plan)
    assert plan.scenario.groups[0].via[0].at == stage.begins
    turn = plan.paths[:, (plan.times >= stage.begins) & (plan.times <= stage.ends)]
    assert np.linalg.norm(turn - RING.mean(0), axis=2) == pytest.approx(1.5, rel=0.005)


@pytest.mark.parametrize("dynamics", ["multirotor", "double_integrator"])
def test_a_track_keeps_a_ring_around_a_vehicle(dynamics):
    track = [[0, 0, 0, 0], [5, 5, 0, 0], [10, 5, 5, 0], [12, 5, 5, 0], [16, 1, 5, 0]]
    rows = [[12 + time, 4 + x, y, 2] for time, x, y, _ in track]
    vehicle = {"type": "sphere", "radius": 0.4, "track": rows}
    via = [formation(RING, track=track, at=12)]
    plan = planned(tour(via=via, obstacles=[vehicle], dynamics=dynamics))
    during = (plan.times >= 12) & (plan.times <= 28)
    centres = plan.scenario.obstacles[0].center_at(plan.times[during])
    assert np.linalg.norm(plan.paths[:, during].mean(0) - centres, axis=1).max() < 0.5


def test_a_track_near_the_top_speed_is_bent_within_the_limits():
    planned(tour(via=[formation(RING, track=[[0, 0, 0, 0], [5, 9.5, 0, 0], [10, 9.5, 9.5, 0]])]))


def test_with_no_room_to_run_up_or_out_it_begins_and_ends_at_rest():
    rising = between(RING - [0, 0, 1.5], RING + np.array([0, 0, 2]), at=12)
    plan = planned(tour(via=[rising], bounds=ROOM))
    assert np.abs([plan.trajectory.at(time)[1] for time in (12, 16)]).max() < 0.05


def test_motion_goes_on_into_the_next_formation_or_stops_for_it():
    via = [
        formation(RING, track=[[0, 0, 0, 0], [4, 3, 0, 0]], at=10.1),
        formation(RING + np.array([3, 0, 0]), track=[[0, 0, 0, 0], [4, 3, 1, 0]], at=14.1),
        formation(RING + np.array([6, 1, 0]), 1, at=18.1),
    ]
    plan = planned(tour(via=via))
    assert kinds(plan)[2:5] == ["hold"] * 3
    assert plan.trajectory.at(14.1)[1, :, 0].min() > 0.5


def test_a_group_with_no_part_takes_off_after_it():
    mission = tour(via=[turning(RING, TIMES, 0.8, at=12)])
    mission["groups"].append({"start": {"positions": [[0, 8, 0]]}, "goal": each_to([[3, 8, 0]])})
    plan = planned(mission)
    assert not plan.paths[-1, plan.times < 18, 2].any()


@pytest.mark.parametrize(
    ("stage", "keys", "words"),
    [
        (between(RING, RING + np.array([12, 0, 0])), {}, r"about 3 m/s at t = .*limits.speed is 2"),
        (turning(RING, TIMES / 2, 1.3, at=9), {}, "limits.acceleration is 2 .*its cue at 9 s"),
        (between(RING, RING[[3, 1, 2, 0, 4, 5]]), {}, "uav_0 and uav_3 come .* at t = 2.00 s"),
        (between(RING, RING - [0, 0, 1.8]), {}, "under the least height .* at t = 4"),
        (between(RING, RING + np.array([6, 0, 0])), {"bounds": ROOM}, "uav_0 leaves the bounds"),
        (
            between(RING, RING + np.array([6, 0, 0])),
            {"obstacles": [box([7, 0, 2], [0.2, 0.2, 4])]},
            r"uav_\d is 0.1 m inside obstacles\[0\] at t =",
        ),
    ],
)
def test_motion_that_itself_breaks_a_rule_is_refused_with_who_and_when(stage, keys, words):
    with pytest.raises(mfc.ImpossibleMission, match=rf"motion of via\[0\] .*{words}"):
        planned(tour(via=[stage], **keys))


@pytest.mark.parametrize("elapsed", [7.5, 9.9, 13.1, 16.02, 16.5])
def test_a_replan_keeps_the_clock_and_the_way(plan, elapsed):
    rest = planned(mfc.parse_scenario(scenario_text(mfc.remaining(plan, elapsed))))
    assert stages_flown(rest)[-1].begins == pytest.approx(24 - elapsed)
    for time in np.arange(max(elapsed, 10.1), 16, 0.3):
        before, after = plan.trajectory.at(time)[0], rest.trajectory.at(time - elapsed)[0]
        assert np.linalg.norm(before - after, axis=1).max() < 0.05


def test_after_a_pause_the_swarm_runs_up_and_flies_the_rest_of_the_turn(plan):
    pause = brake(plan, 12.0)
    assert pause.plan.certificate.safe and pause.reached < 13
    rest = with_slip(mfc.remaining(plan, pause.reached))
    resumed = planned(mfc.override(rest, starts=pause.plan.paths[:, -1]))
    turn = stages_flown(resumed)[0]
    assert turn.ends - turn.begins == pytest.approx(16.037 - pause.reached)
    last = resumed.trajectory.at(turn.ends)[0] - plan.trajectory.at(16.037)[0]
    assert np.abs(last).max() < 0.05


def test_a_plan_file_holds_all_that_is_needed_to_sample_and_export_it(plan, tmp_path):
    mfc.save_plan(plan, tmp_path / "turn.npz")
    loaded = mfc.load_plan(tmp_path / "turn.npz")
    assert loaded.scenario == plan.scenario
    np.testing.assert_allclose(mfc.sample(loaded.mixture).paths, plan.paths, atol=1e-9)
    assert mfc.export(loaded, "skybrush", tmp_path / "turn.zip", fps=4).safe


def test_the_shipped_show_is_on_cue():
    plan = planned(mfc.load_scenario("show_cued"))
    assert [(stage.begins, stage.ends) for stage in stages_flown(plan)] == [(30, 36), (50, 66)]
