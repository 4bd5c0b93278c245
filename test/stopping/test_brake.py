from dataclasses import replace

import numpy as np
import pytest
from tight_plans import ORDERS, course_of, flying, plan_of, tightened, under, wandering
from tours import LINE, formation, planned, tour

from mfc_planner import load_plan, load_scenario, sample, save_plan, solve
from mfc_planner.errors import InputError
from mfc_planner.scenario.values import Bounds, Limits, Obstacle, Safety
from mfc_planner.stopping.brake import brake

LIMITS = Limits(speed=2, acceleration=2, jerk=8)


def cruise(kind="double_integrator", starts=((0, 0, 1), (0, 1, 1)), **keys):
    """Along x for 15 s or so, nearly all of it at 2 m/s."""
    speeds = np.minimum(np.minimum(np.arange(1, 61), np.arange(60, 0, -1)) / 4, 2)
    limits = LIMITS if kind == "multirotor" else replace(LIMITS, jerk=None)
    velocities = [np.outer(speeds, [1, 0, 0])] * len(starts)
    return flying(kind, starts, velocities, 0.25, limits=limits, **keys)


def checked(plan, elapsed, obstacles=None):
    """Brake, and check what must hold of every stop."""
    stop = brake(plan, elapsed, obstacles)
    dim, states = plan.scenario.dim, stop.plan.states
    assert max(elapsed, 0) - 1e-6 <= stop.begins <= max(elapsed, 0) + plan.times[1]
    np.testing.assert_allclose(states[:, 0], plan.trajectory.state_at(stop.begins)[0], 0, 1e-7)
    np.testing.assert_allclose(states[:, -1, dim:], 0, atol=1e-7)
    assert stop.plan.scenario.names == plan.scenario.names
    assert [g.limits for g in stop.plan.scenario.groups] == [g.limits for g in plan.scenario.groups]
    return stop


def way(stop):
    return np.linalg.norm(np.diff(stop.plan.paths, axis=1), axis=-1).sum(axis=1).max()


@pytest.mark.parametrize(("dim", "origin"), [(2, 0), (3, 4e6)])
@pytest.mark.parametrize("kind", ORDERS)
def test_a_plan_with_no_slack_stops_safely_at_any_time(kind, dim, origin):
    plan = tightened(wandering(kind, dim, seed=dim, origin=origin))
    assert plan.certificate.safe
    nearest = [plan.certificate.separation.time - 0.3, plan.certificate.clearance.time - 0.3]
    times = np.random.default_rng(0).uniform(0, plan.times[-1], 6)
    for elapsed in [-1, 0, plan.times[7], plan.times[-1], 99, *nearest, *times]:
        stop = checked(plan, elapsed)
        assert stop.plan.certificate.violations == ()
        assert stop.plan.scenario.safety == plan.scenario.safety


def test_a_planned_mission_stops_within_twice_its_braking_distance():
    plan = sample(solve(load_scenario("swarm_100")))
    limit = plan.scenario.limits.acceleration
    for elapsed in np.random.default_rng(0).uniform(1, plan.times[-1] - 1, 6):
        stop = checked(plan, elapsed)
        speed = np.linalg.norm(stop.plan.velocities[:, 0], axis=-1).max()
        assert stop.plan.certificate.safe
        assert way(stop) < speed**2 / limit + 0.1 * speed


@pytest.mark.parametrize(
    ("kind", "least"), [("single_integrator", 0), ("double_integrator", 1), ("multirotor", 1.25)]
)
def test_a_cruise_stops_in_about_the_least_distance(kind, least):
    stop = checked(cruise(kind), 6.0)
    assert stop.begins == 6.0
    assert least <= way(stop) <= 1.05 * least
    assert stop.reached == pytest.approx(6 + way(stop) / 2)


def test_the_weakest_group_sets_the_pace():
    plan = cruise(counts=[1, 1])
    weak = replace(plan.scenario.groups[1], limits=Limits(acceleration=1))
    stop = checked(under(plan, groups=(plan.scenario.groups[0], weak)), 6.0)
    assert stop.plan.certificate.safe
    assert 2 - 1e-6 <= way(stop) <= 2.1


def test_with_no_limit_a_uav_does_not_stop_dead():
    stop = checked(under(cruise(), limits=Limits()), 6.0)
    assert np.abs(stop.plan.controls).max() <= 2


def test_a_uav_that_turns_near_its_limit_stops_on_its_curve_or_straight_on():
    angles = 0.25 * np.arange(60)
    speeds = np.minimum(np.minimum(np.arange(1, 61), np.arange(60, 0, -1)) / 20, 1)
    velocities = speeds[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    plan = tightened(flying("double_integrator", [[0, 0]], [velocities], 0.25), slack=0.02)
    stop = checked(plan, 7.0)
    assert stop.plan.certificate.safe
    np.testing.assert_allclose(stop.plan.paths[:, -1], plan.trajectory.at(stop.reached)[0], 0, 1e-9)
    # On a circle of radius 1, v^2 = a sin(2 s) at a distance s before the stop.
    assert way(stop) == pytest.approx(np.arcsin(1 / 1.02) / 2, rel=0.1)
    on_the_curve = Obstacle("sphere", tuple(stop.plan.goals[0]), radius=0.01)
    straight = checked(plan, 7.0, [on_the_curve])
    assert straight.plan.certificate.safe
    assert way(straight) == pytest.approx(1 / 1.02 / 2, rel=0.05)


def test_a_stop_can_be_stopped_and_stored(tmp_path):
    first = checked(cruise("multirotor"), 1.1)
    for elapsed in (0.3, 9):
        second = checked(first.plan, elapsed)
        assert second.plan.certificate.safe
        save_plan(second.plan, tmp_path / "stop.npz")
        np.testing.assert_array_equal(load_plan(tmp_path / "stop.npz").states, second.plan.states)


@pytest.mark.parametrize(("gap", "safe"), [(2.0, True), (0.5, False)])
def test_a_new_wall_is_avoided_or_reported(gap, safe):
    plan = cruise()
    wall = Obstacle("box", (plan.paths[0, 24, 0] + gap, 0, 1), size=(0.01, 9, 9))
    stop = checked(plan, 6.0, [wall])
    assert stop.plan.scenario.obstacles == (wall,)
    assert [v.constraint for v in stop.plan.certificate.violations] == ["clearance"] * (not safe)
    assert way(stop) < 1.35


def test_the_swarm_does_not_stop_where_an_obstacle_will_pass():
    x = brake(cruise(), 6.0).plan.goals[0, 0]
    cart = Obstacle("sphere", (x, -9, 1), radius=0.5, track=((20, x, -9, 1), (30, x, 9, 1)))
    stop = checked(cruise(obstacles=(cart,)), 6.0)
    assert stop.plan.certificate.safe
    assert x + 0.5 <= stop.plan.goals[0, 0] < x + 3
    assert stop.plan.scenario.obstacles[0].track[0][0] == 14


def test_an_obstacle_that_reaches_every_hover_is_reported():
    sweep = Obstacle("box", (-9, 0, 1), size=(1, 9, 9), track=((40, -9, 0, 1), (50, 99, 0, 1)))
    stop = checked(cruise(obstacles=(sweep,)), 6.0)
    assert [v.constraint for v in stop.plan.certificate.violations] == ["clearance"]
    assert way(stop) < 1.35


@pytest.mark.parametrize("kind", ["double_integrator", "multirotor"])
@pytest.mark.parametrize("upward", [True, False])
def test_take_off_and_landing_in_waves_stop_at_any_time(kind, upward):
    rise = np.convolve(np.full(6, 2.0), np.ones(4) / 4)
    rates = np.array([np.pad(rise, (0, 9)) * 2, np.pad(rise, (9, 0))])
    starts = [[0, 0, 0], [1, 0, 0]] if upward else [[0, 0, 6], [1, 0, 3]]
    velocities = (rates if upward else -rates[:, ::-1])[..., None] * [0, 0, 1]
    keys = {
        "safety": Safety(separation=2, pad_separation=1, min_height=2.5, tracking=0.1),
        "bounds": Bounds((-9, -9, 0), (9, 9, 9)),
        "limits": Limits(acceleration=5, jerk=20 if kind == "multirotor" else None),
    }
    plan = flying(kind, starts, velocities, 0.25, **keys)
    assert plan.certificate.safe
    for elapsed in np.linspace(0.05, plan.times[-1], 14):
        stop = checked(plan, elapsed)
        assert stop.plan.certificate.violations == ()
        assert stop.plan.scenario.duration < 2


def test_a_stop_during_a_recovery_does_not_deepen_the_breach():
    speeds = np.minimum(np.arange(1, 25), np.arange(24, 0, -1)) / 12
    velocities = [np.outer(speeds, [1, side]) for side in (-0.5, 0.5)]
    keys = {"safety": Safety(separation=1, recovery=3), "limits": Limits(acceleration=2)}
    plan = flying("double_integrator", [[0, 0], [0, 0.4]], velocities, 0.25, **keys)
    scenario = replace(plan.scenario, safety=keys["safety"])
    plan = replace(plan, mixture=replace(plan.mixture, scenario=scenario))
    early, late = checked(plan, 0.5), checked(plan, 4.0)
    assert early.plan.certificate.safe
    assert 0.4 < early.plan.certificate.separation.distance < 1
    assert checked(early.plan, 9.0).plan.certificate.safe
    assert late.plan.certificate.safe
    assert late.plan.scenario.safety.recovery == 0


def test_refining_a_course_keeps_its_motion():
    plan = wandering("multirotor", 3, seed=1)
    fine, reference = course_of(plan).refined(3, 4, 20), plan.trajectory
    states = [reference.state_at(step * fine.dt)[0] for step in range(4, 21)]
    np.testing.assert_allclose(fine.states, np.stack(states, axis=1), atol=1e-12)


@pytest.mark.parametrize(
    ("dynamics", "words"), [("fixed_wing", "cannot hover"), ("custom", "hover")]
)
def test_a_vehicle_that_cannot_hover_is_refused(dynamics, words):
    plan = plan_of("double_integrator", [[0, 0]], np.zeros((1, 2, 2)), 1.0)
    wing = replace(plan.scenario, dynamics=dynamics, limits=Limits(9, 9, 1, 1))
    with pytest.raises(InputError, match=words):
        brake(replace(plan, mixture=replace(plan.mixture, scenario=wing)), 1.0)
    with pytest.raises(InputError, match="elapsed"):
        brake(plan, np.nan)


def test_a_pause_in_a_formation_that_an_obstacle_will_sweep_stops_beyond_it():
    cart = {"type": "sphere", "radius": 0.5, "track": [[40, 5, -9, 2], [60, 5, 9, 2]]}
    plan = planned(tour(via=[formation(LINE, 3)], obstacles=[cart]))
    stop = checked(plan, plan.times[plan.legs[2].first] + 1)
    assert stop.plan.certificate.safe and np.abs(stop.plan.paths[:, -1, 0] - 5).min() >= 0.5
