"""Drawing a plan, with no ROS and no screen."""

import os
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy.interpolate import PPoly

from mfc_planner.errors import InputError
from mfc_planner.files.atomic import StrPath, atomic_file
from mfc_planner.files.paths.check import check_file, read_rules
from mfc_planner.files.paths.load import load_paths
from mfc_planner.files.plot.sampled import Drawable, sampled
from mfc_planner.files.plot.scene import SimulatedFlight, make_scene
from mfc_planner.flight.plan import Plan
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.outcome import Outcome

# Imported on demand, so that a picture does not need the web page's library.
_WRITERS = {".png": "png", ".gif": "gif", ".html": "html"}


def plot(plan: Drawable, path: StrPath, flown: SimulatedFlight | None = None) -> None:
    """Write a picture (.png), an animation (.gif) or a self-contained web page (.html).

    The ending of `path` chooses. With `flown`, it shows that simulated flight beside the plan.
    """
    writer = writer_for(path)
    with atomic_file(path) as file:
        writer.write(make_scene(plan, flown), file)


def plot_file(source: StrPath, path: StrPath, rules: StrPath | None = None) -> None:
    """Draw anything that `check` opens. Other tools' paths are drawn among their `rules`."""
    writer_for(path)
    given, found = read_rules(rules), load_paths(source, lights=True)
    if not isinstance(found, Plan):
        plot(sampled(check_file(found, given)), path)
    elif rules is None:
        plot(found, path)
    else:
        raise InputError("a plan file is drawn with the scenario that it holds", "scenario")


def plot_flight(plan: Plan, outcome: Outcome, path: StrPath, polynomials: PPoly | None) -> None:
    """Draw what `simulate` recorded beside its plan.

    If `polynomials` were flown, with (N, d) positions as values, the error counts from them.
    """
    wanted = Guidance.of(plan, polynomials)
    states = np.stack([wanted.state_at(time)[0] for time in outcome.times], axis=1)
    misses = outcome.positions - states[..., : plan.scenario.dim]
    errors = np.linalg.norm(misses, axis=-1).max(axis=0)
    plot(plan, path, SimulatedFlight(outcome.times, outcome.positions, errors))


def writer_for(path: StrPath) -> ModuleType:
    """Return the module that draws what the name asks for, or raise `InputError`."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"cannot draw {os.fspath(path)}: end its name in .png, .gif or .html")
    try:
        return import_module(f"mfc_planner.files.plot.{_WRITERS[suffix]}")
    except ModuleNotFoundError as error:
        name = (error.name or "").split(".")[0].replace("PIL", "pillow")
        raise InputError(f"a {suffix} file needs the Python package {name}: install it") from None
