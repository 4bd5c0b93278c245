"""What the nodes make of mixtures and paths, well-formed or not."""

from copy import deepcopy

import numpy as np
import pytest
from ros_harness import text

from mfc_planner.ros.messages.mixture import mixture_message, read_mixture

# isort: split
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message, serialize_message

from mfc_planner import msg, solve
from mfc_planner.errors import InputError
from mfc_planner.ros.messages.path_bytes import path_bytes
from mfc_planner.ros.simulator.received_path import read_path
from mfc_planner.scenario.reading.read import parse_scenario

ARRAYS = ("weights", "states", "controls", "groups", "sources", "uav_sources", "uav_goals")
STAMPS = 1_800_000_000_900_000_001 + 333_333_333 * np.arange(5)
POSITIONS = np.random.default_rng(0).normal(size=(5, 3))


@pytest.fixture(scope="module")
def mixture():
    return solve(parse_scenario(text(steps=20)), iterations=2)


def test_a_mixture_survives_the_wire(mixture):
    data = serialize_message(mixture_message(mixture))
    read = read_mixture(deserialize_message(data, msg.Mixture))
    assert read.scenario == mixture.scenario
    for name in ARRAYS:
        assert np.array_equal(getattr(read, name), getattr(mixture, name)), name
    assert read.convergence.objective == mixture.convergence.objective


@pytest.mark.parametrize("name", ARRAYS)
def test_each_array_of_a_mixture_is_checked(mixture, name):
    good = mixture_message(mixture)
    values = list(getattr(good, name))
    bad = [np.nan, np.inf, 1e300] if isinstance(values[0], float) else [-2, 2**62]
    for damaged in ([], values[1:], values * 2, *([*values[:-1], last] for last in bad)):
        message = deepcopy(good)
        setattr(message, name, damaged)
        with pytest.raises(InputError):
            read_mixture(message)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("altitude", np.nan),
        ("replaces", 7),
        ("stop", "never"),
        ("history", [1.0]),
        ("solve_seconds", -1.0),
        ("scenario", text(steps=20)),
    ],
    ids=lambda value: str(value)[:13],
)
def test_the_other_fields_of_a_mixture_are_checked(mixture, name, value):
    message = mixture_message(mixture)
    setattr(message, name, value)
    with pytest.raises(InputError, match=name):
        read_mixture(message)


# Every length modulo 8, since the frame's length decides the padding.
@pytest.mark.parametrize("frame", ["world/frame"[:length] for length in range(9)])
def test_a_path_reads_the_same_whoever_wrote_it(frame):
    (ours,) = path_bytes(frame, STAMPS, POSITIONS[None])
    path = deserialize_message(ours, Path)
    theirs = serialize_message(path)
    for pose in path.poses[::2]:
        pose.header.frame_id = "x"
    for data in (ours, theirs, serialize_message(path)):
        route = read_path(data)
        assert route.frame == frame
        assert np.array_equal(route.stamps, STAMPS)
        assert np.array_equal(route.positions, POSITIONS)
    assert not len(read_path(serialize_message(Path(header=path.header))).stamps)


@pytest.mark.parametrize(
    ("stamps", "positions", "cause"),
    [
        (STAMPS, POSITIONS * [1, np.nan, 1], "NaN"),
        (STAMPS, POSITIONS * [1, 1, np.inf], "infinite"),
        (STAMPS[:1], POSITIONS[:1], "two poses"),
        (STAMPS[[0, 1, 1, 2, 3]], POSITIONS, "increase"),
        (STAMPS[::-1], POSITIONS, "increase"),
    ],
)
def test_a_path_that_nothing_could_follow_is_refused(stamps, positions, cause):
    with np.errstate(invalid="ignore"):
        (data,) = path_bytes("map", stamps, positions[None])
    with pytest.raises(InputError, match=cause):
        read_path(data)
