"""Handing a plan to other tools. What is written has a certificate of its own."""

from collections.abc import Callable
from pathlib import Path

from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError, SearchFailed, warn
from mfc_planner.files.atomic import StrPath
from mfc_planner.files.export.crazyswarm.write import write_crazyswarm
from mfc_planner.files.export.kml import write_kml
from mfc_planner.files.export.skyc import write_skyc
from mfc_planner.files.export.tables import write_csv, write_skybrush
from mfc_planner.flight.plan import Plan
from mfc_planner.options import check_choice
from mfc_planner.scenario.caps import SIZES
from mfc_planner.scenario.reading.names import LABEL, NAME
from mfc_planner.vehicles.custom import dynamics_of

_WRITERS: dict[str, Callable[..., Certificate]] = {
    "crazyswarm": write_crazyswarm,
    "skybrush": write_skybrush,
    "skyc": write_skyc,
    "csv": write_csv,
    "kml": write_kml,
}
_FORMAT_OF = {"pieces": "crazyswarm", "fps": "skybrush", "header": "skybrush"}
_ALTITUDE = 1.0


def export(
    plan: Plan,
    format: str,
    path: StrPath,
    *,
    altitude: float | None = None,
    pieces: int | None = None,
    fps: float | None = None,
    header: str | None = None,
) -> Certificate:
    """Write the paths as `crazyswarm` (a folder), `skybrush`, `skyc`, `csv` or `kml`, atomically.

    A 2D plan flies at z = `altitude`, by default 1 m. `crazyswarm` takes the most `pieces` in a
    file, by default 31. `skybrush` takes a frame rate `fps`, and a `header`, `plain` or `skybrush`.

    Returns the certificate of what was written. If that or the plan's own fails, `SearchFailed` is
    raised and no file is made or changed.
    """
    scenario, model = plan.scenario, plan.mixture.model
    check_choice("format", format, _WRITERS)
    _check_ending(format, path)
    offered = {"pieces": pieces, "fps": fps, "header": header}
    options = {name: value for name, value in offered.items() if value is not None}
    for name in options:
        if _FORMAT_OF[name] != format:
            raise InputError(f"only the format {_FORMAT_OF[name]} takes this", name)
    if altitude is not None and scenario.dim == 3:
        raise InputError("only a 2D plan takes one: this plan has its own heights", "altitude")
    if altitude is not None and not abs(altitude) <= SIZES[1]:
        raise InputError(f"must be a height in metres, not {altitude}", "altitude")
    # Reading a scenario checks this, but one may also be made by hand.
    for name, label in zip(scenario.names, scenario.labels, strict=True):
        if not (NAME.fullmatch(name) and LABEL.fullmatch(label)):
            raise InputError(f"{label!r} cannot safely name a file or fill a cell", "names")
    # A plan file holds no code, so without its Model only the written rows can be certified.
    if scenario.dynamics != "custom" or model.dynamics is not None:
        dynamics, goals = dynamics_of(scenario, model), plan.goals
        for violation in certify(scenario, dynamics, plan.states, plan.controls, goals).violations:
            raise SearchFailed(f"the plan fails its certificate: {violation.message}")
    height = _ALTITUDE if altitude is None else altitude
    certificate = _WRITERS[format](plan, path, height, **options)
    if altitude is None and scenario.dim == 2:
        warn(f"The plan is 2D and no altitude was given, so it flies at z = {_ALTITUDE:g} m.")
    if format == "crazyswarm" and any(goal.color for g in scenario.groups for goal in g.via):
        warn("Crazyswarm's files hold no lights, so the colours are left out.")
    return certificate


def _check_ending(format: str, path: StrPath) -> None:
    """Refuse a name by which other tools would take the file for another format."""
    ending = Path(path).suffix.lower()
    if format != "skyc" and ending == ".skyc":
        raise InputError(
            f"the format {format} is no compiled show, and Skybrush would not load it as one: "
            "use `--format skyc`, or a name that does not end in .skyc"
        )
    if format == "skyc" and ending != ".skyc":
        warn("Skybrush opens a compiled show only if its name ends in .skyc.")
