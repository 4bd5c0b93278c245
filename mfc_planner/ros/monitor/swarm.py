"""The real swarm: its reports, held against the plans that were sent."""

from itertools import compress

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages.summary import names_text
from mfc_planner.ros.monitor.watched import WatchedSwarm
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.uavs.expected import airborne, planned, rows_of
from mfc_planner.ros.uavs.reports import StateReport
from mfc_planner.ros.uavs.rules import PlannerRules, site_of, space_of
from mfc_planner.ros.uavs.states import Measured, UavStates
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.observer import Observer


class RealSwarm(WatchedSwarm):
    """Before the first plan, its UAVs are those of the planner's scenario that have reported."""

    world: Observer | None

    def __init__(self, node: SwarmNode) -> None:
        super().__init__()
        self._rules = PlannerRules(node, self._watch)
        self._states = UavStates(node, self._rules.timeout)
        self._last: dict[str, StateReport] = {}
        self._silent: list[str] = []
        self._sent: Flight | None = None
        self._chained: set[int] = set()
        """Those of the awaited plans that carry on from the one before."""
        self.frame = ""

    @property
    def names(self) -> tuple[str, ...]:
        return super().names or tuple(filter(self._last.get, self._rules.latest.loaded_names))

    def warning(self) -> str:
        return f"No fresh state of {names_text(self._silent)}" if self._silent else ""

    def _watch(self) -> None:
        flights = (*self.flights, *self.awaited)
        names = [name for flight in flights for name in flight.scenario.names]
        self._states.watch(names, self._rules.watched())

    def expect(self, flight: Flight) -> None:
        """Take a plan that was sent. It overrides whatever was to begin after it."""
        self.awaited = [*(one for one in self.awaited if one.start < flight.start), flight]
        self._chained &= {one.plan_id for one in self.awaited}
        if self._sent and flight.follows(self._sent):
            self._chained.add(flight.plan_id)
        self._sent = flight
        self._watch()

    def look(self, now: int) -> None:
        """Read the reports, and measure the swarm at the last instant that they all cover."""
        measured = self._measure()
        seen = min(now, int(measured.stamps.min())) if measured.names else now
        while self.awaited and self.awaited[0].start <= seen:
            self._begin(self.awaited.pop(0), seen)
            measured = self._measure()
        if not self.world:
            return
        flight, names = self.flights[0], self.names
        offsets = np.full((len(names), dim := flight.scenario.dim), np.nan)
        if measured.names:
            due = planned((flight,), measured.names, measured.stamps)[0]
            offsets[rows_of(measured.names, flight)] = measured.positions[:, :dim] - due
        self.world.see(flight.elapsed(seen), offsets)
        # A UAV on the ground may well have been switched off.
        lost = np.isnan(offsets[:, 0])
        flying = list(compress(names, lost & airborne(flight, now))) if lost.any() else []
        self.fault = f"No fresh state of {names_text(flying)}, in the air" if flying else ""

    def _measure(self) -> Measured:
        rules = self._rules.latest
        names, space = tuple(rules.loaded_names), space_of(rules.frame, rules.site)
        if self.flights:
            scenario = self.flights[0].scenario
            names, space = scenario.names, space_of(scenario.frame, site_of(scenario))
        if space.frame != self.frame:
            self.frame, self._last = space.frame, {}
        measured = self._states.fresh(space, [one for one in names if one in self._states.watched])
        pairs = zip(measured.names, measured.reports, strict=True)
        self._last |= (news := {name: reports[-1] for name, reports in pairs})
        self._silent = [name for name in names if name not in news]
        return measured

    def _begin(self, flight: Flight, now: int) -> None:
        """The figures run on across replans and stops, and begin anew on the ground."""
        guidance, last = Guidance.of(flight.plan), self.flights[0] if self.flights else None
        goes_on = last and flight.plan_id in self._chained and flight.is_like(last)
        if self.world and last and goes_on and (now < last.end or airborne(last, now).any()):
            self.world.switch(guidance, last.elapsed(flight.start))
        else:
            elapsed = flight.elapsed(now - 1)
            self.world = Observer(guidance, elapsed, flight.plan.trajectory.at(elapsed)[0])
        self.flights = [flight]

    def poses(self) -> tuple[Floats, Floats] | None:
        """The (N, 3) positions and (N,) yaws last reported, once each UAV has reported."""
        if not self.names or not all(map(self._last.get, self.names)):
            return None
        reports = [self._last[name] for name in self.names]
        yaws = np.nan_to_num([report.yaw for report in reports])
        return np.array([report.position for report in reports]), yaws
