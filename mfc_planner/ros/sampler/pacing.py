"""Sending a large swarm's messages no faster than their readers take them.

Each DDS writer sends heartbeats until its message is acknowledged, and a process that reads a
thousand topics may look through all of them for each heartbeat. With a thousand writers waiting at
once it falls behind, loses messages, and needs tens of seconds to recover.
"""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from rclpy.duration import Duration

WINDOW = 100
"""Messages that may be unacknowledged at once."""
PATIENCE_SECONDS = 0.5
"""The longest wait for one acknowledgement. A reader that was killed sends none."""
WINDOW_SECONDS = 0.3
"""The time to allow for each window: three heartbeats."""
POLL_SECONDS = 0.005


def sending_seconds(count: int) -> float:
    """The time to allow for sending that many messages."""
    return max(count - WINDOW, 0) / WINDOW * WINDOW_SECONDS


def send_paced(messages: Sequence[tuple[Any, bytes]], seconds: float) -> None:
    """Give each publisher its message. Waiting for readers never takes it past `seconds`."""
    began = time.monotonic()
    pending: deque[tuple[Any, float]] = deque()
    for index, (publisher, data) in enumerate(messages):
        if len(pending) == WINDOW:
            oldest, sent = pending.popleft()
            end = min(sent + PATIENCE_SECONDS, began + seconds * index / len(messages))
            while time.monotonic() < end and not oldest.wait_for_all_acked(Duration()):
                time.sleep(POLL_SECONDS)
        publisher.publish(data)
        pending.append((publisher, time.monotonic()))
