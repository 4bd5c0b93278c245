"""The command line, as a person and as a script meet it."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import pytest
from made_plans import tour, trio

from mfc_planner.cli import main
from mfc_planner.cli.terminal import progress_text
from mfc_planner.files.planfile import load_plan, save_plan
from mfc_planner.progress import Progress

ROOT = Path(__file__).parents[1]
PROGRAM = [sys.executable, "-m", "mfc_planner"]
MISSION = """\
version: 1
horizon: 6
steps: 24
dynamics: double_integrator
limits: {speed: 2, acceleration: 2}
safety: {separation: 0.4, clearance: 0.2}
obstacles: [{type: sphere, center: [2, 0.1, 1], radius: 0.5}]
groups:
  - names: [red, green]
    start: {positions: [[0, 0, 1], [0, 1, 1]]}
    goal: {positions: [[4, 1, 1], [4, 0, 1]], tolerance: 0.1}
"""
WHOLE = """\
version: 1
dynamics: multirotor
limits: {speed: 2, acceleration: 2}
safety: {separation: 0.4, min_height: 0.5}
groups:
  - start: {positions: [[0, 0, 0], [0, 1, 0]]}
    via: [{positions: [[2, 0, 1], [2, 1, 1]], tolerance: 0.05, hold: 1}]
    goal: home
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds mission.yaml, for its code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    Path("mission.yaml").write_text(MISSION)
    return lambda command: (main(command.split()), *capsys.readouterr())


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *PROGRAM[1:], "plan", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--time-budget" in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "numba", "scipy", "yaml", "matplotlib", "rclpy"}


def test_the_version_is_the_manifests(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert capsys.readouterr().out == f"mfc-planner {version}\n"


def test_plan_plot_and_export(run):
    code, out, err = run("plan mission.yaml -o plan.npz")
    assert code == 0
    assert "\r" not in err, "progress belongs on a terminal only"
    plan = load_plan("plan.npz")
    for phrase in (
        "stopped because",
        "an estimate",
        f"{plan.mixture.convergence.objective:.6g} for the mean field, {plan.cost:.6g} for this",
        f"(limit 0.4 m): red and green at {plan.certificate.separation.time:.2f} s",
        f"and obstacles[0] at {plan.certificate.clearance.time:.2f} s",
    ):
        assert phrase in out
    assert run("plot plan.npz -o plan.html")[:2] == (0, "Wrote plan.html\n")
    assert run("export plan.npz --format crazyswarm -o flight")[0] == 0
    assert sorted(os.listdir("flight")) == ["green.csv", "red.csv"]


def test_a_whole_flight_reports_its_horizon_and_legs(run):
    Path("mission.yaml").write_text(WHOLE)
    code, out, err = run("plan mission.yaml -o plan.npz --timeout 100 --json")
    report, plan = strict_json(out), load_plan("plan.npz")
    assert (code, report["horizon"], report["recovery"]) == (0, plan.times[-1], [])
    takeoff, *_, landing = report["legs"]
    (hold,) = (leg for leg in report["legs"] if leg["kind"] == "hold")
    assert (takeoff["kind"], takeoff["start"], landing["end"]) == ("takeoff", 0, plan.times[-1])
    assert hold["end"] - hold["start"] > 1 - 1e-6
    assert "min_height" not in err
    assert run("export plan.npz --format crazyswarm -o flight")[0] == 0
    assert sorted(os.listdir("flight")) == ["uav_0.csv", "uav_1.csv"]


def test_a_flight_along_the_floor_is_warned_of_once(run):
    Path("mission.yaml").write_text(MISSION.replace(", 1]", ", 0]"))
    code, out, err = run("plan mission.yaml --json")
    assert (code, strict_json(out)["status"]) == (0, "certified")
    (warning,) = (line for line in err.splitlines() if "min_height" in line)
    assert warning.startswith("mfc-planner: warning: ")


def test_a_timeout_that_passes_exits_3_and_writes_nothing(run):
    code, out, _ = run("plan swarm_100 -o plan.npz --timeout 1e-6 --json")
    assert (code, os.listdir()) == (3, ["mission.yaml"])
    assert "timeout passed while reading" in strict_json(out)["error"]


def test_progress_names_the_step_and_what_is_left():
    progress = Progress("sample", 3, np.nan, np.nan, 2.0, "leg 2 of 3", 0.4)
    assert progress_text(progress) == "2.0 s: sampling, leg 2 of 3, 40% left"


def test_export_flags_reach_their_formats(run):
    save_plan(tour(), "plan.npz")
    code, _, err = run("export plan.npz --format crazyswarm --pieces 6 -o flight")
    assert (code, len(Path("flight/uav_0.part1.csv").read_text().splitlines())) == (0, 7)
    assert "is split" in err
    assert run("export plan.npz --format skybrush --fps 25 --header skybrush -o a.zip")[0] == 0
    with ZipFile("a.zip") as archive:
        lines = archive.read("uav_0.csv").decode().splitlines()
    assert [line.split(",")[0] for line in lines[:3]] == ["Time [msec]", "0", "40"]


@pytest.mark.parametrize("fly", ["plan", "polynomials"])
def test_simulate_reports_the_error_and_the_tracking_that_covers_it(run, fly):
    save_plan(trio(dynamics="multirotor"), "plan.npz")
    calm, one, same, other = (
        strict_json(run(f"simulate plan.npz --fly {fly} --json {flags}")[1])
        for flags in ("", "--noise 0.02", "--noise 0.02", "--noise 0.02 --seed 1")
    )
    assert (calm["success"], calm["safe"], calm["violations"]) == (True, True, [])
    assert calm["tracking_error"] < 5e-3 < one["tracking_error"] <= one["tracking"]
    assert calm["clearance"]["distance"] == pytest.approx(0.5, abs=1e-3)
    assert one == same != other


def test_a_flight_that_is_blown_off_exits_1_and_is_still_drawn(run):
    save_plan(trio(), "plan.npz")
    assert run("simulate plan.npz")[1].startswith("3 of 3 UAVs arrived, safely")
    code, out, _ = run("simulate plan.npz --wind 30 -o flown.html")
    assert code == 1
    assert "NOT SAFE" in out
    assert "Tracking error (m)" in Path("flown.html").read_text()


def test_a_2d_export_takes_an_altitude_and_an_edited_plan_exits_3(run):
    with np.load(ROOT / "test/files/version_1/cloud.npz") as stored:
        arrays = dict(stored)
    np.savez("plan.npz", **arrays)
    code, out, _ = run("export plan.npz --format CSV --altitude 2.5 -o rows.csv")
    assert (code, out.splitlines()[0]) == (0, "Certified 3 paths as written")
    rows = Path("rows.csv").read_text()
    assert {float(row.split(",")[4]) for row in rows.splitlines()[1:]} == {2.5}
    arrays["paths"][1, 3] += 0.5
    np.savez("plan.npz", **arrays)
    code, _, err = run("export plan.npz --format csv -o rows.csv")
    assert (code, Path("rows.csv").read_text()) == (3, rows)
    assert "uav_1 breaks the dynamics" in err


def test_flags_reach_the_planner_and_json_reports_the_saved_plan(run):
    flags = "--method vanilla --iterations 3 --gap 0 --num-uavs 7 --draws independent --json"
    reports = [
        strict_json(run(f"plan paper_2d -o {name}.npz --seed {seed} {flags}")[1])
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    ]
    a, b, c = (load_plan(f"{name}.npz") for name in "abc")
    np.testing.assert_array_equal(a.paths, b.paths)
    assert not np.array_equal(a.paths, c.paths)
    report, solved = reports[0], a.mixture.convergence
    assert (report["status"], report["output"]) == ("certified", "a.npz")
    assert (report["iterations"], report["stop"], report["num_uavs"]) == (3, "iterations", 7)
    assert (report["objective"], report["gap"]) == (solved.objective, solved.gap)
    assert (report["solve_seconds"], report["sample_seconds"]) == (solved.seconds, a.seconds)


def test_a_time_budget_stops_the_solve_and_no_output_is_needed(run):
    code, out, _ = run("plan paper_2d --time-budget 0.01 --gap 0 --num-uavs 1 --json")
    report = strict_json(out)
    assert (code, report["stop"], report["separation"]) == (0, "time", None)
    assert os.listdir() == ["mission.yaml"]


@pytest.mark.parametrize(
    ("old", "new", "code", "facts"),
    [
        ("obstacles", "obstacels", 2, {"status": "bad_input", "key": "obstacels", "line": 7}),
        ("[0, 1, 1]]", "[0, 0.1, 1]]", 3, {"status": "impossible_mission"}),
        ("horizon: 6", "horizon: 1", 3, {"status": "impossible_mission"}),
    ],
)
def test_a_refusal_is_json_too_and_keeps_the_old_plan(run, old, new, code, facts):
    Path("mission.yaml").write_text(MISSION.replace(old, new))
    Path("plan.npz").write_text("old")
    found, out, err = run("plan mission.yaml -o plan.npz --json")
    report = strict_json(out)
    assert (found, report) == (code, facts | {"error": report["error"]})
    assert report["error"] in err
    assert Path("plan.npz").read_text() == "old"
    assert sorted(os.listdir()) == ["mission.yaml", "plan.npz"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "usage"),
        ("fly", "invalid choice"),
        ("plan", "SCENARIO"),
        ("plan nowhere.yaml", "neither a file nor a shipped scenario"),
        ("plan mission.yaml --iterations 0", "--iterations"),
        ("plan mission.yaml --time-budget nan", "--time-budget"),
        ("plan mission.yaml --timeout 0", "--timeout"),
        ("simulate nowhere.npz --wind -1", "--wind"),
        ("simulate nowhere.npz --pieces 9", "only `--fly polynomials`"),
        ("simulate nowhere.npz -o a.mp4", "end its name in"),
        ("plan mission.yaml --seed -1", "--seed"),
        ("plan mission.yaml --num-uavs 3", "none can be made up"),
        ("plan mission.yaml --ros-args -p a:=1", "--ros-args"),
        ("plan mission.yaml -o mission.yaml", "it is the input"),
        ("plot mission.yaml -o a.png", "not a plan file"),
        ("export nowhere.npz --format csv -o a.csv", "no plan file"),
        ("swarm nowhere.yaml --once", "nowhere.yaml"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, command, cause):
    code, out, err = run(command)
    assert (code, out) == (2, "")
    assert cause in err
    assert os.listdir() == ["mission.yaml"]


def test_a_bad_flag_is_json_too(run):
    assert strict_json(run("plan paper_2d --method best --json")[1])["status"] == "bad_input"


def test_an_unwritable_output_is_found_before_planning(run):
    Path("mission.yaml").write_text(MISSION.replace("horizon: 6", "horizon: 1"))
    code, _, err = run("plan mission.yaml -o missing/plan.npz")
    assert code == 2
    assert "no folder" in err


def test_a_terminal_shows_progress_and_ctrl_c_ends_quietly(tmp_path):
    ours, theirs = pty.openpty()
    command = [*PROGRAM, "plan", "paper_3d", "--gap", "0", "--time-budget", "120", "--json"]
    process = subprocess.Popen(
        [*command, "-o", tmp_path / "plan.npz"],
        cwd=ROOT,
        env=os.environ | {"TERM": "xterm"},
        stdout=subprocess.PIPE,
        stderr=theirs,
    )
    os.close(theirs)
    try:
        shown = b""
        while b"estimated gap" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
        shown += os.read(ours, 65536)
    finally:
        process.kill()
        os.close(ours)
    assert (process.returncode, strict_json(out)["status"]) == (130, "interrupted")
    assert b"Traceback" not in shown
    assert os.listdir(tmp_path) == []
