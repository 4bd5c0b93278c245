"""Finding a horizon, sharing one, and the timeout and progress of a whole flight."""

import math
import re

import numpy as np
import pytest
from tours import LINE, WALL, formation, planned, seconds, tour

import mfc_planner as mfc
from benchmarks.missions import doors, ring
from mfc_planner.errors import Cause
from mfc_planner.flight.segments import Estimate
from mfc_planner.sampling.duration import DurationSearch

TOUR = tour(via=[formation(LINE, 2), formation(np.add(WALL, [0, 12, 0]), 1)])
MISSIONS = {"tour": TOUR, "ring": ring(8), "door": doors(2, 2, 1)}


def searched(least, hint=lambda duration: None, first=11.3, **options):
    """The durations that the search tries, when all from `least` on succeed, and its answer."""
    tried = []

    def attempt(duration, _):
        tried.append(duration)
        if duration < least:
            stretch = hint(duration)
            cause = Cause.DEADLOCK if stretch == math.inf else Cause.TOO_SHORT
            raise mfc.SearchFailed("too short", stretch=stretch, cause=cause)
        return duration

    return tried, DurationSearch(attempt, Estimate(9.9, 10.0), float, **options).shortest(first)


@pytest.mark.parametrize("least", np.geomspace(10.1, 300, 12))
def test_the_search_ends_within_5_percent_and_a_hint_spares_it_failures(least):
    for hint, most in ((lambda _: None, 9), (lambda duration: least / duration, 7)):
        tried, found = searched(least, hint)
        assert least <= found <= 1.05 * least and sum(np.less(tried, least)) <= most


def test_a_first_try_near_the_bound_is_the_only_one():
    assert searched(10.1, first=10.5) == ([10.5], 10.5)


def test_the_search_gives_up_where_time_cannot_help_unless_an_obstacle_still_moves():
    for hint in (None, math.inf):
        with pytest.raises(mfc.SearchFailed, match="too short"):
            searched(math.inf, lambda _, hint=hint: hint)
    assert 50 <= searched(50, lambda _: math.inf, calm=45)[1] <= 52.5


def test_a_timeout_in_the_search_gives_the_best_so_far_or_the_last_failure():
    def search(*outcomes):
        outcomes = iter(outcomes)

        def attempt(duration, _):
            if error := next(outcomes):
                raise error
            return duration

        return DurationSearch(attempt, Estimate(1.0, 10.0), float).shortest(11.3)

    assert search(None, mfc.SearchFailed("late", cause=Cause.TIMEOUT)) == pytest.approx(11.3)
    with pytest.raises(mfc.SearchFailed, match=r"late.*uav_0 is stuck"):
        search(mfc.SearchFailed("uav_0 is stuck"), mfc.SearchFailed("late", cause=Cause.TIMEOUT))


@pytest.mark.parametrize("name", MISSIONS)
def test_a_horizon_well_under_the_one_found_is_refused_with_one_that_works(name):
    found = planned(MISSIONS[name] | {"horizon": None}).times[-1]
    with pytest.raises(mfc.NoSafePlan) as error:
        planned(MISSIONS[name] | {"horizon": 0.8 * found})
    advised = float(re.search(r"A horizon of (\S+) s works", str(error.value))[1])
    assert planned(MISSIONS[name] | {"horizon": advised}).times[-1] <= 1.15 * found


@pytest.mark.parametrize("steps", [None, 300])
def test_a_given_horizon_slows_the_moves_alike_and_leaves_the_holds(steps):
    quick, slow = planned(TOUR), planned(TOUR | {"horizon": 90, "steps": steps})
    slowness = np.divide(seconds(slow, "leg"), seconds(quick, "leg"))
    assert slowness.min() > 2 and slowness.max() < 1.15 * slowness.min()
    assert seconds(slow, "takeoff")[0] > 1.5 * seconds(quick, "takeoff")[0]
    assert seconds(slow, "hold") == pytest.approx([2, 1], abs=slow.times[1])
    assert len(slow.times) - 1 == (steps or slow.scenario.steps)


def test_given_steps_are_kept_while_the_horizon_is_found():
    assert len(planned(TOUR | {"steps": 200}).times) == 201


def test_a_seed_gives_one_flight_also_from_a_saved_mixture(tmp_path):
    mission = mfc.load_scenario("crazyflie_tour")
    first, second = (mfc.sample(mfc.solve(mission, seed=3), seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.states, second.states)
    mfc.save_plan(first, tmp_path / "plan.npz")
    again = mfc.sample(mfc.load_plan(tmp_path / "plan.npz").mixture, seed=3)
    assert again.times[-1] == first.times[-1] and again.legs == first.legs


def test_progress_names_each_leg_on_one_clock_and_can_cancel_the_last():
    seen = []
    mixture = mfc.solve(mfc.parse_scenario(TOUR))
    mfc.sample(mixture, callback=seen.append)
    assert {progress.stage for progress in seen} == {"sample"}
    assert (np.diff([progress.seconds for progress in seen]) >= 0).all()
    steps = list(dict.fromkeys(progress.step.partition(":")[0] for progress in seen))
    assert steps == ["leg 1 of 3", "leg 2 of 3", "leg 3 of 3", "certifying the whole flight"]
    with pytest.raises(mfc.Cancelled):
        mfc.sample(mixture, callback=lambda progress: progress.step.startswith("leg 3"))


def test_a_timeout_holds_for_the_whole_flight():
    mixture = mfc.solve(mfc.parse_scenario(TOUR))
    with pytest.raises(mfc.SearchFailed, match="timeout"):
        mfc.sample(mixture, timeout=1e-6)
    with pytest.raises(mfc.SearchFailed, match="timeout"):
        mfc.solve(mfc.parse_scenario(TOUR), timeout=1e-6)
    np.testing.assert_array_equal(mfc.sample(mixture, timeout=1e4).paths, mfc.sample(mixture).paths)
