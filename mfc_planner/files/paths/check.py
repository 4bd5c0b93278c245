"""Checking paths that anyone made against a scenario's rules."""

import os
from dataclasses import dataclass, replace

from mfc_planner.arrays import Floats, in_3d
from mfc_planner.certificate.breaches import Breach, BreachLog
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.paths.certify import certify_paths
from mfc_planner.certificate.paths.piecewise import BezierPath, PiecewisePaths
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError
from mfc_planner.files.atomic import StrPath
from mfc_planner.files.paths.align import aligned, matched
from mfc_planner.files.paths.coverage import coverage
from mfc_planner.files.paths.load import load_paths
from mfc_planner.files.paths.pathfile import PathFile
from mfc_planner.files.planfile import load_plan
from mfc_planner.flight.lights import Lights
from mfc_planner.flight.plan import Plan
from mfc_planner.scenario.pads import has_pads, with_pads
from mfc_planner.scenario.reading.rules import CheckRules, load_rules
from mfc_planner.scenario.values import Goal, Group, Scenario, Start
from mfc_planner.vehicles.models import named_dynamics


@dataclass(frozen=True, eq=False)
class CheckedPaths:
    """Paths with their verdict. UAVs are numbered as in `scenario`, whose labels name them."""

    format: str
    scenario: Scenario
    span: tuple[float, float]
    """The first time and the last."""
    certificate: Certificate
    breaches: list[Breach]
    cut_short: set[str]
    """The constraints that are broken more often than `breaches` lists."""
    checked: list[str]
    unchecked: dict[str, str]
    """What was not checked, or only in part, and why."""


@dataclass(frozen=True, eq=False)
class CheckedFile(CheckedPaths):
    """The same for another tool's file, with what it takes to draw it."""

    paths: PiecewisePaths
    lights: list[Lights | None]
    """Each UAV's own, if they were asked for and the file has any."""


def read_rules(source: StrPath | None) -> CheckRules:
    """The rules in a scenario, or in a plan file, which holds one."""
    if source is not None and os.fspath(source).lower().endswith(".npz"):
        return CheckRules(load_plan(source).scenario, has_groups=True)
    return load_rules(source)


def check_paths(path: StrPath, rules: StrPath | None = None) -> CheckedPaths:
    """Certify a file or a folder against the `rules` in another file.

    Without rules a plan is held to its own scenario, and other paths are only measured.
    """
    given, found = read_rules(rules), load_paths(path)
    if isinstance(found, PathFile):
        return check_file(found, given)
    return _check_plan(found, CheckRules(found.scenario, True) if rules is None else given)


def check_file(file: PathFile, rules: CheckRules) -> CheckedFile:
    """Certify the paths that were read. They are moved out of `file`."""
    scenario, log = rules.scenario, BreachLog()
    order = matched(file.names, scenario) if rules.has_groups else range(len(file.names))
    names, file.paths = [file.names[uav] for uav in order], [file.paths[uav] for uav in order]
    paths = aligned(PiecewisePaths.gathered(file.paths, file.degree, file.stride), file, scenario)
    if not rules.has_groups:
        starts, ends = (tuple(map(tuple, places.tolist())) for places in paths.ends)
        group = Group(len(names), Start(positions=starts), Goal(positions=ends), tuple(names))
        scenario = _with_ends_as_pads(replace(scenario, groups=(group,)), paths.ends)
    certificate = certify_paths(scenario, paths, log.minimum)
    checked, unchecked = coverage(scenario, rules.has_groups, file)
    lights = [file.lights.get(name) for name in names]
    found = certificate, log.breaches(), log.cut_short, checked, unchecked
    return CheckedFile(file.format, scenario, paths.span, *found, paths, lights)


def _check_plan(plan: Plan, rules: CheckRules) -> CheckedPaths:
    """Prove the plan's arrays anew. What its file says was proven does not count."""
    own, scenario, log = plan.scenario, rules.scenario, BreachLog()
    if scenario.site and own.site and scenario.site != own.site:
        raise InputError("the plan has another origin than the rules", "site")
    if own.dynamics == "custom" or (own.dynamics == "fixed_wing" and scenario.limits != own.limits):
        # A file holds no code, and a wing's states mean something only under its own limits.
        return check_file(_as_lines(plan), rules)
    if scenario.dim != own.dim and _needs_its_dimension(rules):
        raise InputError(f"the plan is {own.dim}D, and the rules are {scenario.dim}D")
    if rules.has_groups:
        order = matched(list(own.labels), scenario)
        rows = slice(None) if order == sorted(order) else order
    else:
        groups, rows = tuple(replace(group, limits=None) for group in own.groups), slice(None)
        scenario = replace(scenario, groups=groups, pads=scenario.pads or own.pads)
        scenario = _with_ends_as_pads(scenario, plan.paths[:, [0, -1]])
    scenario = replace(scenario, dynamics=own.dynamics, horizon=own.horizon, steps=own.steps)
    arrays = plan.states[rows], plan.controls[rows], plan.goals[rows]
    certificate = certify(scenario, named_dynamics(scenario), *arrays, log.minimum)
    found = certificate, log.breaches(), log.cut_short, *coverage(scenario, True)
    return CheckedPaths("plan", scenario, (0.0, own.duration), *found)


def _needs_its_dimension(rules: CheckRules) -> bool:
    """Whether rules speak of places or of heights. Those that do not also hold in 2D."""
    scenario, limits = rules.scenario, rules.scenario.limits
    places = rules.has_groups, scenario.bounds, scenario.obstacles, has_pads(scenario)
    rates = limits.climb_rate, limits.descent_rate, limits.touchdown_rate
    return any((*places, *rates, scenario.safety.takeoff_height))


def _with_ends_as_pads(scenario: Scenario, ends: Floats) -> Scenario:
    """Rules with a `takeoff_height` and no pads take each first and last position for one."""
    if scenario.safety.takeoff_height is None or scenario.pads:
        return scenario
    return with_pads(scenario, ends.reshape(-1, 3))


def _as_lines(plan: Plan) -> PathFile:
    file = PathFile("plan")
    for label, positions in zip(plan.scenario.labels, plan.paths, strict=True):
        file.add(label, BezierPath(plan.times, in_3d(positions)))
    return file
