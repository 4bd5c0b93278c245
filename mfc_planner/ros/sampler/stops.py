"""`pause` and `land`, and the stops that the planner or a follower calls for.

They are the sampler's because it alone knows what flies, so they work while the planner is down.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from mfc_planner import msg
from mfc_planner.errors import Cancelled, InputError, NoSafePlan, SearchFailed
from mfc_planner.geometry.exact.maps import solid_map
from mfc_planner.ros import topics
from mfc_planner.ros.flight import (
    LANDING,
    MISSION,
    PAUSE,
    Flight,
    flying_at,
    left_at_stop,
    next_plan_id,
    schedule,
)
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.messages.mixture import mixture_message
from mfc_planner.ros.messages.summary import stop_text
from mfc_planner.ros.mission import Mission, read_mission
from mfc_planner.ros.node import POLL_SECONDS, SwarmNode
from mfc_planner.ros.sampler.dispatcher import Dispatcher
from mfc_planner.ros.threats import danger
from mfc_planner.ros.triggers import serve_trigger
from mfc_planner.stopping.brake import brake
from mfc_planner.stopping.land import check_lands, land
from mfc_planner.stopping.takeover import Takeover, check_hovers

Code = msg.ErrorCode

WORK = SECOND // 20
"""The time first allowed for making a stop. Each further try has at least twice as much."""
STEP_WAIT = SECOND // 2
"""A stop waits up to this long for a step of the plan, where no kind of follower sees a jump."""
DELIVERY_SECONDS = 2.0
"""The most wall time for which a landing waits for its braking to begin, should the clock stand."""


class Stops:
    """`drop_waiting` drops the mixtures that await a verdict, and returns the highest plan id."""

    def __init__(self, node: SwarmNode, out: Dispatcher, drop_waiting: Callable[[], int]) -> None:
        self._node, self._out, self._drop_waiting = node, out, drop_waiting
        self._worker, self._reader = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._newest = msg.Hazards()
        self._known: tuple[int, Mission] | None = None
        """A plan's id, and its mission with the obstacles that the planner has learnt since."""
        self._stopped_id = 0
        node.every(POLL_SECONDS, self._mind_followers)
        serve_trigger(node, "pause", self._pause)
        serve_trigger(node, "land", self._land)
        node.create_subscription(msg.Hazards, topics.HAZARDS, self._hear, topics.latched())

    async def _flight(self) -> Flight | None:
        """The plan that flies. A node that has just started may have to ask the others."""
        if not self._out.flight:
            await self._out.recovery.settle()
            await self._out.restore()
        return self._out.flight

    async def _flight_to_stop(self) -> Flight:
        if flight := await self._flight():
            return flight
        refused = PlanRefused(Code.PREEMPTED, "nothing is flying, and no plan under way will")
        self._out.refuse(next_plan_id(self._drop_waiting(), stop=True), "", refused, kind=PAUSE)
        raise refused

    def _mission(self, flight: Flight) -> Mission:
        return (
            self._known[1] if self._known and self._known[0] == flight.plan_id else flight.mission
        )

    def _hear(self, hazards: msg.Hazards) -> None:
        self._newest = hazards
        self._node.start(self._learn, hazards)

    async def _learn(self, hazards: msg.Hazards) -> None:
        """Unless they call for a stop, new obstacles count once they would not delay one."""
        if not (flight := await self._flight()) or flight.plan_id != hazards.plan_id:
            return
        try:
            if hazards.stop_reason:
                self._known = flight.plan_id, read_mission(hazards, flight.start) or flight.mission
                self._brake(flight, hazards.stop_reason)
            elif mission := await self._node.compute(self._reader, self._prepare, hazards, flight):
                self._known = flight.plan_id, mission
        except (InputError, NoSafePlan) as error:
            self._node.log.error(f"Plan {flight.plan_id}: cannot be stopped: {error}")

    def _prepare(self, hazards: msg.Hazards, flight: Flight) -> Mission | None:
        """Read the mission unless a newer one has come, and build its maps' search trees."""
        mission = read_mission(hazards, flight.start) if hazards is self._newest else None
        for obstacle in mission.scenario.obstacles if mission else ():
            if obstacle.geometry is not None and len(obstacle.geometry):
                solid_map(obstacle.geometry)
        return mission

    def _mind_followers(self) -> None:
        flight, reason = self._out.flight, self._out.followers.reason_to_stop()
        if flight and reason and self._stopped_id != flight.plan_id:
            self._stopped_id = flight.plan_id
            try:
                self._brake(flight, reason)
            except (InputError, NoSafePlan) as error:
                self._node.log.error(f"Plan {flight.plan_id}: {reason}. No stop is sent: {error}")

    def _answer(self, stop: msg.Assignment) -> str:
        """A stop waits for no follower, so its caller is told who may not hear of it."""
        doubt = self._out.followers.warning()
        return stop_text(stop) + (doubt and f". {doubt}")

    async def _pause(self) -> str:
        last = await self._flight_to_stop()
        flights, now = self._out.flights, self._node.now()
        # An amendment of a pause is one too, but its UAVs are on their way somewhere.
        braking = last.kind == PAUSE and now < last.end and not last.message.mixture.keeps_stop
        if braking and last.was_called and not danger(flights, self._mission(last), now):
            return self._confirm(last)
        return self._answer(self._brake(last).message.assignment)

    def _confirm(self, stop: Flight) -> str:
        """A stop goes on when its call is repeated. The new stamp ends the planner's requests."""
        self._drop_waiting()
        return self._answer(self._out.confirm(stop))

    def _first_stamp(self, earliest: int) -> int:
        """When a stop begins. It takes the place of a replan that still waits for its switch."""
        flights = self._out.flights
        flying, last = flying_at(flights, earliest), flights[-1]
        if last.kind != MISSION or flying.scenario.names != last.scenario.names:
            earliest = max(earliest, last.start)
        stamps = flying_at(flights, earliest).stamps
        step = int(stamps[min(int(np.searchsorted(stamps, earliest)), len(stamps) - 1)])
        return step if earliest < stamps[0] or 0 <= step - earliest <= STEP_WAIT else earliest

    def _brake(self, last: Flight, reason: str = "") -> Flight:
        """Send a stop, without giving the node's thread up: nothing else can come between."""
        check_hovers(last.scenario)
        node, out, mission = self._node, self._out, self._mission(last)
        plan_id, work, before = next_plan_id(self._drop_waiting(), stop=True), WORK, 0
        while True:
            now, began = node.now(), node.age()
            notice = out.notice(last.scenario.num_uavs)
            time = self._first_stamp(now + int((notice + work) * node.clock_speed))
            flying = flying_at(out.flights, time)
            obstacles = mission.at(flying.start).scenario.obstacles
            stop = brake(flying.plan, flying.elapsed(time), obstacles)
            left = left_at_stop(out.flights, flying, stop.reached, mission)
            kind = LANDING if last.kind == LANDING and time >= last.end else PAUSE
            start = flying.start + round(stop.begins * SECOND)
            flight = self._scheduled(stop, start, left, plan_id, kind, reason)
            packed = out.pack(flight)
            # A stop that takes half the margin is better than one that comes later still.
            took = int((node.age() - began) * SECOND)
            if took <= (start - now) / node.clock_speed - notice / 2:
                return self._send(flight, packed)
            # One slow try, as on a busy machine or with a new map, says little about the next.
            work, before = max(2 * work, min(took, before)), took

    async def _land(self) -> str:
        last = await self._flight_to_stop()
        check_lands(last.scenario)
        flights, now = self._out.flights, self._node.now()
        if last.kind == LANDING and (
            now >= last.end or not danger(flights, self._mission(last), now)
        ):
            return self._confirm(last)
        hover = self._brake(last)
        try:
            flight = hover if hover.kind == LANDING else await self._descend(hover)
        except Cancelled:
            raise PlanRefused(Code.PREEMPTED, "a pause or a newer plan took its place") from None
        except NoSafePlan as error:
            raise SearchFailed(f"{error}. The swarm hovers, as plan {hover.plan_id}") from None
        return self._answer(flight.message.assignment)

    async def _descend(self, hover: Flight) -> Flight:
        """Send the landing from a hover. Unless it is straight down, the worker takes seconds."""
        node, out, mission = self._node, self._out, hover.mission
        notice, confirmed = out.notice(hover.scenario.num_uavs), out.confirmed

        def replaced(_: object = None) -> bool:
            return out.flight is not hover or out.confirmed != confirmed

        lead = hover.start - node.now() + 2 * notice
        while True:
            elapsed = hover.elapsed(node.now() + lead)
            work = partial(land, hover.plan, elapsed, mission=mission.scenario, callback=replaced)
            stop = await node.compute(self._worker, work)
            # A path topic holds one message, so the braking must have reached its followers.
            await node.until(lambda: node.now() >= hover.start or replaced(), DELIVERY_SECONDS)
            if replaced():
                raise Cancelled
            start = hover.start + round(stop.begins * SECOND)
            earliest = node.now() + int(notice * node.clock_speed)
            if start >= earliest or not mission.moves_after(start):
                plan_id = next_plan_id(self._drop_waiting(), stop=True)
                flight = self._scheduled(stop, max(start, earliest), mission, plan_id, LANDING)
                return self._send(flight, out.pack(flight))
            lead *= 2

    def _scheduled(
        self, stop: Takeover, start: int, left: Mission, plan_id: int, kind: int, reason: str = ""
    ) -> Flight:
        """Make a flight of a stop. It carries what is `left` of the mission, for `resume`."""
        now, last, violations = (
            self._node.now(),
            self._out.flights[-1],
            stop.plan.certificate.violations,
        )
        if broken := [one.message for one in violations if one.constraint != "clearance"]:
            raise SearchFailed(f"no safe stop was found, and the plan flies on: {broken[0]}")
        # Followers tell plans apart by their first stamp.
        while any(start == one.start for one in self._out.flights):
            start += 1
        mixture = mixture_message(
            stop.plan.mixture,
            left.at(start).scenario,
            header=convert.header(now, last.scenario.frame),
            plan_id=plan_id,
            altitude=last.altitude,
            start=convert.stamp(start),
            fixed_start=True,
            replaces=msg.Mixture.REPLACES_PREVIOUS,
            previous_plan_id=last.plan_id,
            sensed=list(left.sensed),
            legs=[],
        )
        breach = violations[0].message if violations else ""
        flight = schedule(
            stop.plan, mixture, start, now, kind=kind, stop_reason=reason, danger=breach
        )
        to_go = max(last.end - start, 0) / SECOND
        flight.message.mission_left = to_go if last.kind == MISSION else last.message.mission_left
        return flight

    def _send(self, flight: Flight, packed: dict[str, bytes]) -> Flight:
        self._out.send(flight, packed)
        verdict = flight.message.assignment
        if verdict.danger or verdict.stop_reason:
            self._node.log.error(stop_text(verdict))
        else:
            self._node.log.info(stop_text(verdict))
        return flight
