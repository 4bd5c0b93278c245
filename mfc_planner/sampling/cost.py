"""The objective J of a finite swarm, as N atoms of equal weight."""

import numpy as np

from mfc_planner.arrays import Ints
from mfc_planner.control.interaction import interaction_of
from mfc_planner.control.objective import own_costs
from mfc_planner.sampling.realise import Paths

# Pairs times steps: up to here, the repulsion is summed over all pairs.
_MOST_PAIR_STEPS = 3e7


def swarm_cost(paths: Paths, assignment: Ints) -> float:
    """J of one leg's paths. In a large swarm the repulsion is estimated from a sample of them."""
    problem, flown = paths.task.problem, paths.trajectory
    own = float(own_costs(problem, flown.states, flown.controls, paths.task.goals).mean())
    interaction, count = interaction_of(problem), len(flown)
    if paths.as_drawn:  # UAVs with one atom have one path.
        _, rows, counts = np.unique(assignment, return_index=True, return_counts=True)
        return own + interaction.energy(flown.states[rows], counts / count)
    size = min(count, max(int((_MOST_PAIR_STEPS / problem.steps) ** 0.5), 2))
    states = flown.states[np.sort(np.random.default_rng(0).permutation(count)[:size])]
    energy = interaction.energy(states, np.full(size, 1 / size))
    if size < count:  # Of a sample's pairs, too many are a UAV and itself.
        itself = interaction.energy(states[:1], np.ones(1))
        energy = itself / count + (energy - itself / size) * (1 - 1 / count) / (1 - 1 / size)
    return own + energy
