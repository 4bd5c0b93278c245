"""Between the library's values and the package's messages. Times are integer nanoseconds."""

import array
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion
from std_msgs.msg import Header
from transforms3d.quaternions import quat2mat

from mfc_planner import msg
from mfc_planner.action import PlanSwarm
from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.verdict import Approach
from mfc_planner.errors import InputError
from mfc_planner.flight.checks import check_array, check_mixture
from mfc_planner.flight.mixture import Convergence, Mixture, Settings, Stop
from mfc_planner.progress import Progress
from mfc_planner.scenario.pack import pack_scenario, unpack_scenario
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import dynamics_of

SECOND = 10**9


def nanoseconds(stamp: Time) -> int:
    """A stamp as one integer."""
    return int(stamp.sec * SECOND + stamp.nanosec)


def stamp(time: int) -> Time:
    """The inverse of `nanoseconds`."""
    return Time(sec=time // SECOND, nanosec=time % SECOND)


def header(time: int, frame: str) -> Header:
    """A header with that stamp and frame."""
    return Header(stamp=stamp(time), frame_id=frame)


def floats(values: Floats) -> "array.array[float]":
    """A flat array of the one type that a message takes without looking at each entry."""
    return array.array("d", np.asarray(values, np.float64).tobytes())


def integers(values: Ints) -> "array.array[int]":
    """As `floats`, for an int64[] field."""
    return array.array("q", np.asarray(values, np.int64).tobytes())


def shaped(name: str, values: Sequence[float], *shape: int) -> Floats:
    """Read a flat field. Raises `InputError` if its length is wrong or it is not finite."""
    if len(values) != math.prod(shape):
        needed = " x ".join(map(str, shape))
        raise InputError(f"has {len(values)} numbers, and {needed} are needed", name)
    result = np.array(values, np.float64).reshape(shape)
    check_array(name, result, shape)
    return result


def check_amounts(message: Any, *names: str) -> None:
    """Raise `InputError` unless these fields of a message are finite, and not negative."""
    for name in names:
        if not 0 <= getattr(message, name) < math.inf:
            raise InputError("must be finite, and not negative", name)


def vectors(points: Sequence[Any], dim: int) -> Floats:
    """Points or vectors as (N, d). In 2D their z is dropped."""
    return np.array([(point.x, point.y, point.z) for point in points]).reshape(-1, 3)[:, :dim]


def rotation(turn: Quaternion) -> Floats:
    """The (3, 3) matrix. A quaternion that was left at zero turns nothing, and NaN stays NaN."""
    parts = [turn.w, turn.x, turn.y, turn.z]
    return quat2mat(parts) if np.isfinite(np.linalg.norm(parts)) else np.full((3, 3), np.nan)


def in_3d(values: Floats, z: float = 0.0) -> Floats:
    """Give 2D vectors a z, and leave 3D ones alone."""
    missing = np.full((*values.shape[:-1], 3 - values.shape[-1]), z)
    return np.concatenate([values, missing], axis=-1)


def approach_message(approach: Approach | None) -> msg.Approach:
    """A least distance, which is infinite where there is nothing to measure."""
    if approach is None:
        return msg.Approach(distance=math.inf)
    return msg.Approach(
        distance=float(approach.distance),
        uav=int(approach.uav),
        other=int(approach.other),
        time=float(approach.time),
    )


def read_approach(message: msg.Approach) -> Approach | None:
    """The inverse of `approach_message`."""
    if math.isinf(message.distance):
        return None
    return Approach(message.distance, message.uav, message.other, message.time)


def feedback(progress: Progress) -> PlanSwarm.Feedback:
    """Progress as the action reports it."""
    return PlanSwarm.Feedback(
        iteration=int(progress.iteration),
        objective=float(progress.objective),
        gap=float(progress.gap),
        seconds=float(progress.seconds),
        stage=progress.stage,
        step=progress.step,
        remaining=float(progress.remaining),
    )


def packed(**scenarios: Scenario | None) -> dict[str, Any]:
    """A message's fields for these scenarios: the text of each, and the `maps` that they share."""
    parts = {name: pack_scenario(one) for name, one in scenarios.items() if one}
    blobs = dict.fromkeys(blob for _, maps in parts.values() for blob in maps)
    maps = [msg.Attachment(data=array.array("B", blob)) for blob in blobs]
    return {name: text for name, (text, _) in parts.items()} | {"maps": maps}


def unpacked(text: str, maps: Sequence[msg.Attachment]) -> Scenario:
    """Read one of the scenarios that `packed` gave."""
    return unpack_scenario(text, [bytes(one.data) for one in maps])


def mixture_message(
    mixture: Mixture, mission: Scenario | None = None, **fields: Any
) -> msg.Mixture:
    """Pack a mixture. `fields` are those that the value does not hold, such as `plan_id`."""
    convergence, settings = mixture.convergence, mixture.settings
    return msg.Mixture(
        **packed(scenario=mixture.scenario, whole_flight=mixture.mission, mission=mission),
        names=list(mixture.scenario.names),
        method=settings.method,
        max_iterations=settings.iterations or 0,
        target_gap=float(settings.gap or 0),
        time_budget=float(settings.time_budget or 0),
        weights=floats(mixture.weights),
        states=floats(mixture.states),
        controls=floats(mixture.controls),
        groups=integers(mixture.groups),
        sources=integers(mixture.sources),
        uav_sources=integers(mixture.uav_sources),
        uav_goals=floats(mixture.uav_goals),
        objective=float(convergence.objective),
        gap=float(convergence.gap),
        iterations=int(convergence.iterations),
        stop=convergence.stop.value,
        solve_seconds=float(convergence.seconds),
        history=floats(convergence.history),
        **fields,
    )


def with_mixture(message: msg.Mixture, mixture: Mixture) -> msg.Mixture:
    """The same order for paths, with another mixture."""
    kept = ["header", "plan_id", "seed", "altitude", "start", "fixed_start", "replaces"]
    kept += ["previous_plan_id", "sensed", "timeout"]
    mission = unpacked(message.mission, message.maps) if message.mission else None
    return mixture_message(mixture, mission, **{name: getattr(message, name) for name in kept})


def _convergence(message: msg.Mixture) -> Convergence:
    if message.stop not in [stop.value for stop in Stop]:
        raise InputError(f"must be one of {', '.join(stop.value for stop in Stop)}", "stop")
    if len(message.history) % 3:
        raise InputError("must have three numbers for each iteration", "history")
    return Convergence(
        objective=message.objective,
        gap=message.gap,
        iterations=message.iterations,
        stop=Stop(message.stop),
        seconds=message.solve_seconds,
        history=np.array(message.history, np.float64).reshape(-1, 3),
    )


def read_mixture(message: msg.Mixture) -> Mixture:
    """Unpack a mixture, and raise `InputError` if it is malformed in any way."""
    scenario = unpacked(message.scenario, message.maps)
    if scenario.steps is None or scenario.horizon is None:
        raise InputError("a mixture's scenario must give its horizon and steps", "scenario")
    whole = unpacked(message.whole_flight, message.maps) if message.whole_flight else None
    if whole and (whole.names, whole.dim) != (scenario.names, scenario.dim):
        raise InputError("must have the UAVs and dimensions of its first leg", "whole_flight")
    check_amounts(message, "solve_seconds", "timeout", "target_gap", "time_budget")
    if not math.isfinite(message.altitude):
        raise InputError("is not finite", "altitude")
    if message.replaces not in (msg.Mixture.REPLACES_ANY, msg.Mixture.REPLACES_PREVIOUS):
        raise InputError(f"{message.replaces} is not one of its constants", "replaces")
    dynamics, count, steps = dynamics_of(scenario), len(message.weights), scenario.steps
    mixture = Mixture(
        scenario=scenario,
        weights=shaped("weights", message.weights, count),
        states=shaped("states", message.states, count, steps + 1, dynamics.state_size),
        controls=shaped("controls", message.controls, count, steps, dynamics.control_size),
        groups=np.array(message.groups, np.int64),
        sources=np.array(message.sources, np.int64),
        uav_sources=np.array(message.uav_sources, np.int64),
        uav_goals=shaped("uav_goals", message.uav_goals, scenario.num_uavs, scenario.dim),
        convergence=_convergence(message),
        mission=whole,
        settings=Settings(
            method=message.method or Settings.method,
            iterations=message.max_iterations or None,
            time_budget=message.time_budget or None,
            gap=message.target_gap or None,
        ),
    )
    check_mixture(mixture)
    return mixture
