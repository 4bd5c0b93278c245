"""Files as people and their editors save them give the clean file's scenario."""

import json

import pytest
import yaml

from mfc_planner.errors import InputError
from mfc_planner.scenario.parsing import document
from mfc_planner.scenario.reading.read import load_scenario, parse_scenario

CLEAN = """\
version: 1
horizon: 10.0
steps: 150
dynamics: double_integrator
cost: {obstacle: 1000.0}
obstacles:
  - {type: sphere, center: [-2.5, 1.5], radius: 0.8}
  - {type: sphere, center: [4.0, 1.5], radius: 0.8}
groups:
  - count: 10
    start: {point: [0.0, 0.0]}
    goal: {point: [5.0, 3.0], assign: fixed}
"""
COMMENTED = "# Halle Süd … 5 € je m²\n" + CLEAN
TREE = yaml.safe_load(CLEAN)

SAVED = {
    "byte-order mark": COMMENTED.encode("utf-8-sig"),
    "UTF-16": COMMENTED.encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + COMMENTED).encode("utf-16-be"),
    "UTF-16 unmarked": COMMENTED.encode("utf-16-le"),
    "UTF-32": COMMENTED.encode("utf-32"),
    "Western code page": COMMENTED.encode("cp1252"),
    "Japanese code page": ("# 体育館\n" + CLEAN).encode("cp932"),
    "twice encoded": COMMENTED.encode().decode("latin-1").replace("Süd", "\x85 x").encode(),
}
TYPED = {
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "JSON": json.dumps(TREE, separators=(",", ":")),
    "JSON with tabs": json.dumps({"$schema": "a.json", "bounds": None} | TREE, indent="\t"),
    "exponent": CLEAN.replace("1000.0", "1e3"),
    "quoted": CLEAN.replace("10.0", '"10.0"')
    .replace("[0.0,", "[' 0',")
    .replace(": 1\n", ": '1'\n"),
    "whole floats": CLEAN.replace("150", "150.0").replace("count: 10", "count: 1e1"),
    "leading zero": CLEAN.replace("count: 10", "count: 010").replace("0.8", "+.8"),
    "code fence": f"\n```yaml\n{CLEAN}```\n",
    "capitals": CLEAN.upper(),
    "title case": CLEAN.title(),
    "spaced choice": CLEAN.replace("double_integrator", "Double integrator"),
    "word processor": CLEAN.replace("-2.5", "\u201c\u22122.5\u201d").replace("  ", "\xa0\xa0"),
    "empty sections": CLEAN + "limits:\nbounds:\nsafety: {}\n",
    "document marks": f"%YAML 1.1\n---\n{CLEAN}---\n",
    "merge": CLEAN.replace("- {type", "- &ball {type", 1).replace(
        "{type: sphere, center: [4.0, 1.5], radius: 0.8}", "{center: [4.0, 1.5], <<: *ball}"
    ),
}


@pytest.mark.parametrize("form", SAVED | TYPED)
def test_the_form_of_a_file_does_not_change_the_scenario(tmp_path, form):
    path = tmp_path / "mission.yaml"
    path.write_bytes(SAVED[form] if form in SAVED else TYPED[form].encode())
    assert load_scenario(path) == parse_scenario(TREE)


@pytest.mark.parametrize("form", TYPED)
def test_text_is_read_like_a_file(form):
    assert parse_scenario("\ufeff" + TYPED[form]) == parse_scenario(TREE)


def test_pyyaml_without_its_c_parser_reads_the_same(monkeypatch):
    monkeypatch.setattr(document, "_LOADER", yaml.SafeLoader)
    assert parse_scenario(TYPED["merge"]) == parse_scenario(TREE)


def test_lines_are_counted_as_an_editor_counts_them(tmp_path):
    path = tmp_path / "mission.yaml"
    path.write_bytes(COMMENTED.replace("steps", "stpes").replace("\n", "\r\n").encode("utf-16"))
    with pytest.raises(InputError, match=r"line 4, stpes: .*`steps`"):
        load_scenario(path)


def test_decimal_commas_never_turn_a_2d_mission_into_a_3d_one():
    head = "# Süd\nversion: 1\nhorizon: 3\ndynamics: single_integrator\ngroups:\n- count: 1\n"
    with pytest.raises(InputError, match=r"2D or 3D.*write 0\.5"):
        parse_scenario(head + "  start: {point: [0,5, 1]}\n  goal: {point: [4, 2,5]}")
    assert parse_scenario(head + "  start: {point: [0,5,1]}\n  goal: {point: [4, 2,5]}").dim == 3
