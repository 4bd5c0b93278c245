"""What is taken for a UAV's own body, and a grid's updates, without processes."""

from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from nav_msgs.msg import OccupancyGrid

from mfc_planner import InputError
from mfc_planner.ros.messages.convert import header
from mfc_planner.ros.planner.sensing.contents import SensedGrid
from mfc_planner.ros.planner.sensing.self_filter import own_cells, own_points

REACH = 0.18
UAV = np.zeros((1, 3))
NO_UAVS = np.empty((0, 3))


def ball(radius, count=50):
    points = np.random.default_rng(0).normal(size=(count, 3))
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True)


def wall(x, spacing):
    y, z = np.mgrid[-1:1:spacing, -1:1:spacing].reshape(2, -1)
    return np.column_stack([np.full_like(y, x), y, z])


@pytest.mark.parametrize("beside", [wall(0.21, 0.02), wall(0.2, 0.1), [[0.2, 0, 0]], NO_UAVS])
def test_a_body_goes_and_all_that_it_may_be_beside_stays(beside):
    own = own_points(np.vstack([ball(0.09), beside]), UAV, REACH)
    assert own[:50].all() and not own[50:].any()


def test_a_body_in_free_space_may_fill_its_reach():
    assert own_points(ball(0.179), UAV, REACH).all()
    assert not own_points(ball(0.1), NO_UAVS, REACH).any()


@pytest.mark.parametrize("spacing", [0.02, 0.05, 0.1])
@pytest.mark.parametrize("distance", [0.0, 0.07, 0.15])
def test_an_intruder_stays_in_breach(distance, spacing):
    points = wall(distance, spacing)
    assert np.linalg.norm(points[~own_points(points, UAV, REACH)], axis=1).min() < REACH


@pytest.mark.parametrize("reach", [0.01, 0.4, 1.8, 3.6, 9])
def test_a_uavs_own_cells_go_and_no_wall_opens(reach):
    """All is in cell units, so a short reach is a coarse grid."""
    generator = np.random.default_rng(0)
    for _ in range(20):
        uav = 30 + generator.random((1, 2))
        offsets = np.abs(np.moveaxis(np.indices((60, 60)), 0, -1) + 0.5 - uav)
        nearest = np.linalg.norm(np.maximum(offsets - 0.5, 0), axis=-1)
        body, solid = nearest <= reach / 3, np.zeros((60, 60), bool)
        solid[33 + int(reach)] = True
        assert np.array_equal(own_cells(solid | body, uav, reach), np.argwhere(body))
        solid[30] = True  # A thin wall, right through the UAV.
        assert len(own_cells(solid, uav, reach)) < 2 * reach


def grid(*solid):
    """10 by 8 cells of half a metre. Its x axis is the world's y, and its first cell at (4, 0)."""
    values = np.zeros((8, 10), np.int8)
    for x, y in solid:
        values[y, x] = 100
    message = OccupancyGrid(header=header(50, "map"), data=values.ravel().tolist())
    info = message.info
    info.resolution, info.width, info.height, info.origin.position.x = 0.5, 10, 8, 4.0
    info.origin.orientation.z = info.origin.orientation.w = 0.5**0.5
    return SensedGrid(message)


def holds(sensed, *solid):
    return sensed.geometry(NO_UAVS, REACH) == grid(*solid).geometry(NO_UAVS, REACH)


def update(x, y, *values, stamp=0, frame="map"):
    """The fields of an OccupancyGridUpdate of one row."""
    size = {"width": len(values), "height": 1}
    return SimpleNamespace(header=header(stamp, frame), x=x, y=y, data=values, **size)


def test_a_uav_is_found_in_a_turned_grid_and_leaves_nothing_behind():
    sensed = grid((6, 1), (1, 6))
    sensed.geometry(np.array([[3.3, 3.2, 1.0], [-50, 900, 1]]), REACH)
    assert holds(sensed, (1, 6))


def test_updates_change_their_own_cells_and_bad_ones_change_nothing():
    sensed = grid((0, 0), (7, 2))
    sensed.update(update(0, 0, 0, stamp=49))
    sensed.update(update(7, 2, 0, 100, -1, stamp=51))
    sensed.update(update(3, 3, 100))
    for bad in (
        update(9, 0, 1, 1),
        update(-2, 0, 99),
        update(0, 8, 99),
        update(0, 0, 0, frame="x"),
    ):
        with pytest.raises(InputError, match="an update"):
            sensed.update(bad)
    assert holds(sensed, (0, 0), (8, 2), (9, 2), (3, 3))
