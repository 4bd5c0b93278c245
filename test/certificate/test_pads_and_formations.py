from dataclasses import replace

import numpy as np
import pytest
from made_flights import flown, least_separation, random_flight, rows, through

from mfc_planner.certificate import flight as flight_curves
from mfc_planner.certificate.certify import certify, certify_lines
from mfc_planner.certificate.polynomials import certify_polynomials
from mfc_planner.scenario.values import Bounds, Goal, Group, Limits, Obstacle, Safety, Start

BIT = 1e-5
WALL = Obstacle("box", (0, -2, 0), size=(99, 2, 99))


def faults(flight):
    """The constraints that fail. The rows of an export must fail the same."""
    lines = certify_lines(
        flight.scenario, np.arange(flight.paths.shape[1], dtype=float), flight.paths, flight.goals
    )
    assert {violation.constraint for violation in lines.violations} == set(flight.broken())
    return set(flight.broken())


def as_polynomials(flight, cuts=(0.3,)):
    """Certify a multirotor's steps, each cut into unequal pieces."""
    dt, shares = flight.scenario.horizon / flight.scenario.steps, np.array([0, *cuts, 1])
    states = [flight.dynamics.step(flight.states[:, :-1], flight.controls, dt * s) for s in shares]
    terms = [
        np.stack([*np.split(state, 3, axis=-1), flight.controls], axis=-1) / [1, 1, 2, 6]
        for state in states[:-1]
    ]
    coefficients = np.stack(terms, axis=2).reshape(len(flight.paths), -1, flight.scenario.dim, 4)
    spans = np.tile(dt * np.diff(shares), flight.scenario.steps)
    starts = flight.paths[:, 0]
    verdict = certify_polynomials(flight.scenario, spans, coefficients, starts, flight.goals)
    return {violation.constraint: violation.uavs for violation in verdict.violations}


@pytest.mark.parametrize("seed", range(3))
def test_a_multirotors_limits_hold_between_the_steps(seed):
    flight = random_flight("multirotor", 3, seed)
    shares = np.linspace(0, 0.5, 2001)
    states = np.array(
        [flight.dynamics.step(flight.states[:, :-1], flight.controls, s) for s in shares]
    )
    peaks = {
        "speed": np.linalg.norm(states[..., 3:6], axis=-1).max(),
        "acceleration": np.linalg.norm(states[..., 6:], axis=-1).max(),
        "jerk": np.linalg.norm(flight.controls, axis=-1).max(),
        "climb_rate": states[..., 5].max(),
        "descent_rate": -states[..., 5].min(),
    }
    assert peaks["climb_rate"] > flight.states[..., 5].max() + BIT
    roomy = Limits(**{name: peak + BIT for name, peak in peaks.items()})
    for judge in (type(flight).broken, as_polynomials):
        assert not judge(flight.under(limits=roomy))
        for name, peak in peaks.items():
            assert set(judge(flight.under(limits=replace(roomy, **{name: peak - BIT})))) == {name}


def test_a_multirotor_starts_as_it_is_told_and_ends_level():
    flight = flown("multirotor", [[0, 0]], [[[1e-3, 0]]], 1.0)
    assert set(flight.broken()) == {"level"}
    tilted = replace(flight, states=flight.states[:, ::-1] * [0, 0, 0, 0, 1, 1])
    tilted.states[:, 1] = tilted.dynamics.step(tilted.states[:, 0], -flight.controls[:, 0], 1.0)
    tilted = replace(tilted, controls=-flight.controls)
    assert set(tilted.broken()) == {"start"}
    start = replace(flight.scenario.groups[0].start, accelerations=((1e-3, 0),))
    assert not tilted.grouped(start=start).broken()


def test_each_group_has_its_own_limits():
    flight = through([[[0, 0, 0], [0, 0, 2]], [[5, 0, 0], [5, 0, 2]], [[9, 0, 2], [9, 0, 0]]])

    def broken(*limits):
        groups = tuple(
            Group(1, Start(positions=rows(path[:1])), Goal(positions=rows(path[1:])), limits=own)
            for path, own in zip(flight.paths, limits, strict=True)
        )
        return flight.under(groups=groups, limits=Limits(speed=3, climb_rate=1.9)).broken()

    fast = Limits(climb_rate=2)
    assert broken(fast, None, None) == {"climb_rate": (1,)}
    assert broken(fast, fast, Limits(descent_rate=1.99)) == {"descent_rate": (2,)}
    assert broken(replace(fast, speed=1.99), fast, Limits(descent_rate=2)) == {"speed": (0,)}


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({}, set()),
        ({"separation": 0.6 + BIT}, {"separation"}),
        ({"downwash": 0.5 - BIT}, {"separation"}),
        ({"clearance": 0.9 + BIT}, {"clearance"}),
        ({"bounds": Bounds((-0.1 + BIT, -9, 0), (9, 9, 9))}, {"bounds"}),
        ({"bounds": Bounds((-9, -9, 1), (9, 9, 9))}, {"bounds"}),
        ({"bounds": Bounds((-9, -9, 1), (9, 9, 9)), "min_height": 1}, set()),
    ],
)
def test_tracking_adds_its_margins(keys, fault):
    exact = {"separation": 0.6, "clearance": 0.9, "downwash": 0.5, "tracking": 0.1}
    exact["bounds"] = Bounds((-0.1, -0.1, 0.9), (3.1, 1.1, 1.1))
    paths = [[[0, y, 1], [3, y, 1]] for y in (0, 1)]
    assert faults(through(paths, [WALL], **(exact | keys))) == fault


@pytest.mark.parametrize(
    ("middle", "fault"),
    [
        ([[0, 0, 2], [5, 0, 2]], set()),
        ([[0.0099, 0, 1], [0, 0, 2], [5, 0, 2], [5, 0, -0.0099]], set()),
        ([[0.0101, 0, 1], [0, 0, 2], [5, 0, 2]], {"min_height"}),
        ([[0, 0, 2], [2, 0, 2 - BIT], [5, 0, 2]], {"min_height"}),
        ([[0, 0, 1.9], [5, 0, 3]], {"min_height"}),
        ([[0, 0, 1.999], [5, 0, 3]], set()),
        ([[0, 0, -0.0101], [0, 0, 2], [5, 0, 2]], {"min_height"}),
    ],
)
def test_under_the_least_height_a_uav_is_over_its_own_pad(middle, fault):
    assert faults(through([[[0, 0, 0], *middle, [5, 0, 0]]], min_height=2)) == fault


def test_sinking_short_of_a_goal_in_the_air_makes_no_pad():
    flight = through([[[0, 0, 2], [5, 0, 2], [5, 0, 1.98]]], min_height=2)
    assert not faults(flight)
    assert faults(flight.grouped(goal=Goal(positions=((5, 0, 2),), tolerance=1))) == {"min_height"}


def waves(second_height, **safety):
    """Two pads are 1 m apart. The second UAV is at that height when the first has left."""
    first = [[0, 0, 0], [0, 0, 1], [0, 0, 2], [0, 0, 9], [0, 0, 9]]
    second = [[1, 0, z] for z in (0, second_height, second_height, second_height, 4)]
    keys = {"min_height": 2, "separation": 3, "pad_separation": 1, "tracking": 0.1}
    return through([first, second], **(keys | safety))


def test_the_pad_separation_holds_while_either_stands():
    assert not faults(waves(0.0099))
    assert faults(waves(0.0101)) == {"separation"}
    assert faults(waves(0, pad_separation=1 + BIT)) == {"pad_separation"}
    assert faults(waves(0, pad_separation=None)) == {"pad_separation"}
    assert not faults(waves(0, pad_separation=None, separation=1))
    assert waves(0).certify().separation.distance == pytest.approx(26**0.5)


def test_close_pads_are_no_excuse_to_take_off_together():
    assert faults(waves(1, recovery=3.5)) == {"separation"}


def tour(xs, *via):
    """Two UAVs 1 m apart move along x."""
    return through([[[x, y] for x in xs] for y in (0, 1)]).grouped(via=via)


def at(x, hold=0.0, ys=(0, 1), **keys):
    return Goal(positions=tuple((x, y) for y in ys), hold=hold, **({"tolerance": 0.1} | keys))


@pytest.mark.parametrize(
    ("xs", "via", "stands"),
    [
        ([0, 2, 4, 6], [at(2), at(4)], True),
        ([0, 2, 4, 6], [at(4), at(2)], False),
        ([0, 2.1, 1.9, 2, 6], [at(2, 2)], True),
        ([0, 2.1, 1.9 - BIT, 2, 6], [at(2, 2)], False),
        ([0, 2, 2, 2, 6], [at(2, 2.01)], False),
        ([0, 2, 2, 3, 2, 2, 6], [at(2, 2)], False),
        ([0, 2, 2, 3, 2, 2, 2, 6], [at(2, 2)], True),
        ([0, 2, 2, 2], [at(2, 1), at(2, 1)], True),
        ([0, 2, 2, 2], [at(2, 1), at(2, 2)], False),
        ([0, 2, 6], [at(2, ys=(1, 0))], False),
        ([0, 2, 6], [at(2, ys=(7, 1, 0), assign="any")], True),
        ([0, 2, 6], [at(2, ys=(0.5, 9), assign="any", tolerance=0.6)], False),
        ([0, 2, 6], [at(2, ys=(0.5, 1.59), assign="any", tolerance=0.6)], True),
        ([0, 2, 6], [at(50, 2, tolerance=None)], True),
        ([0, 2, 6], [at(50, 3, tolerance=None)], False),
    ],
)
def test_formations_stand_in_order_for_their_holds(xs, via, stands):
    assert faults(tour(xs, *via)) == (set() if stands else {"via"})


def test_a_missed_formation_names_who_missed_it_and_by_how_much():
    (violation,) = tour([*range(600)], at(400), at(500, ys=(0, 1.3))).certify().violations
    assert (violation.uavs, violation.excess) == ((1,), pytest.approx(0.2))
    assert "via[1] never stands: at best uav_1" in violation.message


def test_a_hold_counts_between_the_steps():
    swing = [[[0, -8], [0, 8], [0, -4]]]  # Its first two steps bulge by 1 m, and end at y = 0.
    flight = flown("double_integrator", [[0, 0]], swing, 3.0, velocities=[[0, 4]])
    for tolerance, fault in ((1.01, set()), (0.99, {"via"})):
        via = (Goal(point=(0, 0), tolerance=tolerance, hold=2),)
        assert set(flight.grouped(via=via).broken()) == fault


def test_thousands_of_uavs_are_paired_with_slots_whose_tolerances_overlap():
    starts = np.column_stack([np.arange(2100.0), np.zeros(2100)])
    slots = starts + [0.5, 0] + 0.01 * np.random.default_rng(0).uniform(-1, 1, starts.shape)
    flight = through(starts[:, None].repeat(2, axis=1))
    formation = Goal(positions=rows(slots), tolerance=0.6, assign="any")
    assert not flight.grouped(via=(formation,)).broken()
    slots[1000] = 1000, 50
    assert "via" in flight.grouped(via=(replace(formation, positions=rows(slots)),)).broken()


def test_a_goal_may_have_spare_slots():
    flight = tour([0, 6])

    def broken(*ys):
        scenario = flight.grouped(goal=at(6, ys=ys, assign="any")).scenario
        verdict = certify(scenario, flight.dynamics, flight.states, flight.controls, flight.goals)
        return [violation.constraint for violation in verdict.violations]

    assert broken(5, 1, 3, 0) == []
    assert broken(5, 1, 3, 0.01) == ["goals"]


BREACHES = {
    "separation": lambda ys: [[[0, 0, 5]] * len(ys), [[0, 1 + y, 5] for y in ys]],
    "clearance": lambda ys: [[[0, y - 0.5, 5] for y in ys]],
    "bounds": lambda ys: [[[y - 9, 0, 5] for y in ys]],
}


@pytest.mark.parametrize("name", BREACHES)
@pytest.mark.parametrize(
    ("spare", "recovery", "recovers"),
    [
        ([-0.01, -0.01, 0, 0], 2, True),
        ([-0.01, -0.01, 0.01, 0], 1.5, True),
        ([-0.01, -0.01, 0.01, 0], 1.499, False),
        ([-0.01, -0.01 - BIT, 0, 0], 2, False),
        ([-0.01, 0, 0, -BIT], 2, False),
        ([0, -BIT, 0, 0], 2, False),
        ([-0.01, 0, 0, 0], 0, False),
    ],
)
def test_a_breach_at_the_start_never_grows_and_ends_in_time(name, spare, recovery, recovers):
    bounds = Bounds((-9, -9, 0), (9, 9, 9))
    keys = {"separation": 1, "clearance": 0.5, "recovery": recovery}
    flight = through(BREACHES[name](spare), [WALL], bounds, **keys)
    assert faults(flight) == (set() if recovers else {name})
    reported = [
        (breach.constraint, round(breach.excess, 9)) for breach in flight.certify().recovery
    ]
    assert reported == ([(name, 0.01)] if recovery and spare[0] else [])


def test_a_uav_that_has_sagged_in_flight_recovers_and_one_on_a_pad_does_not_skim():
    flight = through([[[0, 0, 1.99], [1, 0, 1.99], [2, 0, 2]]], min_height=2, recovery=2)
    assert flight.broken() == {"min_height": (0,)}
    start = replace(flight.scenario.groups[0].start, velocities=((1, 0, 0),))
    verdict = flight.grouped(start=start).certify()
    assert verdict.safe
    assert [breach.constraint for breach in verdict.recovery] == ["min_height"]


def test_polynomials_keep_margins_and_formations():
    flight = random_flight("multirotor", 3, 0)
    least = least_separation(flight.samples())
    assert not as_polynomials(flight.under(safety=Safety(least - 0.21, tracking=0.1)))
    assert "separation" in as_polynomials(flight.under(safety=Safety(least - 0.19, tracking=0.1)))
    for hold, fault in ((0, set()), (0.5, {"via"})):
        via = (Goal(positions=rows(flight.paths[:, 4]), tolerance=0.01, hold=hold),)
        assert set(as_polynomials(flight.grouped(via=via))) == fault


def test_the_verdict_does_not_depend_on_how_the_flight_is_cut(monkeypatch):
    paths = (
        np.random.default_rng(0).uniform(0, 9, (12, 9, 3)).repeat([1, 1, 30, 1, 9, 1, 1, 1, 20], 1)
    )
    mover = Obstacle("sphere", (0, 0, 0), 1, track=((8, 0, 0, 0), (20, *paths[3, 2])))
    flight = through(paths, [mover], Bounds((0.1,) * 3, (9,) * 3), separation=0.7)
    whole = flight.certify()
    monkeypatch.setattr(flight_curves, "_WINDOW", 1)
    monkeypatch.setattr(flight_curves, "_NANOSECONDS", 1e9)
    cut = flight.certify()
    assert {v.constraint: v.uavs for v in whole.violations} == flight.broken()
    assert len(cut.violations) == 3
    assert cut.separation.distance == pytest.approx(whole.separation.distance, abs=1e-6)
    assert cut.clearance.distance == pytest.approx(-1, abs=1e-6)
