"""What a follower makes of its curves, with no node running."""

from dataclasses import replace

import numpy as np
import pytest
from made_plans import straight_plan

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros.flight import LANDING, MISSION, PAUSE, schedule
from mfc_planner.ros.follower.origins import origin_at, read_origins
from mfc_planner.ros.follower.outputs.motors import MotorAction, Motors
from mfc_planner.ros.follower.timetable import Timetable
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.messages.curves import curves_message, read_curves
from mfc_planner.ros.sampler.followers.curves import curves_of
from mfc_planner.scenario.geodesy import to_local
from mfc_planner.scenario.values import Site

UAV = "uav_0"
PADS = {"safety": {"min_height": 0.5}}


def flight_of(start, shift, seconds, kind=MISSION, dynamics="multirotor", **keys):
    """A move of 4 s that begins at so many seconds."""
    plan = straight_plan([start], shift, dynamics, **keys)
    return schedule(plan, msg.Mixture(plan_id=1, altitude=1.5), int(seconds * SECOND), 0, kind=kind)


def table_of(*flights):
    table = Timetable()
    for flight in flights:
        table.take(curves_of(flight), [UAV], 0)
    return table


def actions(table, until, is_there=True):
    """Each change of what the motors are told, with its second."""
    motors, changes = Motors(table, lambda _: is_there), [(MotorAction.NOTHING, 0.0)]
    for tick in range(until * 10):
        if (action := motors.step(UAV, tick * SECOND // 10)) is not changes[-1][0]:
            changes.append((action, tick / 10))
    return [(action.name, time) for action, time in changes if action is not MotorAction.NOTHING]


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator", "multirotor"])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_curves_are_the_certified_ones_and_hold_at_both_ends(dynamics, dim):
    flight = flight_of([1, 2, 3][:dim], [4, -2, 1][:dim], 10, dynamics=dynamics)
    curves = read_curves(curves_message(curves_of(flight)))
    for elapsed in np.random.default_rng(0).uniform(0, 6, 30):
        values = curves.at(stamp := flight.start + int(elapsed * SECOND))
        assert np.allclose(values[:3, :, :dim], flight.plan.trajectory.at(flight.elapsed(stamp)))
        assert dim == 3 or values[0, 0, 2] == 1.5
    assert np.allclose(curves.at(0)[0, 0, :dim], [1, 2, 3][:dim]) and not curves.at(0)[1:].any()


@pytest.mark.parametrize(
    "damage", [{"step": 0.0}, {"names": ["a/b"]}, {"ends_on_ground": []}, {"coefficients": [1.0]}]
)
def test_damaged_curves_are_refused(damage):
    message = curves_message(curves_of(flight_of([0, 0, 1], [1, 0, 0], 0)))
    for key, value in damage.items():
        setattr(message, key, value)
    with pytest.raises(InputError):
        read_curves(message)


def test_a_curve_overrides_what_was_to_begin_after_it():
    first, waiting = flight_of([0, 0, 1], [4, 0, 0], 0), flight_of([4, 0, 1], [0, 4, 0], 6)
    table = table_of(first, waiting, flight_of([4, 0, 1], [0, 0, 1], 5))
    assert np.allclose(table.at([UAV], 2 * SECOND)[0, 0, :3], [2, 0, 1])
    assert np.allclose(table.at([UAV], 60 * SECOND)[0, 0, :3], [4, 0, 2])


def test_a_vehicle_that_cannot_hover_gets_no_setpoint_after_its_curve():
    table, curves = Timetable(), curves_of(flight_of([0, 0, 1], [4, 0, 0], 0))
    table.take(replace(curves, hovers=False), [UAV], 0)
    table.expire(curves.end - 1)
    assert table.names() == [UAV]
    table.expire(curves.end)
    assert not table.names()


def test_a_uav_brakes_along_its_curve_and_stays_on_the_ground_if_it_is_there():
    table = table_of(flight_of([0, 0, 1], [8, 4, 0], 0))
    before = table.at([UAV], 2 * SECOND)
    table.brake(UAV, 2 * SECOND)
    after, rest = table.at([UAV], 2 * SECOND), table.at([UAV], 9 * SECOND)
    assert np.allclose(after[:2], before[:2]) and not rest[1:].any()
    assert 4 < rest[0, 0, 0] < 8 and np.isclose(rest[0, 0, 0], 2 * rest[0, 0, 1])
    table = table_of(flight_of([0, 0, 0], [0, 0, 2], 2.1, **PADS))
    table.brake(UAV, 2 * SECOND)
    assert table.has_landed(UAV, 9 * SECOND) and not table.at([UAV], 9 * SECOND).any()


def test_motors_run_from_just_before_lift_off_until_the_vehicle_is_down():
    up, down = (
        flight_of([0, 0, 0], [0, 0, 2], 5, **PADS),
        flight_of([0, 0, 2], [0, 0, -2], 12, **PADS),
    )
    started = [("ARM", 3.9), ("SETPOINT", 4.6)]
    assert actions(table_of(up, down), 20) == [*started, ("STOP", 16.6)]
    assert actions(table_of(up, down), 20, is_there=False) == started
    assert actions(table_of(up), 20) == started


def test_motors_never_stop_in_the_air():
    up = flight_of([0, 0, 0], [0, 0, 2], 2, **PADS)
    low = flight_of([0, 0, 2], [0, 0, -1.7], 6, PAUSE, **PADS)
    left_there = flight_of([0, 0, 0.3], [0, 0, 0], 11, **PADS)
    assert "STOP" not in dict(actions(table_of(up, low, left_there), 20))
    to_the_bounds = flight_of([0, 0, 2], [0, 0, -1.7], 1, LANDING)
    assert "STOP" not in dict(actions(table_of(to_the_bounds), 9))
    assert "STOP" in dict(actions(table_of(flight_of([0, 0, 2], [0, 0, -2], 1, LANDING)), 9))


def test_motors_never_start_for_a_plan_that_is_over_or_was_stopped_before_it_began():
    up = flight_of([0, 0, 0], [0, 0, 2], 5, **PADS)
    assert not actions(table_of(up, flight_of([0, 0, 0], [0, 0, 0], 5 + 1e-8, PAUSE, **PADS)), 12)
    assert not actions(table_of(flight_of([0, 0, 2], [0, 0, -2], -9, **PADS)), 3)


def test_an_origin_moves_and_turns_a_setpoint():
    origins = read_origins({"origins.a": [10.0, 20.0, 1.0, np.pi / 2], "origins.b": "fix"})
    setpoint = np.array([[10, 23, 3, np.pi], [1, 0, 0, 0.5], [0, 2, 0, 0], [0, 0, 0, 0]], float)
    moved = [[3, 0, 2, np.pi / 2], [0, -1, 0, 0.5], [2, 0, 0, 0], [0, 0, 0, 0]]
    assert np.allclose(origins["a"].inward(setpoint), moved) and origins["b"] is None


@pytest.mark.parametrize("value", [[1.0, 2.0], [1.0, np.nan, 0.0], "here", ["a", "b", "c"], 3.0])
def test_a_bad_origin_is_named(value):
    with pytest.raises(InputError, match=r"origins\.a"):
        read_origins({"origins.a": value})


def test_an_origin_at_a_fix_has_its_own_north_and_up():
    site, fix, place = (47.0, 8.0, 400.0), (47.02, 8.05, 430.0), np.array([47.03, 8.04, 480.0])
    setpoint = np.zeros((4, 4))
    setpoint[0, :3] = to_local(Site(site), place)
    local = origin_at(site, fix).inward(setpoint)[0, :3]
    assert np.allclose(local, to_local(Site(fix), place), rtol=0, atol=1e-3)
