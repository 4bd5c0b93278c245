"""Plans on random B-splines whose limits and distances are exactly what they use."""

from dataclasses import replace

import numpy as np

from mfc_planner.scenario.defaults import resolve
from mfc_planner.scenario.values import (
    Bounds,
    Goal,
    Group,
    Limits,
    Obstacle,
    Safety,
    Scenario,
    Start,
    group_rows,
)
from mfc_planner.stopping.takeover import as_plan
from mfc_planner.vehicles.models import named_dynamics
from mfc_planner.vehicles.trajectory import Trajectory

ORDERS = {"single_integrator": 1, "double_integrator": 2, "multirotor": 3}


def plan_of(kind, starts, controls, dt, counts=None, **keys):
    """Fly (N, S, d) controls from rest, in groups of `counts` UAVs."""
    starts = np.array(starts, float)
    point = tuple(starts[0])
    groups = tuple(Group(n, Start(point), Goal(point)) for n in counts or [len(starts)])
    scenario = resolve(Scenario(controls.shape[1] * dt, kind, groups))
    scenario = replace(scenario, **{"limits": Limits()} | keys)
    model = named_dynamics(scenario)
    first = np.pad(starts, ((0, 0), (0, model.state_size - model.dim)))[:, None]
    return as_plan(scenario, Trajectory(model, first, controls[:, :0], dt).then(controls))


def flying(kind, starts, velocities, dt, **keys):
    """The B-spline whose control points move at (N, K, d) `velocities`, from rest to rest."""
    order = ORDERS[kind]
    padded = np.pad(np.array(velocities, float), ((0, 0), (order - 1, order - 1), (0, 0)))
    return plan_of(kind, starts, np.diff(padded, order - 1, axis=1) / dt ** (order - 1), dt, **keys)


def course_of(plan):
    return Trajectory(named_dynamics(plan.scenario), plan.states, plan.controls, plan.times[1])


def under(plan, **changes):
    """The same paths, certified in a changed scenario."""
    return as_plan(replace(plan.scenario, **changes), course_of(plan))


def tightened(plan, slack=0.0):
    """Give each group the limits that it uses, and the swarm the distances that it keeps."""
    fine = course_of(plan).refined(16, 0, 10**9)
    order, groups, more = fine.order, [], 1 + slack
    for group, rows in group_rows(plan.scenario):
        rates = fine.derivative(1)[rows]
        if order == 3:  # The velocity's control points bound it between the samples too.
            rates = rates + fine.derivative(2)[rows] * fine.dt / 2
        used = [rates, *(fine.derivative(k)[rows] for k in range(2, order + 1))]
        peaks = [more * np.linalg.norm(values, axis=-1).max() for values in used]
        limits = dict(zip(("speed", "acceleration", "jerk"), peaks, strict=False))
        if fine.dynamics.dim == 3:
            limits["climb_rate"] = more * max(rates[..., 2].max(), 0.01)
            limits["descent_rate"] = more * max(-rates[..., 2].min(), 0.01)
        groups.append(replace(group, limits=Limits(**limits)))
    proven, points = plan.certificate, fine.derivative(0).reshape(-1, fine.dynamics.dim)
    safety = Safety(
        separation=proven.separation.distance / more if proven.separation else 0.0,
        clearance=proven.clearance.distance / more if proven.clearance else 0.0,
    )
    bounds = Bounds(tuple(points.min(axis=0) - 1e-3), tuple(points.max(axis=0) + 1e-3))
    return under(plan, groups=tuple(groups), safety=safety, bounds=bounds)


def wandering(kind, dim, seed, count=6, steps=40, origin=0.0):
    """UAVs that swerve all the time, in two groups, near a ball."""
    rng, dt = np.random.default_rng(seed), 0.25
    times = np.linspace(0, 1, steps + 2)[1:-1, None]
    phases, rates = rng.uniform(0, 6.3, (2, count, 1, dim))
    velocities = 2 * np.sin(phases + 2 * rates * times) * np.sin(np.pi * times)
    starts = rng.uniform(0, 8, (count, dim)) + origin
    keys = {"counts": [count // 2, count - count // 2]}
    plan = flying(kind, starts, velocities, dt, **keys)
    furthest = plan.paths.reshape(-1, dim)[plan.paths[..., 0].argmax()]
    ball = Obstacle("sphere", tuple(furthest + 1.5 * np.eye(dim)[0]), radius=1.0)
    return under(plan, obstacles=(ball,))
