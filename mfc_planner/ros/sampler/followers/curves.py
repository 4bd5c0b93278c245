"""The curves that a flight's followers get."""

from functools import lru_cache

import numpy as np

from mfc_planner.arrays import Flags, Floats, in_3d
from mfc_planner.ros.flight import LANDING, MISSION, Flight
from mfc_planner.ros.messages.curves import STILL, CubicCurves, hermite
from mfc_planner.ros.sampler.yaw import yaws_of
from mfc_planner.ros.uavs.rules import site_of
from mfc_planner.scenario.pads import has_pads, is_grounded
from mfc_planner.vehicles.models import Integrator


def _on_ground(flight: Flight) -> tuple[Flags, Flags]:
    """Who stands on the ground at the start, and who may stop its motors at the end.

    Under `min_height` any place passes for a pad, but a pause may well hover there, and a mission
    may leave a UAV where a pause did. A landing with no pads ends in the air if the bounds do.
    """
    scenario, paths = flight.scenario, flight.plan.paths
    ends = paths[:, [0, -1]]
    if scenario.dim == 2:
        return np.zeros(len(paths), bool), np.zeros(len(paths), bool)
    known = has_pads(scenario)
    first, last = is_grounded(scenario, ends).T
    comes_down = known & (flight.kind == MISSION) & (paths[..., 2].max(1) > ends[:, 1, 2] + STILL)
    return first, last & (comes_down | (flight.kind == LANDING))


@lru_cache(maxsize=3)
def curves_of(flight: Flight) -> CubicCurves:
    """An integrator's very curves. A fixed wing's agree in position and velocity at each step."""
    plan, (yaws, yaw_rates) = flight.plan, yaws_of(flight)
    trajectory, step = plan.trajectory, float(plan.trajectory.dt)
    paths, hovers = in_3d(plan.paths, flight.altitude), isinstance(trajectory.dynamics, Integrator)
    if plan.velocities is None:  # A single integrator flies straight lines.
        cubics: Floats = np.zeros((len(paths), trajectory.steps, 4, 3))
        cubics[:, :, 0], cubics[:, :, 1] = paths[:, :-1], np.diff(paths, axis=1) / step
    else:
        cubics = hermite(paths, in_3d(plan.velocities), step)
    starts_on_ground, ends_on_ground = _on_ground(flight)
    return CubicCurves(
        plan_id=flight.plan_id,
        frame=flight.scenario.frame,
        site=tuple(site_of(flight.scenario)),
        start=flight.start,
        step=step,
        names=flight.scenario.names,
        coefficients=np.concatenate(
            [cubics, hermite(yaws[..., None], yaw_rates[..., None], step)], 3
        ),
        hovers=hovers,
        starts_on_ground=starts_on_ground,
        ends_on_ground=ends_on_ground,
    )
