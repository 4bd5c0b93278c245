"""What a trajectory costs on its own: effort, arrival, obstacles, and penalties for constraints."""

import math
from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Floats3D, Floats4D, Ints, Ints1D
from mfc_planner.compiled import in_parallel, inlined, kernel
from mfc_planner.control.problem import Problem
from mfc_planner.vehicles.differences import hessian, jacobian
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.models import REST_SPEED

MARGIN = 0.08
"""Penalties begin this share of a limit, or of a body, before a hard constraint breaks."""


@dataclass(frozen=True, eq=False)
class Penalties:
    """Hard constraints as costs, stiffness / 2 * integral of (excess / scale)^2.

    The scale is the limit itself, or `length` for distances.
    """

    stiffness: float
    length: float
    goals: Floats
    """(B, d)."""
    tolerances: Floats
    """(B,)."""
    margin: float = MARGIN
    bulges: Floats | None = None
    """(B, S), how far each step may stray from its chord."""
    fee: float = 0.0
    """The price of entering an obstacle at all. Without it, a thin wall is cheap to cross."""
    groups: Ints | None = None
    """(B,), the group whose limits each trajectory has. By default it is the first."""


@dataclass(frozen=True, eq=False)
class OwnCost:
    """The cost of B trajectories that do not feel each other.

        integral( effort/2 |u - reference|^2 + tracking/2 |x - guide|^2 ) dt
        + terminal/2 |x(T) - end|^2

    `scenario_terms` adds the obstacle potential and the user's own costs.
    """

    problem: Problem
    ends: Floats
    effort: float
    terminal: float
    scenario_terms: bool = False
    penalties: Penalties | None = None
    references: Floats | None = None
    guides: Floats | None = None
    tracking: float = 0.0
    braking: float = 0.0
    """The weight on |v(T)|^2 / 2, for a model that ends at rest. It counts as a penalty."""

    def __call__(self, states: Floats, controls: Floats, rows: Ints, out: Expansion) -> None:
        """Overwrite `out` for the trajectories that have the places `rows` in the batch."""
        problem, nothing = self.problem, np.empty((0, 0, 0))
        count, dim, dt = len(states), problem.dim, problem.dt
        hard = self.penalties or Penalties(0.0, 1.0, self.ends, np.empty(0))
        bulges = np.zeros(controls.shape[:2]) if hard.bulges is None else hard.bulges[rows]
        spare, wall = hard.margin * problem.scales.body, hard.stiffness / hard.length**2
        groups = np.zeros(count, int) if hard.groups is None else hard.groups[rows].astype(int)
        in_parallel(
            _own_cost, count, 6 * states[0].size, states, controls, rows, dt,
            (self.effort, self.terminal, self.tracking, self.braking * problem.stops), self.ends,
            nothing if self.references is None else self.references,
            nothing if self.guides is None else self.guides,
            (hard.stiffness, wall, hard.margin, spare), problem.limits, groups, problem.bounds,
            bulges, hard.goals, hard.tolerances,
            out.value, out.penalty, out.depth, out.gx, out.gu, out.hx, out.hu,
        )  # fmt: skip
        out.shared[:] = out.shift[:] = 0.0
        if self.scenario_terms or wall:
            potential = problem.potential if self.scenario_terms else (0.0, 0.0, 0.0)
            clearance = wall, float(problem.scenario.safety.clearance), spare, hard.fee
            problem.obstacles.add_cost(states, dim, dt, potential, clearance, bulges, out)
        if self.scenario_terms:
            _add_user_costs(problem, states, controls, self.ends[rows], out)


def _convex(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.einsum("...ik,...k,...jk->...ij", vectors, np.maximum(values, 0), vectors)


def _add_user_costs(
    problem: Problem, states: Floats, controls: Floats, goals: Floats, out: Expansion
) -> None:
    running, terminal = problem.model.running_cost, problem.model.terminal_cost
    if running is not None:
        # The trapezoid rule on each step, whose control is the same at both its ends.
        for knots in (slice(0, -1), slice(1, None)):
            x, times = states[:, knots], np.broadcast_to(problem.times[knots], controls.shape[:2])

            def of_state(x: Floats, times: Floats = times) -> Floats:
                return problem.dt / 2 * running(times, x, controls)

            def of_control(u: Floats, x: Floats = x, times: Floats = times) -> Floats:
                return problem.dt / 2 * running(times, x, u)

            out.value[:] += of_state(x).sum(1)
            out.gx[:, knots] += jacobian(of_state, x)
            out.gu[:] += jacobian(of_control, controls)
            out.hx[:, knots] += _convex(hessian(of_state, x))
            out.hu[:] += _convex(hessian(of_control, controls))
    if terminal is not None:
        out.value[:] += terminal(states[:, -1], goals)
        out.gx[:, -1] += jacobian(lambda x: terminal(x, goals), states[:, -1])
        out.hx[:, -1] += _convex(hessian(lambda x: terminal(x, goals), states[:, -1]))


@inlined
def _outside_ball(
    offset: Floats, size: int, radius: float, stiffness: float,
    g: Floats, h: Floats, b: int, k: int, start: int,
) -> float:  # fmt: skip
    """Add the derivatives of stiffness/2 * excess^2, and return the excess of |offset|."""
    square = 0.0
    for i in range(size):
        square += offset[i] * offset[i]
    if square <= radius * radius:
        return 0.0
    norm = math.sqrt(square)
    pull = stiffness * (1.0 - radius / norm)
    for i in range(size):
        g[b, k, start + i] += pull * offset[i]
        h[b, k, start + i, start + i] += pull
        for j in range(size):
            h[b, k, start + i, start + j] += (stiffness - pull) * offset[i] * offset[j] / square
    return norm - radius


@inlined
def _spring(offset: float, stiffness: float, g: Floats, h: Floats, b: int, k: int, i: int) -> float:
    g[b, k, i] += stiffness * offset
    h[b, k, i, i] += stiffness
    return stiffness / 2 * offset * offset


@inlined
def _clear(values: Floats, b: int) -> None:
    flat = values[b].reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0.0


@kernel
def _own_cost(
    first: int, last: int, states: Floats3D, controls: Floats3D, rows: Ints1D, dt: float,
    weights: tuple[float, float, float, float], ends: Floats2D, references: Floats3D,
    guides: Floats3D, hard: tuple[float, float, float, float], limits: Floats3D, groups: Ints1D,
    bounds: Floats2D, bulges: Floats2D, goals: Floats2D, tolerances: Floats1D, value: Floats1D,
    penalty: Floats1D, depth: Floats1D, gx: Floats3D, gu: Floats3D, hx: Floats4D, hu: Floats4D,
) -> None:  # fmt: skip
    effort, terminal, tracking, braking = weights
    stiffness, wall, margin, spare = hard
    steps, dim = controls.shape[1], ends.shape[1]
    offset = np.empty(states.shape[2] + controls.shape[2])
    for b in range(first, last):
        row, soft, firm, deepest = rows[b], 0.0, 0.0, 0.0
        _clear(gx, b)
        _clear(gu, b)
        _clear(hx, b)
        _clear(hu, b)
        for k in range(steps):
            for i in range(controls.shape[2]):
                change = controls[b, k, i] - (references[row, k, i] if len(references) else 0.0)
                soft += _spring(change, effort * dt, gu, hu, b, k, i)
            for i in range(dim if len(guides) else 0):
                soft += _spring(states[b, k, i] - guides[row, k, i], tracking * dt, gx, hx, b, k, i)
        speed = 0.0
        for i in range(dim):
            soft += _spring(states[b, steps, i] - ends[row, i], terminal, gx, hx, b, steps, i)
            if braking > 0.0:
                firm += _spring(states[b, steps, dim + i], braking, gx, hx, b, steps, dim + i)
                speed += states[b, steps, dim + i] ** 2
        deepest = math.sqrt(speed) / REST_SPEED

        for x in range(limits.shape[1] if stiffness > 0.0 else 0):
            limit = limits[groups[b], x]
            on_state, start, size = int(limit[0]), int(limit[1]), int(limit[2] - limit[1])
            high, low, sign = limit[3], limit[4], limit[5]
            if size == 0:
                continue
            z, g, h = (states, gx, hx) if on_state else (controls, gu, hu)
            room = margin * min(high if high < math.inf else low, 2 * (high - low))
            scale = stiffness * dt * (margin / room) ** 2
            for k in range(on_state, steps + on_state):
                for i in range(size):
                    offset[i] = z[b, k, start + i]
                if sign * offset[0] < 0.0:
                    continue
                excess = _outside_ball(offset, size, high - room, scale, g, h, b, k, start)
                firm += scale / 2 * excess * excess
                if low > 0.0 and offset[0] < low + room:
                    firm += _spring(offset[0] - low - room, scale, g, h, b, k, start)
                    excess = max(excess, low + room - offset[0])
                deepest = max(deepest, excess / room)

        for i in range(dim if wall > 0.0 and bounds[0, 0] > -math.inf else 0):
            widest = (bounds[1, i] - bounds[0, i]) / 2
            for k in range(1, steps + 1):
                inset = min(spare + max(bulges[b, k - 1], bulges[b, min(k, steps - 1)]), widest)
                position = states[b, k, i]
                excess = position - min(max(position, bounds[0, i] + inset), bounds[1, i] - inset)
                if excess != 0.0:
                    firm += _spring(excess, wall * dt, gx, hx, b, k, i)
                    deepest = max(deepest, abs(excess) / spare)

        if wall > 0.0 and tolerances[row] < math.inf:
            for i in range(dim):
                offset[i] = states[b, steps, i] - goals[row, i]
            room = max(min(spare, tolerances[row] / 2), 1e-4 * spare)
            radius, scale = max(tolerances[row] - room, 0.0), 4 * wall * dt * (spare / room) ** 2
            excess = _outside_ball(offset, dim, radius, scale, gx, hx, b, steps, 0)
            firm += scale / 2 * excess * excess
            deepest = max(deepest, excess / room)
        value[b], penalty[b], depth[b] = soft + firm, firm, deepest
