"""Predictions, their proof, and the UAVs that give way to them."""

import numpy as np
import pytest
from tours import formation, planned, tour

import mfc_planner as mfc
from benchmarks.supervision import crossings, hall
from mfc_planner.geometry.exact.shapes import signed_distance
from mfc_planner.planning.traffic.amend import at_rest, threats_to
from mfc_planner.planning.traffic.baseline import switch_time
from mfc_planner.planning.traffic.dodge import Sightings, dodge
from mfc_planner.scenario.prediction import Prediction
from mfc_planner.scenario.values import Obstacle

SHAPES = {
    "sphere": {"radius": 0.3},
    "cylinder": {"radius": 0.3, "height": 1.8},
    "box": {"size": (0.4, 0.8, 1.8), "rpy": (0, 0, 0.6)},
}


def seen(center, velocity=(0, 0, 0), kind="cylinder", time=0.0, name="anna"):
    return Prediction(name, Obstacle(kind, tuple(center), **SHAPES[kind]), velocity, time, 3.0, 0.5)


def hovering(*places):
    places = np.array(places, float)
    return mfc.sample(at_rest(hall(places, places, (12, 12, 4)), places))


@pytest.mark.parametrize("kind", SHAPES)
def test_a_prediction_holds_every_walk_whose_velocity_stays_within_the_spread(kind):
    rng, one = np.random.default_rng(0), seen((1, 2, 0.9), (0.8, 0.1, 0), kind)
    body = one.shape.center + rng.uniform(-1, 1, (4000, 3))
    body = body[signed_distance(one.shape, body) <= 0]
    for time in rng.uniform(0, 3, 20):
        angle = rng.uniform(0, 7)
        velocity = one.velocity + 0.5 * np.array([np.cos(angle), np.sin(angle), 0])
        assert signed_distance(one.at(time), body + time * velocity).max() <= 1e-9


def test_only_what_is_not_upright_grows_upwards():
    plan = hovering((6, 6, 2.2))
    assert not threats_to(plan, [seen((6, 6, 0.9))], 0.0)
    assert threats_to(plan, [seen((6, 6, 0.9), kind="sphere")], 0.0)


@pytest.mark.parametrize("kind", SHAPES)
def test_the_proof_misses_no_approach_and_wastes_under_ten_centimetres(kind):
    rng, times = np.random.default_rng(1), np.linspace(0.5, 3.5, 121)
    plan = mfc.sample(
        mfc.solve(hall(np.array([[4.0, 6, 1]]), np.array([[6.0, 6, 1]]), (12, 12, 4)))
    )
    assert plan.times[-1] < times[-1]
    path, verdicts = [plan.trajectory.at(time)[0, 0] for time in times], set()
    for _ in range(15):
        one = seen(rng.uniform([3, 3, 0.9], [9, 9, 1]), (*rng.uniform(-0.7, 0.7, 2), 0), kind, 0.5)
        gap = min(signed_distance(one.at(t), at) for t, at in zip(times, path, strict=True)) - 0.3
        threatened = bool(threats_to(plan, [one], 0.5))
        assert threatened if gap < 0 else not threatened or gap < 0.1
        verdicts.add(threatened)
    assert verdicts == {True, False}


def test_a_report_replaces_that_of_its_id_and_an_unseen_one_expires():
    sightings, ben = Sightings(), seen((5, 0, 0), name="ben")
    sightings.add([seen((0, 0, 0)), ben])
    sightings.add([newer := seen((1, 0, 0), time=0.6)])
    sightings.add([seen((2, 0, 0), time=0.3)])
    assert sightings.current(0.9, 1.0) == (newer, ben)
    assert sightings.current(1.1, 1.0) == (newer,)
    assert not sightings.current(1.7, 1.0)


@pytest.mark.parametrize("kind", SHAPES)
def test_a_hovering_uav_gives_way_and_comes_back_and_the_others_stay(kind):
    plan, person = hovering((6, 6, 1), (6, 10, 1)), seen((3, 6, 0.9), (1, 0, 0), kind)
    amendment = dodge(plan, 0.5, [person])
    new = mfc.sample(amendment.mixture)
    assert amendment.rerouted == ("uav_0",)
    assert not threats_to(new, [person.shifted(0.5)], 0.0)
    np.testing.assert_allclose(new.paths[:, -1], plan.paths[:, -1], atol=1e-9)
    # The next report, which brings no news, calls for no further plan.
    assert not dodge(new, 0.2, [seen((3.2, 6, 0.9), (1, 0, 0), kind, time=-0.3)])


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
@pytest.mark.parametrize("sizes", [{"radius": 0.3}, {"size": (0.4, 0.8), "rpy": (0, 0, 0.6)}])
def test_uavs_in_a_plane_give_way_too(dynamics, sizes):
    places = [[0.0, 0.0], [0.0, 0.7], [0.0, -0.7]]
    group = {"start": {"positions": places}, "goal": {"positions": places}}
    tree = {"version": 1, "dynamics": dynamics, "limits": {"speed": 2}, "groups": [group]}
    scenario = mfc.parse_scenario(tree | {"safety": {"separation": 0.5, "clearance": 0.2}})
    shape = Obstacle("box" if "size" in sizes else "sphere", (-3.5, 0.0), **sizes)
    cart = Prediction("cart", shape, (1.0, 0.0), 0.0, 3.0, 0.5)
    new = mfc.sample(dodge(mfc.sample(at_rest(scenario, np.array(places))), 0.5, [cart]).mixture)
    assert not threats_to(new, [cart.shifted(0.5)], 0.0)
    np.testing.assert_allclose(new.paths[:, -1], places, atol=1e-9)


def test_a_crowd_dodges_in_batches_with_the_most_urgent_first():
    plan = hovering(*((x, y, 1) for x in (5, 6) for y in (4.5, 5.5, 6.5, 7.5)))
    cart = Prediction("cart", Obstacle("box", (2, 6, 1), size=(1, 3, 2)), (1, 0, 0), 0.0, 3.0, 0.5)
    first = dodge(plan, 0.5, [cart])
    assert set(first.served) == {"uav_0", "uav_1", "uav_2", "uav_3"}
    second = dodge(mfc.sample(first.mixture), 0.0, [cart.shifted(0.5)], served=first.served)
    assert not second.served
    assert not threats_to(mfc.sample(second.mixture), [cart.shifted(0.5)], 0.0)


def test_a_landing_waits_for_a_person_who_crosses_the_pad():
    plan = planned(tour([[0, 0, 2.6]], goal={"positions": [[0, 0, 0]], "tolerance": 0.05}))
    time = switch_time(plan, 0.0)
    person = seen((-2.5, 0, 0.9), (1, 0, 0), time=-0.5)
    new = mfc.sample(dodge(plan, time, [person]).mixture)
    assert not threats_to(new, [person.shifted(time)], 0.0)
    assert new.times[-1] > 3.0
    np.testing.assert_allclose(new.paths[0, -1], 0, atol=1e-6)


def test_a_uav_on_the_ground_does_not_take_off_for_a_person():
    plan = planned(tour([[0, 0, 0]], via=[formation([[0, 2, 1]])]))
    assert not dodge(plan, 99.0, [seen((-1, 0, 0.9), (1, 0, 0), time=98.5)])


def test_a_uav_with_time_to_spare_dodges_and_still_makes_its_formation():
    mission = tour([[0, 0, 1], [0, 5, 1]], [formation([[3, 0, 1], [20, 5, 1]], hold=1.0)])
    mission.pop("bounds", None)
    plan = planned(mission)
    time = switch_time(plan, 0.5)
    amendment = dodge(plan, time, [person := seen((1, -3, 0.9), (0, 0.7, 0))])
    new = mfc.sample(amendment.mixture)
    assert amendment.rerouted == ("uav_0",)
    assert not threats_to(new, [person.shifted(time)], 0.0)
    assert new.scenario.groups[0].via


def test_a_person_in_a_formation_calls_for_a_stop():
    plan = planned(tour([[0, 0, 1]], [formation([[1, 0, 1]], hold=8.0)]))
    with pytest.raises(mfc.SearchFailed, match="uav_0 cannot both give way and keep its formation"):
        dodge(plan, switch_time(plan, 3.5), [seen((1, -2, 0.9), (0, 1, 0), time=3.0)])


@pytest.mark.parametrize("flying", [True, False])
def test_people_cross_a_swarm_without_a_breach(flying):
    ((run, proven),) = crossings(flying, [3])
    assert run.safe
    assert run.seconds
    assert not run.refusals
    assert proven > 0.8
