"""What a plan achieved, for people and for programs."""

from dataclasses import replace
from typing import Any

import numpy as np

from mfc_planner.certificate.verdict import Certificate
from mfc_planner.files.planfile import figures
from mfc_planner.meanfield.mixture import Stop
from mfc_planner.swarm.plan import Plan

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
    return result | {
        "num_uavs": len(names),
        "steps": len(plan.times) - 1,
        "atoms": len(plan.mixture.weights),
        "distance": float(np.linalg.norm(np.diff(plan.paths, axis=1), axis=-1).sum()),
    }


def summary_rows(plan: Plan) -> dict[str, str]:
    """Return a short phrase on each aspect of the plan."""
    scenario, solved, facts = plan.scenario, plan.mixture.convergence, summary(plan)
    safety = scenario.safety
    gap = "not known" if facts["gap"] is None else f"{solved.gap:.3g} (an estimate, not a bound)"
    rows = {
        "flight": f"{scenario.horizon:g} s in {counted(facts['steps'], 'step')}, "
        f"{facts['distance']:,.1f} m in all",
        "solve": f"{counted(solved.iterations, 'iteration')} in {solved.seconds:.2f} s, "
        f"{counted(facts['atoms'], 'atom')}; stopped because {_STOPS[solved.stop]}",
        "gap": gap,
        "cost": f"{solved.objective:.6g} for the mean field, {plan.cost:.6g} for this swarm",
        "sample": f"drawn, separated and certified in {plan.seconds:.2f} s",
    }
    if least := facts["separation"]:
        limit = f"limit {safety.separation:g} m" if safety.separation else "no limit is set"
        if scenario.dim == 3 and safety.downwash != 1:
            limit += f", heights divided by {safety.downwash:g}"
        rows["separation"] = (
            f"{at_least(least['distance'])} ({limit}): "
            f"{' and '.join(least['uavs'])} at {least['time']:.2f} s"
        )
    if least := facts["clearance"]:
        rows["clearance"] = (
            f"{at_least(least['distance'])} (limit {safety.clearance:g} m): {least['uav']} "
            f"and obstacles[{least['obstacle']}] at {least['time']:.2f} s"
        )
    return rows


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
