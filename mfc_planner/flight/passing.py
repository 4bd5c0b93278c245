"""Keep the stages that cannot swerve out of the way of obstacles that move, by their timing."""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.geometry.fast import Obstacles
from mfc_planner.scenario.values import Scenario


def calm_after(scenario: Scenario) -> float:
    """The time from which no obstacle moves any more."""
    return max([0.0, *(o.track[-1][0] for o in scenario.obstacles if o.track)])


class Passing:
    """The moving obstacles of a mission whose margins are folded in, on a grid of `dt`."""

    def __init__(self, world: Scenario, dt: float) -> None:
        movers = tuple(obstacle for obstacle in world.obstacles if obstacle.track)
        self.obstacles, self.dt = Obstacles(movers), dt
        self.clearance = world.safety.clearance + world.safety.separation / 10
        self.over = calm_after(world) / dt
        """The step from which nothing moves any more."""

    def hit(self, paths: Floats, step: int) -> bool:
        """Whether the (N, S+1, d) `paths` come too near to an obstacle, if they begin at `step`."""
        times = (step + np.arange(paths.shape[1])) * self.dt
        dim = paths.shape[2]
        return bool(self.obstacles.closer_than(paths, dim, self.clearance, times).any())

    def first_clear(self, paths: Floats | None, steps: range, approach: int = 0) -> int | None:
        """The first of `steps` at which the paths can begin, if their starts are free before.

        UAVs that come to rest there are near for the last `approach` steps, and too slow to dodge.
        """
        if paths is None or paths.shape[1] < 2:
            return steps[0] if steps else None
        paths = np.pad(paths, ((0, 0), (approach, 0), (0, 0)), "edge")
        # Trying every step would cost more than the little time that it could save.
        for step in steps[:: max(paths.shape[1] // 32, 1)]:
            if not self.hit(paths, step - approach):
                return step
            if step - approach > self.over and steps.step > 0:
                break
        return None
