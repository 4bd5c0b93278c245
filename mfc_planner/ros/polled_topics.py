"""Subscriptions by the thousand, which are read on demand.

rclpy's executor takes time for every subscription each time that it wakes, and a swarm's own
topics would wake it all the time. These stay out of its wait set: their messages wait in DDS.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node, SubscriptionEventCallbacks
from rclpy.qos import QoSProfile


class _NeverRuns(CallbackGroup):
    def add_entity(self, _: object) -> None:
        pass

    def can_execute(self, _: object) -> bool:
        return False


class PolledTopics:
    """One subscription for each topic. Messages stay serialised."""

    def __init__(self, node: Node, qos: QoSProfile) -> None:
        self._node, self._qos, self._group = node, qos, _NeverRuns()
        self._subscriptions: dict[str, Any] = {}

    def listen(self, kinds: Mapping[str, Any]) -> bool:
        """Listen to these topics, with their message types, and no others. Say if any is new."""
        for topic in self._subscriptions.keys() - kinds.keys():
            self._node.destroy_subscription(self._subscriptions.pop(topic))
        new = [topic for topic in kinds if topic not in self._subscriptions]
        for topic in new:
            self._subscriptions[topic] = self._node.create_subscription(
                kinds[topic],
                topic,
                _unused,
                self._qos,
                callback_group=self._group,
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
                raw=True,
            )
        return bool(new)

    def collect(self) -> Iterator[tuple[str, bytes]]:
        """Take the messages that have come, each with its topic."""
        for topic, subscription in self._subscriptions.items():
            for _ in range(self._qos.depth):
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, True)
                if taken is None:
                    break
                yield topic, taken[0]


def _unused(_: bytes) -> None:
    pass
