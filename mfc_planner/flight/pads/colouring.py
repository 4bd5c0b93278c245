"""Which UAVs can leave close pads together: a colouring in which like colours keep the separation.

Each colour is a wave, and a take-off lasts about as long as it has waves. Pads are nearly always
laid out on a lattice. The colours are then the cosets of its densest sublattice that is wide
enough. That takes 8 waves where the pitch is 0.4 separations, and a greedy order takes 13.

The result is only an order in which to try the UAVs. No safety rests on it.
"""

from itertools import count, product

import numpy as np

from mfc_planner.arrays import Floats, Ints

# In pitches, how far a pad that was put down by hand may be from its place in the lattice.
_ASTRAY = 0.2
# Finding the sublattice takes the square of its colours, and no swarm waits for more waves.
_MOST_COLOURS = 200


def _lattice(points: Floats) -> tuple[Ints, Floats] | None:
    """The (N, 2) whole coordinates of points on a lattice, and its (2, 2) basis as rows."""
    offsets = points - points[np.linalg.norm(points - points.mean(0), axis=1).argmin()]
    lengths = np.linalg.norm(offsets, axis=1)
    near = offsets[np.argsort(lengths, kind="stable")[1:]]
    across = near[0, ::-1] * [-1, 1]
    if not across.any():
        return None
    beside = np.abs(near @ across) > (across @ across) / 2
    basis = np.array([near[0], near[beside.argmax()] if beside.any() else 1e3 * across])
    # The error of a basis grows with the distance, so it is fitted to ever more of the points.
    reach, origin = 2 * np.linalg.norm(near[0]), np.zeros(2)
    while True:
        cells = np.round((offsets - origin) @ np.linalg.inv(basis))
        terms = np.column_stack([cells, np.ones(len(cells))])[lengths <= reach]
        misses = offsets - origin - cells @ basis
        if reach > 2 * lengths.max():
            on_it = np.linalg.norm(misses, axis=1) <= _ASTRAY * np.linalg.norm(basis[0])
            return (cells.astype(int), basis) if on_it.mean() > 0.9 else None
        change = np.linalg.lstsq(terms, misses[lengths <= reach], rcond=None)[0]
        basis, origin, reach = basis + change[:2], origin + change[2], 2 * reach
        if abs(np.linalg.det(basis)) < (across @ across) / 4:
            return None


def _cosets(cells: Ints, basis: Floats, separation: float) -> Ints | None:
    """The waves, by the sublattice of least index that has no vector under the `separation`."""
    reach = np.ceil(separation * np.linalg.norm(np.linalg.inv(basis), axis=0)).astype(int)
    if reach.prod() > _MOST_COLOURS:
        return None
    short = np.array(list(product(*(range(-k, k + 1) for k in reach))))
    short = short[short.any(1) & (np.linalg.norm(short @ basis, axis=1) < separation - 1e-9)]

    def colours(cells: Ints, width: int, height: int, shift: int) -> Ints:
        rows, row = np.divmod(cells[:, 1], height)
        return np.asarray(row * width + (cells[:, 0] - shift * rows) % width)

    # Each sublattice has one basis (width, 0), (shift, height), its Hermite normal form.
    forms = (
        (width, index // width, shift)
        for index in count(1)
        for width in range(1, index + 1)
        if index % width == 0
        for shift in range(width)
    )
    form = next(form for form in forms if colours(short, *form).all())
    # A wave waits least for the one before it if their pads are far apart.
    own, distances = colours(cells, *form), np.linalg.norm(short @ basis, axis=1)
    left = dict(zip(*np.unique(own, return_index=True), strict=True))
    waves, colour = np.empty(len(cells), int), own[0]
    for wave in range(len(left)):
        waves[own == colour], apart = wave, np.full(form[0] * form[1], separation)
        np.minimum.at(apart, colours(cells[left.pop(colour)] + short, *form), distances)
        colour = max(left, key=lambda other: round(apart[other], 6), default=0)
    return waves


def waves_for(pads: Floats, separation: float) -> Ints | None:
    """The (N,) wave of each of the (N, 3) `pads`, from 0. It is None if they form no lattice."""
    lattice = _lattice(pads[:, :2]) if len(pads) > 1 else None
    return _cosets(*lattice, separation) if lattice else None
