"""The requests that are being served, and which of them gives way to which."""

from collections.abc import Iterator
from contextlib import contextmanager

from mfc_planner.msg import ErrorCode
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.planner.request import ASKED, Request


class RequestQueue:
    """A valid request preempts the earlier ones. A preview changes nothing, so it waits for them.

    The planner's own requests preempt only previews, and a preview preempts earlier previews.
    """

    def __init__(self) -> None:
        self.requests: list[Request] = []
        """Oldest first."""

    @contextmanager
    def serving(self, request: Request) -> Iterator[None]:
        """Hold the request for as long as the block runs."""
        self.requests.append(request)
        try:
            yield
        finally:
            self.requests.remove(request)

    @property
    def binding(self) -> list[Request]:
        """Those that are no previews, and so may change what flies."""
        return [one for one in self.requests if not one.fields.preview]

    def _before(self, request: Request) -> list[Request]:
        return self.requests[: self.requests.index(request)]

    def waits(self, request: Request) -> bool:
        """Whether an earlier request may yet change what flies."""
        return any(not one.fields.preview for one in self._before(request))

    def take_turn(self, request: Request) -> None:
        """End the earlier requests, or raise `PlanRefused` if this one has to give way."""
        if request.kind != ASKED and self.waits(request):
            raise PlanRefused(ErrorCode.PREEMPTED, "a request came first")
        for one in self._before(request):
            one.stop = PlanRefused(ErrorCode.PREEMPTED, "a newer request took its place")
