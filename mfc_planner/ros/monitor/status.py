"""How the flight stands, simulated or real: on `swarm/status`, in the log and on /diagnostics."""

import math

from mfc_planner import msg
from mfc_planner.ros import topics
from mfc_planner.ros.diagnostics import ERROR, OK, WARN, Health, publish_health
from mfc_planner.ros.flight import LANDING, PAUSE
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.summary import names_text, outcome_text
from mfc_planner.ros.monitor.watched import WatchedSwarm
from mfc_planner.ros.node import SwarmNode

Status = msg.Status

STATUS_SECONDS = 0.2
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
    """Publishes each change at once, and figures that move a few times a second."""

    def __init__(self, node: SwarmNode, swarm: WatchedSwarm, physics: str) -> None:
        self._node, self._swarm, self._physics = node, swarm, physics
        self._publisher = node.create_publisher(Status, topics.STATUS, topics.latched())
        self._status, self._measured_at = Status(state=Status.WAITING, safe=True), -math.inf
        publish_health(node, self._health)

    def report(self, now: int) -> None:
        """Look at the swarm as it is at the stamp `now`."""
        before, flights = self._status, self._swarm.flights
        plan_id, state = flights[0].plan_id if flights else 0, self._state(now)
        names = list(self._swarm.names)
        changed = (plan_id, state, names) != (before.plan_id, before.state, before.names)
        if not changed and self._node.age() < self._measured_at + STATUS_SECONDS:
            return
        self._measured_at, status = self._node.age(), self._measure(now, state)
        moved = state == Status.FLYING or status.errors.tobytes() != before.errors.tobytes()
        if changed or moved or status.safe != before.safe:
            self._status = status
            self._publisher.publish(status)
        if before.safe and not status.safe:
            self._node.log.warning(f"Plan {plan_id}, as flown: {status.breach}")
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
        world, names = self._swarm.world, list(self._swarm.names)
        if world is None:
            status = Status(header=convert.header(now, ""), state=state, safe=True, names=names)
            status.errors, status.arrived = [0.0] * len(names), [False] * len(names)
            status.separation = status.clearance = convert.approach_message(None)
            return status
        flight, outcome = self._swarm.flights[0], world.outcome()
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
            breach=outcome.violations[0].message if outcome.violations else "",
            names=names,
            errors=convert.floats(world.errors),
            arrived=world.arrived.tolist(),
        )

    def _health(self) -> Health:
        status, swarm = self._status, self._swarm
        margin = swarm.flights[0].scenario.safety.tracking if swarm.flights else 0.0
        values = {
            "plan_id": status.plan_id,
            "physics": self._physics,
            "progress": f"{status.progress:.2f}",
            "tracking_error": f"{status.tracking_error:.3f}",
        }
        uavs = list(zip(status.names, status.errors, status.arrived, strict=True))
        for name, error, arrived in uavs if swarm.world else ():
            values[name] = f"{error:.3f} m off its path" + ", at its goal" * arrived
        if swarm.fault or not status.safe:
            return Health(ERROR, swarm.fault or f"As flown: {status.breach}", values)
        if astray := [name for name, error, _ in uavs if 0 < margin < error]:
            text = f"Off the path by over the {margin:g} m of tracking: {names_text(astray)}"
            return Health(WARN, text, values)
        if 0 < margin < status.tracking_error:
            return Health(WARN, f"A UAV strayed further than the {margin:g} m of tracking", values)
        if warning := swarm.warning():
            return Health(WARN, warning, values)
        return Health(WARN if status.state == Status.MISSED else OK, _WORDS[status.state], values)
