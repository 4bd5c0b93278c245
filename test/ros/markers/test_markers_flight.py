"""The swarm, its paths and its status, as a subscriber gets them."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not sourced: run scripts/test")

from drawn_scenes import drawn, flight_of, messages, snapshot_of, stopped
from made_plans import straight_plan, tour, trio, under, with_mixtures
from marker_reader import Shown

from mfc_planner.msg import Status
from mfc_planner.ros.flight import LANDING
from mfc_planner.ros.markers import shapes, style
from mfc_planner.ros.markers.scene import MOST_LIVE, Plans, writer
from mfc_planner.ros.markers.snapshot import Notice
from mfc_planner.scenario.values import Obstacle

LIMITS = {"speed": 10, "acceleration": 10}


def flying(plan):
    return Plans((flight_of(plan),))


def row(count):
    return straight_plan([[0, y, 1] for y in range(count)], [8, 0, 0], safety={"separation": 0.5})


def hue(marker):
    return pytest.approx((marker.color.r, marker.color.g, marker.color.b))


def test_any_later_message_clears_what_is_gone():
    writers, shown = (writer(False), writer(True)), [Shown(), Shown()]
    sent = [
        messages(plans, snapshot_of(plans.flights[0], 0), writers=writers)
        for plans in map(flying, (row(MOST_LIVE + 1), tour(), row(2), row(2)))
    ]
    for topic, display in enumerate(shown):
        for both in (sent[0], sent[1], sent[3]):  # It skips one, as a slow reader does.
            display.take(both[topic])
        assert display.markers == Shown(sent[3][topic]).markers


@pytest.mark.parametrize("count", [3, MOST_LIVE + 1])
def test_each_uav_has_its_name_on_one_topic(count):
    plan = row(count)
    texts = [drawn(plan, live=live).texts("names") for live in (False, True)]
    assert sorted(texts) == [[], list(plan.scenario.names)]


def test_what_moves_expires_and_the_rest_does_not():
    lifetimes = {one.ns: one.lifetime.sec for one in drawn(trio()).markers.values()}
    assert lifetimes["status"] == lifetimes["uavs"] > 0 == lifetimes["paths"] == lifetimes["goals"]


def test_balls_and_bubbles_do_not_merge_on_close_pads():
    safety = {"separation": 2.5, "pad_separation": 0.9, "min_height": 0.5, "downwash": 2}
    plan = tour(safety=safety)
    standing, up = (drawn(plan, time, live=True) for time in (0, plan.times[plan.legs[1].last]))
    assert standing["uavs"].scale.x < 0.6 * 0.9
    assert {one.scale.x for one in standing.all("bubbles")} == {0.9}
    assert {(one.scale.x, one.scale.z) for one in up.all("bubbles")} == {(2.5, 5)}
    apart = drawn(tour(safety=safety | {"pad_separation": 0.3}), plan.times[20], live=True)
    assert 0.3 < apart["uavs"].scale.x < 0.6
    assert "closest" not in standing.namespaces
    assert up.texts("closest") == ["1.00 m"] and hue(up["closest"]) == style.RED


def test_the_closest_pair_is_joined():
    shown = drawn(trio(), live=True)
    assert sorted(shown.points("closest").tolist()) == [[0, 0, 1], [0, 1, 1]]
    assert hue(shown["closest"]) == style.CYAN


def test_the_present_leg_stands_out_and_only_it_has_a_mixture():
    plan = with_mixtures(tour())
    leg = plan.legs[3]
    middle = (leg.first + leg.last) // 2
    shown = drawn(plan, plan.times[middle])
    lines, opacity = shown.points("paths").reshape(3, -1, 2, 3), shown.colors("paths")[:, 3]
    bright = opacity.reshape(3, -1, 2).min(axis=-1) > 0.5
    ahead = shapes.pairs(plan.paths[:, middle : leg.last + 1])
    assert np.array_equal(lines[bright], ahead.reshape(-1, 2, 3))
    assert opacity.reshape(3, -1, 2)[~bright].max() < 0.4
    assert np.array_equal(lines[:, [0, -1], [0, 1]], plan.paths[:, [0, -1]])
    assert np.array_equal(
        shown.points("mixture")[[0, -1]], plan.paths[[0, 2], [leg.first, leg.last]]
    )
    assert "leg 2 of 3" in shown.status


def test_nothing_is_bright_while_a_formation_stands():
    plan = tour()
    shown = drawn(plan, plan.times[plan.legs[2].first + 1])
    assert shown.colors("paths")[:, 3].max() < 0.4
    assert "formation 1 of 2" in shown.status


def test_opacity_is_weight():
    plan = row(4)
    plan = replace(plan, mixture=replace(plan.mixture, weights=np.array([0.2, 0, 0.1, 0.7])))
    shown = drawn(plan)
    opacity = dict(zip(shown.points("mixture")[:, 1], shown.colors("mixture")[:, 3], strict=True))
    assert set(opacity) == {0, 2, 3}
    assert [opacity[0] / opacity[3], opacity[2] / opacity[3]] == pytest.approx([2 / 7, 1 / 7])


def test_a_large_swarm_has_every_path_but_fainter(monkeypatch):
    monkeypatch.setattr(shapes, "SEGMENTS", 1000)
    large = row(200)
    shown = drawn(large)
    lines = shown.points("paths").reshape(200, -1, 2, 3)
    assert lines.size // 6 <= 1000
    assert np.array_equal(lines[:, [0, -1], [0, 1]], large.paths[:, [0, -1]])
    assert shown.colors("paths")[:, 3].mean() < drawn(row(3)).colors("paths")[:, 3].mean() / 3


def test_uavs_have_the_colours_of_their_formation():
    plan = tour()
    (group,) = plan.scenario.groups
    lit = replace(group.via[0], color=((255, 0, 0), (0, 255, 0), (0, 0, 0)))
    plan = under(plan, groups=(replace(group, via=(lit, group.via[1])),))
    red, green, dark = drawn(plan, plan.times[plan.legs[2].first], live=True).colors("uavs")[:, :3]
    assert red[0] == green[1] == 1 > 3 * red[1]
    assert 0.15 < dark.min() == dark.max() < 0.4


def test_a_pause_keeps_the_mission():
    plan = straight_plan([[0, 0, 1], [0, 2, 1]], [20, 0, 0], limits=LIMITS)
    paused = stopped(flying(plan), 1.0)
    for plans in (paused, stopped(paused, 50.0)):
        shown = drawn(plans, 60.0)
        assert shown.status.startswith("PAUSED") and hue(shown["status"]) == style.AMBER
        assert shown.points("goals")[:, 0].tolist() == [20, 20]
        assert shown.points("uavs")[:, 0].max() < 15 < 19 < shown.points("interrupted")[:, 0].max()
    assert drawn(paused, 1.01).status.startswith("BRAKING")
    assert drawn(stopped(paused, 50.0, LANDING), 60.0).status.startswith("LANDED")


def test_a_replan_is_drawn_from_its_switch_and_outlasts_a_pause_before_that():
    old = straight_plan([[0, 0, 1]], [20, 0, 0], limits=LIMITS)
    half = len(old.times) // 2
    new = straight_plan(old.paths[:, half], [0, 9, 0], limits=LIMITS)
    plans = Plans((flight_of(old), flight_of(new, plan_id=4, start=old.times[half])))
    for shown, name in ((drawn(plans), "paths"), (drawn(stopped(plans, 0.5), 9.0), "interrupted")):
        assert shown.points(name).max(axis=0) == pytest.approx([10, 9, 1], abs=0.3)


def test_an_emergency_stop_says_why_and_marks_the_uav():
    plan = straight_plan([[0, y, 1] for y in range(12)], [20, 0, 0], limits=LIMITS)
    cause = "uav_11 comes within 0.1 m of obstacles[0]"
    plans = stopped(flying(plan), 1.0, stop_reason="it meets a crane", danger=cause)
    echo = Notice(f"Plan 3: the swarm brakes, since it meets a crane. NO STOP: {cause}", True)
    shown = drawn(plans, 9.0, live=True, notices=[echo])
    assert shown.status.startswith("EMERGENCY STOP") and hue(shown["status"]) == style.RED
    assert shown.status.count(cause) == shown.status.count("it meets a crane") == 1
    assert shown.texts("alerts") == ["uav_11"]
    assert np.array_equal(shown.points("alerts"), shown.points("uavs")[11:])


def test_every_uav_that_cannot_stop_in_time_is_marked():
    plan = straight_plan([[0, y, 1] for y in range(5)], [20, 0, 0], limits=LIMITS)
    (stop,) = stopped(flying(plan), 1.0, danger="uav_1 meets obstacles[0]").flights[-1:]
    x = float(stop.plan.paths[0, -1, 0])
    wall = Obstacle("box", (x, 2.0, 1.0), size=(0.5, 2.5, 1.0))
    stop = replace(stop, plan=under(stop.plan, obstacles=(wall,)))
    assert drawn(Plans((stop,)), 9.0, live=True).texts("alerts") == ["uav_1", "uav_2", "uav_3"]


@pytest.mark.parametrize(
    ("report", "words", "color", "marked"),
    [
        ({}, "3 UAVs, least separation", style.WHITE, []),
        ({"state": Status.ARRIVED, "num_arrived": 3}, "ARRIVED: 3 of 3", style.GREEN, []),
        ({"state": Status.MISSED, "arrived": [True, False, True]}, "MISSED", style.AMBER, [1]),
        ({"safe": False, "breach": "uav_0 and uav_2 touch"}, "BREACH", style.RED, [0, 2]),
        ({"errors": [0.0, 0.0, np.nan], "notices": [Notice("Lost", True)]}, "Lost", style.RED, [2]),
        ({"notices": [Notice("No plan: uav_1 is 5° off")]}, "uav_1 is 5? off", style.AMBER, [1]),
        ({"watched": False}, "STATE UNKNOWN", style.AMBER, []),
    ],
)
def test_the_status_tells_how_the_flight_stands(report, words, color, marked):
    shown = drawn(trio(), 1.0, live=True, **report)
    assert words in shown.status and hue(shown["status"]) == color
    assert shown.texts("alerts") == [f"uav_{index}" for index in marked]


def test_a_uav_that_was_never_seen_is_left_out():
    plans = flying(trio())
    snapshot = snapshot_of(plans.flights[0], 1.0, errors=[np.nan, 0.0, 0.0])
    snapshot.points[0] = np.nan
    shown = Shown(messages(plans, snapshot)[1])
    assert shown.texts("names") == ["uav_1", "uav_2"] and len(shown.points("uavs")) == 2


def test_a_preview_is_dashed_and_leaves_the_flying_plan_as_it_is():
    plan, other = row(2), straight_plan([[0, 0, 1], [0, 1, 1]], [0, 0, 6])
    before, shown = drawn(plan), drawn(plan, preview=flight_of(other, plan_id=44))
    assert all(shown[name] == before[name] for name in ("paths", "goals", "uavs"))
    lines, ghosts = shown.all("preview")
    assert hue(lines) == style.VIOLET and [at.z for at in ghosts.points] == pytest.approx([7, 7])
    dashes = np.diff(np.reshape([at.z for at in lines.points], (-1, 2)))
    assert 0.4 < dashes.sum() / 12 < 0.7
    assert "PREVIEW 44, not flying" in shown.status
