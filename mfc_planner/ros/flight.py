"""A plan that was given its place in time."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from time import time_ns
from typing import Any

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import InputError
from mfc_planner.flight.checks import check_indices, check_parts
from mfc_planner.flight.plan import Itinerary, Plan
from mfc_planner.flight.remaining import remaining
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.mixture import leg_messages, read_legs, read_mixture
from mfc_planner.ros.mission import Mission, read_mission
from mfc_planner.scenario.formations import with_slip
from mfc_planner.scenario.values import Scenario
from mfc_planner.vehicles.custom import dynamics_of
from mfc_planner.vehicles.models import velocities_of

MISSION, PAUSE, LANDING = msg.Assignment.MISSION, msg.Assignment.PAUSE, msg.Assignment.LANDING


@dataclass(frozen=True, eq=False)
class Flight:
    """One plan, as a value and as the message that holds it. Times are ROS nanoseconds."""

    plan: Plan
    message: msg.Flight

    @property
    def plan_id(self) -> int:
        """The id of its mixture."""
        return int(self.message.mixture.plan_id)

    @property
    def scenario(self) -> Scenario:
        """The whole flight's scenario, as it was solved."""
        return self.plan.scenario

    @cached_property
    def mission(self) -> Mission:
        """What a replan changes. For a stop, that is what is left of the mission that it ended."""
        return read_mission(self.message.mixture, self.start) or Mission(self.scenario, self.start)

    @property
    def kind(self) -> int:
        """`MISSION`, or for a stop `PAUSE` or `LANDING`."""
        return int(self.message.assignment.kind)

    @property
    def was_called(self) -> bool:
        """Whether it is a stop that somebody called for, and not one of the planner's own."""
        return self.kind != MISSION and not self.message.assignment.stop_reason

    @property
    def altitude(self) -> float:
        """The z of a 2D scenario."""
        return float(self.message.mixture.altitude)

    @property
    def start(self) -> int:
        """The stamp of each path's first pose."""
        return convert.nanoseconds(self.message.assignment.start)

    @property
    def end(self) -> int:
        """The stamp of each path's last pose."""
        return convert.nanoseconds(self.message.assignment.end)

    @property
    def stamps(self) -> Ints:
        """The (S+1,) stamps of a path."""
        return _stamps(self.plan, self.start)

    def follows(self, other: "Flight") -> bool:
        """Whether this is a replan or a stop of `other`."""
        mixture = self.message.mixture
        replan = mixture.replaces == msg.Mixture.REPLACES_PREVIOUS
        return bool(replan and mixture.previous_plan_id == other.plan_id)

    def is_like(self, other: "Flight") -> bool:
        """Whether the same vehicles could fly both, in the same space."""
        keys = ("dim", "dynamics", "frame")
        return all(getattr(self.scenario, key) == getattr(other.scenario, key) for key in keys)

    def formations_after(self, elapsed: float, mission: Mission) -> Mission:
        """This flight's mission, with any obstacles, without the formations passed by `elapsed`.

        The clock of the cues stands during a stop. Setting off again takes time, so they may slip.
        """
        scenario = mission.scenario
        if not any(group.via for group in scenario.groups):
            return mission
        if self.kind != MISSION:
            return mission.visiting(with_slip(scenario))
        return mission.visiting(remaining(self.plan, elapsed, mission=scenario))

    def elapsed(self, time: int) -> float:
        """Seconds from the start to `time`."""
        return (time - self.start) / convert.SECOND


def scheduled(flights: tuple[Flight, ...], new: Flight, now: int) -> tuple[Flight, ...]:
    """The plan being flown and any that wait for their switch, once `new` has been sent."""
    if not flights or not new.follows(flights[-1]):
        return (new,)
    # A new path overrides whatever was scheduled from its first stamp on.
    flights = (*(one for one in flights if one.start < new.start), new)
    return flights[flights.index(flying_at(flights, now)) :]


def flying_at(flights: tuple[Flight, ...], time: int) -> Flight:
    """The one of the scheduled flights that the UAVs follow at `time`, or else the first."""
    return next((one for one in reversed(flights) if one.start <= time), flights[0])


def left_at_stop(
    flights: tuple[Flight, ...], stopped: Flight, elapsed: float, mission: Mission
) -> Mission:
    """What is left of the last flight's `mission` if the swarm stops `elapsed` s into `stopped`.

    A replan that still waits lacks the formations before its switch, which are now to come again.
    """
    if stopped is flights[-1]:
        return stopped.formations_after(elapsed, mission)
    for before, after in pairwise(flights[flights.index(stopped) :]):
        handed_on = before.formations_after(before.elapsed(after.start), before.mission)
        if handed_on.formations != after.mission.formations:
            return mission  # That replan brought a scenario of its own.
    return mission.visiting(stopped.formations_after(elapsed, stopped.mission).scenario)


def next_plan_id(last: int, *, stop: bool = False) -> int:
    """Milliseconds of wall time, which keep ids growing across restarts.

    The sampler's stops are odd and the planner's mixtures even, so the two never pick the same.
    """
    least = max(last + 1, time_ns() // 10**6)
    return least + (least + stop) % 2


def _stamps(plan: Plan, start: int) -> Ints:
    return start + np.rint(plan.times * convert.SECOND).astype(np.int64)


def schedule(plan: Plan, mixture: msg.Mixture, start: int, now: int, **verdict: Any) -> Flight:
    """Let the plan that was made from `mixture` begin at `start`. `verdict` are further fields."""
    assignment = msg.Assignment(
        header=convert.header(now, plan.scenario.frame),
        plan_id=mixture.plan_id,
        flying_plan_id=mixture.plan_id,
        start=convert.stamp(start),
        end=convert.stamp(int(_stamps(plan, start)[-1])),
        names=list(plan.scenario.names),
        atoms=convert.integers(plan.assignment),
        later_atoms=convert.integers(np.ravel(plan.later_assignments)),
        attempts=[str(attempt) for attempt in plan.attempts],
        separation=convert.approach_message(plan.certificate.separation),
        clearance=convert.approach_message(plan.certificate.clearance),
        cost=float(plan.cost),
        sample_seconds=float(plan.seconds),
        recovery="; ".join(breach.message for breach in plan.certificate.recovery),
        **verdict,
    )
    states, controls = convert.floats(plan.states), convert.floats(plan.controls)
    message = msg.Flight(mixture=mixture, assignment=assignment, states=states, controls=controls)
    if plan.itinerary:
        message.scenario = convert.packed(scenario=plan.scenario)["scenario"]
        message.goals = convert.floats(plan.goals)
        message.legs = leg_messages(plan.legs)
    return Flight(plan, message)


def continue_stop(amendment: Flight, stop: Flight) -> None:
    """Make the amendment of a pause or a landing that same stop, called for at the same time."""
    for name in ("header", "kind", "stop_reason"):
        setattr(amendment.message.assignment, name, getattr(stop.message.assignment, name))
    amendment.message.mission_left = stop.message.mission_left


def _itinerary(message: msg.Flight, first_leg: Scenario) -> Itinerary:
    scenario = convert.unpacked(message.scenario, message.mixture.maps)
    same = all(getattr(scenario, n) == getattr(first_leg, n) for n in ("names", "dim", "dynamics"))
    if not (same and scenario.horizon and scenario.steps):
        raise InputError("must fit its mixture, and give its horizon and steps", "scenario")
    check_parts("legs", legs := read_legs(message.legs), scenario.steps)
    goals = convert.shaped("goals", message.goals, scenario.num_uavs, scenario.dim)
    return Itinerary(scenario, goals, legs)


def read_flight(message: msg.Flight) -> Flight:
    """Unpack a flight, or raise `InputError`. Its certificate is the sender's claim."""
    mixture, assignment = read_mixture(message.mixture), message.assignment
    itinerary = _itinerary(message, mixture.scenario) if message.scenario else None
    count, steps = mixture.scenario.num_uavs, (itinerary or mixture).scenario.steps or 0
    states = convert.shaped("states", message.states, count, steps + 1, mixture.states.shape[2])
    controls = convert.shaped("controls", message.controls, count, steps, mixture.controls.shape[2])
    atoms, *later = np.array_split(
        np.array([*assignment.atoms, *assignment.later_atoms], np.int64), len(mixture.legs)
    )
    for drawn, leg in zip([atoms, *later], mixture.legs, strict=True):
        check_indices("atoms", drawn, count, 0, len(leg.weights))
    plan = Plan(
        mixture=mixture,
        assignment=atoms,
        later_assignments=tuple(later),
        states=states,
        controls=controls,
        velocities=velocities_of(dynamics_of(mixture.scenario), states, controls),
        certificate=Certificate(
            convert.read_approach(assignment.separation),
            convert.read_approach(assignment.clearance),
        ),
        cost=assignment.cost,
        seconds=assignment.sample_seconds,
        itinerary=itinerary,
    )
    return Flight(plan, message)
