"""What a plan, its export or its simulated flight achieved, for people and for programs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mfc_planner.certificate.verdict import Certificate, Violation
from mfc_planner.files.report import breach_figures, figures
from mfc_planner.flight.mixture import Stop
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario

if TYPE_CHECKING:  # `plan` starts sooner without the simulator.
    from mfc_planner.simulation.outcome import Outcome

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


def distance_figures(
    scenario: Scenario, verdict: Certificate | Outcome, names: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The least distances as JSON values, with UAVs by these names or by the scenario's."""
    names, result = names or scenario.names, dict.fromkeys(("separation", "clearance"))
    if least := verdict.separation:
        result["separation"] = {
            "distance": float(least.distance),
            "uavs": [names[least.uav], names[least.other]],
            "time": float(least.time),
        }
    if least := verdict.clearance:
        result["clearance"] = {
            "distance": float(least.distance),
            "uav": names[least.uav],
            "obstacle": int(least.other),
            "time": float(least.time),
        }
    return result


def _breaches(scenario: Scenario, breaches: tuple[Violation, ...]) -> list[dict[str, Any]]:
    names = scenario.names
    return [breach_figures(b) | {"uavs": [names[uav] for uav in b.uavs]} for b in breaches]


def summary(plan: Plan) -> dict[str, Any]:
    """Return the figures as JSON values, with UAVs by name."""
    scenario, times = plan.scenario, plan.times.tolist()
    return {
        **figures(plan),
        **distance_figures(scenario, plan.certificate),
        "solve_seconds": sum(float(leg.convergence.seconds) for leg in plan.mixture.legs),
        "recovery": _breaches(scenario, plan.certificate.recovery),
        "horizon": times[-1],
        "legs": [
            {"kind": leg.kind, "start": times[leg.first], "end": times[leg.last]}
            for leg in plan.legs
        ],
        "num_uavs": scenario.num_uavs,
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


def distance_rows(
    scenario: Scenario, verdict: Certificate | Outcome, names: tuple[str, ...] = ()
) -> dict[str, str]:
    """The least distances against their limits. A flight may use up the margins of its plan."""
    facts, rows = distance_figures(scenario, verdict, names), {}
    error = scenario.safety.tracking if isinstance(verdict, Certificate) else 0
    needed = (with_margins(scenario) if error else scenario).safety
    margin = f", with room for {error:g} m of error" if error else ""
    if least := facts["separation"]:
        limit = f"limit {needed.separation:g} m{margin}" if needed.separation else "no limit is set"
        if scenario.dim == 3 and needed.downwash != 1:
            limit += f", heights divided by {needed.downwash:g}"
        rows["separation"] = (
            f"{at_least(least['distance'])} ({limit}): "
            f"{' and '.join(least['uavs'])} at {least['time']:.2f} s"
        )
    if least := facts["clearance"]:
        rows["clearance"] = (
            f"{at_least(least['distance'])} (limit {needed.clearance:g} m{margin}): "
            f"{least['uav']} and obstacles[{least['obstacle']}] at {least['time']:.2f} s"
        )
    if scenario.fence and all(breach.constraint != "fence" for breach in verdict.violations):
        edges = scenario.fence.margin + error
        rows["fence"] = "kept" + f", at least {edges:g} m from its edges" * bool(edges)
    return rows


def _later_solves(plan: Plan) -> str:
    if not (later := plan.mixture.later_legs):
        return ""
    seconds = sum(leg.convergence.seconds for leg in later)
    atoms = sum(len(leg.weights) for leg in later)
    return f"{counted(len(later), 'more solve')} in {seconds:.2f} s, {counted(atoms, 'atom')}"


def _attempt_rows(plan: Plan) -> dict[str, str]:
    """What a reader would not expect of the plan: waits, failed tries, and what it lacks."""
    waits = [one for one in plan.attempts if one.action == "wait"]
    dropped = [one for one in plan.attempts if one.outcome.startswith("given up")]
    failed = sum(one.outcome != "certified" for one in plan.attempts) - len(waits) - len(dropped)
    return {
        "waits": "; ".join(map(str, waits)),
        "tried": f"{counted(failed, 'attempt')} failed first; --json lists them" if failed else "",
        "given up": "; ".join(map(str, dropped)),
    }


def summary_rows(plan: Plan) -> dict[str, str]:
    """Return a short phrase on each aspect of the plan."""
    scenario, solved, facts = plan.scenario, plan.mixture.convergence, summary(plan)
    gap = "not known" if facts["gap"] is None else f"{solved.gap:.3g} (an estimate, not a bound)"
    rows = {
        "flight": f"{scenario.duration:.4g} s in {counted(facts['steps'], 'step')}, "
        f"{facts['distance']:,.1f} m in all",
        "legs": _legs(plan) if len(plan.legs) > 1 else "",
        "solve": f"{counted(solved.iterations, 'iteration')} in {solved.seconds:.2f} s, "
        f"{counted(facts['atoms'], 'atom')}; stopped because {_STOPS[solved.stop]}",
        "later legs": _later_solves(plan),
        "gap": gap,
        "cost": f"{solved.objective:.6g} for the mean field, {plan.cost:.6g} for this swarm",
        "sample": f"drawn, separated and certified in {plan.seconds:.2f} s",
        **_attempt_rows(plan),
    }
    rows |= distance_rows(scenario, plan.certificate)
    rows["recovery"] = "; ".join(breach.message for breach in plan.certificate.recovery)
    return {name: text for name, text in rows.items() if text}


def summary_text(plan: Plan) -> str:
    """Return a few lines for a terminal."""
    return listed(f"Certified paths for {counted(len(plan.paths), 'UAV')}", summary_rows(plan))


def export_text(plan: Plan, certificate: Certificate) -> str:
    """Return a few lines on the certificate of a plan's export."""
    title = f"Certified {counted(len(plan.paths), 'path')} as written"
    return listed(title, distance_rows(plan.scenario, certificate))


def flight_summary(plan: Plan, outcome: Outcome) -> dict[str, Any]:
    """Return a simulated flight's figures as JSON values, with UAVs by name."""
    return {
        "success": bool(outcome.success),
        "safe": bool(outcome.safe),
        "arrived": int(outcome.arrived),
        "num_uavs": int(outcome.num_uavs),
        "tracking_error": float(outcome.tracking_error),
        "tracking": outcome.tracking,
        **distance_figures(plan.scenario, outcome),
        "violations": _breaches(plan.scenario, outcome.violations),
    }


def flight_text(plan: Plan, outcome: Outcome) -> str:
    """Return a few lines on a simulated flight."""
    allowed = plan.scenario.safety.tracking
    rows = {
        "error": f"at most {outcome.tracking_error:.3f} m from the paths",
        "tracking": f"safety.tracking: {outcome.tracking:g} covers that (the plan has {allowed:g})",
        **distance_rows(plan.scenario, outcome),
    }
    if outcome.violations:
        rows["unsafe"] = "; ".join(breach.message for breach in outcome.violations)
    how = "safely" if outcome.safe else "and the flight was NOT SAFE"
    title = f"{outcome.arrived:,} of {counted(outcome.num_uavs, 'UAV')} arrived, {how}"
    return listed(title, rows)


def listed(title: str, rows: dict[str, str]) -> str:
    """A title, and under it a line for each named phrase."""
    return "\n".join([title, *(f"  {name:<12}{text}" for name, text in rows.items())])
