"""Join the pieces of a flight into one plan, and certify it whole."""

from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.certificate.certify import certify
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.errors import SearchFailed
from mfc_planner.flight.mixture import Mixture, one_atom_each
from mfc_planner.flight.plan import Itinerary, Plan
from mfc_planner.flight.route.places import vectors
from mfc_planner.planning.flight import Flight
from mfc_planner.scenario.defaults import resolve
from mfc_planner.scenario.values import Goal, Scenario, group_rows
from mfc_planner.vehicles.custom import Model, dynamics_of
from mfc_planner.vehicles.models import FixedWing, velocities_of
from mfc_planner.vehicles.trajectory import Trajectory


def _joined(pieces: list[Trajectory], steps: int) -> Trajectory:
    """Empty the list into one batch. Each piece is freed as soon as it is copied."""
    count, _, size = pieces[0].states.shape
    controls = np.empty((count, steps, pieces[0].controls.shape[2]))
    whole, last = pieces[0].with_arrays(np.empty((count, steps + 1, size)), controls), steps
    while pieces:
        piece = pieces.pop()
        first = last - piece.controls.shape[1]
        whole.states[:, first : last + 1], controls[:, first:last] = piece.states, piece.controls
        last = first
    return whole


def _with_velocities(mission: Scenario, velocities: Floats) -> Scenario:
    groups = tuple(
        replace(group, start=replace(group.start, velocities=vectors(velocities[rows])))
        for group, rows in group_rows(mission)
    )
    return replace(mission, groups=groups)


def _as_flown(itinerary: Itinerary, batch: Trajectory, model: Model) -> Mixture:
    """The paths themselves as a mixture, up to the end of the first leg."""
    whole = itinerary.scenario
    steps = next((leg for leg in itinerary.legs if leg.kind == "leg"), itinerary.legs[-1]).last
    ends = batch.states[:, steps, : whole.dim].copy()
    groups = tuple(
        replace(group, goal=Goal(positions=vectors(ends[rows])), via=())
        for group, rows in group_rows(whole)
    )
    horizon = whole.duration * steps / batch.controls.shape[1]
    scenario = replace(whole, groups=groups, horizon=horizon, steps=steps)
    states, controls = batch.states[:, : steps + 1].copy(), batch.controls[:, :steps].copy()
    return replace(one_atom_each(scenario, states, controls, ends), model=model)


def certified(plan: Plan) -> Plan:
    """The plan with the certificate of its whole flight. A breach raises `SearchFailed`."""
    dynamics = dynamics_of(plan.scenario, plan.mixture.model)
    certificate = certify(plan.scenario, dynamics, plan.states, plan.controls, plan.goals)
    if not certificate.safe:
        raise SearchFailed(f"no safe flight was found: {certificate.violations[0].message}")
    velocities = velocities_of(dynamics, plan.states, plan.controls)
    return replace(plan, certificate=certificate, velocities=velocities)


def join(flight: Flight) -> Plan:
    """The plan of a flight that is complete."""
    table, opening, route = flight.table, flight.opening, flight.table.layout.route
    flight.pilot.tick("certifying the whole flight")
    batch = _joined(flight.pieces, flight.step)
    mission = replace(table.mission, horizon=table.seconds(flight.step), steps=flight.step)
    if isinstance(table.dynamics, FixedWing):  # It sets out for the end of its first leg.
        mission = _with_velocities(mission, table.dynamics.velocity(batch.states[:, 0]))
    itinerary = Itinerary(resolve(mission), route.goals, tuple(flight.legs))

    # A mixture stands for all UAVs, and one that comes from a point begins there.
    from_a_point = route.first is not None and any(g.start.point for g in mission.groups)
    if opening is None or len(opening.states) < len(batch) or from_a_point:
        mixture = _as_flown(itinerary, batch, table.layout.model)
        assignment: Ints = np.arange(len(batch))
        if opening is not None:
            mixture = replace(mixture, convergence=opening.mixture.convergence)
    else:
        mixture, assignment = opening.mixture, opening.assignment
    plan = Plan(
        mixture=mixture,
        assignment=assignment,
        states=batch.states,
        controls=batch.controls,
        velocities=None,
        certificate=Certificate(None, None),
        cost=flight.cost,
        seconds=0.0,
        itinerary=itinerary,
    )
    return certified(plan)


def slowed(plan: Plan, mission: Scenario) -> Plan:
    """An integrator's plan flown evenly slower, so that it fills the horizon of `mission`."""
    assert plan.itinerary is not None
    rate, dim = plan.scenario.duration / mission.duration, mission.dim
    order = plan.states.shape[2] // dim
    scenario = resolve(replace(mission, steps=plan.scenario.steps))
    states = plan.states * np.repeat(rate ** np.arange(order), dim)
    itinerary = replace(plan.itinerary, scenario=scenario)
    if rate == 1:
        return certified(replace(plan, itinerary=replace(itinerary, scenario=plan.scenario)))
    controls = plan.controls * rate**order
    return certified(replace(plan, states=states, controls=controls, itinerary=itinerary))
