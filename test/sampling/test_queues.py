"""Crowds that meet head-on at a gate pass it in turn."""

import numpy as np
import pytest
from judged_plans import planned

from benchmarks import grids, passages
from benchmarks.missions import doors, windows
from benchmarks.mixture_value import MISSIONS
from mfc_planner import parse_scenario, solve
from mfc_planner.geometry.space import FreeSpace
from mfc_planner.sampling.queues import crowded_gates

PILLARS = MISSIONS["300 UAVs scattered among pillars"](seed=0)


def gates_of(source):
    mixture = solve(parse_scenario(source))
    return crowded_gates(FreeSpace.of(mixture.scenario), mixture, mixture.scenario.num_uavs)


def test_each_window_is_a_gate_with_two_lanes():
    gates = sorted(gates_of(windows(100)), key=lambda gate: gate.centre[1])
    centres = [gate.centre for gate in gates]
    np.testing.assert_allclose(centres, [[0, y, 1.5] for y in (-2, 0, 2)], atol=0.15)
    assert [gate.lanes for gate in gates] == [2, 2, 2]


@pytest.mark.parametrize(
    "source",
    [
        doors(6, 5, 2),
        passages.crowd(grids.rooms(6, 4, np.random.default_rng(0)), 60, 1.5, 0),
        PILLARS,
    ],
    ids=["one way", "maze", "pillars"],
)
def test_other_crowds_have_no_queue(source):
    assert not gates_of(source)


def test_one_direction_goes_after_the_other_with_no_search():
    plan = planned(doors(4, 2, 1, seed=1, both_ways=True) | {"horizon": 10})
    assert [attempt.action for attempt in plan.attempts] == ["draw"]
    eastwards = plan.paths[:, 0, 0] < 0
    passing = np.abs(plan.paths[..., 0]).argmin(1)
    east, west = passing[eastwards], passing[~eastwards]
    assert east.max() < west.min() or west.max() < east.min()


def test_the_first_duration_has_room_for_the_queue():
    plan = planned(windows(64))
    assert plan.attempts[0].outcome == "certified" and plan.times[-1] < 9
