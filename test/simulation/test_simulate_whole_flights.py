from dataclasses import replace

import numpy as np
import pytest
from made_plans import tour
from scipy.interpolate import CubicSpline, PPoly, make_interp_spline
from tight_plans import flying, plan_of, tightened, under, wandering

from mfc_planner.errors import InputError
from mfc_planner.scenario.formats.maps.clouds import from_points
from mfc_planner.scenario.values import Limits, Obstacle, Safety
from mfc_planner.simulation.disturbance import Disturbance
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.simulate import simulate
from mfc_planner.simulation.simulator import Simulator
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.land import land

FLOOR = {"min": [-9, -9, 0], "max": [9, 9, 9]}


def abreast(kind="multirotor", gap=1.0, count=2, **keys):
    """UAVs fly 4 m along x in about 5 s, at a height of 1 m."""
    velocities = [np.outer(np.convolve(np.ones(16), np.ones(4) / 4), [1, 0, 0])] * count
    return flying(kind, [[0, gap * row, 1] for row in range(count)], velocities, 0.25, **keys)


def motion(swarm, times):
    """Positions and velocities, each (T, N, d)."""
    seen = [swarm.advance(time) or (swarm.positions, swarm.velocities) for time in times]
    return np.array(seen).swapaxes(0, 1)


@pytest.mark.parametrize("kind", ["single_integrator", "double_integrator", "multirotor"])
def test_a_plan_that_uses_all_of_its_groups_limits_is_flown_exactly(kind):
    outcome = simulate(tightened(wandering(kind, 3, seed=1, steps=16)))
    assert outcome.tracking_error < 1e-7
    assert (outcome.safe, outcome.success, outcome.tracking) == (True, True, 0)


@pytest.mark.parametrize("kind", ["single_integrator", "double_integrator"])
def test_each_group_keeps_its_own_climb_and_descent_under_noise(kind):
    plan = abreast(kind, counts=[1, 1])
    slow = replace(plan.scenario.groups[1], limits=Limits(climb_rate=0.05, descent_rate=0.02))
    plan = under(plan, groups=(plan.scenario.groups[0], slow))
    swarm = Simulator(Guidance.of(plan), 0.0, disturbance=Disturbance(noise=0.3))
    vertical = motion(swarm, np.arange(0, 4, 0.05))[1, ..., 2]
    assert (vertical[:, 1].min(), vertical[:, 1].max()) == pytest.approx((-0.02, 0.05))
    assert np.abs(vertical[:, 0]).max() > 0.2


def test_a_multirotor_that_is_far_off_comes_back_within_twice_its_jerk_limit():
    keys = {"limits": Limits(speed=1.5, acceleration=1, jerk=1)}
    here, there = (
        plan_of("multirotor", [[x, 0]], np.zeros((1, 30, 2)), 0.5, **keys) for x in (0, 5)
    )
    swarm = Simulator(Guidance.of(here), 0.0)
    swarm.switch(Guidance.of(there), 0.5)
    positions, velocities = motion(swarm, np.arange(0, 15, 0.05))[..., 0, 0]
    assert np.abs(np.diff(velocities, 2)).max() / 0.05**2 == pytest.approx(2)
    assert positions.max() < 5.3
    assert positions[-1] == pytest.approx(5, abs=1e-3)


def test_the_margins_of_tracking_may_be_used_up():
    plan = abreast(count=8, safety=Safety(separation=0.6, tracking=0.2))
    outcome = simulate(plan, wind=1, seed=1)
    assert plan.certificate.safe
    assert 0.6 < outcome.separation.distance < 0.99
    assert (outcome.safe, outcome.success) == (True, True)
    assert outcome.tracking - 0.01 < outcome.tracking_error <= outcome.tracking <= 0.2
    tight = simulate(under(plan, safety=Safety(separation=1.0)), wind=1, seed=1)
    assert [violation.constraint for violation in tight.violations] == ["separation"]


@pytest.mark.parametrize("kind", ["double_integrator", "multirotor"])
def test_wind_moves_no_uav_through_the_floor_of_a_tour(kind):
    safety = {"separation": 0.75, "min_height": 0.5, "tracking": 0.1}
    plan = tour(dynamics=kind, bounds=FLOOR, safety=safety)
    outcome = simulate(plan, wind=0.5, noise=0.01)
    assert (outcome.violations, outcome.success) == ((), True)
    assert outcome.positions[..., 2].min() == 0
    assert 0.005 < outcome.tracking_error < 0.1
    planned = [plan.trajectory.at(time)[0] for time in outcome.times]
    np.testing.assert_allclose(outcome.positions, np.stack(planned, axis=1), atol=0.1)


def test_a_take_off_at_its_limits_is_followed_in_wind_and_as_polynomials():
    rise = np.outer(np.convolve(np.ones(24), np.ones(4) / 4), [0, 0, 0.6])
    pads = [[x, 0, 0] for x in range(12)]
    plan = tightened(flying("multirotor", pads, [rise] * 12, 0.26, safety=Safety(min_height=1)))
    assert simulate(plan, wind=0.5).tracking_error < 0.06
    slower = CubicSpline(1.01 * plan.times, plan.paths.swapaxes(0, 1), bc_type="clamped")
    assert simulate(plan, polynomials=slower).tracking_error < 1e-3


def test_a_uav_that_waits_on_its_pad_stands_still_and_needs_only_the_pad_separation():
    rise = np.outer(np.convolve(np.ones(12), np.ones(4) / 4), [0, 0, 1])
    safety = Safety(separation=2, pad_separation=0.5, min_height=1, tracking=0.1)
    plan = flying("multirotor", [[0, 0, 0], [1, 0, 0]], [rise, 0 * rise], 0.25, safety=safety)
    outcome = simulate(plan, wind=0.5)
    assert (outcome.safe, outcome.success) == (True, True)
    assert (outcome.positions[1] == [1, 0, 0]).all()


def test_the_clearance_counts_maps_and_moving_obstacles():
    cloud = Obstacle("map", (0, 0, 0), geometry=from_points(np.array([[2, -0.4, 1.0]]), 3))
    cart = Obstacle("sphere", (4, 3, 1), radius=0.5, track=((0, 4, 3, 1), (4, 0, 1.7, 1)))
    for obstacle in (cloud, cart):
        plan = abreast(obstacles=(obstacle,))
        flown, proven = simulate(plan).clearance, plan.certificate.clearance
        assert flown.distance == pytest.approx(proven.distance, abs=0.01)
        assert (flown.uav, flown.time) == pytest.approx((proven.uav, proven.time), abs=0.1)


def test_an_obstacle_that_runs_into_the_hover_is_measured():
    cart = Obstacle("sphere", (4, -5, 1), radius=0.5, track=((10, 4, -5, 1), (20, 4, 5, 1)))
    swarm = Simulator(Guidance.of(abreast(obstacles=(cart,))), 0.0)
    swarm.advance(14.0)
    assert (swarm.finished, swarm.outcome().safe) == (True, True)
    swarm.advance(99.0)
    assert swarm.outcome().clearance.distance == pytest.approx(-0.5, abs=1e-5)


def test_a_pause_and_a_landing_override_a_later_switch():
    plan = abreast(limits=Limits(acceleration=2, jerk=8), safety=Safety(0.5))
    pause = brake(plan, 2.0)
    landing = land(pause.plan, 0.0)
    swarm = Simulator(Guidance.of(plan), 0.0)
    swarm.switch(Guidance.of(abreast(gap=5)), 3.0)
    swarm.switch(Guidance.of(pause.plan), pause.begins)
    swarm.switch(Guidance.of(landing.plan), pause.begins + landing.begins)
    assert swarm.waiting == 2
    swarm.advance(20.0)
    np.testing.assert_allclose(swarm.positions, pause.plan.goals * [1, 1, 0], atol=1e-6)
    assert (swarm.outcome().safe, swarm.outcome().tracking) == (True, 0)


def test_the_others_fly_on_when_a_uav_is_dropped():
    plan = abreast()
    rest = plan_of("multirotor", plan.goals[1:], np.zeros((1, 2, 3)), 0.5)
    named = under(rest, groups=(replace(rest.scenario.groups[0], names=("uav_1",)),))
    swarm = Simulator(Guidance.of(plan), 0.0, disturbance=Disturbance(wind=0.1))
    swarm.switch(Guidance.of(named), 6.0)
    swarm.advance(20.0)
    outcome = swarm.outcome()
    assert (outcome.num_uavs, outcome.success) == (1, True)
    assert outcome.tracking_error < 0.05
    assert (outcome.separation.uav, outcome.separation.other) == (1, 0)


def test_a_uav_that_joins_appears_where_its_path_begins():
    plan = abreast()
    rest = plan_of("multirotor", plan.paths[1:, 0], np.zeros((1, 2, 3)), 0.5)
    named = under(rest, groups=(replace(rest.scenario.groups[0], names=("uav_1",)),))
    swarm = Simulator(Guidance.of(named), 0.0)
    swarm.switch(Guidance.of(plan), 2.0)
    swarm.advance(2.0)
    assert np.allclose(swarm.positions, plan.paths[:, 0])
    swarm.advance(30.0)
    outcome = swarm.outcome()
    assert (outcome.num_uavs, outcome.success, outcome.safe) == (2, True, True)
    assert swarm.errors.max() <= outcome.tracking_error < 1e-6
    with pytest.raises(InputError, match="cannot change its dimension or dynamics"):
        swarm.switch(
            Guidance.of(plan_of("double_integrator", plan.goals, np.zeros((2, 2, 3)), 1)), 31
        )


def test_polynomials_are_flown_in_place_of_the_plan():
    plan = abreast()
    slower = CubicSpline(2 * plan.times, plan.paths.swapaxes(0, 1), bc_type="clamped")
    outcome = simulate(plan, polynomials=slower)
    assert outcome.times[-1] == pytest.approx(2 * plan.times[-1])
    assert (outcome.success, outcome.tracking) == (True, 0)
    with pytest.raises(InputError, match="shape"):
        simulate(plan, polynomials=PPoly.from_spline(make_interp_spline([0, 1], [0, 1], 1)))


@pytest.mark.parametrize(
    ("choice", "words"), [({"physics": "real"}, "ideal or crazyflow"), ({"drone": "x"}, "drone")]
)
def test_a_wrong_choice_of_physics_is_refused(choice, words):
    with pytest.raises(InputError, match=words):
        simulate(abreast(), **choice)
