"""The plan file: an .npz without pickles, which holds the whole plan and its scenario."""

import json
import math
import os
from typing import Any

import numpy as np

from mfc_planner.certificate.verdict import Approach, Certificate
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.archive import MAX_BYTES, Archive, Shape, open_archive
from mfc_planner.files.atomic import atomic_file
from mfc_planner.meanfield.checks import check_array, check_indices, check_mixture
from mfc_planner.meanfield.mixture import Convergence, Mixture, Stop
from mfc_planner.model.custom import Model
from mfc_planner.scenario.caps import MAX_TEXT_BYTES
from mfc_planner.scenario.read import parse_scenario
from mfc_planner.scenario.values import Scenario
from mfc_planner.scenario.write import scenario_text
from mfc_planner.swarm.plan import Plan

FORMAT_VERSION = 1
_TEXT_BYTES = 4 * MAX_TEXT_BYTES  # NumPy stores four bytes a character.


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _number(stored: Any) -> float:
    return math.nan if stored is None else float(stored)


def figures(plan: Plan) -> dict[str, Any]:
    """The plan's figures as plain JSON values. One that is not known is None."""
    convergence = plan.mixture.convergence
    least = {name: getattr(plan.certificate, name) for name in ("separation", "clearance")}
    return {
        "objective": _known(convergence.objective),
        "gap": _known(convergence.gap),
        "iterations": int(convergence.iterations),
        "stop": convergence.stop.value,
        "solve_seconds": float(convergence.seconds),
        "sample_seconds": float(plan.seconds),
        "swarm_cost": _known(plan.cost),
    } | {
        name: approach and {key: np.asarray(x).item() for key, x in vars(approach).items()}
        for name, approach in least.items()
    }


def _report(plan: Plan) -> str:
    # The history is no array of its own, so that every array of floats is finite.
    history = [list(map(_known, row)) for row in plan.mixture.convergence.history.tolist()]
    return json.dumps(figures(plan) | {"history": history})


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a certified plan to exactly `path`, atomically."""
    if not plan.certificate.safe:
        raise SearchFailed(f"an unsafe plan is not saved: {plan.certificate.violations[0].message}")
    mixture, dim = plan.mixture, plan.scenario.dim
    arrays: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "scenario": np.array(scenario_text(plan.scenario)),
        "report": np.array(_report(plan)),
        "times": plan.times,
        "atoms": mixture.atoms,
        "atom_extra_states": mixture.states[..., dim:],
        "atom_controls": mixture.controls,
        "weights": mixture.weights,
        "atom_groups": mixture.groups,
        "atom_sources": mixture.sources,
        "uav_sources": mixture.uav_sources,
        "goals": mixture.uav_goals,
        "assignment": plan.assignment,
        "paths": plan.paths,
        "extra_states": plan.states[..., dim:],
        "controls": plan.controls,
    }
    if plan.velocities is not None:
        arrays["velocities"] = plan.velocities
    if sum(array.nbytes + 1024 for array in arrays.values()) > MAX_BYTES:
        raise InputError(f"the plan is over the limit of {MAX_BYTES // 2**30} GiB: use fewer steps")
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def load_plan(path: str | os.PathLike[str], *, model: Model | None = None) -> Plan:
    """Read a plan file. Pass `model` again if the plan was made with one, as files hold no code.

    The certificate is the stored one: a record of what was proven, and no proof about the arrays.
    """
    with open_archive(path) as archive:
        version = int(archive.read("format_version", "iu", ()))
        if version != FORMAT_VERSION:
            raise InputError(f"it has format {version}, and this release reads {FORMAT_VERSION}")
        scenario = parse_scenario(str(archive.read("scenario", "U", (), _TEXT_BYTES)))
        layout = _layout(archive, scenario)
        for name, (kinds, shape) in layout.items():
            archive.check(name, kinds, shape)
        report = json.loads(str(archive.read("report", "U", (), _TEXT_BYTES)))
        arrays = {name: archive.read(name, *expected) for name, expected in layout.items()}
        try:
            plan = _plan(scenario, arrays, report, model or Model())
        except KeyError as error:
            raise InputError(f"{error} is missing", "report") from None
        _check(plan, arrays["times"])
        return plan


def _layout(archive: Archive, scenario: Scenario) -> dict[str, tuple[str, Shape]]:
    """The kind and shape of each array of numbers."""
    if scenario.steps is None:
        raise InputError("it lacks its steps", "scenario")
    uavs, steps, dim = scenario.num_uavs, scenario.steps, scenario.dim
    (atoms,) = archive.check("weights", "f", (None,))
    extra = archive.check("extra_states", "f", (uavs, steps + 1, None))[-1]
    inputs = archive.check("controls", "f", (uavs, steps, None))[-1]
    layout: dict[str, tuple[str, Shape]] = {
        "times": ("f", (steps + 1,)),
        "atoms": ("f", (atoms, steps + 1, dim)),
        "atom_extra_states": ("f", (atoms, steps + 1, extra)),
        "atom_controls": ("f", (atoms, steps, inputs)),
        "weights": ("f", (atoms,)),
        "atom_groups": ("iu", (atoms,)),
        "atom_sources": ("iu", (atoms,)),
        "uav_sources": ("iu", (uavs,)),
        "goals": ("f", (uavs, dim)),
        "assignment": ("iu", (uavs,)),
        "paths": ("f", (uavs, steps + 1, dim)),
        "extra_states": ("f", (uavs, steps + 1, extra)),
        "controls": ("f", (uavs, steps, inputs)),
    }
    if extra:
        layout["velocities"] = ("f", (uavs, steps + 1, dim))
    return layout


def _approach(stored: Any, uavs: int, others: int) -> Approach | None:
    if stored is None:
        return None
    approach = Approach(
        float(stored["distance"]), int(stored["uav"]), int(stored["other"]), float(stored["time"])
    )
    known = 0 <= approach.uav < uavs and 0 <= approach.other < others
    if not known or not math.isfinite(approach.distance + approach.time):
        raise InputError("a least distance does not fit the scenario", "report")
    return approach


def _plan(scenario: Scenario, arrays: dict[str, Any], report: Any, model: Model) -> Plan:
    mixture = Mixture(
        scenario=scenario,
        states=np.concatenate([arrays["atoms"], arrays["atom_extra_states"]], axis=-1),
        controls=arrays["atom_controls"],
        weights=arrays["weights"],
        groups=arrays["atom_groups"],
        sources=arrays["atom_sources"],
        uav_sources=arrays["uav_sources"],
        uav_goals=arrays["goals"],
        convergence=Convergence(
            objective=_number(report["objective"]),
            gap=_number(report["gap"]),
            iterations=int(report["iterations"]),
            stop=Stop(report["stop"]),
            seconds=float(report["solve_seconds"]),
            history=np.array(report["history"], float).reshape(-1, 3),
        ),
        model=model,
    )
    uavs = scenario.num_uavs
    return Plan(
        mixture=mixture,
        assignment=arrays["assignment"],
        states=np.concatenate([arrays["paths"], arrays["extra_states"]], axis=-1),
        controls=arrays["controls"],
        velocities=arrays.get("velocities"),
        certificate=Certificate(
            _approach(report["separation"], uavs, uavs),
            _approach(report["clearance"], uavs, len(scenario.obstacles)),
        ),
        cost=_number(report["swarm_cost"]),
        seconds=float(report["sample_seconds"]),
    )


def _check(plan: Plan, times: Any) -> None:
    check_mixture(plan.mixture)
    check_indices("assignment", plan.assignment, len(plan.states), 0, len(plan.mixture.weights))
    numbers = {"paths": plan.states, "controls": plan.controls, "velocities": plan.velocities}
    for name, array in numbers.items():
        if array is not None:
            check_array(name, array, array.shape)
    if not np.allclose(times, plan.times):
        raise InputError("are not the scenario's even grid", "times")
