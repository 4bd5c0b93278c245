"""The steps of each segment, in a flight whose formations are on cue or in motion.

The cues cut the flight into sections, and a horizon ends the last one. Take-off and landing keep
their full pace. A section's legs share the rest, in proportion to what they need. Before the
take-off and after the landing, time that the legs can spare is spent on the pads.

A section that seems too short for its cue gets the steps that it needs all the same. The sampler
then finds out whether it can be flown faster.
"""

import math
from itertools import pairwise

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.segments import ON_GRID, Layout, Timing
from mfc_planner.flight.shares import FEWEST_LEG_STEPS, shares_of
from mfc_planner.flight.windows import Windows
from mfc_planner.scenario.defaults import most_steps
from mfc_planner.vehicles.models import Integrator

# Legs get up to this many times what they need before any time is spent on the pads. That is gentle
# to fly and quick to sample, and leaves a replan some time to lose.
_AT_EASE = 2.0
# A step may shrink to this share so that the cues fall on steps. A wing cannot wait for its cue.
_FOR_CUES, _FOR_WINGS = 0.7, 0.2
# In seconds: the shortest step that a brief section may ask of the whole flight.
_SHORTEST = 0.05
# So many lengths of a wait are tried, among obstacles that move.
_TRIES = 64


def cue_steps(layout: Layout, dt: float) -> dict[int, int]:
    """The step at which each formation that has a cue is to begin, by its index in the layout."""
    holds = layout.holds.items()
    return {i: round((one.cue - one.lead(dt)) / dt) for i, one in holds if one.cue is not None}


def step_for_cues(
    timing: Timing, layout: Layout, dt: float, seconds: float, horizon: float | None
) -> float:
    """A step of at most about `dt` seconds that suits the cues, and divides the `horizon`.

    It leaves each leg its fewest steps. Of the steps near that, it is a whole number of
    milliseconds if possible, as show formats need, and the one on which most cues fall. A plan can
    hold `seconds` of such steps.
    """
    if horizon and timing.world.steps:
        return horizon / timing.world.steps
    holds, shortest = layout.holds, seconds / most_steps(timing.world.num_uavs)
    cues = {index: one.cue for index, one in holds.items() if one.cue is not None}
    for (before, begins), (index, cue) in pairwise([(0, 0.0), *cues.items()]):
        room = cue - begins - sum(holds[i].duration for i in holds if before <= i < index)
        if legs := sum(before <= i < index for i in layout.transits):
            brief = max(room / legs / (FEWEST_LEG_STEPS + 2), _SHORTEST, shortest)
            dt = min(dt, brief) if room > 0 else dt
    marks = np.array(list(cues.values()))
    hovers = isinstance(timing.dynamics, Integrator)
    least = max(dt * (_FOR_CUES if hovers else _FOR_WINGS), shortest)
    if horizon:
        steps = _divisions(horizon, least, dt)
    else:
        milliseconds = np.arange(math.floor(1000 * dt + ON_GRID), 1000 * least, -1) / 1000
        steps = np.r_[milliseconds, _divisions(marks[0], least, dt), dt]
        steps = steps[steps >= min(least, dt)]
    # A flight that begins in motion is not exported, and may have no part of a step to lose.
    exported = hovers and not any(group.start.velocities for group in timing.world.groups)
    score = _whole(marks / steps[:, None]).sum(1) + _whole(1000 * steps) * (
        len(cues) * exported + 0.5
    )
    return float(steps[score.argmax()])


def _divisions(seconds: float, least: float, most: float) -> Floats:
    """The even parts of a time, from the longest under `most` down to about `least`."""
    fewest = max(math.ceil(seconds / most - ON_GRID), 1)
    return seconds / np.arange(fewest, max(seconds / least, fewest + 1)) if seconds else np.empty(0)


def _whole(numbers: Floats) -> Floats:
    return np.asarray(np.abs(numbers - numbers.round()) < ON_GRID, float)


def steps_on_cue(
    timing: Timing, layout: Layout, needs: dict[int, int], waits: list[int], total: int | None
) -> list[int]:
    """Return each segment's steps.

    Args:
        timing: The flight, with its step.
        layout: Its segments.
        needs: The steps of each manoeuvre, and those that each transit is likely to need.
        waits: The indices of the holds in which time can be spent at no cost.
        total: The steps of the horizon, if there is one.

    Raises:
        SearchFailed: If the horizon leaves the last legs no steps.
    """
    steps, windows = [needs[index] for index in range(len(needs))], Windows(timing, layout)
    cues = cue_steps(layout, timing.dt)
    for first, last in pairwise([0, *cues, len(steps)]):
        begins, due = sum(steps[:first]), cues.get(last, total)
        legs = [index for index in range(first, last) if index in layout.legs]
        if due is None or not legs:
            continue
        spare = due - begins - sum(steps[first:last])
        if last == len(steps) and spare < 0:
            spare += sum(steps[index] for index in legs)
            if spare < timing.order * len(legs):
                words = "the cues, the formations and the landing leave no time for the last legs"
                raise SearchFailed(words, cause=Cause.TOO_SHORT)
            _share(steps, legs, spare)
        elif spare > 0:
            on_pads = (i for i in waits if first <= i < last and layout.segments[i].kind != "leg")
            _spend(steps, legs, max(on_pads, default=None), spare, windows)
        if windows:
            _avoid(steps, legs, windows)
    return steps


def _share(steps: list[int], legs: list[int], total: int) -> None:
    for index, share in zip(legs, shares_of(total, [steps[i] for i in legs]), strict=True):
        steps[index] = share


def _spend(
    steps: list[int], legs: list[int], wait: int | None, spare: int, windows: Windows
) -> None:
    """Give a section's spare steps to its legs and to its wait, in place."""
    needed, waited = sum(steps[index] for index in legs), 0
    if wait is not None:
        waited = max(spare - math.ceil((_AT_EASE - 1) * needed), 0)
    if wait is not None and windows:
        # The wait is changed as little as lets the manoeuvres on the pads miss what moves.
        begins, opens = sum(steps[:wait]), wait < legs[0]
        run = wait + 1 if opens else legs[-1] + 1
        run_begins = begins if opens else sum(steps[:run]) + spare

        def clear(delay: int, margin: int) -> bool:
            return not windows.blocked(run, run_begins + (delay if opens else -delay), margin)

        delays = sorted(
            {waited, *range(0, spare + 1, spare // _TRIES + 1)},
            key=lambda delay: abs(delay - waited),
        )
        tries = ((one, margin) for margin in (windows.approach, 0) for one in delays)
        waited = next((delay for delay, margin in tries if clear(delay, margin)), waited)
    if wait is not None:
        steps[wait] = waited
    _share(steps, legs, needed + spare - waited)


def _avoid(steps: list[int], legs: list[int], windows: Windows) -> None:
    """Move the formations within a section to times at which no obstacle is in them."""
    for index, later in pairwise(legs):
        end = sum(steps[: index + 1])
        latest, soonest = end + steps[later] // 2, end - steps[index] // 2
        clear = windows.arrival(index + 1, range(end, latest))
        clear = clear or windows.arrival(index + 1, range(end, soonest, -1)) or end
        steps[index], steps[later] = steps[index] + clear - end, steps[later] - clear + end
