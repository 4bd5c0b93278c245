"""The back ends by name."""

from collections.abc import Callable
from functools import partial

from mfc_planner.errors import InputError
from mfc_planner.simulation.backends.backend import Backend
from mfc_planner.simulation.backends.crazyflow.process import process_for
from mfc_planner.simulation.backends.crazyflow.quadrotors import DRONE, Quadrotors
from mfc_planner.simulation.backends.ideal.vehicles import IdealVehicles
from mfc_planner.simulation.guidance import Guidance

PHYSICS = ("ideal", "crazyflow")

Physics = Callable[[Guidance, float], Backend]
"""Makes a back end, in the planned state of a time in seconds."""


def choose(physics: str, drone: str | None = None) -> Physics:
    """Return the physics of that name, and let it get ready. Raises `InputError` if it cannot."""
    if physics not in PHYSICS:
        raise InputError(f"must be {' or '.join(PHYSICS)}, not {physics!r}", "physics")
    if physics == "crazyflow":
        return partial(Quadrotors, process_for(drone or DRONE))
    if drone:
        raise InputError("the ideal physics has no drones to choose from: use crazyflow", "drone")
    return IdealVehicles
