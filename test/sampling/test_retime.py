"""In a large world, stuck UAVs are mended one by one, with no joint search."""

import numpy as np
import pytest
from judged_plans import planned

from benchmarks.missions import box, each_to, mission
from mfc_planner import parse_scenario
from mfc_planner.control.problem import Problem
from mfc_planner.sampling import sketch
from mfc_planner.sampling.search.retime import cap_speeds, retime
from mfc_planner.sampling.task import Log, Task
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.profile import rest_to_rest

# A wall of 4 m across a field, with a tunnel along y = 0 in which two UAVs cannot pass.
FIELD = {
    "obstacles": [box([0, side * 20.35], [4, 40]) for side in (-1, 1)],
    "bounds": {"min": [-40, -40], "max": [40, 40]},
}


def task_of(starts, goals, horizon=60):
    problem = Problem(parse_scenario(mission(starts, each_to(goals), horizon, **FIELD)))
    first, exact = np.hstack([starts, 0 * starts]), np.ones(len(starts), bool)
    return Task(problem, first, goals, goals, exact, Log())


def test_one_of_two_uavs_that_meet_in_a_tunnel_comes_at_another_time():
    starts = np.array([[-30.0, 0], [30, 0], [-30, 9]])
    task = task_of(starts, np.array([[30.0, 0], [-30, 0], [-9, 9]]))
    points = sketch.straight_lines(task, task.problem.steps)
    before = points.copy()
    assert len(retime(task, points, np.array([True, True, False])))
    assert (points[2] == before[2]).all() and not points[:2, :, 1].any()
    np.testing.assert_allclose(points[:, [0, -1]], before[:, [0, -1]], atol=1e-9)
    met = np.abs(points[0, :, 0] - points[1, :, 0]).argmin()
    assert abs(points[0, met, 0]) > 2.2
    assert np.abs(np.diff(points[..., 0])).max() <= 2.0 * task.problem.dt


def test_a_path_that_is_caught_in_a_wall_gets_the_shortest_route():
    task = task_of(np.array([[-20.0, 9]]), np.array([[20.0, 9]]))
    points = sketch.straight_lines(task, task.problem.steps)
    assert retime(task, points, np.array([True])).tolist() == [0]
    knots = spline.knots_of(points, 2)
    assert not task.problem.obstacles.closer_than(knots, 2, 0.15).any()
    assert np.linalg.norm(np.diff(knots[0], axis=0), axis=1).sum() < 46


def test_a_swap_through_a_tunnel_is_planned_by_retiming():
    starts = np.array([[-30.0, 12], [-30, -12], [30, 12], [30, -12]])
    plan = planned(mission(starts, each_to(-starts), 60, **FIELD))
    assert plan.certificate.safe and plan.attempts[-1].action.startswith("retime")


def test_a_uav_that_is_too_fast_makes_up_the_time_where_it_is_slow():
    task = task_of(np.array([[-38.0, 0]]), np.array([[38.0, 0]]), horizon=45)
    shares = rest_to_rest(np.full(3, np.inf), task.problem.steps, 2)
    points = np.zeros((1, len(shares), 3))
    points[0, :, 0] = 76 * shares - 38
    assert np.diff(points[0, :, 0]).max() > 2.4 * task.problem.dt
    assert cap_speeds(task, points)
    assert np.diff(points[0, :, 0]).max() <= 2.0 * task.problem.dt
    assert points[0, [0, -1], 0] == pytest.approx([-38, 38])


def test_a_way_round_obstacles_that_is_far_too_long_is_given_up_at_once():
    ends = np.array([[[-5.0, 30]], [[5.0, 30]]])
    points = spline.in_3d(sketch.own_routes(task_of(*ends), np.array([0]), 100))
    assert cap_speeds(task_of(*ends, horizon=36), points.copy())
    assert not cap_speeds(task_of(*ends, horizon=25), points)
