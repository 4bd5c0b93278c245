"""Plans that fly straight to their goals, built without the solver so that tests are quick."""

from dataclasses import replace

import numpy as np

from mfc_planner.certificate.certify import certify
from mfc_planner.flight.mixture import Convergence, Mixture, Stop
from mfc_planner.flight.plan import Itinerary, Leg, Plan
from mfc_planner.scenario.reading.read import parse_scenario
from mfc_planner.scenario.values import Goal, Obstacle
from mfc_planner.vehicles.custom import dynamics_of

STEPS, HORIZON = 10, 4.0


def _straight(model, starts, goals, steps):
    """The states and controls of moves from rest to rest, with a control of one size."""
    dt, order = HORIZON / STEPS, model.state_size // model.dim
    quarter = steps // 4
    profile = {
        1: np.ones(steps),
        2: np.repeat([1, -1], steps // 2),
        3: np.repeat([1, -1, 0, -1, 1], [quarter, quarter, steps % 4, quarter, quarter]),
    }[order]
    unit = [np.zeros(model.state_size)]
    for control in profile:
        unit.append(model.step(unit[-1], np.full(model.dim, control, float), dt))
    moves = (goals - starts)[:, None] / unit[-1][0]
    states = np.array(unit) * np.tile(moves, order)
    states[..., : model.dim] += starts[:, None]
    return states, profile[:, None] * moves


def _velocities(scenario, states):
    dim = scenario.dim
    return states[..., dim : 2 * dim] if states.shape[-1] > dim else None


def straight_plan(starts, shift, dynamics="double_integrator", maps=(), **keys):
    """Move each start by `shift`, on an atom of its own."""
    starts = np.array(starts, float)
    count, goals = len(starts), starts + shift
    scenario = parse_scenario(
        {
            "version": 1,
            "horizon": HORIZON,
            "steps": STEPS,
            "dynamics": dynamics,
            "cost": {"effort": 1, "terminal": 1, "obstacle": 1, "margin": 0, "softness": 0},
            "repulsion": {"strength": 1, "width": 1},
            "groups": [{"start": {"positions": starts}, "goal": {"positions": goals}}],
        }
        | keys
    )
    placed = tuple(Obstacle("map", (0.0,) * scenario.dim, geometry=geometry) for geometry in maps)
    scenario = replace(scenario, obstacles=scenario.obstacles + placed)
    model = dynamics_of(scenario)
    states, controls = _straight(model, starts, goals, STEPS)
    history = np.array([[0.1, 9.0, np.nan], [0.2, 5.0, 2.0], [0.3, 4.5, 0.25]])
    mixture = Mixture(
        scenario=scenario,
        states=states,
        controls=controls,
        weights=np.full(count, 1 / count),
        groups=np.zeros(count, int),
        sources=np.arange(count),
        uav_sources=np.arange(count),
        uav_goals=goals,
        convergence=Convergence(
            objective=4.5, gap=0.25, iterations=3, stop=Stop.GAP, seconds=0.3, history=history
        ),
    )
    return Plan(
        mixture=mixture,
        assignment=np.arange(count),
        states=states,
        controls=controls,
        velocities=_velocities(scenario, states),
        certificate=certify(scenario, model, states, controls, goals),
        cost=4.75,
        seconds=0.125,
    )


def tour(shifts=([3, 0, 0], [0, 2, 1]), dynamics="multirotor", hold=3, **keys):
    """Three UAVs rise 1 m from pads, stand for `hold` steps at each shift from there, and land."""
    pads = np.array([[0.0, 0, 0], [0, 1, 0], [0, 3, 0]])
    above = pads + np.array([0, 0, 1])
    keys = {"safety": {"separation": 0.75, "min_height": 0.5}} | keys
    first = straight_plan(above, shifts[0], dynamics, **keys)
    route = [("takeoff", above, STEPS)]
    for shift in shifts:
        route += [("leg", above + shift, STEPS), ("hold", above + shift, hold)]
    route += [("leg", above, STEPS), ("landing", pads, STEPS)]
    model, legs = dynamics_of(first.scenario), []
    states, controls = (
        np.pad(pads, ((0, 0), (0, model.state_size - 3)))[:, None],
        np.zeros((3, 0, 3)),
    )
    for kind, places, steps in route:
        legs.append(Leg(kind, controls.shape[1], controls.shape[1] + steps))
        more = states[:, -1:].repeat(steps + 1, axis=1), np.zeros((3, steps, 3))
        if kind != "hold":
            more = _straight(model, states[:, -1, :3], places, steps)
        states, controls = np.hstack([states, more[0][:, 1:]]), np.hstack([controls, more[1]])

    def at(places, **more):
        return Goal(positions=tuple(map(tuple, places.tolist())), tolerance=0.01, **more)

    (group,), dt = first.scenario.groups, HORIZON / STEPS
    via = tuple(at(above + shift, hold=hold * dt) for shift in shifts)
    start = replace(group.start, positions=at(pads).positions)
    mission = replace(first.scenario, groups=(replace(group, start=start, via=via, goal=at(pads)),))
    whole = replace(mission, horizon=legs[-1].last * dt, steps=legs[-1].last)
    return replace(
        first,
        mixture=replace(first.mixture, mission=replace(mission, horizon=None, steps=None)),
        states=states,
        controls=controls,
        velocities=_velocities(whole, states),
        certificate=certify(whole, model, states, controls, pads),
        itinerary=Itinerary(whole, pads, tuple(legs)),
    )


def with_mixtures(plan):
    """A tour in which each leg has a mixture: the UAVs' own paths."""
    first, *later = (
        replace(plan.mixture, states=plan.states[:, leg.first : leg.last + 1])
        for leg in plan.legs
        if leg.kind == "leg"
    )
    return replace(plan, mixture=replace(first, later_legs=tuple(later)))


def under(plan, **changes):
    """The same paths under a changed scenario."""
    scenario = replace(plan.scenario, **changes)
    if plan.itinerary:
        return replace(plan, itinerary=replace(plan.itinerary, scenario=scenario))
    return replace(plan, mixture=replace(plan.mixture, scenario=scenario))


def trio(dim=3, dynamics="double_integrator"):
    """Three UAVs, 1 m and 2 m apart, of which the first passes a ball at 0.5 m."""
    starts = np.array([[0, 0, 1], [0, 1, 1], [0, 3, 1]])[:, :dim]
    ball = {"type": "sphere", "center": [2, -1, 1][:dim], "radius": 0.5}
    safety = {"separation": 0.75, "clearance": 0.25}
    return straight_plan(starts, [4, 0, 0][:dim], dynamics, obstacles=[ball], safety=safety)
