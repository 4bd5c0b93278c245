"""What the simulator asks of a back end."""

from abc import ABC, abstractmethod

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.simulation.guidance import Guidance


class Backend(ABC):
    """N vehicles with their controllers. The simulator calls `steer` and `move` in turn.

    A back end is made from a `Guidance` and a time, and begins in the planned state of that time.
    """

    substep: float
    """The most seconds between two calls of `steer`, for the guidance that is followed."""

    @abstractmethod
    def follow(self, guidance: Guidance, rows: Ints) -> None:
        """Go on with only the vehicles `rows`, as they are, on another trajectory.

        A row of -1 is a new vehicle, in the state in which that trajectory begins.
        """

    @abstractmethod
    def steer(self, elapsed: float, wind: Floats, noise: Floats) -> None:
        """Decide what to do from this time on, in (N, d) wind and with (N, d) position errors."""

    @abstractmethod
    def move(self, seconds: float) -> None:
        """Fly as was decided, for at most a substep."""

    @abstractmethod
    def state(self, ahead: float = 0.0) -> tuple[Floats, Floats]:
        """The (N, d) positions and velocities over the ground, up to a substep ahead."""

    @abstractmethod
    def put(self, rows: Flags, positions: Floats) -> None:
        """Set some vehicles down at rest, at their rows of the (N, d) positions."""
