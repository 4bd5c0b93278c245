"""An integrator's plan as polynomials in time, and the changes of pace that an export may need."""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import factorial

import numpy as np
from numpy.polynomial import polynomial

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.plan import Plan

ORDERS = {"single_integrator": 1, "double_integrator": 2, "multirotor": 3}
"""The models whose paths are polynomials of that degree within a step."""

# Hermite's quintics: they begin as 1, s and s^2, and end with no value, slope or curvature.
_FADES = np.array([[1, 0, 0, -10, 15, -6], [0, 1, 0, -6, 8, -3], [0, 0, 1, -3, 3, -1]])
_FADE = 4  # in reaches: longer bends stray further from the plan, and shorter ones jerk more


@dataclass(frozen=True, eq=False)
class Motion:
    """N paths on G cells of `cell` seconds each.

    `coefficients` is (degree + 1, N, G, d): ascending, in the time since the cell began. `joints`
    are the cells at which the flight's legs meet, from 0 to G.
    """

    coefficients: Floats
    cell: float
    joints: tuple[int, ...]

    @property
    def cells(self) -> int:
        """G."""
        return self.coefficients.shape[2]

    def at(self, uavs: Ints | int, times: Floats, order: int = 0) -> Floats:
        """Positions or a derivative, (..., d), for UAVs and times that broadcast to (...)."""
        index = np.clip(times // self.cell, 0, self.cells - 1).astype(int)
        terms = polynomial.polyder(self.coefficients[:, uavs, index], order)
        return polynomial.polyval((times - index * self.cell)[..., None], terms, tensor=False)

    def peak(self, order: int) -> float:
        """The greatest norm of a derivative where the cells begin."""
        if order >= len(self.coefficients):
            return 0.0
        return factorial(order) * float(np.linalg.norm(self.coefficients[order], axis=-1).max())

    def slowed(self, cell: float) -> "Motion":
        """The same paths, with `cell` seconds for each cell. That keeps every distance."""
        factors = (self.cell / cell) ** np.arange(len(self.coefficients))
        return Motion(self.coefficients * factors[:, None, None, None], cell, self.joints)

    def averaged(self, reach: int, *, lead: bool = True, tail: bool = True) -> "Motion":
        """The mean over `reach` cells before and after each instant, for each leg that moves.

        That is one degree smoother and keeps every convex limit. It sets off from rest `reach`
        cells earlier, and comes to rest as much later. Without `lead`, the flight's start gets no
        such time, and without `tail` no other end of a leg does.
        """
        legs = []
        for first, last in pairwise(self.joints):
            leg = self.coefficients[:, :, first:last]
            if leg[1:].any():
                legs.append(_mean(leg, self.cell, reach, tail if first else lead, tail))
            else:
                legs.append(leg[:1])
        size = max(len(self.coefficients), *map(len, legs))
        legs = [_widened(leg, size) for leg in legs]
        joints = np.cumsum([0, *(leg.shape[2] for leg in legs)])
        return replace(self, coefficients=np.concatenate(legs, 2), joints=tuple(joints.tolist()))


def _widened(terms: Floats, size: int) -> Floats:
    """The same polynomials, with at least `size` coefficients."""
    return np.pad(terms, [(0, max(size - len(terms), 0)), *[(0, 0)] * 3])


def _mean(leg: Floats, cell: float, reach: int, lead: bool, tail: bool) -> Floats:
    """Convolve one leg with a box of 2 `reach` cells.

    At an end that gets more time it stands still beyond that end. Otherwise it coasts on.
    """
    origin, last = leg[0, :, :1], shifted_terms(leg[:, :, -1:], np.array(cell))
    beyond = []
    for state, rests, first in ((leg[:, :, :1], lead, -2 * reach), (last, tail, 0)):
        cells = first + np.arange(2 * reach) if rests else first // 2 + np.arange(reach)
        kept = (np.arange(len(leg)) < (1 if rests else 2))[:, None, None, None]
        beyond.append(shifted_terms(state * kept, cell * cells[:, None]))
    padded = np.concatenate([beyond[0], leg, beyond[1]], axis=2)
    padded[0] -= origin
    integral = np.concatenate([0 * padded[:1], padded])
    integral[1:] /= np.arange(1, len(integral))[:, None, None, None]
    areas = polynomial.polyval(cell, integral)
    integral[0] = areas.cumsum(axis=1) - areas
    mean = (integral[:, :, 2 * reach :] - integral[:, :, : -2 * reach]) / (2 * reach * cell)
    mean[0] += origin
    if not (lead and tail):
        mean = _widened(mean, _FADES.shape[1])
    if not lead:
        _join(mean, leg[:, :, :1], cell, reach, 1)
    if not tail:
        _join(mean, last, cell, reach, -1)
    return mean


def _join(mean: Floats, state: Floats, cell: float, reach: int, inwards: int) -> None:
    """Bend one end of a leg, in place, to be level at the position and velocity of `state`."""
    count = min(_FADE * reach, mean.shape[2] // 2)
    if not count:
        return
    end = mean[:, :, :1] if inwards > 0 else shifted_terms(mean[:, :, -1:], np.array(cell))
    misses = np.array([state[0], state[1], 0 * state[0]]) - end[:3]
    powers = np.arange(3)[:, None] - np.arange(_FADES.shape[1])
    fades = _FADES * (inwards * count * cell) ** powers
    cells = np.arange(count) if inwards > 0 else np.arange(-count, 0)
    bend = shifted_terms(np.einsum("nk,n...->k...", fades, misses), cell * cells[:, None])
    mean[: len(bend), :, cells] += bend


def shifted_terms(coefficients: Floats, offsets: Floats) -> Floats:
    """Ascending coefficients (degree + 1, ...) of the same polynomials, `offsets` seconds on."""
    derivatives = (polynomial.polyder(coefficients, n) for n in range(len(coefficients)))
    values = (polynomial.polyval(offsets, terms, tensor=False) for terms in derivatives)
    return np.array([value / factorial(n) for n, value in enumerate(values)])


def motion_of(plan: Plan, cuts: int = 1) -> Motion:
    """The plan's true motion, with each step cut into so many cells."""
    order, cell = ORDERS[plan.scenario.dynamics], plan.times[1] / cuts
    derivatives = [*np.split(plan.states[:, :-1], order, axis=-1), plan.controls]
    terms = np.array([values / factorial(n) for n, values in enumerate(derivatives)])
    if cuts > 1:
        terms = shifted_terms(terms[:, :, :, None], cell * np.arange(cuts)[:, None])
        terms = terms.reshape(order + 1, len(plan.paths), -1, plan.scenario.dim)
    return Motion(terms, cell, tuple(cuts * step for step in joints_of(plan)))


def joints_of(plan: Plan) -> list[int]:
    """The steps at which the flight's legs meet, with the first and the last."""
    return sorted({0, *(leg.last for leg in plan.legs)})
