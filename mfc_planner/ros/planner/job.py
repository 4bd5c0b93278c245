"""A request on its way through the planner."""

from collections.abc import Callable
from dataclasses import dataclass

from mfc_planner.progress import Progress
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.request import Request


@dataclass(eq=False)
class Job:
    """One request, while it is served."""

    request: Request
    kind: str = "request"
    """`request`, or `autostart` or `periodic replan` for the planner's own."""
    progress: Progress | None = None
    stop: PlanRefused | None = None
    """Set to end the job."""
    handed_over: bool = False
    """The sampler has its mixture, so only a verdict ends it."""
    danger: str = ""
    """How the flying plan meets the request's obstacles."""

    async def until(self, node: SwarmNode, condition: Callable[[], object]) -> None:
        """Wait for the condition. Raises `stop` as soon as that is set."""
        await node.until(lambda: self.stop or condition())
        if self.stop:
            raise self.stop
