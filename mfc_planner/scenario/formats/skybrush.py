"""Skybrush's tables: a CSV file for each drone, with times in milliseconds, in one zip."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError, warn
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import MAX_PATH_ROWS, MAX_UAVS
from mfc_planner.scenario.formats.columns import TableColumns
from mfc_planner.scenario.formats.timed import (
    TimedLayout,
    TimedRows,
    layout_from_header,
    parse_rows,
    parse_timed_table,
    timed_rows,
)
from mfc_planner.scenario.formats.zips import open_zip, read_member
from mfc_planner.scenario.parsing.fields import shown
from mfc_planner.scenario.parsing.text import decode

# A file may have no header. It then holds a time and a position, and perhaps a colour.
_HEADLESS = {
    4: TimedLayout(TableColumns((1, 2, 3), 4, time=0), 1e3),
    7: TimedLayout(TableColumns((1, 2, 3), 7, time=0, colors=(4, 5, 6)), 1e3),
}


def to_skybrush_axes(positions: Floats) -> Floats:
    """Turn (..., d) from east, north and up into Skybrush's north, west and up."""
    return np.concatenate([positions[..., 1:2], 0.0 - positions[..., :1], positions[..., 2:]], -1)


def from_skybrush_axes(positions: Floats) -> Floats:
    """Turn (..., d) from Skybrush's north, west and up into east, north and up."""
    return np.concatenate([0.0 - positions[..., 1:2], positions[..., :1], positions[..., 2:]], -1)


def drone_files(names: Iterable[str]) -> dict[str, str]:
    """Pick the CSV files of a zip or a folder, by their stems, with `Drone 2` before `Drone 10`."""
    files: dict[str, str] = {}
    others = []
    for name in names:
        path = PurePosixPath(name.replace("\\", "/"))
        if name.endswith("/") or path.name.startswith(".") or "__MACOSX" in path.parts:
            continue
        if path.suffix.lower() != ".csv":
            others.append(name)
        elif files.setdefault(path.stem, name) != name:
            raise InputError(f"{shown(files[path.stem])} and {shown(name)} name the same drone")
    if not files:
        raise InputError("it holds no CSV file")
    if len(files) > MAX_UAVS:
        raise InputError(f"{len(files):,} drones are over the limit of {MAX_UAVS:,}")
    if others:
        more = f" and {len(others) - 1} more" * (len(others) > 1)
        warn(f"only CSV files are read, so not {shown(others[0])}{more}")
    return {stem: files[stem] for stem in sorted(files, key=_natural)}


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _parse_drone(name: str, text: str) -> TimedRows:
    first, _, rest = text.lstrip().partition("\n")
    if layout := layout_from_header(first):
        drone, *others = parse_timed_table([rest], layout, name)
        if others:
            raise InputError("it has rows of several UAVs, and each file is for one drone")
        return drone._replace(name=name)
    if layout := _HEADLESS.get(first.count(",") + 1):
        return timed_rows(name, parse_rows(text, layout, 1), layout)
    raise InputError("expected the columns Time_msec, x_m, y_m and z_m", line=1)


def parse_drones(files: dict[str, str], text_of: Callable[[str], str]) -> Iterator[TimedRows]:
    """Read the `drone_files` one by one."""
    for name, file in files.items():
        checkpoint()
        text = text_of(file)
        try:
            drone = _parse_drone(name, text)
        except InputError as error:
            raise InputError(f"in {file[:200]}: {error}") from None
        yield drone


def read_skybrush_zip(
    path: str | os.PathLike[str], most_rows: int = MAX_PATH_ROWS
) -> list[TimedRows]:
    """Read each drone of a zip, in Skybrush's axes. `most_rows` bounds all tables together."""
    drones, rows = [], 0
    with open_zip(path, "zip of CSV files") as archive:
        files = drone_files(archive.namelist())
        for drone in parse_drones(files, lambda name: decode(read_member(archive, name))):
            if (rows := rows + len(drone.times)) > most_rows:
                raise InputError(f"its tables are over the limit of {most_rows:,} rows")
            drones.append(drone)
    return drones
