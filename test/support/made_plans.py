"""Plans that fly straight to their goals, built without the solver so that tests are quick."""

import numpy as np

from mfc_planner.certificate.certify import certify
from mfc_planner.meanfield.mixture import Convergence, Mixture, Stop
from mfc_planner.model.custom import dynamics_of
from mfc_planner.scenario.read import parse_scenario
from mfc_planner.swarm.plan import Plan

STEPS, HORIZON = 10, 4.0


def straight_plan(starts, shift, dynamics="double_integrator", **keys):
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
    model, second_order = dynamics_of(scenario), dynamics == "double_integrator"
    profile = np.repeat([4, -4], STEPS // 2) / HORIZON if second_order else np.ones(STEPS)
    controls = profile[:, None] * (goals - starts)[:, None] / HORIZON
    states = [model.initial_state(starts, 0 * starts, goals, HORIZON)]
    for step in range(STEPS):
        states.append(model.step(states[-1], controls[:, step], HORIZON / STEPS))
    states = np.stack(states, axis=1)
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
        velocities=states[..., scenario.dim :] if second_order else None,
        certificate=certify(scenario, model, states, controls, goals),
        cost=4.75,
        seconds=0.125,
    )


def trio(dim=3, dynamics="double_integrator"):
    """Three UAVs, 1 m and 2 m apart, of which the first passes a ball at 0.5 m."""
    starts = np.array([[0, 0, 1], [0, 1, 1], [0, 3, 1]])[:, :dim]
    ball = {"type": "sphere", "center": [2, -1, 1][:dim], "radius": 0.5}
    safety = {"separation": 0.75, "clearance": 0.25}
    return straight_plan(starts, [4, 0, 0][:dim], dynamics, obstacles=[ball], safety=safety)
