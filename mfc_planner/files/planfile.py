"""The plan file: an .npz without pickles, which holds the whole plan, its scenario and its maps.

Each format only adds to the one before. Format 2 adds maps, multirotors and flights of several
parts, and format 3 the schedule, the later legs' mixtures and the attempts. So an older file is
migrated by reading it as one that has none of those.
"""

import io
from dataclasses import replace
from itertools import count, takewhile
from operator import attrgetter
from typing import Any

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.errors import InputError, SearchFailed
from mfc_planner.files.archive import Archive, Shape, open_archive
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.files.report import StoredReport, report_text
from mfc_planner.flight.checks import check_array, check_indices, check_mixture
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.packing import pack_schedule, unpack_schedule
from mfc_planner.flight.plan import Itinerary, Plan
from mfc_planner.scenario.caps import MAX_TEXT_BYTES
from mfc_planner.scenario.formats.zips import MAX_BYTES
from mfc_planner.scenario.pack import pack_scenario, unpack_scenario
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import Model

FORMAT_VERSION = 3
_fleet = attrgetter("num_uavs", "dim", "dynamics")
_TEXT_BYTES = 4 * MAX_TEXT_BYTES  # NumPy stores four bytes a character.


def save_plan(plan: Plan, path: StrPath) -> None:
    """Write a certified plan to exactly `path`, atomically."""
    arrays = _arrays(plan)
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def plan_bytes(plan: Plan) -> bytes:
    """What `save_plan` would write."""
    np.savez(file := io.BytesIO(), **_arrays(plan))
    return file.getvalue()


def _arrays(plan: Plan) -> dict[str, Any]:
    if not plan.certificate.safe:
        raise SearchFailed(f"an unsafe plan is not saved: {plan.certificate.violations[0].message}")
    dim, schedule = plan.scenario.dim, plan.mixture.schedule
    offered: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        **_scenario_arrays(plan),
        "report": np.array(report_text(plan)),
        "times": plan.times,
        "goals": plan.goals,
        "paths": plan.paths,
        "velocities": plan.velocities,
        "accelerations": plan.accelerations,
        "extra_states": plan.states[..., dim:] if plan.accelerations is None else None,
        "controls": plan.controls,
    }
    if schedule:
        text, offered["schedule_numbers"] = pack_schedule(schedule)
        offered["schedule"] = np.array(text)
    for number, (leg, drawn) in enumerate(zip(plan.mixture.legs, plan.assignments, strict=True), 1):
        own = {
            "atoms": leg.atoms,
            "atom_extra_states": leg.states[..., dim:],
            "atom_controls": leg.controls,
            "weights": leg.weights,
            "atom_groups": leg.groups,
            "atom_sources": leg.sources,
            "uav_sources": leg.uav_sources,
            "assignment": drawn,
        }
        offered |= {_of_leg(name, number): array for name, array in own.items()}
        if plan.itinerary:
            offered[f"{_leg_name(number)}_goals"] = leg.uav_goals
    arrays = {name: array for name, array in offered.items() if array is not None}
    if sum(array.nbytes + 1024 for array in arrays.values()) > MAX_BYTES:
        raise InputError(f"the plan is over the limit of {MAX_BYTES // 2**30} GiB: use fewer steps")
    return arrays


def _of_leg(name: str, number: int) -> str:
    """The name of a mixture's array, for the leg of this number. They count from 1."""
    return name if number == 1 else f"{name}_{number}"


def _leg_name(number: int) -> str:
    """The name of that leg's scenario."""
    return "first_leg" if number == 1 else f"leg_{number}"


def _scenario_arrays(plan: Plan) -> dict[str, Any]:
    """Each scenario as text, and the maps that the texts name, each once."""
    legs = enumerate(plan.mixture.legs if plan.itinerary else (), 1)
    scenarios = {"scenario": plan.scenario, "mission": plan.mixture.mission}
    scenarios |= {_leg_name(number): leg.scenario for number, leg in legs}
    arrays: dict[str, Any] = {}
    maps: dict[bytes, None] = {}
    for name, scenario in scenarios.items():
        if scenario is not None:
            text, named = pack_scenario(scenario)
            arrays[name] = np.array(text)
            maps |= dict.fromkeys(named)
    return arrays | {f"map_{n}": np.frombuffer(data, np.uint8) for n, data in enumerate(maps)}


def load_plan(path: StrPath, *, model: Model | None = None) -> Plan:
    """Read a plan file. Pass `model` again if the plan was made with one, as files hold no code.

    The certificate is the stored one: a record of what was proven, and no proof about the arrays.
    """
    with open_archive(path) as archive:
        return _read(archive, model)


def parse_plan(data: bytes) -> Plan:
    """As `load_plan`, from a file's bytes."""
    with open_archive(data) as archive:
        return _read(archive, None)


def _read(archive: Archive, model: Model | None) -> Plan:
    version = int(archive.read("format_version", "iu", ()))
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"it has format {version}, and this release reads 1 to {FORMAT_VERSION}")
    names = takewhile(archive.__contains__, (f"map_{n}" for n in count()))
    maps = tuple(map(archive.read_bytes, names))
    scenario = _scenario(archive, "scenario", maps)
    if scenario.steps is None:
        raise InputError("it lacks its steps", "scenario")
    report = StoredReport(_text(archive, "report"), scenario)
    numbers = list(takewhile(lambda number: _leg_name(number) in archive, count(1)))
    legs = [_leg(archive, n, scenario, maps, report, model or Model()) for n in numbers or [1]]
    first, *later = (leg for leg, _ in legs)
    mission = _scenario(archive, "mission", maps) if "mission" in archive else None
    first = replace(first, mission=mission, later_legs=tuple(later), settings=report.settings())
    if mission and "schedule" in archive:
        places = archive.read("schedule_numbers", "f", (None,))
        schedule = unpack_schedule(_text(archive, "schedule"), places, mission)
        first = replace(first, schedule=schedule)
    return _plan(archive, scenario, first, [drawn for _, drawn in legs], report)


def _text(archive: Archive, name: str) -> str:
    return str(archive.read(name, "U", (), _TEXT_BYTES))


def _scenario(archive: Archive, name: str, maps: tuple[bytes, ...]) -> Scenario:
    return unpack_scenario(_text(archive, name), maps)


def _leg(
    archive: Archive,
    number: int,
    whole: Scenario,
    maps: tuple[bytes, ...],
    report: StoredReport,
    model: Model,
) -> tuple[Mixture, Ints]:
    """A leg's mixture, and the atom that each UAV drew from it."""
    name, dim = _leg_name(number), whole.dim
    scenario = _scenario(archive, name, maps) if name in archive else whole
    if scenario.steps is None:
        raise InputError("it lacks its steps", name)
    if _fleet(scenario) != _fleet(whole):
        raise InputError("is for other UAVs than the scenario", name)
    (atoms,), steps = archive.check(_of_leg("weights", number), "f", (None,)), scenario.steps
    shapes: dict[str, tuple[str, Shape]] = {
        "atoms": ("f", (atoms, steps + 1, dim)),
        "atom_extra_states": ("f", (atoms, steps + 1, None)),
        "atom_controls": ("f", (atoms, steps, None)),
        "weights": ("f", (atoms,)),
        "atom_groups": ("iu", (atoms,)),
        "atom_sources": ("iu", (atoms,)),
        "uav_sources": ("iu", (whole.num_uavs,)),
        "assignment": ("iu", (whole.num_uavs,)),
    }
    arrays = {key: archive.read(_of_leg(key, number), *shape) for key, shape in shapes.items()}
    goals = f"{name}_goals" if name in archive else "goals"
    mixture = Mixture(
        scenario=scenario,
        states=np.concatenate([arrays["atoms"], arrays["atom_extra_states"]], axis=-1),
        controls=arrays["atom_controls"],
        weights=arrays["weights"],
        groups=arrays["atom_groups"],
        sources=arrays["atom_sources"],
        uav_sources=arrays["uav_sources"],
        uav_goals=archive.read(goals, "f", (whole.num_uavs, dim)),
        convergence=report.convergence(number),
        model=model,
    )
    check_mixture(mixture)
    check_indices(_of_leg("assignment", number), arrays["assignment"], whole.num_uavs, 0, atoms)
    return mixture, arrays["assignment"]


def _plan(
    archive: Archive, scenario: Scenario, mixture: Mixture, drawn: list[Ints], report: StoredReport
) -> Plan:
    uavs, steps, dim = scenario.num_uavs, scenario.steps or 0, scenario.dim

    def floats(name: str, *shape: int) -> Floats:
        check_array(name, array := archive.read(name, "f", shape), shape)
        return np.asarray(array)

    extra = mixture.states.shape[2] - dim
    multirotor = scenario.dynamics == "multirotor" and extra == 2 * dim
    later = {"velocities": dim, "accelerations": dim} if multirotor else {"extra_states": extra}
    widths = {"paths": dim} | later
    for name, width in widths.items():  # Nothing is allocated for an array that the file lacks.
        archive.check(name, "f", (uavs, steps + 1, width))
    # One array is read at a time, so that a large plan is not in memory twice.
    states, first = np.empty((uavs, steps + 1, dim + extra)), 0
    for name, width in widths.items():
        states[..., first : first + width] = floats(name, uavs, steps + 1, width)
        first += width
    velocities: Floats | None = states[..., dim : 2 * dim] if multirotor else None
    if extra and not multirotor:
        velocities = floats("velocities", uavs, steps + 1, dim)
    goals = floats("goals", uavs, dim)
    plan = Plan(
        mixture=mixture,
        assignment=drawn[0],
        later_assignments=tuple(drawn[1:]),
        states=states,
        controls=floats("controls", uavs, steps, mixture.controls.shape[2]),
        velocities=velocities,
        certificate=report.certificate(),
        cost=report.number("swarm_cost"),
        seconds=float(report["sample_seconds"]),
        itinerary=Itinerary(scenario, goals, report.legs()) if _leg_name(1) in archive else None,
        attempts=report.attempts(),
    )
    if not np.allclose(archive.read("times", "f", (steps + 1,)), plan.times):
        raise InputError("are not the scenario's even grid", "times")
    return plan
