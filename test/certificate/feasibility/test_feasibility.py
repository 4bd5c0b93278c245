from dataclasses import replace

import numpy as np
import pytest

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.errors import ImpossibleMission
from mfc_planner.scenario.reading.read import load_scenario, parse_scenario, shipped_names
from mfc_planner.vehicles.models import named_dynamics


def mission(start=None, goal=None, count=None, **keys):
    """Lists stand for positions. The default is one UAV that flies 10 m along x."""
    start, goal = start or [[0, 0, 1]], goal or [[10, 0, 1]]
    group = {
        "start": {"positions": start} if isinstance(start, list) else start,
        "goal": {"positions": goal, "tolerance": 0.05} if isinstance(goal, list) else goal,
    }
    groups = [group | ({"count": count} if count else {})]
    plain = {"version": 1, "horizon": 20, "dynamics": "double_integrator", "groups": groups}
    return parse_scenario(plain | keys)


def refusal(scenario):
    try:
        check_feasible(scenario, named_dynamics(scenario))
    except ImpossibleMission as error:
        return str(error)
    return ""


def sphere(center, radius):
    return {"type": "sphere", "center": center, "radius": radius}


def box(center, size, **more):
    return {"type": "box", "center": center, "size": size} | more


def grid(count, x=0.0, spacing=1.0):
    return [[x, spacing * (i % 50), 1 + spacing * (i // 50)] for i in range(count)]


def moving(*velocities, positions=([0, 0, 1],)):
    return {"positions": list(positions), "velocities": list(velocities)}


def gather(count, tolerance, **keys):
    goal = {"point": [10, 0, 1], "tolerance": tolerance}
    return mission(grid(count), goal, **({"safety": APART} | keys))


def formation(starts, slots, **keys):
    return mission(starts, {"positions": slots, "tolerance": 0.05, "assign": "any"}, **keys)


APART = {"separation": 0.5}
TWO = [[10, 0, 1], [10, 2, 1]]
ROOM = {"min": [-2, -60, 0], "max": [12, 60, 30]}
LIMITS = {"speed": 4, "acceleration": 1}
WING = {"dynamics": "fixed_wing", "limits": {"speed": 20, "min_speed": 10, "turn_rate": 0.5}}
SLOW = {"dynamics": "single_integrator", "limits": {"speed": 1}}

# Each case builds an impossible mission from its first number, and a possible one from its second.
CASES = {
    "starts too close": (
        lambda x: mission([[0, 0, 1], [x, 0, 1]], TWO, safety=APART),
        (0.499, 0.5),
        "uav_0 .* uav_1 .* too close: 0.499 m .* lower safety.separation",
    ),
    "starts in the downwash": (
        lambda x: mission([[0, 0, 1], [0, 0, x]], TWO, safety=APART | {"downwash": 2}),
        (1.9, 2),
        "too close.*downwash",
    ),
    "one start for all": (
        lambda x: mission({"point": [0, 0, 1]}, TWO, 2, safety={"separation": x}),
        (0.1, 0),
        "2 UAVs share the start .* own position",
    ),
    "narrow gaussian": (
        lambda x: mission({"point": [0, 0, 1], "spread": x}, grid(99, 9), 99, safety=APART),
        (0.07, 1),
        "too small for the swarm.*raise the spread",
    ),
    "start in an obstacle": (
        lambda x: mission(obstacles=[sphere([9, 9, 9], 1), sphere([0, 1, 1], x)]),
        (1.01, 1),
        r"start of uav_0 .* inside obstacles\[1\]",
    ),
    "start in the clearance": (
        lambda x: mission(obstacles=[box([0, 1, 1], [1, 1, 1])], safety={"clearance": x}),
        (0.51, 0.5),
        "0.5 m from obstacles.*lower safety.clearance",
    ),
    "gaussian in an obstacle": (
        lambda x: mission(
            {"point": [0, 0, 1], "spread": x}, count=1, obstacles=[sphere([0, 0, 1], 1)]
        ),
        (0.1, 0.5),
        "inside obstacles",
    ),
    "start out of bounds": (
        lambda x: mission([[0, 0, x]], bounds=ROOM),
        (-0.01, 0),
        "0.01 m outside the bounds",
    ),
    "start too fast": (
        lambda x: mission(moving([x, 0, 0]), limits=LIMITS),
        (4.01, 4),
        "speed of 4.01, over the limit of 4",
    ),
    "wing too slow": (
        lambda x: mission(moving([x, 0, 0]), [[300, 0, 1]], **WING),
        (9, 10),
        "under the least allowed",
    ),
    "no time to brake": (
        lambda x: mission(moving([4, 0, 0]), {"point": [8, 0, 1]}, limits=LIMITS, horizon=x),
        (3.9, 4),
        "needs about 3.95 s or more to brake",
    ),
    "cannot brake for the bounds": (
        lambda x: mission(moving([-x, 0, 0]), limits=LIMITS, bounds=ROOM),
        (2.01, 2),
        "cannot brake before it leaves the bounds",
    ),
    "cannot brake for a thin wall": (
        lambda x: mission(
            moving([0, x, 0]), limits=LIMITS, obstacles=[box([0, 2, 1], [9, 0.001, 9])]
        ),
        (2.1, 1.99),
        r"cannot brake or swerve in time for obstacles\[0\]",
    ),
    "cannot swerve round a sphere": (
        lambda x: mission(moving([0, 4, 0]), limits=LIMITS, obstacles=[sphere([0, 4, 1], x)]),
        (1, 0.3),
        "cannot brake or swerve",
    ),
    "head on": (
        lambda x: mission(
            moving([0, x, 0], [0, -x, 0], positions=[[0, 0, 1], [0, 1, 1]]),
            TWO,
            limits=LIMITS,
            safety=APART,
        ),
        (2, 0.7),
        "uav_0 and uav_1 start towards each other",
    ),
    "goal in an obstacle": (
        lambda x: gather(1, x, obstacles=[sphere([10, 0, 1], 1)]),
        (0.99, 1),
        "goal of uav_0 .* blocked.*raise the tolerance",
    ),
    "goal under two obstacles": (
        lambda x: gather(1, x, obstacles=[box([10, y, 1], [4, 2.4, 4]) for y in (-1, 1)]),
        (1, 2),
        "is blocked",
    ),
    "goal between an obstacle and the floor": (
        lambda x: gather(1, x, bounds=ROOM, obstacles=[box([10, 0, 1.6], [8, 8, 3.6])]),
        (1.5, 2.5),
        "is blocked",
    ),
    "goal out of bounds": (
        lambda x: mission(goal=[[x, 0, 1]], bounds=ROOM),
        (12.06, 12.05),
        "goal .* outside the bounds",
    ),
    "goals too close": (
        lambda x: formation(grid(2), [[9, 0, 1], [9, x, 1]], safety=APART),
        (0.39, 0.4),
        r"goal.positions\[0\] .* too close",
    ),
    "three at one goal": (lambda x: gather(3, x), (0.28, 0.5 / 3**0.5), "at most 2 fit"),
    "goal too small": (lambda x: gather(100, x), (0.95, 1.2), "too small .* raise the tolerance"),
    "goal too small with downwash": (
        lambda x: gather(50, 0.95, safety=APART | {"downwash": x}),
        (9, 1),
        "too small",
    ),
    "goal too small under a low ceiling": (
        lambda x: gather(50, 1.3, bounds={"min": [-2, -60, 1], "max": [12, 60, x]}),
        (1.1, 3),
        "too small",
    ),
    "goal filled by an obstacle": (
        lambda x: gather(250, 2, obstacles=[box([10 + x, 0, 1], [6, 6, 6])]),
        (1.5, 9),
        "too small",
    ),
    "many goals in a huddle": (
        lambda x: mission(
            grid(50), {"positions": grid(50, 200, x), "tolerance": 0.5}, safety=APART
        ),
        (0.001, 0.5),
        "too small",
    ),
    "too far at top speed": (
        lambda x: mission(horizon=x, **SLOW),
        (9.9, 9.95),
        "horizon of 9.9 s is too short .* about 9.9[5-9] s",
    ),
    "too far to speed up and stop": (
        lambda x: mission(horizon=x, limits={"speed": 2, "acceleration": 1}),
        (6.9, 7),
        "too short",
    ),
    "too far for the acceleration": (
        lambda x: mission(horizon=x, limits={"acceleration": 1}),
        (6.2, 6.33),
        "too short",
    ),
    "overshoots and must come back": (
        lambda x: mission(moving([4, 0, 0]), [[1, 0, 1]], limits=LIMITS, horizon=x),
        (9, 9.3),
        "too short",
    ),
    "too high for a wing": (
        lambda x: mission(
            goal=[[300, 0, x]], dynamics="fixed_wing", limits=WING["limits"] | {"climb_rate": 1}
        ),
        (25, 15),
        "climb_rate",
    ),
    "two starts need one slot": (
        lambda x: formation(
            [[0, 0], [1, 0], [20, 0]], [[21, 0], [0.5, 1], [19, 0]], horizon=x, **SLOW
        ),
        (17, 18),
        "however the goals are assigned",
    ),
    "large formation too far": (
        lambda x: formation(grid(1200), grid(1200, 10)[::-1], horizon=x, **SLOW),
        (9, 10),
        "however the goals are assigned",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_refuses_only_past_the_edge(name):
    build, (impossible, possible), words = CASES[name]
    scenario = build(impossible)
    with pytest.raises(ImpossibleMission, match=words):
        check_feasible(scenario, named_dynamics(scenario))
    assert refusal(build(possible)) == ""


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_missions_pass(name):
    assert refusal(load_scenario(name)) == ""


def test_a_goal_without_a_tolerance_is_never_a_cause():
    scenario = mission(
        grid(9),
        {"point": [500, 0, 1]},
        obstacles=[sphere([500, 0, 1], 5)],
        bounds=ROOM,
        limits=LIMITS,
        safety=APART,
    )
    assert refusal(scenario) == ""


def test_groups_that_share_a_goal_are_counted_together():
    one = gather(50, 0.95)
    start = replace(one.groups[0].start, positions=tuple(map(tuple, grid(50, -1))))
    assert refusal(one) == ""
    assert "100 UAVs" in refusal(
        replace(one, groups=(one.groups[0], replace(one.groups[0], start=start)))
    )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("downwash", [1, 2.5])
def test_the_densest_lattice_is_never_refused(dim, downwash):
    basis = np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0.5, 12**-0.5, (2 / 3) ** 0.5]])[:dim, :dim]
    lattice = (np.indices((21,) * dim).reshape(dim, -1).T - 10) @ basis * [1, 1, downwash][:dim]
    rng = np.random.default_rng(0)
    for radius in np.geomspace(0.6, 6, 12):
        centre = rng.uniform(-0.5, 0.5, dim)
        height = rng.choice([0.6, 1.5, 99])
        near = (np.linalg.norm(lattice - centre, axis=1) <= radius) & (abs(lattice[:, -1]) < height)
        if near.any():
            points = lattice[near]
            bounds = {
                "min": (points.min(0) - 1e-3).tolist(),
                "max": (points.max(0) + 1e-3).tolist(),
            }
            goal = {"point": centre.tolist(), "tolerance": float(radius)}
            safety = {"separation": 1} | ({"downwash": downwash} if dim == 3 else {})
            assert refusal(mission(points.tolist(), goal, safety=safety, bounds=bounds)) == ""
