"""Reading the motion of a formation: its `animation`, or its `track`."""

from itertools import pairwise

import numpy as np

from mfc_planner.errors import InputError, warn
from mfc_planner.scenario.caps import HORIZONS, MAX_FRAMES, MAX_MOVING_SLOTS, MAX_POSITIONS
from mfc_planner.scenario.formations import duration_of
from mfc_planner.scenario.formats.skybrush import from_skybrush_axes, read_skybrush_zip
from mfc_planner.scenario.formats.tables import Table
from mfc_planner.scenario.parsing.fields import Field, numbers
from mfc_planner.scenario.reading.sources import SourceReader
from mfc_planner.scenario.values import Animation, Scenario, Vectors


def read_animation(field: Field, sources: SourceReader) -> tuple[Animation, Table]:
    """Return the animation, and its first frame as a table."""
    if isinstance(field.value, str) and not field.blank:
        return _from_zip(field, sources)
    keys = field.mapping(("times", "positions"), required=("times", "positions"))
    clock, frames = (keys[name].items(name, MAX_FRAMES) for name in ("times", "positions"))
    if len(clock) != len(frames):
        raise field.error(
            f"{len(clock)} times and {len(frames)} lists of positions: give one list for each time"
        )
    times = _times(keys["times"], [(one, one.size(HORIZONS, zero=True)) for one in clock])
    slots = [sources.reader.vectors(frame) for frame in frames]
    for frame, own in zip(frames, slots, strict=True):
        if len(own) != len(slots[0]):
            raise frame.error(f"this has {len(own)} slots, and the first list {len(slots[0])}")
    return Animation(times, tuple(slots[:1] * (len(times) - len(slots)) + slots)), Table(slots[0])


def _from_zip(field: Field, sources: SourceReader) -> tuple[Animation, Table]:
    """Each drone of a Skybrush zip is a slot. It flies straight between rows of its own times."""
    name, path = sources.find(field)
    try:
        drones = read_skybrush_zip(path, MAX_POSITIONS)
    except InputError as error:
        raise field.error(f"in {name}: {error}") from None
    times = np.unique(np.concatenate([drone.times for drone in drones]))
    if len(times) < 2:
        raise field.error(f"{name} has rows for one time only, so nothing in it moves")
    if len(times) > MAX_FRAMES or len(times) * len(drones) > MAX_POSITIONS:
        raise field.error(
            f"{name} has {len(drones):,} drones and {len(times):,} times, and the limits are "
            f"{MAX_FRAMES:,} times and {MAX_POSITIONS:,} rows: export it at a lower frame rate"
        )
    paths = np.array([[np.interp(times, d.times, axis) for axis in d.positions.T] for d in drones])
    frames = paths.transpose(2, 0, 1)
    if sources.enu or True in sources.headed:
        frames = from_skybrush_axes(frames)
    lit = [np.full((1, 3), 255) if drone.colors is None else drone.colors for drone in drones]
    if any((own != own[0]).any() for own in lit):
        warn(f"the light effects in {name} are not read: each drone keeps its first colour")
    colors = tuple(tuple(own[0].tolist()) for own in lit)
    place = f"{field.key} ({name})"
    slots = tuple(
        sources.reader.vectors(Field(list(map(tuple, frame)), place, field.line))
        for frame in frames.tolist()
    )
    animation = Animation(tuple((times - times[0]).tolist()), slots)
    names, white = tuple(drone.name for drone in drones), set(colors) == {(255, 255, 255)}
    return animation, Table(slots[0], names, colors=None if white else colors)


def read_track(field: Field, positions: Vectors, sources: SourceReader) -> tuple[Vectors, Vectors]:
    """Return the slots at time 0, and rows of a time and an offset from those."""
    items, dim = field.items("rows", MAX_FRAMES), sources.reader.dim
    sources.reader.count(field, len(items))
    if len(items) * len(positions) > MAX_MOVING_SLOTS:
        raise field.error(f"its rows times the slots are over the limit of {MAX_MOVING_SLOTS:,}")
    rows = [numbers(item, (dim + 1,), " (a time and an offset)") for item in items]
    stamps = (Field(row[0], item.key, item.line) for item, row in zip(items, rows, strict=True))
    times = _times(field, [(one, one.size(HORIZONS, zero=True)) for one in stamps])
    first, rows = rows[0][1:], rows[:1] * (len(times) - len(rows)) + rows
    slots = tuple(tuple(x + dx for x, dx in zip(slot, first, strict=True)) for slot in positions)
    return slots, tuple(
        (time, *(x - dx for x, dx in zip(row[1:], first, strict=True)))
        for time, row in zip(times, rows, strict=True)
    )


def _times(field: Field, stamps: list[tuple[Field, float]]) -> tuple[float, ...]:
    """The rising times of the frames. Where they begin later than 0, a 0 is put before them."""
    if len(stamps) < 2:
        raise field.error("motion needs two times or more; a still formation takes a `hold`")
    for (_, before), (place, time) in pairwise(stamps):
        if time <= before:
            raise place.error(f"the times must rise, but {time:g} s follows {before:g} s")
    times = tuple(time for _, time in stamps)
    if not times[0]:
        return times
    warn(
        f"{field.key}: times count from the formation's own beginning, so it stands for "
        f"{times[0]:g} s before it moves. To begin at a time of the plan, write `at`"
    )
    return (0.0, *times)


def warn_about_holds(scenario: Scenario) -> None:
    """Warn of a hold that is over before its formation's motion is."""
    for index, group in enumerate(scenario.groups):
        for stage, goal in enumerate(group.via):
            if 0 < goal.hold < duration_of(goal):
                warn(
                    f"groups[{index}].via[{stage}].hold: it counts from the formation's beginning, "
                    f"so it ends within the {duration_of(goal):g} s of motion, and has no effect"
                )
