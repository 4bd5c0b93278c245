"""Where a mission takes the UAVs: its starts, pads, formations and goals."""

import numpy as np
from visualization_msgs.msg import Marker

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.files.plot.maps import thinned
from mfc_planner.ros.markers import shapes
from mfc_planner.ros.markers.style import GREEN, GREY, YELLOW, Sizes, tinted
from mfc_planner.ros.markers.wire import Layer
from mfc_planner.scenario.formations import frames_of, moves, slots_at, stage_goals
from mfc_planner.scenario.pads import on_ground
from mfc_planner.scenario.values import Goal, Scenario, is_pad, pad_separation, places_of

_MOST_SLOTS = 20_000
_NEXT_OPACITY, _OTHER_OPACITY = 0.9, 0.15


class MissionPlaces:
    """The layers of one mission. A pause or a landing leaves them where they are."""

    def __init__(self, mission: Scenario, sizes: Sizes) -> None:
        self._sizes, groups = sizes, mission.groups
        self._starts = self._listed([place for g in groups for place in places_of(g.start)])
        goals = self._listed([place for g in groups for place in places_of(g.goal)])
        ends = np.vstack([self._starts, goals])
        used = ends[on_ground(mission, ends[:, : mission.dim])]
        self.pads = np.unique(np.vstack([used, *mission.pads]), axis=0)
        """(P, 3)."""
        self._stages = [[goal for goal in goals if goal] for goals in stage_goals(mission)]
        self._first_slots = [self._slots(stage, 0.0) for stage in self._stages]
        self._sweeps: dict[int, Floats] = {}
        radii = [g.goal.tolerance or 0.0 for g in groups for _ in places_of(g.goal)]
        hard = np.array(radii) > 0
        regions = shapes.rings(goals[hard], np.array(radii)[hard], mission.dim)
        side = 0.8 * pad_separation(mission.safety) or 1.5 * sizes.uav
        pads, line = shapes.squares(self.pads, side), sizes.line
        self._fixed = [
            Layer("pads", Marker.LINE_LIST, pads, line, (*GREY, 0.8)),
            Layer("goals", Marker.SPHERE_LIST, goals, 0.6 * sizes.uav, (*GREEN, 1.0)),
            Layer("tolerances", Marker.LINE_LIST, regions, line, (*GREEN, 0.5)),
            Layer("goal_shadow", Marker.LINE_LIST, self._shadow(mission), line, (*GREEN, 0.5)),
        ]

    def _listed(self, places: list[tuple[float, ...]]) -> Floats:
        return in_3d(np.array(places, float), self._sizes.altitude)

    def _shadow(self, mission: Scenario) -> Floats:
        """A cross on z = 0 under the goals' centre. A click there leaves them in place."""
        top = in_3d(_goal_centre(mission), self._sizes.altitude)
        if not 0 < abs(top[2]) < self._sizes.diagonal or is_pad(mission, top[: mission.dim]):
            return np.empty(0)
        foot, arms = top * [1, 1, 0], self._sizes.text * np.eye(3)[:2]
        return np.array([[top, foot], *([foot - arm, foot + arm] for arm in arms)])

    def layers(self, planned: bool) -> list[Layer]:
        """All but the formations. The starts are shown until there is a plan."""
        size, color = 0.6 * self._sizes.uav, (*GREY, 0.7)
        starts = [] if planned else [Layer("starts", Marker.SPHERE_LIST, self._starts, size, color)]
        return self._fixed + starts

    def formations(self, left: int | None = None, seconds: float = 0.0) -> list[Layer]:
        """Of those that are `left`, the first stands out, as it is `seconds` after it began."""
        stages, sizes = self._stages, self._sizes
        if not stages:
            return []
        slots, layers = list(self._first_slots), []
        upcoming = 0 if left is None else max(len(stages) - left, 0)
        if upcoming < len(stages) and any(map(moves, stages[upcoming])):
            slots[upcoming] = self._slots(stages[upcoming], seconds)
            sweep, color = self._sweep(upcoming), (*YELLOW, 0.12)
            layers.append(Layer("formations", Marker.LINE_LIST, sweep, sizes.line, color))
        is_next = np.repeat(np.arange(len(slots)) == upcoming, list(map(len, slots)))
        colors = tinted(YELLOW, np.where(is_next, _NEXT_OPACITY, _OTHER_OPACITY))
        points, size, color = np.vstack(slots), 0.6 * sizes.uav, (*YELLOW, _NEXT_OPACITY)
        return [Layer("formations", Marker.SPHERE_LIST, points, size, color, colors), *layers]

    def _slots(self, stage: list[Goal], seconds: float) -> Floats:
        slots = np.vstack([slots_at(goal, seconds) for goal in stage])
        return in_3d(thinned(slots, _MOST_SLOTS // len(self._stages)), self._sizes.altitude)

    def _sweep(self, index: int) -> Floats:
        """The (M, 2, 3) lines along which the slots of a formation move."""
        if index not in self._sweeps:
            frames = [frames_of(goal)[1] for goal in self._stages[index] if moves(goal)]
            tracks = (in_3d(one.swapaxes(0, 1), self._sizes.altitude) for one in frames)
            lines = [shapes.segments(one, 0.5 / len(frames)).reshape(-1, 2, 3) for one in tracks]
            self._sweeps[index] = np.concatenate(lines)
        return self._sweeps[index]


def _goal_centre(mission: Scenario) -> Floats:
    """The (d,) point that a request's `goal`, and so a click, moves."""
    centres = [np.mean(places_of(group.goal), axis=0) for group in mission.groups]
    return np.asarray(np.average(centres, 0, [group.count for group in mission.groups]))
