"""A schedule as text and numbers, for plan files and messages.

The text is JSON. The numbers are each UAV's last goal, its first state if the layout has one, and
for each segment the UAVs' starts and ends.
"""

import json
import math
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.flight.animation.manoeuvre import Animated
from mfc_planner.flight.checks import check_array
from mfc_planner.flight.layout.places import vectors
from mfc_planner.flight.pads.manoeuvres import Braking, Vertical
from mfc_planner.flight.schedule import Schedule
from mfc_planner.flight.segments import Estimate, Hold, Kind, Layout, Segment, Transit
from mfc_planner.scenario.caps import MAX_STEPS
from mfc_planner.scenario.maps import MAX_REACH
from mfc_planner.scenario.values import Goal, Scenario, group_indices, group_rows, places_of

_MOTIONS: dict[str, Callable[..., Segment]] = {
    "transit": Transit,
    "hold": Hold,
    "animated": Animated,
    "vertical": Vertical,
    "braking": Braking,
}


def pack_schedule(schedule: Schedule) -> tuple[str, Floats]:
    """Return the text, and the numbers in one flat array."""
    layout, segments = schedule.layout, []
    for segment, steps in zip(layout.segments, schedule.steps, strict=True):
        motion = next(name for name, kind in _MOTIONS.items() if type(segment) is kind)
        entry = {key: x for key, x in vars(segment).items() if key not in ("starts", "ends")}
        if isinstance(segment, Transit):
            goals = segment.goals and [[goal.point, goal.tolerance] for goal in segment.goals]
            entry |= {"goals": goals, "flying": np.flatnonzero(~segment.flying).tolist()}
            entry["grounded"] = entry.pop("flying")
        segments.append(entry | {"motion": motion, "steps": int(steps)})
    first = np.empty((len(layout.goals), 0)) if layout.first is None else layout.first
    figures = {name: getattr(schedule, name) for name in ("dt", "slowness", "horizon")}
    text = json.dumps(figures | {"state_size": first.shape[1], "segments": segments})
    places = (end for one in layout.segments for end in (one.starts, one.ends))
    return text, np.concatenate([part.ravel() for part in (layout.goals, first, *places)])


def unpack_schedule(text: str, numbers: Floats, mission: Scenario) -> Schedule:
    """Read what `pack_schedule` gave for `mission`. Raises `InputError` if it does not fit."""
    try:
        return _unpacked(json.loads(text), numbers, mission)
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"does not fit its mission: {error}", "schedule") from None


def _amount(value: Any, least: float = 0.0) -> float:
    if not least <= value < math.inf:
        raise ValueError(f"{value} is out of range")
    return float(value)


def _unpacked(stored: dict[str, Any], numbers: Floats, mission: Scenario) -> Schedule:
    count, dim, size = mission.num_uavs, mission.dim, stored["state_size"]
    entries = stored["segments"]
    check_array("numbers", numbers, (count * (dim + size + 2 * dim * len(entries)),))
    goals, first, places = np.split(numbers, [count * dim, count * (dim + size)])
    steps = tuple(int(_amount(entry.pop("steps"))) for entry in entries)
    if not entries or sum(steps) > 4 * MAX_STEPS:
        raise ValueError("it has no segments, or far too many steps")
    places = places.reshape(len(entries), 2, count, dim)
    segments = tuple(
        _segment(entry, own[0], own[1], mission) for entry, own in zip(entries, places, strict=True)
    )
    layout = Layout(segments, goals.reshape(count, dim), first.reshape(count, -1) if size else None)
    dt, slowness = (_amount(stored[name], 1e-12) for name in ("dt", "slowness"))
    return Schedule(layout, steps, dt, slowness, stored["horizon"] and _amount(stored["horizon"]))


def _segment(entry: dict[str, Any], starts: Floats, ends: Floats, mission: Scenario) -> Segment:
    if entry["kind"] not in get_args(Kind):
        raise ValueError(f"{entry['kind']!r} is no part of a flight")
    if (motion := entry.pop("motion")) == "transit":
        flying = np.ones(len(ends), bool)
        flying[entry.pop("grounded")] = False
        goals = entry["goals"] and tuple(
            Goal(point and tuple(point), None if point else vectors(ends[rows]), tolerance)
            for (point, tolerance), (_, rows) in zip(
                entry["goals"], group_rows(mission), strict=True
            )
        )
        entry |= {"flying": flying, "goals": goals}
        entry["floor"] = entry.get("floor") and _amount(entry["floor"], -MAX_REACH)
        entry["estimate"] = Estimate(*map(_amount, entry["estimate"]))
    elif motion in ("hold", "animated"):
        entry["duration"] = _amount(entry["duration"])
        entry |= {key: _amount(entry[key]) for key in ("cue", "follows") if entry.get(key)}
    if motion == "animated":
        entry |= {"step": _amount(entry["step"], 1e-12), "slots": _slots(entry, mission)}
        entry |= {key: (entry[key][0], entry[key][1]) for key in ("rests", "ramps")}
    return _MOTIONS[motion](**entry, starts=starts, ends=ends)


def _slots(entry: dict[str, Any], mission: Scenario) -> tuple[int, ...]:
    """Each UAV's slot in an animation, once it is known to be one that its group has."""
    groups, slots = mission.groups, np.array(entry["slots"])
    sizes = [len(places_of(group.via[entry["stage"]])) if group.via else 0 for group in groups]
    check_array("slots", slots, (mission.num_uavs,), "i")
    if (slots >= np.array(sizes)[group_indices(mission)]).any():
        raise ValueError("a UAV has a slot that its formation lacks")
    return tuple(slots.tolist())
