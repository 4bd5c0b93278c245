"""Reading the `groups` of a scenario."""

from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.formats.crazyflies import parse_crazyflies
from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.reading.colors import warn_of_unused_colors
from mfc_planner.scenario.reading.goals import WrittenGoal, read_goals
from mfc_planner.scenario.reading.limits import LIMIT_KEYS, read_limits
from mfc_planner.scenario.reading.names import legal_name, read_label, read_name
from mfc_planner.scenario.reading.roster import Roster
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.values import Group, Start

GROUP_KEYS = ("count", "names", "labels", "limits", "start", "via", "goal")
START_KEYS = (
    *("point", "spread", "positions", "velocities", "accelerations"),
    *("crazyflies", "height", "pads"),
)

Keys = dict[str, Field]


def _start_keys(field: Field, dynamics: str) -> Keys:
    start = field.mapping(START_KEYS)
    field.one_of(start, ("point", "positions", "crazyflies"))
    if "spread" in start and start["spread"].size(zero=True) and "point" not in start:
        raise start["spread"].error("goes with `point`, not with listed positions")
    if "height" in start and "point" in start:
        raise start["height"].error("goes with `positions` or `crazyflies`: give the point a z")
    if "velocities" in start and dynamics == "single_integrator":
        raise start["velocities"].error(
            "a single_integrator has no velocity to start with: use double_integrator"
        )
    if "accelerations" in start and dynamics != "multirotor":
        raise start["accelerations"].error("only a multirotor has an acceleration to start with")
    return start


def _start_tables(start: Keys, sources: SourceReader) -> dict[str, Table]:
    """Read the parts of a start that have a row for each UAV."""
    tables, height = {}, start.get("height")
    if "crazyflies" in start:
        tables["positions"] = sources.read(start["crazyflies"], parse_crazyflies, height)
    if "positions" in start:
        tables["positions"] = sources.vectors(start["positions"], "start", height)
        warn_of_unused_colors(tables["positions"], start["positions"])
    for key, role in (("velocities", "velocity"), ("accelerations", "acceleration")):
        if key in start:
            tables[key] = sources.vectors(start[key], role)
    return tables


def _count(field: Field, counts: dict[str, int], goals: dict[str, WrittenGoal]) -> int:
    """The number of UAVs, on which all lists must agree. A free formation may have spare slots."""
    slots = {
        f"{key}.positions": (len(goal.table.rows), goal.free)
        for key, goal in goals.items()
        if goal.table and not goal.parks
    }
    counts = counts | {key: rows for key, (rows, free) in slots.items() if not free}
    count = max(counts.values(), default=min((rows for rows, _ in slots.values()), default=0))
    if not count:
        raise field.error("the number of UAVs is missing: give `count`, or list their positions")
    counts |= {key: rows for key, (rows, _) in slots.items() if rows < count}
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{rows} in {key}" for key, rows in counts.items())
        uavs = min(counts.values())
        spare = all(key in slots for key, rows in counts.items() if rows > uavs)
        hint = "; with `assign: any`, a formation may have more positions than UAVs" * spare
        if not spare and all(key.startswith("via") for key, n in counts.items() if n < count):
            hint = "; with `assign: any` and `spare: park`, a formation may have fewer"
        raise field.error(f"the numbers of UAVs differ: {found}{hint}")
    return count


def _names(keys: Keys, start: Keys, table: Table | None, first: int) -> Roster:
    """The group's own names, or else those that came with its starts."""
    names: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    if "labels" in keys:
        labels = tuple(map(read_label, keys["labels"].items("labels", MAX_UAVS)))
    if "names" in keys:
        names = tuple(map(read_name, keys["names"].items("names", MAX_UAVS)))
    elif table is not None and table.names:
        source = start.get("crazyflies") or start["positions"]
        cells = [Field(name, source.key, source.line) for name in table.names]
        # Crazyswarm's topics bear a robot's name, so no other form of it would do.
        written = tuple(map(read_name if "crazyflies" in start else read_label, cells))
        names = tuple(legal_name(label, first + row) for row, label in enumerate(written))
        labels = labels or written
    return Roster(names, labels if labels != names else ())


def _group(field: Field, sources: SourceReader, top: Keys, dynamics: str, first: int) -> Group:
    keys = field.mapping(GROUP_KEYS, required=("start", "goal"))
    start_keys = _start_keys(keys["start"], dynamics)
    origin = sources.reader.vector(start_keys["point"]) if "point" in start_keys else None
    tables, goals = _start_tables(start_keys, sources), read_goals(keys, sources)
    roster = _names(keys, start_keys, tables.get("positions"), first)

    counts = {f"start.{key}": len(table.rows) for key, table in tables.items()}
    if "count" in keys:
        counts["count"] = keys["count"].count(MAX_UAVS)
    counts |= {
        key: len(keys[key].entries(key, MAX_UAVS)) for key in ("names", "labels") if key in keys
    }
    count = _count(field, counts, goals)

    if "positions" in tables:
        if "names" in keys:
            place = keys["start"].child("positions", None, None)
            tables["positions"] = roster.arranged(tables["positions"], place)
        roster = Roster(roster.names, roster.labels, tables["positions"].ids or ())
    rows = {
        key: (table if key == "positions" else roster.arranged(table, start_keys[key])).rows
        for key, table in tables.items()
    }
    spread = start_keys["spread"].size(zero=True) if "spread" in start_keys else 0.0
    start = Start(origin, spread, **rows)
    *via, goal = (written.goal(start, roster) for written in goals.values())
    limits = None
    if "limits" in keys and keys["limits"].mapping(LIMIT_KEYS):
        limits = read_limits(keys["limits"], dynamics, sources.reader.dim, top.get("limits"))
    names, labels = roster.names or None, roster.labels or None
    return Group(count, start, goal, names, limits, tuple(via), labels)


def read_groups(top: Keys, sources: SourceReader, dynamics: str) -> tuple[Group, ...]:
    """Return at least one group, with no more UAVs in all than the cap. `top` is the scenario."""
    groups: list[Group] = []
    cues: dict[int, float] = {}
    total = stops = 0
    for item in top["groups"].items("groups", MAX_UAVS):
        group = _group(item, sources, top, dynamics, total)
        total, stops = total + group.count, stops or len(group.via)
        if total > MAX_UAVS:
            raise item.error(f"{total:,} UAVs up to here are over the limit of {MAX_UAVS:,}")
        if len(group.via) not in (0, stops):
            raise item.child("via", None, None).error(
                f"this group has {len(group.via)} formations and an earlier one {stops}: "
                "groups stand in their formations together, so all need equally many, or none"
            )
        for index, at in ((k, one.at) for k, one in enumerate(group.via) if one.at is not None):
            if cues.setdefault(index, at) != at:
                raise item.child(f"via[{index}].at", None, None).error(
                    f"this is {at:g} s, and an earlier group's {cues[index]:g} s: groups begin a "
                    "formation together, so give its cue once"
                )
        groups.append(group)
    if not groups:
        raise top["groups"].error("the list is empty: give at least one group of UAVs")
    return tuple(groups)
