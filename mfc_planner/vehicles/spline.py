"""An integrator's trajectory as the control points of a uniform B-spline.

A model of order r that flies S steps has S + r control points, and step k depends on points k to
k + r. The q-th differences of the points, divided by dt^q, bound the q-th derivative. The first r
points are fixed by the start, and the last r are equal, which is the stop. So any points at all
obey the dynamics, and the solvers need no roll-out.

Points always have three coordinates. In 2D the third is 0.
"""

import numpy as np

from mfc_planner.arrays import Floats, Floats3D, in_3d
from mfc_planner.compiled import in_parallel, kernel
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.trajectory import Trajectory

# The weights of the points that give the position at the start of a step, for each order.
KNOT_WEIGHTS = {1: (1.0,), 2: (1 / 2, 1 / 2), 3: (1 / 6, 4 / 6, 1 / 6)}


def knots_of(points: Floats, order: int) -> Floats:
    """The (N, S+1, 3) positions at the steps."""
    count = points.shape[1] - order + 1
    knots = points[:, :count].copy()
    for index, weight in enumerate(KNOT_WEIGHTS[order][1:], 1):  # Exact where nothing moves.
        knots += weight * (points[:, index : index + count] - points[:, :count])
    return knots


def first_points(states: Floats, order: int, dt: float) -> Floats:
    """The (N, r, 3) points that the (N, n) states at time 0 fix."""
    of_derivatives = {
        1: [[1.0]],
        2: [[1, -dt / 2], [1, dt / 2]],
        3: [[1, -dt, dt**2 / 3], [1, 0, -(dt**2) / 6], [1, dt, dt**2 / 3]],
    }[order]
    derivatives = in_3d(states.reshape(len(states), order, -1))
    return np.einsum("pq,nqi->npi", of_derivatives, derivatives)


def points_of(states: Floats, order: int, dt: float) -> Floats:
    """The (N, S + r, 3) points of the trajectories with these (N, S+1, n) states."""
    count, knots, size = states.shape
    each = first_points(states.reshape(-1, size), order, dt).reshape(count, knots, order, 3)
    return np.concatenate([each[:, :-1, 0], each[:, -1]], axis=1)


def point_times(steps: int, order: int) -> Floats:
    """The share of the horizon that each point stands for."""
    return np.clip((np.arange(steps + order) - (order - 1) / 2) / steps, 0.0, 1.0)


def sampled(paths: Floats, shares: Floats) -> Floats:
    """The (N, P, ...) polylines `paths`, evenly timed, at these shares of their duration."""
    at = shares * (paths.shape[1] - 1)
    below = np.minimum(at.astype(int), paths.shape[1] - 2)
    result = paths[:, below + 1] - paths[:, below]
    result *= (at - below)[:, None]
    result += paths[:, below]
    return result


def refinement(coarse: int, fine: int, order: int) -> Floats:
    """The matrix that takes points for `coarse` steps to points for `fine`, on the same curve."""
    at = point_times(fine, order) * coarse
    offsets = np.abs(at[:, None] + (order - 1) / 2 - np.arange(coarse + order))
    # The B-spline of degree r, as a sum of truncated powers.
    matrix, factor = np.zeros_like(offsets), 1.0
    for index in range(order // 2 + 1):
        matrix += factor * np.maximum((order + 1) / 2 - index - offsets, 0) ** order
        factor *= -(order + 1 - index) / (index + 1)
    return np.asarray(matrix / matrix.sum(1, keepdims=True))


def refined(points: Floats, steps: int, order: int) -> Floats:
    """The (N, steps + order, 3) points of the same curves on so many steps."""
    matrix = refinement(points.shape[1] - order, steps, order)
    result = np.empty((len(points), steps + order, 3))

    def fill(first: int, last: int) -> None:
        np.matmul(matrix, points[first:last], out=result[first:last])

    in_parallel(fill, len(points), matrix.size)
    return result


def trajectory_of(points: Floats, first: Floats, dynamics: Dynamics, dt: float) -> Trajectory:
    """The states and controls of points that begin in the states `first`."""
    dim, order = dynamics.dim, dynamics.state_size // dynamics.dim
    count, steps = len(first), points.shape[1] - order
    batch = Trajectory(
        dynamics, np.empty((count, steps + 1, order * dim)), np.empty((count, steps, dim)), dt
    )

    in_parallel(_differentiate, count, 10 * steps, points, dt, batch.states, batch.controls)
    batch.states[:, 0] = first
    return batch


def regridded(states: Floats, dt: float, dynamics: Dynamics, steps: int, to: float) -> Trajectory:
    """The curves of (N, S+1, n) states `dt` apart, from the same first ones, on steps of `to`."""
    order, first = dynamics.state_size // dynamics.dim, states[:, 0]
    points = refined(points_of(states, order, dt), steps, order)
    points[:, steps:] = in_3d(states[:, -1:, : dynamics.dim])
    return trajectory_of(launched(points, first, order, to, steps / 8), first, dynamics, to)


@kernel
def _differentiate(
    first: int, last: int, points: Floats3D, dt: float, states: Floats3D, controls: Floats3D
) -> None:
    """Each derivative is a spline of one order less, whose points are the differences."""
    steps, dim = controls.shape[1], controls.shape[2]
    order, rates = points.shape[1] - steps, np.empty(points.shape[1])
    for b in range(first, last):
        for i in range(dim):
            for p in range(len(rates)):
                rates[p] = points[b, p, i]
            for q in range(order):
                left = order - q
                second, third = ((0.0, 0.0), (1 / 2, 0.0), (4 / 6, 1 / 6))[left - 1]
                for k in range(steps + 1):  # As in `knots_of`.
                    knot = rates[k] + second * (rates[k + min(left - 1, 1)] - rates[k])
                    states[b, k, q * dim + i] = knot + third * (rates[k + left - 1] - rates[k])
                for p in range(steps + left - 1):
                    rates[p] = (rates[p + 1] - rates[p]) / dt
            for k in range(steps):
                controls[b, k, i] = rates[k]


def launched(points: Floats, first: Floats, order: int, dt: float, fade: float) -> Floats:
    """Make the points begin in the (N, n) states `first`, in place.

    The change dies away within `fade` steps. Over the whole flight, it is the one of least effort.
    """
    steps = points.shape[1] - order
    misses = first_points(first, order, dt) - points[:, :order]
    index = np.arange(steps + order)
    growths = np.ones(len(index)), index, index * (index - 1) / 2
    for q in range(order):
        left = np.clip(1 - (index - order + 1) / max(fade / (1, 1, 6)[q], 1), 0, 1)
        left[steps:] = 0.0
        shape = growths[q] * (left**2 * (3 - 2 * left) if q == 0 else left ** (q + 1))
        if (miss := np.diff(misses, q, axis=1)[:, :1]).any():
            reached = np.flatnonzero(left)[-1] + 1
            points[:, :reached] += shape[:reached, None] * miss
    return points
