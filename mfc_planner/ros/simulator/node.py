"""The simulator node: paths in, poses and the measured outcome out."""

import math
import time

from rosgraph_msgs.msg import Clock

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.flight import Flight
from mfc_planner.ros.memory import LAST_CLOCK, Keeper
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.messages.summary import outcome_text
from mfc_planner.ros.node import DISCOVERY_SECONDS, SwarmNode
from mfc_planner.ros.simulator.inbox import Inbox
from mfc_planner.ros.simulator.telemetry import Telemetry
from mfc_planner.simulation import simulate

STATUS_SECONDS = 0.2
WORK_SECONDS = 0.05
"""Wall time for which one tick may integrate, so that the node answers while it catches up."""
STRIDE = SECOND // 10
"""Flight time between two looks at that wall time."""


class Simulator(SwarmNode):
    """Flies the sampler's Path messages. `swarm/flight` gives their scenario and their stamps.

    A plan that began before it was heard of is flown from its start, unseen, until the simulation
    has caught up. So the outcome covers the whole plan, also after a restart.
    """

    def __init__(self) -> None:
        super().__init__("simulator", parameters.SIMULATOR)
        self._world: simulate.Simulator | None = None
        self._flights: list[Flight] = []
        """The plan being flown, and then the one that the world will switch to, if any."""
        self._awaited: list[Flight] = []
        """Plans that the world has not been given yet."""
        self._origin = self._flown = self._shown_from = 0
        self._status, self._status_at = msg.Status(state=msg.Status.WAITING), -math.inf
        self._inbox = Inbox(self)
        self._telemetry = Telemetry(self, self.setting("publish_odometry"))
        self._statuses = self.create_publisher(msg.Status, topics.STATUS, topics.latched())
        Keeper(self, "simulator", self._on_flight)

        self._time, self._ticked, self._clocks = 0, time.monotonic(), None
        self._keeps_time = False
        if self.setting("use_sim_time") and self.setting("publish_clock"):
            self._clocks = self.create_publisher(Clock, "/clock", 1)
            self.create_subscription(Clock, LAST_CLOCK, self._on_last_clock, topics.latched(4))
        elif self.setting("real_time_factor") != 1:
            self.log.warning(
                "real_time_factor has no effect: it needs publish_clock, and use_sim_time on all "
                "three nodes"
            )
        self.every(1 / self.setting("rate"), self._tick)
        self.log.info("Ready")

    def _on_last_clock(self, message: Clock) -> None:
        self._time = max(self._time, convert.nanoseconds(message.clock))

    def _on_flight(self, flight: Flight) -> None:
        self._time = max(self._time, convert.nanoseconds(flight.message.assignment.header.stamp))
        if not (self._awaited and flight.follows(self._awaited[-1])):
            self._awaited.clear()
        self._awaited.append(flight)
        self._inbox.expect(self._awaited)

    def _seconds(self, stamp: int) -> float:
        return (stamp - self._origin) / SECOND

    def _take_paths(self, now: int) -> None:
        """Hand the next plan to the world, only ever whole: that is why plans never mix."""
        self._inbox.look()
        while len(self._awaited) > 1 and not self._inbox.has(self._awaited[0]):
            if not self._inbox.has(self._awaited[-1]):
                return
            self.log.warning(f"Plan {self._awaited.pop(0).plan_id}: some paths never came")
        if not self._awaited or not self._inbox.has(flight := self._awaited[0]):
            return
        world = self._world if self._flights and flight.follows(self._flights[-1]) else None
        if world and len(self._flights) > 1:
            return
        paths, goals = self._inbox.take(self._awaited.pop(0)), flight.plan.mixture.uav_goals
        try:
            if world and flight.scenario.names == self._flights[0].scenario.names:
                world.switch(flight.scenario, paths, self._seconds(flight.start), goals=goals)
                self._flights.append(flight)
                return
            disturbance = simulate.Disturbance(*map(self.setting, ("wind", "noise", "seed")))
            self._world = simulate.Simulator(
                flight.scenario, paths, 0.0, goals=goals, disturbance=disturbance
            )
        except InputError as error:
            self.log.error(f"Plan {flight.plan_id}: refused its paths: {error}")
            return
        self._flights, self._shown_from = [flight], now
        self._origin = self._flown = flight.start
        self._telemetry.begin(flight)

    def _fly(self, until: int) -> None:
        """Integrate towards `until`, for as long as one tick may take."""
        deadline = time.monotonic() + WORK_SECONDS
        while self._world and self._flown < until and time.monotonic() < deadline:
            at_rest = len(self._flights) == 1 and self._is_over()
            self._flown = until if at_rest else min(until, self._flown + STRIDE)
            self._world.advance(self._seconds(self._flown))
            if len(self._flights) > 1 and self._world.start >= self._seconds(
                self._flights[1].start
            ):
                self._flights.pop(0)
                self.log.info(f"Plan {self._flights[0].plan_id}: switched")
                return

    def _is_over(self) -> bool:
        ended = self._status.state in (msg.Status.ARRIVED, msg.Status.MISSED)
        return ended and bool(self._flights) and self._status.plan_id == self._flights[0].plan_id

    def _claim_clock(self) -> None:
        """Keep the time from now on, unless another program already does."""
        self._keeps_time = not self.now()
        if not self._keeps_time:
            self.log.info("Following /clock, which has another publisher")
            self.destroy_publisher(self._clocks)
            self._clocks = None

    def _tick(self) -> None:
        wall, before = time.monotonic(), self._ticked
        self._ticked = wall
        if self._clocks and self.age() < DISCOVERY_SECONDS:
            return  # Another node may yet tell the time at which an earlier simulator stopped.
        if self._clocks and not self._keeps_time:
            self._claim_clock()
        self._take_paths(self._time if self._clocks else self.now())
        if self._clocks:
            flying = self._world and not (self._is_over() or self._awaited)
            factor = self.setting("real_time_factor")
            step = (wall - before) * (factor if flying else min(factor, 1.0))
            target = self._time + int(step * SECOND)
            self._fly(target)
            # The clock waits for the flight, when the machine cannot keep up.
            self._time = max(self._time, min(target, self._flown) if self._world else target)
            self._clocks.publish(Clock(clock=convert.stamp(self._time)))
            now = self._time
        else:
            self._fly(now := self.now())
        seen = min(now, self._flown) if self._world else now
        if seen >= self._shown_from:
            if self._world:
                self._telemetry.publish(seen, self._world.positions, self._world.velocities)
            self._report(seen)

    def _measure(self, now: int) -> msg.Status:
        if self._world is None:
            status = msg.Status(header=convert.header(now, ""), safe=True)
            status.separation = status.clearance = convert.approach_message(None)
            status.state = msg.Status.WAITING if self._awaited else msg.Status.IDLE
            return status
        flight, outcome = self._flights[0], self._world.outcome()
        if not outcome.finished:
            state = msg.Status.FLYING if now >= flight.start else msg.Status.WAITING
        elif self._awaited or len(self._flights) > 1:
            state = msg.Status.WAITING
        else:
            state = msg.Status.ARRIVED if outcome.success else msg.Status.MISSED
        return msg.Status(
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

    def _report(self, now: int) -> None:
        """Publish each change of state at once, and progress a few times a second."""
        before, status = self._status, self._measure(now)
        changed = (status.plan_id, status.state) != (before.plan_id, before.state)
        due = status.state == msg.Status.FLYING and self.age() > self._status_at + STATUS_SECONDS
        if changed or due:
            self._status, self._status_at = status, self.age()
            self._statuses.publish(status)
        if changed and status.state in (msg.Status.ARRIVED, msg.Status.MISSED):
            self.log.info(f"Plan {status.plan_id}: {outcome_text(status)}")
