"""Paths that are made and certified as the sampler would, and that go to no UAV.

The planner makes them itself. So nothing that reads `mixture` can take a preview for an order, and
no preview stands in the sampler's queue before a replan.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

from mfc_planner import msg
from mfc_planner.progress import Progress
from mfc_planner.ros.flight import schedule
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.mixture import read_mixture, with_mixture
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.planner.request import Request
from mfc_planner.sampling.sample import sample


@dataclass(frozen=True)
class Preview:
    """A certified plan that was not sent."""

    message: msg.Flight
    world: Mission | None
    """The mission that flew when it was asked for. Its request settled which obstacles count."""


async def make_preview(
    request: Request, worker: Executor, order: msg.Mixture, world: Mission | None
) -> Preview:
    """Sample a request's mixture on the worker. Raises `PlanRefused` if its switch has passed."""

    def report(progress: Progress) -> bool:
        request.progress = progress
        return bool(request.stop)

    def work() -> msg.Flight:
        mixture = read_mixture(order)
        plan = sample(mixture, seed=order.seed, timeout=order.timeout or None, callback=report)
        drawn = order if plan.mixture is mixture else with_mixture(order, plan.mixture)
        now, start = request.node.now(), convert.nanoseconds(order.start)
        if order.fixed_start and start <= now:
            raise PlanRefused(msg.ErrorCode.TOO_LATE, "the preview was not ready before its switch")
        return schedule(plan, drawn, max(start, now), now).message

    message = await request.compute(worker, work)
    message.assignment.flying_plan_id = order.previous_plan_id
    return Preview(message, world)
