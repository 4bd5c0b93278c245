"""The mixture of a swarm that has room.

A derived repulsion stands in for the separation: it is the price of a crowded place. Where the UAVs
seldom meet, that price is zero, since it would only spread a swarm that has room. Straight lines
are then the best atoms, wherever no obstacle is in their way.

A crowd that crosses itself in the open has room too, in a roundabout. UAVs that pass a point on
their left at distances r_i are sqrt(r_i^2 + x^2) from it when they have x to go. That keeps the
area between them, so if they fill a disc evenly as they pass, they are never any denser.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.control.free_flight import common_limits, free_flight, within_limits
from mfc_planner.control.problem import Problem
from mfc_planner.flight.mixture import Mixture
from mfc_planner.meanfield.lift import first_states
from mfc_planner.meanfield.sources import Sources
from mfc_planner.scenario.values import downwash_scale_of, group_indices
from mfc_planner.vehicles import spline
from mfc_planner.vehicles.limits import limit_table
from mfc_planner.vehicles.profile import rest_to_rest
from mfc_planner.vehicles.trajectory import Trajectory

CROWDED = 0.75
"""Of `crowding`. Scattered goals give 0.2 to 0.6, and doors, rings and gatherings 1 and more."""
# The `crowding` within so many separations from which a swarm is dense: a grid of twice the
# separation has this much in 2D, and scattered goals in maps have half of it.
_NEAR, _DENSE = 3.0, 0.55
# An odd number, so that one is the middle of the flight, where opposite lines meet.
_INSTANTS = 25
# In units over the squared trip. Under this, a UAV stops short by more than 1% of its trip.
_FIRM_TERMINAL = 199.0
# The roundabout's radius over the root of its UAVs, in separations. The densest packing has 0.53,
# and this much more room lets the lanes slide past each other, which saves most sweeps.
_PACKING = 0.7
# A roundabout is taken if it leaves this share of the crowding, and its radius is at most this
# share of the trip. A wider one costs more effort than the repulsion's ways do.
_RELIEF, _WIDEST = 0.5, 0.4
# In 3D it reaches this share of its radius up and down, where the bounds allow.
_THICKNESS = 0.3
_MOST_ATOMS = 1024
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class FreeFlow:
    """The atoms that need no search. Their common speed profile is what holds a formation apart."""

    problem: Problem
    """The problem without its repulsion."""
    batch: Trajectory
    sources: Ints
    weights: Floats
    complete: bool
    """Whether every source has its atoms here."""


def free_flow(problem: Problem, sources: Sources, warm_start: Mixture | None) -> FreeFlow | None:
    """Return the swarm's free flow, or None if it needs its repulsion.

    A `warm_start` that had a repulsion has met a bottleneck, which its spread atoms no longer show.
    """
    model, scenario, dim = problem.model, problem.scenario, problem.dim
    own_terms = model.running_cost or model.terminal_cost or model.kernel
    written = problem.strength and not scenario.repulsion.derived
    if own_terms or written or not (problem.linear and scenario.safety.separation):
        return None
    owners: Ints = np.arange(len(sources))
    first, weights = first_states(problem, sources), sources.masses
    members = np.searchsorted(group_indices(scenario), sources.groups)
    limits = limit_table(scenario, problem.dynamics)[members].per_step(problem.dt)
    common, grid = (
        common_limits(limits, sources.goals - first[:, :dim]),
        (problem.steps, problem.order),
    )
    points = free_flight(first, sources.goals, common, problem.horizon, *grid)
    batch = spline.trajectory_of(points, first, problem.dynamics, problem.dt)
    clear = _has_room(problem, batch) & within_limits(points, limits, problem.order)
    clear &= problem.terminal * problem.scales.trip**2 > _FIRM_TERMINAL * problem.unit
    if warm_start and warm_start.scenario.repulsion.strength and not clear.all():
        return None
    if weights[clear].sum() < 0.5 and crowding(problem, batch, owners, weights, _NEAR) > _DENSE:
        return None  # A dense swarm that must go round obstacles will crowd there.

    if (on_lines := crowding(problem, batch, owners, weights)) > CROWDED:
        radius = _PACKING * scenario.safety.separation * scenario.num_uavs**0.5
        if not clear.all() or radius > _WIDEST * problem.scales.trip:
            return None
        owners, weights, swerves = _roundabout(problem, sources, radius)
        shares = rest_to_rest(common, *grid)[:, None]
        points = points[owners] + 4 * shares * (1 - shares) * swerves[:, None]
        points[..., 2:dim] = points[..., 2:dim].clip(*problem.bounds[:, 2:])
        batch = spline.trajectory_of(points, first[owners], problem.dynamics, problem.dt)
        clear = _has_room(problem, batch)
        if not clear.all() or crowding(problem, batch, owners, weights) > _RELIEF * on_lines:
            return None

    unrepelled = copy(problem)
    unrepelled.scenario = replace(scenario, repulsion=replace(scenario.repulsion, strength=0.0))
    unrepelled.strength = 0.0
    return FreeFlow(unrepelled, batch[clear], owners[clear], weights[clear], bool(clear.all()))


def crowding(
    problem: Problem, batch: Trajectory, owners: Ints, weights: Floats, near: float = 1.0
) -> float:
    """How many others are within a UAV's separation, on average over the swarm and the flight.

    It counts those within `near` separations, and scales that number to the room of one.
    The sources are a sample of the swarm, so only trajectories of different `owners` count.
    """
    scenario, instants = problem.scenario, np.linspace(0, 1, _INSTANTS)
    places = spline.sampled(batch.positions, instants) * downwash_scale_of(scenario)
    reach, overlap = (near - 1e-6) * scenario.safety.separation, 0.0
    for now in places.swapaxes(0, 1):
        one, other = cKDTree(now).query_pairs(reach, output_type="ndarray").T
        overlap += 2 * (weights[one] * weights[other])[owners[one] != owners[other]].sum()
    return scenario.num_uavs * overlap / _INSTANTS / float(near**problem.dim)


def _has_room(problem: Problem, batch: Trajectory) -> Flags:
    """Which trajectories keep the bounds, and feel no obstacle."""
    reach = max(problem.potential[1], problem.scenario.safety.clearance)
    near = problem.obstacles.closer_than(batch.states, problem.dim, reach, problem.times)
    outside = np.abs(batch.positions - batch.positions.clip(*problem.bounds)).max((1, 2))
    return np.asarray(~near & (outside < 1e-6 * problem.scales.body))


def _roundabout(problem: Problem, sources: Sources, radius: float) -> tuple[Ints, Floats, Floats]:
    """About an atom for each UAV: their sources, weights, and (K, 3) swerves to the right.

    The swerves are spaced like a sunflower's seeds, which fill a disc evenly. In 3D they are
    spread in height too, so that few lanes touch.
    """
    count = min(problem.scenario.num_uavs, _MOST_ATOMS)
    each = np.maximum(np.round(count * sources.masses), 1).astype(int)
    owners, trips = (
        np.repeat(np.arange(len(each)), each),
        sources.goals[:, :2] - sources.states[:, :2],
    )
    across = (trips - (sources.masses[:, None] * trips).sum(0))[owners]
    headings = np.arctan2(across[:, 1], across[:, 0])
    turns = np.argsort(np.argsort(headings, kind="stable"))
    radii = radius * np.sqrt((turns * _GOLDEN_RATIO + 0.5) % 1)
    heights = np.zeros(len(owners))
    if problem.dim == 3:
        levels = (sources.states[owners, 2] + sources.goals[owners, 2]) / 2
        floor, ceiling = problem.bounds[:, 2]
        down, up = np.minimum([levels - floor, ceiling - levels], _THICKNESS * radius)
        heights = 0.9 * ((down + up) * (turns * 2**0.5 % 1) - down)
    swerves = np.column_stack([radii * np.sin(headings), -radii * np.cos(headings), heights])
    return owners, (sources.masses / each)[owners], swerves
