"""What a plan achieved, for people and for programs."""

from dataclasses import replace
from typing import Any

import numpy as np

from mfc_planner.certificate.verdict import Certificate
from mfc_planner.files.report import figures
from mfc_planner.meanfield.mixture import Stop
from mfc_planner.scenario.margins import with_margins
from mfc_planner.swarm.plan import Plan

_MOST_LEGS = 9
_STOPS = {
    Stop.GAP: "the estimated gap was small enough",
    Stop.ITERATIONS: "the iteration limit was reached",
    Stop.TIME: "the time budget was spent",
}


def counted(count: int, noun: str) -> str:
    """Return `1 UAV` or `2,000 UAVs`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def at_least(distance: float) -> str:
    """Word a proven distance. It is rounded down, so that the words stay true."""
    return f"at least {np.floor(1000 * distance + 1e-3) / 1000:.3f} m"


def summary(plan: Plan) -> dict[str, Any]:
    """Return the figures as JSON values, with UAVs by name."""
    names, result = plan.scenario.names, figures(plan)
    if least := plan.certificate.separation:
        result["separation"] = {
            "distance": float(least.distance),
            "uavs": [names[least.uav], names[least.other]],
            "time": float(least.time),
        }
    if least := plan.certificate.clearance:
        result["clearance"] = {
            "distance": float(least.distance),
            "uav": names[least.uav],
            "obstacle": int(least.other),
            "time": float(least.time),
        }
    for breach in result["recovery"]:
        breach["uavs"] = [names[uav] for uav in breach["uavs"]]
    times = plan.times.tolist()
    return result | {
        "horizon": times[-1],
        "legs": [
            {"kind": leg.kind, "start": times[leg.first], "end": times[leg.last]}
            for leg in plan.legs
        ],
        "num_uavs": len(names),
        "steps": len(plan.times) - 1,
        "atoms": len(plan.mixture.weights),
        "distance": float(np.linalg.norm(np.diff(plan.paths, axis=1), axis=-1).sum()),
    }


def leg_names(plan: Plan) -> list[str]:
    """Name each part of the flight. Legs and formations are numbered from 1."""
    words = {"takeoff": "take-off", "leg": "leg {}", "hold": "formation {}", "landing": "landing"}
    kinds = [leg.kind for leg in plan.legs]
    return [words[kind].format(kinds[: index + 1].count(kind)) for index, kind in enumerate(kinds)]


def _legs(plan: Plan) -> str:
    """Each part with its duration, or for a long tour how many there are."""
    legs, dt = plan.legs, plan.times[1]
    if len(legs) <= _MOST_LEGS:
        named = zip(leg_names(plan), legs, strict=True)
        return ", ".join(f"{name} {(leg.last - leg.first) * dt:.3g} s" for name, leg in named)
    holds = [leg.last - leg.first for leg in legs if leg.kind == "hold"]
    return f"{counted(len(holds), 'formation')}, held for {sum(holds) * dt:.4g} s in all"


def summary_rows(plan: Plan) -> dict[str, str]:
    """Return a short phrase on each aspect of the plan."""
    scenario, solved, facts = plan.scenario, plan.mixture.convergence, summary(plan)
    safety, error = scenario.safety, scenario.safety.tracking
    needed = with_margins(scenario).safety
    margin = f" with a tracking error of {error:g} m" if error else ""
    gap = "not known" if facts["gap"] is None else f"{solved.gap:.3g} (an estimate, not a bound)"
    rows = {
        "flight": f"{scenario.duration:.4g} s in {counted(facts['steps'], 'step')}, "
        f"{facts['distance']:,.1f} m in all",
        "legs": _legs(plan) if len(plan.legs) > 1 else "",
        "solve": f"{counted(solved.iterations, 'iteration')} in {solved.seconds:.2f} s, "
        f"{counted(facts['atoms'], 'atom')}; stopped because {_STOPS[solved.stop]}",
        "gap": gap,
        "cost": f"{solved.objective:.6g} for the mean field, {plan.cost:.6g} for this swarm",
        "sample": f"drawn, separated and certified in {plan.seconds:.2f} s",
    }
    if least := facts["separation"]:
        limit = f"limit {needed.separation:g} m{margin}" if needed.separation else "no limit is set"
        if scenario.dim == 3 and safety.downwash != 1:
            limit += f", heights divided by {safety.downwash:g}"
        rows["separation"] = (
            f"{at_least(least['distance'])} ({limit}): "
            f"{' and '.join(least['uavs'])} at {least['time']:.2f} s"
        )
    if least := facts["clearance"]:
        rows["clearance"] = (
            f"{at_least(least['distance'])} (limit {needed.clearance:g} m{margin}): "
            f"{least['uav']} and obstacles[{least['obstacle']}] at {least['time']:.2f} s"
        )
    rows["recovery"] = "; ".join(breach.message for breach in plan.certificate.recovery)
    return {name: text for name, text in rows.items() if text}


def summary_text(plan: Plan) -> str:
    """Return a few lines for a terminal."""
    return _listed(f"Certified paths for {counted(len(plan.paths), 'UAV')}", summary_rows(plan))


def export_text(plan: Plan, certificate: Certificate) -> str:
    """Return a few lines on the certificate of a plan's export."""
    rows = summary_rows(replace(plan, certificate=certificate))
    distances = {name: text for name, text in rows.items() if name in ("separation", "clearance")}
    return _listed(f"Certified {counted(len(plan.paths), 'path')} as written", distances)


def _listed(title: str, rows: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<12}{text}" for name, text in rows.items())])
