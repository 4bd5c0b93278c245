"""The state of real UAVs, from `<uav>/odom`, `<uav>/pose` or `<uav>/fix`."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from mfc_planner.arrays import Floats, Ints
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.uavs.history import RawReport, ReportHistory
from mfc_planner.ros.uavs.reports import StateReport, Velocity, velocity_of
from mfc_planner.scenario.values import Scenario

COLLECT_SECONDS = 0.25
VELOCITY_LAG = SECOND // 2
"""The last two reports that are kept lie within this time, so a stop shows after it."""
HISTORY_SECONDS = 1.0
"""The longest wait for the three reports that a velocity needs, of a UAV that was just found."""
_KINDS = {"odom": Odometry, "pose": PoseStamped, "fix": NavSatFix}


@dataclass(frozen=True, eq=False)
class Measured:
    """Fresh reports of N UAVs, in a scenario's frame. Arrays are (N,) or (N, d)."""

    names: tuple[str, ...]
    reports: list[list[StateReport]]
    """Each UAV's last few, oldest first."""
    dim: int

    def only(self, these: Sequence[bool]) -> "Measured":
        """The reports of the UAVs that are flagged."""
        names, reports = compress(self.names, these), compress(self.reports, these)
        return Measured(tuple(names), list(reports), self.dim)

    @cached_property
    def stamps(self) -> Ints:
        """Of the last reports."""
        return np.array([reports[-1].stamp for reports in self.reports])

    @cached_property
    def positions(self) -> Floats:
        """At those stamps."""
        return np.reshape([one[-1].position for one in self.reports], (-1, 3))[:, : self.dim]

    @cached_property
    def estimates(self) -> list[Velocity]:
        """Each velocity, with what is known about it."""
        return [velocity_of(reports) for reports in self.reports]

    @property
    def velocities(self) -> Floats:
        """The values of those estimates."""
        return np.array([estimate.value[: self.dim] for estimate in self.estimates])


def _stale(name: str, fault: str) -> PlanRefused:
    where = f"{name}/pose or {name}/odom or {name}/fix"
    return PlanRefused(ErrorCode.STALE_STATE, f"no fresh state on {where}: {fault}")


class UavStates:
    """Listens to UAVs by name. `timeout` gives the age in seconds at which a report is stale."""

    def __init__(self, node: SwarmNode, timeout: Callable[[], float]) -> None:
        self._node, self._timeout = node, timeout
        self._polled = PolledTopics(node, topics.NEWEST)
        self._heard: dict[str, dict[str, ReportHistory]] = {}
        self.watched: dict[str, tuple[str, ...]] = {}
        """For each UAV that is listened to, the full names of its three topics."""
        self._owners: dict[str, tuple[str, str]] = {}
        node.every(COLLECT_SECONDS, self.collect)

    def watch(
        self, names: Iterable[str], known: Mapping[str, tuple[str, ...]] | None = None
    ) -> None:
        """Listen to these UAVs, and to those that have reported: they are still out there.

        `known` is another node's `watched`, whose UAVs and remappings then hold here too.
        """
        resolve, old = self._node.resolve_topic_name, self.watched
        self.watched = {
            name: old.get(name) or tuple(resolve(f"{name}/{end}") for end in _KINDS)
            for name in sorted({*names, *self._heard})
        } | dict(known or {})
        self._owners = {
            topic: (name, end)
            for name, both in self.watched.items()
            for topic, end in zip(both, _KINDS, strict=False)
        }
        self._polled.listen({topic: _KINDS[end] for topic, (_, end) in self._owners.items()})

    def collect(self) -> None:
        """Take in the newest message of every topic."""
        now = self._node.now()
        for topic, data in self._polled.collect():
            name, end = self._owners[topic]
            message = RawReport(_KINDS[end], data, now)
            if end not in (histories := self._heard.setdefault(name, {})):
                histories[end] = ReportHistory(name, self._node.frames, message)
            histories[end].add(message)

    def _histories(self, name: str) -> list[ReportHistory]:
        return [one for end in _KINDS if (one := self._heard.get(name, {}).get(end))]

    def _by_preference(self, name: str, frame: str) -> list[ReportHistory]:
        """Those that need no transform come first: odometry may be in a frame that drifts."""
        return sorted(self._histories(name), key=lambda history: history.last.frame != frame)

    def heard(self, names: Iterable[str]) -> tuple[str, ...]:
        """Those of these UAVs that have ever reported."""
        return tuple(name for name in names if name in self._heard)

    def reports_in(self, name: str, frame: str) -> bool:
        """Whether a UAV has a fresh state in that very frame, with no transform."""
        since = self._node.now() - self._timeout() * SECOND
        return any(h.last.frame == frame and h.last.stamp >= since for h in self._histories(name))

    def search(self, names: Sequence[str]) -> PublisherSearch:
        """Begin to look for those that have not."""
        silent = (name for name in names if name not in self._heard)
        return PublisherSearch(
            self._node, *(topic for name in silent for topic in self.watched[name])
        )

    async def gather(self, names: Sequence[str], frame: str) -> None:
        """Wait a moment, if these UAVs' reports give no velocity yet, or are not yet in a frame."""
        node = self._node
        firsts = (self._by_preference(name, frame)[0] for name in self.heard(names))
        others = {history.last.frame for history in firsts} - {None}
        await node.until(lambda: all(node.frames.settled(str(one), frame) for one in others))

        def is_new(history: ReportHistory) -> bool:
            age = self._node.now() - history.kept[0].received
            return len(history.kept) < 3 and age < HISTORY_SECONDS * SECOND

        histories = [history for name in names for history in self._histories(name)]
        await self._node.until(lambda: not any(map(is_new, histories)), HISTORY_SECONDS)

    def last_seen(self, name: str, scenario: Scenario) -> Floats | None:
        """The (d,) position that a UAV last gave in the scenario's frame, however long ago."""
        last: StateReport | None = None
        for history in self._by_preference(name, scenario.frame):
            # A topic that needs a transform counts once those that need none have fallen silent.
            patience = self._timeout() * SECOND * (history.last.frame != scenario.frame)
            if not last or history.last.stamp > last.stamp + patience:
                with suppress(PlanRefused):
                    report = history.newest(scenario)
                    last = report if np.isfinite(report.position).all() else last
        return last.position[: scenario.dim] if last else None

    def forget_silent(self, scenario: Scenario) -> None:
        """Forget the UAVs that are not in the scenario, and have no fresh state."""
        others = self._heard.keys() - set(scenario.names)
        for name in others.difference(self.fresh(scenario, others).names):
            del self._heard[name]

    def _reports(self, name: str, scenario: Scenario, now: int) -> list[StateReport]:
        """Of the first topic that can be used. If none can, the first one's fault is raised."""
        timeout, faults = self._timeout(), []
        for history in self._by_preference(name, scenario.frame):
            if abs(age := (now - history.last.stamp) / SECOND) > timeout:
                when = "old" if age > 0 else "ahead of the node's clock"
                fault = f"the last is {abs(age):.2f} s {when}, and state_timeout is {timeout:g} s"
                faults.append(_stale(name, fault))
                continue
            try:
                if np.isfinite(history.newest(scenario).position).all():
                    return history.reports(scenario)
                is_fix = history.last.frame is None
                faults.append(
                    _stale(name, "the last is not " + ("a valid fix" if is_fix else "finite"))
                )
            except PlanRefused as refused:
                faults.append(refused)
        raise faults[0] if faults else _stale(name, "there is no message")

    def measure(self, scenario: Scenario, names: Sequence[str]) -> Measured:
        """The state of these UAVs. Raises `PlanRefused` if one has none that is fresh."""
        self.collect()
        return self.as_collected(scenario, names)

    def as_collected(self, scenario: Scenario, names: Sequence[str]) -> Measured:
        """As `measure`, without a look at every topic, for a caller that goes UAV by UAV."""
        now = self._node.now()
        reports = [self._reports(name, scenario, now) for name in names]
        return Measured(tuple(names), reports, scenario.dim)

    def fresh(self, scenario: Scenario, names: Collection[str]) -> Measured:
        """The state of those of these UAVs that have a fresh one."""
        if names:
            self.collect()
        now, found = self._node.now(), {}
        for name in names:
            with suppress(PlanRefused):
                found[name] = self._reports(name, scenario, now)
        return Measured(tuple(found), list(found.values()), scenario.dim)
