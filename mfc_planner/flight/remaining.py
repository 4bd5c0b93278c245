"""What is left of a mission, for a replan."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.model.custom import dynamics_of
from mfc_planner.scenario.values import Scenario, Start, Vectors, group_rows, shifted
from mfc_planner.swarm.plan import Plan


def _rows(array: Floats) -> Vectors:
    return tuple(map(tuple, array.tolist()))


def remaining(
    plan: Plan,
    elapsed: float,
    *,
    positions: Floats | None = None,
    velocities: Floats | None = None,
    accelerations: Floats | None = None,
    without: Collection[str] = (),
    mission: Scenario | None = None,
) -> Scenario:
    """The rest of the plan's mission, from `elapsed` seconds into it, with no horizon."""
    scenario, dim = mission or plan.mixture.mission or plan.scenario, plan.scenario.dim
    dynamics, dt = dynamics_of(plan.scenario, plan.mixture.model), plan.times[1]
    now = min(max(elapsed, 0.0), plan.scenario.duration)
    step = min(int(now / dt), plan.controls.shape[1] - 1)
    states = dynamics.step(plan.states[:, step], plan.controls[:, step], now - step * dt)
    if positions is None:
        positions = states[:, :dim]
        if plan.velocities is not None:
            velocities = dynamics.derivative(states, plan.controls[:, step])[:, :dim]
        accelerations = None if plan.accelerations is None else states[:, 2 * dim :]
    passed = sum(leg.kind == "hold" and leg.last * dt <= now for leg in plan.legs)
    groups = []
    for group, rows in group_rows(scenario):
        start = Start(
            positions=_rows(np.asarray(positions)[rows]),
            velocities=None if velocities is None else _rows(velocities[rows]),
            accelerations=None if accelerations is None else _rows(accelerations[rows]),
        )
        groups.append(replace(group, start=start, via=group.via[passed:]))
    return replace(shifted(scenario, elapsed), groups=tuple(groups), horizon=None, steps=None)
