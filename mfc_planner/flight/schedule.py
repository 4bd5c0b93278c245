"""One even grid for a whole flight, and the steps of it that each segment gets.

Without a horizon each segment is quick. With one, all motion is slowed alike to fill it. Where an
obstacle that moves is in the way, the swarm rather waits on its pads than in the air. A flight
with cues is timed by `cues.py`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.control.free_flight import common_limits, has_time
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.cues import cue_steps, step_for_cues, steps_on_cue
from mfc_planner.flight.layout.lay_out import lay_out
from mfc_planner.flight.segments import Hold, Layout, Timing, Transit
from mfc_planner.flight.shares import FEWEST_LEG_STEPS, shares_of
from mfc_planner.flight.windows import Windows
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.defaults import (
    FEWEST_STEPS,
    MOST_STEPS,
    most_steps,
    resolve,
    step_seconds,
)
from mfc_planner.scenario.formations import is_timed
from mfc_planner.scenario.values import Scenario, calm_after
from mfc_planner.vehicles.custom import Model
from mfc_planner.vehicles.models import Integrator

FIRST_TRY = 1.13
"""Without a horizon, a leg gets at most this many times its estimate at first. That leaves most
legs the time to go round obstacles and each other."""

# Where UAVs must give way to each other, the descent needs this share of each limit as its margin.
_TIGHTEST = 1.03
# Legs take about this much more than their estimates, as UAVs make way for each other.
_TRAFFIC = 1.3


def rounded(value: float, digits: int) -> float:
    """The nearest number with so many digits, which a user can copy from a message."""
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True, eq=False)
class Schedule:
    """A layout in time."""

    layout: Layout
    steps: tuple[int, ...]
    """For each segment."""
    dt: float
    slowness: float = 1.0
    """How many times longer than the limits demand the moves take."""
    horizon: float | None = None
    """The seconds that the steps must fill. Without it, the sampler may give a leg other steps."""

    def seconds(self, steps: int) -> float:
        """The time of a step, or the length of so many. At the last step it is the horizon."""
        if self.horizon is not None:
            return self.horizon * (steps / sum(self.steps))
        return rounded(steps * self.dt, 12)

    def timing(self, mission: Scenario, model: Model) -> Timing:
        """How the manoeuvres of `mission` are flown on this schedule."""
        timing = Timing.of(replace(mission, horizon=self.horizon), model)
        return replace(timing, dt=self.dt, slowness=self.slowness)

    def waiting(self, index: int, steps: int, reason: str) -> "Schedule":
        """The same, where the wait at `index` has these steps and says its `reason`."""
        segments, lengths = list(self.layout.segments), list(self.steps)
        wait, lengths[index] = segments[index], steps
        assert isinstance(wait, Hold)
        segments[index] = replace(wait, name=reason, duration=steps * self.dt)
        layout = replace(self.layout, segments=tuple(segments))
        return replace(self, layout=layout, steps=tuple(lengths))


def _waits(layout: Layout) -> list[int]:
    return [index for index, one in layout.holds.items() if one.kind != "hold"]


def _first_wait(layout: Layout) -> int | None:
    """The wait before the swarm first leaves the pads, or its hover over them."""
    return next((index for index in _waits(layout) if index < len(layout.segments) - 1), None)


def schedule_of(
    mission: Scenario, layout: Layout, model: Model, horizon: float | None, patient: bool = False
) -> Schedule:
    """Time the segments of a mission.

    Args:
        mission: As it was asked for. Its own horizon is not read.
        layout: Its segments. Waits of an earlier schedule are timed anew.
        model: The user's parts of the problem.
        horizon: The seconds to fill, or None for a quick flight.
        patient: Whether a quick flight also waits until no obstacle moves across its legs.

    Raises:
        SearchFailed: If the manoeuvres leave the legs no steps of the horizon.
    """
    if layout.one_leg:
        leg = layout.transits[0]
        fine = Timing.of(replace(mission, horizon=leg.estimate.likely), model)
        fine = replace(fine, dt=leg.estimate.likely / FEWEST_STEPS)
        duration = horizon or rounded(_first_steps(leg, fine) * fine.dt, 3)
        steps = resolve(Timing.of(replace(mission, horizon=duration), model).world).steps or 0
        return Schedule(layout, (steps,), duration / steps, horizon=horizon)
    segments = list(layout.segments)
    for index in _waits(layout):
        wait = segments[index]
        segments[index] = Hold(kind=wait.kind, name="", starts=wait.starts, ends=wait.ends)
    layout = replace(layout, segments=tuple(segments))
    scheduler = _Scheduler(Timing.of(replace(mission, horizon=horizon), model), layout)
    if scheduler.cues or (horizon is not None and is_timed(mission)):
        return scheduler.on_cue(horizon)
    return scheduler.quick(patient) if horizon is None else scheduler.filling(horizon)


def _first_steps(transit: Transit, timing: Timing) -> int:
    """The steps to try first: just enough for straight lines, if those are the likely ways."""
    bound, likely = (seconds / timing.dt for seconds in transit.estimate)
    most = max(round(FIRST_TRY * likely), FEWEST_LEG_STEPS)
    if likely > bound or not isinstance(timing.dynamics, Integrator):
        return most
    limits = common_limits(timing.limits.per_step(timing.dt), transit.ends - transit.starts)
    for steps in range(max(math.ceil(_TIGHTEST * likely), FEWEST_LEG_STEPS), most):
        if has_time(limits, steps, timing.order):
            return steps
    return most


def first_schedule(mission: Scenario, model: Model) -> Schedule:
    """Lay a mission out, and time it for its own horizon.

    If that is far too short, the flight is timed as a quick one, to see how near it comes.
    """
    checkpoint("laying the flight out")
    layout = lay_out(mission, model)
    try:
        return schedule_of(mission, layout, model, mission.horizon)
    except SearchFailed as error:
        if error.cause is not Cause.TOO_SHORT:
            raise
    return schedule_of(mission, layout, model, None)


class _Scheduler:
    """The figures that all candidate schedules of one flight share."""

    def __init__(self, timing: Timing, layout: Layout) -> None:
        self.timing, self.layout, self.world = timing, layout, timing.world
        self.likely = {index: one.estimate.likely for index, one in layout.transits.items()}
        self.states = {i: layout.states_at(i, timing.dynamics) for i in layout.manoeuvres}
        manoeuvres = [one.seconds(timing, self.states[i]) for i, one in layout.manoeuvres.items()]
        legs = [_TRAFFIC * seconds for seconds in self.likely.values()]
        self.moving = math.fsum(manoeuvres + legs)
        self.held = sum(one.duration for one in layout.segments if isinstance(one, Hold))
        # Waves take long for the little that each UAV does in them, so the legs set the step.
        self.longest = max([*legs, *(seconds / 4 for seconds in manoeuvres), 0.0])
        self.most = most_steps(self.world.num_uavs)
        self.cues = [one.cue for one in layout.holds.values() if one.cue is not None]

    def on_cue(self, horizon: float | None) -> Schedule:
        """Each formation on its cue, and what follows the last as quick as the horizon allows."""
        # Were all of the flight still to come at its last cue, a plan would have to hold this long.
        most = horizon or max(self.cues) + self.held + 1.5 * self.moving
        dt = self._step(
            self.longest or 1.0, horizon or max(*self.cues, self.held + self.moving), most
        )
        timing = replace(self.timing, dt=step_for_cues(self.timing, self.layout, dt, most, horizon))
        legs = {index: _first_steps(one, timing) for index, one in self.layout.transits.items()}
        total, waits = None if horizon is None else round(horizon / timing.dt), _waits(self.layout)
        steps = steps_on_cue(
            timing, self.layout, self._manoeuvre_steps(timing) | legs, waits, total
        )
        schedule = Schedule(self.layout, tuple(steps), timing.dt, horizon=horizon)
        for index in (index for index in waits if steps[index]):
            cued = (i for i in cue_steps(self.layout, timing.dt) if i > index)
            names = (f"the cue of {self.layout.segments[i].name}" for i in cued)
            schedule = schedule.waiting(index, steps[index], next(names, "the end of the horizon"))
        return schedule

    def quick(self, patient: bool) -> Schedule:
        """Each segment as short as is likely to work, after the least wait that they need."""
        needed = self.moving + self.held
        # Leave steps for legs that take longer than they seem to need, and if need be for a wait.
        for room in (needed + self.moving / 2, 2 * needed + calm_after(self.world)):
            dt = self._step(self.longest or 1.0, needed or 1.0, room)
            timing = replace(self.timing, dt=dt)
            legs = {i: _first_steps(one, timing) for i, one in self.layout.transits.items()}
            steps = self._manoeuvre_steps(timing) | legs
            schedule = Schedule(self.layout, tuple(steps[i] for i in range(len(steps))), dt)
            windows = Windows(timing, self.layout)
            lengthened = _lengthened(schedule, windows)
            lost = sum(lengthened.steps) - sum(schedule.steps)
            # Waiting on the pads is worth a somewhat later arrival.
            latest = windows.calm if patient else lost + sum(schedule.steps) * bool(windows)
            schedule = _delayed(schedule, windows, latest, patient) or lengthened
            if sum(schedule.steps) + self.moving / 2 / dt <= self.most:
                break
        return schedule

    def filling(self, horizon: float) -> Schedule:
        """The slowest schedule that fills the horizon and meets no obstacle that moves."""
        slowness = (horizon - self.held) / self.moving if self.moving else 1.0
        even, windows = self._slowed(horizon, slowness if slowness > 0 else 1.0, fill=True)
        if not windows:
            return even
        for on_the_way in (True, False):
            for schedule, own in [(even, windows), *self._quicker(horizon, slowness)]:
                if found := _delayed(schedule, own, schedule.steps[-1], on_the_way):
                    return found
        return _lengthened(even, windows)

    def _quicker(self, horizon: float, slowness: float) -> Iterator[tuple[Schedule, Windows]]:
        """Schedules that are twice as fast each, up to the limits, and then wait at their end."""
        while slowness > 1 and len(self.layout.segments) - 1 in _waits(self.layout):
            slowness = max(slowness / 2, 1.0)
            try:
                yield self._slowed(horizon, slowness, fill=False)
            except SearchFailed:
                return

    def _slowed(self, horizon: float, slowness: float, fill: bool) -> tuple[Schedule, Windows]:
        """With `fill` the legs share all steps that the manoeuvres leave."""
        dt = self._step(slowness * self.longest or horizon, horizon, horizon)
        fewest = FEWEST_LEG_STEPS * len(self.layout.segments)
        total = self.world.steps or min(max(math.ceil(horizon / dt), fewest), self.most)
        timing = replace(self.timing, dt=horizon / total, slowness=slowness)
        steps = self._manoeuvre_steps(timing)
        left = total - sum(steps.values())
        if not fill:
            wanted = _TRAFFIC * slowness * sum(self.likely.values()) / timing.dt
            left = min(left, max(math.ceil(wanted), FEWEST_LEG_STEPS * len(self.likely)))
        if left < timing.order * len(self.likely):
            advice = "; give more steps" if self.world.steps else ""
            raise SearchFailed(
                f"take-off, holds and landing leave no time for the legs{advice}",
                cause=Cause.TOO_SHORT,
            )
        steps |= dict(zip(self.likely, shares_of(left, list(self.likely.values())), strict=True))
        lengths = tuple(steps[index] for index in range(len(steps)))
        schedule = Schedule(self.layout, lengths, timing.dt, slowness, horizon)
        if spare := total - sum(lengths):
            schedule = schedule.waiting(len(lengths) - 1, spare, "the end of the horizon")
        return schedule, Windows(timing, self.layout)

    def _manoeuvre_steps(self, timing: Timing) -> dict[int, int]:
        manoeuvres = self.layout.manoeuvres.items()
        return {index: one.steps(timing, self.states[index]) for index, one in manoeuvres}

    def _step(self, longest: float, duration: float, room: float) -> float:
        """A step that suits the `longest` segment, and of which a plan holds `room` seconds."""
        # Short hops between long holds get fewer steps, since the holds have to have them too.
        dt = min(max(longest / FEWEST_STEPS, duration / MOST_STEPS), longest / 2 / FEWEST_LEG_STEPS)
        dt = max(min(dt, step_seconds(replace(self.world, horizon=duration))), longest / MOST_STEPS)
        for index, manoeuvre in self.layout.manoeuvres.items():
            dt = min(dt, manoeuvre.longest_step(self.timing, self.states[index]))
        return rounded(max(dt, room / self.most), 2)


def _lengthened(schedule: Schedule, windows: Windows) -> Schedule:
    """Let each leg end when the manoeuvres after it are clear. With a horizon, later legs pay."""
    steps, transits = list(schedule.steps), list(schedule.layout.transits)
    for number, index in enumerate(transits if windows else ()):
        begin, later = sum(steps[:index]), transits[number + 1 :]
        planned, pool = begin + steps[index], sum(steps[one] for one in [index, *later])
        if schedule.horizon is None:
            end = windows.arrival(index + 1, range(planned, planned + windows.calm * 2 + 1))
        elif later:
            fewest = min(FEWEST_LEG_STEPS, pool // (len(later) + 1))
            end = windows.arrival(index + 1, range(planned, begin + pool - fewest * len(later)))
            end = end or windows.arrival(index + 1, range(planned, begin + fewest - 1, -1))
            shares = shares_of(begin + pool - (end or planned), [steps[one] for one in later])
            for one, share in zip(later, shares, strict=True):
                steps[one] = share
        else:
            end = planned
        steps[index] = (end or planned) - begin
    return replace(schedule, steps=tuple(steps))


def _delayed(
    schedule: Schedule, windows: Windows, latest: int, on_the_way: bool = False
) -> Schedule | None:
    """The schedule after the least wait, up to `latest` steps, with which no manoeuvre is hit.

    With `on_the_way`, no leg's straight lines may be hit either.
    """
    layout, ends = schedule.layout, np.cumsum(schedule.steps)
    wait, last = _first_wait(layout), len(ends) - 1
    # Each run of manoeuvres: its first segment, and when that begins.
    runs = [(index + 1, int(ends[index])) for index in layout.transits]
    runs += [] if wait is None else [(wait, int(ends[wait]))]
    spare = schedule.steps[last] if last in _waits(layout) else 0

    def clear(delay: int, margin: int) -> bool:
        if any(windows.blocked(index, begin + delay, margin) for index, begin in runs):
            return False
        lines = {index: (delay, delay) for index in layout.transits if on_the_way}
        lines |= {last: (delay, 0)} if spare else {}
        return not any(
            windows.hit(
                np.stack([layout.segments[index].starts, layout.segments[index].ends], axis=1),
                np.add([ends[index] - schedule.steps[index], ends[index]], shifts),
            )
            for index, shifts in lines.items()
        )

    if wait is None or schedule.horizon is not None:
        latest = 0 if wait is None else spare
    tries = windows.tries(range(latest + 1), int(ends[-1]) - spare)
    delays = (delay for margin in (windows.approach, 0) for delay in tries if clear(delay, margin))
    if (delay := next(delays, None)) is None:
        return None
    if not delay or wait is None:
        return schedule
    blockers = (windows.blocker(*run) for run in runs)
    number = next((number for number in blockers if number is not None), None)
    reason = "an obstacle that moves" if number is None else f"obstacles[{number}]"
    if schedule.horizon is not None:
        schedule = schedule.waiting(last, spare - delay, layout.segments[last].name)
    return schedule.waiting(wait, delay, reason)
