"""From a plan file's bytes to the flight that the sampler reads, with no nodes."""

import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.files.planfile import parse_plan, plan_bytes
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.planner.stored.plans import flight_for, from_file
from mfc_planner.ros.planner.stored.world import certified_in
from mfc_planner.ros.recertify import certified_again
from mfc_planner.scenario.values import Bounds, Obstacle

FILES = sorted((Path(__file__).parents[3] / "files").glob("version_*/*.npz"))


def sent(data):
    stored = from_file(parse_plan(data))
    plan = certified_in(stored.plan, stored.mission, None)
    return read_flight(flight_for(plan, stored.mission, msg.Mixture(), 0).message)


@pytest.fixture(scope="module")
def stored():
    hovering = (from_file(parse_plan(file.read_bytes())) for file in FILES)
    return next(one for one in hovering if one.plan.scenario.dynamics == "multirotor")


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_a_file_of_any_release_flies_as_stored_and_can_be_saved_again(file):
    flight = sent(file.read_bytes())
    again = parse_plan(plan_bytes(certified_again(flight.plan)))
    assert np.array_equal(again.paths, np.load(file)["paths"])
    assert flight.mission.scenario.names == flight.scenario.names


@pytest.mark.parametrize(
    "lie",
    [
        {"sample_seconds": -1},
        {"sample_seconds": 1e300},
        {"solve_seconds": 1e300},
        {"iterations": -1},
        {"iterations": 2**40},
        {"settings": {"method": 7}},
        {"settings": {"iterations": "many"}},
        {"settings": {"gap": -1}},
    ],
    ids=str,
)
def test_a_files_report_cannot_break_the_nodes(stored, lie):
    with np.load(io.BytesIO(plan_bytes(stored.plan))) as arrays:
        report = json.dumps(json.loads(str(arrays["report"])) | lie)
        np.savez(data := io.BytesIO(), **dict(arrays) | {"report": np.array(report)})
    with pytest.raises(InputError, match="report"):
        sent(data.getvalue())


def test_the_present_bounds_count_besides_the_files_own(stored):
    plan, paths = stored.plan, stored.plan.paths
    low, high = tuple(paths.min(axis=(0, 1)) - 1), paths.max(axis=(0, 1))
    certified_in(plan, stored.mission, replace(plan.scenario, bounds=Bounds(low, tuple(high + 1))))
    with pytest.raises(PlanRefused, match="present mission's"):
        certified_in(plan, stored.mission, replace(plan.scenario, bounds=Bounds(low, tuple(high))))


def test_an_obstacle_that_comes_after_the_end_meets_the_hovering_swarm(stored):
    plan = stored.plan
    end, at = plan.scenario.duration, tuple(plan.paths[0, -1])
    track = (end + 1, 500.0, 0.0, 0.0), (end + 99, *at)
    late = Obstacle("sphere", track[0][1:], radius=0.3, track=track)
    with pytest.raises(PlanRefused, match="after the plan's end"):
        certified_in(plan, stored.mission.adding([late]), None)
