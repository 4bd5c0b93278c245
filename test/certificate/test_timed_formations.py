"""Cues, animations and parking, on paths that are written down and not planned."""

import numpy as np
import pytest

import mfc_planner as mfc
from mfc_planner.certificate.certify import certify_lines

# Two UAVs fly along x at 1 m/s, stand at x = 4 from 4 s to 6 s, and fly on.
TIMES = np.arange(11.0)
ALONG = np.array([0, 1, 2, 3, 4, 4, 4, 5, 6, 7, 8.0])
PATHS = np.array([np.column_stack([ALONG, np.full(11, y)]) for y in (0.0, 3.0)])
AT_FOUR = [[4, 0], [4, 3]]
TRACK = {"positions": [[0.5, 0], [0.5, 3]], "track": [[0, 0, 0], [1.25, 1.25, 0], [3, 3, 0]]}
SWAPPED = {"times": [0, 1], "positions": [[[1, 0], [1, 3]], [[2, 3], [2, 0]]]}


def verdict(*via):
    group = {"start": {"positions": PATHS[:, 0]}, "goal": {"positions": PATHS[:, -1]}}
    group["via"] = [{"tolerance": 0.1} | one for one in via]
    scenario = mfc.parse_scenario(
        {"version": 1, "dynamics": "single_integrator", "groups": [group]}
    )
    violations = certify_lines(scenario, TIMES, PATHS, PATHS[:, -1]).violations
    return "; ".join(violation.message for violation in violations)


@pytest.mark.parametrize(
    "stage",
    [
        {"positions": AT_FOUR, "at": 3.91, "hold": 2.18},
        {"positions": [[2.5, 0], [2.5, 3]], "at": 2.5},
        TRACK | {"at": 0.5},
        TRACK | {"positions": [[1, 3], [1, 0]], "assign": "any"},
        {"positions": AT_FOUR[1:], "assign": "any", "spare": "park", "hold": 2},
        TRACK | {"positions": [[0.5, 3]], "assign": "any", "spare": "park", "at": 0.5},
    ],
)
def test_a_formation_that_is_flown_passes(stage):
    assert not verdict(stage)


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        ({"positions": AT_FOUR, "at": 3.8, "hold": 1}, "on its cue: uav_0 is 0.098 m outside"),
        ({"positions": AT_FOUR, "at": 4.5, "hold": 1.7}, "on its cue: uav_0 is 0.098 m outside"),
        ({"positions": [[8, 0], [8, 3]], "at": 10, "hold": 1}, "the flight ends at 10 s"),
        (TRACK | {"at": 0.7}, "on its cue: uav_0 is 0.1 m outside its tolerance"),
        (TRACK | {"positions": [[2, 0], [2, 3]]}, "0.9 m outside its tolerance at t = 5.00 s"),
        ({"animation": SWAPPED, "assign": "any"}, "is not flown: uav_0 is 2.9 m outside"),
    ],
)
def test_one_that_is_not_is_named(stage, words):
    assert words in verdict(stage)


def test_one_uav_cannot_take_two_slots_while_another_parks():
    group = {"start": {"positions": [[0, 0], [0, 3], [0, 6]]}, "goal": {"point": [0, 0]}}
    slots = {"positions": [[0, 0.4], [0, -0.05]], "assign": "any", "spare": "park"}
    paths = np.array(group["start"]["positions"], float)[:, None].repeat(2, axis=1)
    for tolerance in (0.1, 0.5):
        groups = [group | {"via": [slots | {"tolerance": tolerance}]}]
        mission = mfc.parse_scenario({"version": 1, "dynamics": "multirotor", "groups": groups})
        assert not certify_lines(mission, TIMES[:2], paths, np.zeros((3, 2))).safe


def test_a_cue_cannot_come_before_the_formation_that_it_follows():
    late, early = {"positions": AT_FOUR, "hold": 2}, {"positions": [[1, 0], [1, 3]], "at": 1}
    assert not verdict(early, late)
    assert "via[1] is due at 1 s, and the one before it stands until 6 s" in verdict(late, early)
