"""Reading the pads that a scenario lists, and the keys that go with them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import warn
from mfc_planner.scenario.pads import LONG_LEG, ROUGHNESS, clear_of_ground, has_pads, with_pads
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.reading.goals import GOAL_KEYS
from mfc_planner.scenario.reading.groups import GROUP_KEYS, START_KEYS
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.values import Group, Scenario, Vectors, is_pad, limits_of, places_of

_LOWEST_TAKEOFF = 1.0  # m, which is out of the ground effect of most multirotors
# In metres. UAVs at rest so far over z = 0, or over `min_height`, were hardly flown there.
_HIGH, _FAR_OVER = 50.0, 5.0
_CANNOT_HOVER = ("fixed_wing", "custom")


def _flagged(field: Field, group: Group) -> dict[str, tuple[Field, Vectors]]:
    """The ends of a group that have `pads: true`, each with that key and its positions."""
    keys, found = field.mapping(GROUP_KEYS), {}
    for key, valid in (("start", START_KEYS), ("goal", GOAL_KEYS)):
        if not isinstance(keys[key].value, Mapping):
            continue
        if (flag := keys[key].mapping(valid).get("pads")) and flag.flag():
            end = getattr(group, key)
            if end.point and (group.count > 1 or getattr(end, "spread", 0)):
                raise flag.error("a pad is one place for one UAV: list them under `positions`")
            found[key] = flag, places_of(end)
    return found


def _usual_takeoff_height(scenario: Scenario) -> float:
    """High enough to have the whole clearance from any ground that a pad may lie on."""
    clearance = scenario.safety.clearance + scenario.safety.tracking
    return round(max(_LOWEST_TAKEOFF, clear_of_ground(clearance)), 2)


def _check_cruise(field: Field, scenario: Scenario) -> None:
    """A swarm rises to its cruise as a whole, from places that are known."""
    if scenario.dynamics in _CANNOT_HOVER:
        raise field.error("this needs a vehicle that can hover: use `bounds` or safety.min_height")
    if any(group.start.spread for group in scenario.groups):
        raise field.error("this needs each UAV's own start: list them, in place of a `spread`")


def read_pads(top: dict[str, Field], sources: SourceReader, scenario: Scenario) -> Scenario:
    """Return the scenario with the pads of `pads: true`, and those that `top` lists by itself."""
    fields = top["groups"].items("groups", len(scenario.groups))
    pairs = zip(fields, scenario.groups, strict=True)
    flagged = [end for pair in pairs for end in _flagged(*pair).values()]
    listed = [(top["pads"], sources.vectors(top["pads"], "start").rows)] if "pads" in top else []
    for field, rows in flagged + listed:
        if scenario.dim == 2:
            raise field.error("there are no pads in 2D")
        scenario = with_pads(scenario, np.array(rows))
    if scenario.safety.cruise_height:
        _check_cruise(top["safety"].child("cruise_height", None, None), scenario)
    if flagged and scenario.safety.takeoff_height is None:
        height = _usual_takeoff_height(scenario)
        warn(f"safety.takeoff_height is not set, so UAVs fly sideways from {height:g} m over a pad")
        scenario = replace(scenario, safety=replace(scenario.safety, takeoff_height=height))
    return scenario


def warn_about_pads(scenario: Scenario) -> None:
    """Warn of places that look like pads and are none, and of keys that have no pad to act on."""
    if scenario.dim == 2:
        return
    _warn_about_cruise(scenario)
    starts, goals = (
        [np.array(places_of(getattr(group, key))) for group in scenario.groups]
        for key in ("start", "goal")
    )
    leaves, lands = (is_pad(scenario, np.vstack(ends)).any() for ends in (starts, goals))
    if cause := _missed_pad(scenario, starts, goals, bool(leaves)):
        warn(f"{cause} If it is a pad, give it `pads: true`, and set safety.takeoff_height")
    elif scenario.safety.takeoff_height is not None and not scenario.pads:
        warn("safety.takeoff_height has no effect, since no start or goal has `pads: true`")
    if scenario.pads and not is_pad(scenario, np.array(scenario.pads)).all():
        warn("pads: without safety.takeoff_height, only those under safety.min_height count")
    if not (lands or leaves) and any(
        limits_of(scenario, g).touchdown_rate for g in scenario.groups
    ):
        warn("limits.touchdown_rate holds only for `land`, since no start or goal is a pad")


def _warn_about_cruise(scenario: Scenario) -> None:
    if (height := scenario.safety.cruise_height) is None:
        return
    places = [places_of(group.start) for group in scenario.groups]
    places += [places_of(goal) for group in scenario.groups for goal in (*group.via, group.goal)]
    across = np.linalg.norm(np.ptp(np.concatenate(places)[:, :2], axis=0))
    if across <= LONG_LEG * height:
        warn(
            f"safety.cruise_height has no effect, since no leg is over {LONG_LEG * height:g} m long"
        )


def _missed_pad(scenario: Scenario, starts: list[Floats], goals: list[Floats], leaves: bool) -> str:
    """Name a start or a goal that is probably on the ground, and is flown as a place in the air.

    It is among pads, or a UAV comes home to it, or it is so high that z = 0 is hardly the ground.
    """
    safety, lowest = scenario.safety, min(own[:, 2].min() for own in starts)
    aloft = lowest > (_HIGH if safety.min_height is None else safety.min_height + _FAR_OVER)
    aloft &= scenario.dynamics not in _CANNOT_HOVER
    for index, group in enumerate(scenario.groups):
        start, goal, suspects = starts[index], goals[index], {}
        among_pads = has_pads(scenario) and (leaves or np.array_equal(start, goal))
        if not (group.start.velocities or group.start.spread) and (among_pads or aloft):
            suspects["start"] = start[~is_pad(scenario, start)]
        if is_pad(scenario, goal).any() or _as_low_as_pads(scenario, goal):
            suspects["goal"] = goal[~is_pad(scenario, goal)]
        for key, rows in suspects.items():
            if len(rows):
                more = f" (and {len(rows) - 1:,} more)" * (len(rows) > 1)
                why = "is not under safety.min_height, so it " * (safety.min_height is not None)
                return (
                    f"groups[{index}].{key}: {rows[0].tolist()}{more} {why}is no pad: its UAV "
                    "hovers there, with no take-off or landing, and may leave or reach it sideways."
                )
    return ""


def _as_low_as_pads(scenario: Scenario, goals: Floats) -> bool:
    """Whether goals are as low as listed pads, which suggests that only the starts got the key."""
    return bool(
        goals[:, 2].max() < max((z for *_, z in scenario.pads), default=-np.inf) + ROUGHNESS
    )
