"""Each UAV's colour over a flight: steady in a formation, and faded from one to the next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mfc_planner.arrays import Floats
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.stages import stages_flown
from mfc_planner.scenario.formations import parks, stage_goals
from mfc_planner.scenario.values import group_rows

WHITE = 255


@dataclass(frozen=True, eq=False)
class Lights:
    """The colours of N UAVs at K times. They change evenly in between, and stay after the last."""

    times: Floats
    """(K,), in seconds. They never fall."""
    colors: NDArray[np.uint8]
    """(N, K, 3): red, green and blue, from 0 to 255."""

    def at(self, times: ArrayLike, uavs: int | slice = slice(None)) -> Floats:
        """The colours, from 0 to 255: (N, 3) at one time, and (N, T, 3) at T times."""
        times, last = np.asarray(times, float), len(self.times) - 1
        before = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, last)
        after = np.minimum(before + 1, last)
        span = np.maximum(self.times[after] - self.times[before], 1e-12)
        share = np.clip((times - self.times[before]) / span, 0, 1)[..., None]
        first, second = (self.colors[uavs].take(key, axis=-2) for key in (before, after))
        return np.asarray(first + share * (second.astype(float) - first))


def lights_of(plan: Plan) -> Lights | None:
    """Return a plan's lights, or None if it has no colours and no UAV parks.

    All is white that has no colour: such a formation, the take-off and the landing.
    """
    scenario = plan.scenario
    if not any(goal.color or parks(goal, g.count) for g in scenario.groups for goal in g.via):
        return None
    white = np.full((scenario.num_uavs, 3), WHITE, np.uint8)
    keys = []
    for goals, stage in zip(stage_goals(scenario), stages_flown(plan), strict=False):
        colors = white.copy()
        for goal, (_, rows) in zip(goals, group_rows(scenario), strict=True):
            if goal and goal.color:
                colors[rows] = np.take(goal.color, stage.slots[rows], axis=0, mode="clip")
        colors[stage.parked] = 0
        keys += [(stage.begins, colors), (stage.ends, colors)]
    if not keys:
        return None
    # The first fade begins once the swarm is up, and the last ends before it comes down.
    times, legs = plan.times, [leg for leg in plan.legs if leg.kind == "leg"] or plan.legs
    begins, ends = float(times[legs[0].first]), float(times[legs[-1].last])
    if keys[0][0] > 0:
        keys.insert(0, (begins if begins < keys[0][0] else 0.0, white))
    if keys[-1][0] < times[-1]:
        keys.append((ends if ends > keys[-1][0] else float(times[-1]), white))
    clock = np.maximum.accumulate([time for time, _ in keys])
    return Lights(clock, np.stack([colors for _, colors in keys], axis=1))
