"""A swarm that flies by itself, and is measured as a simulated one is."""

import numpy as np

from mfc_planner.arrays import Flags, Floats
from mfc_planner.simulation.ground import GroundContact
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.outcome import Outcome
from mfc_planner.simulation.scorecard import Scorecard


class Observer:
    """Joins sightings of the swarm with straight lines.

    Times are seconds since the present plan's start, and positions are (N, d).
    """

    def __init__(self, guidance: Guidance, time: float, positions: Floats) -> None:
        self._ground, self._time = GroundContact(guidance), time
        self._positions = self._above_ground(guidance, positions)
        self._card = Scorecard(guidance, time, self._positions)

    @property
    def finished(self) -> bool:
        """Whether the present plan's flight is over."""
        return self._card.finished

    @property
    def arrived(self) -> Flags:
        """Which UAVs are at their goals, or have been since the horizon, (N,)."""
        return self._card.arrived(self._positions)

    @property
    def errors(self) -> Floats:
        """The metres between each UAV and its path, (N,). NaN for one that was not seen."""
        return self._card.errors

    def outcome(self) -> Outcome:
        """Measure the flight so far."""
        return self._card.outcome(self._time, self._positions)

    def switch(self, guidance: Guidance, start: float) -> None:
        """Go on with a plan that begins at `start`. A new UAV appears where its path begins."""
        rows = guidance.rows_in(self._card.guidance)
        self._positions = np.where(rows[:, None] < 0, guidance.ends[0], self._positions[rows])
        self._ground, self._time = GroundContact(guidance), self._time - start
        self._card.switch(guidance, rows, -start, self._time, self._positions)

    def see(self, time: float, offsets: Floats) -> None:
        """Take the UAVs' (N, d) offsets from their paths. A NaN row is taken to be on its path."""
        card, guidance = self._card, self._card.guidance
        if time <= self._time or (card.finished and not guidance.hovers):
            return
        self._time, old = time, self._positions
        self._positions = self._above_ground(guidance, self._due(guidance) + np.nan_to_num(offsets))
        card.add(time, np.linspace(old, self._positions, 4), np.linalg.norm(offsets, axis=1))
        if time >= guidance.duration and not card.finished:
            card.close(time - guidance.duration, self._positions)

    def _due(self, guidance: Guidance) -> Floats:
        return guidance.state_at(self._time)[0][:, : guidance.scenario.dim]

    def _above_ground(self, guidance: Guidance, positions: Floats) -> Floats:
        """No UAV sinks through its pad, so a reading under it is noise, and breaks no bound."""
        if not self._ground.has_pads:
            return positions
        heights = np.maximum(positions[:, 2], self._ground.floors(self._due(guidance)))
        return np.column_stack([positions[:, :2], heights])
