"""Condition the problem on the start.

A source is one start state and goal that stands for a share of the swarm. Their number is capped,
so the cost of the solve does not grow with the number of UAVs.
"""

from dataclasses import dataclass

import numpy as np

from mfc_planner.arrays import Floats, Ints
from mfc_planner.control.problem import Problem
from mfc_planner.control.starts import gaussian_nodes, paired_goals, start_velocities
from mfc_planner.geometry.matching import match, split
from mfc_planner.scenario.values import Group, group_rows

# UAVs with goals of their own differ in twice as many coordinates, so they get more sources.
_OWN_GOAL_FACTOR = 3


@dataclass(frozen=True, eq=False)
class Sources:
    """C sources for N UAVs."""

    states: Floats
    """(C, n)."""
    goals: Floats
    """(C, d)."""
    masses: Floats
    """(C,), summing to 1."""
    groups: Ints
    """(C,)."""
    of_uavs: Ints
    """(N,), or -1 where a UAV belongs to no one source."""
    uav_goals: Floats
    """(N, d)."""

    def __len__(self) -> int:
        return len(self.masses)


def sources_of(problem: Problem, budget: int) -> Sources:
    """Make about `budget` sources, shared between the groups by their size."""
    scenario, parts, total = problem.scenario, [], 0
    of_uavs, uav_goals = np.full(scenario.num_uavs, -1), np.empty((scenario.num_uavs, problem.dim))
    for index, (group, rows) in enumerate(group_rows(scenario)):
        count = -(-budget * group.count // scenario.num_uavs)
        uav_goals[rows] = goals = paired_goals(group)
        velocities = start_velocities(group, problem.dim)
        if group.start.spread and not group.goal.positions and not velocities.any():
            starts = gaussian_nodes(problem, group, count)
            goals, velocities = np.tile(goals[0], (len(starts), 1)), np.zeros_like(starts)
            shares = np.full(len(starts), group.count / len(starts))
        else:
            count *= _OWN_GOAL_FACTOR if group.goal.positions else 1
            starts = np.array(group.start.positions or [group.start.point] * group.count, float)
            leaders, members = _cluster(np.hstack([starts, goals, velocities]), count)
            starts, goals, velocities = starts[leaders], goals[leaders], velocities[leaders]
            of_uavs[rows], shares = total + members, np.bincount(members).astype(float)
            if group.start.spread:
                starts = _spread_out(problem, group, goals)
        states = problem.models[index].initial_state(starts, velocities, goals, problem.horizon)
        parts.append((states, goals, shares / scenario.num_uavs, np.full(len(shares), index)))
        total += len(shares)
    states, goals, masses, groups = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Sources(states, goals, masses, groups, of_uavs, uav_goals)


def _cluster(features: Floats, count: int) -> tuple[Ints, Ints]:
    """Return the most central UAV of each cluster, and each UAV's cluster."""
    distinct, members = np.unique(features, axis=0, return_index=True, return_inverse=True)[1:]
    if len(distinct) <= count:
        return distinct, members.ravel()
    leaders, members = [], np.empty(len(features), int)
    for index, rows in enumerate(split(features, count)):
        members[rows] = index
        leaders.append(rows[((features[rows] - features[rows].mean(0)) ** 2).sum(1).argmin()])
    return np.array(leaders), members


def _spread_out(problem: Problem, group: Group, goals: Floats) -> Floats:
    """One point of the Gaussian start for each of `goals`, on the side that suits it."""
    nodes = gaussian_nodes(problem, group, len(goals) + 1)[: len(goals)]
    return nodes[match(goals, nodes)]
