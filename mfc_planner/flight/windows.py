"""The time windows in which a flight's segments are clear of the obstacles that move."""

from functools import cached_property
from itertools import count, takewhile

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.flight.layout.estimate import body_of
from mfc_planner.flight.segments import Layout, Timing
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.progress import checkpoint
from mfc_planner.scenario.values import calm_after

# In bodies: far enough to be beside the track of a person or a cart.
_NEAR = 4.0
# A search tries so many beginnings within a path's own duration. More would save next to no time.
_TRIES = 32
_INSTANT = 1e-6  # of a step, so that no two points of a path have the same time


class Windows:
    """Times are in steps of `timing.dt`, from the start of the flight."""

    def __init__(self, timing: Timing, layout: Layout) -> None:
        self._timing, self._layout, world = timing, layout, timing.world
        self._movers = {index: one for index, one in enumerate(world.obstacles) if one.track}
        self._obstacles = Obstacles(tuple(self._movers.values()))
        self._clearance = world.safety.clearance + world.safety.separation / 10
        self._runs: dict[int, Floats | None] = {}
        self.calm = round(calm_after(world) / timing.dt)
        """The step from which nothing moves any more."""

    def __bool__(self) -> bool:
        """Whether any obstacle moves."""
        return bool(self._movers)

    @cached_property
    def approach(self) -> int:
        """The steps in which UAVs cover the few bodies at an end of a leg, too slow to dodge."""
        limits, world = self._timing.paced, self._timing.world
        room = np.full(world.num_uavs, _NEAR * body_of(world))
        return round(float(limits.seconds(room, limits.speed).max()) / self._timing.dt)

    def run_from(self, index: int) -> Floats | None:
        """The (N, P, d) paths of the manoeuvres from segment `index` up to the next transit."""
        if index not in self._runs:
            timing, layout = self._timing, self._layout
            manoeuvres = layout.manoeuvres
            parts = [
                manoeuvres[later].fly(timing, layout.states_at(later, timing.dynamics)).positions
                for later in takewhile(manoeuvres.__contains__, count(index))
            ]
            later = (part[:, 1:] for part in parts[1:])
            self._runs[index] = np.concatenate([parts[0], *later], axis=1) if parts else None
        return self._runs[index]

    def hit(self, paths: Floats, steps: Floats, obstacles: Obstacles | None = None) -> bool:
        """Whether (N, P, d) `paths` come too near to a moving obstacle, at the (P,) `steps`."""
        checkpoint()
        times, obstacles = steps * self._timing.dt, obstacles or self._obstacles
        return bool(obstacles.closer_than(paths, paths.shape[2], self._clearance, times).any())

    def _timed(self, index: int, step: int, margin: int) -> tuple[Floats, Floats] | None:
        """The paths of `run_from` and each point's step, with a `margin` on each side of a leg."""
        if not self or (paths := self.run_from(index)) is None:
            return None
        transits, last = self._layout.transits, step + paths.shape[1] - 1
        before, after = (
            margin * (index - 1 in transits),
            margin * (index < max(transits, default=0)),
        )
        steps = np.r_[step - before - _INSTANT, step : last + 1, last + after + _INSTANT]
        return np.pad(paths, ((0, 0), (1, 1), (0, 0)), "edge"), steps

    def blocked(self, index: int, step: int, margin: int) -> bool:
        """Whether the manoeuvres from `index` on are hit if they begin at `step`.

        The UAVs' places must also be free for `margin` steps of the legs before and after.
        """
        timed = self._timed(index, step, margin)
        return timed is not None and self.hit(*timed)

    def touched(self, index: int, step: int) -> bool:
        """Whether they would break the clearance itself, for a cue that leaves no choice."""
        if (timed := self._timed(index, step, 0)) is None:
            return False
        world, times = self._timing.world, timed[1] * self._timing.dt
        clearance = world.safety.clearance
        return bool(self._obstacles.closer_than(timed[0], world.dim, clearance, times).any())

    def blocker(self, index: int, step: int) -> int | None:
        """The number of an obstacle for which those manoeuvres are `blocked`."""
        timed, movers = self._timed(index, step, self.approach), self._movers.items()
        return next((n for n, one in movers if timed and self.hit(*timed, Obstacles((one,)))), None)

    def tries(self, steps: range, span: int) -> range:
        """Those of `steps` that are worth a try as beginnings of motion that lasts `span` steps."""
        if steps.step > 0:
            steps = steps[: max(self.calm + self.approach - steps.start, 0) + span // _TRIES + 2]
        return steps[:: max(span // _TRIES, 1)]

    def arrival(self, index: int, steps: range) -> int | None:
        """The first of `steps` at which the manoeuvres from `index` on can follow a leg."""
        if not self or (paths := self.run_from(index)) is None:
            return steps[0] if steps else None
        for approach in (self.approach, 0):
            for step in self.tries(steps, paths.shape[1] + approach):
                if not self.blocked(index, step, approach):
                    return step
        return None
