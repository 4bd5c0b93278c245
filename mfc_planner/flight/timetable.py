"""One even grid for a whole flight, and the share of it that each stage gets."""

import math
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import SearchFailed
from mfc_planner.flight.estimate import body_of
from mfc_planner.flight.layout import Layout
from mfc_planner.flight.pads.braking import braking_points, stopping_seconds
from mfc_planner.flight.pads.waves import Waves, waves_of
from mfc_planner.flight.route.stages import Braking, Hold, Stage, Vertical
from mfc_planner.scenario.defaults import FEWEST_STEPS, MOST_STEPS, most_steps, step_seconds
from mfc_planner.scenario.margins import with_margins
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.limits import limit_table

FEWEST_LEG_STEPS = 8
"""A leg that has next to nothing to do still needs a few steps to start and to stop."""
# Legs take about this much more than their estimates, as UAVs make way for each other.
_TRAFFIC = 1.3
# In bodies: far enough to be beside the track of a person or a cart.
_NEAR = 4.0


def rounded(value: float, digits: int) -> float:
    """The nearest number with so many digits, which a user can copy from a message."""
    return float(f"{value:.{digits}g}")


class Timetable:
    """With a horizon, all motion is slowed alike to fill it. Without, each stage is quick."""

    def __init__(self, layout: Layout, horizon: float | None) -> None:
        self.layout, self.horizon = layout, horizon
        self.mission = layout.mission(horizon)
        self.world = with_margins(self.mission)
        self.dynamics = dynamics_of(self.mission, layout.model)
        self.order = self.dynamics.state_size // self.world.dim
        self.estimates = layout.estimates(horizon)
        self.limits = limit_table(self.world, self.dynamics)
        self.pace = self.limits.or_walking()

        moves = [self._seconds(index, stage) for index, stage in enumerate(layout.stages)]
        held = sum(stage.seconds for stage in layout.stages if isinstance(stage, Hold))
        moving = math.fsum(moves)
        self.needed = moving + held
        """The seconds that the flight is likely to take at its quickest."""
        slowness = 1.0
        if horizon is not None and moving and horizon > held:
            slowness = (horizon - held) / moving
            self.pace = self.pace.scaled(slowness).within(self.limits)
        # Waves take long for the little that each UAV does in them, so the legs set the step.
        longest = max([moves[index] for index in self.estimates] + [m / 4 for m in moves] + [0.0])
        self.dt = self._step(slowness * longest or horizon or 1.0, moving)
        self.steps = None
        """Of the whole flight, where it has a horizon."""
        if horizon is not None:
            fewest = FEWEST_LEG_STEPS * max(len(moves), 1)
            derived = min(
                max(math.ceil(horizon / self.dt), fewest), most_steps(self.world.num_uavs)
            )
            self.steps = self.world.steps or derived
            self.dt = horizon / self.steps
        room = np.full(self.world.num_uavs, _NEAR * body_of(self.world))
        self.approach = round(self.pace.seconds(room, self.pace.speed).max() / self.dt)
        """The steps in which the UAVs cover the last few bodies of a leg."""
        self.waves: dict[int, Waves] = {}
        self.braking: Floats | None = None
        """The control points of a first stage that brings a moving start to rest."""
        self.lengths = [self._build(index, stage) for index, stage in enumerate(layout.stages)]
        """The steps of each stage that is not a leg, and 0 for the legs."""

    def _seconds(self, index: int, stage: Stage) -> float:
        """How long a stage is likely to move for."""
        first = self.layout.route.first
        if isinstance(stage, Vertical):
            rises = np.abs(stage.ends - stage.starts)[:, 2]
            top = self.pace.vertical_speed(stage.kind == "takeoff")
            dt = float(self.pace.seconds(rises, top).max()) / FEWEST_STEPS
            return dt * waves_of(stage, self.world.safety, self.pace, self.order, dt).steps
        if isinstance(stage, Braking) and first is not None:
            return 2 * stopping_seconds(first, self.limits.or_walking())
        return _TRAFFIC * self.estimates[index].likely if index in self.estimates else 0.0

    def _step(self, longest: float, moving: float) -> float:
        """A step that suits the `longest` stage as it would a flight of one leg."""
        horizon = self.horizon or self.needed or 1.0
        # Short hops between long holds get fewer steps, since the holds have to have them too.
        dt = min(max(longest / FEWEST_STEPS, horizon / MOST_STEPS), longest / 2 / FEWEST_LEG_STEPS)
        dt = min(dt, step_seconds(replace(self.world, horizon=horizon)))
        # Without a horizon, leave steps for legs that take longer than they seem to need.
        room = self.horizon or self.needed + moving / 2
        return rounded(max(dt, longest / MOST_STEPS, room / most_steps(self.world.num_uavs)), 2)

    def _build(self, index: int, stage: Stage) -> int:
        first = self.layout.route.first
        if isinstance(stage, Vertical):
            self.waves[index] = waves_of(stage, self.world.safety, self.pace, self.order, self.dt)
            return self.waves[index].steps
        if isinstance(stage, Braking) and first is not None:
            limits = self.limits.or_walking()
            self.braking = braking_points(first, stage.ends, limits, self.order, self.dt)
            return self.braking.shape[1] - self.order
        return math.ceil(stage.seconds / self.dt - 1e-9) if isinstance(stage, Hold) else 0

    def seconds(self, steps: int) -> float:
        """The time of a step, or the length of so many. At the last step it is the horizon."""
        if self.horizon is not None and self.steps is not None:
            return self.horizon * (steps / self.steps)
        return rounded(steps * self.dt, 12)

    def share(self, index: int, step: int) -> tuple[int, range]:
        """The steps for the leg that begins at `step`, and all that it could have instead."""
        assert self.steps is not None
        legs = [self.estimates[later].likely for later in self.estimates if later >= index]
        left = self.steps - step - sum(self.lengths[index:])
        fewest = min(FEWEST_LEG_STEPS, left // len(legs))
        if fewest < self.order:
            advice = "; give more steps" if self.world.steps else ""
            raise SearchFailed(f"take-off, holds and landing leave no time for the legs{advice}")
        most = left - fewest * (len(legs) - 1)
        return min(max(round(left * legs[0] / sum(legs)), fewest), most), range(fewest, most + 1)
