"""Flights on the real library. One drone serves nearly all, since each takes a while to compile."""

import os
from importlib.util import find_spec

import numpy as np
import pytest
from made_flights import random_flight
from made_plans import tour
from scipy.interpolate import PPoly
from scipy.spatial.transform import Rotation
from tight_plans import flying, plan_of, under

from mfc_planner.errors import InputError, PlannerError
from mfc_planner.scenario.values import Limits, Safety
from mfc_planner.simulation.backends.choose import choose
from mfc_planner.simulation.backends.crazyflow.process import WorkerProcess
from mfc_planner.simulation.backends.crazyflow.quadrotors import body_rates
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.simulate import simulate
from mfc_planner.simulation.simulator import Simulator
from mfc_planner.stopping.brake import brake

INSTALLED = find_spec("crazyflow") is not None
needs_crazyflow = pytest.mark.skipif(
    not INSTALLED and not os.environ.get("MFC_REQUIRE_PHYSICS"),
    reason="crazyflow is not installed: it comes with the extra `physics`",
)


def dash(starts=((0, 0, 1), (0, 1, 1)), **keys):
    """Along x at up to 1 m/s, with a jerk of up to 4 m/s^3."""
    speeds = np.convolve(np.ones(8), [0.25, 0.25, 0.25, 0.25])
    velocities = [np.outer(speeds, np.eye(len(starts[0]))[0])] * len(starts)
    return flying("multirotor", starts, velocities, 0.25, **keys)


def fly(plan, **options):
    return simulate(plan, physics="crazyflow", **options)


@pytest.mark.skipif(INSTALLED, reason="crazyflow is installed")
def test_without_the_library_the_error_names_the_extra():
    with pytest.raises(InputError, match=r"\[physics\]"):
        fly(dash())


def test_body_rates_are_those_of_the_attitude_that_the_thrust_needs():
    def attitude(acceleration):
        up = acceleration + np.array([0, 0, 9.81])
        left = np.cross(up, [1, 0, 0])
        axes = np.array([np.cross(left, up), left, up])
        return Rotation.from_matrix((axes / np.linalg.norm(axes, axis=1, keepdims=True)).T)

    for acceleration, jerk in np.random.default_rng(0).normal(0, 3, (5, 2, 3)):
        turn = attitude(acceleration).inv() * attitude(acceleration + 1e-6 * jerk)
        rates = body_rates(acceleration[None], jerk[None])[0]
        np.testing.assert_allclose(rates[:2], turn.as_rotvec()[:2] / 1e-6, atol=1e-5)


@needs_crazyflow
def test_a_real_quadrotor_lags_by_centimetres_and_that_breaks_a_plan_with_no_margin():
    plan = dash(starts=((0, 0, 1), (0, 1, 1)), safety=Safety(separation=0.5))
    outcome = fly(plan)
    assert 0.01 < outcome.tracking_error <= outcome.tracking < 0.08
    assert (outcome.safe, outcome.success) == (True, True)
    errors = outcome.positions - np.stack([plan.trajectory.at(t)[0] for t in outcome.times], 1)
    assert np.linalg.norm(errors, axis=-1).max() == pytest.approx(outcome.tracking_error, abs=1e-3)
    assert not fly(under(plan, safety=Safety(separation=1.0)), wind=0.5).safe


@needs_crazyflow
def test_the_flight_is_the_same_anywhere_in_2d_and_in_a_large_swarm():
    error = fly(dash()).tracking_error
    far = dash(starts=[(4e6, 5e6 + row, -30) for row in range(70)])
    assert fly(far).tracking_error == pytest.approx(error, abs=1e-5)
    assert fly(dash(starts=[(0, 0)])).tracking_error == pytest.approx(error, abs=0.01)


@needs_crazyflow
def test_wind_and_noise_move_a_hover_and_a_seed_repeats_them():
    hover = plan_of("multirotor", [[0, 0, 1]], np.zeros((1, 6, 3)), 0.5)
    calm = fly(hover).tracking_error
    windy = [fly(hover, wind=2, seed=seed).tracking_error for seed in (1, 1, 2)]
    # The stock controller assumes 29 g for a drone of 32.8 g. It sags as far in crazyflow alone.
    assert calm == pytest.approx(0.0227, abs=5e-4)
    assert windy[0] == windy[1] != windy[2]
    assert 2 * calm < windy[0] < 0.5
    assert fly(hover, noise=0.2).tracking_error > 1.5 * calm


@needs_crazyflow
def test_straight_lines_between_the_poses_track_worse():
    plan = dash()
    poses = plan.paths.swapaxes(0, 1)
    lines = PPoly(np.array([np.diff(poses, axis=0) / plan.times[1], poses[:-1]]), plan.times)
    assert fly(plan, polynomials=lines).tracking_error > 1.5 * fly(plan).tracking_error


@needs_crazyflow
def test_a_tour_takes_off_and_lands_on_the_floor():
    safety = {"separation": 0.75, "min_height": 0.5, "tracking": 0.1}
    outcome = fly(tour(bounds={"min": [-9, -9, 0], "max": [9, 9, 9]}, safety=safety))
    assert (outcome.violations, outcome.success) == ((), True)
    assert outcome.positions[..., 2].min() == 0
    np.testing.assert_allclose(outcome.positions[:, -1, 2], 0, atol=0.02)


@needs_crazyflow
def test_a_pause_between_two_setpoints_ends_in_a_hover():
    plan = dash(limits=Limits(acceleration=2, jerk=4))
    stop = brake(plan, 1.237)
    swarm = Simulator(Guidance.of(plan), 0.0, physics=choose("crazyflow"))
    swarm.switch(Guidance.of(stop.plan), stop.begins)
    swarm.advance(9.0)
    assert swarm.outcome().success
    assert swarm.outcome().tracking_error < 0.08


@needs_crazyflow
def test_another_drone_flies_otherwise():
    errors = [fly(dash(), drone=drone).tracking_error for drone in ("cf2x_L250", "cf21B_500")]
    assert 0.005 < abs(errors[1] - errors[0]) < 0.2


@needs_crazyflow
def test_what_it_cannot_fly_is_refused():
    with pytest.raises(InputError, match=r"drone: must be one of .*cf2x_L250"):
        fly(dash(), drone="kite")
    wing = random_flight("fixed_wing", 3, 1)
    with pytest.raises(InputError, match="cannot fly a fixed_wing"):
        choose("crazyflow")(Guidance.of(wing), 0.0)


@needs_crazyflow
def test_a_process_that_has_ended_is_an_error_and_no_hang():
    process = WorkerProcess("cf2x_L250")
    process.close()
    with pytest.raises(PlannerError, match="process ended"):
        process.fly(np.zeros((1, 48)), 1)
