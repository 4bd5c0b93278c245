"""A mission as it was asked for, which outlasts the replans and stops that carry it out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.ros.messages import convert
from mfc_planner.scenario.values import Obstacle, Scenario, shifted

SAME_TIME = 1e-6
"""Seconds by which two copies of a track may differ, after each was shifted between plans."""


@dataclass(frozen=True)
class Mission:
    """A scenario with its first starts, the formations still to come, and nothing derived."""

    scenario: Scenario
    epoch: int
    """The ROS time from which the tracks of its obstacles count."""
    sensed: tuple[str, ...] = ()
    """The topics that its last obstacles came from, in order."""

    @property
    def own(self) -> tuple[Obstacle, ...]:
        """The obstacles that came from a file or a request."""
        return self.scenario.obstacles[: len(self.scenario.obstacles) - len(self.sensed)]

    @property
    def sensed_obstacles(self) -> dict[str, Obstacle]:
        """The others, by their topics."""
        return dict(zip(self.sensed, self.scenario.obstacles[len(self.own) :], strict=True))

    @property
    def formations(self) -> list[list[object]]:
        """The places of each group's formations, however long they are held."""
        return [[one.positions or one.point for one in g.via] for g in self.scenario.groups]

    def at(self, time: int) -> "Mission":
        """The same mission, with tracks that count from `time`."""
        scenario = shifted(self.scenario, (time - self.epoch) / convert.SECOND)
        return replace(self, scenario=scenario, epoch=time)

    def moves_after(self, time: int) -> bool:
        """Whether a plan that begins then must begin exactly then, for an obstacle still moves."""
        seconds = (time - self.epoch) / convert.SECOND
        return any(one.track and one.track[-1][0] > seconds for one in self.scenario.obstacles)

    def visiting(self, other: Scenario) -> "Mission":
        """With the formations on the way that `other`, of the same groups, has."""
        pairs = zip(self.scenario.groups, other.groups, strict=True)
        groups = tuple(replace(own, via=theirs.via) for own, theirs in pairs)
        return replace(self, scenario=replace(self.scenario, groups=groups))

    def adding(self, obstacles: Iterable[Obstacle]) -> "Mission":
        """With those of the obstacles that it lacks."""
        all_ = (*self.own, *self.lacks(obstacles), *self.scenario.obstacles[len(self.own) :])
        return replace(self, scenario=replace(self.scenario, obstacles=all_))

    def sensing(self, news: Mapping[str, Obstacle | None]) -> "Mission":
        """With the newest obstacle from each of these topics in place of the last, or with none."""
        sensed = {topic: one for topic, one in {**self.sensed_obstacles, **news}.items() if one}
        scenario = replace(self.scenario, obstacles=(*self.own, *sensed.values()))
        return Mission(scenario, self.epoch, tuple(sensed))

    def lacks(self, obstacles: Iterable[Obstacle]) -> tuple[Obstacle, ...]:
        """Those of the obstacles that it does not have. Their tracks count from its epoch."""
        known = set(self.scenario.obstacles)
        moving = [one for one in known if one.track]
        return tuple(
            one
            for one in obstacles
            if one not in known and not any(_same_motion(one, other) for other in moving)
        )


def _same_motion(one: Obstacle, other: Obstacle) -> bool:
    if not (one.track and other.track and np.shape(one.track) == np.shape(other.track)):
        return False
    on_time = np.abs(np.subtract(one.track, other.track)).max() <= SAME_TIME
    return bool(on_time and replace(one, track=other.track) == other)


def read_mission(message: msg.Mixture | msg.Hazards, epoch: int) -> Mission | None:
    """The mission that a message holds, if any. Raises `InputError`."""
    if not message.mission:
        return None
    scenario = convert.unpacked(message.mission, message.maps)
    if len(set(message.sensed)) != len(message.sensed[: len(scenario.obstacles)]):
        raise InputError("must name different topics, each for one obstacle", "sensed")
    return Mission(scenario, epoch, tuple(message.sensed))
