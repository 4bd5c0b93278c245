"""Reading the `groups` of a scenario."""

from mfc_planner.scenario.caps import MAX_UAVS
from mfc_planner.scenario.fields import Field, shown
from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.names import read_name
from mfc_planner.scenario.sources import Sources
from mfc_planner.scenario.values import Goal, Group, Start, Vectors

GROUP_KEYS = ("count", "names", "start", "goal")
START_KEYS = ("point", "spread", "positions", "velocities", "crazyflies", "height")
GOAL_KEYS = ("point", "positions", "tolerance", "assign")

Keys = dict[str, Field]


def _one_of(field: Field, keys: Keys, options: tuple[str, ...]) -> None:
    given = [name for name in options if name in keys]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise field.error(f"give exactly one of {', '.join(options)}; found {found}")


def _check_start(field: Field, start: Keys, dynamics: str) -> None:
    _one_of(field, start, ("point", "positions", "crazyflies"))
    if "spread" in start and start["spread"].size(zero=True) and "point" not in start:
        raise start["spread"].error("goes with `point`, not with listed positions")
    if "height" in start and "crazyflies" not in start:
        raise start["height"].error("goes with `crazyflies` only: give z in the positions")
    if "velocities" in start and dynamics == "single_integrator":
        raise start["velocities"].error(
            "a single_integrator has no velocity to start with: use double_integrator"
        )


def _tables(start: Keys, goal: Keys, sources: Sources) -> dict[str, Table]:
    """Read all that has a row for each UAV."""
    tables = {}
    if "crazyflies" in start:
        robots = sources.crazyflies(start["crazyflies"])
        if "height" in start:
            height = start["height"].number()
            robots = Table(tuple((x, y, height) for x, y, _ in robots.rows), robots.names)
        tables["start.positions"] = robots
    for key, field, role in (
        ("start.positions", start.get("positions"), "start"),
        ("start.velocities", start.get("velocities"), "velocity"),
        ("goal.positions", goal.get("positions"), "goal"),
    ):
        if field is not None:
            tables[key] = sources.vectors(field, role)
    return tables


def _names(keys: Keys, starts: Table | None) -> tuple[str, ...] | None:
    """The group's own names, or else those that came with its starts."""
    field = keys.get("names")
    if field is None and starts is not None and starts.names:
        field = keys["start"].child("names", starts.names, None)
    return tuple(map(read_name, field.items("names", MAX_UAVS))) if field else None


def _count(field: Field, counts: dict[str, int]) -> int:
    if not any(counts.values()):
        raise field.error("the number of UAVs is missing: give `count`, or list their positions")
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in {name}" for name, count in counts.items())
        raise field.error(f"the numbers of UAVs differ: {found}")
    return max(counts.values())


def _in_order(table: Table, names: tuple[str, ...] | None, field: Field) -> Vectors:
    """Give each UAV the row that bears its name, in a table whose rows are named after UAVs."""
    rows = dict(zip(map(str.lower, table.names or ()), table.rows, strict=False))
    missing = [name for name in names or () if name.lower() not in rows]
    if names is None or len(missing) == len(names):
        return table.rows
    if missing:
        raise field.error(f"rows are named after the UAVs, but none after {shown(missing[0])}")
    return tuple(rows[name.lower()] for name in names)


def _group(field: Field, sources: Sources, dynamics: str) -> Group:
    keys = field.mapping(GROUP_KEYS, required=("start", "goal"))
    start, goal = keys["start"].mapping(START_KEYS), keys["goal"].mapping(GOAL_KEYS)
    _check_start(keys["start"], start, dynamics)
    _one_of(keys["goal"], goal, ("point", "positions"))
    origin = sources.space.vector(start["point"]) if "point" in start else None
    tables = _tables(start, goal, sources)
    names = _names(keys, tables.get("start.positions"))
    counts = {key: len(table.rows) for key, table in tables.items()}
    if "count" in keys:
        counts["count"] = keys["count"].count(MAX_UAVS)
    if names is not None:
        counts["names"] = len(names)
    count = _count(field, counts)
    rows = {key: _in_order(t, names, field.child(key, t, None)) for key, t in tables.items()}
    free = "assign" in goal and goal["assign"].choice(("fixed", "any")) == "any"
    return Group(
        count,
        Start(
            point=origin,
            spread=start["spread"].size(zero=True) if "spread" in start else 0.0,
            positions=rows.get("start.positions"),
            velocities=rows.get("start.velocities"),
        ),
        Goal(
            point=sources.space.vector(goal["point"]) if "point" in goal else None,
            positions=rows.get("goal.positions"),
            tolerance=goal["tolerance"].size() if "tolerance" in goal else None,
            assign="any" if free else "fixed",
        ),
        names,
    )


def read_groups(field: Field, sources: Sources, dynamics: str) -> tuple[Group, ...]:
    """Return at least one group, with no more UAVs in all than the cap."""
    groups, total = [], 0
    for item in field.items("groups", MAX_UAVS):
        groups.append(_group(item, sources, dynamics))
        total += groups[-1].count
        if total > MAX_UAVS:
            raise item.error(f"{total:,} UAVs up to here are over the limit of {MAX_UAVS:,}")
    if not groups:
        raise field.error("the list is empty: give at least one group of UAVs")
    return tuple(groups)
