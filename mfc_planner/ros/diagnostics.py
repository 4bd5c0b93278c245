"""A node's health on /diagnostics, for rqt_robot_monitor and the diagnostic aggregator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from mfc_planner.ros import topics
from mfc_planner.ros.messages import convert
from mfc_planner.ros.node import SwarmNode

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
PERIOD_SECONDS = 1.0
"""The rate of ROS's own diagnostic_updater. Monitors call a node stale after a few periods."""


@dataclass(frozen=True)
class Health:
    """How a node stands: a level, one line for people, and figures."""

    level: bytes
    message: str
    values: Mapping[str, object] = field(default_factory=dict)


def publish_health(node: SwarmNode, check: Callable[[], Health]) -> None:
    """Publish what `check` returns, every second of wall time."""
    publisher = node.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 1)

    def publish() -> None:
        health = check()
        status = DiagnosticStatus(
            level=health.level,
            name=f"{node.get_fully_qualified_name().lstrip('/')}: state",
            message=health.message,
            hardware_id=node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in health.values.items()],
        )
        publisher.publish(DiagnosticArray(header=convert.header(node.now(), ""), status=[status]))

    node.every(PERIOD_SECONDS, publish)
