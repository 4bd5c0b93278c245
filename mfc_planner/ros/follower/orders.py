"""The follower's side of the exchange with the sampler. `sampler/followers/` has the protocol."""

import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from time import thread_time

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.follower.vehicles import Vehicles
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.curves import CubicCurves, check_names, read_curves
from mfc_planner.ros.messages.summary import names_text
from mfc_planner.ros.node import POLL_SECONDS, SwarmNode
from mfc_planner.ros.uavs.rules import PlannerRules, clock_fault

HEARTBEAT_SECONDS = 0.5
TURN_SECONDS = 0.001
"""Of the processor's work on the UAVs, after which the setpoints get their turn."""
JOIN_SECONDS = 3.0
"""From the word of a plan, in which a new follower can find its vehicles on it."""
LATE_START = convert.SECOND // 2
"""After a plan's start, by when a vehicle that was to fly into it has reported that it did."""


@dataclass(eq=False)
class _Committed:
    """A plan to fly, the node's age at the word of it, and the UAVs that are not yet on it."""

    curves: CubicCurves
    heard: float
    waiting: list[str]


class OrderTaker:
    """`serves` are the UAVs that this follower is for, or none for all."""

    def __init__(
        self, node: SwarmNode, rules: PlannerRules, vehicles: Vehicles, serves: Sequence[str]
    ) -> None:
        self._node, self._rules, self._vehicles = node, rules, vehicles
        self.report = msg.FollowerReport(id=uuid.uuid4().hex, serves=list(serves))
        self._orders, self._lead = msg.FollowerOrders(), 0
        self._held: dict[int, CubicCurves] = {}
        self._committed: list[_Committed] = []
        self._promised = 0
        self._reports = node.create_publisher(msg.FollowerReport, topics.REPORTS, 1)
        self._inbox = topics.orders(self.report.id)
        node.create_subscription(msg.FollowerOrders, self._inbox, self._hear, topics.latched())
        node.every(HEARTBEAT_SECONDS, self._tell)
        node.start(self._keep_doing, self._get_ready)
        node.start(self._keep_doing, self._take_up)

    @property
    def has_sampler(self) -> bool:
        """Whether a sampler has found this follower."""
        return bool(self._node.count_publishers(self._inbox))

    def _own(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.report.serves or name in self.report.serves]

    def _tell(self) -> None:
        report = self.report
        report.stamp, report.held = convert.stamp(self._node.now()), list(self._held)
        report.ready = self._vehicles.ready()
        self._reports.publish(report)

    def _hear(self, orders: msg.FollowerOrders) -> None:
        try:
            check_names(orders.names)
            if self._rules.latest.sim and not self._node.setting("sim"):
                raise InputError("they are for simulated UAVs. Start the planner with sim:=false")
            news = {one.plan_id: read_curves(one) for one in orders.curves}
        except InputError as error:
            self._node.log.error(f"Refused the sampler's orders: {error}", throttle_duration_sec=5)
            return
        known = {key: one.of(self._own(one.names)) for key, one in news.items()} | self._held
        self._held = {
            key: known[key] for key in (*orders.committed, orders.offered) if key in known
        }
        self._orders, self._lead = orders, convert.nanoseconds(orders.stamp) - self._node.now()
        plans = [self._held[key] for key in orders.committed if key in self._held]
        # Orders that were held up may name a plan that is over already.
        begun = sum(curves.start <= self._node.now() for curves in plans)
        for curves in plans[max(begun - 1, 0) :]:
            if curves.plan_id > self.report.committed:
                self.report.committed, self.report.fault = curves.plan_id, ""
                self._committed.append(_Committed(curves, self._node.age(), list(curves.names)))
                self._switch(self._committed[-1])
        self._tell()

    def _switch(self, plan: _Committed) -> None:
        promised = plan.curves.plan_id == self._promised
        self._note_taken(plan, self._vehicles.switch(plan.curves, plan.waiting, promised))

    def _note_taken(self, plan: _Committed, names: Iterable[str]) -> None:
        """A UAV that is on a plan has no more use for the earlier ones."""
        taken = set(names)
        for one in self._committed[: self._committed.index(plan) + 1]:
            one.waiting = [name for name in one.waiting if name not in taken]

    async def _keep_doing(self, work: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await work()
            except Exception as error:
                self._node.log.error(f"Orders were not carried out: {self._node.explain(error)}")
                await self._node.until(lambda: False, HEARTBEAT_SECONDS)

    async def _in_turns(self, names: Sequence[str]) -> AsyncIterator[str]:
        """Yield each UAV once it has its topics, without holding up the setpoints."""
        began, turn = thread_time(), TURN_SECONDS if self._vehicles.table.names() else POLL_SECONDS
        for name in names:
            if thread_time() > began + turn:
                await self._node.give_way()
                began = thread_time()
            self._vehicles.open(name)
            yield name

    def _offer(self) -> CubicCurves | None:
        offered = self._orders.offered
        return self._held.get(offered) if offered != self.report.judged else None

    async def _get_ready(self) -> None:
        """Open the topics of new UAVs, judge an offer, and let go of vehicles that were moved."""
        node, vehicles, orders = self._node, self._vehicles, self._orders
        wanted = [*self.report.serves, *self._rules.latest.loaded_names, *orders.names]
        names = list({**vehicles.opened, **dict.fromkeys(self._own(wanted))})
        if curves := self._offer():
            await self._judge(curves)
        async for name in self._in_turns(names):
            if self._offer():
                return
            vehicles.release_if_moved(name)
        if vehicles.ready() != self.report.ready:
            self._tell()
        await node.until(lambda: self._orders is not orders, HEARTBEAT_SECONDS)

    async def _judge(self, curves: CubicCurves) -> None:
        report, refused = self.report, PlanRefused(msg.ErrorCode.NONE, "")
        try:
            if curves.names and (fault := clock_fault(self._node, self._lead)):
                cause = f"the follower of {names_text(curves.names)} is behind the sampler: {fault}"
                raise PlanRefused(msg.ErrorCode.NO_FOLLOWER, cause)
            self._vehicles.states.collect()
            async for name in self._in_turns(curves.names):
                self._vehicles.check(name, curves)
            self._promised = curves.plan_id
        except PlanRefused as error:
            refused = error
            self._node.log.warning(f"Plan {curves.plan_id}: not acknowledged: {error}")
        report.judged, report.error_code = curves.plan_id, refused.code
        report.error_msg = str(refused)
        self._tell()

    async def _take_up(self) -> None:
        """Look for the vehicles that could not simply switch to a committed plan."""
        node = self._node
        await node.until(lambda: self._committed)
        plans = list(self._committed)
        self._vehicles.states.collect()
        for plan in plans:
            async for name in self._in_turns(plan.waiting):
                if name in plan.waiting and self._vehicles.join(plan.curves, name):
                    self._note_taken(plan, [name])
        for plan in plans:
            self._switch(plan)
            self._give_up_if_late(plan, plan is self._committed[-1])
        self._committed = [plan for plan in self._committed if plan.waiting]
        if self._committed:
            await node.until(lambda: self._committed[-1] not in plans, POLL_SECONDS)

    def _give_up_if_late(self, plan: _Committed, is_last: bool) -> None:
        """The swarm has left the old plan, so a UAV that cannot join the new one brakes."""
        node, table, curves, now = self._node, self._vehicles.table, plan.curves, self._node.now()
        searched = now > curves.start + LATE_START and node.age() > plan.heard + JOIN_SECONDS
        lost = [n for n in plan.waiting if searched or (n in table and now >= curves.start)]
        if not lost:
            return
        plan.waiting = [name for name in plan.waiting if name not in lost]
        for name in filter(table.__contains__, lost):
            table.brake(name, now)
        fault = f"{names_text(lost)} was not on plan {curves.plan_id}, and does not fly it"
        node.log.error(fault)
        if is_last:
            self.report.fault = fault
            self._tell()
