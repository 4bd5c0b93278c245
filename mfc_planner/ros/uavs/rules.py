"""The planner's rules for the UAVs' states, as the other nodes hear them."""

from collections.abc import Callable, Sequence

from mfc_planner import msg
from mfc_planner.ros import parameters, topics
from mfc_planner.ros.node import SwarmNode
from mfc_planner.scenario.values import Goal, Group, Scenario, Site, Start

LEAST_TOLERANCE = 0.05
"""Metres. Two readings of a UAV that hovers differ by this much, whatever `state_tolerance` is."""
CLOCK_SKEW = 0.05
"""Seconds by which two clocks may differ: far more than NTP leaves, and 5 cm at 1 m/s."""


def site_of(scenario: Scenario) -> list[float]:
    """A scenario's site, as the messages hold it."""
    return [float(part) for part in scenario.site.origin] if scenario.site else []


def space_of(frame: str, site: Sequence[float]) -> Scenario:
    """Stand in for a scenario, where all that counts is the 3D frame in which states are wanted."""
    nowhere = Group(1, Start(point=(0.0, 0.0, 0.0)), Goal(point=(0.0, 0.0, 0.0)))
    place = Site((site[0], site[1], site[2])) if len(site) == 3 else None
    return Scenario(None, "single_integrator", (nowhere,), frame, site=place)


class PlannerRules:
    """`latest` has the planner's defaults until it is heard. `on_change` is called each time."""

    def __init__(self, node: SwarmNode, on_change: Callable[[], None]) -> None:
        defaults = {one.name: one.default for one in parameters.PLANNER if "state_" in one.name}
        self.latest, self._on_change = msg.StateRules(sim=False, **defaults), on_change
        node.create_subscription(msg.StateRules, topics.STATE_RULES, self._hear, topics.latched())

    def _hear(self, rules: msg.StateRules) -> None:
        self.latest = rules
        self._on_change()

    def timeout(self) -> float:
        """The age in seconds at which a report is stale."""
        return float(self.latest.state_timeout)

    def watched(self) -> dict[str, tuple[str, ...]]:
        """The planner's `UavStates.watched`, which has its remappings."""
        names, all_topics = self.latest.names, self.latest.topics
        each = len(all_topics) // max(len(names), 1)
        return {name: tuple(all_topics[each * i : each * (i + 1)]) for i, name in enumerate(names)}

    def reach(self) -> float:
        """The metres within which a UAV is where a path begins, as in the sampler's own check."""
        return 2 * max(float(self.latest.state_tolerance), LEAST_TOLERANCE)


def clock_fault(node: SwarmNode, lead: int) -> str:
    """Say so if a message's stamp was too many nanoseconds ahead of this node's clock.

    No delay explains that. Both ends check, which bounds the difference either way.
    """
    if lead <= CLOCK_SKEW * 1e9 or node.setting("use_sim_time"):
        return ""
    return f"their clocks differ by at least {lead / 1e9:.2f} s. Synchronise them"
