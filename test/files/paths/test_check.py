"""`mfc-planner check` on our own exports, on files as other tools write them, and on bad ones."""

import json
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
import yaml
from made_plans import trio
from tours import LINE, PADS, WALL, formation, planned, tour

import mfc_planner as mfc
from mfc_planner.cli import main
from mfc_planner.files.paths import load
from mfc_planner.files.paths.keypoints import scan_keypoints
from mfc_planner.scenario.geodesy import to_geodetic
from mfc_planner.scenario.values import Site

ORIGIN = [47.39771234, 8.54561234, 488.0]
SLOW = {"speed": 2.0, "acceleration": 2.0, "descent_rate": 1.0, "touchdown_rate": 0.4}
BOX = {"keep_in": [[-3, -4], [7, -4], [7, 6], [-3, 6]]}
EXPORTS = {"skyc": "a.skyc", "skybrush": "a.zip", "csv": "a.csv", "crazyswarm": "a"}


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder. Returns its exit code and its JSON."""
    monkeypatch.chdir(tmp_path)

    def run(path, rules=None):
        if isinstance(rules, dict):
            (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
        words = ["--scenario", rules if isinstance(rules, str) else "rules.yaml"] * bool(rules)
        code = main(["check", str(path), *words, "--json"])
        return code, json.loads(capsys.readouterr().out)

    return run


@pytest.fixture(scope="module")
def show():
    """A mission with all that an export must keep, and its plan."""
    via = [formation(LINE, 1.0, assign="any", at=9.3), formation(WALL, 0.5, assign="any")]
    mission = tour(via=via, safety={"takeoff_height": 0.8, "tracking": 0.02}, limits=SLOW)
    mission["groups"][0]["start"]["pads"] = True
    mission["groups"][0]["names"] = list("fedcba")
    mission |= {"site": {"origin": ORIGIN}, "fence": BOX}
    return mission, planned(mission)


def zipped(members, name="show.zip"):
    with ZipFile(name, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content if isinstance(content, str) else json.dumps(content))
    return name


def skyc(*trajectories, **keys):
    drones = [{"settings": {"trajectory": one}} for one in trajectories]
    return {"show.json": {"version": 1, "swarm": {"drones": drones}, **keys}}


def keypoints(*points, **keys):
    return {"version": 1, "points": list(points), **keys}


def kinds(report):
    return {breach["constraint"] for breach in report["breaches"]}


@pytest.mark.parametrize("format", [*EXPORTS, "plan"])
def test_each_export_passes_its_own_scenario_and_fails_a_stricter_one(check, show, format):
    (mission, plan), path = show, EXPORTS.get(format, "a.npz")
    mfc.export(plan, format, path) if format in EXPORTS else mfc.save_plan(plan, path)
    code, report = check(path, mission)
    assert (code, report["format"], report["breaches"]) == (0, format, [])
    assert {"via", "fence", "touchdown_rate", "takeoff_height", "start"} <= set(report["checked"])
    least = report["separation"]["distance"]
    assert least == pytest.approx(plan.certificate.separation.distance, abs=0.03)
    safety = {"separation": least + 1e-4, "pad_separation": 0.5, "min_height": 0.5}
    code, report = check(path, {"version": 1, "safety": safety, "limits": {"climb_rate": 0.1}})
    assert (code, kinds(report)) == (3, {"separation", "climb_rate"})
    worst = max(b["excess"] for b in report["breaches"] if b["constraint"] == "separation")
    assert worst == pytest.approx(1e-4, abs=2e-5)
    assert {"clearance", "speed", "bounds"} <= set(report["unchecked"])


def test_a_plan_is_proven_anew_and_its_file_may_serve_as_rules(check, show):
    plan = show[1]
    mfc.save_plan(plan, "a.npz")
    mfc.export(plan, "skybrush", "a.zip", fps=10)
    assert check("a.npz")[0] == check("a.zip", "a.npz")[0] == 0
    arrays = dict(np.load("a.npz"))
    arrays["paths"][0, 40] = arrays["paths"][1, 40]
    np.savez("b.npz", **arrays)
    code, report = check("b.npz")
    assert code == 3 and {"separation", "dynamics"} <= kinds(report)


def test_groups_in_the_rules_hold_each_uav_to_its_start_its_formations_and_its_goal(check, show):
    mission, plan = show
    mfc.export(plan, "csv", "a.csv")
    group = mission["groups"][0]
    moved = {"start": {"positions": PADS[::-1].tolist()}, "via": [group["via"][0] | {"at": 5}]}
    code, report = check("a.csv", mission | {"groups": [group | moved]})
    assert code == 3 and {"start", "via", "arrival"} <= kinds(report)
    code, report = check("a.csv", tour(PADS[:5]))
    assert code == 2 and "for 5 UAVs, and there are 6 paths" in report["error"]


def test_a_table_may_mix_uavs_with_uneven_times_and_other_durations(check, monkeypatch, capsys):
    monkeypatch.setattr(load, "_BLOCK", 16)
    rows = ["b,5,0.5,2,3", "a,0,0,2,0", "b,5,9,2,1.3", "a,10,0,2,10", "a,1,0,2,1"]
    with open("paths.csv", "w") as file:
        file.write("\n".join(["Rehearsal 3", "", "drone,x,y,z,t", *rows[:2], " ", *rows[2:]]))
    code, report = check("paths.csv", {"safety": {"separation": 1.3}})
    (breach,) = report["breaches"]
    assert (code, report["duration"], sorted(breach["uavs"])) == (3, 10, ["a", "b"])
    figures = [breach[key] for key in ("start", "time", "end", "distance", "excess")]
    assert figures == pytest.approx([3.8, 5, 6.2, 0.5, 0.8], abs=2e-3)
    assert main(["check", "paths.csv", "--scenario", "rules.yaml"]) == 3
    assert "separation broken by 0.8 m (0.5 m, limit 1.3 m) at 5.00 s" in capsys.readouterr().out
    code, report = check("paths.csv")
    assert (code, report["checked"], report["separation"]["distance"]) == (
        0,
        [],
        pytest.approx(0.5),
    )


def test_a_compiled_show_may_mix_degrees_and_take_off_late(check):
    arch = keypoints([0, [0, 0, 0], []], [1, [0, 0, 1], []], [3, [4, 0, 1], [[2, 0, 5]]])
    late = keypoints([0, [2, 0, 9], []], [1, [2, 0, 4], [[2, 0, 8], [2, 0, 5]]], takeoffTime=1)
    members = skyc({"$ref": "./drones/a%20b.json#"}, late, keypoints([0, [9, 9, 9], []]))
    code, report = check(zipped(members | {"drones/a b.json": arch}, "show.skyc"))
    assert (code, report["num_uavs"], report["duration"]) == (0, 3, 3)
    least = report["separation"]
    assert least["uavs"] == ["Drone 1", "Drone 2"]
    assert [least["distance"], least["time"]] == pytest.approx([1, 2], abs=1e-3)


def test_a_compiled_show_is_checked_where_its_own_location_puts_it(check, caplog):
    latitude, longitude, _ = to_geodetic(Site(tuple(ORIGIN)), [4, 0, 0])
    location = {"origin": [round(1e7 * latitude), round(1e7 * longitude)], "orientation": 90}
    east = keypoints([0, [0, 0, 1], []], [9, [5, 0, 1], []])
    path = zipped(skyc(east, environment={"location": location}))
    code, report = check(path, {"site": {"origin": ORIGIN}, "fence": BOX})
    assert (code, report["breaches"][0]["excess"]) == (3, pytest.approx(2, abs=0.01))
    assert "4.00 m from that of the rules' site" in caplog.text


def test_a_list_that_is_cut_short_still_has_the_worst_breach_and_all_uavs(check, monkeypatch):
    monkeypatch.setattr("mfc_planner.certificate.breaches._MOST_WORK", -1)
    path = zipped({f"{n}.csv": f"0,{n},0,1\n1000,{n / 2},0,1" for n in range(3)})
    code, report = check(path, {"safety": {"separation": 0.8}})
    (breach,) = report["breaches"]
    assert (code, report["complete"], breach["uavs"]) == (3, False, ["0", "1", "2"])
    assert breach["excess"] == pytest.approx(0.3)


def test_a_table_that_may_be_misread_gets_a_warning(check, caplog):
    Path("a.csv").write_text("name,time,x,y\ncf1,0,0,0\ncf1,1,1,0\nCF1,2,2,0")
    assert check("a.csv")[1]["num_uavs"] == 2
    assert "no z column" in caplog.text and "'CF1' has only one row" in caplog.text


def test_flat_rules_take_only_paths_at_one_height(check):
    rules = {"obstacles": [{"type": "sphere", "center": [1, 0], "radius": 0.5}]}
    code, report = check(zipped({"a.csv": "0,0,0,7\n1000,2,0,7"}), rules)
    assert (code, report["breaches"][0]["obstacle"]) == (3, 0)
    assert check(zipped({"a.csv": "0,0,0,7\n1000,2,0,8"}), rules)[0] == 2


def test_a_flat_plan_takes_rules_that_say_nothing_of_heights(check):
    mfc.save_plan(trio(2), "a.npz")
    code, report = check("a.npz", {"safety": {"separation": 1.5}, "limits": {"jerk": 1}})
    assert (code, kinds(report)) == (3, {"separation"})
    assert report["unchecked"]["jerk"] == "not in the plan of a double_integrator"
    assert check("a.npz", {"safety": {"min_height": 1}})[0] == 2


def test_the_kernel_reads_numbers_as_json_does():
    numbers = [0, -0.0, 12, -3.25, 1e-7, 1.5e20, 123456.7890123, 0.1 + 0.2, 5e-324]
    points = [[n, [n, 1, 2], [[3, n, 4]] * (i % 3)] for i, n in enumerate(numbers)]
    text = json.dumps(points, indent=1).replace("e+", "E")
    fault, times, rows, ends = scan_keypoints(text.encode())
    assert fault == -1 and times[:7].tolist() == numbers[:7]
    wanted = [row for _, position, inner in points for row in (*inner, position)]
    np.testing.assert_allclose(rows, wanted, rtol=1e-15, atol=1e-300)
    assert (rows[ends, 0] == times).all()


START, PIECE = [0, [0, 0, 0], []], "1" + ",0" * 32


@pytest.mark.parametrize(
    ("members", "words"),
    [
        (skyc(), "1 to 20,000 drones"),
        (skyc(keypoints(START), version=2), "only version 1"),
        (skyc(None), "expected `version: 1` and `points`"),
        (skyc({"$ref": "../../rules.yaml"}), "this file is missing"),
        (skyc({"$ref": "show.json#/swarm"}), "only whole files"),
        (skyc(keypoints()), "points[0] is not"),
        (skyc(keypoints(START, [1, [0, 0], []])), "points[1] is not"),
        (skyc(keypoints(START, [1, [0, 0, 0, 0], []])), "points[1] is not"),
        (skyc(keypoints(START, [1, [0, 0, "0"], []])), "points[1] is not"),
        (skyc(keypoints(START, [1, [0, 0, 0]])), "points[1] is not"),
        (skyc(keypoints(START, [1, [0, 0, 0], [], []])), "points[1] is not"),
        (skyc(keypoints(START, [1, [0, 0, 0], [[[0, 0, 0]]]])), "points[1] is not"),
        (skyc(keypoints(START, START)), "does not rise"),
        (skyc(keypoints(START, [1, [0, 0, 1e300], []])), "not within"),
        (skyc(keypoints(START, [1, [0, 0, 0], [[0, 0, 0]] * 7])), "up to 6 control points"),
        (skyc(keypoints(START), environment={"location": {"origin": [1e9, 0]}}), "latitude"),
        ({"show.json": "[" * 9999}, "nested"),
        ({"a.part1.csv": PIECE, "a.part2.csv": PIECE, "b.part1.csv": PIECE}, "'b' needs the files"),
        ({"a.csv": PIECE, "b.csv": "0,1,2,3"}, "in b.csv: line 1: expected a duration"),
        ({"a.csv": f"-{PIECE}"}, "positive durations"),
        ({"a.csv": f"{PIECE}\n{PIECE[:-2]}"}, "line 2: 32 columns"),
        ({"a.csv": "name,time,x,y,z\na,0,0,0,0\nb,1,5,5,5"}, "one drone"),
    ],
)
def test_a_bad_archive_is_refused_with_its_cause(check, members, words):
    code, report = check(zipped(members))
    assert code == 2 and words in report["error"]


def test_files_that_are_read_again_count_towards_the_limit(check, monkeypatch):
    monkeypatch.setattr("mfc_planner.files.paths.skyc.MAX_BYTES", 10_000)
    members = skyc(*[{"$ref": "a.json"}] * 20) | {
        "a.json": json.dumps(keypoints(START)) + " " * 999
    }
    assert "over the limit" in check(zipped(members))[1]["error"]


def test_plot_opens_what_check_opens_and_gives_its_verdict(check, monkeypatch):
    monkeypatch.setattr("mfc_planner.files.plot.gif.FRAMES", 3)
    path = zipped({"<b>.csv": "9000,0,0,1,255,0,0\n9900,2,0,1,0,0,9", "b.csv": "9500,1,0.5,1"})
    assert check(path, {"safety": {"separation": 1}})[0] == 3
    for name in ("a.png", "a.gif", "a.html"):
        assert main(["plot", path, "--scenario", "rules.yaml", "-o", name]) == 0
    page = Path("a.html").read_text()
    assert "2 UAVs, 0.9 s: from t = 9 s, NOT SAFE, 1 breach" in page
    assert "&lt;b&gt; and b: separation broken by 0.5 m" in page
