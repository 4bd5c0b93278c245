"""Reading the rules that `check` holds paths to: a scenario that needs no groups and no model."""

import os
from contextlib import suppress
from typing import Any, NamedTuple

from mfc_planner.errors import InputError
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.reading.read import KEYS, VERSION, read_document, read_tree
from mfc_planner.scenario.values import Scenario


class CheckRules(NamedTuple):
    """A scenario. Unless it `has_groups`, its one UAV only stands for those of the paths."""

    scenario: Scenario
    has_groups: bool


def load_rules(source: str | os.PathLike[str] | None) -> CheckRules:
    """Read a file or a shipped scenario. With no source, there are no rules."""
    tree, folder = ({}, None) if source is None else read_document(source)
    if not isinstance(tree, dict):
        raise InputError("expected the keys of a scenario, such as `safety` and `limits`")
    given = {str(key).lower() for key in tree}
    place = {"point": [0.0] * _dimension(tree)}
    stand_ins = {
        "version": VERSION,
        "dynamics": "multirotor",
        "groups": [{"count": 1, "start": place, "goal": place}],
    }
    tree.update({key: value for key, value in stand_ins.items() if key not in given})
    return CheckRules(read_tree(tree, folder), "groups" in given)


def _dimension(tree: dict[str, Any]) -> int:
    """2 if the bounds or the first shape are flat, and else 3. Reading them reports any fault."""
    with suppress(InputError, LookupError, TypeError):
        keys = Field(tree).mapping(KEYS)
        if "bounds" in keys:
            return 2 if len(keys["bounds"].value["min"]) == 2 else 3
        shape: Any = next((one for one in keys["obstacles"].value if one["type"] != "map"), {})
        return 2 if len(shape["center"] if "center" in shape else shape["track"][0][1:]) == 2 else 3
    return 3
