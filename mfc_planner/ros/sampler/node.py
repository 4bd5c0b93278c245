"""The sampler node: mixtures in, certified paths out."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from mfc_planner import msg
from mfc_planner.action import PlanSwarm
from mfc_planner.compiled.ahead import load_all
from mfc_planner.errors import InputError
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.progress import Progress
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.diagnostics import ERROR, OK, WARN, Health, publish_health
from mfc_planner.ros.flight import MISSION, continue_stop, read_flight, schedule
from mfc_planner.ros.memory import remember_clock
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.mixture import read_mixture, with_mixture
from mfc_planner.ros.messages.summary import stop_text
from mfc_planner.ros.mission import read_mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.recertify import certified_again
from mfc_planner.ros.sampler.dispatcher import Dispatcher
from mfc_planner.ros.sampler.stops import Stops
from mfc_planner.sampling.sample import sample

Code = msg.ErrorCode

OPENED_AT_ONCE = 50
"""A new topic takes milliseconds, so the node answers between batches of this many UAVs."""
_STOPPED = "the swarm was told to stop"


@dataclass(eq=False)
class _Job:
    """A well-formed mixture that waits for its verdict."""

    message: msg.Mixture
    mixture: Mixture
    stored: Plan | None = None
    """Paths that are made already, and need only their certificate."""
    dropped: str = ""
    """Why it is no longer wanted."""
    progress: Progress | None = None

    def report(self, progress: Progress) -> bool:
        self.progress = progress
        return bool(self.dropped)

    def paths(self, draws: str) -> Plan:
        if self.stored:
            return certified_again(self.stored)
        seed, timeout = self.message.seed, self.message.timeout or None
        return sample(self.mixture, seed=seed, draws=draws, callback=self.report, timeout=timeout)


class SamplerNode(SwarmNode):
    """The only node that decides what flies, and when it begins."""

    def __init__(self) -> None:
        super().__init__("sampler", parameters.SAMPLER)
        self._jobs: list[_Job] = []
        self._working = False
        self._worker = ThreadPoolExecutor(1)
        self._worker.submit(load_all)  # Every flight queues behind this, so no stop waits for it.
        self._out = Dispatcher(self, self._start_work)
        Stops(self, self._out, self._drop_waiting)
        remember_clock(self)
        self.create_subscription(msg.Mixture, topics.MIXTURE, self._hear, topics.latched(4))
        self.create_subscription(msg.Flight, topics.STORED, self._hear_stored, topics.latched(4))
        self._progress = self.create_publisher(PlanSwarm.Feedback, topics.SAMPLING, 1)
        self.every(0.1, self._tell_progress)
        publish_health(self, self._health)
        self.log.info("Ready")

    def _hear_stored(self, stored: msg.Flight) -> None:
        if stored.mixture.plan_id:
            self._hear(stored.mixture, stored)

    def _hear(self, message: msg.Mixture, stored: msg.Flight | None = None) -> None:
        known = [job.message.plan_id for job in self._jobs]
        # A damaged copy of a good mixture must not overturn the verdict on the good one.
        if self._out.is_old(message.plan_id) or message.plan_id in known:
            return
        try:
            plan = read_flight(stored).plan if stored else None
            job = _Job(message, plan.mixture if plan else read_mixture(message), plan)
            read_mission(message, 0)
        except InputError as error:
            self._refuse(message, PlanRefused(Code.INVALID_INPUT, f"malformed mixture: {error}"))
            return
        # A replan waits its turn, since the plan before it may be the one that it follows.
        if message.replaces == msg.Mixture.REPLACES_ANY:
            for earlier in self._jobs:
                earlier.dropped = "a newer mission took its place"
        elif message.parts:  # A dodge cannot wait, and the planner makes that replan again.
            for earlier in self._jobs:
                if earlier.message.replaces == message.replaces and not earlier.message.parts:
                    earlier.dropped = "the plan that it was to follow is being amended"
        self._jobs.append(job)
        self._start_work()

    def _drop_waiting(self) -> int:
        for job in self._jobs:
            job.dropped = _STOPPED
        return max([self._out.flying_id, *(job.message.plan_id for job in self._jobs)])

    def _start_work(self) -> None:
        if not self._working:
            self._working = True
            self.start(self._work)

    async def _work(self) -> None:
        out = self._out
        try:
            # The planner's latched mixture may be that of a plan which is flying already.
            await out.recovery.settle("planner")
            await out.restore()
            while self._jobs:
                job = self._jobs[0]
                try:
                    await self._sample_and_send(job)
                except Exception as error:
                    self._refuse(job.message, self.explain(error))
                self._jobs.pop(0).dropped = "it has had its verdict"
                await out.restore()
            out.paths.keep_only(out.flight.scenario.names if out.flight else ())
        finally:
            self._working = False

    def _overtaken(self, job: _Job) -> PlanRefused | None:
        """Why the job is no longer wanted, or no longer follows what flies."""
        message, flying = job.message, self._out.flying_id
        if job.dropped:
            return PlanRefused(Code.PREEMPTED, job.dropped)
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
        return None

    def _fault(self, job: _Job) -> PlanRefused | None:
        """Why the job's paths could not go out now, however good they are."""
        if refused := self._overtaken(job):
            return refused
        message = job.message
        needed = self._out.mission_notice(job.mixture.scenario.num_uavs, from_rest=False)
        if message.fixed_start and convert.nanoseconds(message.start) - self.now() < needed:
            return PlanRefused(Code.TOO_LATE, "the paths were not ready in time for the switch")
        return None

    def _check(self, job: _Job) -> None:
        if fault := self._fault(job):
            raise fault

    async def _sample(self, job: _Job) -> Plan:
        """Sample on the worker. A fault ends the wait at once, even in the compiler."""
        # The topics come first, so that followers can find them while the paths are made.
        names = job.mixture.scenario.names
        for first in range(0, len(names), OPENED_AT_ONCE):
            self._check(job)
            if self._out.paths.open(names[first : first + OPENED_AT_ONCE]):
                await self.give_way()
        future = self.submit(self._worker, partial(job.paths, self.setting("draws")))
        try:
            await self.until(lambda: future.done() or self._fault(job))
            self._check(job)
            return future.result()
        finally:
            future.cancel()

    async def _sample_and_send(self, job: _Job) -> None:
        message, out = job.message, self._out
        if out.is_old(message.plan_id):
            return
        out.followers.announce(job.mixture.scenario.names)
        await out.start_check.prepare(message.plan_id, job.mixture.scenario, lambda: job.dropped)
        plan = await self._sample(job)
        if plan.mixture is not job.mixture:  # A leg was stretched.
            message = with_mixture(message, plan.mixture)
        if not self.now():
            self.log.warning("Waiting for /clock, since use_sim_time is set")
            await self.until(lambda: self.now() or job.dropped)
        if message.replaces == msg.Mixture.REPLACES_PREVIOUS and not out.flight:
            # An autostart is valid only if nothing is flying, which a slow node may yet deny.
            await out.recovery.settle()
        await out.followers.find(plan.scenario.names, partial(self._fault, job))
        await out.restore()
        if out.is_old(message.plan_id):
            return
        start = convert.nanoseconds(message.start)
        if not message.fixed_start:
            start = max(start, self.now() + out.mission_notice(len(plan.paths), from_rest=True))
        flight = schedule(plan, message, start, self.now())
        if message.keeps_stop and out.flight:
            continue_stop(flight, out.flight)
        packed = out.pack(flight)
        self._check(job)
        out.start_check.check(flight, out.flights)
        await out.followers.offer(flight, partial(self._overtaken, job))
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
        if self._jobs and (progress := self._jobs[0].progress):
            self._jobs[0].progress = None
            self._progress.publish(convert.feedback(progress))

    def _health(self) -> Health:
        flight, verdict = self._out.flight, self._out.verdict
        values = {"flying plan": self._out.flying_id, "mixtures waiting": len(self._jobs)}
        doubt = self._out.followers.warning()
        if flight and flight.kind != MISSION:
            stop = flight.message.assignment
            level = ERROR if stop.danger or stop.stop_reason or doubt else OK
            return Health(level, stop_text(stop) + (doubt and f". {doubt}"), values)
        if doubt:
            return Health(ERROR, doubt, values)
        if verdict.error_code not in (Code.NONE, Code.PREEMPTED):
            return Health(WARN, f"Plan {verdict.plan_id} got no paths: {verdict.error_msg}", values)
        return Health(OK, "Sampling" if self._jobs else "Ready", values)
