"""The simulator node: paths in, poses and the measured outcome out."""

from mfc_planner.ros import parameters
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.markers.display import Display, Rank
from mfc_planner.ros.memory import FlightBackup
from mfc_planner.ros.messages import convert
from mfc_planner.ros.monitor.status import StatusReporter
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.simulator.clock import SimulatedClock
from mfc_planner.ros.simulator.swarm import SimulatedSwarm
from mfc_planner.ros.simulator.telemetry import Telemetry


class SimulatorNode(SwarmNode):
    """Flies the sampler's Path messages. `swarm/flight` gives their scenario and their stamps.

    A plan that began before it was heard of is flown from its start, unseen, until the simulation
    has caught up. So the outcome covers the whole plan, also after a restart.
    """

    def __init__(self) -> None:
        super().__init__("simulator", parameters.SIMULATOR)
        self._swarm = SimulatedSwarm(self)
        self._telemetry = Telemetry(self, self.setting("publish_odometry"))
        self._reporter = StatusReporter(self, self._swarm, self.setting("physics"))
        self._simulated = SimulatedClock(self)
        self._display = Display(self, Rank.OBSERVER)
        FlightBackup(self, "simulator", self._on_flight)
        self.every(1 / self.setting("rate"), self._tick)
        self.log.info("Ready")

    def _on_flight(self, flight: Flight) -> None:
        self._simulated.reach(convert.nanoseconds(flight.message.assignment.header.stamp))
        self._swarm.expect(flight)
        self._display.expect(flight)

    def _tick(self) -> None:
        if not self._simulated.settled():
            return
        swarm = self._swarm
        now = self._keep_time() if self._simulated.ours else self._follow_time()
        seen = min(now, swarm.flown) if swarm.world else now
        if seen >= swarm.joined:
            if world := swarm.world:
                self._telemetry.publish(swarm.flights[0], seen, world.positions, world.velocities)
            self._reporter.report(seen)

    def _follow_time(self) -> int:
        self._swarm.take_paths(self.now())
        self._swarm.fly(now := self.now())
        return now

    def _keep_time(self) -> int:
        """Only a flight is sped up, and the clock waits for it if the machine cannot keep up."""
        swarm, clock, factor = self._swarm, self._simulated, self.setting("real_time_factor")
        swarm.take_paths(clock.time)
        due = clock.due(min(factor, 1.0) if swarm.resting or swarm.awaited else factor)
        swarm.fly(due)
        clock.publish(min(due, swarm.flown) if swarm.world else due)
        return clock.time
