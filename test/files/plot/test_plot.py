"""The picture and the animation show the plan's own figures."""

from dataclasses import replace

import numpy as np
import pytest
from made_plans import straight_plan, tour, trio, under, with_mixtures
from matplotlib.collections import LineCollection
from PIL import Image

from mfc_planner.errors import InputError
from mfc_planner.files.plot import gif as plot_gif
from mfc_planner.files.plot import png as plot_png
from mfc_planner.files.plot import scene as plot_scene
from mfc_planner.files.plot import shapes as plot_shapes
from mfc_planner.files.plot.charts import charts_of, error_chart
from mfc_planner.files.plot.write import plot
from mfc_planner.geometry.exact.shapes import signed_distance
from mfc_planner.scenario.values import Limits, Obstacle


@pytest.mark.parametrize(
    "obstacle",
    [
        Obstacle("sphere", (1, 2, 3), radius=2),
        Obstacle("box", (1, 2, 3), size=(1, 2, 3), rpy=(0.3, 0.5, 0.7)),
        Obstacle("cylinder", (1, 2, 3), radius=0.5, height=4, rpy=(1.0, 0.2, 0)),
        Obstacle("sphere", (1, 2), radius=2),
        Obstacle("box", (1, 2), size=(1, 3), rpy=(0, 0, 0.7)),
    ],
)
def test_obstacles_are_drawn_where_the_certificate_has_them(obstacle):
    outline, reach = plot_shapes.outline(obstacle, 16), plot_shapes.reach(obstacle)
    drawn = plot_shapes.faces(obstacle, 16).reshape(-1, 3) if len(reach) == 3 else outline
    np.testing.assert_allclose(signed_distance(obstacle, drawn), 0, atol=1e-9)
    np.testing.assert_allclose(np.ptp(outline, axis=0), np.ptp(drawn, axis=0)[:2])
    assert (np.abs(drawn - obstacle.center) <= reach + 1e-9).all()


def test_positions_between_steps_follow_the_dynamics():
    scene = plot_scene.make_scene(trio())
    assert scene.positions(0.7)[0] == pytest.approx([0.7**2 / 2, 0, 1])


def test_separation_is_measured_with_downwash():
    plan = straight_plan([[0, 0, 1], [0, 0, 4]], [1, 0, 0], safety={"downwash": 2})
    np.testing.assert_allclose(charts_of(plot_scene.make_scene(plan))[0].curves[0].values, 1.5)


def test_the_picture_has_its_panels_and_the_limit():
    figure = plot_png.make_figure(plot_scene.make_scene(trio(dim=2)))
    world, *slices, separation, _, _, convergence = figure.axes
    assert len(world.collections[2].get_segments()) == 3
    assert [axes.get_title() for axes in slices[::2]] == ["t = 0 s", "t = 2 s", "t = 4 s"]
    np.testing.assert_allclose(convergence.lines[0].get_ydata(), [9, 5, 4.5])
    np.testing.assert_allclose(separation.lines[0].get_ydata(), 1)
    np.testing.assert_allclose(separation.lines[1].get_ydata(), 0.75)


def test_a_tour_shows_its_parts_and_its_peaks_against_the_limits():
    limits = {"speed": 2, "acceleration": 2.5, "climb_rate": 1, "descent_rate": 0.8}
    safety = {"separation": 0.5, "min_height": 0.5, "tracking": 0.1}
    scene = plot_scene.make_scene(tour(limits=limits, safety=safety))
    names = ["take-off", "leg 1", "formation 1", "leg 2", "formation 2", "leg 3", "landing"]
    assert [part.name for part in scene.parts] == names
    np.testing.assert_allclose(scene.formations()[:, 0], [[3, 0, 1], [0, 2, 2]], atol=1e-9)
    curves = [curve for chart in charts_of(scene) for curve in chart.curves]
    assert [curve.limit for curve in curves] == pytest.approx([0.7, 2, 1, -0.8, 2.5])
    apart, speed, climb, descent, _ = (curve.values for curve in curves)
    assert np.isnan(apart[[0, -1]]).all(), "UAVs on their pads keep another distance"
    assert [speed.max(), climb.max(), descent.min()] == pytest.approx(
        np.array([14**0.5, 1, -1]) / 2.4
    )
    titles = [axes.get_title() for axes in plot_png.make_figure(scene).axes]
    assert {"formation 1 at 8 s", "formation 2 at 13.2 s"} <= set(titles)
    assert "t = 22.4 s" not in titles, "the end is the start again"


def test_each_legs_mixture_is_shown_while_that_leg_is_flown():
    plan = with_mixtures(tour())
    scene = plot_scene.make_scene(plan)
    for time in (4.4, 8, 10, 16.4):
        np.testing.assert_allclose(
            np.sort(scene.mixture_at(time).at(time), 0), np.sort(scene.positions(time), 0)
        )
    assert [scene.mixture_at(time) for time in (2, 8.6, 20)] == [None] * 3
    slices = plot_png.make_figure(scene).axes[1:6]
    drawn = [c for axes in slices for c in axes.collections if isinstance(c, LineCollection)]
    assert len({lines.get_segments()[0].round(6).tobytes() for lines in drawn}) >= 3


def test_each_group_is_charted_against_its_own_limit():
    plan = straight_plan([[0, 0], [0, 1]], [[4, 0], [2, 0]], limits={"speed": 3})
    one = replace(plan.scenario.groups[0], count=1)
    plan = under(plan, groups=(one, replace(one, limits=Limits(speed=1.5))))
    curves = charts_of(plot_scene.make_scene(plan))[1].curves
    assert [(c.values.max(), c.limit) for c in curves] == [
        pytest.approx((2, 3)),
        pytest.approx((1, 1.5)),
    ]


def test_a_simulated_flight_is_drawn_as_flown_beside_its_plan():
    plan = trio()
    flown = plot_scene.SimulatedFlight(plan.times, plan.paths * [1, 0.9, 1], np.full(11, 0.3))
    scene = plot_scene.make_scene(plan, flown)
    assert scene.positions(2)[2] == pytest.approx([2, 2.7, 1])
    assert [scene.lines(flown=which)[2, 0, 1] for which in (True, False)] == [2.7, 3]
    np.testing.assert_allclose(charts_of(scene)[0].curves[0].values, 0.9)
    np.testing.assert_allclose(error_chart(scene).curves[0].values, 0.3)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_animation_moves_an_obstacle_along_its_track(tmp_path, monkeypatch, dim):
    monkeypatch.setattr(plot_gif, "FRAMES", 3)
    ball = {
        "type": "sphere",
        "radius": 0.4,
        "track": [[0, 4, 1, 0][: dim + 1], [4, 0, 1, 0][: dim + 1]],
    }
    plot(straight_plan([[0, 0, 0][:dim]], [4, 0, 0][:dim], obstacles=[ball]), tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        frames = np.array(
            [image.seek(i) or np.asarray(image.convert("RGB")) for i in range(3)], int
        )
    orange = frames[..., 0] - frames[..., 2] > 100
    assert (np.diff([np.nonzero(frame)[1].mean() for frame in orange]) < -100).all()


def test_one_uav_that_stays_put_is_drawn(tmp_path):
    plot(straight_plan([[0, 0, 0]], 0), tmp_path / "a.PNG")
    with Image.open(tmp_path / "a.PNG") as image:
        assert (image.format, image.size) == ("PNG", (1408, 880))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_animation_carries_the_swarm_from_left_to_right(tmp_path, monkeypatch, dim):
    monkeypatch.setattr(plot_gif, "FRAMES", 5)
    plot(trio(dim), tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 5
        frames = np.array([image.seek(i) or np.asarray(image.convert("L")) for i in range(5)])
    below_clock = frames[:, 60:].astype(float)
    dots = np.abs(below_clock - np.median(below_clock, axis=0)) > 40
    columns = [np.nonzero(frame)[1].mean() for frame in dots]
    assert (np.diff(columns) > 20).all()


def test_a_large_and_distant_mission_is_cut_down_and_says_so():
    far = np.array([500_000, 5_800_000, 0])
    grid = np.indices((25, 20, 1)).reshape(3, -1).T + far
    balls = [
        {"type": "sphere", "center": far + np.array([x / 80, 10, 3 + x / 1000]), "radius": 0.1}
        for x in range(1600)
    ]
    floor = {"type": "box", "center": far - [0, 0, 2], "size": [1e4, 1e4, 1]}
    scene = plot_scene.make_scene(straight_plan(grid, [5, 0, 0], obstacles=[*balls, floor]))
    assert scene.note == "Shown: the paths of 400 UAVs and 1,500 nearby obstacles"
    assert scene.axis_labels == ["x - 500,000 (m)", "y - 5,800,000 (m)", "z (m)"]
    assert len(scene.positions(0)) == 500
    assert np.abs(scene.scenery.faces()).max() < 50


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png, \.gif or \.html"):
        plot(trio(), tmp_path / "a.mp4")
    assert not list(tmp_path.iterdir())
