"""Services of the type `std_srvs/Trigger`, whose answer is one sentence."""

from collections.abc import Awaitable, Callable

from rclpy.callback_groups import ReentrantCallbackGroup
from std_srvs.srv import Trigger

from mfc_planner.ros.messages.codes import refusal_text
from mfc_planner.ros.node import SwarmNode


def serve_trigger(node: SwarmNode, name: str, act: Callable[[], Awaitable[str]]) -> None:
    """Answer with what `act` returns or raises.

    A call that comes while another is served gets the same answer, so a caller may repeat itself.
    """
    running: Trigger.Response | None = None

    async def on_call(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        nonlocal running
        if (first := running) is not None:
            await node.until(lambda: running is not first)
            return first
        running = response
        try:
            response.message, response.success = await act(), True
        except Exception as error:
            response.message = refusal_text(node.explain(error))
            node.log.warning(f"Refused to {name}: {response.message}")
        running = None
        return response

    node.create_service(Trigger, name, on_call, callback_group=ReentrantCallbackGroup())
