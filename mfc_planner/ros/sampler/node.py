"""The sampler node: mixtures in, certified paths out."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.flight import schedule
from mfc_planner.ros.memory import remember_clock
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.sampler.dispatcher import Dispatcher
from mfc_planner.swarm.plan import Plan
from mfc_planner.swarm.sample import sample

Code = msg.ErrorCode

OPENED_AT_ONCE = 50
"""A new topic takes milliseconds, so the node answers between batches of this many UAVs."""


@dataclass(eq=False)
class _Order:
    """A well-formed mixture that waits for its verdict."""

    message: msg.Mixture
    mixture: Mixture
    dropped: bool = False


class Sampler(SwarmNode):
    """The only node that decides what flies, and when it begins."""

    def __init__(self) -> None:
        super().__init__("sampler", parameters.SAMPLER)
        self._orders: list[_Order] = []
        self._working = False
        self._worker = ThreadPoolExecutor(1)
        self._out = Dispatcher(self, self._worker, self._get_to_work)
        remember_clock(self)
        self.create_subscription(msg.Mixture, topics.MIXTURE, self._hear, topics.latched(4))
        self.log.info("Ready")

    def _hear(self, message: msg.Mixture) -> None:
        try:
            order = _Order(message, convert.read_mixture(message))
        except InputError as error:
            self._refuse(message, PlanRefused(Code.INVALID_INPUT, f"malformed mixture: {error}"))
            return
        if self._out.is_old(message) or any(
            o.message.plan_id == message.plan_id for o in self._orders
        ):
            return
        # A replan waits its turn, since the plan before it may be the one that it follows.
        if message.replaces == msg.Mixture.REPLACES_ANY:
            for earlier in self._orders:
                earlier.dropped = True
        self._orders.append(order)
        self._get_to_work()

    def _get_to_work(self) -> None:
        if not self._working:
            self._working = True
            self.start(self._work)

    async def _work(self) -> None:
        try:
            await self._out.recall.settle()
            await self._out.restore()
            while self._orders:
                try:
                    await self._realise(self._orders[0])
                except Exception as error:
                    self._refuse(self._orders[0].message, self.explain(error))
                self._orders.pop(0).dropped = True
                await self._out.restore()
            self._out.paths.keep_only(self._out.flight.scenario.names if self._out.flight else ())
        finally:
            self._working = False

    def _fault(self, order: _Order) -> PlanRefused | None:
        """Why the order's paths could not go out now, however good they are."""
        message = order.message
        if order.dropped:
            return PlanRefused(Code.PREEMPTED, "a newer mission took its place")
        replan = message.replaces == msg.Mixture.REPLACES_PREVIOUS
        if replan and message.previous_plan_id != self._out.flying_id:
            return PlanRefused(
                Code.OUTDATED,
                f"it follows plan {message.previous_plan_id}, but {self._out.flying_id} is flying",
            )
        needed = self._out.notice(order.mixture.scenario.num_uavs, "switch_margin")
        if message.fixed_start and convert.nanoseconds(message.start) - self.now() < needed:
            return PlanRefused(Code.TOO_LATE, "the paths were not ready in time for the switch")
        return None

    def _check(self, order: _Order) -> None:
        if fault := self._fault(order):
            raise fault

    async def _sample(self, order: _Order) -> Plan:
        """Sample on the worker. A fault ends the wait at once, even in the compiler."""
        # The topics come first, so that followers can find them while the paths are made.
        names = order.mixture.scenario.names
        for first in range(0, len(names), OPENED_AT_ONCE):
            self._check(order)
            if self._out.paths.open(names[first : first + OPENED_AT_ONCE]):
                await self.pause()
        self._out.rehearsals.of(order.mixture.scenario)
        work = partial(
            sample,
            order.mixture,
            seed=order.message.seed,
            draws=self.setting("draws"),
            callback=lambda _: order.dropped,
        )
        future = self.submit(self._worker, work)
        try:
            await self.until(lambda: future.done() or self._fault(order))
            self._check(order)
            return future.result()
        finally:
            future.cancel()

    async def _realise(self, order: _Order) -> None:
        message = order.message
        if self._out.is_old(message):
            return
        plan = await self._sample(order)
        if not self.now():
            self.log.warning("Waiting for /clock, since use_sim_time is set")
            await self.until(lambda: self.now() or order.dropped)
        if message.replaces == msg.Mixture.REPLACES_PREVIOUS and not self._out.flight:
            # An autostart is valid only if nothing is flying, which a slow node may yet deny.
            await self._out.recall.settle(thorough=True)
        await self._out.restore()
        if self._out.is_old(message):
            return
        start = convert.nanoseconds(message.start)
        if not message.fixed_start:
            start = max(
                start, self.now() + self._out.notice(order.mixture.scenario.num_uavs, "start_delay")
            )
        flight = schedule(plan, message, start, self.now())
        packed = self._out.paths.pack(flight)
        self._check(order)
        self._out.send(flight, packed, -flight.elapsed(self.now()) - self.setting("switch_margin"))
        self._out.recall.close()
        self.log.info(
            f"Plan {flight.plan_id}: {len(plan.paths)} paths certified in {plan.seconds:.2f} s, "
            f"to begin in {-flight.elapsed(self.now()):.2f} s"
        )

    def _refuse(self, message: msg.Mixture, refused: PlanRefused) -> None:
        text = f"Plan {message.plan_id}: no paths sent: {refused}"
        if refused.code in (Code.PREEMPTED, Code.TOO_LATE, Code.OUTDATED):
            self.log.warning(text)
        else:
            self.log.error(text)
        # A damaged copy of a good mixture must not overturn the verdict on the good one.
        judged_apart = refused.code == Code.INVALID_INPUT and any(
            order.message.plan_id == message.plan_id and order.message is not message
            for order in self._orders
        )
        if not (self._out.is_old(message) or judged_apart):
            verdict = msg.Assignment(
                header=convert.header(self.now(), message.header.frame_id),
                plan_id=message.plan_id,
                error_code=refused.code,
                error_msg=str(refused),
                flying_plan_id=self._out.flying_id,
            )
            self._out.verdicts.publish(verdict)
