"""The segments between the pads and the air, where the legs begin or end.

One stack usually holds the whole swarm. Where that would be too tall, the swarm fans out. Without
room for either, it leaves in rounds: those that fit climb, and fly aside to make way for the rest.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.layout.places import places_near
from mfc_planner.flight.pads.fan import fan_tops
from mfc_planner.flight.pads.manoeuvres import Vertical
from mfc_planner.flight.pads.stack import PadNeighbours, columns_over, stack
from mfc_planner.flight.pads.waves import GENTLE
from mfc_planner.flight.segments import Timing, Transit
from mfc_planner.geometry.matching import match
from mfc_planner.scenario.pads import TOUCHDOWN_HEIGHT, column_tops
from mfc_planner.scenario.values import Scenario, is_pad, pad_separation
from mfc_planner.vehicles.limits import UNLIMITED

# In separations. Some slack eases the next leg, but the stack's height grows with its cube. The
# tighter stack is for where it saves a round.
_LOOSENESS = (1.1, 1.02)
# Fanning out takes a quarter longer than stacking. It pays if the leg is then much shorter: if the
# fan, and where the swarm is going, are under this share of the stack's height.
_DETOUR = 0.55
# In radians. A pad on the edge of a field, even an uneven one, has no neighbour over such an angle.
_OPEN = 2.5
_ABOVE_TOUCHDOWN = 1.05 * TOUCHDOWN_HEIGHT


def _heights(
    world: Scenario, here: Floats, waiting: Flags, present: Flags, wanted: Floats
) -> Floats:
    """The heights in the loosest stack that holds the most UAVs. It is NaN for the others.

    Where the ceiling allows, none is under its `wanted` height.
    """
    columns, best = columns_over(world, here[present]), np.full(present.sum(), np.nan)
    fits = waiting[present] & (wanted[present] < columns.ceilings)
    columns.floors[fits] = np.maximum(columns.floors, wanted[present])[fits]
    # A swarm that is partly in the air has its order already.
    orders = (True, False) if (waiting[present] & ~columns.lifted).all() else (False,)
    for looseness, in_waves in product(_LOOSENESS, orders):
        heights = stack(world.safety, columns, ~waiting[present], looseness, in_waves)
        if np.isnan(heights).sum() < np.isnan(best).sum():
            best = heights
        if not np.isnan(best).any():
            break
    heights = here[:, 2].copy()
    heights[present] = best
    return heights


def _walled_in(world: Scenario, here: Floats, waiting: Flags) -> Flags:
    """Which `waiting` UAVs have others all around, too close to pass and too high to fly over."""
    uavs, apart = np.flatnonzero(waiting), pad_separation(world.safety)
    pads, walled = here[uavs], np.zeros(len(here), bool)
    low = (
        columns_over(world, pads).ceilings
        < pads[:, 2] + _LOOSENESS[0] * apart * world.safety.downwash
    )
    near = PadNeighbours(pads, 2 * _LOOSENESS[0] * apart)
    for pad in near.crowded[low[near.crowded]]:
        offsets = pads[near.of(pad)[0]] - pads[pad]
        bearings = np.sort(np.arctan2(offsets[:, 1], offsets[:, 0]))
        walled[uavs[pad]] = np.diff(bearings, append=bearings[0] + 2 * np.pi).max() < _OPEN
    return walled


def _aside(world: Scenario, here: Floats, waiting: Flags, aloft: Flags, parked: Flags) -> Floats:
    """Move the UAVs that hover over the `waiting` ones to free air nearby. It updates `parked`."""
    safety, pads = world.safety, here[~aloft]
    in_the_way = aloft & (cKDTree(here[waiting, :2]).query(here[:, :2])[0] < safety.separation)
    if not in_the_way.any():
        return here
    low = column_tops(world, here[waiting]).max()
    high = max(here[in_the_way, 2].max(), low) + safety.separation
    levels = np.arange(low, high + safety.separation, safety.separation * safety.downwash / 2)
    # The air over all UAVs that stand stays free, also over those that leave later or never.
    shafts = np.column_stack([np.repeat(pads[:, :2], len(levels), 0), np.tile(levels, len(pads))])
    taken = np.vstack([shafts, here[aloft & ~in_the_way]])
    centre, count = here[in_the_way].mean(0), int(in_the_way.sum())
    places = places_near(world, centre, np.inf, count, taken, (low, high))
    if places is None:
        raise SearchFailed(
            f"there is too little height to stack the UAVs over their pads, and no room beside "
            f"them for {count} to wait; raise the ceiling, or spread the pads",
            cause=Cause.NO_ROOM,
        )
    # Those that wait there already move further out, so that nobody has to pass through them.
    places = np.vstack([places, here[parked & ~in_the_way]])
    parked |= in_the_way
    there = here.copy()
    there[parked] = places[match(here[parked], places)]
    return there


def _fanned(
    timing: Timing, pads: Floats, flying: Flags, highest: float, rising: bool
) -> Floats | None:
    """The (N, 3) places to fan out to, if there are such up to the height `highest`."""
    limits, there = timing.limits.or_walking().strictest(flying), pads.copy()
    tops = fan_tops(timing.world, limits, pads[flying], rising)
    if tops is None or tops[:, 2].max() > highest:
        return None
    there[flying] = tops
    return there


def _drawn_out(
    timing: Timing, pads: Floats, heights: Floats, flying: Flags, aim: float, rising: bool
) -> Floats:
    """The flying UAVs' heights in a stack that is stretched towards the height `aim`.

    A wave waits until the one before has climbed a gap from rest. In that time those before it, at
    full speed, climb more than a gap. So they gain height for the next leg, and that takes no time.
    """
    safety, limits = timing.world.safety, timing.limits.or_walking().strictest(flying)
    speed, floor = limits.vertical_speed(rising), heights[flying].min()
    rises, room = heights[flying] - floor, columns_over(timing.world, pads[flying]).ceilings - floor
    if rises.max() < (gap := safety.separation * safety.downwash) / 2 or not gap:
        return heights[flying]
    in_no_time = 1 + (speed * limits.ramp(speed)).item() / 2 / gap
    fitting = (np.minimum(room - gap / 2, aim - floor)[rises > 0] / rises[rises > 0]).min()
    rises = rises * max(min(in_no_time, fitting), 1.0)
    # Nor does a climb take longer for being as high as the way up to full speed and back to rest.
    free = (speed * limits.ramp(speed)).item() / GENTLE - (floor - pads[flying, 2].max())
    spare = (np.minimum(room - gap / 2, aim - floor) - rises).min()
    return np.asarray(floor + rises + max(min(free, spare), 0.0))


def departure(
    timing: Timing, bases: Floats, flying: Flags, aim: float, rising: bool
) -> list[Vertical | Transit]:
    """The segments that lift UAVs from the columns over their pads to where a leg can begin.

    Args:
        timing: The flight.
        bases: (N, 3), where the UAVs stand or hover.
        flying: (N,). The others stay on their pads.
        aim: The height in metres that the leg takes the swarm to.
        rising: False if they are to be played backwards, at the speeds of a landing.
    """
    world, segments = timing.world, list[Vertical | Transit]()
    here, waiting, parked = bases, is_pad(world, bases) & flying, np.zeros(len(bases), bool)
    # A leg that comes from above ends over the last metre, so that it need not keep its slow rate.
    slow = (timing.limits.touchdown < UNLIMITED) & (not rising)
    wanted = np.where(slow, np.minimum(bases[:, 2] + _ABOVE_TOUCHDOWN, aim), -np.inf)
    while waiting.any():
        heights, ground = _heights(world, here, waiting, flying, wanted), bases[:, 2].min()
        highest = np.nan_to_num(ground + _DETOUR * (heights.max() - ground), nan=np.inf)
        if (waiting == flying).all() and aim <= highest:
            there = _fanned(timing, here, flying, highest, rising)
            if there is not None:
                return [Vertical(kind="takeoff", name="the climb", starts=here, ends=there)]
        if np.isnan(heights).any() and (walled := _walled_in(world, here, waiting)).any():
            heights = _heights(world, here, waiting, flying & ~walled, wanted)
            heights[walled] = np.nan
        leaving = waiting & ~np.isnan(heights)
        if (leaving == flying).all() and aim < np.inf:
            heights[flying] = _drawn_out(timing, here, heights, flying, aim, rising)
        if leaving.any():
            there = np.column_stack([here[:, :2], np.where(np.isnan(heights), here[:, 2], heights)])
            segments.append(Vertical(kind="takeoff", name="the climb", starts=here, ends=there))
            here, waiting = there, waiting & ~leaving
        if not waiting.any():
            break
        aloft, stalled = flying & ~waiting, bool(segments) and isinstance(segments[-1], Transit)
        there = here if stalled else _aside(world, here, waiting, aloft, parked)
        if there is not here:
            name = "the move that clears the air over the pads"
            segments.append(Transit.between(world, "takeoff", name, here, there, aloft))
        elif not leaving.any():
            raise SearchFailed(
                f"{world.names[waiting.argmax()]} has no free air over its pad at "
                f"safety.{'takeoff' if world.safety.takeoff_height else 'min'}_height; lower that, "
                "or move the pad",
                cause=Cause.NO_ROOM,
            )
        here = there
    return segments


def reversed_segments(
    world: Scenario, segments: list[Vertical | Transit]
) -> list[Vertical | Transit]:
    """A departure played backwards, which is an arrival."""
    arrival: list[Vertical | Transit] = []
    for segment in reversed(segments):
        back = replace(segment, kind="landing", starts=segment.ends, ends=segment.starts)
        if isinstance(back, Transit):
            back = Transit.between(world, back.kind, back.name, back.starts, back.ends, back.flying)
        arrival.append(back)
    return arrival
