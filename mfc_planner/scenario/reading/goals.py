"""Reading a group's `goal`, and the formations of its `via`."""

from dataclasses import replace

from mfc_planner.scenario.caps import HORIZONS, MAX_VIA
from mfc_planner.scenario.formations import with_slots
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.reading.colors import read_color, warn_of_unused_colors
from mfc_planner.scenario.reading.motion import read_animation, read_track
from mfc_planner.scenario.reading.roster import Roster
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.values import Goal, Start, places_of

_SHARED_KEYS = ("point", "positions", "home", "height", "tolerance", "assign")
GOAL_KEYS = (*_SHARED_KEYS, "pads")
VIA_KEYS = (*_SHARED_KEYS, "hold", "at", "slip", "animation", "track", "spare", "color")
HOME_TOLERANCE = 0.05
"""In metres. Home is a place that the UAV must reach, so its tolerance is never left soft."""
_PLACES = ("point", "positions", "home", "animation")
_PARTNERS = {"height": "positions", "track": "positions", "slip": "at"}


class WrittenGoal:
    """A goal or a formation as far as it can be read before its group's UAVs are known."""

    def __init__(self, field: Field, valid: tuple[str, ...], sources: SourceReader) -> None:
        if isinstance(field.value, str) and field.value.strip().lower() == "home":
            field = Field({"home": True}, field.key, field.line)
        self.keys = keys = field.mapping(valid)
        if "home" in keys and not keys["home"].flag():
            del keys["home"]
        field.one_of(keys, tuple(key for key in _PLACES if key in valid))
        for key, partner in _PARTNERS.items():
            if key in keys and partner not in keys:
                raise keys[key].error(f"goes with `{partner}` only")
        self.point = sources.reader.vector(keys["point"]) if "point" in keys else None
        self.table = None
        if "positions" in keys:
            self.table = sources.vectors(keys["positions"], "goal", keys.get("height"))
        self._sources, self._animation = sources, None
        if "animation" in keys:
            self._animation, self.table = read_animation(keys["animation"], sources)
        self._lit = "color" in valid
        self.free = "assign" in keys and keys["assign"].choice(("fixed", "any")) == "any"
        self.parks = "spare" in keys and keys["spare"].choice(("park",)) == "park"
        if self.parks and not (self.free and self.table):
            raise keys["spare"].error("goes with `assign: any` and a list of slots only")

    def goal(self, start: Start, roster: Roster) -> Goal:
        """Return the goal, with its rows in the order of the UAVs."""
        keys, tolerance = self.keys, None
        goal = Goal(self.point, self.table.rows if self.table else None, animation=self._animation)
        if "home" in keys:
            if start.spread:
                raise keys["home"].error("a start with a `spread` is no place to come back to")
            goal, tolerance = Goal(start.point, start.positions), HOME_TOLERANCE
        if self._lit:
            color = read_color(keys.get("color"), self.table, len(places_of(goal)))
            goal = replace(goal, color=color)
        elif self.table:
            warn_of_unused_colors(self.table, keys["positions"])
        if self.table is not None and not self.free:
            # Each row holds its own number, and so says where it came from.
            numbered = replace(
                self.table, rows=tuple((row,) for row in range(len(self.table.rows)))
            )
            order = roster.arranged(numbered, keys.get("positions") or keys["animation"]).rows
            goal = with_slots(goal, [int(row) for (row,) in order])
        if "track" in keys:
            positions, track = read_track(keys["track"], places_of(goal), self._sources)
            goal = replace(goal, positions=positions, track=track)
        return replace(
            goal,
            tolerance=keys["tolerance"].size() if "tolerance" in keys else tolerance,
            assign="any" if self.free else "fixed",
            hold=keys["hold"].size(HORIZONS, zero=True) if "hold" in keys else 0.0,
            at=keys["at"].size(HORIZONS, zero=True) if "at" in keys else None,
            slip="slip" in keys and keys["slip"].flag(),
            spare="park" if self.parks else None,
        )


def read_goals(group: dict[str, Field], sources: SourceReader) -> dict[str, WrittenGoal]:
    """Return the formations in order, and the goal last, each by its key within the group."""
    stops = group["via"].items("formations", MAX_VIA) if "via" in group else []
    goals = {f"via[{i}]": WrittenGoal(stop, VIA_KEYS, sources) for i, stop in enumerate(stops)}
    return goals | {"goal": WrittenGoal(group["goal"], GOAL_KEYS, sources)}
