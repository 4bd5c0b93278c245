from dataclasses import replace

import numpy as np
import pytest
from made_flights import KINDS, flown, least_clearance, least_separation, random_flight, through

from mfc_planner.errors import InputError
from mfc_planner.scenario.values import Bounds, Limits, Obstacle, Safety
from mfc_planner.simulation.disturbance import Disturbance
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.simulate import simulate
from mfc_planner.simulation.simulator import Simulator

NAMED = [kind for kind in KINDS if kind != "custom"]


def simulator(flight, start=0.0, **disturbance):
    return Simulator(Guidance.of(flight), start, disturbance=Disturbance(**disturbance))


def record(world, times, what="positions"):
    return np.array([world.advance(time) or getattr(world, what) for time in times])


def dash(starts=((0, 0), (0, 1)), push=(1, 0), **keys):
    """From rest to rest in 4 s, over four times `push`."""
    controls = np.repeat([1, -1], 4)[:, None] * np.array(push)
    return flown("double_integrator", starts, [controls] * len(starts), 4.0, **keys)


@pytest.mark.parametrize("kind", KINDS)
def test_velocity_and_acceleration_are_the_derivatives(kind):
    flight = random_flight(kind, 3, 2)
    before, now, after = (flight.trajectory.at(1.2 + h) for h in (-1e-4, 0, 1e-4))
    np.testing.assert_allclose((after - before)[:2] / 2e-4, now[1:], atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_calm_flight_is_the_plan(kind, dim):
    flight = random_flight(kind, dim, 3, obstacles=3)
    outcome, proven = simulate(flight), flight.certify()
    assert (outcome.success, outcome.arrived, outcome.progress) == (True, 6, 1.0)
    assert outcome.tracking_error < 1e-4
    assert outcome.separation.distance >= proven.separation.distance - 1e-4
    assert outcome.clearance.distance >= proven.clearance.distance - 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_the_outcome_is_measured_from_the_flown_states(kind):
    flight = random_flight(kind, 3, 4, obstacles=4).under(safety=Safety(downwash=2))
    world = simulator(flight, wind=0.5, noise=0.02)
    seen = record(world, np.arange(0, 7.01, 0.005))
    outcome = world.outcome()
    assert outcome.finished
    assert outcome.tracking_error > 0.005
    assert outcome.separation.distance == pytest.approx(least_separation(seen, 2), abs=1e-3)
    clearance = least_clearance(seen, flight.scenario.obstacles)
    assert outcome.clearance.distance == pytest.approx(clearance, abs=5e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_feedback_holds_a_uav_near_its_path_in_wind(kind):
    flight = random_flight(kind, 2, 5, count=40, steps=40)
    world = simulator(flight, wind=0.2)
    world.advance(4.0)
    miss = np.linalg.norm(world.positions - flight.goals, axis=1)
    # With no feedback, this wind would carry a UAV about 0.8 m, or drag it 0.5 m.
    assert 0.001 < np.sqrt((miss**2).mean()) < 0.2


def test_a_seed_fixes_the_flight_however_the_calls_are_spaced():
    flight = random_flight("double_integrator", 3, 6)
    once, often, other = (simulator(flight, wind=1, noise=0.01, seed=s) for s in (1, 1, 2))
    for time in np.sort(np.random.default_rng(0).uniform(0, 3.33, 99)):
        often.advance(time)
        often.outcome()
    ends = [record(world, [3.33]) for world in (once, often, other)]
    np.testing.assert_array_equal(ends[0], ends[1])
    assert np.abs(ends[0] - ends[2]).max() > 1e-3


def test_the_tracker_keeps_the_limits_when_it_cannot_keep_up():
    flight = dash().under(limits=Limits(speed=0.5, acceleration=0.4))
    world = simulator(flight, noise=0.05)
    velocities = record(world, np.arange(0, 6.9, 0.05), "velocities")
    assert np.linalg.norm(velocities, axis=-1).max() == pytest.approx(0.5, abs=1e-9)
    change = np.linalg.norm(np.diff(velocities, axis=0), axis=-1).max() / 0.05
    assert change == pytest.approx(0.4, abs=1e-9)
    world.advance(99)
    outcome = world.outcome()
    assert (outcome.finished, outcome.success, outcome.arrived) == (True, False, 0)
    assert outcome.tracking_error > 2


def test_a_fixed_wing_keeps_its_speeds_and_turn_rate_under_heavy_noise():
    world = simulator(random_flight("fixed_wing", 3, 7), noise=20)
    velocities = record(world, np.arange(0, 3.99, 0.05), "velocities")
    assert np.linalg.norm(velocities, axis=-1).max() <= 4 + 1e-9
    assert np.linalg.norm(velocities[..., :2], axis=-1).min() >= 1 - 1e-9
    headings = np.unwrap(np.arctan2(velocities[..., 1], velocities[..., 0]), axis=0)
    assert np.abs(np.diff(headings, axis=0)).max() / 0.05 == pytest.approx(1.5)


def test_a_users_model_keeps_its_own_limits():
    controls = np.zeros((20, 20, 2))
    controls[:, :5, 0] = 1.99
    world = simulator(flown("custom", np.arange(40).reshape(20, 2), controls, 4.0), noise=0.5)
    velocities = record(world, np.arange(0, 3.99, 0.05), "velocities")
    assert np.linalg.norm(velocities, axis=-1).max() == pytest.approx(4, abs=1e-6)
    headings = np.unwrap(np.arctan2(velocities[..., 1], velocities[..., 0]), axis=0)
    assert np.abs(np.diff(headings, axis=0)).max() / 0.05 == pytest.approx(1)


@pytest.mark.parametrize(
    "change",
    [
        {"safety": Safety(separation=0.9999)},
        {"obstacles": (Obstacle("box", (2, -5), size=(9, 9.9999)),)},
        {"bounds": Bounds((-1, -0.0001), (9, 9))},
    ],
)
def test_wind_makes_a_plan_with_no_margin_unsafe(change):
    plan = dash().under(**change)
    assert simulate(plan).safe
    assert not simulate(plan, wind=2, seed=3).safe


def test_the_swarm_waits_for_the_start_and_can_join_late():
    flight = dash()
    early = Simulator(Guidance.of(flight), 1.8e9, now=1.8e9 - 5)
    np.testing.assert_array_equal(record(early, [1.8e9 - 1])[0], flight.paths[:, 0])
    assert not early.velocities.any()
    late = Simulator(Guidance.of(flight), 1.8e9, now=1.8e9 + 2)
    np.testing.assert_allclose(late.velocities, [[2, 0], [2, 0]])
    for world in (early, late):
        world.advance(1.8e9 + 4)
        assert world.outcome().success


@pytest.mark.parametrize("told", [0.5, 1.3, 1.4])
def test_a_switch_has_no_jump_and_ends_at_the_new_goals(told):
    first = dash()
    positions, velocities, _ = first.trajectory.at(1.33)
    controls = np.repeat([1, -1], 4)[:, None] * [0, 0.5] - velocities[:, None] / 4
    second = flown("double_integrator", positions, controls, 4.0, velocities=velocities)
    world = simulator(first)
    seen = record(world, np.arange(0, told, 0.01))
    world.switch(Guidance.of(second), 1.33)
    seen = np.concatenate([seen, record(world, np.arange(told, 9, 0.01))])
    assert np.linalg.norm(np.diff(seen, axis=0), axis=-1).max() < 0.02
    np.testing.assert_allclose(seen[-1], second.goals, atol=1e-3)
    assert world.outcome().success
    assert world.outcome().tracking_error < (0.02 if told > 1.33 else 1e-9)


def test_bad_input_is_refused_and_the_flight_goes_on():
    flight = dash()
    world, broken = simulator(flight), flight.states.copy()
    broken[1, 3, 0] = np.nan
    with pytest.raises(InputError, match="not finite"):
        world.switch(Guidance.of(replace(flight, states=broken)), 1.0)
    with pytest.raises(InputError, match="cannot change"):
        world.switch(Guidance.of(through(flight.paths)), 1.0)
    with pytest.raises(InputError, match="until"):
        world.advance(np.nan)
    for name, value in (("wind", -1), ("noise", np.nan), ("seed", 0.5)):
        with pytest.raises(InputError, match=name):
            Disturbance(**{name: value})
    world.advance(4)
    assert world.outcome().success
