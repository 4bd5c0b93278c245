"""Input up to the limits is read, and input past them is refused before it is built."""

import tracemalloc

import numpy as np
import pytest

from mfc_planner.errors import InputError
from mfc_planner.scenario import caps
from mfc_planner.scenario.reading.read import load_scenario, parse_scenario
from mfc_planner.scenario.write import scenario_text

HEAD = "version: 1\nhorizon: 3\ndynamics: single_integrator\n"
GROUP = "- {{count: {}, start: {{point: [0, 0]}}, goal: {{point: [1, 1]}}}}\n"


def mission(*counts, steps=10):
    return f"{HEAD}steps: {steps}\ngroups:\n" + "".join(map(GROUP.format, counts))


def test_the_largest_swarm_and_world_survive_writing():
    points = np.random.default_rng(0).uniform(-1e3, 1e3, (20_000, 3))
    scenario = parse_scenario(
        {
            "version": 1,
            "horizon": 60,
            "steps": 250,
            "dynamics": "double_integrator",
            "obstacles": [{"type": "sphere", "center": point, "radius": 1} for point in points],
            "groups": [{"start": {"positions": points}, "goal": {"point": [0, 0, 0]}}],
        }
    )
    assert (scenario.num_uavs, len(scenario.obstacles)) == (caps.MAX_UAVS, caps.MAX_OBSTACLES)
    assert parse_scenario(scenario_text(scenario)) == scenario
    assert parse_scenario(mission(500, steps=20_000)).steps == caps.MAX_STEPS


def show(formations):
    slots = [(float(index), 0.0, 9.0) for index in range(5_000)]
    group = {"start": {"positions": slots}, "via": [{"positions": slots}] * formations}
    head = {"version": 1, "dynamics": "multirotor", "horizon": 600, "steps": 3_000}
    return head | {"groups": [group | {"goal": "home"}]}


def test_a_show_of_ten_minutes_for_5000_uavs_is_within_the_limits():
    assert len(parse_scenario(show(60)).groups[0].via) == 60
    with pytest.raises(InputError, match="500,000 rows"):
        parse_scenario(show(100))
    with pytest.raises(InputError, match="201 formations"):
        parse_scenario(show(201))


def alias_bomb(merge):
    nine = [", ".join([f"*a{level}"] * 9) for level in range(12)]
    wrap = "{{x: 1, <<: [{}]}}" if merge else "[{}]"
    levels = (f"a{i + 1}: &a{i + 1} {wrap.format(aliases)}" for i, aliases in enumerate(nine))
    return "\n".join(["a0: &a0 {x: 1}", *levels])


REFUSED = {
    "UAVs": (mission(10**12), "over the limit of 20,000"),
    "UAVs in all groups": (mission(15_000, 5_001), "20,001 UAVs"),
    "steps": (mission(1, steps=20_001), "over the limit of 20,000"),
    "product": (mission(10_000, steps=1601), "use at most 1,600 steps"),
    "long list": (HEAD + "obstacles:\n" + "- 1\n" * 100_000, "20,000 entries"),
    "many lists": ("1," * 3_000_001, "3,000,000 values"),
    "far away": (mission(1).replace("[1, 1]", "[1e200, 1]"), r"over the limit of 1e\+09"),
    "alias bomb": (alias_bomb(merge=False), "aliases"),
    "merge bomb": (alias_bomb(merge=True), "aliases"),
    "many merges": ("a: &a {}\n" + "<<: *a\n" * 100_000, "repeated"),
    "many documents": ("---\n" * 100_000, "second document"),
    "alias loop": ("groups: &a [*a]", "names nothing"),
    "nested lists": ("[" * 100_000, "nest(ed|ing)"),
    "nested mappings": ("{a: " * 100_000, "nest(ed|ing)"),
    "nested blocks": ("- " * 100_000, "nest(ed|ing)"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_input_past_a_limit_is_refused_in_little_memory(case):
    text, cause = REFUSED[case]
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            parse_scenario(text)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.yaml", "wb") as file:
        file.truncate(2**33)
    with pytest.raises(InputError, match="64 MiB"):
        load_scenario(tmp_path / "huge.yaml")
    with pytest.raises(InputError, match="64 MiB"):
        parse_scenario("#" * (caps.MAX_TEXT_BYTES + 1))
