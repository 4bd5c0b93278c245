"""What the certificate found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Approach:
    """A least distance in metres, with who and when. It is a lower bound over continuous time.

    `other` is the second UAV's index for a separation, and the obstacle's for a clearance.
    """

    distance: float
    uav: int
    other: int
    time: float


@dataclass(frozen=True)
class Violation:
    """The worst breach of one hard constraint.

    `excess` is in the constraint's own unit, and `uavs` lists the UAVs that break it. In a pile-up
    it names at least one of each pair.
    """

    constraint: str
    excess: float
    uavs: tuple[int, ...]
    message: str


@dataclass(frozen=True)
class Certificate:
    """The verdict on a set of paths. A figure is None where there is nothing to measure."""

    separation: Approach | None
    clearance: Approach | None
    violations: tuple[Violation, ...] = ()
    recovery: tuple[Violation, ...] = ()
    """The breaches of the start itself that `safety.recovery` lets off for a time."""

    @property
    def safe(self) -> bool:
        """Whether every hard constraint is proven."""
        return not self.violations
