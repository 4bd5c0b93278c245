"""Drawing a plan, with no ROS and no screen."""

import os
from importlib import import_module
from pathlib import Path

from mfc_planner.errors import InputError
from mfc_planner.files.atomic import atomic_file
from mfc_planner.files.plot.scene import make_scene
from mfc_planner.swarm.plan import Plan

# Imported on demand, so that a picture does not need the web page's library.
_WRITERS = {".png": "png", ".gif": "gif", ".html": "html"}


def plot(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a picture (.png), an animation (.gif) or a self-contained web page (.html)."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"cannot draw {os.fspath(path)}: end its name in .png, .gif or .html")
    try:
        writer = import_module(f"mfc_planner.files.plot.{_WRITERS[suffix]}")
    except ModuleNotFoundError as error:
        name = (error.name or "").split(".")[0].replace("PIL", "pillow")
        raise InputError(f"a {suffix} file needs the Python package {name}: install it") from None
    with atomic_file(path) as file:
        writer.write(make_scene(plan), file)
