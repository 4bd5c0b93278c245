"""Flies one plan from its start to its end, and measures what happened."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import PPoly

from mfc_planner.flight.plan import Plan
from mfc_planner.simulation.backends.choose import choose
from mfc_planner.simulation.disturbance import Disturbance
from mfc_planner.simulation.guidance import Guidance
from mfc_planner.simulation.outcome import Outcome
from mfc_planner.simulation.scorecard import SETTLE
from mfc_planner.simulation.simulator import Simulator

_RECORDED = 400  # positions of each UAV up to the horizon: enough to draw, and small for any show
_SETTLING = 30  # and after it, at most


def simulate(
    plan: Plan,
    *,
    wind: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
    physics: str = "ideal",
    drone: str | None = None,
    polynomials: PPoly | None = None,
) -> Outcome:
    """Fly a plan to its end, and return what was measured.

    `wind` is the gusts' RMS speed on each axis in m/s, and `noise` the RMS position error in m.
    `physics` is "ideal", the planner's own model, or "crazyflow", which has a choice of `drone`.
    `polynomials`, with the (N, d) positions as values, are flown in place of the plan's paths.
    """
    disturbance = Disturbance(wind, noise, seed)
    guidance = Guidance.of(plan, polynomials)
    swarm = Simulator(guidance, 0.0, disturbance=disturbance, physics=choose(physics, drone))
    times, positions = [], []
    for time in _times(guidance):
        swarm.advance(time)
        times.append(time)
        positions.append(swarm.positions)
        if swarm.finished:
            break
    return replace(swarm.outcome(), times=np.array(times), positions=np.stack(positions, axis=1))


def _times(guidance: Guidance) -> list[float]:
    """Times at which to record. By the last, any flight is over."""
    end, dt = guidance.duration, guidance.trajectory.dt
    settling = end + np.linspace(0, SETTLE, _SETTLING + 1)[1:]
    return [*np.linspace(0, end, _RECORDED + 1), *settling, end + SETTLE + max(dt, 1)]
