"""The JSON Schema and the reader accept the same cleanly typed scenarios."""

import copy
import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from mfc_planner.errors import InputError
from mfc_planner.scenario import caps, values
from mfc_planner.scenario.reading import goals, groups, limits, names, read, world

SCHEMA = json.loads((Path(read.__file__).parents[1] / "scenario.schema.json").read_text())
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)
DEFINED, TOP = SCHEMA["definitions"], SCHEMA["properties"]
EVERY_KEY = yaml.safe_load("""
version: 1
frame: map
horizon: 9
steps: 20
dynamics: fixed_wing
limits: {speed: 25, acceleration: 9, min_speed: 15, turn_rate: 1, climb_rate: 2}
bounds: {min: [-9, -9, -9], max: [9, 9, 9]}
safety: {separation: 1, clearance: 1, downwash: 2}
cost: {effort: 1, terminal: 1, obstacle: 1, margin: 1, softness: 1}
repulsion: {strength: 1, width: 1}
obstacles:
  - {type: sphere, center: [1, 2, 3], radius: 1}
  - {type: box, center: [1, 2, 3], size: [1, 1, 1], rpy: [0, 0, 1]}
  - {type: cylinder, center: [1, 2, 3], radius: 1, height: 2}
groups:
  - {count: 3, start: {point: [0, 0, 0], spread: 1}, goal: {point: [1, 1, 1]}}
  - names: [a]
    start: {positions: [[0, 0, 1]], velocities: [[20, 0, 0]]}
    goal: {positions: [[1, 0, 1]], tolerance: 1, assign: any}
""")
WHOLE_FLIGHT = yaml.safe_load("""
version: 1
dynamics: multirotor
limits: {jerk: 5, descent_rate: 1}
safety: {min_height: 1, pad_separation: 1, tracking: 1, recovery: 1}
repulsion: {derived: true}
obstacles: [{type: sphere, track: [[0, 1, 2, 3]], radius: 1}]
groups:
  - labels: [Drone 1]
    limits: {acceleration: 1}
    start: {positions: [[0, 0, 0]], accelerations: [[0, 0, 1]]}
    via: [{positions: [[1, 0, 2]], height: 3, hold: 1}, {home: true}]
    goal: home
""")
CUED = yaml.safe_load("""
version: 1
dynamics: multirotor
groups:
  - start: {positions: [[0, 0]]}
    via:
      - {positions: [[1, 0]], track: [[0, 0, 0], [9, 1, 1]], at: 1, slip: true}
      - {animation: {times: [0, 9], positions: [[[1, 0]], [[2, 0]]]}, assign: any, spare: park}
    goal: home
""")
OUTDOORS = yaml.safe_load("""
version: 1
dynamics: multirotor
site: {origin: [47, 8, 400]}
fence: {keep_in: [[0, 0], [9, 0], [0, 9]], keep_out: [[[3, 3], [4, 3], [3, 4]]], margin: 1}
groups: [{start: {positions: [[1, 1]]}, goal: home}]
""")
# Rules between values, and about other files, which a schema cannot state.
BEYOND = ("are mixed", "must be below", "numbers of UAVs differ", "refer to files", "a time and")
BEYOND += ("different corners", "crosses itself", "times must rise", "one list for each time")
CHOICES = [*limits.HONOURED_LIMITS, *world.SHAPES]


def mutations(node):
    """Yield copies that differ in one place."""
    yield from (-1, 0, 2.5, 1e8, 1e12, 1e40, "two words", [], [1, 1, 1, 1])
    if isinstance(node, str):
        yield from CHOICES
    if isinstance(node, dict):
        yield from (node | {key: 1} for key in ("extra", "height", "spread", "radius"))
    if isinstance(node, dict | list):
        keys = list(node) if isinstance(node, dict) else range(len(node))
        vector = isinstance(node, list) and isinstance(node[0], int)
        for key in keys[:1] if vector else keys:
            for value in mutations(node[key]):
                changed = copy.copy(node)
                changed[key] = value
                yield changed
            changed = copy.copy(node)
            del changed[key]
            yield changed


@pytest.mark.parametrize("mission", [EVERY_KEY, WHOLE_FLIGHT, CUED, OUTDOORS])
def test_schema_and_reader_agree_on_every_single_change(mission):
    verdicts = []
    for tree in mutations(mission):
        try:
            read.parse_scenario(tree)
            complaint = ""
        except InputError as error:
            complaint = str(error)
        if not any(rule in complaint for rule in BEYOND):
            assert VALIDATOR.is_valid(tree) == (not complaint), complaint or tree
            verdicts.append(not complaint)
    assert min(verdicts.count(True), verdicts.count(False)) > (
        20 if mission in (CUED, OUTDOORS) else 50
    )


def test_schema_and_reader_know_the_same_keys_and_limits():
    VALIDATOR.check_schema(SCHEMA)
    known = [
        (SCHEMA, read.KEYS),
        (DEFINED["shape"], world.OBSTACLE_KEYS),
        (DEFINED["group"], groups.GROUP_KEYS),
        (DEFINED["start"], groups.START_KEYS),
        (DEFINED["formation"], goals.VIA_KEYS + goals.GOAL_KEYS),
        (DEFINED["limits"], limits.LIMIT_KEYS),
    ]
    for kind in (values.Safety, values.Cost, values.Repulsion):
        known.append((TOP[kind.__name__.lower()], vars(kind())))
    for part, keys in known:
        assert set(part["properties"]) == set(keys)
    group = DEFINED["group"]["properties"]
    assert TOP["dynamics"]["enum"] == list(limits.HONOURED_LIMITS)
    assert TOP["frame"]["pattern"] == f"^{read.FRAME.pattern}$"
    assert group["names"]["items"]["pattern"] == f"^{names.NAME.pattern}$"
    assert group["count"]["maximum"] == caps.MAX_UAVS
    assert TOP["steps"]["maximum"] == caps.MAX_STEPS
    assert TOP["obstacles"]["maxItems"] == caps.MAX_OBSTACLES
    assert group["via"]["maxItems"] == caps.MAX_VIA


@pytest.mark.parametrize("name", read.shipped_names())
def test_shipped_scenarios_meet_the_schema(name):
    VALIDATOR.validate(yaml.safe_load((read.SHIPPED / f"{name}.yaml").read_text()))
