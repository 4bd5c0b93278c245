"""The last few messages on one of a UAV's topics, as reports in a scenario's frame."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import NavSatFix

from mfc_planner.msg import ErrorCode
from mfc_planner.ros.frames.tree import FrameTree
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND, nanoseconds
from mfc_planner.ros.uavs.reports import StateReport, read_fix, read_report
from mfc_planner.scenario.values import Scenario

BASELINE = SECOND // 5
"""Between the reports that are kept. Over less, a centimetre of noise would look like flight."""


@dataclass(eq=False)
class RawReport:
    """A message that is unpacked only if it is needed."""

    kind: Any
    data: bytes
    received: int
    placed: dict[object, StateReport] = field(default_factory=dict)
    """What it came to in each frame. A later transform does not change that."""

    @cached_property
    def message(self) -> Any:
        """The odometry, pose or fix."""
        return deserialize_message(self.data, self.kind)

    @property
    def stamp(self) -> int:
        """In nanoseconds."""
        return nanoseconds(self.message.header.stamp)

    @property
    def frame(self) -> str | None:
        """That of its position. A fix has none: its header names the antenna's."""
        return None if self.kind is NavSatFix else str(self.message.header.frame_id)


class ReportHistory:
    """The last message on one topic, and earlier ones that are at least `BASELINE` apart."""

    def __init__(self, name: str, frames: FrameTree, first: RawReport) -> None:
        self._name, self._frames = name, frames
        self.last, self.kept = first, deque([first], maxlen=3)

    def add(self, message: RawReport) -> None:
        """Take a newer message."""
        self.last = message
        if abs(message.received - self.kept[-1].received) >= BASELINE:
            self.kept.append(message)

    def _placed(self, raw: RawReport, scenario: Scenario) -> StateReport:
        if (space := (scenario.frame, scenario.site, scenario.dim)) not in raw.placed:
            raw.placed[space] = self._place(raw, scenario)
        return raw.placed[space]

    def _place(self, raw: RawReport, scenario: Scenario) -> StateReport:
        target = scenario.frame
        if raw.frame is None:
            if scenario.site:
                return read_fix(raw.message, scenario.site, target, scenario.dim)
            cause = f"{self._name} reports latitude and longitude, and the scenario has no site"
            raise PlanRefused(ErrorCode.WRONG_FRAME, cause)
        if (report := read_report(raw.message)).frame == target:
            return report
        subject = f"{self._name} reports"
        return report.moved(self._frames.transform(raw.frame, target, raw.stamp, subject), target)

    def newest(self, scenario: Scenario) -> StateReport:
        """The last report. Raises `PlanRefused` if it cannot be put in the scenario's frame."""
        return self._placed(self.last, scenario)

    def reports(self, scenario: Scenario) -> list[StateReport]:
        """As `newest`, after those earlier ones that it can be compared with."""
        found = [self.newest(scenario)]
        for raw in list(self.kept)[-2::-1]:
            if raw.frame == self.last.frame and raw.stamp < found[0].stamp:
                with suppress(PlanRefused):
                    if np.isfinite((report := self._placed(raw, scenario)).position).all():
                        found.insert(0, report)
        return found
