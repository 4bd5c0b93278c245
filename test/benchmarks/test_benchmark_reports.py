"""The arithmetic behind the benchmarks' reports. Nothing here depends on how fast anything is."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.contenders import Run, confirm, seconds_to, timed_solve
from benchmarks.paste import pasted
from benchmarks.problem import Crowd
from benchmarks.release import RELEASE
from benchmarks.report import Report
from benchmarks.speed import faster
from mfc_planner.scenario.reading.read import load_scenario


def run(*ends):
    """A run whose seeds each start at a J of 9 and end at the given seconds and J."""
    return Run([np.array([(0.0, 9.0), end]) for end in ends], 100.0)


def test_the_time_to_a_value_is_its_first_crossing():
    history = np.array([(1.0, 3.0), (2.0, 2.4), (3.0, 2.6), (4.0, 2.0)])
    assert seconds_to(history, 2.5) == 2.0
    assert seconds_to(history, 1.9) == np.inf


@pytest.mark.parametrize(
    ("ours", "peer", "begins"),
    [
        (run((1, 2)), run((5, 2), (12, 2), (90, 2)), "12.0 times"),
        (run((1, 2)), run((5, 2), (8, 2), (90, 3)), "8.0 times"),
        (run((1, 2)), run((20, 3)), "over 20.0 times"),
        (run((1, 2)), run((5, 3)), "over 5.0 times"),
        (run((1, 2), (1, 3), (1, 3)), run((50, 2)), "not reached"),
    ],
)
def test_a_ratio_compares_medians_and_claims_no_more_than_was_seen(ours, peer, begins):
    assert faster(ours, peer, "the peer", 2.5)[1].startswith(begins)


def test_pasting_replaces_only_the_slots_that_have_results(tmp_path):
    Report(tmp_path / "speed.md").add("## First", "one", "## Second part", "two", "more")
    slot = "text\n<!-- {} -->\n\n{}\n\n<!-- end -->\n".format
    page = slot("speed: Second", "old") + slot("scale: First", "kept")
    expected = slot("speed: Second", "two\n\nmore") + slot("scale: First", "kept")
    assert pasted(page, tmp_path) == expected
    with pytest.raises(SystemExit, match="no section 'Third'"):
        pasted(slot("speed: Third", "old"), tmp_path)


def test_pasting_leaves_out_comparisons_with_the_last_release(tmp_path):
    rows = ["| work | now | / {} |", "| --- | --- | --- |", "| a | 1 | 2 |", "| at {} | 3 | 4 |"]
    Report(tmp_path / "scale.md").add("## First", "\n".join(rows).replace("{}", RELEASE))
    page = pasted("<!-- scale: First -->\n<!-- end -->", tmp_path)
    assert page.splitlines()[2:6] == ["| work | now |", "| --- | --- |", "| a | 1 |", ""]


def test_the_timed_history_holds_the_objective_of_real_mixtures():
    scenario = replace(load_scenario("paper_3d"), steps=30)
    _, history = timed_solve(scenario, iterations=2)
    assert (np.diff(history[:, 0]) >= 0).all()

    halfway, own = timed_solve(scenario, iterations=1)
    crowd = Crowd(halfway.atoms, halfway.weights)
    confirm(scenario, history[len(own) - 2, 1], crowd)
    with pytest.raises(ArithmeticError, match="reports a J"):
        confirm(scenario, history[-1, 1], crowd)
