"""A place for each UAV in a formation."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.flight.slots import slots_around
from mfc_planner.scenario.defaults import scales_of
from mfc_planner.scenario.values import (
    Bounds,
    Scenario,
    Start,
    Vectors,
    bounds_of,
    downwash_scale_of,
    places_of,
)
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import FixedWing
from mfc_planner.vehicles.trajectory import STILL

# Without bounds, a leg may stray from its ends by this many times the mission's size.
_ROOM = 4.0

Motion = tuple[Floats, Floats | None, Floats | None]
"""The (N, d) positions, and the velocities and accelerations of a model that has them."""


def vectors(array: Floats) -> Vectors:
    """An array as a scenario holds it."""
    return tuple(map(tuple, array.tolist()))


def start_at(motion: Motion, rows: Ints | slice) -> Start:
    """The start of some of the UAVs that are in this motion."""
    velocities, accelerations = (
        None if rate is None or np.abs(rate[rows]).max(initial=0) < STILL else vectors(rate[rows])
        for rate in motion[1:]
    )
    return Start(None, 0.0, vectors(motion[0][rows]), velocities, accelerations)


def motion_of(dynamics: Dynamics, states: Floats) -> Motion:
    """What a start has to say of a built-in model's (N, n) states."""
    dim, size = dynamics.dim, states.shape[1]
    if isinstance(dynamics, FixedWing):
        return states[:, :dim], dynamics.velocity(states), None
    return (
        states[:, :dim],
        states[:, dim : 2 * dim] if size > dim else None,
        states[:, 2 * dim :] if size > 2 * dim else None,
    )


def starts_of(world: Scenario) -> Floats:
    """The (N, d) starts. The centre stands for all of a Gaussian start."""
    shapes = ((places_of(group.start), (group.count, world.dim)) for group in world.groups)
    return np.concatenate([np.broadcast_to(np.array(rows, float), shape) for rows, shape in shapes])


def bounds_between(world: Scenario, around: Floats, low: float, high: float = np.inf) -> Bounds:
    """The mission's bounds between two heights, or else a box far around the points `around`."""
    if world.bounds is not None:
        corners = bounds_of(world)
    else:
        limits, scales = world.limits, scales_of(world)
        turn = limits.speed / limits.turn_rate if limits.speed and limits.turn_rate else 0.0
        sizes = [max(o.radius or 0, o.height or 0, *(o.size or ())) for o in world.obstacles]
        spans = [
            np.ptp(o.geometry.extent[:, :2], axis=0).max() for o in world.obstacles if o.geometry
        ]
        if fence := world.fence:
            spans.append(np.ptp(np.concatenate(fence.keep_in + fence.keep_out), axis=0).max())
        room = _ROOM * (scales.trip + turn) + max(sizes + spans, default=0.0)
        corners = np.array([around.min(0) - room, around.max(0) + room])
    corners[:, 2] = max(corners[0, 2], low), min(corners[1, 2], high)
    return Bounds(*vectors(corners))


def problem_of(world: Scenario) -> Problem:
    """A problem to ask for free space, in which neither time nor the vehicle counts."""
    groups = tuple(replace(group, limits=None, via=()) for group in world.groups)
    return Problem(
        replace(world, horizon=1.0, steps=1, dynamics="single_integrator", groups=groups)
    )


def places_near(
    world: Scenario,
    centre: Floats,
    radius: float,
    count: int,
    taken: Floats,
    heights: tuple[float, float] | None,
) -> Floats | None:
    """Return `count` free places within `radius`, a separation from each other and from `taken`."""
    if heights is not None:
        world = replace(world, bounds=bounds_between(world, centre[None], *heights))
    places = slots_around(problem_of(world), centre, radius, count, taken)
    if places is None:
        return None
    scaled = np.vstack([places, taken]) * downwash_scale_of(world)
    nearest = cKDTree(scaled).query(scaled[:count], 2)[0][:, 1]
    return places if nearest.min() >= world.safety.separation - 1e-9 else None
