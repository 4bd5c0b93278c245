import tracemalloc
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from made_flights import KINDS, Flight, flown, least_clearance, least_separation, random_flight
from scipy.spatial.distance import pdist, squareform

from mfc_planner.certificate.certify import certify
from mfc_planner.errors import InputError
from mfc_planner.scenario.values import Bounds, Goal, Limits, Obstacle, Safety

# A user's model is known only to within its peak acceleration, so its figures are cautious.
LOOSENESS = dict.fromkeys(KINDS, 5e-3) | {"custom": 0.2}
broken = Flight.broken


def straight(starts, ends, steps=1, **keys):
    moves = (np.array(ends, float) - starts)[:, None]
    return flown("single_integrator", starts, moves.repeat(steps, axis=1), 1.0, **keys)


def hop(**keys):
    """One step of the parabola (2t, 4t - 4t^2), which rises 1 m over its chord, and a stop."""
    controls = [[[0, -8], [-2, 4]]]
    return flown("double_integrator", [[0, 0]], controls, 2.0, velocities=[[2, 4]], **keys)


@pytest.mark.parametrize("origin", [0, 4e6])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_figures_bound_dense_samples_closely_and_decide_the_verdict(kind, dim, origin):
    for seed, downwash in enumerate([1, 0.5] if origin else [1, 2.5, 0.5, 4]):
        flight = random_flight(kind, dim, seed, origin=origin, obstacles=7 - dim * seed // 2)
        flight = flight.under(safety=Safety(downwash=downwash))
        samples, proven = flight.samples(), flight.certify()
        separation = least_separation(samples, downwash)
        clearance = least_clearance(samples, flight.scenario.obstacles)
        assert set(broken(flight)) <= {"clearance"}
        loose = LOOSENESS[kind]
        assert -1e-8 <= separation - proven.separation.distance <= loose / min(downwash, 1)
        assert -1e-8 <= clearance - proven.clearance.distance <= loose
        assert clearance > -1e-6 or not proven.safe

        too_wide = flight.under(safety=Safety(separation + 1e-6, clearance + 1e-6, downwash))
        assert set(broken(too_wide)) == {"separation", "clearance"}
        least = proven.separation.distance, proven.clearance.distance
        assert not broken(flight.under(safety=Safety(*least, downwash)))


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_hold_between_the_steps(kind):
    for seed in range(3):
        flight = random_flight(kind, 3, seed, count=2)
        samples = flight.samples()
        box = np.array([samples.min(axis=(0, 1)), samples.max(axis=(0, 1))])
        roomy = box + LOOSENESS[kind] * np.array([[-1], [1]])
        assert not broken(flight.under(bounds=Bounds(*map(tuple, roomy))))
        for side, axis in np.ndindex(2, 3):
            tight = roomy.copy()
            tight[side, axis] = box[side, axis] + (1 - 2 * side) * 1e-6
            assert set(broken(flight.under(bounds=Bounds(*map(tuple, tight))))) == {"bounds"}


@pytest.mark.parametrize("spread", [3, 40])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_crowd_hides_no_close_pair_and_blames_no_other_uav(kind, spread):
    flight, limit = random_flight(kind, 3, 1, count=260, steps=4, spread=spread), spread / 15
    gaps = squareform(reduce(np.minimum, map(pdist, flight.samples(20)))) + 99 * np.eye(260)
    named = list(broken(flight.under(safety=Safety(separation=limit)))["separation"])
    assert gaps[named].min(axis=1).max() < limit + 0.05
    assert np.delete(np.delete(gaps, named, axis=0), named, axis=1).min() >= limit


def test_a_crossing_between_two_steps_is_found_with_who_and_when():
    starts, ends = [[0, 9], [-30, 0], [0.01, -30]], [[0, 90], [70, 0], [0.01, 70]]
    least = straight(starts, ends, safety={"separation": 0.01}).certify()
    assert [(v.constraint, v.uavs) for v in least.violations] == [("separation", (1, 2))]
    assert "uav_1 and uav_2" in least.violations[0].message
    assert least.separation.distance == pytest.approx(0.01 / 2**0.5, abs=1e-6)
    assert least.separation.time == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("thickness", [1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("way", [1, 1e3, 1e5])
def test_no_wall_is_too_thin(thickness, way):
    sheet = {"type": "box", "center": [0.3137, 0, 0], "size": [thickness, 1, 1], "rpy": [1, 0.2, 0]}
    disc = {"type": "cylinder", "center": [0.3137, 0, 0], "radius": 1, "height": thickness}
    for wall in (sheet, disc | {"rpy": [0, 1.4, 0]}):
        flight = straight(
            [[-way, 0, 0], [-way, 2, 0]], [[way, 0, 0], [way, 2, 0]], obstacles=[wall]
        )
        assert broken(flight) == {"clearance": (0,)}


def test_the_curve_and_its_chord_both_count():
    def ball(height):
        return [{"type": "sphere", "center": [1, height], "radius": 0.01}]

    assert broken(hop(obstacles=ball(1))) == {"clearance": (0,)}
    assert broken(hop(obstacles=ball(0))) == {"clearance": (0,)}
    assert hop(obstacles=ball(0.4)).certify().clearance.distance == pytest.approx(0.39, abs=1e-6)


def test_constraints_that_are_met_with_equality_pass():
    flight = straight(
        [[0, 0, 1], [0, 0.5, 1], [0, 0, 2]],
        [[3, 0, 1], [3, 0.5, 1], [3, 0, 2]],
        steps=5,
        limits={"speed": 3},
        safety={"separation": 0.5, "downwash": 2, "clearance": 0.25},
        bounds={"min": [0, 0, 1], "max": [3, 0.5, 2]},
        obstacles=[{"type": "box", "center": [1, -0.75, 1], "size": [9, 1, 9]}],
    )
    assert not broken(flight)


def test_sliding_along_a_face_is_not_entering():
    floor = {"type": "box", "center": [0, -1], "size": [9, 2]}
    assert not broken(straight([[-9, 0]], [[9, 0]], obstacles=[floor]))


def test_limits_arrival_and_rest():
    flight = hop(limits={"speed": 20**0.5, "acceleration": 8})
    assert not broken(flight)
    assert set(broken(flight.under(limits=Limits(4.47, 7.999)))) == {"speed", "acceleration"}
    group = flight.scenario.groups[0]
    for tolerance, faults in ((0.1, set()), (0.0999, {"arrival"}), (None, set())):
        goal = Goal(positions=((3.1, -2),), tolerance=tolerance)
        assert set(broken(flight.under(groups=(replace(group, goal=goal),)))) == faults
    assert broken(flown("double_integrator", [[0, 0]], [[[0.051, 0]]], 1.0)) == {"rest": (0,)}


@pytest.mark.parametrize(
    ("control", "limit"),
    [([-1.6, 0, 0], "speed"), ([0, 6.1, 0], "turn_rate"), ([0, 0, 1.1], "climb_rate")],
)
def test_a_fixed_wings_limits(control, limit):
    limits = {"speed": 4, "min_speed": 1, "turn_rate": 1.5, "climb_rate": 1}
    for share, faults in ((0.9, set()), (1, {limit})):
        controls = share * np.array([[control]])
        flight = flown("fixed_wing", [[0, 0, 9]], controls, 1.0, [[2.5, 0, 0]], limits=limits)
        assert set(broken(flight)) == faults


@pytest.mark.parametrize("kind", KINDS)
def test_states_must_follow_from_the_start_and_the_controls(kind):
    flight = random_flight(kind, 2, 0)
    jumped, shifted = flight.states.copy(), flight.states.copy()
    jumped[2, 4, 0] += 1e-5
    shifted[3, :, 1] += 1e-5
    assert broken(replace(flight, states=jumped)) == {"dynamics": (2,)}
    assert broken(replace(flight, states=shifted)) == {"start": (3,)}


def test_each_slot_of_a_formation_is_taken_once():
    def faults(ends):
        flight = straight([[0, 0], [0, 5]], ends)
        goal = Goal(positions=((9, 0), (9, 5)), tolerance=0.1, assign="any")
        scenario = replace(flight.scenario, groups=(replace(flight.scenario.groups[0], goal=goal),))
        verdict = certify(scenario, flight.dynamics, flight.states, flight.controls, ends)
        return [violation.constraint for violation in verdict.violations]

    assert faults([[9, 5], [9, 0]]) == []
    assert faults([[9, 5], [9, 5]]) == ["goals", "arrival"]


@pytest.mark.parametrize("number", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("name", ["states", "controls"])
def test_a_number_that_is_not_finite_is_a_violation(name, number):
    flight = random_flight("double_integrator", 3, 0)
    array = getattr(flight, name).copy()
    array[4, 2, -1] = number
    assert broken(replace(flight, **{name: array})) == {"finite": (4,)}


def test_a_model_that_cannot_bound_its_acceleration_proves_nothing():
    flight = random_flight("custom", 2, 0)
    flight.model.dynamics.peak_acceleration = lambda *_: np.nan
    assert set(broken(flight)) == {"finite"}


def test_a_wrong_shape_is_bad_input():
    flight = random_flight("double_integrator", 3, 0)
    with pytest.raises(InputError, match="states"):
        replace(flight, states=flight.states[1:]).certify()


def test_ten_thousand_uavs_and_obstacles_need_no_table_of_all_pairs():
    starts = np.indices((100, 100, 1)).reshape(3, -1).T * 1.0
    posts = [Obstacle("sphere", (x + 0.5, y + 0.5, 1), radius=0.2) for x, y, _ in starts.tolist()]
    posts[7777] = Obstacle("sphere", (50.05, 60, 1.03), radius=0.1)
    flight = straight(starts, starts + np.array([0, 0, 2]), steps=4, safety={"separation": 1})
    tracemalloc.start()
    try:
        assert broken(flight.under(obstacles=tuple(posts))) == {"clearance": (5060,)}
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_pile_up_of_thousands_is_reported():
    rng = np.random.default_rng(0)
    starts = rng.uniform(-50, 50, (3000, 3))
    flight = straight(starts, -starts, steps=3, safety={"separation": 0.1})
    assert len(broken(flight)["separation"]) == 3000
