"""The monitor node: real UAVs' reports in, poses and the measured outcome out."""

import os

from mfc_planner.ros import parameters
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.markers.display import Display, Rank
from mfc_planner.ros.memory import FlightBackup
from mfc_planner.ros.monitor.poses import PosePublisher
from mfc_planner.ros.monitor.status import StatusReporter
from mfc_planner.ros.monitor.swarm import RealSwarm
from mfc_planner.ros.node import SwarmNode

NICENESS = 5
"""Watching a large swarm takes much of a core, and must not delay a setpoint or a stop."""


class MonitorNode(SwarmNode):
    """Takes the simulator's place, also as a keeper of the flight. It commands nothing."""

    def __init__(self) -> None:
        os.nice(NICENESS)
        super().__init__("monitor", parameters.MONITOR)
        self._swarm = RealSwarm(self)
        self._poses = PosePublisher(self)
        self._reporter = StatusReporter(self, self._swarm, "real")
        self._display = Display(self, Rank.OBSERVER)
        FlightBackup(self, "simulator", self._on_flight)
        self.every(1 / self.setting("rate"), self._tick)
        self.log.info("Ready")

    def _on_flight(self, flight: Flight) -> None:
        self._swarm.expect(flight)
        self._display.expect(flight)

    def _tick(self) -> None:
        swarm, now = self._swarm, self.now()
        swarm.look(now)
        self._reporter.report(now)
        if poses := swarm.poses():
            self._poses.publish(swarm.frame, now, *poses)
