"""Formations on cue, and those with fewer slots than UAVs."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from tours import LINE, WALL, formation, kinds, planned, seconds, tour

import mfc_planner as mfc
from mfc_planner.flight.stages import stages_flown
from mfc_planner.scenario.formations import with_slip


def climbing(plan):
    """The seconds in which the swarm is off its pads, and under the least height."""
    heights = plan.paths[0, :, 2]
    return ((heights > 0) & (heights < 0.5)).sum() * plan.times[1]


def earliest(mission):
    with pytest.raises(mfc.NoSafePlan, match="cannot begin on its cue") as refusal:
        planned(mission)
    return [float(x) for x in re.findall(r"([\d.]+) s", str(refusal.value))[1:]]


@pytest.mark.parametrize("keys", [{}, {"horizon": 90}, {"horizon": 90, "steps": 451}])
def test_spare_time_is_spent_on_the_pads_and_in_the_legs(keys):
    via = [formation(LINE, 2, at=30.037), formation(WALL, 1), formation(LINE, 0, at=55.5)]
    plan, quick = planned(tour(via=via, **keys)), planned(tour(via=[formation(LINE)]))
    assert [stage.begins for stage in stages_flown(plan)][::2] == [30.037, 55.5]
    assert climbing(plan) < climbing(quick) + 1
    assert not plan.paths[:, plan.times < 15, 2].any()
    assert "for the cue of via[0]" in str(plan.attempts[0])
    assert not plan.paths[:, plan.times > 72, 2].any()


def test_a_show_has_steps_of_whole_milliseconds():
    step = planned(tour(via=[formation(LINE, 2, at=10 / 1.1)])).times[1]
    assert 1000 * step == pytest.approx(round(1000 * step))


def test_a_cue_that_cannot_be_met_gets_the_earliest_that_can():
    def mission(first, second):
        return tour(via=[formation(LINE, 2, at=first), formation(WALL, 1, at=second)])

    first, second = earliest(mission(2, 3))
    planned(mission(first, second))
    assert earliest(mission(0.9 * first, 60)) == [pytest.approx(first, rel=0.1)]


def test_a_vehicle_without_limits_meets_any_cue():
    aloft = tour(WALL, [formation(LINE, 1, at=1)], dynamics="double_integrator", limits={})
    assert stages_flown(planned(aloft))[0].begins == 1


def test_a_cue_waits_for_no_obstacle_but_the_advice_does():
    def mission(cue):
        mover = {"type": "sphere", "radius": 0.3, "track": [[8, 5, -6, 2], [16, 5, 6, 2]]}
        return tour(via=[formation(LINE, 2, at=cue)], obstacles=[mover])

    (cue,) = earliest(mission(11))
    assert cue > 14
    planned(mission(cue))


def test_a_horizon_that_ends_before_a_cue_gets_one_that_works():
    mission = tour(via=[formation(LINE, 2, at=30)])
    with pytest.raises(mfc.NoSafePlan, match="A horizon of") as refusal:
        planned(mission | {"horizon": 20})
    planned(mission | {"horizon": float(re.search(r"of ([\d.]+) s works", str(refusal.value))[1])})


def test_a_cue_that_may_slip_is_put_off_and_the_next_is_met(caplog):
    mission = mfc.parse_scenario(tour(via=[formation(LINE, 2, at=2), formation(WALL, at=25)]))
    plan = planned(with_slip(mission))
    first, second = (goal.at for goal in plan.scenario.groups[0].via)
    assert (5 < first < 8, second) == (True, 25)
    assert "via[0] cannot begin on its cue, and is put off" in caplog.text


def test_formations_that_follow_each_other_at_once_need_no_leg():
    plan = planned(tour(via=[formation(LINE, 2, at=10.03), formation(LINE, 2, at=12.03)]))
    assert kinds(plan) == ["takeoff", "leg", "hold", "hold", "leg", "landing"]


def test_a_fixed_wing_passes_on_cue():
    group = {"start": {"positions": [[0, 0]]}, "goal": {"point": [800, 100], "tolerance": 10}}
    group["via"] = [{"point": [400, 0], "tolerance": 3, "at": 21.3}]
    mission = {"version": 1, "dynamics": "fixed_wing", "groups": [group]}
    mission["limits"] = {"speed": 25, "min_speed": 15, "turn_rate": 0.6}
    plan = mfc.sample(mfc.solve(mfc.parse_scenario(mission)))
    assert np.linalg.norm(plan.trajectory.at(21.3)[0, 0] - [400, 0]) <= 3


def test_uavs_without_a_slot_wait_out_of_the_way_and_come_back():
    few = formation(LINE[1:5:2], 3, assign="any", spare="park")
    plan = planned(tour(via=[formation(LINE), few, formation(LINE, assign="any")]))
    before, stage, _ = stages_flown(plan)
    assert (sorted(stage.slots), stage.parked.sum()) == ([-1, -1, -1, -1, 0, 1], 4)
    assert before.slots.tolist() == list(range(6)) and not before.parked.any()
    waiting = plan.trajectory.at(stage.begins)[0, stage.parked]
    between = np.linspace(LINE[1], LINE[3], 9)
    assert cdist(waiting, between).min() >= 2 * 0.6 - 0.05
    assert seconds(plan, "hold")[1] >= 3


def test_uavs_park_among_the_slots_where_there_is_no_other_room():
    few = formation([[0.5, y, 0.6] for y in (-1.5, -0.5, 0.5)], assign="any", spare="park")
    planned(tour(via=[few], bounds={"min": [-1.1, -1.6, 0], "max": [1.1, 1.1, 0.9]}))
    few["positions"] = [[0, 0, 0.6]]
    with pytest.raises(mfc.NoSafePlan, match=r"no room to park 5 UAVs beside via\[0\]"):
        pads = [[x, y, 0.6] for x in (-0.6, 0, 0.6) for y in (-0.3, 0.3)]
        planned(tour(pads, [few], bounds={"min": [-0.6, -0.3, 0.6], "max": [0.6, 0.3, 0.7]}))
