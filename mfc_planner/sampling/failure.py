"""What a failed search has learnt: who is stuck where, and what could help."""

import math

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import SearchFailed
from mfc_planner.sampling.task import Task
from mfc_planner.vehicles.trajectory import Trajectory

# A UAV whose path takes this share of the horizon, flown as fast as can be, has no time to wait.
_HURRIED = 0.8
# A roadmap's ticks all wait for their longest move. The descent shortens routes by up to this.
_MOST_SHORTENING = 2.2
_NAMED = 6


class Failure:
    """Keeps the best failed attempt of one task."""

    def __init__(self, task: Task) -> None:
        self._task, self._stuck = task, np.ones(len(task.ends) + 1, bool)
        self._words, self._haste = "", 0.0
        self._shut_in = 0
        """On how many roadmaps an obstacle stood between a UAV and its goal."""
        self._needs: list[float] = []
        """For each set of joint routes, the share of the horizon that it takes."""

    def note(self, batch: Trajectory, certificate: Certificate) -> Flags:
        """Take in paths that the certificate refused, and return who breaks a constraint."""
        task, stuck = self._task, np.zeros(len(batch), bool)
        for violation in certificate.violations:
            stuck[list(violation.uavs)] = True
        paths = batch.states[..., : task.problem.dim]
        if stuck.sum() < self._stuck.sum():
            lengths = np.linalg.norm(np.diff(paths[stuck], axis=1), axis=2).sum(1)
            limits = task.limits[stuck]
            self._stuck, self._words = stuck, self._described(paths, stuck, certificate)
            self._haste = float(limits.seconds(lengths, limits.speed).max() / task.problem.horizon)
        return stuck

    def note_routes(self, uavs: Ints, routes: Floats | None) -> Floats | None:
        """Take in what a joint search found, and return it if it may fit the horizon."""
        problem = self._task.problem
        if routes is None:
            return None
        last = np.stack([routes[:, -1], self._task.ends[uavs]], axis=1)
        missed = (
            np.linalg.norm(last[:, 0] - self._task.goals[uavs], axis=1)
            > self._task.tolerances[uavs]
        )
        if problem.obstacles.closer_than(last[missed], problem.dim, 0.0).any():
            self._shut_in += 1
            return None
        length = np.linalg.norm(np.diff(routes, axis=1), axis=2).max(0).sum(keepdims=True)
        slowest = self._task.limits.strictest(uavs)
        need = float(slowest.seconds(length, slowest.speed)[0] / problem.horizon)
        times = np.linspace(0.0, problem.horizon, routes.shape[1])
        if problem.obstacles.closer_than(routes, problem.dim, 0.0, times).any():
            need = max(need, 1 / _HURRIED)  # An obstacle that moves has not made way in time.
        self._needs.append(need)
        return routes if need < _MOST_SHORTENING else None

    @property
    def hurried(self) -> bool:
        """Whether some stuck UAV has no time to wait for others."""
        return self._haste > _HURRIED

    @property
    def final(self) -> bool:
        """Whether a wider search would be wasted."""
        return self._wants_time or (self._shut_in > 2 and not self._needs)

    @property
    def _wants_time(self) -> bool:
        """Whether the horizon is what fails. The more haste, the fewer routes show that."""
        if self.hurried and not self._task.problem.obstacles.count:
            return True
        return len(self._needs) > 2 - self.hurried - (self._haste > 1) and min(self._needs) > 1

    def error(self) -> SearchFailed:
        """The error to raise."""
        stretch: float | None = math.inf
        advice = (
            "No order was found in which they get past each other, however long they take: "
            "give them more room, or lower the separation or the clearance"
        )
        if self._shut_in and not self._needs:
            advice = "No way was found to the goal: open a passage, or lower the clearance"
        elif self._wants_time or self.hurried:
            stretch = max(self._haste / _HURRIED, min(self._needs, default=0.0) * _HURRIED, 1.05)
            advice = "They need more time, or higher limits"
        elif self._needs:
            stretch, advice = None, "There is a way, but it could not be flown: try more steps"
        message = f"the search found no safe plan, although one may exist. {self._words}. {advice}"
        return SearchFailed(message, stretch=stretch)

    def _described(self, paths: Floats, stuck: Flags, certificate: Certificate) -> str:
        scenario, rows = self._task.problem.scenario, np.flatnonzero(stuck)
        names = [scenario.names[row] for row in rows[:_NAMED]]
        names += [f"{len(rows) - _NAMED} more"] * (len(rows) > _NAMED)
        who = f"{', '.join(names[:-1])} and {names[-1]} are" if names[1:] else f"{names[0]} is"
        worst, where = certificate.violations[0], ""
        if approach := getattr(certificate, worst.constraint, None):
            place = paths[approach.uav, round(approach.time / self._task.problem.dt)]
            where = f", worst at ({', '.join(f'{x:.2f}' for x in place)})"
        return f"{who} stuck{where}: " + "; ".join(v.message for v in certificate.violations)
