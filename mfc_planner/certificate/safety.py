"""Separation, clearance, bounds, fence and least height of curves, over continuous time."""

from copy import copy
from dataclasses import replace

from mfc_planner.arrays import Floats
from mfc_planner.certificate.airspace import Airspace
from mfc_planner.certificate.clearance import Clearance
from mfc_planner.certificate.curves import Curves, resting
from mfc_planner.certificate.ends import pad_ends
from mfc_planner.certificate.fence import FenceCheck
from mfc_planner.certificate.minimum import MakeMinimum, Minimum
from mfc_planner.certificate.pads import Altitudes, PadCheck, as_landed
from mfc_planner.certificate.rules import FlightRules
from mfc_planner.certificate.separation import Separation
from mfc_planner.certificate.verdict import Certificate, merged
from mfc_planner.scenario.pads import ON_PAD
from mfc_planner.scenario.values import Scenario


class SafetyCheck:
    """Takes the curves of a swarm, one stretch of time after another, and gives the verdict.

    It holds them to the scenario's distances as written, and adds no margin for tracking. `ends`,
    (2, N, d), are the first and last positions of the plan. They give the pads, on which a UAV is
    within `on_pad` metres, and the breaches from which the start recovers. How the pads are left
    and reached is checked only with `altitudes`.
    """

    def __init__(
        self,
        scenario: Scenario,
        ends: Floats,
        on_pad: float = ON_PAD,
        minimum: MakeMinimum = Minimum,
        altitudes: Altitudes | None = None,
    ) -> None:
        rules = FlightRules(scenario, ends, on_pad, minimum)
        self._pads = PadCheck(rules, altitudes) if altitudes and rules.has_pads else None
        self._begin(rules)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        paths: Floats,
        goals: Floats,
        altitudes: Altitudes,
        minimum: MakeMinimum = Minimum,
    ) -> "SafetyCheck":
        """The check of a plan, whose (N, P, d) `paths` and (N, d) `goals` give its pads."""
        scenario = as_landed(scenario, paths[:, -1], goals)
        return cls(scenario, pad_ends(scenario, paths, goals), ON_PAD, minimum, altitudes)

    def _begin(self, rules: FlightRules) -> "SafetyCheck":
        self._rules, fence = rules, rules.scenario.fence
        self._parts: list[Separation | Clearance | Airspace | FenceCheck | PadCheck]
        self._parts = [Separation(rules), Clearance(rules), Airspace(rules)]
        self._parts += [FenceCheck(rules, fence)] if fence else []
        self._parts += [self._pads.fresh()] if self._pads else []
        return self

    def fresh(self) -> "SafetyCheck":
        """Return a check of the same flight that has seen nothing yet."""
        return copy(self)._begin(self._rules)

    def add(self, curves: Curves) -> None:
        """Check one more stretch."""
        self.add_pairs(curves)
        self.add_singly(curves)

    def add_pairs(self, curves: Curves) -> None:
        """Check only the separation."""
        self._parts[0].add(curves)

    def add_singly(self, curves: Curves) -> None:
        """Check all but the separation. For that, each UAV may have its own times."""
        for part in self._parts[1:]:
            part.add(curves)

    def verdict(self) -> Certificate:
        """Return the figures and the breaches so far."""
        return merged(part.verdict() for part in self._parts)

    def at_start(self) -> Certificate:
        """Return the breaches of the start that a recovery lets off."""
        if not (seconds := self._rules.recovery):
            return Certificate(None, None)
        strict = copy(self._rules)
        strict.recovery, strict.minimum = 0.0, Minimum
        check = copy(self)
        check._pads = None
        check._begin(strict).add(resting(0.0, 0.0, strict.ends[0].T))
        breaches = tuple(
            replace(breach, message=f"{breach.message}, and that must end within {seconds:.3g} s")
            for breach in check.verdict().violations
        )
        return Certificate(None, None, recovery=breaches)
