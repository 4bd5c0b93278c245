"""Rules for the weights. Each takes the mixture and the oracle's atoms, and returns the next."""

import numpy as np

from mfc_planner.arrays import Floats, Floats1D, Floats2D, Ints1D
from mfc_planner.compiled import kernel
from mfc_planner.control.interaction import Interaction
from mfc_planner.meanfield.active_set import Atoms
from mfc_planner.vehicles.expansion import Expansion

_PRUNE = 1e-3
"""An atom goes when it holds less than this share of an even split of its source's mass."""


def frank_wolfe_step(
    interaction: Interaction, atoms: Atoms, vertex: Atoms, masses: Floats, size: float | None
) -> Atoms:
    """Move towards `vertex`, which has one atom a source, by `size` or by exact line search."""
    both, target = atoms.joined(vertex), masses[vertex.sources]
    out = Expansion.like(both.batch.states, both.batch.controls)
    out.value[:] = out.shared[:] = out.shift[:] = 0.0
    interaction.add_field(vertex.batch.states, target, both.batch.states, out, curved=False)
    direction, change = np.r_[-atoms.weights, target], out.shared - both.field
    if size is None:  # J is a parabola along the step.
        slope, curvature = (direction * both.variation).sum(), (direction * change).sum()
        size = 1.0 if curvature <= -slope else -slope / curvature
        size = size if slope < 0 else 0.0
    return both.reweighted(both.weights + size * direction, both.field + size * change)


def fully_corrective(
    interaction: Interaction, atoms: Atoms, masses: Floats, tolerance: float
) -> Atoms:
    """Minimise J over the weights, starting from the present ones, and prune."""
    atoms = atoms[np.argsort(atoms.sources, kind="stable")]
    edges = np.searchsorted(atoms.sources, np.arange(len(masses) + 1))
    gram, weights = interaction.gram(atoms.batch.states), atoms.weights.copy()
    variation = atoms.own + np.einsum("kl,l", gram, weights)
    _exchange(gram, variation, weights, edges, tolerance, 30 * len(atoms))
    weights[weights < _PRUNE * (masses / np.diff(edges))[atoms.sources]] = 0.0
    weights *= (masses / np.bincount(atoms.sources, weights))[atoms.sources]
    return atoms.reweighted(weights, np.einsum("kl,l", gram, weights))


@kernel
def _exchange(
    gram: Floats2D, variation: Floats1D, weights: Floats1D, edges: Ints1D, tolerance: float,
    budget: int,
) -> None:  # fmt: skip
    """Within each source, shift weight to the cheapest atom from the one where that gains most."""
    moved = True
    while moved and budget > 0:
        moved = False
        for source in range(len(edges) - 1):
            cheap = edges[source]
            for k in range(edges[source], edges[source + 1]):
                if variation[k] < variation[cheap]:
                    cheap = k
            dear, most, amount = cheap, 0.0, 0.0
            for k in range(edges[source], edges[source + 1]):
                excess = variation[k] - variation[cheap]
                if weights[k] > 0.0 and excess > tolerance:
                    bend = gram[k, k] + gram[cheap, cheap] - 2 * gram[cheap, k]
                    share = weights[k] if bend * weights[k] <= excess else excess / bend
                    gain = share * (excess - bend * share / 2)
                    if gain > most:
                        dear, most, amount = k, gain, share
            if dear != cheap:
                weights[dear] -= amount
                weights[cheap] += amount
                for k in range(len(weights)):
                    variation[k] += amount * (gram[cheap, k] - gram[dear, k])
                moved, budget = True, budget - 1
