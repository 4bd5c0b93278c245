"""Opening a plan file, or paths in any format that `export` writes. Their content says which."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from mfc_planner.certificate.paths.piecewise import BezierPath
from mfc_planner.errors import InputError
from mfc_planner.files.atomic import StrPath
from mfc_planner.files.paths.crazyswarm import holds_polynomials, read_polynomials
from mfc_planner.files.paths.pathfile import PathFile, check_points
from mfc_planner.files.paths.skyc import SHOW, read_skyc
from mfc_planner.files.planfile import load_plan
from mfc_planner.flight.lights import Lights
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.caps import MAX_TABLE_WIDTH
from mfc_planner.scenario.formats.skybrush import drone_files, parse_drones
from mfc_planner.scenario.formats.timed import TimedRows, layout_from_header, parse_timed_table
from mfc_planner.scenario.formats.zips import MAX_BYTES, open_zip, read_member
from mfc_planner.scenario.parsing.text import decode, read_text

_BLOCK = 2**23  # bytes of a long table that are parsed at a time
_MOST_TITLES = 100  # lines above a header
_ARCHIVES = {".npz": "plan file", ".skyc": "compiled show", ".zip": "zip of CSV files"}
_SKYBRUSH = re.compile(r'\s*"?(time_msec|time \[msec\]|[-+\d.])', re.IGNORECASE)


def load_paths(path: StrPath, lights: bool = False) -> Plan | PathFile:
    """Read a file or a folder. The `lights` of other tools' files are read only if asked for."""
    place = Path(os.path.expanduser(path))
    if not (os.fspath(path) and (os.path.isfile(place) or os.path.isdir(place))):
        raise InputError(f"there is no file or folder {os.fspath(path)[:300]}")
    if place.is_file() and (place.suffix.lower() in _ARCHIVES or _begins(place) == b"PK\x03\x04"):
        with open_zip(place, _ARCHIVES.get(place.suffix.lower(), "archive")) as archive:
            names = archive.namelist()
            if SHOW in names:
                return read_skyc(archive, lights)
            if not any(name.endswith(".npy") for name in names):
                return _files(names, lambda name: decode(read_member(archive, name)), lights)
        return load_plan(place)
    try:
        files = sorted(filter(Path.is_file, place.iterdir())) if place.is_dir() else [place]
        if sum(file.stat().st_size for file in files if file.suffix.lower() == ".csv") > MAX_BYTES:
            raise InputError(f"it is over the limit of {MAX_BYTES // 2**30} GiB")
        if place.is_dir():
            return _files([f.name for f in files], lambda name: read_text(place / name), lights)
        return _table(place, lights)
    except InputError as error:
        raise InputError(
            f"{place} is not a plan file, nor paths that can be read: {error}"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {place}: {error.strerror}") from None


def _begins(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _files(names: list[str], text_of: Callable[[str], str], lights: bool) -> PathFile:
    """The paths in a zip or a folder that has a CSV file for each UAV."""
    files = drone_files(names)
    first = text_of(next(iter(files.values())))
    if holds_polynomials(first):
        return read_polynomials(files, text_of)
    return _from_rows(parse_drones(files, text_of), first, lights)


def _table(path: Path, lights: bool) -> PathFile:
    """The paths in one CSV file."""
    blocks = _blocks(path)
    text = rest = next(blocks, "")
    if not (holds_polynomials(text) or re.match(r"\s*[-+\d.]", text)):
        for line in range(2, _MOST_TITLES):
            header, _, rest = rest.partition("\n")
            if layout := layout_from_header(header):
                uavs = parse_timed_table(chain([rest], blocks), layout, path.stem, line)
                return _from_rows(uavs, header, lights)
            if re.search(r"[,;\t] *[-+]?\d[^,;\t]*[,;\t] *[-+]?\d", header[:MAX_TABLE_WIDTH]):
                break
        raise InputError("expected a header such as name,time,x,y,z above the numbers")
    return _files([f"{path.stem}.csv"], lambda _: read_text(path), lights)


def _blocks(path: Path) -> Iterator[str]:
    """Yield a file's text in blocks of whole lines."""
    if b"\0" in _begins(path) or path.stat().st_size <= _BLOCK:  # UTF-16 cannot be cut by bytes.
        yield read_text(path)
        return
    lines = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            if len(rest := file.readline(MAX_TABLE_WIDTH)) == MAX_TABLE_WIDTH:
                raise InputError(f"a line is over the limit of {MAX_TABLE_WIDTH:,} characters")
            check_points(lines := lines + block.count(b"\n"))
            yield decode(block + rest)


def _from_rows(uavs: Iterable[TimedRows], beginning: str, lights: bool) -> PathFile:
    """Straight lines between the rows. The `beginning` of a table tells Skybrush's from others."""
    file = PathFile("skybrush", heading=0.0) if _SKYBRUSH.match(beginning) else PathFile("csv")
    for name, times, positions, colors in uavs:
        file.add(name, BezierPath(times, positions))
        if lights and colors is not None:
            file.lights[file.names[-1]] = Lights(times, colors[None])
    return file
