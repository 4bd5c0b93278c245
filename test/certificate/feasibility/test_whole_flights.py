from dataclasses import replace

import numpy as np
import pytest
from made_flights import flown, rows, through

from mfc_planner.certificate.feasibility.check import check_feasible
from mfc_planner.certificate.feasibility.horizon import HorizonTooShort, least_horizon
from mfc_planner.errors import ImpossibleMission
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.values import (
    Bounds,
    Goal,
    Group,
    Limits,
    Obstacle,
    Safety,
    Scenario,
    Start,
)
from mfc_planner.vehicles.models import named_dynamics

ROOM = Bounds((-20, -20, 0), (20, 20, 9))
ONE, FAR = [[0, 0, 3]], [[10, 0, 3]]
PAD, FAR_PAD = [[0, 0, 0]], [[10, 0, 0]]


def at(places, tolerance=0.05, **keys):
    return Goal(positions=rows(places), tolerance=tolerance, **keys)


def mission(start=ONE, goal=FAR, via=(), own=None, safety=None, **keys):
    start = start if isinstance(start, Start) else Start(positions=rows(start))
    goal = goal if isinstance(goal, Goal) else at(goal)
    group = Group(len(start.positions), start, goal, limits=own, via=tuple(via))
    keys = {"horizon": None, "dynamics": "multirotor", "safety": Safety(**safety or {})} | keys
    return Scenario(groups=(group,), **keys)


def check(scenario):
    check_feasible(scenario, named_dynamics(scenario))


def pair(gap, z, x=0):
    return [[x, 0, z], [x, gap, z]]


def ball(center, radius, **keys):
    return (Obstacle("sphere", center, radius, **keys),)


def mapped(kind, coordinates, **keys):
    return (Obstacle("map", (0, 0, 0), geometry=MapGeometry(kind, np.array(coordinates), **keys)),)


FLOOR = mapped("points", np.random.default_rng(0).uniform(-1, 1, (9000, 3)) * [11, 1, 0.02])
PADS = {"min_height": 2, "separation": 3, "pad_separation": 1, "clearance": 0.3}


def fence(gap):
    """A 2D grid of 0.1 m cells: a wall across ROOM at x = 5, with a gap of so many cells."""
    return mapped("cells", [[[50, -200], [51, 0]], [[50, gap], [51, 200]]], scale=0.1)


# Each case builds an impossible mission from its first value, and a possible one from its second.
CASES = {
    "pads too close": (
        lambda x: mission(pair(x, 0), pair(4, 5), safety=PADS | {"tracking": 0.1}),
        (0.99, 1),
        "under the pad separation of 1 m.*safety.pad_separation",
    ),
    "pads without their keys": (
        lambda x: mission(pair(1, 0), pair(4, 5), safety={"separation": x}),
        (3, 1),
        "If they are pads, set safety.min_height and safety.pad_separation",
    ),
    "starts in the air are no pads": (
        lambda x: mission(pair(1, x), pair(1, 0, 9), safety=PADS),
        (2, 1.99),
        "under the separation of 3 m",
    ),
    "margin between starts": (
        lambda x: mission(pair(x, 3), pair(4, 5), safety={"separation": 1, "tracking": 0.1}),
        (1.19, 1.2),
        "separation of 1.2 m.*margins for safety.tracking",
    ),
    "margin over the floor": (
        lambda x: mission(PAD, bounds=ROOM, safety={"tracking": 0.1, "min_height": x}),
        (None, 1),
        "outside the bounds.*safety.tracking",
    ),
    "margins fill the room": (
        lambda x: mission([[0, 0, 4.5]], [[9, 0, 4.5]], bounds=ROOM, safety={"tracking": x}),
        (4.6, 4.5),
        "no room is left",
    ),
    "formation too tight": (
        lambda x: mission(pair(1, 0), pair(1, 0), [at(pair(x, 5))], safety=PADS),
        (2.89, 2.9),
        r"formation via\[0\] of uav_0 .* too close",
    ),
    "formation at one point": (
        lambda x: mission(pair(1, 0), pair(1, 0), [Goal((0, 0, 9), tolerance=x)], safety=PADS),
        (1.49, 1.5),
        "too small for the swarm",
    ),
    "formation too low": (
        lambda x: mission(PAD, PAD, [at([[x, 0, 1]])], safety=PADS),
        (1, 0),
        "under the least height of 2 m",
    ),
    "formation in an obstacle": (
        lambda x: mission(
            via=[at(ONE), at([[5, 0, 3]], assign="any")], obstacles=ball((5, x, 3), 1)
        ),
        (0.9, 1),
        r"groups\[0\].via\[1\].positions\[0\] .* inside obstacles\[0\]",
    ),
    "formation behind a wall": (
        lambda x: mission(
            ONE,
            ONE,
            [at(FAR)],
            bounds=ROOM,
            obstacles=(Obstacle("box", (5, 0, 0), size=(1, x, 99)),),
        ),
        (40, 39),
        r"via\[0\] .* walled off",
    ),
    "least height over the ceiling": (
        lambda x: mission(PAD, FAR_PAD, bounds=ROOM, safety={"min_height": x}),
        (9.1, 9),
        "over the top of the bounds",
    ),
    "pad under an obstacle": (
        lambda x: mission(ONE, FAR_PAD, obstacles=ball((10, x, 1), 0.3), safety=PADS),
        (0.4, 0.6),
        r"goal of uav_0 .* straight up .* obstacles\[0\]",
    ),
    "pad on a box": (
        lambda x: mission(
            PAD, obstacles=(Obstacle("box", (0, 0, x), size=(9, 9, 2)),), safety=PADS
        ),
        (-1, -1.3),
        "give it `pads: true`",
    ),
    "pad on a scan": (
        lambda x: mission(
            PAD, FAR_PAD, obstacles=FLOOR, safety={"clearance": 0.3, "min_height": x}
        ),
        (None, 0.35),
        "give it `pads: true`",
    ),
    "pad under a scanned beam": (
        lambda x: mission(PAD, obstacles=FLOOR + mapped("points", [[0, x, 1.2]]), safety=PADS),
        (0.1, 0.3),
        r"straight up .* obstacles\[1\]",
    ),
    "goal in a map": (
        lambda x: mission(goal=[[x, 3, 3]], obstacles=fence(9), safety={"clearance": 0.2}),
        (4.86, 4.85),
        r"0.14 m from obstacles\[0\]",
    ),
    "start touches a map": (
        lambda x: mission([[x, 3, 3]], obstacles=fence(9), safety={"recovery": 1, "clearance": 1}),
        (5.05, 4.99),
        r"inside obstacles\[0\]",
    ),
    "goal behind a map's wall": (
        lambda x: mission(bounds=ROOM, obstacles=fence(x), safety={"clearance": 0.4}),
        (0, 8),
        r"walled off .* the map obstacles\[0\]",
    ),
    "a track covers the start": (
        lambda x: mission(
            obstacles=ball((0, -5, 3), 1, track=((x - 1, 0, -5, 3), (x + 1, 0, 5, 3)))
        ),
        (0, 0.5),
        "where its track has it at the start",
    ),
    "a track covers the goal": (
        lambda x: mission(
            horizon=x, obstacles=ball((10, 0, 3), 1, track=((9, 10, 0, 3), (11, 10, 5, 3)))
        ),
        (9, None),
        "at the horizon.*change the horizon",
    ),
    "a wall that moves away": (
        lambda x: mission(
            bounds=ROOM, obstacles=(Obstacle("box", (5, 0, 0), size=(1, 99, 99), track=x),)
        ),
        (None, ((0, 5, 0, 0), (9, 5, 0, -99))),
        "walled off",
    ),
    "spare slots are blocked": (
        lambda x: mission(
            pair(4, 3),
            at([[9, 0, 3], [9, 4, 3], [9, x, 3]], assign="any"),
            obstacles=ball((9, 0, 3), 2),
        ),
        (1, 3),
        "only 1 of the positions of groups.0..goal are free for its 2 UAVs",
    ),
    "spare slots are too close": (
        lambda x: mission(
            pair(4, 3), at([[9, 0, 4], [9, 0.1, 4], [9, x, 4]], assign="any"), safety=PADS
        ),
        (0.2, 3),
        "at most 1 of its 2 UAVs fit",
    ),
    "a typed start in breach": (
        lambda x: mission(
            [[0, 0, -0.01], [0, 0.99, 0]],
            pair(4, 5),
            bounds=ROOM,
            obstacles=ball((0, -1, 0), 1.01),
            safety={"separation": 1, "clearance": 0.2, "recovery": x},
        ),
        (0, 1),
        "outside the bounds",
    ),
    "a recovery that flies deeper": (
        lambda x: mission(
            Start(positions=((0, 0, -0.01),), velocities=((1, 0, x),)),
            bounds=ROOM,
            limits=Limits(acceleration=1),
            safety={"recovery": 1},
        ),
        (-0.1, 0),
        "cannot brake before it leaves the bounds",
    ),
    "start over its group's limit": (
        lambda x: mission(
            Start(positions=rows(ONE), velocities=((0, 0, -2),)),
            own=Limits(descent_rate=x),
            limits=Limits(descent_rate=1, climb_rate=1),
        ),
        (1.9, 2),
        "descent_rate of 2, over the limit of 1.9",
    ),
    "start that cannot level out": (
        lambda x: mission(
            Start(positions=rows(ONE), velocities=((1.75, 0, 0),), accelerations=((1, 0, 0),)),
            limits=Limits(speed=2, jerk=x),
        ),
        (1.9, 2),
        "gains speed too fast",
    ),
    "no time to climb": (
        lambda x: mission(
            goal=[[0, 0, 9]], limits=Limits(climb_rate=1, descent_rate=0.1), horizon=x
        ),
        (5.9, 5.95),
        "limits.climb_rate",
    ),
    "no time to descend": (
        lambda x: mission(goal=PAD, own=Limits(descent_rate=0.5), horizon=x),
        (5.8, 5.9),
        "limits.descent_rate",
    ),
    "no time for the jerk": (
        lambda x: mission(limits=Limits(jerk=1), horizon=x),
        (5.9, 320 ** (1 / 3)),
        "too short",
    ),
    "no time between pads": (
        lambda x: mission(PAD, FAR_PAD, limits=Limits(speed=1), safety=PADS, horizon=x),
        (13.7, 13.95),
        "to take off, fly to its goal and land",
    ),
    "no time for the legs and holds": (
        lambda x: mission(ONE, ONE, [at(FAR, hold=5)], limits=Limits(speed=1), horizon=x),
        (24.8, 24.85),
        "about 24.9 s or more, of which 5 s are for its holds",
    ),
    "no time for any spare slot": (
        lambda x: mission(
            goal=at([[99, 0, 3], [10, 0, 3]], assign="any"), limits=Limits(speed=1), horizon=x
        ),
        (9.9, 9.95),
        "however the goals are assigned",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_whole_flight_is_refused_only_past_the_edge(name):
    build, (impossible, possible), words = CASES[name]
    with pytest.raises(ImpossibleMission, match=words) as caught:
        check(build(impossible))
    assert isinstance(caught.value, HorizonTooShort) == name.startswith("no time")
    check(build(possible))


def test_the_least_horizon_is_exact_for_a_straight_flight():
    scenario = mission(dynamics="double_integrator", limits=Limits(speed=2, acceleration=1))
    exact = 9.95 / 2 + 1 + 1.95**2 / 4
    assert least_horizon(scenario, named_dynamics(scenario)) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("kind", ["single_integrator", "double_integrator", "multirotor"])
def test_no_certified_tour_is_refused_under_the_tightest_limits_that_it_keeps(kind):
    ratios = []
    for seed in range(25):
        rng, order = (
            np.random.default_rng(seed),
            1 + (kind != "single_integrator") + (kind == "multirotor"),
        )
        # A smooth run along one line, which comes close to what the limits allow.
        speeds = np.minimum(np.arange(24), np.arange(24)[::-1]).clip(0, rng.integers(2, 12)) - 1.0
        speeds = np.append(speeds.clip(0), [0, 0])[:, None] * rng.normal(size=(2, 1, 3))
        cut, dt = rng.integers(0, 9) * (order == 2), 0.25
        controls = (np.diff(speeds, order - 1, axis=1) / dt ** (order - 1))[:, cut:]
        moving = speeds[:, cut] if order == 2 else None
        flight = flown(kind, rng.normal(size=(2, 3)), controls, dt * controls.shape[1], moving)
        rates = [np.diff(speeds, n, axis=1) / dt**n for n in range(order)]
        peaks = [np.linalg.norm(rate, axis=-1).max() for rate in rates] + [None] * 2
        vertical = {"climb_rate": speeds[..., 2].max(), "descent_rate": -speeds[..., 2].min()}
        limits = Limits(*peaks[:2], jerk=peaks[2], **{k: x or None for k, x in vertical.items()})
        via = []
        for step in np.sort(rng.choice(np.arange(0, 14, 2), rng.integers(3), replace=False)):
            held = rng.integers(2)
            places, sway = flight.paths[:, step], np.diff(flight.paths, axis=1)[:, step]
            tolerance = 1e-3 + held * np.linalg.norm(sway, axis=-1).max()
            spare = np.vstack([rng.normal(0, 99, (seed % 3, 3)), places[::-1]])
            goal = at(spare, tolerance, assign="any") if seed % 2 else at(places, tolerance)
            via.append(replace(goal, hold=held * dt))
        flight = flight.under(limits=limits).grouped(via=tuple(via))
        assert not flight.broken()
        check(flight.scenario)
        ratios.append(least_horizon(flight.scenario, flight.dynamics) / flight.scenario.horizon)
    assert 0.75 < max(ratios) <= 1


def test_no_certified_flight_between_pads_is_refused():
    path = [[0, 0, 0], [0, 0, 1], [1, 0, 1], [1, 0, 0], [1, 0, 1], [0, 0, 1], [1, 0, 1], [1, 0, 0]]
    beside = [[0, 0.3, 0]] * len(path)
    flight = through(
        [path, beside], FLOOR, ROOM, **(PADS | {"min_height": 1, "pad_separation": 0.3})
    )
    flight = flight.under(limits=Limits(speed=1)).grouped(via=(at(flight.paths[:, 3], 1e-3),))
    assert not flight.broken()
    check(flight.scenario)
