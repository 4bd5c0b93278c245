"""Checks on a mixture that comes from outside: from a file or a message."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfc_planner.errors import InputError
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Leg
from mfc_planner.vehicles.custom import dynamics_of

WEIGHT_SLACK = 1e-6
# Far past any mission, and still safe to square in single precision.
LARGEST = 1e15
MAX_SOURCES = 1_000_000


def check_array(name: str, array: Any, shape: tuple[int, ...], kind: str = "f") -> None:
    """Require an array of this shape that holds finite floats (`f`) or integers (`iu`)."""
    if not isinstance(array, np.ndarray) or array.dtype.kind not in kind:
        raise InputError(f"must be an array of {'floats' if kind == 'f' else 'integers'}", name)
    if array.shape != shape:
        raise InputError(f"has the shape {array.shape}, and {shape} is needed", name)
    if array.size and not -LARGEST <= float(array.min()) <= float(array.max()) <= LARGEST:
        raise InputError("holds NaN, or a number that is infinite or far too large", name)


def check_indices(name: str, array: Any, length: int, low: int, high: int) -> None:
    """Require `length` integers from `low` up to, and without, `high`."""
    check_array(name, array, (length,), "iu")
    if array.min() < low or array.max() >= high:
        raise InputError(f"holds an index outside {low} to {high - 1}", name)


def _sizes(mixture: Mixture) -> tuple[int, int]:
    """The sizes of a state and a control. A file does not hold a custom model to ask."""
    scenario = mixture.scenario
    if scenario.dynamics == "custom" and mixture.model.dynamics is None:
        state, control = ((0, *np.shape(a))[-1] for a in (mixture.states, mixture.controls))
        return max(state, scenario.dim), max(control, 1)
    dynamics = dynamics_of(scenario, mixture.model)
    return dynamics.state_size, dynamics.control_size


def _check_shares(mixture: Mixture) -> None:
    """Each group's atoms hold its share, and each UAV has atoms of its own group to draw."""
    scenario, weights = mixture.scenario, mixture.weights
    if weights.min() < 0:
        raise InputError("holds a negative weight", "weights")
    if abs(weights.sum() - 1) > WEIGHT_SLACK:
        raise InputError(f"sum to {weights.sum():.9g}, not to 1", "weights")
    counts = np.array([group.count for group in scenario.groups])
    groups, sources = mixture.groups.astype(np.int64), mixture.sources.astype(np.int64)
    held = np.bincount(groups, weights, len(counts))
    worst = int(np.abs(held - counts / counts.sum()).argmax())
    if abs(held[worst] - counts[worst] / counts.sum()) > WEIGHT_SLACK:
        raise InputError(
            f"group {worst} holds {held[worst]:.6g}, but has {counts[worst]} of "
            f"{counts.sum()} UAVs",
            "weights",
        )
    # A source and its group, as one number.
    offered = (sources * len(counts) + groups)[weights > 0]
    uav_sources = mixture.uav_sources.astype(np.int64)
    wanted = uav_sources * len(counts) + np.repeat(np.arange(len(counts)), counts)
    if (lacking := np.flatnonzero((uav_sources >= 0) & ~np.isin(wanted, offered))).size:
        raise InputError(f"UAV {lacking[0]} has a source with no atom to draw", "uav_sources")


def check_parts(name: str, parts: Sequence[Leg], steps: int) -> None:
    """Require parts of a flight that cover so many steps."""
    if [0, *(part.last for part in parts)] != [*(part.first for part in parts), steps]:
        raise InputError("must follow each other from the first step to the last", name)


def check_mixture(mixture: Mixture) -> None:
    """Raise `InputError` unless the arrays are finite, and fit each other and the scenario."""
    scenario = mixture.scenario
    derived = {"steps": scenario.steps} | vars(scenario.cost) | vars(scenario.repulsion)
    if scenario.steps is None or None in derived.values():
        missing = ", ".join(name for name, value in derived.items() if value is None)
        raise InputError(f"a mixture's scenario has its defaults, but lacks {missing}", "scenario")
    count, uavs = np.size(mixture.weights), scenario.num_uavs
    if not count:
        raise InputError("the mixture has no atoms", "weights")
    state_size, control_size = _sizes(mixture)
    check_array("weights", mixture.weights, (count,))
    check_array("states", mixture.states, (count, scenario.steps + 1, state_size))
    check_array("controls", mixture.controls, (count, scenario.steps, control_size))
    check_array("uav_goals", mixture.uav_goals, (uavs, scenario.dim))
    check_indices("groups", mixture.groups, count, 0, len(scenario.groups))
    check_indices("sources", mixture.sources, count, 0, MAX_SOURCES)
    check_indices("uav_sources", mixture.uav_sources, uavs, -1, MAX_SOURCES)
    _check_shares(mixture)
    if parts := mixture.parts:
        if count != uavs:
            raise InputError("an amendment has one atom for each UAV", "parts")
        check_parts("parts", parts, scenario.steps)
