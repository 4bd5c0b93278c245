"""Names and qualities of service that the nodes and their clients must agree on."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

MIXTURE = "mixture"
ASSIGNMENT = "swarm/assignment"
FLIGHT = "swarm/flight"
PREVIEW = "swarm/preview"
STATUS = "swarm/status"
POSES = "swarm/poses"
MARKERS = "markers"
LIVE_MARKERS = "markers/live"
MAP = "map"
CLOUD = "obstacle_cloud"
TRACKED = "tracked_obstacles"
DIAGNOSTICS = "/diagnostics"
# Hidden topics, which are no part of the supported interface.
HAZARDS = "swarm/_hazards"
PREDICTED = "swarm/_tracked"
STATE_RULES = "swarm/_state_rules"
STORED = "swarm/_stored"
REPORTS = "swarm/_follower_reports"
SAMPLING = "swarm/_sampling"
LOADED = "swarm/_loaded"
DISPLAYS = "swarm/_displays"

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For a reader of measurements. Best effort hears publishers of either reliability."""


def path(name: str) -> str:
    """The topic of a UAV's path."""
    return f"{name}/path"


def orders(follower_id: str) -> str:
    """The hidden topic on which one follower gets its curves."""
    return f"swarm/_orders/follower_{follower_id}"


def pose(name: str) -> str:
    """The topic on which a real UAV may give its position."""
    return f"{name}/pose"


def trajectory(name: str) -> str:
    """The topic of a UAV's path with its velocities and accelerations."""
    return f"{name}/trajectory"


def latched(depth: int = 1) -> QoSProfile:
    """Reliable and transient-local. A reader's depth keeps messages that come close together."""
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE,
        durability=DurabilityPolicy.TRANSIENT_LOCAL,
    )
