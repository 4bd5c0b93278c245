"""Stopping, progress, warm starts and repeatability of the Frank-Wolfe loop."""

import os
import subprocess
import sys

import numpy as np
import pytest

import mfc_planner as mfc
from benchmarks.missions import grid, mission


@pytest.fixture(scope="module")
def paper():
    return mfc.load_scenario("paper_3d")


@pytest.fixture(scope="module")
def cold(paper):
    return mfc.solve(paper)


@pytest.mark.parametrize("method", ["vanilla", "line_search", "corrective"])
def test_it_says_why_it_stopped(paper, method):
    counted = mfc.solve(paper, method=method, iterations=3, gap=0)
    assert (counted.convergence.stop, counted.convergence.iterations) == ("iterations", 3)
    seconds, objectives, gaps = counted.convergence.history.T
    assert len(seconds) == 3 and (np.diff(seconds) > 0).all() and (gaps >= 0).all()
    assert objectives[-1] == counted.convergence.objective < objectives[0]

    close = mfc.solve(paper, method=method, gap=0.9, iterations=100).convergence
    assert close.stop == "gap" and close.gap <= 0.9 * close.objective

    rushed = mfc.solve(paper, method=method, time_budget=1e-6)
    assert rushed.convergence.stop == "time"
    assert rushed.weights.sum() == pytest.approx(1) and np.isfinite(rushed.states).all()


def test_the_coarse_grid_ends_as_low_as_the_fine_one_alone(paper, cold):
    fine = mfc.solve(paper, iterations=6).convergence
    assert cold.convergence.objective == pytest.approx(fine.objective, rel=0.003)
    assert len(cold.convergence.history) == cold.convergence.iterations == 6
    assert (np.diff(cold.convergence.history[:, 1]) <= 0).all()


def test_the_default_solve_passes_the_papers_quality_by_far(cold):
    assert cold.convergence.objective <= 1.80
    assert cold.weights.min() > 0


@pytest.mark.parametrize("stage", ["solve", "sample"])
def test_the_callback_cancels_either_stage(stage):
    seen = []

    def stop(progress):
        seen.append(progress.stage)
        return seen.count(stage) == 3

    with pytest.raises(mfc.Cancelled, match=stage):
        mfc.sample(mfc.solve(mfc.load_scenario("swarm_100"), callback=stop), callback=stop)
    assert seen[-3:] == [stage] * 3


def test_a_warm_start_reaches_the_cold_objective_in_fewer_iterations(paper, cold):
    moved = mfc.override(paper, goal=np.add(paper.groups[0].goal.point, [0.0, -0.25, 0.15]))
    seen = []
    afresh = mfc.solve(moved).convergence
    warm = mfc.solve(moved, warm_start=cold, callback=seen.append).convergence
    first = next(now.objective for now in seen if np.isfinite(now.objective))
    assert warm.objective <= first <= 1.01 * afresh.objective
    assert warm.iterations < afresh.iterations


def test_a_warm_start_from_another_mission_still_gives_a_plan(cold):
    for name in ("crazyflie_room", "paper_2d"):
        assert mfc.sample(mfc.solve(mfc.load_scenario(name), warm_start=cold)).certificate.safe


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("method", "newton"),
        ("iterations", 0),
        ("iterations", 2.5),
        ("time_budget", 0),
        ("time_budget", np.nan),
        ("gap", -1),
        ("seed", -1),
        ("elapsed", np.inf),
    ],
)
def test_a_bad_option_is_named(paper, key, value):
    with pytest.raises(mfc.InputError) as error:
        mfc.solve(paper, **{key: value})
    assert error.value.key == key


def test_the_mixture_does_not_grow_with_a_swarm_that_shares_its_goal():
    atoms = []
    for side in (12, 48):
        goal = {"point": [60, 0, 0], "tolerance": 10}
        scenario = mfc.parse_scenario(mission(grid((1, side, side), 0.8, 0), goal, 50, steps=40))
        atoms.append(len(mfc.solve(scenario, iterations=2, gap=0).weights))
    assert atoms[1] <= 1.5 * atoms[0]


def test_a_seed_gives_one_plan_on_any_number_of_threads():
    code = """
import hashlib, mfc_planner as mfc
for name, seed in (("swarm_100", 3), ("paper_3d", 3), ("swarm_100", 4)):
    plan = mfc.sample(mfc.solve(mfc.load_scenario(name), seed=seed), seed=seed)
    print(hashlib.sha256(plan.states.tobytes() + plan.mixture.weights.tobytes()).hexdigest())
"""
    digests = []
    for threads in ("1", "3"):
        counts = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), threads)
        command = [sys.executable, "-c", code]
        digests.append(subprocess.check_output(command, env=os.environ | counts).split())
    assert digests[0] == digests[1]
    assert len(set(digests[0])) == 3


@pytest.mark.parametrize("method", ["vanilla", "corrective"])
def test_progress_shows_only_gaps_that_the_oracle_measured(paper, method):
    seen = []
    solved = mfc.solve(paper, method=method, iterations=3, gap=0, callback=seen.append)
    gaps = [progress.gap for progress in seen if progress.iteration]
    assert min(gaps) > 0 and len(set(gaps) - set(solved.convergence.history[:, 2])) == 1
