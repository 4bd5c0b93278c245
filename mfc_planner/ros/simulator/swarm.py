"""The simulated swarm, and the order in which it is given its plans."""

import time

from mfc_planner.errors import PlannerError
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.monitor.watched import WatchedSwarm
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.simulator.deliveries import Deliveries
from mfc_planner.simulation.backends.choose import Physics, choose
from mfc_planner.simulation.disturbance import Disturbance
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.simulator import Simulator

WORK_SECONDS = 0.05
"""Wall time for which one tick may integrate, so that the node answers while it catches up."""
STRIDE = SECOND // 10
"""Flight time between two looks at that wall time."""
LATE_SECONDS = 1.0
"""A simulation that is further behind the clock cannot keep up, or is still catching up."""


class SimulatedSwarm(WatchedSwarm):
    """A plan is flown only once all its paths have come as certified, so plans never mix."""

    world: Simulator | None

    def __init__(self, node: SwarmNode) -> None:
        super().__init__()
        self._node = node
        self._physics()  # A wrong parameter ends the node now, and a slow back end gets ready.
        self._deliveries = Deliveries(node)
        self.flown = self.joined = self._origin = 0
        """Stamps: how far the world has flown, when it was made, and where its clock reads 0."""
        self._last: Flight | None = None

    def _physics(self) -> Physics:
        return choose(self._node.setting("physics"), self._node.setting("drone"))

    def _seconds(self, stamp: int) -> float:
        return (stamp - self._origin) / SECOND

    def warning(self) -> str:
        behind = self._seconds(self._node.now()) - self._seconds(self.flown) if self.world else 0.0
        return f"The simulation is {behind:.1f} s behind the clock" if behind > LATE_SECONDS else ""

    def expect(self, flight: Flight) -> None:
        """Wait for the paths of a new plan."""
        if not (self.awaited and flight.follows(self.awaited[-1])):
            self.awaited.clear()
        self.awaited.append(flight)
        self._deliveries.expect(self.awaited)

    def take_paths(self, now: int) -> None:
        """Hand the world each plan whose paths have all come."""
        self._deliveries.look()
        while any(map(self._deliveries.has, self.awaited)):
            flight = self.awaited.pop(0)
            follows = self._last is not None and flight.follows(self._last)
            if self._deliveries.has(flight):
                self._take(flight, follows, now)
            elif follows and self.awaited[0].start <= flight.start:
                self._last = flight  # It would never have flown.
            else:
                self._node.log.warning(f"Plan {flight.plan_id}: some paths never came")

    def _take(self, flight: Flight, follows: bool, now: int) -> None:
        try:
            guidance = Guidance.of(flight.plan)
            earlier = [one for one in self.flights[1:] if one.start < flight.start]
            flights = [*self.flights[:1], *earlier]
            if self.world and follows and flight.is_like(flights[-1]):
                self.world.switch(guidance, self._seconds(flight.start))
                self.flights = [*flights, flight]
                self._note_switches()
            else:
                gusts = Disturbance(*map(self._node.setting, ("wind", "noise", "seed")))
                self.world = Simulator(guidance, 0.0, disturbance=gusts, physics=self._physics())
                self.flights, self.joined = [flight], now
                self._origin = self.flown = flight.start
            self._last, self.fault = flight, ""
        except PlannerError as error:
            self._fail(f"Plan {flight.plan_id} cannot be flown: {error}")

    def fly(self, until: int) -> None:
        """Integrate towards `until`, for as long as one tick may take, or up to a switch."""
        deadline = time.monotonic() + WORK_SECONDS
        while self.world and self.flown < until and time.monotonic() < deadline:
            self.flown = until if self.resting else min(until, self.flown + STRIDE)
            try:
                self.world.advance(self._seconds(self.flown))
            except PlannerError as error:
                self._fail(f"Plan {self.flights[0].plan_id} cannot be flown on: {error}")
                self.world, self.flights, self._last = None, [], None
            if self._note_switches():
                return

    def _note_switches(self) -> bool:
        """Keep the plan that the world flies at the head of the list. Say if that changed."""
        before = len(self.flights)
        while self.world and self.world.waiting < len(self.flights) - 1:
            self.flights.pop(0)
            self._node.log.info(f"Plan {self.flights[0].plan_id}: switched")
        return len(self.flights) < before

    def _fail(self, text: str) -> None:
        self.fault = text
        self._node.log.error(text)
