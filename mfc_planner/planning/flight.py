"""Fly a timetable's stages one after the other."""

import math
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import SearchFailed
from mfc_planner.flight.legs import leg_scenario
from mfc_planner.flight.passing import Passing, calm_after
from mfc_planner.flight.plan import Leg, Plan
from mfc_planner.flight.route.places import motion_of
from mfc_planner.flight.route.stages import Braking, Transit, Vertical
from mfc_planner.flight.timetable import FEWEST_LEG_STEPS, Timetable
from mfc_planner.planning.pilot import Pilot
from mfc_planner.planning.search import shortest
from mfc_planner.sampling.task import OutOfTime
from mfc_planner.scenario.defaults import most_steps
from mfc_planner.vehicles.models import FixedWing
from mfc_planner.vehicles.spline import trajectory_of
from mfc_planner.vehicles.trajectory import Trajectory


class Flight:
    """The part of a flight that is planned so far."""

    def __init__(self, table: Timetable, pilot: Pilot) -> None:
        self.table, self.pilot, self.stages = table, pilot, table.layout.stages
        self.passing = Passing(table.world, table.dt)
        self.most = table.steps or most_steps(table.world.num_uavs)
        self.states = table.layout.route.first
        """(N, n), where the last piece ends."""
        self.pieces: list[Trajectory] = []
        self.legs: list[Leg] = []
        self.step, self.cost = 0, 0.0
        self.opening: Plan | None = None
        """The first leg's own plan."""

    def complete(self) -> "Flight":
        """Plan every stage, and then wait for the horizon."""
        for index, stage in enumerate(self.stages):
            if isinstance(stage, Transit):
                self._leg(index, stage)
            else:
                self._constructed(index)
        if self.step > self.most:
            raise SearchFailed(f"the flight takes {self.table.seconds(self.step):g} s")
        wait = (self.table.steps or max(self.step, FEWEST_LEG_STEPS)) - self.step
        if wait:
            last = self.legs.pop() if self.legs else Leg("landing", 0, 0)
            self.pieces.append(self._still(wait))
            self.step += wait
            self.legs.append(replace(last, last=self.step))
        return self

    def _add(self, index: int, piece: Trajectory) -> None:
        kind, first = self.stages[index].kind, self.step
        self.step += piece.controls.shape[1]
        if self.legs and self.legs[-1].kind == kind:  # The rounds of a take-off count as one.
            first = self.legs.pop().first
        self.legs.append(Leg(kind, first, self.step))
        self.pieces.append(piece)
        self.states = piece.states[:, -1].copy()

    def _still(self, steps: int) -> Trajectory:
        """The swarm stays as it is. That takes no memory."""
        assert self.states is not None
        return Trajectory.resting(self.table.dynamics, self.states, steps, self.table.dt)

    def _constructed(self, index: int) -> None:
        stage, table = self.stages[index], self.table
        assert self.states is not None
        if isinstance(stage, Vertical):
            # A swarm that comes from a leg has timed its arrival. Any other waits here.
            now = range(self.step, self.most)
            if wait := (self.passing.first_clear(self._ahead(index), now) or self.step) - self.step:
                self._add(index, self._still(wait))
            here = self.states[:, :3]
            ends = np.where((stage.ends == stage.starts).all(1)[:, None], here, stage.ends)
            points = table.waves[index].points(here, ends)
        elif isinstance(stage, Braking) and table.braking is not None:
            points = table.braking
        else:
            return self._add(index, self._still(table.lengths[index]))
        self._add(index, trajectory_of(points, self.states, table.dynamics, table.dt))

    def _ahead(self, index: int) -> Floats | None:
        """The paths from stage `index` up to the next leg, if there are moving obstacles."""
        table, parts = self.table, []
        for later, stage in enumerate(self.stages[index:], index):
            if isinstance(stage, Transit) or not self.passing.obstacles.count:
                break
            if isinstance(stage, Vertical):
                points = table.waves[later].points(stage.starts, stage.ends)
                parts.append(points[:, table.order // 2 :][:, : table.lengths[later] + 1])
            else:
                parts.append(np.repeat(stage.ends[:, None], table.lengths[later] + 1, 1))
        return np.concatenate(parts, axis=1) if parts else None

    def _leg(self, index: int, stage: Transit) -> None:
        table = self.table
        here = None if self.states is None else motion_of(table.dynamics, self.states)
        leg = leg_scenario(table.world, stage, here, table.seconds(self.step))
        ahead, number = self._ahead(index + 1), list(table.estimates).index(index) + 1
        self.pilot.label = f"leg {number} of {len(table.estimates)}"

        def clear(steps: range) -> int | None:
            """The first of these lengths after which the stages ahead are not hit."""
            arrivals = range(self.step + steps.start, self.step + steps.stop, steps.step)
            arrival = self.passing.first_clear(ahead, arrivals, table.approach)
            arrival = arrival or self.passing.first_clear(ahead, arrivals)
            return None if arrival is None else arrival - self.step

        def fly(steps: int) -> Plan:
            if self.step + steps > self.most:
                raise SearchFailed(
                    "the flight has more steps than a plan can hold", stretch=math.inf
                )
            return self.pilot.fly(replace(leg, horizon=table.seconds(steps), steps=steps))

        def snap(seconds: float) -> float:
            steps = max(round(seconds / table.dt), FEWEST_LEG_STEPS)
            return table.seconds(clear(range(steps, self.most)) or steps)

        share = None if table.steps is None else table.share(index, self.step)
        try:
            if share is None:
                plan = shortest(
                    lambda seconds: fly(round(seconds / table.dt)),
                    table.estimates[index],
                    snap,
                    calm=calm_after(leg),
                    hurried=self.pilot.hurried,
                )[1]
            else:
                steps, allowed = share
                later, sooner = range(steps, allowed.stop), range(steps, allowed.start - 1, -1)
                plan = fly(clear(later) or clear(sooner) or steps)
        except OutOfTime:
            raise
        except SearchFailed as error:
            raise SearchFailed(f"in {stage.name}, {error}", stretch=error.stretch) from None
        self.opening, self.cost = self.opening or plan, self.cost + plan.cost
        self._add(
            index,
            self._whole_swarm(
                stage, Trajectory(table.dynamics, plan.states, plan.controls, table.dt)
            ),
        )

    def _whole_swarm(self, stage: Transit, flown: Trajectory) -> Trajectory:
        """A leg's trajectories, continued from the last piece, and with the UAVs that stand."""
        if isinstance(self.table.dynamics, FixedWing) and self.states is not None:
            heading = self.table.world.dim
            turns = np.round((self.states[:, heading] - flown.states[:, 0, heading]) / math.tau)
            flown = flown.copy()
            flown.states[..., heading] += math.tau * turns[:, None]
        if stage.flying.all():
            return flown
        batch = self._still(flown.controls.shape[1]).copy()
        batch[stage.flying] = flown
        return batch
