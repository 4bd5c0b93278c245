"""A plan that was given its place in time."""

from dataclasses import dataclass

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Ints
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.meanfield.checks import check_indices
from mfc_planner.model.custom import dynamics_of
from mfc_planner.model.vehicles import velocities_of
from mfc_planner.ros.messages import convert
from mfc_planner.scenario.values import Scenario
from mfc_planner.swarm.plan import Plan


@dataclass(frozen=True, eq=False)
class Flight:
    """One plan, as a value and as the message that holds it. Times are ROS nanoseconds."""

    plan: Plan
    message: msg.Flight

    @property
    def plan_id(self) -> int:
        """The id that the planner gave its mixture."""
        return int(self.message.mixture.plan_id)

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was solved."""
        return self.plan.scenario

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
        """Whether this is a replan of `other`."""
        mixture = self.message.mixture
        replan = mixture.replaces == msg.Mixture.REPLACES_PREVIOUS
        return bool(replan and mixture.previous_plan_id == other.plan_id)

    def elapsed(self, time: int) -> float:
        """Seconds from the start to `time`."""
        return (time - self.start) / convert.SECOND


def _stamps(plan: Plan, start: int) -> Ints:
    return start + np.rint(plan.times * convert.SECOND).astype(np.int64)


def schedule(plan: Plan, mixture: msg.Mixture, start: int, now: int) -> Flight:
    """Let the plan that was sampled from `mixture` begin at `start`."""
    assignment = msg.Assignment(
        header=convert.header(now, plan.scenario.frame),
        plan_id=mixture.plan_id,
        flying_plan_id=mixture.plan_id,
        start=convert.stamp(start),
        end=convert.stamp(int(_stamps(plan, start)[-1])),
        names=list(plan.scenario.names),
        atoms=convert.integers(plan.assignment),
        separation=convert.approach_message(plan.certificate.separation),
        clearance=convert.approach_message(plan.certificate.clearance),
        cost=float(plan.cost),
        sample_seconds=float(plan.seconds),
    )
    states, controls = convert.floats(plan.states), convert.floats(plan.controls)
    return Flight(
        plan, msg.Flight(mixture=mixture, assignment=assignment, states=states, controls=controls)
    )


def read_flight(message: msg.Flight) -> Flight:
    """Unpack a flight, or raise `InputError`. Its certificate is the sender's claim."""
    mixture, assignment = convert.read_mixture(message.mixture), message.assignment
    count = mixture.scenario.num_uavs
    states = convert.shaped("states", message.states, count, *mixture.states.shape[1:])
    controls = convert.shaped("controls", message.controls, count, *mixture.controls.shape[1:])
    atoms = np.array(assignment.atoms, np.int64)
    check_indices("atoms", atoms, count, 0, len(mixture.weights))
    plan = Plan(
        mixture=mixture,
        assignment=atoms,
        states=states,
        controls=controls,
        velocities=velocities_of(dynamics_of(mixture.scenario), states, controls),
        certificate=Certificate(
            convert.read_approach(assignment.separation),
            convert.read_approach(assignment.clearance),
        ),
        cost=assignment.cost,
        seconds=assignment.sample_seconds,
    )
    return Flight(plan, message)
