"""The sampler reports its progress, and answers when its time is up."""

import time

import pytest

import mfc_planner as mfc
from benchmarks.missions import ring


@pytest.fixture(scope="module")
def mixture():
    return mfc.solve(mfc.parse_scenario(ring(12)))


def test_progress_names_each_step_and_how_much_of_it_is_left(mixture):
    heard = []
    mfc.sample(mixture, callback=heard.append)
    assert {"drawing", "separating", "polishing", "certifying"} <= {now.step for now in heard}
    assert all(0 <= now.remaining <= 1 for now in heard)


def test_a_timeout_before_any_safe_paths_is_a_failure_that_names_it(mixture):
    with pytest.raises(mfc.SearchFailed, match="timeout"):
        mfc.sample(mixture, timeout=1e-6)


def test_a_timeout_in_the_polish_gives_the_safe_paths_so_far(mixture):
    whole, sweeps = mfc.sample(mixture), []
    timeout = 1 + 4 * whole.seconds

    def dawdle(now):
        sweeps.extend([now] * (now.step == "polishing"))
        if len(sweeps) == 3 and now.step == "polishing":
            time.sleep(max(timeout - now.seconds, 0) + 0.05)

    hurried = mfc.sample(mixture, timeout=timeout, callback=dawdle)
    assert hurried.certificate.safe and len(sweeps) == 3
    assert hurried.cost > whole.cost
