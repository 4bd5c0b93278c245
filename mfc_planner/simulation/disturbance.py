"""Wind, and errors in the positions that the UAVs measure."""

from dataclasses import dataclass
from math import exp, sqrt
from numbers import Integral

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError

_GUST = 2.0  # s for which the wind remembers itself


@dataclass(frozen=True)
class Disturbance:
    """Gusts of RMS speed `wind` on each axis, in m/s, and position errors of RMS `noise`, in m.

    Each UAV has its own of both. The same `seed` gives the same flight.
    """

    wind: float = 0.0
    noise: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < np.inf:
                raise InputError(f"must be finite and not negative, not {value}", name)
        if not isinstance(self.seed, Integral):
            raise InputError(f"must be a whole number, not {self.seed}", "seed")


CALM = Disturbance()


class DisturbanceProcess:
    """The random wind and noise of one flight, for vectors of the `shape` (N, d)."""

    def __init__(self, disturbance: Disturbance, shape: tuple[int, ...]) -> None:
        self._disturbance, self._random = disturbance, np.random.default_rng(disturbance.seed)
        self.wind = self._draw(disturbance.wind, shape)

    def advance(self, seconds: float) -> None:
        """Let the wind change for so long."""
        memory = exp(-seconds / _GUST)
        gust = self._draw(self._disturbance.wind * sqrt(1 - memory**2), self.wind.shape)
        self.wind = memory * self.wind + gust

    def noise(self) -> Floats:
        """Draw new position errors."""
        return self._draw(self._disturbance.noise, self.wind.shape)

    def _draw(self, size: float, shape: tuple[int, ...]) -> Floats:
        return self._random.normal(0, size, shape) if size else np.zeros(shape)
