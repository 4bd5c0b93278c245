"""The one way in which a node waits for another program that may not exist.

DDS never says that a publisher is absent, only that it has not been found yet. So nodes say so
when they have nothing to tell, and a wait ends on their word. Only silence runs into the clock.
"""

import math

from mfc_planner.ros.node import SwarmNode

LOOK_SECONDS = 0.1
"""Between two looks at the graph, which for a swarm's topics take milliseconds."""


class PublisherSearch:
    """Looks for a publisher on any of some topics, from when it is made."""

    def __init__(self, node: SwarmNode, *topics: str) -> None:
        # The graph is asked by the name that remappings give.
        self._node, self._topics = node, [node.resolve_topic_name(topic) for topic in topics]
        self._found, self._since, self._looked_at = False, node.age(), -math.inf

    def found(self) -> bool:
        """Whether a publisher is on the graph. One that was killed stays there for a while."""
        if (now := self._node.age()) > self._looked_at + LOOK_SECONDS:
            found, self._looked_at = any(map(self._node.count_publishers, self._topics)), now
            if found != self._found:
                self._found, self._since = found, now
        return self._found

    def exhausted(self) -> bool:
        """Whether there is no point in waiting longer for a first message.

        A publisher that was found gets twice the time, as it may be making a search of its own.
        """
        patience = self._node.setting("discovery_time") * (2 if self.found() else 1)
        return bool(self._node.age() - self._since > patience)

    def absent(self) -> bool:
        """Whether no publisher has been seen for the whole of `discovery_time`."""
        return self.exhausted() and not self.found()
