"""A swarm that flies by itself is measured as a simulated one is."""

import numpy as np
from made_plans import straight_plan

from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.observer import Observer
from mfc_planner.simulation.simulate import simulate

STARTS = [[0, 0, 1], [0, 1, 1]]


def watch(plan, offsets, until=8.0):
    observer = Observer(Guidance.of(plan), 0.0, plan.paths[:, 0])
    for time in np.arange(0.05, until, 0.05):
        observer.see(time, np.array(offsets(time), float))
    return observer


def test_a_flight_on_its_paths_has_the_simulators_outcome():
    plan = straight_plan(STARTS, [4, 0, 0], safety={"separation": 0.5})
    seen, simulated = watch(plan, lambda _: np.zeros((2, 3))).outcome(), simulate(plan)
    assert seen.success and seen.safe and seen.tracking_error == 0
    assert np.isclose(seen.separation.distance, simulated.separation.distance, atol=1e-3)


def test_a_stray_uav_breaks_the_separation_and_a_silent_one_never_arrives():
    plan = straight_plan(STARTS, [4, 0, 0], safety={"separation": 0.5})
    stray = watch(plan, lambda time: [[0, 0.7 * (1 < time < 2), 0], [0, 0, 0]]).outcome()
    assert stray.success and not stray.safe and np.isclose(stray.tracking_error, 0.7)
    silent = watch(plan, lambda time: [[0, 0, 0], [np.nan] * 3])
    assert silent.finished and silent.arrived.tolist() == [True, False]
    assert np.isnan(silent.errors[1]) and silent.outcome().safe


def test_noise_under_a_pad_breaks_no_bound():
    keys = {"safety": {"min_height": 0.5}, "bounds": {"min": [-1, -1, 0], "max": [1, 1, 3]}}
    plan = straight_plan([[0, 0, 0]], [0, 0, 2], **keys)
    assert watch(plan, lambda _: [[0, 0, -0.02]]).outcome().safe


def test_the_figures_run_on_when_a_uav_joins():
    observer = watch(straight_plan(STARTS[:1], [4, 0, 0]), lambda _: [[0, 0, 0.05]], until=5.0)
    observer.switch(Guidance.of(straight_plan([[4, 0, 1], [4, 2, 1]], [1, 0, 0])), 5.0)
    observer.see(0.1, np.zeros((2, 3)))
    outcome = observer.outcome()
    assert (outcome.num_uavs, outcome.finished, outcome.tracking_error) == (2, False, 0.05)
    assert np.isclose(outcome.separation.distance, 2, atol=0.01)
