"""The planner solves every leg once, and the sampler only draws from what it was given."""

from dataclasses import replace

import numpy as np
import pytest
from tours import LINE, WALL, check, formation, kinds, seconds, tour

import mfc_planner as mfc
from benchmarks.missions import doors, ring
from mfc_planner.control.objective import objective
from mfc_planner.errors import Cause
from mfc_planner.files.summary import summary
from mfc_planner.flight.packing import pack_schedule, unpack_schedule
from mfc_planner.sampling.policy import POLICY

TOUR = mfc.parse_scenario(tour(via=[formation(LINE, 2), formation(WALL, 1, assign="any")]))


@pytest.fixture(scope="module")
def mixture():
    return mfc.solve(TOUR)


def test_each_leg_has_a_mixture_from_its_start_to_its_formation(mixture):
    plan = mfc.sample(mixture)
    parts = [leg for leg in plan.legs if leg.kind == "leg"]
    assert mixture.legs[0] is mixture and len(mixture.legs) == len(parts) == 3
    durations = [leg.scenario.duration for leg in plan.mixture.legs]
    assert durations == pytest.approx(seconds(plan, "leg"))
    for part, leg, drawn in zip(parts, plan.mixture.legs, plan.assignments, strict=True):
        ends = plan.paths[:, [part.first, part.last]]
        np.testing.assert_allclose(leg.atoms[drawn][:, [0, -1]], ends, atol=0.05)
        assert leg.weights.sum() == pytest.approx(1)


def test_a_plain_mission_is_its_own_only_leg():
    mixture = mfc.solve(mfc.parse_scenario(ring(4)))
    assert mixture.legs == (mixture,) and mfc.sample(mixture).mixture is mixture


def test_the_plan_file_holds_every_leg(mixture, tmp_path):
    plan = mfc.sample(mixture)
    mfc.save_plan(plan, tmp_path / "plan.npz")
    with np.load(tmp_path / "plan.npz") as arrays:
        for suffix, leg, drawn in zip(
            ("", "_2", "_3"), plan.mixture.legs, plan.assignments, strict=True
        ):
            np.testing.assert_array_equal(arrays[f"atoms{suffix}"], leg.atoms)
            np.testing.assert_array_equal(arrays[f"weights{suffix}"], leg.weights)
            np.testing.assert_array_equal(arrays[f"assignment{suffix}"], drawn)
    loaded = mfc.load_plan(tmp_path / "plan.npz")
    assert [leg.scenario for leg in loaded.mixture.legs] == [
        leg.scenario for leg in plan.mixture.legs
    ]
    assert loaded.attempts == plan.attempts != ()


def test_a_schedule_survives_packing_and_damage_is_refused(mixture):
    text, numbers = pack_schedule(mixture.schedule)
    unpacked = replace(mixture, schedule=unpack_schedule(text, numbers, TOUR))
    np.testing.assert_array_equal(mfc.sample(unpacked).states, mfc.sample(mixture).states)
    for old, new in [("transit", "teleport"), ('"dt": ', '"dt": -'), ("{", "["), ("steps", "x")]:
        with pytest.raises(mfc.InputError, match="schedule"):
            unpack_schedule(text.replace(old, new), numbers, TOUR)
    with pytest.raises(mfc.InputError, match="schedule"):
        unpack_schedule(text, numbers[1:], TOUR)


def test_a_mixture_with_only_its_first_leg_still_gives_the_whole_flight(mixture):
    plan = mfc.sample(replace(mixture, schedule=None, later_legs=()))
    check(TOUR, plan)
    assert kinds(plan).count("leg") == len(plan.mixture.legs) == 3


def test_a_leg_that_needs_more_time_is_stretched_and_the_plan_says_so():
    solved = mfc.solve(mfc.parse_scenario(doors(3, 2, 1, both_ways=True) | {"horizon": None}))
    plan = mfc.sample(solved)
    stretched = plan.mixture
    assert plan.times[-1] > solved.scenario.duration
    np.testing.assert_array_equal(stretched.times, plan.times)
    np.testing.assert_array_equal(stretched.weights, solved.weights)
    np.testing.assert_allclose(stretched.atoms[:, [0, -1]], solved.atoms[:, [0, -1]], atol=0.01)
    stepped = plan.trajectory.dynamics.step(
        stretched.states[:, :-1], stretched.controls, plan.times[1]
    )
    np.testing.assert_allclose(stepped, stretched.states[:, 1:], atol=1e-7)
    goals = stretched.uav_goals[np.argsort(stretched.uav_sources)][stretched.sources]
    arrays = stretched.states, stretched.controls, stretched.weights, goals
    assert stretched.convergence.objective == pytest.approx(objective(stretched.scenario, *arrays))

    tried = summary(plan)["attempts"]
    assert (tried[0]["action"], tried[0]["seconds"]) == ("draw", solved.scenario.duration)
    assert tried[0]["outcome"] != "certified"
    assert plan.times[-1] in [one["seconds"] for one in tried if one["outcome"] == "certified"]


def test_the_policy_covers_every_cause():
    assert set(POLICY) == set(Cause)
