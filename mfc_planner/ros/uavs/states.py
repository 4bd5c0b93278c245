"""The state of real UAVs, from `<uav>/odom` or `<uav>/pose`."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message

from mfc_planner.arrays import Floats, Ints
from mfc_planner.msg import ErrorCode
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.polled_topics import PolledTopics
from mfc_planner.ros.uavs.reports import StateReport, Velocity, read_report, velocity_of
from mfc_planner.scenario.values import Scenario

COLLECT_SECONDS = 0.25
RECENT_SECONDS = 0.01
"""A look at all topics serves for this long, so that UAVs can be measured one by one."""
BASELINE = SECOND // 5
"""Between the reports that are kept. Over less, a centimetre of noise would look like flight."""
VELOCITY_LAG = SECOND // 2
"""The last two of those reports lie within this time, so a stop shows after it."""
HISTORY_SECONDS = 1.0
"""The longest wait for the three reports that a velocity needs, of a UAV that was just found."""
_KINDS = {"odom": Odometry, "pose": PoseStamped}


@dataclass(frozen=True, eq=False)
class Measured:
    """Fresh reports of N UAVs, in a scenario's frame. Arrays are (N,) or (N, d)."""

    names: tuple[str, ...]
    reports: list[list[StateReport]]
    """Each UAV's last few, oldest first."""
    dim: int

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


@dataclass(eq=False)
class _RawReport:
    """A message that is unpacked only if it is needed."""

    kind: Any
    data: bytes
    received: int

    @cached_property
    def report(self) -> StateReport:
        return read_report(deserialize_message(self.data, self.kind))


class _ReportHistory:
    """The last message on one topic, and earlier ones that are at least `BASELINE` apart."""

    def __init__(self, first: _RawReport) -> None:
        self.last, self.kept = first, deque([first], maxlen=3)

    def add(self, message: _RawReport) -> None:
        self.last = message
        if abs(message.received - self.kept[-1].received) >= BASELINE:
            self.kept.append(message)

    def reports(self) -> list[StateReport]:
        """The last, after those earlier ones that it can be compared with."""
        found = [self.last.report]
        for one in (message.report for message in list(self.kept)[-2::-1]):
            usable = one.frame == found[0].frame and np.isfinite(one.position).all()
            if usable and one.stamp < found[0].stamp:
                found.insert(0, one)
        return found


class UavStates:
    """Listens to UAVs by name. `timeout` gives the age in seconds at which a report is stale."""

    def __init__(self, node: SwarmNode, timeout: Callable[[], float]) -> None:
        self._node, self._timeout = node, timeout
        self._polled = PolledTopics(node, topics.NEWEST)
        self._heard: dict[str, dict[str, _ReportHistory]] = {}
        self.watched: dict[str, tuple[str, ...]] = {}
        """For each UAV that is listened to, the full names of its odometry's and pose's topics."""
        self._owners: dict[str, tuple[str, str]] = {}
        self._collected_at = -RECENT_SECONDS
        node.every(COLLECT_SECONDS, self._collect)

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

    def _collect(self) -> None:
        if self._node.age() < self._collected_at + RECENT_SECONDS:
            return
        now, self._collected_at = self._node.now(), self._node.age()
        for topic, data in self._polled.collect():
            name, end = self._owners[topic]
            message, histories = (
                _RawReport(_KINDS[end], data, now),
                self._heard.setdefault(name, {}),
            )
            histories.setdefault(end, _ReportHistory(message)).add(message)

    def _histories(self, name: str) -> list[_ReportHistory]:
        return [one for end in _KINDS if (one := self._heard.get(name, {}).get(end))]

    def heard(self, names: Iterable[str]) -> tuple[str, ...]:
        """Those of these UAVs that have ever reported."""
        return tuple(name for name in names if name in self._heard)

    def search(self, names: Sequence[str]) -> PublisherSearch:
        """Begin to look for those that have not."""
        silent = (name for name in names if name not in self._heard)
        return PublisherSearch(
            self._node, *(topic for name in silent for topic in self.watched[name])
        )

    async def gather(self, names: Sequence[str]) -> None:
        """Wait a moment, if these UAVs have not yet reported often enough to give a velocity."""

        def is_new(history: _ReportHistory) -> bool:
            age = self._node.now() - history.kept[0].received
            return len(history.kept) < 3 and age < HISTORY_SECONDS * SECOND

        histories = [history for name in names for history in self._histories(name)]
        await self._node.until(lambda: not any(map(is_new, histories)), HISTORY_SECONDS)

    def last_seen(self, name: str, scenario: Scenario) -> Floats | None:
        """The (d,) position that a UAV last gave in the scenario's frame, however long ago."""
        reports = [
            report
            for report in (history.last.report for history in self._histories(name))
            if report.frame == scenario.frame and np.isfinite(report.position).all()
        ]
        last = max(reports, key=lambda report: report.stamp, default=None)
        return last.position[: scenario.dim] if last else None

    def forget_silent(self, scenario: Scenario) -> None:
        """Forget the UAVs that are not in the scenario, and have no fresh state."""
        others = self._heard.keys() - set(scenario.names)
        for name in others.difference(self.fresh(scenario, others).names):
            del self._heard[name]

    def _reports(self, name: str, frame: str, now: int) -> list[StateReport]:
        """Of the first topic that can be used: a UAV's odometry may be in a frame of its own."""
        timeout, fault, other_frame = self._timeout(), "there is no message", None
        for history in self._histories(name):
            last = history.last.report
            if abs(age := (now - last.stamp) / SECOND) > timeout:
                when = "old" if age > 0 else "ahead of the node's clock"
                fault = f"the last is {abs(age):.2f} s {when}, and state_timeout is {timeout:g} s"
            elif last.frame != frame:
                other_frame = last.frame
                continue
            elif not np.isfinite(last.position).all():
                fault = "the last is not finite"
            else:
                return history.reports()
            # A topic in the right frame that has failed is the likelier cause.
            other_frame = None if last.frame == frame else other_frame
        if other_frame is not None:
            cause = f"{name} reports in the frame {other_frame!r}, and the scenario is in {frame!r}"
            raise PlanRefused(ErrorCode.WRONG_FRAME, cause)
        raise PlanRefused(
            ErrorCode.STALE_STATE, f"no fresh state on {name}/pose or {name}/odom: {fault}"
        )

    def measure(self, scenario: Scenario, names: Sequence[str]) -> Measured:
        """The state of these UAVs. Raises `PlanRefused` if one has none that is fresh."""
        self._collect()
        now = self._node.now()
        reports = [self._reports(name, scenario.frame, now) for name in names]
        return Measured(tuple(names), reports, scenario.dim)

    def fresh(self, scenario: Scenario, names: Collection[str]) -> Measured:
        """The state of those of these UAVs that have a fresh one."""
        if names:
            self._collect()
        now, found = self._node.now(), {}
        for name in names:
            with suppress(PlanRefused):
                found[name] = self._reports(name, scenario.frame, now)
        return Measured(tuple(found), list(found.values()), scenario.dim)
