"""Pair two sets of points, and split one into compact parts."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mfc_planner.arrays import Floats, Ints
from mfc_planner.compiled import in_parallel
from mfc_planner.compiled.deferred import linear_sum_assignment
from mfc_planner.progress import batches, checkpoint

EXACT_UP_TO = 400
_NANOSECONDS = 7e5  # to pair one block
_MOST_CHOICES = 20_000


def _exact(these: Floats, those: Floats) -> Ints:
    """A price on each of `those` leaves the best pairing as it is, and good prices find it sooner.

    These are exact between two Gaussians with the sets' covariances, and save about four fifths.
    """
    a, b = these - these.mean(0), those - those.mean(0)
    root, inverse = _power(b.T @ b, 0.5), _power(b.T @ b, -0.5)
    transport = inverse @ _power(root @ (a.T @ a) @ root, 0.5) @ inverse
    prices = (b @ transport * b).sum(1) / 2
    return np.asarray(linear_sum_assignment(prices - np.einsum("ni,mi->nm", a, b))[1])


def _power(matrix: Floats, exponent: float) -> Floats:
    """Of a covariance matrix. A flat set is taken to have a little thickness."""
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(values, 1e-9 * values[-1] + 1e-100) ** exponent @ axes.T)


def _choose(these: Floats, those: Floats) -> Ints:
    """Pick and pair. Of very many points, only the nearest to `these` are considered."""
    small = len(these) <= EXACT_UP_TO
    gaps = cKDTree(these).query(those)[0]
    near = np.argsort(gaps, kind="stable")[: _MOST_CHOICES if small else len(these)]
    if not small:
        return near[match(these, those[near])]
    return near[linear_sum_assignment(cdist(these, those[near], "sqeuclidean"))[1]]


def match(these: Floats, those: Floats, block: int = 160, passes: int = 4) -> Ints:
    """Return the (N,) rows of `those` with the least sum of squared distances to `these`, (N, d).

    Straight paths between points paired that way keep well apart. Large sets are halved together
    and then mended in `passes` of overlapping blocks, which comes close at a cost of N log N. Fewer
    passes and a smaller `block` are quicker and rougher. If `those` has more points than `these`,
    the order leaves out the ones that are not needed.
    """
    if len(those) > len(these):
        return _choose(these, those)
    if len(these) <= EXACT_UP_TO:
        return _exact(these, those)
    order, rng = np.arange(len(these)), np.random.default_rng(0)

    def halve(rows: Ints, columns: Ints) -> list[Ints]:
        if len(rows) <= block:
            order[rows] = columns
            return [rows]
        axis, half = (these[rows].std(0) * those[columns].std(0)).argmax(), len(rows) // 2
        rows = rows[np.argsort(these[rows, axis], kind="stable")]
        columns = columns[np.argsort(those[columns, axis], kind="stable")]
        return halve(rows[:half], columns[:half]) + halve(rows[half:], columns[half:])

    def mend(first: int, last: int, blocks: list[Ints]) -> None:
        for rows in blocks[first:last]:
            order[rows] = order[rows][_exact(these[rows], those[order[rows]])]

    blocks = halve(order.copy(), order.copy())
    for index in range(passes + 1):
        if index:  # Other blocks, which overlap the last ones.
            checkpoint()
            turn = np.linalg.qr(rng.normal(size=(these.shape[1],) * 2))[0]
            view = np.einsum("ni,ij->nj", these if index % 2 else those[order], turn)
            blocks = split(view, -(-len(these) // block))
        for some in batches(len(blocks), _NANOSECONDS):
            in_parallel(mend, len(some), _NANOSECONDS, blocks[some.start : some.stop])
    return order


def split(points: Floats, count: int) -> list[Ints]:
    """List the rows of `count` nearly equal parts of (N, d) points, cut across the widest axis."""

    def cut(rows: Ints, parts: int) -> list[Ints]:
        if parts == 1:
            return [rows]
        axis, left = points[rows].var(0).argmax(), parts // 2
        rows = rows[np.argsort(points[rows, axis], kind="stable")]
        middle = len(rows) * left // parts
        return cut(rows[:middle], left) + cut(rows[middle:], parts - left)

    return cut(np.arange(len(points)), min(count, len(points)))
