"""Fanning out: UAVs that are up move outwards while the next ones climb, so no stack is needed.

Each UAV climbs from its pad b to a place over c + k (b - c), where c is the middle of the pads and
k spreads them to the separation. All fly the same curve: straight up, outwards as they climb on,
and straight up again, which keeps them clear of the UAVs that stand or have arrived. They leave in
the waves of their lattice, or else whichever can do so first. It waits until neither it, nor the
place where it would stop, comes near to those of a UAV ahead. So the swarm can brake at any moment.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from mfc_planner.arrays import Floats, Ints
from mfc_planner.flight.pads.colouring import waves_for
from mfc_planner.flight.pads.stack import columns_over, gaps
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.caps import MAX_STEPS
from mfc_planner.scenario.pads import TOUCHDOWN_HEIGHT, least_height
from mfc_planner.scenario.values import Safety, Scenario, pad_separation
from mfc_planner.vehicles.limits import LimitTable
from mfc_planner.vehicles.profile import least_time
from mfc_planner.vehicles.spline import knots_of, sampled

# In separations: between the places at the top, and on the way, where paths are only sampled.
_SPACING, _ON_THE_WAY = 1.1, 1.05
# Samples to a separation. Two UAVs that pass between two samples are then under 1% closer.
_SAMPLES = 8
# The shares of a limit on the norm for moving up and outwards at once. Their norm is just under 1.
_UP, _OUT = 0.78, 0.6
# A climb that is too quick for the move outwards is slowed by this factor, down to a hundredth.
_SLOWER, _SLOWINGS = 0.95, 90
# The timing compares all pairs, and more UAVs would fan out about as high as they stack.
MOST_FANNED = 400


def _limits(limits: LimitTable, rising: bool) -> tuple[LimitTable, LimitTable]:
    """The limits up or down, and outwards."""
    up, out = (
        replace(
            limits,
            speed=k * limits.speed,
            acceleration=k * limits.acceleration,
            jerk=k * limits.jerk,
        )
        for k in (_UP, _OUT)
    )
    speed = np.minimum(up.speed, 0.98 * limits.vertical_speed(rising))
    return replace(up, speed=speed, touchdown=0.98 * limits.touchdown), out


def _turn(safety: Safety, pads: Floats) -> float:
    """The rise from which a UAV may leave the air over its pad, and pass over those that stand."""
    over_others = pads[:, 2].max() + pad_separation(safety) * safety.downwash
    turn = max(least_height(safety), over_others) - pads[:, 2].min()
    return float(max(turn, safety.takeoff_height or 0.0))


def fan_tops(world: Scenario, limits: LimitTable, pads: Floats, rising: bool) -> Floats | None:
    """The (N, 3) places that UAVs fan out to from their `pads`, or None if there is no room.

    `limits` are the strictest among them. Unless they are `rising`, they land from these places.
    """
    if not 1 < len(pads) <= MOST_FANNED:
        return None
    safety, apart, columns = world.safety, pdist(pads[:, :2]), columns_over(world, pads)
    standing = (pdist(pads[:, 2:]) < columns.slopes.min() * apart).all()
    if not standing or (nearest := apart.min()) >= safety.separation:
        return None
    middle = (pads.min(0) + pads.max(0)) / 2
    offsets = (pads - middle) * [1, 1, 0] * (_SPACING * safety.separation / nearest - 1)
    reach, (up, out) = np.linalg.norm(offsets, axis=1).max(keepdims=True), _limits(limits, rising)
    # The last of the move outwards is slow, so half of the gap to the top is climbed during it.
    turn, gap = _turn(safety, pads), _SPACING * safety.separation * safety.downwash
    meanwhile = (up.peak(reach, up.speed) * out.seconds(reach, out.speed)).item()
    above = np.array([0, 0, np.ptp(pads[:, 2]) + gap / 2 + max(meanwhile, gap)])
    turns = pads + np.array([0, 0, turn])
    tops, room = turns + offsets + above, safety.separation / 2
    if (columns.ceilings < tops[:, 2]).any():
        return None
    if (box := world.bounds) and ((tops + room > box.max) | (tops - room < box.min)).any():
        return None
    # The curves depend on the step, so all the air that they may cross must be free.
    shares = np.linspace(0, 1, math.ceil(reach.item() / room) + 1)[:, None, None]
    feet, wanted = (turns + shares * offsets).reshape(-1, 3), safety.clearance + room
    free = Obstacles(world.obstacles, world).probe(feet, feet + above, 2 * wanted)[:, 0]
    return tops if free.min() >= wanted else None


@dataclass(frozen=True, eq=False)
class Fan:
    """A take-off from (N, 3) `pads` to their `fan_tops`, or a landing played backwards."""

    pads: Floats
    tops: Floats
    safety: Safety
    limits: LimitTable
    """Those of one UAV, which hold for all."""
    rising: bool

    @property
    def _lengths(self) -> Floats:
        """The longest way outwards, and the rise."""
        ways = self.tops - self.pads
        return np.array([np.linalg.norm(ways[:, :2], axis=1).max(), ways[0, 2]])

    def profile(self, order: int, dt: float) -> Floats:
        """The (P, 2) shares of their ways outwards and up that all UAVs make, step by step."""
        safety, (reach, rise) = self.safety, self._lengths[:, None]
        upwards, outwards = _limits(self.limits, self.rising)
        across = least_time(reach, outwards.speed, outwards, order, dt)[0]
        # On the way down, a UAV that still moves inwards must have the height to stop in.
        stopping = self.limits.ramp(self.limits.peak(reach, self.limits.speed)) * (not self.rising)
        creep = TOUCHDOWN_HEIGHT * (not self.rising)
        for speed in upwards.peak(rise, upwards.speed) * _SLOWER ** np.arange(_SLOWINGS)[:, None]:
            up = least_time(rise, speed, upwards, order, dt, creep)[0]
            lowest = _turn(safety, self.pads) + speed * stopping / 2
            turn = np.searchsorted(up * rise, lowest) + (order > 1)
            out = across[(np.arange(len(up)) - turn).clip(0, len(across) - 1)]
            apart = (_SPACING * safety.separation - reach * (1 - out)).clip(0)
            gap = gaps(safety, apart, _ON_THE_WAY * safety.separation)
            if (
                out[-1] == 1
                and (rise * (1 - up) >= gap + (gap > 0) * np.ptp(self.pads[:, 2])).all()
            ):
                break
        return np.column_stack([out, up])

    def delays(self, profile: Floats, order: int, dt: float) -> Ints:
        """The (N,) steps at which the UAVs leave their pads."""
        weights, waits = self._encounters(profile, order, dt)
        products = (weights[:, None] * weights).reshape(16, -1)
        unit = _ON_THE_WAY * self.safety.separation * np.array([1, 1, self.safety.downwash])
        pads, ways = self.pads / unit, (self.tops - self.pads) / unit
        out, up = ways * [1, 1, 0], ways[0] * [0, 0, 1]
        waiting, delays = np.argsort(-(out**2).sum(1), kind="stable"), np.zeros(len(pads), int)
        waves = waves_for(self.pads, self.safety.separation)
        later = np.zeros(len(pads), int) if waves is None else waves * MAX_STEPS
        while len(waiting) > 1:
            checkpoint()
            uav = waiting[(delays + later)[waiting].argmin()]
            waiting = waiting[waiting != uav]
            vectors = np.broadcast_arrays(pads[uav] - pads[waiting], out[uav], out[waiting], up)
            basis = np.stack(vectors, axis=1)
            squares = (basis @ basis.swapaxes(1, 2)).reshape(-1, 16) @ products
            needed = delays[uav] + ((squares < 1) * waits).max(1)
            delays[waiting] = np.maximum(delays[waiting], needed)
        return delays

    def _encounters(self, profile: Floats, order: int, dt: float) -> tuple[Floats, Floats]:
        """The K pairs of moments at which a UAV and one behind it are at like heights.

        Returns:
            The (4, K) weights that give their offset from that of their pads, from both ways
            outwards and from the rise. And the (K,) steps of delay that rule each pair out.
        """
        safety, lengths = self.safety, self._lengths
        knots = knots_of(np.pad(profile, ((order - 1, order - 1), (0, 0)), "edge")[None], order)
        longest = np.linalg.norm(
            np.diff(knots[0], axis=0) * lengths / [1, safety.downwash], axis=1
        ).max()
        count = math.ceil(_SAMPLES * longest / safety.separation * knots.shape[1])
        shares = sampled(knots, np.linspace(0, 1, count))[0]
        interval = (knots.shape[1] - 1) / (count - 1)
        rates = np.gradient(shares, interval * dt, axis=0) * (1 if self.rising else -1)
        stops = (
            shares + rates * self.limits.ramp(np.linalg.norm(rates * lengths, axis=1))[:, None] / 2
        )

        ahead, behind = np.tril_indices(count)
        # One that is over its pad does not stop in a landing, if the next one counts on that.
        brakes = self.rising | (shares[behind, 0] > 0)
        first = np.vstack([shares[ahead], stops[ahead[brakes]]])
        second = np.vstack([shares[behind], stops[behind[brakes]]])
        waits = np.ceil((np.r_[ahead - behind, (ahead - behind)[brakes]] + 1) * interval)
        weights = np.array(
            [np.ones(len(waits)), first[:, 0], -second[:, 0], (first - second)[:, 1]]
        )
        gap = _ON_THE_WAY * safety.separation * safety.downwash + np.ptp(self.pads[:, 2])
        near = np.abs(weights[3]) * lengths[1] < gap
        return weights[:, near], waits[near]
