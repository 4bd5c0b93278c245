"""Whole flights to plan, and a check of their paths that does not use the certificate."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

import mfc_planner as mfc
from benchmarks.missions import each_to, grid
from mfc_planner.scenario.values import group_rows, limits_of, uav_limits

SLACK, ON_PAD = 1e-6, 0.01
PADS = grid((3, 2, 1), 1.0, 0.0)
LINE = grid((1, 6, 1), 1.0, [5, 0, 2])
WALL = grid((3, 1, 2), 1.0, [0, 4, 3])


def formation(places, hold=0.0, **keys):
    return each_to(places, hold=hold, **keys)


def tour(starts=PADS, via=(), goal="home", safety=(), **keys):
    """One group of multirotors that knows the ground, and has no horizon."""
    group = {"start": {"positions": np.asarray(starts, float).tolist()}, "goal": goal}
    return {
        "version": 1,
        "dynamics": "multirotor",
        "limits": {"speed": 2.0, "acceleration": 2.0},
        "safety": {"separation": 0.6, "min_height": 0.5} | dict(safety),
        "groups": [group | ({"via": list(via)} if via else {})],
    } | keys


def planned(mission, **options):
    """The mission's plan, once `check` has passed it."""
    scenario = mission if isinstance(mission, mfc.Scenario) else mfc.parse_scenario(mission)
    plan = mfc.sample(mfc.solve(scenario, **options), **options)
    check(scenario, plan)
    return plan


def kinds(plan):
    return [leg.kind for leg in plan.legs]


def seconds(plan, kind):
    return [plan.times[leg.last] - plan.times[leg.first] for leg in plan.legs if leg.kind == kind]


def motion(plan, each=6):
    """Close times (T,), and an integrator's position and its three rates then, (4, N, T, d)."""
    count, steps, dim = plan.controls.shape
    terms = np.concatenate([plan.states[:, :-1], plan.controls], -1).reshape(count, steps, -1, dim)
    terms = np.pad(terms, ((0, 0), (0, 0), (0, 7 - terms.shape[2]), (0, 0)))
    within = np.linspace(0, plan.times[1], each)
    powers = within[:, None] ** np.arange(4) / [1, 1, 2, 6]
    rates = np.array([np.einsum("ep,nspi->nsei", powers, terms[:, :, q : q + 4]) for q in range(4)])
    for q in range(plan.states.shape[2] // dim):
        ends = plan.states[:, 1:, q * dim : (q + 1) * dim]
        np.testing.assert_allclose(rates[q, :, :, -1], ends, atol=1e-5)
    return (plan.times[:-1, None] + within).ravel(), rates.reshape(4, count, -1, dim)


def _stands(goal, points):
    """When the (N, T, d) points are in the formation."""
    places = np.array(goal.positions or [goal.point], float)
    if goal.assign == "any":
        misses = np.array([cdist(path, places).min(1) for path in points])
    else:
        misses = np.linalg.norm(points - places[:, None], axis=-1)
    return (misses <= (goal.tolerance or np.inf) + SLACK).all(0)


def _check_formation(goal, begin, positions_at):
    """A formation on the way is flown from `begin` on, by UAVs that each keep one slot."""
    times = np.linspace(0, goal.hold, 9)
    slots = np.array([goal.positions or [goal.point]] * len(times), float)
    if goal.animation:
        times, slots = np.array(goal.animation.times), np.array(goal.animation.positions)
    elif goal.track:
        times, slots = np.array(goal.track)[:, 0], slots[0] + np.array(goal.track)[:, None, 1:]
    flown = np.array([positions_at(begin + time) for time in times])
    if goal.assign == "any":
        uavs, taken = linear_sum_assignment(cdist(flown[0], slots[0], "sqeuclidean"))
        flown, slots = flown[:, uavs], slots[:, taken]
    assert np.linalg.norm(flown - slots, axis=-1).max() <= (goal.tolerance or np.inf) + SLACK


def _begins(scenario, plan, stage, leg):
    """The formation's cue. One that may slip is no earlier than that, and the plan says when."""
    asked = [g.via[stage] for g in scenario.groups if g.via and g.via[stage].at is not None]
    if not asked:
        return plan.times[leg.first]
    flown = max(g.via[stage].at or 0.0 for g in plan.scenario.groups if g.via)
    assert flown >= asked[0].at if all(goal.slip for goal in asked) else flown == asked[0].at
    return flown


def _check_course(scenario, plan):
    holds = [leg for leg in plan.legs if leg.kind == "hold"]
    for group, rows in group_rows(scenario):
        if group.start.positions:
            np.testing.assert_allclose(plan.paths[rows, 0], group.start.positions, atol=SLACK)
        assert _stands(group.goal, plan.paths[rows, -1:]).all()
        for stage, (goal, leg) in enumerate(zip(group.via, holds, strict=bool(group.via))):
            begin = _begins(scenario, plan, stage, leg)
            _check_formation(goal, begin, lambda time, rows=rows: plan.trajectory.at(time)[0, rows])
            assert plan.times[leg.last] - begin >= goal.hold - SLACK
    assert [leg.first for leg in plan.legs] == [0, *(leg.last for leg in plan.legs[:-1])]
    assert plan.legs[-1].last == len(plan.times) - 1
    assert plan.times[-1] == (scenario.horizon or plan.times[-1])
    assert np.abs(plan.states[:, -1, scenario.dim :]).max(initial=0) < 1e-4


def _check_limits(scenario, rates):
    norms, rising = np.linalg.norm(rates[1:], axis=-1), rates[1, ..., -1]
    peaks = dict(zip(("speed", "acceleration", "jerk"), norms, strict=True))
    for group, rows in group_rows(scenario):
        for name, peak in (peaks | {"climb_rate": rising, "descent_rate": -rising}).items():
            assert peak[rows].max() <= (getattr(limits_of(scenario, group), name) or np.inf) + SLACK


def _check_touchdown(scenario, rates):
    points, ends = rates[0], rates[0, :, -1:]
    if scenario.dim == 3:
        lands = (ends[..., 2] < (scenario.safety.min_height or -np.inf)) & (not scenario.pads)
        lands |= _listed(scenario, ends[:, 0])[:, None]
        last = (np.abs(points - ends) <= [ON_PAD / 2, ON_PAD / 2, 1]).all(-1) & lands
        sinking = (-rates[1, ..., 2] * last).max(1)
        assert (sinking <= uav_limits(scenario, "touchdown_rate") + SLACK).all()


def _listed(scenario, points, rise=ON_PAD):
    """Which of the (N, 3) points are on a listed pad, or up to `rise` straight above one."""
    offsets = points[:, None] - np.reshape(scenario.pads, (-1, 3))
    over = (np.abs(offsets[..., :2]) <= ON_PAD).all(-1) & (offsets[..., 2] >= -ON_PAD)
    return (over & (offsets[..., 2] <= rise)).any(1)


def _check_columns(scenario, points):
    """When each UAV is in the column over a listed pad, and when it stands on one, (N, T)."""
    column, standing = np.zeros((2, *points.shape[:2]), bool)
    for order in (1, -1) if scenario.pads and scenario.safety.takeoff_height else ():
        path, height = points[:, ::order], scenario.safety.takeoff_height
        offsets, on_pad = path - path[:, :1], _listed(scenario, path[:, 0])[:, None]
        aside = np.linalg.norm(offsets[..., :2], axis=-1) > ON_PAD
        assert not (on_pad & aside & np.minimum.accumulate(offsets[..., 2] < height, 1)).any()
        column[:, ::order] |= ~aside & _listed(scenario, path[:, 0], height)[:, None]
        standing[:, ::order] |= on_pad & (np.linalg.norm(offsets, axis=-1) <= ON_PAD)
    return column, standing


def _check_distances(scenario, times, points):
    safety, (column, standing) = scenario.safety, _check_columns(scenario, points)
    if safety.min_height is not None:
        allowed = points[..., 2] >= safety.min_height - SLACK
        for pads in (points[:, :1], points[:, -1:]):
            offsets, low = points - pads, pads[..., 2] < safety.min_height
            allowed |= low & (np.linalg.norm(offsets[..., :2], axis=-1) <= ON_PAD)
            standing |= low & (np.linalg.norm(offsets, axis=-1) <= ON_PAD)
        assert allowed.all()
    flying = safety.separation + 2 * safety.tracking / min(safety.downwash, 1)
    scaled = points / [1, 1, safety.downwash][: scenario.dim]
    for places, stands in zip(scaled.swapaxes(0, 1), standing.T, strict=True):
        assert pdist(places[~stands]).min(initial=np.inf) >= flying - SLACK
        least = safety.pad_separation or safety.separation
        assert pdist(places).min(initial=np.inf) >= least - SLACK
    for obstacle in scenario.obstacles:
        offsets = (points - obstacle.center_at(times)) @ obstacle.rotation
        outside = np.maximum(np.abs(offsets) - np.divide(obstacle.size or 0, 2), 0)
        gaps = np.linalg.norm(outside, axis=-1) - (obstacle.radius or 0)
        assert gaps[~column | bool(obstacle.track)].min(initial=np.inf) >= (
            safety.clearance + safety.tracking - SLACK
        )
    if scenario.bounds:
        low = np.add(scenario.bounds.min, safety.tracking)
        low[-1] -= safety.tracking * (safety.min_height is not None or bool(scenario.pads))
        assert (points >= low - SLACK).all()
        assert (points <= np.subtract(scenario.bounds.max, safety.tracking) + SLACK).all()


def check(scenario, plan):
    """Assert the hard constraints of an integrator, among spheres and boxes."""
    assert plan.certificate.safe
    times, rates = motion(plan)
    _check_course(scenario, plan)
    _check_limits(scenario, rates)
    _check_touchdown(scenario, rates)
    _check_distances(scenario, times, rates[0])
