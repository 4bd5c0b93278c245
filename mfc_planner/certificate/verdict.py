"""What the certificate found."""

from collections.abc import Iterable
from dataclasses import dataclass, replace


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


def merged(parts: Iterable[Certificate]) -> Certificate:
    """Return the verdict on a whole flight, from those on its stretches or its constraints."""
    parts = list(parts)
    by_name: dict[str, list[Violation]] = {}
    for violation in (violation for part in parts for violation in part.violations):
        by_name.setdefault(violation.constraint, []).append(violation)
    return Certificate(
        closest(part.separation for part in parts),
        closest(part.clearance for part in parts),
        tuple(map(_worst, by_name.values())),
        tuple(breach for part in parts for breach in part.recovery),
    )


def closest(approaches: Iterable[Approach | None]) -> Approach | None:
    """The one with the least distance, if there is any."""
    return min(filter(None, approaches), key=lambda found: found.distance, default=None)


def _worst(violations: list[Violation]) -> Violation:
    uavs = sorted({uav for violation in violations for uav in violation.uavs})
    return replace(max(violations, key=lambda violation: violation.excess), uavs=tuple(uavs))
