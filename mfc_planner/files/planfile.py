"""The plan file: an .npz without pickles, which holds the whole plan, its scenario and its maps.

Format 2 only adds arrays to format 1: for maps, multirotors and flights of several parts. So a file
of format 1 is migrated by reading it as one that has none of those.
"""

import os
from itertools import count, takewhile
from typing import Any

import numpy as np

from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.archive import MAX_BYTES, Archive, Shape, open_archive
from mfc_planner.files.atomic import atomic_file
from mfc_planner.files.report import Report, report_text
from mfc_planner.flight.checks import check_array, check_indices, check_mixture
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Itinerary, Plan
from mfc_planner.scenario.caps import MAX_TEXT_BYTES
from mfc_planner.scenario.pack import pack_scenario, unpack_scenario
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model

FORMAT_VERSION = 2
_TEXT_BYTES = 4 * MAX_TEXT_BYTES  # NumPy stores four bytes a character.


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a certified plan to exactly `path`, atomically."""
    if not plan.certificate.safe:
        raise SearchFailed(f"an unsafe plan is not saved: {plan.certificate.violations[0].message}")
    mixture, dim = plan.mixture, plan.scenario.dim
    offered: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        **_scenario_arrays(plan),
        "report": np.array(report_text(plan)),
        "times": plan.times,
        "atoms": mixture.atoms,
        "atom_extra_states": mixture.states[..., dim:],
        "atom_controls": mixture.controls,
        "weights": mixture.weights,
        "atom_groups": mixture.groups,
        "atom_sources": mixture.sources,
        "uav_sources": mixture.uav_sources,
        "goals": plan.goals,
        "first_leg_goals": plan.itinerary and mixture.uav_goals,
        "assignment": plan.assignment,
        "paths": plan.paths,
        "velocities": plan.velocities,
        "accelerations": plan.accelerations,
        "extra_states": plan.states[..., dim:] if plan.accelerations is None else None,
        "controls": plan.controls,
    }
    arrays = {name: array for name, array in offered.items() if array is not None}
    if sum(array.nbytes + 1024 for array in arrays.values()) > MAX_BYTES:
        raise InputError(f"the plan is over the limit of {MAX_BYTES // 2**30} GiB: use fewer steps")
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def _scenario_arrays(plan: Plan) -> dict[str, Any]:
    """Each scenario as text, and the maps that the texts name, each once."""
    scenarios = {
        "scenario": plan.scenario,
        "first_leg": plan.mixture.scenario if plan.itinerary else None,
        "mission": plan.mixture.mission,
    }
    arrays: dict[str, Any] = {}
    maps: dict[bytes, None] = {}
    for name, scenario in scenarios.items():
        if scenario is not None:
            text, named = pack_scenario(scenario)
            arrays[name] = np.array(text)
            maps |= dict.fromkeys(named)
    return arrays | {f"map_{n}": np.frombuffer(data, np.uint8) for n, data in enumerate(maps)}


def load_plan(path: str | os.PathLike[str], *, model: Model | None = None) -> Plan:
    """Read a plan file. Pass `model` again if the plan was made with one, as files hold no code.

    The certificate is the stored one: a record of what was proven, and no proof about the arrays.
    """
    with open_archive(path) as archive:
        version = int(archive.read("format_version", "iu", ()))
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"it has format {version}, and this release reads 1 to {FORMAT_VERSION}"
            )
        names = takewhile(archive.__contains__, (f"map_{n}" for n in count()))
        maps = tuple(map(archive.read_bytes, names))
        scenario = _scenario(archive, "scenario", maps)
        first_leg, mission = (
            _scenario(archive, name, maps) if name in archive else None
            for name in ("first_leg", "mission")
        )
        layout = _layout(archive, scenario, first_leg)
        for name, (kinds, shape) in layout.items():
            archive.check(name, kinds, shape)
        report = Report(str(archive.read("report", "U", (), _TEXT_BYTES)), scenario)
        arrays = {name: archive.read(name, *expected) for name, expected in layout.items()}
        mixture = Mixture(
            scenario=first_leg or scenario,
            states=np.concatenate([arrays["atoms"], arrays["atom_extra_states"]], axis=-1),
            controls=arrays["atom_controls"],
            weights=arrays["weights"],
            groups=arrays["atom_groups"],
            sources=arrays["atom_sources"],
            uav_sources=arrays["uav_sources"],
            uav_goals=arrays["first_leg_goals" if first_leg else "goals"],
            convergence=report.convergence(),
            model=model or Model(),
            mission=mission,
            settings=report.settings(),
        )
        check_mixture(mixture)
        itinerary = Itinerary(scenario, arrays["goals"], report.legs()) if first_leg else None
        return _plan(mixture, itinerary, arrays, report)


def _scenario(archive: Archive, name: str, maps: tuple[bytes, ...]) -> Scenario:
    return unpack_scenario(str(archive.read(name, "U", (), _TEXT_BYTES)), maps)


def _layout(
    archive: Archive, scenario: Scenario, first_leg: Scenario | None
) -> dict[str, tuple[str, Shape]]:
    """The kind and shape of each array of numbers."""
    leg = first_leg or scenario
    uavs, steps, dim = scenario.num_uavs, scenario.steps, scenario.dim
    if steps is None or leg.steps is None:
        raise InputError("it lacks its steps", "scenario")
    if (leg.dim, leg.dynamics) != (dim, scenario.dynamics):
        raise InputError("is for other UAVs than the scenario", "first_leg")
    (atoms,) = archive.check("weights", "f", (None,))
    extra = archive.check("atom_extra_states", "f", (atoms, leg.steps + 1, None))[-1]
    inputs = archive.check("atom_controls", "f", (atoms, leg.steps, None))[-1]
    layout: dict[str, tuple[str, Shape]] = {
        "times": ("f", (steps + 1,)),
        "atoms": ("f", (atoms, leg.steps + 1, dim)),
        "atom_extra_states": ("f", (atoms, leg.steps + 1, extra)),
        "atom_controls": ("f", (atoms, leg.steps, inputs)),
        "weights": ("f", (atoms,)),
        "atom_groups": ("iu", (atoms,)),
        "atom_sources": ("iu", (atoms,)),
        "uav_sources": ("iu", (leg.num_uavs,)),
        "goals": ("f", (uavs, dim)),
        "assignment": ("iu", (uavs,)),
        "paths": ("f", (uavs, steps + 1, dim)),
        "controls": ("f", (uavs, steps, inputs)),
    }
    if first_leg:
        layout["first_leg_goals"] = ("f", (leg.num_uavs, dim))
    if extra:
        layout["velocities"] = layout["paths"]
    if scenario.dynamics == "multirotor":
        layout["accelerations"] = layout["paths"]
    else:
        layout["extra_states"] = ("f", (uavs, steps + 1, extra))
    return layout


def _plan(
    mixture: Mixture, itinerary: Itinerary | None, arrays: dict[str, Any], report: Report
) -> Plan:
    rest = ["extra_states"] if "extra_states" in arrays else ["velocities", "accelerations"]
    for name in ("paths", *rest, "velocities", "controls", "goals"):
        if name in arrays:
            check_array(name, arrays[name], arrays[name].shape)
    check_indices("assignment", arrays["assignment"], len(arrays["paths"]), 0, len(mixture.weights))
    plan = Plan(
        mixture=mixture,
        assignment=arrays["assignment"],
        states=np.concatenate([arrays[name] for name in ("paths", *rest)], axis=-1),
        controls=arrays["controls"],
        velocities=arrays.get("velocities"),
        certificate=report.certificate(),
        cost=report.number("swarm_cost"),
        seconds=float(report["sample_seconds"]),
        itinerary=itinerary,
    )
    if not np.allclose(arrays["times"], plan.times):
        raise InputError("are not the scenario's even grid", "times")
    return plan
