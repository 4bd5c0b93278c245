"""Drawing a plan, with no ROS and no screen."""

import os
from importlib import import_module
from pathlib import Path
from types import ModuleType

from mfc_planner.errors import InputError
from mfc_planner.files.atomic import atomic_file
from mfc_planner.files.plot.scene import Flown, make_scene
from mfc_planner.swarm.plan import Plan

# Imported on demand, so that a picture does not need the web page's library.
_WRITERS = {".png": "png", ".gif": "gif", ".html": "html"}


def plot(plan: Plan, path: str | os.PathLike[str], flown: Flown | None = None) -> None:
    """Write a picture (.png), an animation (.gif) or a self-contained web page (.html).

    With `flown`, it shows that flight beside the plan.
    """
    writer = writer_for(path)
    with atomic_file(path) as file:
        writer.write(make_scene(plan, flown), file)


def writer_for(path: str | os.PathLike[str]) -> ModuleType:
    """Return the module that draws what the name asks for, or raise `InputError`."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"cannot draw {os.fspath(path)}: end its name in .png, .gif or .html")
    try:
        return import_module(f"mfc_planner.files.plot.{_WRITERS[suffix]}")
    except ModuleNotFoundError as error:
        name = (error.name or "").split(".")[0].replace("PIL", "pillow")
        raise InputError(f"a {suffix} file needs the Python package {name}: install it") from None
