"""Compiled shows, read back with nothing of the package's own reader."""

import base64
import json
from dataclasses import replace
from zipfile import ZipFile

import numpy as np
import pytest
from made_plans import straight_plan, tour, trio, under
from scipy.interpolate import BPoly

from mfc_planner import InputError, export
from mfc_planner.files.light_program import decode_lights, encode_lights
from mfc_planner.scenario.values import Fence, Limits, Site


def exported(plan, folder):
    """show.json, and the trajectory and the lights of each drone."""
    export(plan, "skyc", folder / "show.skyc")
    with ZipFile(folder / "show.skyc") as archive:
        show = json.loads(archive.read("show.json"))
        drones = [drone["settings"] for drone in show["swarm"]["drones"]]
        for drone in drones:
            for key in ("trajectory", "lights"):
                drone[key] = json.loads(archive.read(drone[key]["$ref"][2:-1]))
    return show, drones


def curve(drone):
    times, points, controls = zip(*drone["trajectory"]["points"], strict=True)
    assert controls[0] == [] and all(len(inner) in (0, 2) for inner in controls)
    np.testing.assert_allclose(1000 * np.array(times), np.rint(1000 * np.array(times)), atol=1e-6)
    hulls = [
        [before, *inner, after] if inner else np.linspace(before, after, 4)
        for before, inner, after in zip(points, controls[1:], points[1:], strict=False)
    ]
    return BPoly(np.swapaxes(hulls, 0, 1), times)


def retimed(plan, factor):
    motion = plan.trajectory.slowed(plan.trajectory.dt * factor)
    plan = under(plan, horizon=motion.duration)
    return replace(plan, states=motion.states, controls=motion.controls)


@pytest.mark.parametrize("factor", [1, 1.00137])
@pytest.mark.parametrize(("dynamics", "error"), [("multirotor", 1e-6), ("double_integrator", 1e-4)])
def test_the_curves_are_the_plan_s_also_where_steps_are_no_whole_milliseconds(
    tmp_path, dynamics, error, factor
):
    plan = retimed(tour(dynamics=dynamics), factor)
    show, drones = exported(plan, tmp_path)
    times = np.linspace(0, plan.times[-1], 997)
    for uav, drone in enumerate(drones):
        np.testing.assert_allclose(
            curve(drone)(times), plan.trajectory.evaluate(uav, times), atol=error
        )
        assert (drone["name"], drone["home"]) == (f"uav_{uav}", plan.paths[uav, 0].tolist())
    cues = [cue["time"] for cue in show["settings"]["cues"]["items"]]
    assert cues == pytest.approx([8 * factor, 13.2 * factor], abs=1e-3)
    assert "location" not in show["environment"] and "geofence" not in show["settings"]


def test_a_plan_that_rides_a_limit_between_milliseconds_is_slowed_with_a_warning(tmp_path, caplog):
    plan = retimed(trio(), 1.00137)
    plan = under(plan, limits=Limits(acceleration=np.linalg.norm(plan.controls, axis=-1).max()))
    _, drones = exported(plan, tmp_path)
    assert "so that its steps are whole milliseconds" in caplog.text
    np.testing.assert_allclose(curve(drones[2])(0.401 * np.arange(11)), plan.paths[2], atol=1e-7)


def test_the_site_and_the_fence_are_in_skybrush_s_units_and_axes(tmp_path):
    plan = straight_plan([[1, 2, 3]], [4, 0, 0], "multirotor")
    fence = Fence((((0, 0), (9, 0), (9, 5), (0, 5)),), (((6, 3), (7, 3), (7, 4)),))
    plan = under(plan, site=Site((47.5, -8.25, 488.0)), axes="enu", fence=fence)
    show, (drone,) = exported(plan, tmp_path)
    origin = [475_000_000, -82_500_000, 488_000]
    assert show["environment"]["location"] == {"origin": origin, "orientation": 0}
    assert (drone["home"], drone["landAt"]) == ([2, -1, 3], [2, -5, 3])
    assert show["settings"]["geofence"]["polygons"] == [
        {"isInclusion": True, "points": [[0, 0, 0], [0, -9, 0], [5, -9, 0], [5, 0, 0]]},
        {"isInclusion": False, "points": [[3, -6, 0], [3, -7, 0], [4, -7, 0]]},
    ]
    white = base64.b64decode(drone["lights"]["data"])
    assert (decode_lights(white, 4)[1][1:] == 255).all()


def test_a_light_program_sets_and_fades_in_ticks_of_20_ms():
    colors = np.array([[9, 8, 7], [255, 0, 1], [255, 0, 1]], np.uint8)
    program = encode_lights(np.array([0.1, 4.1, 5.1]), colors, 6)
    commands = [
        [4, 9, 8, 7, 5],
        [8, 255, 0, 1, 200, 1],
        [4, 255, 0, 1, 50],
        [4, 255, 0, 1, 45],
        [0],
    ]
    assert list(program) == [byte for command in commands for byte in command]


def test_loops_and_short_forms_of_a_light_program_are_read_and_an_endless_one_ends():
    blink = [12, 2, 7, 50, 10, 25, 13]  # twice: white for 1 s, and a fade to black in 0.5 s
    times, colors = decode_lights(bytes([*blink, 3, 200, 1, 20, 1, 5, 99, 50]), 60)
    seen = np.interp([0.5, 1.25, 2, 3.5, 4.5], times + 1e-9 * np.arange(len(times)), colors[:, 0])
    assert seen == pytest.approx([255, 127.5, 255, 0, 99])
    assert decode_lights(bytes([12, 0, 7, 50, 13]), 60)[0][-1] == 61


def test_only_a_compiled_show_may_be_named_as_one(tmp_path):
    with pytest.raises(InputError, match="use `--format skyc`"):
        export(trio(), "skybrush", tmp_path / "show.skyc")
    assert not list(tmp_path.iterdir())
