"""Pads at any height, the ground that they lie on, and the touchdown rate."""

from dataclasses import replace

import numpy as np
import pytest
from solvable_flights import surface
from tours import PADS, check, formation, kinds, motion, planned, tour

import mfc_planner as mfc
from benchmarks.missions import box, each_to, grid
from mfc_planner.certificate.certify import certify
from mfc_planner.files.export.crazyswarm.fit import fit_polynomials
from mfc_planner.scenario.pads import on_ground
from mfc_planner.scenario.write import scenario_mapping, scenario_text
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.land import land

ROOF = box([0, 0, 3], [4, 4, 6])
LIMITS = {"speed": 3.0, "acceleration": 2.0, "descent_rate": 2.0, "touchdown_rate": 0.4}


def site(pads, via=(), goal="home", safety=(), **keys):
    """A tour from listed pads, with no least height."""
    safety = {"min_height": None, "takeoff_height": 1.5, "clearance": 0.4} | dict(safety)
    mission = tour(pads, via, goal, safety, **{"limits": LIMITS} | keys)
    mission["groups"][0]["start"]["pads"] = True
    return mission


def hill(points):
    return 300 + 0.3 * np.asarray(points)[..., 0]


def above(points, height):
    return np.column_stack([points[:, :2], hill(points) + height])


def on_hill(mission, cloud=False):
    terrain = surface(hill, (-8, -8), (16, 8), 0.2 if cloud else 4.0, cloud)
    return replace(mfc.parse_scenario(mission), obstacles=(terrain,))


def from_roof(**keys):
    """Off a roof, down to a formation in the street, and back."""
    street = formation(grid((1, 6, 1), 1.0, [6, 0, 2]))
    return site(PADS + np.array([0, 0, 6]), [street], **{"obstacles": [ROOF]} | keys)


@pytest.fixture(scope="module")
def rooftop():
    return planned(from_roof())


def breaches(plan, scenario):
    flown = plan.trajectory
    verdict = certify(scenario, flown.dynamics, flown.states, flown.controls, plan.goals)
    return {violation.constraint for violation in verdict.violations}


def test_uavs_leave_a_roof_upwards_though_their_formation_is_under_it(rooftop):
    assert kinds(rooftop) == ["takeoff", "leg", "hold", "leg", "landing"]
    assert rooftop.paths[:, rooftop.legs[0].last, 2].min() >= 7.5
    assert rooftop.certificate.clearance.distance >= 0.4
    assert mfc.simulate(rooftop).success
    assert fit_polynomials(rooftop).certificate.safe


def test_the_certificate_holds_a_flight_to_its_column_and_its_touchdown(rooftop):
    scenario = rooftop.scenario
    higher = replace(scenario, safety=replace(scenario.safety, takeoff_height=2.0))
    slower = replace(scenario, limits=replace(scenario.limits, touchdown_rate=0.35))
    assert breaches(rooftop, higher) == {"takeoff_height"}
    assert breaches(rooftop, slower) == {"touchdown_rate"}
    assert breaches(rooftop, replace(scenario, pads=())) == {"clearance"}


def test_only_the_ground_is_let_off_the_clearance(rooftop):
    wire = mfc.override(rooftop.scenario, obstacles=[ROOF, box([0, 0.5, 6.5], [0.01, 0.2, 0.01])])
    assert breaches(rooftop, wire) == {"clearance"}
    cart = {"type": "sphere", "radius": 0.05, "track": [[0, 0, 0.8, 5.9], [1, 0, 3, 5.9]]}
    assert breaches(rooftop, mfc.override(wire, obstacles=[ROOF, cart])) == {"clearance"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"obstacles": [ROOF, box([0, 0.5, 7], [1, 1, 0.1])]}, r"too close to obstacles\[1\]"),
        ({"obstacles": [box([0, 0, 3.5], [4, 4, 6])]}, r"lies 0.5 m inside obstacles\[0\]"),
        ({"safety": {"takeoff_height": 0.3}}, "raise safety.takeoff_height"),
        ({"bounds": {"min": [-9, -9, 0], "max": [9, 9, 7]}}, "0.5 m over the top of the bounds"),
    ],
)
def test_a_pad_with_no_way_up_is_refused_with_the_cause(keys, words):
    with pytest.raises(mfc.ImpossibleMission, match=words):
        planned(from_roof(**keys))


@pytest.mark.parametrize("listed", [True, False])
def test_every_instant_of_a_slow_landing_has_a_replan_and_a_pause(listed):
    close = {"pad_separation": 0.3, "min_height": None if listed else 1.5}
    pads, goal = grid((2, 1, 1), 0.4, 0.0), [formation(grid((2, 1, 1), 1.0, [2, 0, 4]))]
    plan = planned((site if listed else tour)(pads, goal, safety=close, limits=LIMITS))
    for now in np.linspace(plan.times[plan.legs[-1].first] - 0.3, plan.times[-1], 8):
        replan = planned(mfc.remaining(plan, now))
        assert replan.times[-1] < plan.times[-1] - now + 4
        stop = brake(plan, now).plan
        assert stop.certificate.safe
        down = land(stop, 0.0).plan
        check(down.scenario, down)
        assert np.abs(down.paths[:, -1, 2]).max() < 1e-6


@pytest.mark.parametrize("height", [0.6, 3.0])
def test_the_touchdown_rate_holds_over_a_column_that_is_under_a_metre(height):
    plan = planned(tour([[0, 0, 0]], [formation([[0, 0, height]])], limits=LIMITS))
    position, velocity = motion(plan)[1][:2, 0, :, 2]
    assert -velocity[position <= 1].min() == pytest.approx(0.35, abs=0.05 + 0.3 * (height < 1))


def test_a_formation_may_stand_in_the_column_over_its_own_pads():
    plan = planned(site(PADS, [formation(PADS + np.array([0, 0, 0.7]), hold=1)]))
    planned(mfc.remaining(plan, plan.times[plan.legs[2].first] + 0.5))
    with pytest.raises(mfc.InputError, match="cannot stand on a pad"):
        planned(site(PADS, [formation(PADS)]))


@pytest.mark.parametrize("cloud", [False, True])
@pytest.mark.parametrize("with_pads", [True, False])
def test_land_comes_straight_down_onto_terrain(cloud, with_pads):
    line = each_to(above(grid((1, 6, 1), 1.0, [10, 0, 0]), 3))
    aloft = tour(above(PADS, 3), goal=line, safety={"min_height": None, "clearance": 0.4})
    mission = on_hill(site(above(PADS, 0), goal=line) if with_pads else aloft, cloud)
    plan = mfc.sample(mfc.solve(mission))
    down = land(plan, plan.times[-1]).plan
    ends = down.paths[:, -1]
    assert down.certificate.safe and on_ground(down.scenario, ends).all()
    np.testing.assert_allclose(ends, above(plan.paths[:, -1], 0), atol=0.06 if cloud else 2e-3)


@pytest.mark.parametrize("place", [[6, 0, 8], [2.1, 0, 8]])
def test_land_goes_back_to_the_pads_from_unknown_ground_and_from_an_edge(place):
    mission = site([[0, 0, 6]], goal=each_to([place]), obstacles=[ROOF])
    plan = planned(mission)
    down = land(plan, plan.times[-1]).plan
    check(down.scenario, down)
    np.testing.assert_allclose(down.paths[:, -1], [[0, 0, 6]], atol=1e-5)


def test_a_stack_over_terrain_spreads_out_to_land():
    stack = each_to([[8, 0, 305], [8, 0, 307]])
    mission = tour([[6, 0, 305], [6, 1, 307]], goal=stack, safety={"min_height": None})
    plan = mfc.sample(mfc.solve(on_hill(mission)))
    ends = land(plan, plan.times[-1]).plan.paths[:, -1]
    np.testing.assert_allclose(ends[:, 2], hill(ends), atol=2e-3)


def test_uavs_that_are_measured_beside_their_pads_still_take_off(rooftop):
    starts = rooftop.paths[:, 0] + np.random.default_rng(0).normal(0, 0.04, (6, 3))
    mission = mfc.override(rooftop.mixture.mission, starts=starts)
    assert on_ground(mission, starts).all()
    assert kinds(planned(mission))[0] == "takeoff"
    assert not on_ground(mfc.override(mission, starts=starts + 3), starts + 3).any()


def test_pads_are_written_back_also_where_no_uav_stands(rooftop):
    mission, rest = rooftop.mixture.mission, mfc.remaining(rooftop, 5.0)
    assert scenario_mapping(mission)["groups"][0]["goal"]["pads"]
    for scenario in (mission, rest, mfc.override(rest, goal=[9, 9, 9])):
        assert len(scenario.pads) == 6
        assert mfc.parse_scenario(scenario_text(scenario)) == scenario


HIGH = [[0, 0, 488], [1, 0, 488]]
FAR = each_to([[50, 0, 490], [51, 0, 490]])


@pytest.mark.parametrize(
    ("mission", "words"),
    [
        (tour(HIGH, goal=FAR), "no take-off or landing"),
        (tour(HIGH, goal=FAR, safety={"min_height": None}), "give it `pads: true`"),
        (site(HIGH, goal=each_to(np.add(HIGH, [9, 0, 0]))), r"groups[0].goal"),
        (site(HIGH, safety={"takeoff_height": None}), "takeoff_height is not set"),
        (tour(safety={"takeoff_height": 2}), "takeoff_height has no effect"),
    ],
)
def test_what_looks_like_a_missed_pad_gets_a_warning(mission, words, caplog):
    mfc.parse_scenario(mission)
    assert words in caplog.text


def test_a_site_gets_no_warning(caplog):
    planned(site(HIGH, goal=FAR | {"pads": True}))
    assert not caplog.text


def test_on_a_steep_slope_a_uav_that_has_lifted_off_goes_before_those_that_stand_above_it():
    pads, close = above(grid((3, 1, 1), 0.5, 0.0), 0), {"separation": 1.5, "pad_separation": 0.4}
    mission = site(pads, [formation(grid((3, 1, 1), 2.0, [0, 3, 305]))], safety=close)
    pads[0, 2] += 0.1
    planned(mfc.override(mfc.parse_scenario(mission), starts=pads))
