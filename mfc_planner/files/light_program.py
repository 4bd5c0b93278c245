"""The light program of a .skyc file: bytecode that sets colours and fades them, in ticks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError

_TICKS = 50  # in a second
_END, _NOTHING, _SLEEP, _WAIT_UNTIL, _SET, _FADE, _LOOP, _REPEAT = 0, 1, 2, 3, 4, 8, 12, 13
# Four commands follow each of _SET and _FADE: to a colour, to a grey, to black and to white.
_COLOR, _GREY, _BLACK, _WHITE = range(4)
_PYRO = (20, 21)
_MOST_COMMANDS = 200_000  # that are run for one drone: an hour of a change in every tick


def encode_lights(times: Floats, colors: NDArray[np.uint8], duration: float) -> bytes:
    """A program that fades through (K, 3) colours at K times, and keeps the last to `duration`."""
    ticks = [0, *np.rint(times * _TICKS).astype(int).tolist()]
    ticks.append(max(int(np.ceil(duration * _TICKS)), ticks[-1] + 1))
    keys = list(map(bytes, [colors[0], *colors, colors[-1]]))
    program = bytearray()
    for (begin, before), (end, color) in pairwise(zip(ticks, keys, strict=True)):
        command = _SET if color == before or end == begin else _FADE
        program += bytes([command]) + color + _varint(end - begin)
    return bytes([*program, _END])


def _varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first. The top bit says that more follow."""
    shifts = range(0, max(number.bit_length(), 1), 7)
    return bytes((number >> shift & 0x7F) | 0x80 * (shift != shifts[-1]) for shift in shifts)


class _Cursor:
    """Reads a program. Past its end stand zeros, which end it."""

    def __init__(self, program: bytes) -> None:
        self._program, self.at = program, 0

    def take(self, count: int = 1) -> bytes:
        self.at += count
        return self._program[self.at - count : self.at].ljust(count, b"\0")

    def varint(self) -> int:
        number = 0
        for shift in range(0, 35, 7):
            (byte,) = self.take()
            number += (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return number

    def color(self, kind: int) -> bytes:
        if kind in (_BLACK, _WHITE):
            return 3 * (b"\xff" if kind == _WHITE else b"\0")
        return self.take(3) if kind == _COLOR else 3 * self.take()


def _run(program: bytes, last_tick: float) -> Iterator[tuple[int, bytes]]:
    """Yield each tick at which a colour is set or a fade ends, with that colour."""
    cursor, tick, color, loops = _Cursor(program), 0, bytes(3), []
    yield tick, color
    for _ in range(_MOST_COMMANDS):
        (command,) = cursor.take()
        if command == _END or tick > last_tick:
            return
        if _SET <= command < _LOOP:
            color = cursor.color(command % 4)
            if command < _FADE:
                yield tick, color
            tick += cursor.varint()
        elif command in (_SLEEP, _WAIT_UNTIL):
            tick = max(tick, cursor.varint() + tick * (command == _SLEEP))
        elif command == _LOOP:  # A count of 0 is for ever.
            loops.append([cursor.take()[0], cursor.at])
        elif command == _REPEAT and loops:
            loops[-1][0] -= 1
            cursor.at = loops[-1][1] if loops[-1][0] else cursor.at
            loops = loops if loops[-1][0] else loops[:-1]
        elif command in _PYRO:
            cursor.take()
        elif command != _NOTHING:
            raise InputError(f"the command {command} of a light program is not known")
        yield tick, color


def decode_lights(program: bytes, duration: float) -> tuple[Floats, NDArray[np.uint8]]:
    """Return K times that never fall and the (K, 3) colours then, for `duration` seconds."""
    ticks, colors = zip(*_run(program, duration * _TICKS), strict=True)
    return np.array(ticks) / _TICKS, np.frombuffer(b"".join(colors), np.uint8).reshape(-1, 3)
