"""Reading arrays from an .npz file that may be damaged."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy

from mfc_planner.errors import InputError
from mfc_planner.scenario.formats.zips import MAX_BYTES, ZipSource, check_packing, open_zip

Shape = tuple[int | None, ...]


class Archive:
    """Gives out an array only after its header has been checked against what is expected."""

    def __init__(self, members: zipfile.ZipFile) -> None:
        self._members = members

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._members.NameToInfo

    def check(self, name: str, kinds: str, shape: Shape, most: int = MAX_BYTES) -> tuple[int, ...]:
        """Return an array's shape from its header. None in `shape` stands for any length."""
        if name not in self:
            raise InputError("this array is missing", name)
        info = self._members.getinfo(f"{name}.npy")
        if info.file_size > most:
            raise InputError(f"is over the limit of {most:,} bytes", name)
        check_packing(info, name)
        with self._members.open(info) as member:
            first = npy.read_magic(member) == (1, 0)
            read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            found, _, dtype = read_header(member)
            stored = info.file_size - member.tell()
        if dtype.kind not in kinds:
            raise InputError(f"holds the wrong type, {dtype}", name)
        if len(found) != len(shape) or any(
            wanted not in (None, length) for wanted, length in zip(shape, found, strict=True)
        ):
            needed = str(shape).replace("None", "any")
            raise InputError(f"has the shape {found}, and {needed} is needed", name)
        if math.prod(found) * dtype.itemsize != stored:
            raise InputError("its size does not match its header", name)
        return found

    def read(self, name: str, kinds: str, shape: Shape, most: int = MAX_BYTES) -> Any:
        """Return an array, with numbers as native float64 or int64."""
        array = self._stored(name, kinds, shape, most)
        if kinds == "U":
            return array
        return np.asarray(array, np.float64 if kinds == "f" else np.int64, order="C")

    def read_bytes(self, name: str) -> bytes:
        """Return the bytes that an array of uint8 holds."""
        return self._stored(name, "u", (None,), MAX_BYTES).tobytes()

    def _stored(self, name: str, kinds: str, shape: Shape, most: int) -> Any:
        self.check(name, kinds, shape, most)
        with self._members.open(f"{name}.npy") as member:
            return npy.read_array(member, allow_pickle=False)


@contextmanager
def open_archive(source: ZipSource) -> Iterator[Archive]:
    """Yield the file's arrays. Damage that shows while they are read becomes `InputError`."""
    with open_zip(source, "plan file", "`mfc-planner plan`") as members:
        yield Archive(members)
