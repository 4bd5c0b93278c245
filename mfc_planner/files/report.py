"""The plan file's `report`: all of a plan that is no array and no scenario, as JSON."""

import json
import math
from dataclasses import asdict
from itertools import pairwise
from typing import Any, get_args, get_type_hints

import numpy as np

from mfc_planner.certificate.verdict import Approach, Certificate, Violation
from mfc_planner.errors import InputError
from mfc_planner.flight.mixture import Convergence, Settings, Stop
from mfc_planner.flight.plan import Attempt, Leg, Plan
from mfc_planner.scenario.values import Scenario

_KINDS = get_args(get_type_hints(Leg)["kind"])


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def breach_figures(breach: Violation) -> dict[str, Any]:
    """A breach as plain JSON values."""
    return asdict(breach) | {"excess": _known(breach.excess), "uavs": list(map(int, breach.uavs))}


def _solve_figures(solved: Convergence) -> dict[str, Any]:
    return {
        "objective": _known(solved.objective),
        "gap": _known(solved.gap),
        "iterations": int(solved.iterations),
        "stop": solved.stop.value,
        "solve_seconds": float(solved.seconds),
    }


def figures(plan: Plan) -> dict[str, Any]:
    """The plan's figures as plain JSON values. One that is not known is None.

    Those of the solve are the first leg's.
    """
    least = {name: getattr(plan.certificate, name) for name in ("separation", "clearance")}
    return {
        **_solve_figures(plan.mixture.convergence),
        "attempts": [asdict(attempt) for attempt in plan.attempts],
        "sample_seconds": float(plan.seconds),
        "swarm_cost": _known(plan.cost),
        "recovery": list(map(breach_figures, plan.certificate.recovery)),
    } | {
        name: approach and {key: np.asarray(x).item() for key, x in vars(approach).items()}
        for name, approach in least.items()
    }


def _with_history(solved: Convergence) -> dict[str, Any]:
    # The history is no array of its own, so that every array of floats is finite.
    history = [list(map(_known, row)) for row in solved.history.tolist()]
    return _solve_figures(solved) | {"history": history}


def report_text(plan: Plan) -> str:
    """Return the figures with the history of each solve, its options, and the legs."""
    first, *later = (_with_history(leg.convergence) for leg in plan.mixture.legs)
    legs = [{"kind": leg.kind, "first": int(leg.first), "last": int(leg.last)} for leg in plan.legs]
    more = first | {"later_solves": later, "settings": asdict(plan.mixture.settings), "legs": legs}
    return json.dumps(figures(plan) | more, default=lambda number: number.item())


class StoredReport:
    """Gives back what `report_text` wrote, and refuses what does not fit the whole `scenario`."""

    def __init__(self, text: str, scenario: Scenario) -> None:
        self._stored, self._scenario = dict(json.loads(text)), scenario

    def __getitem__(self, key: str) -> Any:
        if key not in self._stored:
            raise InputError(f"{key!r} is missing", "report")
        return self._stored[key]

    def number(self, key: str) -> float:
        """A figure, or NaN where it is not known."""
        return math.nan if self[key] is None else float(self[key])

    def convergence(self, leg: int) -> Convergence:
        """How the solve of a leg went. The legs count from 1."""
        try:
            own = self._stored if leg == 1 else self["later_solves"][leg - 2]
            objective, gap = (math.nan if own[k] is None else own[k] for k in ("objective", "gap"))
            return Convergence(
                objective=float(objective),
                gap=float(gap),
                iterations=int(own["iterations"]),
                stop=Stop(own["stop"]),
                seconds=float(own["solve_seconds"]),
                history=np.array(own["history"], float).reshape(-1, 3),
            )
        except LookupError as error:
            raise InputError(f"{error} is missing for leg {leg}", "report") from None

    def attempts(self) -> tuple[Attempt, ...]:
        """What the sampler tried. Formats 1 and 2 do not say."""
        raw = (Attempt(**one) for one in self._stored.get("attempts", ()))
        return tuple(
            Attempt(str(a.segment), float(a.seconds), str(a.action), str(a.outcome)) for a in raw
        )

    def settings(self) -> Settings:
        """The solve's options. Format 1 has none."""
        return Settings(**self["settings"]) if "settings" in self._stored else Settings()

    def legs(self) -> tuple[Leg, ...]:
        """The parts of the flight, which follow each other from the first step to the last."""
        stored = (Leg(**leg) for leg in self["legs"])
        legs = tuple(Leg(leg.kind, int(leg.first), int(leg.last)) for leg in stored)
        steps = self._scenario.steps or 0
        ends = [0, *(step for leg in legs for step in (leg.first, leg.last)), steps]
        joined = ends[::2] == ends[1::2] and all(one <= other for one, other in pairwise(ends))
        if not joined or any(leg.kind not in _KINDS for leg in legs):
            raise InputError("the legs do not fit the scenario", "report")
        return legs

    def certificate(self) -> Certificate:
        """What was proven when the file was written."""
        scenario = self._scenario
        return Certificate(
            self._approach("separation", scenario.num_uavs),
            self._approach("clearance", len(scenario.obstacles)),
            recovery=tuple(map(self._breach, self._stored.get("recovery", ()))),
        )

    def _breach(self, stored: dict[str, Any]) -> Violation:
        raw = Violation(**stored)
        uavs = tuple(map(int, raw.uavs))
        if not all(0 <= uav < self._scenario.num_uavs for uav in uavs):
            raise InputError("a recovery does not fit the scenario", "report")
        return Violation(str(raw.constraint), float(raw.excess), uavs, str(raw.message))

    def _approach(self, key: str, others: int) -> Approach | None:
        if self[key] is None:
            return None
        raw = Approach(**self[key])
        approach = Approach(float(raw.distance), int(raw.uav), int(raw.other), float(raw.time))
        known = 0 <= approach.uav < self._scenario.num_uavs and 0 <= approach.other < others
        if not known or not math.isfinite(approach.distance + approach.time):
            raise InputError("a least distance does not fit the scenario", "report")
        return approach
