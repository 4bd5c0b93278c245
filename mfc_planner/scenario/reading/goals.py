"""Reading a group's `goal`, and the formations of its `via`."""

from mfc_planner.scenario.caps import HORIZONS, MAX_VIA
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.reading.roster import Roster
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.values import Goal, Start

GOAL_KEYS = ("point", "positions", "home", "height", "tolerance", "assign")
VIA_KEYS = (*GOAL_KEYS, "hold")
HOME_TOLERANCE = 0.05
"""In metres. Home is a place that the UAV must reach, so its tolerance is never left soft."""


class WrittenGoal:
    """A goal or a formation as far as it can be read before its group's UAVs are known."""

    def __init__(self, field: Field, valid: tuple[str, ...], sources: SourceReader) -> None:
        if isinstance(field.value, str) and field.value.strip().lower() == "home":
            field = Field({"home": True}, field.key, field.line)
        self.keys = keys = field.mapping(valid)
        if "home" in keys and not keys["home"].flag():
            del keys["home"]
        field.one_of(keys, ("point", "positions", "home"))
        if "height" in keys and "positions" not in keys:
            raise keys["height"].error("goes with `positions` only")
        self.point = sources.reader.vector(keys["point"]) if "point" in keys else None
        self.table = None
        if "positions" in keys:
            self.table = sources.vectors(keys["positions"], "goal", keys.get("height"))
        self.free = "assign" in keys and keys["assign"].choice(("fixed", "any")) == "any"

    def goal(self, start: Start, roster: Roster) -> Goal:
        """Return the goal, with its rows in the order of the UAVs."""
        keys, point, positions, tolerance = self.keys, self.point, None, None
        if self.table is not None:
            table = self.table
            positions = (table if self.free else roster.arranged(table, keys["positions"])).rows
        if "home" in keys:
            if start.spread:
                raise keys["home"].error("a start with a `spread` is no place to come back to")
            point, positions, tolerance = start.point, start.positions, HOME_TOLERANCE
        return Goal(
            point=point,
            positions=positions,
            tolerance=keys["tolerance"].size() if "tolerance" in keys else tolerance,
            assign="any" if self.free else "fixed",
            hold=keys["hold"].size(HORIZONS, zero=True) if "hold" in keys else 0.0,
        )


def read_goals(group: dict[str, Field], sources: SourceReader) -> dict[str, WrittenGoal]:
    """Return the formations in order, and the goal last, each by its key within the group."""
    stops = group["via"].items("formations", MAX_VIA) if "via" in group else []
    goals = {f"via[{i}]": WrittenGoal(stop, VIA_KEYS, sources) for i, stop in enumerate(stops)}
    return goals | {"goal": WrittenGoal(group["goal"], GOAL_KEYS, sources)}
