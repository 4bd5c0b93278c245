"""A user's own parts of the problem."""

from collections.abc import Callable
from dataclasses import dataclass

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import named_dynamics


@dataclass(frozen=True, kw_only=True)
class Model:
    """Plain NumPy functions that work on any leading axes. Derivatives are finite differences.

    `dynamics` serves a scenario that says `dynamics: custom`.
    `running_cost(times, states, controls)` and `terminal_cost(states, goals)` are added to the
    scenario's own terms. `kernel(offsets)` replaces the Gaussian and is scaled by the repulsion's
    strength. It must be even and positive semidefinite, or the problem is not convex.
    """

    dynamics: Dynamics | None = None
    running_cost: Callable[[Floats, Floats, Floats], Floats] | None = None
    terminal_cost: Callable[[Floats, Floats], Floats] | None = None
    kernel: Callable[[Floats], Floats] | None = None


def dynamics_of(scenario: Scenario, model: Model | None = None) -> Dynamics:
    """Return the vehicle model that the scenario flies."""
    if model is None or model.dynamics is None:
        return named_dynamics(scenario)
    dynamics = model.dynamics
    if scenario.dynamics != "custom":
        raise InputError("write `custom` to fly the Model's own dynamics", "dynamics")
    if dynamics.dim != scenario.dim:
        raise InputError(f"the Model is {dynamics.dim}D and the scenario {scenario.dim}D")
    for name, value in vars(scenario.limits).items():
        if value is not None:
            raise InputError("custom dynamics state their own limits", f"limits.{name}")
    return dynamics
