"""Why one leg's paths are not safe yet, from the paths and the joint routes that were tried."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles.trajectory import Trajectory

# A UAV whose path takes this share of the horizon, flown as fast as can be, has no time to wait.
_NO_SLACK = 0.8
# A roadmap's ticks all wait for their longest move. The descent shortens routes by up to this.
_MOST_SHORTENING = 2.2
# One roadmap may be unlucky. So many that agree are believed.
_ROADMAPS_TO_AGREE = 3
# From so many stuck UAVs on, a joint search costs more than a new draw with more time.
_CROWD = 20
_MOST_NAMED = 6
_ADVICE = {
    Cause.CONFLICT: "There is a way, but it could not be flown: try more steps",
    Cause.TOO_SHORT: "They need more time, or higher limits",
    Cause.NO_ROUTE: "No way was found to the goal: open a passage, or lower the clearance",
    Cause.DEADLOCK: "No order was found in which they get past each other, however long they "
    "take: give them more room, or lower the separation or the clearance",
}


class Diagnosis:
    """The evidence so far. A *load* is the share of the horizon that a way takes at the limits."""

    def __init__(self, task: Task) -> None:
        self._task, self._fewest_stuck = task, len(task.ends) + 1
        self._words, self._load = "", 0.0
        """Of the paths that left the fewest UAVs stuck: who is where, and their greatest load."""
        self._shut_in = 0
        """On how many roadmaps an obstacle stood between a UAV and its goal."""
        self._route_loads: list[float] = []

    def note_paths(self, paths: Trajectory, certificate: Certificate) -> Flags:
        """Take in paths that the certificate refused, and return who breaks a constraint."""
        task, stuck = self._task, np.zeros(len(paths), bool)
        for violation in certificate.violations:
            stuck[list(violation.uavs)] = True
        if stuck.sum() < self._fewest_stuck:
            lengths = np.linalg.norm(np.diff(paths.positions[stuck], axis=1), axis=2).sum(1)
            limits, self._fewest_stuck = task.limits[stuck], int(stuck.sum())
            self._words = self._described(paths, stuck, certificate)
            self._load = float(limits.seconds(lengths, limits.speed).max() / task.problem.horizon)
        return stuck

    def note_routes(self, uavs: Ints, routes: Floats | None) -> bool:
        """Take in what a joint search found, and say whether it may fit the horizon."""
        task, problem = self._task, self._task.problem
        if routes is None:
            return False
        rest = np.stack([routes[:, -1], task.ends[uavs]], axis=1)
        missed = np.linalg.norm(rest[:, 0] - task.goals[uavs], axis=1) > task.tolerances[uavs]
        if problem.obstacles.closer_than(rest[missed], problem.dim, 0.0).any():
            self._shut_in += 1
            return False
        length = np.linalg.norm(np.diff(routes, axis=1), axis=2).max(0).sum(keepdims=True)
        slowest = task.limits.strictest(uavs)
        load = float(slowest.seconds(length, slowest.speed)[0] / problem.horizon)
        times = np.linspace(0.0, problem.horizon, routes.shape[1])
        if problem.obstacles.closer_than(routes, problem.dim, 0.0, times).any():
            load = max(load, 1 / _NO_SLACK)  # An obstacle that moves has not made way in time.
        self._route_loads.append(load)
        return load < _MOST_SHORTENING

    @property
    def _among_obstacles(self) -> bool:
        """Whether there are any. A fence counts only if it is in a UAV's way."""
        obstacles = self._task.problem.obstacles
        return obstacles.count > bool(obstacles.fence) or bool(self._task.obstructed.any())

    @property
    def cause(self) -> Cause:
        """What the evidence shows, while there are roadmaps left to try."""
        loads, no_slack = self._route_loads, self._load > _NO_SLACK
        # Without obstacles no other route is shorter. With them, the later the stuck UAVs already
        # are, the fewer roadmaps must agree that the horizon is too short.
        if no_slack and not self._among_obstacles:
            return Cause.TOO_SHORT
        doubts = (self._load <= _NO_SLACK) + (self._load <= 1)
        if len(loads) >= _ROADMAPS_TO_AGREE - 2 + doubts and min(loads) > 1:
            return Cause.TOO_SHORT
        if self._shut_in >= _ROADMAPS_TO_AGREE and not loads:
            return Cause.NO_ROUTE
        if no_slack:
            return Cause.NO_SLACK
        return Cause.JAM if self._fewest_stuck >= _CROWD else Cause.CONFLICT

    def error(self) -> SearchFailed:
        """The error to raise once no remedy within the leg's duration is left."""
        cause, loads, stretch = self.cause, self._route_loads, None
        if self._shut_in and not loads:
            cause = Cause.NO_ROUTE
        elif cause in (Cause.TOO_SHORT, Cause.NO_SLACK) or (
            cause is Cause.JAM and self._task.may_stretch
        ):
            cause = Cause.TOO_SHORT
            # Where the whole swarm is stuck among obstacles, it must queue, which doubles its time.
            queue = 1 + self._among_obstacles * self._fewest_stuck / len(self._task.ends)
            stretch = max(self._load / _NO_SLACK, min(loads, default=0.0) * _NO_SLACK, queue, 1.05)
        else:
            cause = Cause.CONFLICT if loads else Cause.DEADLOCK
        words = f"the search found no safe plan, although one may exist. {self._words}"
        return SearchFailed(f"{words}. {_ADVICE[cause]}", stretch=stretch, cause=cause)

    def _described(self, paths: Trajectory, stuck: Flags, certificate: Certificate) -> str:
        scenario, rows = self._task.problem.scenario, np.flatnonzero(stuck)
        names = [scenario.names[row] for row in rows[:_MOST_NAMED]]
        names += [f"{len(rows) - _MOST_NAMED} more"] * (len(rows) > _MOST_NAMED)
        who = f"{', '.join(names[:-1])} and {names[-1]} are" if names[1:] else f"{names[0]} is"
        worst, where = certificate.violations[0], ""
        if approach := getattr(certificate, worst.constraint, None):
            place = paths.positions[approach.uav, round(approach.time / paths.dt)]
            where = f", worst at ({', '.join(f'{x:.2f}' for x in place)})"
        return f"{who} stuck{where}: " + "; ".join(v.message for v in certificate.violations)
