"""The keys of a formation that is on cue, moves, or has fewer slots than UAVs."""

from zipfile import ZipFile

import numpy as np
import pytest
import yaml

import mfc_planner as mfc
from mfc_planner.flight.remaining import without
from mfc_planner.scenario.formations import duration_of, frames_of, slots_at
from mfc_planner.scenario.write import scenario_text

SHOW = """
version: 1
dynamics: multirotor
groups:
  - names: [a, b]
    start: {positions: [[0, 0, 0], [2, 0, 0]]}
    via:
      - {positions: [[0, 0, 5]], assign: any, spare: park, at: 10, hold: 2}
      - {positions: [[0, 0, 5], [2, 0, 5]], track: [[0, 1, 0, 0], [4, 5, 0, 0]], at: 20, slip: true}
      - animation: {times: [0, 2], positions: [[[0, 0, 5], [2, 0, 5]], [[0, 4, 5], [2, 4, 7]]]}
    goal: home
"""
WRITTEN = "{times: [0, 2], positions: [[[0, 0, 5], [2, 0, 5]], [[0, 4, 5], [2, 4, 7]]]}"


def test_the_keys_are_read_and_written_back():
    scenario = mfc.parse_scenario(SHOW)
    parked, tracked, animated = scenario.groups[0].via
    assert (parked.at, parked.spare, parked.slip, tracked.slip) == (10, "park", False, True)
    assert [duration_of(goal) for goal in scenario.groups[0].via] == [2, 4, 2]
    assert frames_of(tracked)[1].tolist() == [[[1, 0, 5], [3, 0, 5]], [[5, 0, 5], [7, 0, 5]]]
    assert slots_at(tracked, 1).tolist() == [[2, 0, 5], [4, 0, 5]]
    assert slots_at(animated, 1).tolist() == [[0, 2, 5], [2, 2, 6]]
    assert slots_at(animated, 9).tolist() == [[0, 4, 5], [2, 4, 7]]
    assert mfc.parse_scenario(scenario_text(scenario)) == scenario


def test_fewer_uavs_keep_their_own_slots_in_every_frame():
    scenario = mfc.parse_scenario(SHOW)
    for smaller, x in ((mfc.override(scenario, num_uavs=1), 0), (without(scenario, ["a"]), 2)):
        assert frames_of(smaller.groups[0].via[2])[1][:, :, 0].tolist() == [[x], [x]]
        assert mfc.parse_scenario(scenario_text(smaller)) == smaller


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("at: 10", "time: 10", "`at` for the time at which it begins, or `hold` for how long"),
        ("hold: 2", "duration: 2", "`at` for the time at which it begins, or `hold` for how long"),
        ("at: 10", "at: -1", "negative"),
        ("at: 20, ", "", "slip: goes with `at` only"),
        ("assign: any, ", "", "spare: goes with `assign: any`"),
        ("spare: park, ", "", "`spare: park`, a formation may have fewer"),
        ("[4, 5, 0, 0]", "[0, 5, 0, 0]", r"track\[1\]: the times must rise"),
        ("[4, 5, 0, 0]", "[5, 0, 0]", "expected 4 numbers"),
        (", [4, 5, 0, 0]", "", "two times or more"),
        ("times: [0, 2]", "times: [0, 1, 2]", "3 times and 2 lists"),
        (", [2, 4, 7]", "", r"positions\[1\]: this has 1 slots"),
        ("- animation:", "- positions: [[0, 0, 1]]\n        animation:", "exactly one of"),
        (WRITTEN, "turn.zip", "cannot refer to files"),
        ("goal: home", "goal: {home: true, at: 50}", "in a formation of `via`"),
    ],
)
def test_a_mistake_is_named(old, new, words):
    with pytest.raises(mfc.InputError, match=words):
        mfc.parse_scenario(SHOW.replace(old, new))


def test_groups_share_their_cues():
    tree = yaml.safe_load(SHOW)
    other = yaml.safe_load(SHOW.replace("at: 20", "at: 21").replace("[a, b]", "[c, d]"))
    with pytest.raises(mfc.InputError, match=r"groups\[1\].via\[1\].at: this is 21 s"):
        mfc.parse_scenario(tree | {"groups": tree["groups"] + other["groups"]})


def test_a_hold_within_the_motion_gets_a_warning(caplog):
    mfc.parse_scenario(SHOW.replace("slip: true", "hold: 5"))
    assert not caplog.text
    mfc.parse_scenario(SHOW.replace("slip: true", "hold: 3"))
    assert "via[1].hold: it counts from the formation's beginning" in caplog.text


def test_motion_that_begins_late_stands_until_then(caplog):
    tracked = mfc.parse_scenario(SHOW.replace("[0, 1, 0, 0]", "[3, 1, 0, 0]")).groups[0].via[1]
    assert tracked.track == ((0, 0, 0, 0), (3, 0, 0, 0), (4, 4, 0, 0))
    assert "stands for 3 s before it moves" in caplog.text


@pytest.mark.parametrize("axes", ["", "axes: enu"])
def test_a_skybrush_zip_gives_each_uav_the_drone_of_its_name(tmp_path, axes):
    with ZipFile(tmp_path / "turn.zip", "w") as archive:
        archive.writestr("a.csv", "Time_msec,x,y,z\n1000,0,0,5\n1500,1,0,5\n3000,4,0,5\n")
        archive.writestr("b.csv", "Time_msec,x,y,z\n1000,0,2,5\n3000,0,2,9\n")
    text = SHOW.replace(WRITTEN, "turn.zip").replace("[a, b]", "[b, a]")
    (tmp_path / "show.yaml").write_text(text + axes)
    times, slots = frames_of(mfc.load_scenario(tmp_path / "show.yaml").groups[0].via[2])
    assert times.tolist() == [0, 0.5, 2]
    np.testing.assert_allclose(
        slots[1], [[-2, 0, 6], [0, 1, 5]] if axes else [[0, 2, 6], [1, 0, 5]]
    )
