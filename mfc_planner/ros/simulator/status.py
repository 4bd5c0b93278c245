"""How the simulated flight stands: on `swarm/status`, in the log and on /diagnostics."""

import math

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.diagnostics import ERROR, OK, WARN, Health, publish_health
from mfc_planner.ros.flight import LANDING, PAUSE
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.summary import outcome_text
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.simulator.swarm import SimulatedSwarm

Status = msg.Status

STATUS_SECONDS = 0.2
LATE_SECONDS = 1.0
"""A simulation that is further behind the clock cannot keep up, or is still catching up."""
_STOPPED = {PAUSE: Status.PAUSED, LANDING: Status.LANDED}
_WORDS = {
    Status.IDLE: "No plan yet",
    Status.WAITING: "Waiting for a plan's start or paths",
    Status.FLYING: "Flying",
    Status.ARRIVED: "Arrived",
    Status.MISSED: "Some UAVs are not at their goals",
    Status.PAUSED: "Paused",
    Status.LANDED: "Landed",
}


class StatusReporter:
    """Publishes each change at once, and progress a few times a second."""

    def __init__(self, node: SwarmNode, swarm: SimulatedSwarm) -> None:
        self._node, self._swarm = node, swarm
        self._publisher = node.create_publisher(Status, topics.STATUS, topics.latched())
        self._status, self._measured_at = Status(state=Status.WAITING, safe=True), -math.inf
        self._breach = ""
        publish_health(node, self._health)

    def report(self, now: int) -> None:
        """Look at the swarm as it is at the stamp `now`."""
        before, flights = self._status, self._swarm.flights
        plan_id, state = flights[0].plan_id if flights else 0, self._state(now)
        changed = (plan_id, state) != (before.plan_id, before.state)
        if not changed and self._node.age() < self._measured_at + STATUS_SECONDS:
            return
        self._measured_at, status = self._node.age(), self._measure(now, state)
        if changed or state == Status.FLYING or status.safe != before.safe:
            self._status = status
            self._publisher.publish(status)
        if before.safe and not status.safe:
            self._node.log.warning(f"Plan {plan_id}, as flown: {self._breach}")
        if changed and state in (Status.ARRIVED, Status.MISSED):
            self._node.log.info(f"Plan {plan_id}: {outcome_text(status)}")
        elif changed and state in _STOPPED.values():
            self._node.log.info(f"Plan {plan_id}: {_WORDS[state]}")

    def _state(self, now: int) -> int:
        swarm = self._swarm
        if swarm.world is None:
            return int(Status.WAITING if swarm.awaited else Status.IDLE)
        if not swarm.world.finished:
            return int(Status.FLYING if now >= swarm.flights[0].start else Status.WAITING)
        if swarm.awaited or not swarm.resting:
            return int(Status.WAITING)
        ended = Status.ARRIVED if swarm.world.arrived.all() else Status.MISSED
        return int(_STOPPED.get(swarm.flights[0].kind, ended))

    def _measure(self, now: int, state: int) -> msg.Status:
        if self._swarm.world is None:
            status = Status(header=convert.header(now, ""), state=state, safe=True)
            status.separation = status.clearance = convert.approach_message(None)
            return status
        flight, outcome = self._swarm.flights[0], self._swarm.world.outcome()
        self._breach = outcome.violations[0].message if outcome.violations else ""
        return Status(
            header=convert.header(now, flight.scenario.frame),
            plan_id=flight.plan_id,
            state=state,
            progress=float(outcome.progress),
            num_uavs=int(outcome.num_uavs),
            num_arrived=int(outcome.arrived),
            tracking_error=float(outcome.tracking_error),
            separation=convert.approach_message(outcome.separation),
            clearance=convert.approach_message(outcome.clearance),
            safe=bool(outcome.safe),
        )

    def _health(self) -> Health:
        status, swarm = self._status, self._swarm
        behind = (self._node.now() - swarm.flown) / convert.SECOND if swarm.world else 0.0
        margin = swarm.flights[0].scenario.safety.tracking if swarm.flights else 0.0
        values = {
            "plan_id": status.plan_id,
            "physics": self._node.setting("physics"),
            "progress": f"{status.progress:.2f}",
            "tracking_error": f"{status.tracking_error:.3f}",
        }
        if swarm.fault or not status.safe:
            return Health(ERROR, swarm.fault or f"As flown: {self._breach}", values)
        if 0 < margin < status.tracking_error:
            return Health(WARN, f"A UAV strayed further than the {margin:g} m of tracking", values)
        if behind > LATE_SECONDS:
            return Health(WARN, f"The simulation is {behind:.1f} s behind the clock", values)
        return Health(WARN if status.state == Status.MISSED else OK, _WORDS[status.state], values)
