"""Where an obstacle may be whose future is not known, such as a person that a tracker sees."""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.scenario.values import Obstacle, Vector


@dataclass(frozen=True)
class Prediction:
    """A shape that moves on at its velocity, and grows by all that another velocity could add.

    It holds the obstacle for `horizon` seconds from `seen`, if the obstacle does not turn about
    itself and its velocity stays within `spread` of `velocity`. An upright box or cylinder is taken
    to walk or drive, so it keeps its vertical speed and grows only sideways.
    """

    id: str
    shape: Obstacle
    """As it was seen. It has no track."""
    velocity: Vector
    seen: float
    """In seconds, on the clock of a plan."""
    horizon: float
    spread: float
    """In m/s."""

    @property
    def until(self) -> float:
        """When it ends. Nothing is known of the obstacle after that."""
        return self.seen + self.horizon

    @property
    def growth(self) -> Floats:
        """How fast each face moves outwards along the shape's own (d,) axes, in m/s."""
        shape = self.shape
        upright = shape.type != "sphere" and not any((shape.rpy or ())[:2])
        return self.spread * np.array([1.0, 1.0, not upright])[: len(shape.center)]

    def shifted(self, seconds: float) -> "Prediction":
        """The same, on a clock that begins `seconds` later."""
        return replace(self, seen=self.seen - seconds)

    def centers(self, times: Floats) -> Floats:
        """The (..., d) centres at `times`."""
        return np.asarray(self.shape.center + np.multiply.outer(times - self.seen, self.velocity))

    def margins(self, times: Floats) -> Floats:
        """How far, (..., d), the faces have moved outwards at `times`."""
        return np.multiply.outer(np.clip(times - self.seen, 0.0, self.horizon), self.growth)

    def at(self, time: float) -> Obstacle:
        """The shape that holds the obstacle at `time`."""
        shape, more = self.shape, self.margins(np.array(time)).tolist()
        return replace(
            shape,
            center=tuple(self.centers(np.array(time)).tolist()),
            radius=shape.radius and shape.radius + more[0],
            height=shape.height and shape.height + 2 * more[-1],
            size=shape.size and tuple(x + 2 * y for x, y in zip(shape.size, more, strict=True)),
        )
