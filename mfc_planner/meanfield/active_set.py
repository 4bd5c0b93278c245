"""The atoms that Frank-Wolfe holds, with their costs and weights."""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints
from mfc_planner.control.ilqr import Solution
from mfc_planner.vehicles.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Atoms:
    """K trajectories. Everything but the batch has shape (K,)."""

    batch: Trajectory
    sources: Ints
    weights: Floats
    own: Floats
    """Each atom's own cost, with its penalties."""
    penalty: Floats
    field: Floats
    """The repulsion that each atom feels from the mixture."""

    @classmethod
    def of(cls, solution: Solution, sources: Ints, weights: Floats | None = None) -> "Atoms":
        """Take over solved trajectories, by default with no weight."""
        weights = np.zeros(len(sources)) if weights is None else weights
        own = solution.value - solution.shared
        return cls(solution.batch, sources, weights, own, solution.penalty, solution.shared)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Ints | Flags) -> "Atoms":
        return Atoms(*(column[rows] for column in vars(self).values()))

    def joined(self, other: "Atoms") -> "Atoms":
        """These atoms, followed by `other`."""
        columns = list(zip(vars(self).values(), vars(other).values(), strict=True))[1:]
        return Atoms(self.batch.joined(other.batch), *map(np.concatenate, columns))

    def reweighted(self, weights: Floats, field: Floats) -> "Atoms":
        """Take new weights and the field that they make, and drop the atoms left with none."""
        return replace(self, weights=weights, field=field)[weights > 0]

    @property
    def variation(self) -> Floats:
        """The first variation at each atom."""
        return self.own + self.field

    @property
    def objective(self) -> float:
        """J, without the penalties."""
        return float((self.weights * (self.own - self.penalty + self.field / 2)).sum())

    @property
    def penalised(self) -> float:
        """J with them."""
        return self.objective + float((self.weights * self.penalty).sum())

    def cheapest(self) -> Ints:
        """The atom with the least first variation of each source that has any, by source."""
        order = np.lexsort((self.variation, self.sources))
        return order[np.unique(self.sources[order], return_index=True)[1]]
