"""Keeps watch over the flight, and has it stopped when it becomes unsafe."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import compress
from typing import Any

import numpy as np

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.flight import MISSION, PAUSE, Flight, flying_at
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.summary import stop_text
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.obstacles import KnownObstacles
from mfc_planner.ros.planner.request import Request
from mfc_planner.ros.threats import danger
from mfc_planner.ros.uavs.expected import airborne, path_errors
from mfc_planner.ros.uavs.states import UavStates
from mfc_planner.scenario.values import Scenario
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.takeover import check_hovers

LOOK_SECONDS = 0.1
REACTION_SECONDS = 1.25
"""From a look to the stop that the next one asks for: the wait, the margin, and a step."""
MEETS = "its plan meets a new obstacle: "


def _can_wait(flights: tuple[Flight, ...], world: Mission, time: int) -> bool:
    """Whether a stop that begins as late as that still avoids every obstacle."""
    flight = flying_at(flights, time)
    obstacles = world.at(flight.start).scenario.obstacles
    return brake(flight.plan, flight.elapsed(time), obstacles).plan.certificate.safe


class Safeguard:
    """A threatened plan flies on while another is sought, but only for as long as it can stop.

    `replan` starts that search, and says whether it did. A swarm that hovers after its plan is
    watched too. There is nothing to brake, so a fault then raises the alarm and moves nothing.
    """

    def __init__(
        self,
        node: SwarmNode,
        handover: Handover,
        obstacles: KnownObstacles,
        states: UavStates | None,
        replan: Callable[[], bool],
    ) -> None:
        self._threat = self._lost = ""
        """How an obstacle, and how a UAV or a sensor, makes the flying plan unsafe."""
        self._node, self._handover, self._obstacles = node, handover, obstacles
        self._states, self._replan, self._worker = states, replan, ThreadPoolExecutor(1)
        self._examined: tuple[int, Mission | None] = 0, None
        self._cleared: tuple[int, Mission | None] = 0, None
        self._wants_replan, self._stopped_id = False, 0
        self._publisher = node.create_publisher(msg.Hazards, topics.HAZARDS, topics.latched())
        node.start(self._keep_watch, self._look_at_obstacles)
        node.start(self._keep_watch, self._look_at_uavs)

    def expect(self, scenario: Scenario) -> None:
        """Check what is sensed against this scenario while nothing flies, to name a fault early."""

        async def look() -> None:
            while (sensors := self._obstacles.sensors) and not self._handover.flight:
                await sensors.obstacles(scenario, lambda _: np.empty((0, scenario.dim)))
                await self._node.until(lambda: False, LOOK_SECONDS)

        self._node.start(look)

    def alarm(self) -> str:
        """What makes the flight unsafe, or had it stopped."""
        if (flight := self._handover.flight) and flight.message.assignment.stop_reason:
            return stop_text(flight.message.assignment)
        fault = (self._threat or self._lost) if flight and self._in_air(flight) else ""
        return fault and f"The flying plan is unsafe: {fault}"

    def world_of(self, flight: Flight) -> Mission:
        """The flight's mission, with all that is known since, unless that threatens the flight."""
        plan_id, world = self._cleared
        return world if world and plan_id == flight.plan_id else flight.mission

    def _in_air(self, flight: Flight) -> tuple[str, ...]:
        """The UAVs to watch: all of a plan under way, and after it those that have not landed."""
        names, now = flight.scenario.names, self._node.now()
        return names if now < flight.end else tuple(compress(names, airborne(flight, now)))

    async def stop_for(self, request: Request) -> bool:
        """Stop a mission that the request's obstacles threaten. Say if it now hovers safely."""
        flight = self._handover.flight
        if not (request.danger and flight and flight.kind == MISSION):
            return False
        stop = await self.stop(flight, MEETS + request.danger)
        return bool(stop and not stop.message.assignment.danger)

    async def after_refusal(self, request: Request) -> Flight | None:
        """Return the stop that a refused request's obstacles call for, if any."""
        if not (flight := self._handover.flight):
            return None
        is_news = self._obstacles.with_remembered(flight.mission) != flight.mission
        if request.danger:
            stopped = flight.kind != MISSION and not is_news
            return flight if stopped else await self.stop(flight, MEETS + request.danger)
        if flight.kind == PAUSE and is_news:
            # A pause carries the mission, so a new one keeps these obstacles across restarts.
            reason = flight.message.assignment.stop_reason or "a refused request had new obstacles"
            await self.stop(flight, reason)
        return None

    async def _keep_watch(self, look: Callable[[Flight], Any]) -> None:
        while True:
            await self._node.until(lambda: False, LOOK_SECONDS)
            try:
                if flight := self._handover.flight:
                    await look(flight)
            except Exception as error:
                self._node.log.error(f"The flight was not checked: {self._node.explain(error)}")

    async def _look_at_obstacles(self, flight: Flight) -> None:
        node, obstacles, flights = self._node, self._obstacles, self._handover.flights
        if not (obstacles.remembered or obstacles.sensors or self._states):
            self._threat = ""
            return
        world = await obstacles.with_sensed(obstacles.with_remembered(flight.mission))
        if (flight.plan_id, world) != self._examined:
            self._examined = flight.plan_id, world
            threat = await node.compute(self._worker, danger, flights, world, node.now())
            if threat and not self._threat and node.now() >= flight.end and self._in_air(flight):
                node.log.error(f"The hover after plan {flight.plan_id} is unsafe: {threat}")
            self._threat, self._cleared = threat, (flight.plan_id, None if threat else world)
            if world != flight.mission and self._stopped_id != flight.plan_id:
                await self._tell(flight, world)
            self._wants_replan = bool(obstacles.sensors or node.setting("stop_when_unsafe"))
        if flight is not self._handover.flight or node.now() >= flight.end or not self._threat:
            return
        if flight.kind == MISSION and self._wants_replan and self._replan():
            self._wants_replan = False
        if not self._may_stop(flight) or flight.message.assignment.danger:
            return
        notice = REACTION_SECONDS * node.clock_speed + flight.message.assignment.send_seconds
        late = node.now() + int(notice * convert.SECOND)
        if flight.kind != MISSION or not await node.compute(
            self._worker, _can_wait, flights, world, late
        ):
            await self.stop(flight, MEETS + self._threat)

    async def _look_at_uavs(self, flight: Flight) -> None:
        sensors, before = self._obstacles.sensors, self._lost
        self._lost = self._uav_fault(flight) or (sensors.timed_out() if sensors else "")
        # One bad report, or one late look at them, is no reason to stop a swarm.
        if before and self._lost and flight.kind == MISSION and self._node.now() < flight.end:
            await self.stop(flight, self._lost)

    def _uav_fault(self, flight: Flight) -> str:
        """Name a UAV that has fallen silent, or is further from its path than the plan allows."""
        scenario, flights = flight.scenario, self._handover.flights
        if not (self._states and (names := self._states.heard(self._in_air(flight)))):
            return ""
        try:
            measured = self._states.measure(scenario, names)
        except PlanRefused as refused:
            return str(refused)
        # Until its new path begins, a UAV may be off the old one for the very reason of the replan.
        flying = flying_at(flights, time := int(measured.stamps.min()))
        replaced = flying is not flight and (flying.kind != MISSION or time >= flying.end)
        if not scenario.safety.tracking or replaced or flying.start > time:
            return ""
        errors = np.linalg.norm(path_errors(flights, measured), axis=1)
        if errors.max() <= scenario.safety.tracking:
            return ""
        return (
            f"{names[errors.argmax()]} is {errors.max():.2f} m from its path, and safety.tracking "
            f"is {scenario.safety.tracking:g} m"
        )

    def _may_stop(self, flight: Flight) -> bool:
        try:
            check_hovers(flight.scenario)
        except InputError:
            return False
        return bool(self._node.setting("stop_when_unsafe"))

    async def stop(self, flight: Flight, reason: str) -> Flight | None:
        """Have the sampler stop that flight. Return the stop, unless none may or could be made."""
        node, handover = self._node, self._handover
        if self._may_stop(flight) and flight is handover.flight:
            if self._stopped_id != flight.plan_id:
                self._stopped_id = flight.plan_id
                node.log.error(f"Stopping plan {flight.plan_id}: {reason}")
                # What was sensed last is in already. A cloud that is still being read cannot wait.
                plan_id, world = self._examined
                world = world if world and plan_id == flight.plan_id else flight.mission
                await self._tell(flight, self._obstacles.with_remembered(world), reason)
            await node.until(
                lambda: flight is not handover.flight or handover.sampler.absent(),
                node.setting("discovery_time"),
            )
        last = handover.flight
        return last if last and last is not flight and last.kind != MISSION else None

    async def _tell(self, flight: Flight, world: Mission, stop_reason: str = "") -> None:
        """The sampler needs every obstacle for a stop, also when the planner is down by then."""
        fields = await self._node.compute(
            self._worker, lambda: convert.packed(mission=world.scenario)
        )
        if stop_reason or self._stopped_id != flight.plan_id:
            fields |= {"sensed": list(world.sensed), "stop_reason": stop_reason}
            self._publisher.publish(msg.Hazards(plan_id=flight.plan_id, **fields))
