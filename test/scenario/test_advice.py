"""Degrees typed as metres, and flights that ignore the ground, are told their real cause."""

import numpy as np
import pytest

from mfc_planner.errors import InputError
from mfc_planner.sampling.ground import warn_about_ground
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.reading.read import parse_scenario

SURVEY = [[-33.86882, 151.20929, 10], [-33.86891, 151.20929, 10]]


def mission(starts, goals, **keys):
    group = {"start": {"positions": starts}, "goal": {"positions": goals}}
    return parse_scenario({"version": 1, "dynamics": "multirotor", "groups": [group]} | keys)


def test_degrees_that_crowd_the_uavs_are_refused_as_degrees():
    with pytest.raises(InputError, match=r"start.positions: .*latitudes.*local metres"):
        mission(SURVEY, [[0, 0, 5], [5, 0, 5]], safety={"separation": 2})


def test_degrees_that_could_be_flown_as_metres_get_a_warning(caplog):
    mission(SURVEY[:1], SURVEY[1:])
    assert "local metres" in caplog.text


def test_a_column_of_uavs_is_not_taken_for_degrees(caplog):
    mission([[47, 8, 1], [47, 8, 2]], [[47, 8, 3], [47, 8, 4]], safety={"separation": 2})
    assert not caplog.text


def test_a_cloud_without_a_clearance_gets_a_warning(caplog):
    cloud = [{"type": "map", "geometry": MapGeometry("points", np.ones((2, 3)))}]
    mission([[0, 0, 1]], [[4, 0, 1]], obstacles=cloud, safety={"clearance": 0.2})
    assert not caplog.text
    mission([[0, 0, 1]], [[4, 0, 1]], obstacles=cloud)
    assert "safety.clearance" in caplog.text


@pytest.mark.parametrize(
    ("path", "keys", "words"),
    [
        ([[0, 0, 0], [2, 0, 0.07], [4, 0, 0]], {}, "uav_0 flies 4.0 m within 0.2 m"),
        ([[0, 0, 1], [2, 0, -0.5], [4, 0, 1]], {}, "uav_0 goes 0.50 m under"),
        ([[0, 0, 0], [0, 0, 1], [4, 0, 1]], {}, ""),
        ([[0, 0, -2], [2, 0, -2], [4, 0, -2]], {"bounds": {"min": [-9] * 3, "max": [9] * 3}}, ""),
        ([[0, 0, -1], [2, 0, -1], [4, 0, -1]], {"safety": {"min_height": -1}}, ""),
        ([[0, 0], [2, 0], [4, 0]], {}, ""),
    ],
)
def test_a_flight_near_the_ground_is_told_of_min_height(caplog, path, keys, words):
    warn_about_ground(mission(path[:1], path[-1:], **keys), np.array([path], float))
    assert words in caplog.text
    assert ("safety.min_height" in caplog.text) == bool(words)


@pytest.mark.parametrize(
    ("starts", "goals", "key"),
    [
        ([[0, 0, 0], [9, 0, 6]], [[0, 9, 8], [9, 9, 8]], "start"),
        ([[9, 0, 6]], [[9, 0, 6]], "start"),
        ([[0, 0, 0], [9, 0, 0]], [[0, 9, 0], [9, 0, 6]], "goal"),
        ([[0, 0, 0], [9, 0, 0]], [[0, 9, 8], [9, 9, 8]], None),
        ([[0, 0, 6], [9, 0, 6]], [[0, 9, 0], [9, 9, 0]], None),
    ],
)
def test_a_raised_pad_gets_a_warning_and_a_plain_hover_none(starts, goals, key, caplog):
    mission(starts, goals, safety={"min_height": 2})
    said = [message.partition(" is not under safety.min_height")[0] for message in caplog.messages]
    assert said == ([f"groups[0].{key}: [9.0, 0.0, 6.0]"] if key else [])
