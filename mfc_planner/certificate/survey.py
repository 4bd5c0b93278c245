"""Separation, clearance and bounds of curves, over continuous time."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.certificate.curves import Curves
from mfc_planner.certificate.pairs import watch_separation
from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.certificate.watch import Watch
from mfc_planner.model.proximity import BoxTree
from mfc_planner.model.shapes import Shapes
from mfc_planner.scenario.values import Scenario, downwash_scale


class Survey:
    """Takes the curves of a swarm, one stretch of time after another, and gives the verdict."""

    def __init__(
        self, scenario: Scenario, ends: Floats | None = None, on_pad: float = 0.01
    ) -> None:
        self._scenario, count = scenario, scenario.num_uavs
        self._shapes = Shapes(scenario.obstacles, scenario.dim)
        self.separation = Watch(scenario.safety.separation, count, mutual=True)
        self.clearance = Watch(scenario.safety.clearance, count)
        self.bounds = Watch(0.0, count, measure=False)

    def add(self, curves: Curves) -> None:
        """Check one more stretch."""
        watch_separation(self.separation, curves, downwash_scale(self._scenario))
        watch_clearance(self.clearance, curves, self._shapes)
        if bounds := self._scenario.bounds:
            low, high = np.array([bounds.min, bounds.max], float)[..., None, None]
            self.bounds.confine(curves, lambda x: np.minimum(x - low, high - x).min(axis=0))

    def verdict(self) -> Certificate:
        """Return the figures and the breaches so far."""
        violations = []
        if self.separation.guilty.any():
            worst, names = self.separation.found, self._scenario.names
            message = (
                f"{names[worst.uav]} and {names[worst.other]} come within {worst.distance:.6g} m "
                f"at t = {worst.time:.2f} s, under the separation of {self.separation.limit:g} m"
            )
            violations.append(breach("separation", self.separation, message))
        if self.clearance.guilty.any():
            violations.append(clearance_breach(self.clearance, self._scenario))
        if self.bounds.guilty.any():
            worst = self.bounds.found
            message = (
                f"{self._scenario.names[worst.uav]} leaves the bounds by {-worst.distance:.3g} m "
                f"at t = {worst.time:.2f} s"
            )
            violations.append(breach("bounds", self.bounds, message))
        return Certificate(self.separation.least(), self.clearance.least(), tuple(violations))


def breach(constraint: str, watch: Watch, message: str) -> Violation:
    """Return what a watch found as a violation."""
    uavs = tuple(np.flatnonzero(watch.guilty).tolist())
    return Violation(constraint, watch.limit - watch.found.distance, uavs, message)


def clearance_breach(watch: Watch, scenario: Scenario) -> Violation:
    """Describe the worst breach of the clearance."""
    worst = watch.found
    name, place = scenario.names[worst.uav], f"obstacles[{worst.other}] at t = {worst.time:.2f} s"
    message = (
        f"{name} is {-worst.distance:.3g} m inside {place}"
        if worst.distance < 0
        else f"{name} comes within {worst.distance:.6g} m of {place}, "
        f"under the clearance of {watch.limit:g} m"
    )
    return breach("clearance", watch, message)


def watch_clearance(watch: Watch, curves: Curves, shapes: Shapes) -> None:
    """Bound the signed distance from every curve to every obstacle."""
    if not shapes.count:
        return
    points = curves.points.reshape(*curves.points.shape[:2], -1)
    slack = points[:, -1].max(axis=0)
    tree = BoxTree(points[:, :-1].min(axis=0) - slack, points[:, :-1].max(axis=0) + slack)
    owners = tree.order % len(watch.guilty)
    ceiling = np.inf

    def wanted(distance: Floats, radius: Floats, bundles: Ints, size: int) -> Flags:
        nonlocal ceiling
        ceiling = min(ceiling, (distance + radius).min())
        known: Flags | bool = False
        if watch.guilty.any():
            firsts = np.arange(0, len(owners), size)
            known = np.logical_and.reduceat(watch.guilty[owners], firsts)[bundles]
        lower = distance - radius
        return watch.unsettled(lower, known) & (lower <= max(ceiling, watch.limit))

    def bound(points: Floats, which: Ints) -> tuple[Floats, Floats]:
        positions, slack = points[:, :-1], points[:, -1]
        centre = positions.mean(axis=0)
        rise = np.einsum("cik,ik->ck", positions - centre, shapes.slope(centre, which))
        ends = np.array([shapes.distance(positions[end], which) - slack[end] for end in (0, -1)])
        return shapes.distance(centre, which) + (rise - slack).min(axis=0), ends

    for index, which in tree.near(shapes, wanted):
        watch.settle(curves, points.take(index, axis=-1), index, which, bound)
