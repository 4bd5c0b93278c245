"""A swarm that flies one plan after another, on a clock that its caller moves on."""

from math import floor

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.options import check_time
from mfc_planner.scenario.values import calm_after
from mfc_planner.simulation.backends.choose import Physics
from mfc_planner.simulation.backends.ideal.vehicles import IdealVehicles
from mfc_planner.simulation.disturbance import CALM, Disturbance, DisturbanceProcess
from mfc_planner.simulation.ground import GroundContact
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.outcome import Outcome
from mfc_planner.simulation.scorecard import Scorecard

_CLOCK = 1e-6  # s; stamps counted from 1970 are no finer as floats


class Simulator:
    """A swarm that tracks a trajectory. It stands still before the start, and after the flight.

    Args:
        guidance: What the UAVs follow.
        start: When its trajectory begins. All times are seconds on any one clock.
        now: The present time, by default `start`. If later, the UAVs begin in mid-flight.
        disturbance: The wind and the position noise.
        physics: Makes the back end that moves the vehicles.
    """

    def __init__(
        self,
        guidance: Guidance,
        start: float,
        *,
        now: float | None = None,
        disturbance: Disturbance = CALM,
        physics: Physics = IdealVehicles,
    ) -> None:
        self.start, self.time = start, start if now is None else now
        check_time("start", self.start)
        check_time("now", self.time)
        self._elapsed = min(max(self.time - start, 0.0), guidance.duration)
        self._backend = physics(guidance, self._elapsed)
        self._disturbances = DisturbanceProcess(disturbance, guidance.goals.shape)
        self._pending: list[tuple[Guidance, float]] = []
        self._card = Scorecard(guidance, self._elapsed, self._backend.state()[0])
        self._follow(guidance)

    @property
    def positions(self) -> Floats:
        """Where the UAVs are at `time`, (N, d)."""
        return self._present()[0]

    @property
    def velocities(self) -> Floats:
        """Their velocities over the ground, (N, d)."""
        return self._present()[1] * (not self.finished and self.time >= self.start)

    @property
    def arrived(self) -> Flags:
        """Which UAVs are at their goals, or have been since the horizon, (N,)."""
        return self._card.arrived(self._backend.state()[0])

    @property
    def errors(self) -> Floats:
        """The metres between each UAV and its path, (N,)."""
        return self._card.errors

    @property
    def finished(self) -> bool:
        """Whether the present trajectory's flight is over."""
        return self._card.finished

    @property
    def waiting(self) -> int:
        """How many switches are still to come."""
        return len(self._pending)

    def switch(self, guidance: Guidance, start: float) -> None:
        """Change over to another trajectory at `start`, or at once if that has passed.

        The UAVs keep their states. Those that it does not name are left out from then on, and new
        ones appear where it begins. It replaces the switches that would come after it.
        """
        check_time("start", start)
        earlier = [one for one in self._pending if one[1] < start]
        guidance.rows_in(earlier[-1][0] if earlier else self.guidance)
        self._pending = [*earlier, (guidance, start)]
        self.advance(self.time)

    def advance(self, until: float) -> None:
        """Fly on to the time `until`. The flight does not depend on how the calls are spaced."""
        check_time("until", until)
        self.time = max(self.time, until)
        while self._pending and self._pending[0][1] <= self.time:
            self._change(*self._pending.pop(0))
        self._fly(self.time - self.start)

    def outcome(self) -> Outcome:
        """Measure the flight so far."""
        return self._card.outcome(self._elapsed, self._backend.state()[0])

    def _change(self, guidance: Guidance, start: float) -> None:
        rows, due = guidance.rows_in(self.guidance), start - self.start
        self._fly(due)
        if not self.finished and due > self._elapsed:
            self._step(due)
        self._elapsed = 0.0 if self.time < self.start else max(self._elapsed - due, 0.0)
        self.start, self._disturbances.wind = start, self._disturbances.wind[rows]
        self._backend.follow(guidance, rows)
        self._card.switch(guidance, rows, -due, self._elapsed, self._backend.state()[0])
        self._follow(guidance)

    def _follow(self, guidance: Guidance) -> None:
        self.guidance, self._obstacles_stop = guidance, calm_after(guidance.scenario)
        self._ground = GroundContact(guidance)
        self._steer()

    def _fly(self, elapsed: float) -> None:
        """Take the whole substeps up to `elapsed`. They keep to the plan's grid."""
        substep = self._backend.substep
        while not self.finished:
            end = (floor(self._elapsed / substep + 1e-6) + 1) * substep
            if end > elapsed + min(_CLOCK, substep / 2):
                return
            self._step(end)
        # An obstacle may yet run into a swarm that stands still.
        if self.guidance.hovers and self._card.log.time < min(elapsed, self._obstacles_stop):
            self._card.log.stand(min(elapsed, self._obstacles_stop), self._backend.state()[0])

    def _step(self, end: float) -> None:
        dt, (old, leaving) = end - self._elapsed, self._backend.state()
        self._backend.move(dt)
        new, arriving = self._backend.state()
        targets = self.guidance.state_at(end)[0][:, : new.shape[1]]
        points = np.array([old, old + dt / 3 * leaving, new - dt / 3 * arriving, new])
        if self._ground.has_pads:
            held, new = self._ground.hold(targets, old, new, dt)
            self._backend.put(held, new)
            points[:, held] = np.linspace(old[held], new[held], 4)
            points[1:3, :, 2] = np.maximum(points[1:3, :, 2], self._ground.floors(targets))
        self._card.add(end, points, np.linalg.norm(targets - new, axis=1))
        self._elapsed = end
        self._disturbances.advance(dt)
        self._steer()

    def _steer(self) -> None:
        """See whether the flight is over, and choose the controls for the next substep."""
        guidance, backend = self.guidance, self._backend
        if (late := self._elapsed - guidance.duration) > -1e-6 * backend.substep:
            positions = backend.state()[0]
            self._card.close(late, positions)
            if self.finished and guidance.hovers:
                backend.put(np.ones(len(positions), bool), positions)
        backend.steer(self._elapsed, self._disturbances.wind, self._disturbances.noise())

    def _present(self) -> tuple[Floats, Floats]:
        """The state at `time`, which lies within the substep that is yet to be taken."""
        ahead = 0.0 if self.finished else max(self.time - self.start - self._elapsed, 0.0)
        positions, velocities = self._backend.state(ahead)
        if self._ground.has_pads and ahead:
            targets = self.guidance.state_at(self._elapsed + ahead)[0][:, :3]
            held, positions = self._ground.hold(targets, self._backend.state()[0], positions, ahead)
            velocities[held] = 0
        return positions, velocities
