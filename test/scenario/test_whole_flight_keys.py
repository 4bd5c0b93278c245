"""The keys of whole flights, tracks and maps arrive, survive, and are refused where misused."""

from dataclasses import replace

import numpy as np
import pytest

from mfc_planner.errors import InputError
from mfc_planner.scenario import values as v
from mfc_planner.scenario.defaults import resolve, with_jerk
from mfc_planner.scenario.maps import MapGeometry
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.override import override
from mfc_planner.scenario.pack import pack_scenario, unpack_scenario
from mfc_planner.scenario.reading.read import parse_scenario

TEXT = """\
version: 1
dynamics: multirotor
limits: {speed: 4, acceleration: 3, climb_rate: 2, descent_rate: 1}
bounds: {min: [-9, -9, 0], max: [9, 9, 9]}
safety: {separation: 2, clearance: 0.5, downwash: 0.5, min_height: 1.5, tracking: 0.25}
obstacles:
  - {type: sphere, radius: 0.5, track: [[1, 4, -3, 1], [7, 4, 3, 1]]}
groups:
  - start: {positions: [[0, 0], [3, 0]], height: 0, accelerations: [[0, 0, 1], [0, 0, 0]]}
    limits: {acceleration: 1}
    via:
      - {positions: [[0, 5, 4], [3, 5, 4], [6, 5, 4]], assign: any, hold: 2}
      - {positions: [[0, 7, 4], [3, 7, 4]], tolerance: 0.1}
    goal: home
  - start: {positions: [[-4, 0, 0]]}
    via: [{point: [-4, 0, 3]}, {point: [-4, 4, 3]}]
    goal: {home: true, tolerance: 0.2}
"""
SHOW, PADS = parse_scenario(TEXT), ((0, 0, 0), (3, 0, 0))


def test_every_key_arrives():
    first, second = SHOW.groups
    assert SHOW.horizon is None
    assert SHOW.safety == v.Safety(2, 0.5, 0.5, min_height=1.5, tracking=0.25)
    assert first.start == v.Start(positions=PADS, accelerations=((0, 0, 1), (0, 0, 0)))
    assert (first.count, len(first.via[0].positions), first.via[0].hold) == (2, 3, 2)
    assert (first.goal, second.goal.tolerance) == (v.Goal(positions=PADS, tolerance=0.05), 0.2)
    assert v.limits_of(SHOW, first) == v.Limits(4, 1, climb_rate=2, descent_rate=1)
    assert v.limits_of(SHOW, second) == SHOW.limits


def test_an_obstacle_follows_its_track_and_stays_on_time_when_shifted():
    (ball,), times = SHOW.obstacles, np.array([0, 4, 9])
    assert ball.center == (4, -3, 1)
    assert ball.center_at(times).tolist() == [[4, -3, 1], [4, 0, 1], [4, 3, 1]]
    (later,) = override(v.shifted(SHOW, 3)).obstacles
    assert (later.center_at(times - 3) == ball.center_at(times)).all()


def test_the_tracking_error_becomes_margins_except_on_the_pads():
    folded = with_margins(SHOW)
    assert folded.safety == v.Safety(3, 0.75, 0.5, min_height=1.5, pad_separation=2)
    assert folded.bounds == v.Bounds((-8.75, -8.75, 0), (8.75, 8.75, 8.75))
    assert with_margins(folded) == folded
    aloft = replace(SHOW, safety=v.Safety(2, downwash=2, tracking=0.25))
    assert (with_margins(aloft).safety.separation, with_margins(aloft).bounds.min[2]) == (2.5, 0.25)


def test_a_missing_jerk_follows_each_groups_acceleration_and_yields_to_a_short_horizon():
    derived = with_jerk(SHOW)
    assert [v.limits_of(derived, group).jerk for group in derived.groups] == [2, 6]
    assert with_jerk(replace(SHOW, horizon=2)).limits.jerk == 24
    given = replace(SHOW, limits=v.Limits(jerk=1))
    assert with_jerk(given) == given


def test_a_derived_repulsion_says_so():
    timed = replace(SHOW, horizon=30)
    assert unpack_scenario(*pack_scenario(resolve(timed))).repulsion.derived
    assert not resolve(replace(timed, repulsion=v.Repulsion(strength=1))).repulsion.derived
    with pytest.raises(InputError, match="horizon"):
        resolve(SHOW)


def test_a_scenario_with_maps_survives_packing_and_overriding():
    clouds = [MapGeometry("points", np.full((2, 3), z)) for z in (1.0, 2.0)]
    maps = [v.Obstacle("map", (0, 0, 0), geometry=cloud) for cloud in clouds]
    scenario = override(SHOW, obstacles=[*maps, *SHOW.obstacles])
    text, blobs = pack_scenario(scenario)
    assert unpack_scenario(text, blobs[::-1]) == scenario == override(scenario)
    first, again = (unpack_scenario(text, blobs).obstacles[0].geometry for _ in range(2))
    assert first is again
    with pytest.raises(InputError, match="no such map"):
        unpack_scenario(text, blobs[:1])


def test_fewer_uavs_keep_their_tour_and_its_spare_slots():
    group = override(SHOW, num_uavs=2).groups[0]
    assert [len(goal.positions) for goal in (*group.via, group.goal)] == [3, 1, 1]
    assert (group.limits, group.start.accelerations) == (SHOW.groups[0].limits, ((0, 0, 1),))


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        (", {point: [-4, 4, 3]}", "", "groups[1].via", "equally many"),
        (" assign: any,", "", "groups[0]", "with `assign: any`, a formation"),
        (", [3, 5, 4], [6, 5, 4]]", "]", "groups[0]", "1 in via[0].positions"),
        ("hold: 2", "hold: -2", "groups[0].via[0].hold", "negative"),
        ("true,", "true, hold: 1,", "groups[1].goal.hold", "in a formation of `via`"),
        ("true,", "true, point: [0, 0, 0],", "groups[1].goal", "exactly one"),
        (
            "positions: [[-4, 0, 0]]}",
            "point: [1, 1, 1], spread: 1}\n    count: 1",
            "home",
            "spread",
        ),
        ("{acceleration: 1}", "{turn_rate: 1}", "groups[0].limits.turn_rate", "use fixed_wing"),
        ("multirotor", "double_integrator", "groups[0].start.accelerations", "only a multirotor"),
        ("[7, 4,", "[1, 4,", "obstacles[0].track[1]", "times must increase"),
        ("[7, 4,", "[4,", "obstacles[0].track[1]", "4 numbers (a time and a position)"),
        ("track:", "center: [0, 0, 0], track:", "obstacles[0]", "exactly one of center, track"),
        ("tracking: 0.25", "tracking: -1", "safety.tracking", "negative"),
        ("    via: [", "    waypoints: [", "groups[1].waypoints", "did you mean `via`"),
        ("speed: 4", "max_speed: 4", "limits.max_speed", "did you mean `speed`"),
        ("obstacles:", "min_height: 1\nobstacles:", "min_height", "belongs under `safety`"),
        ("    limits:", "    colour:", "groups[0].colour", "unknown key. Valid here"),
    ],
)
def test_a_mistake_names_its_place_and_cause(old, new, key, cause):
    assert old in TEXT
    with pytest.raises(InputError) as caught:
        parse_scenario(TEXT.replace(old, new, 1))
    assert caught.value.key.endswith(key)
    assert cause in caught.value.cause
