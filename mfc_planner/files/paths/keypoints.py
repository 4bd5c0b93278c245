"""A kernel that reads the keypoints of a .skyc trajectory from their JSON text.

A large show has a hundred million numbers, and Python's parser would make an object of each.
"""

import numpy as np

from mfc_planner.arrays import Bytes1D, Floats, Ints
from mfc_planner.compiled import inlined, kernel

_OPEN, _CLOSE, _COMMA, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _E = b"[], +-.0e"
_LOWER_CASE = 0x20
_POWERS = np.array([*(float(10**n) for n in range(309)), np.inf])


def scan_keypoints(text: bytes) -> tuple[int, Floats, Floats, Ints]:
    """Read a list of K entries such as `[time, [x, y, z], [[x, y, z], ...]]`.

    Return the number of the first entry that is not of this form, or -1; the (K,) times; each
    entry's control points and then its position, (M, 3); and the (K,) rows of the positions.
    Numbers of up to 15 digits are read exactly.
    """
    padded = np.frombuffer(bytearray(text) + bytes(2), np.uint8)  # No number runs past its end.
    fault, times, points, rows = _scan(padded)
    return fault, times.copy(), points.copy(), rows.copy()


@inlined
def _digits(text: Ints, at: int, value: float) -> tuple[int, float]:
    """Append the digits from `at` on to `value`, and say where they end."""
    while text[at] >= _ZERO and text[at] <= _ZERO + 9:
        at, value = at + 1, 10 * value + (text[at] - _ZERO)
    return at, value


@kernel
def _scan(text: Bytes1D) -> tuple[int, Floats, Floats, Ints]:
    room = len(text) // 6 + 2  # The shortest point and its brackets take more bytes.
    times, points, rows = np.empty(room), np.empty((room, 3)), np.empty(room, np.int64)
    position, seen = np.empty(3), np.zeros(5, np.int64)  # the items so far in each open list

    at = depth = count = row = 0
    while 0 <= at < len(text):
        byte, in_position = text[at], depth == 3 and seen[2] == 2
        if byte <= _SPACE or byte == _COMMA:
            at += 1
        elif byte == _OPEN:
            if depth == 4 or in_position or (depth == 2 and not seen[2]) or seen[0] > depth:
                break
            seen[depth] += 1
            at, depth = at + 1, depth + 1
            seen[depth] = 0
        elif byte == _CLOSE:
            ends_point = depth % 2 == 0  # as a keypoint or a control point does
            if not depth or ((ends_point or in_position) and seen[depth] != 3):
                break
            if depth == 2:
                for axis in range(3):
                    points[row, axis] = position[axis]
                rows[count], count = row, count + 1
            at, row, depth = at + 1, row + ends_point, depth - 1
        else:
            first = at + (byte == _MINUS)
            point, value = _digits(text, first, 0.0)
            at, value = _digits(text, point + (text[point] == _POINT), value)
            power = min(point + 1.0 - at, 0.0)
            if text[at] | _LOWER_CASE == _E:
                sign = text[at + 1]
                at, exponent = _digits(text, at + 1 + (sign == _PLUS) + (sign == _MINUS), 0.0)
                power += -exponent if sign == _MINUS else exponent
            scale = _POWERS[int(min(abs(power), len(_POWERS) - 1.0))]
            value = (value / scale if power < 0 else value * scale) * (1 - 2 * (byte == _MINUS))
            if point == first:
                at = -1
            elif depth == 2 and not seen[2]:
                times[count] = value
            elif in_position and seen[3] < 3:
                position[seen[3]] = value
            elif depth == 4 and seen[4] < 3:
                points[row, seen[4]] = value
            else:
                at = -1
            seen[depth] += 1
    sound = at == len(text) and not depth and count > 0
    return -1 if sound else count, times[:count], points[:row], rows[:count]
