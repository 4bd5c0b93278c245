"""The sampler node: mixtures in, certified paths out."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from mfc_planner import msg
from mfc_planner.action import PlanSwarm
from mfc_planner.compiled.ahead import load_all
from mfc_planner.errors import InputError
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.progress import Progress
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.diagnostics import ERROR, OK, WARN, Health, publish_health
from mfc_planner.ros.flight import MISSION, schedule
from mfc_planner.ros.memory import remember_clock
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.mixture import read_mixture, with_mixture
from mfc_planner.ros.messages.summary import stop_text
from mfc_planner.ros.mission import read_mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.sampler.dispatcher import Dispatcher
from mfc_planner.ros.sampler.stops import Stops
from mfc_planner.sampling.sample import sample

Code = msg.ErrorCode

OPENED_AT_ONCE = 50
"""A new topic takes milliseconds, so the node answers between batches of this many UAVs."""
_STOPPED = "the swarm was told to stop"


@dataclass(eq=False)
class _Order:
    """A well-formed mixture that waits for its verdict."""

    message: msg.Mixture
    mixture: Mixture
    dropped: str = ""
    """Why it is no longer wanted."""
    progress: Progress | None = None

    def report(self, progress: Progress) -> bool:
        self.progress = progress
        return bool(self.dropped)


class SamplerNode(SwarmNode):
    """The only node that decides what flies, and when it begins."""

    def __init__(self) -> None:
        super().__init__("sampler", parameters.SAMPLER)
        self._orders: list[_Order] = []
        self._working = False
        self._worker = ThreadPoolExecutor(1)
        self._worker.submit(load_all)  # Every flight queues behind this, so no stop waits for it.
        self._out = Dispatcher(self, self._get_to_work)
        Stops(self, self._out, self._drop_waiting)
        remember_clock(self)
        self.create_subscription(msg.Mixture, topics.MIXTURE, self._hear, topics.latched(4))
        self._progress = self.create_publisher(PlanSwarm.Feedback, topics.SAMPLING, 1)
        self.every(0.1, self._tell_progress)
        publish_health(self, self._health)
        self.log.info("Ready")

    def _hear(self, message: msg.Mixture) -> None:
        known = [order.message.plan_id for order in self._orders]
        # A damaged copy of a good mixture must not overturn the verdict on the good one.
        if self._out.is_old(message.plan_id) or message.plan_id in known:
            return
        try:
            order = _Order(message, read_mixture(message))
            read_mission(message, 0)
        except InputError as error:
            self._refuse(message, PlanRefused(Code.INVALID_INPUT, f"malformed mixture: {error}"))
            return
        # A replan waits its turn, since the plan before it may be the one that it follows.
        if message.replaces == msg.Mixture.REPLACES_ANY:
            for earlier in self._orders:
                earlier.dropped = "a newer mission took its place"
        self._orders.append(order)
        self._get_to_work()

    def _drop_waiting(self) -> int:
        for order in self._orders:
            order.dropped = _STOPPED
        return max([self._out.flying_id, *(order.message.plan_id for order in self._orders)])

    def _get_to_work(self) -> None:
        if not self._working:
            self._working = True
            self.start(self._work)

    async def _work(self) -> None:
        out = self._out
        try:
            # The planner's latched mixture may be that of a plan which is flying already.
            await out.recovery.settle("planner")
            await out.restore()
            while self._orders:
                order = self._orders[0]
                try:
                    await self._realise(order)
                except Exception as error:
                    self._refuse(order.message, self.explain(error))
                self._orders.pop(0).dropped = "it has had its verdict"
                await out.restore()
            out.paths.keep_only(out.flight.scenario.names if out.flight else ())
        finally:
            self._working = False

    def _fault(self, order: _Order) -> PlanRefused | None:
        """Why the order's paths could not go out now, however good they are."""
        message, flying = order.message, self._out.flying_id
        if order.dropped:
            return PlanRefused(Code.PREEMPTED, order.dropped)
        previous = message.previous_plan_id
        if message.replaces == msg.Mixture.REPLACES_PREVIOUS and previous != flying:
            return PlanRefused(Code.OUTDATED, f"it follows plan {previous}, but {flying} is flying")
        solved_before = convert.nanoseconds(message.header.stamp) < self._out.confirmed
        if (
            (flight := self._out.flight)
            and flight.was_called
            and (0 < previous < flying or solved_before)
        ):
            return PlanRefused(Code.PREEMPTED, _STOPPED)
        needed = self._out.notice(order.mixture.scenario.num_uavs)
        if message.fixed_start and convert.nanoseconds(message.start) - self.now() < needed:
            return PlanRefused(Code.TOO_LATE, "the paths were not ready in time for the switch")
        return None

    def _check(self, order: _Order) -> None:
        if fault := self._fault(order):
            raise fault

    async def _sample(self, order: _Order) -> Plan:
        """Sample on the worker. A fault ends the wait at once, even in the compiler."""
        # The topics come first, so that followers can find them while the paths are made.
        message, names = order.message, order.mixture.scenario.names
        for first in range(0, len(names), OPENED_AT_ONCE):
            self._check(order)
            if self._out.paths.open(names[first : first + OPENED_AT_ONCE]):
                await self.give_way()
        options = {"seed": message.seed, "draws": self.setting("draws"), "callback": order.report}
        future = self.submit(
            self._worker, lambda: sample(order.mixture, timeout=message.timeout or None, **options)
        )
        try:
            await self.until(lambda: future.done() or self._fault(order))
            self._check(order)
            return future.result()
        finally:
            future.cancel()

    async def _realise(self, order: _Order) -> None:
        message, out = order.message, self._out
        if out.is_old(message.plan_id):
            return
        await out.start_check.prepare(
            message.plan_id, order.mixture.scenario, lambda: order.dropped
        )
        plan = await self._sample(order)
        if plan.mixture is not order.mixture:  # A leg was stretched.
            message = with_mixture(message, plan.mixture)
        if not self.now():
            self.log.warning("Waiting for /clock, since use_sim_time is set")
            await self.until(lambda: self.now() or order.dropped)
        if message.replaces == msg.Mixture.REPLACES_PREVIOUS and not out.flight:
            # An autostart is valid only if nothing is flying, which a slow node may yet deny.
            await out.recovery.settle()
        await out.restore()
        if out.is_old(message.plan_id):
            return
        start = convert.nanoseconds(message.start)
        if not message.fixed_start:
            start = max(start, self.now() + out.notice(len(plan.paths), "start_delay"))
        flight = schedule(plan, message, start, self.now())
        packed = out.pack(flight)
        self._check(order)
        out.start_check.check(flight, out.flights)
        out.send(flight, packed)
        self.log.info(
            f"Plan {flight.plan_id}: {len(plan.paths)} paths certified in {plan.seconds:.2f} s, "
            f"to begin in {-flight.elapsed(self.now()):.2f} s"
        )
        if recovery := flight.message.assignment.recovery:
            self.log.warning(f"Plan {flight.plan_id} begins with a recovery: {recovery}")

    def _refuse(self, message: msg.Mixture, refused: PlanRefused) -> None:
        text = f"Plan {message.plan_id}: no paths sent: {refused}"
        if refused.code in (Code.PREEMPTED, Code.TOO_LATE, Code.OUTDATED):
            self.log.warning(text)
        else:
            self.log.error(text)
        if not self._out.is_old(message.plan_id):
            self._out.refuse(message.plan_id, message.header.frame_id, refused)

    def _tell_progress(self) -> None:
        if self._orders and (progress := self._orders[0].progress):
            self._orders[0].progress = None
            self._progress.publish(convert.feedback(progress))

    def _health(self) -> Health:
        flight, verdict = self._out.flight, self._out.verdict
        values = {"flying plan": self._out.flying_id, "mixtures waiting": len(self._orders)}
        if flight and flight.kind != MISSION:
            stop = flight.message.assignment
            return Health(ERROR if stop.danger or stop.stop_reason else OK, stop_text(stop), values)
        if verdict.error_code not in (Code.NONE, Code.PREEMPTED):
            return Health(WARN, f"Plan {verdict.plan_id} got no paths: {verdict.error_msg}", values)
        return Health(OK, "Sampling" if self._orders else "Ready", values)
