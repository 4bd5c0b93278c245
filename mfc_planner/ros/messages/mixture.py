"""Between a flight's mixtures and their message."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mfc_planner import msg
from mfc_planner.errors import InputError
from mfc_planner.flight.checks import check_mixture
from mfc_planner.flight.mixture import Convergence, Mixture, Settings, Stop
from mfc_planner.flight.packing import pack_schedule, unpack_schedule
from mfc_planner.flight.plan import Leg
from mfc_planner.ros.messages.convert import (
    check_amounts,
    floats,
    integers,
    packed,
    shaped,
    unpacked,
)
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import dynamics_of


def _leg_fields(leg: Mixture, scenario: str) -> dict[str, Any]:
    """The fields that a `Mixture` and a `LegMixture` share."""
    convergence = leg.convergence
    return {
        "scenario": scenario,
        **{
            name: floats(getattr(leg, name))
            for name in ("weights", "states", "controls", "uav_goals")
        },
        **{name: integers(getattr(leg, name)) for name in ("groups", "sources", "uav_sources")},
        "objective": float(convergence.objective),
        "gap": float(convergence.gap),
        "iterations": int(convergence.iterations),
        "stop": convergence.stop.value,
        "solve_seconds": float(convergence.seconds),
        "history": floats(convergence.history),
    }


def leg_messages(parts: Iterable[Leg]) -> list[msg.Leg]:
    """Pack the parts of a flight."""
    return [msg.Leg(kind=one.kind, first=int(one.first), last=int(one.last)) for one in parts]


def read_legs(messages: Iterable[msg.Leg]) -> tuple[Leg, ...]:
    """The inverse of `leg_messages`."""
    return tuple(Leg(one.kind, one.first, one.last) for one in messages)


def mixture_message(
    mixture: Mixture, mission: Scenario | None = None, **fields: Any
) -> msg.Mixture:
    """Pack a mixture. `fields` are those that the value does not hold, such as `plan_id`."""
    settings = mixture.settings
    # A later leg may have a map of its own, as a cruise has the raised terrain.
    others = {f"leg_{number}": leg.scenario for number, leg in enumerate(mixture.later_legs)}
    texts = packed(
        scenario=mixture.scenario, whole_flight=mixture.mission, mission=mission, **others
    )
    written = [texts.pop(name) for name in others]
    first = _leg_fields(mixture, texts["scenario"])
    if "legs" not in fields:
        later = map(_leg_fields, mixture.later_legs, written)
        fields["legs"] = [msg.LegMixture(**leg) for leg in (first, *later)]
    if mixture.schedule:
        text, numbers = pack_schedule(mixture.schedule)
        fields |= {"schedule": text, "schedule_numbers": floats(numbers)}
    return msg.Mixture(
        **(texts | first),
        names=list(mixture.scenario.names),
        method=settings.method,
        max_iterations=settings.iterations or 0,
        target_gap=float(settings.gap or 0),
        time_budget=float(settings.time_budget or 0),
        parts=leg_messages(mixture.parts),
        **fields,
    )


def with_mixture(message: msg.Mixture, mixture: Mixture) -> msg.Mixture:
    """The same order for paths, with another mixture."""
    kept = ["header", "plan_id", "seed", "altitude", "start", "fixed_start", "replaces"]
    kept += ["previous_plan_id", "sensed", "timeout"]
    mission = unpacked(message.mission, message.maps) if message.mission else None
    return mixture_message(mixture, mission, **{name: getattr(message, name) for name in kept})


def _convergence(leg: msg.Mixture | msg.LegMixture) -> Convergence:
    if leg.stop not in [stop.value for stop in Stop]:
        raise InputError(f"must be one of {', '.join(stop.value for stop in Stop)}", "stop")
    if len(leg.history) % 3:
        raise InputError("must have three numbers for each iteration", "history")
    check_amounts(leg, "solve_seconds")
    return Convergence(
        objective=leg.objective,
        gap=leg.gap,
        iterations=leg.iterations,
        stop=Stop(leg.stop),
        seconds=leg.solve_seconds,
        history=np.array(leg.history, np.float64).reshape(-1, 3),
    )


def _read_leg(leg: msg.Mixture | msg.LegMixture, maps: list[msg.Attachment]) -> Mixture:
    scenario = unpacked(leg.scenario, maps)
    if scenario.steps is None or scenario.horizon is None:
        raise InputError("a mixture's scenario must give its horizon and steps", "scenario")
    dynamics, count, steps = dynamics_of(scenario), len(leg.weights), scenario.steps
    mixture = Mixture(
        scenario=scenario,
        weights=shaped("weights", leg.weights, count),
        states=shaped("states", leg.states, count, steps + 1, dynamics.state_size),
        controls=shaped("controls", leg.controls, count, steps, dynamics.control_size),
        groups=np.array(leg.groups, np.int64),
        sources=np.array(leg.sources, np.int64),
        uav_sources=np.array(leg.uav_sources, np.int64),
        uav_goals=shaped("uav_goals", leg.uav_goals, scenario.num_uavs, scenario.dim),
        convergence=_convergence(leg),
        parts=read_legs(getattr(leg, "parts", ())),
    )
    check_mixture(mixture)
    return mixture


def read_mixture(message: msg.Mixture) -> Mixture:
    """Unpack a mixture, and raise `InputError` if it is malformed in any way."""
    first, *later = (_read_leg(leg, message.maps) for leg in [message, *message.legs[1:]])
    whole = unpacked(message.whole_flight, message.maps) if message.whole_flight else None
    swarm = first.scenario.names, first.scenario.dim, first.scenario.dynamics
    for name, scenario in [("whole_flight", whole), *(("legs", leg.scenario) for leg in later)]:
        if scenario and (scenario.names, scenario.dim, scenario.dynamics) != swarm:
            raise InputError("must have the UAVs, dimensions and dynamics of its first leg", name)
    check_amounts(message, "timeout", "target_gap", "time_budget")
    if not math.isfinite(message.altitude):
        raise InputError("is not finite", "altitude")
    if message.replaces not in (msg.Mixture.REPLACES_ANY, msg.Mixture.REPLACES_PREVIOUS):
        raise InputError(f"{message.replaces} is not one of its constants", "replaces")
    schedule = None
    if whole and message.schedule:
        schedule = unpack_schedule(message.schedule, np.array(message.schedule_numbers), whole)
    settings = Settings(
        method=message.method or Settings.method,
        iterations=message.max_iterations or None,
        time_budget=message.time_budget or None,
        gap=message.target_gap or None,
    )
    return replace(
        first, mission=whole, schedule=schedule, later_legs=tuple(later), settings=settings
    )
