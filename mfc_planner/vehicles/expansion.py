"""A batch of trajectories' costs to second order, in buffers that are used again and again."""

from dataclasses import dataclass, fields

import numpy as np

from mfc_planner.arrays import Floats


@dataclass(frozen=True, eq=False)
class Expansion:
    """Costs and derivatives for B trajectories. `OwnCost` overwrites them, and other terms add."""

    value: Floats
    """(B,), the whole cost."""
    penalty: Floats
    """(B,), the part of it that stands in for hard constraints."""
    shared: Floats
    """(B,), the part of it that another trajectory of the batch counts too."""
    depth: Floats
    """(B,), the deepest entry into any constraint's margin. At 1 the constraint itself breaks."""
    gx: Floats
    """(B, S+1, n)."""
    gu: Floats
    """(B, S, m)."""
    hx: Floats
    """(B, S+1, n, n)."""
    hu: Floats
    """(B, S, m, m)."""
    shift: Floats
    """(B, S+1), a multiple of the identity that makes the position's block of `hx` convex."""

    @classmethod
    def like(cls, states: Floats, controls: Floats) -> "Expansion":
        """Allocate buffers for these trajectories."""
        x, u = states.shape, controls.shape
        shapes = [x[:1]] * 4 + [x, u, (*x, x[2]), (*u, u[2]), x[:2]]
        return cls(*(np.empty(shape) for shape in shapes))

    def first(self, count: int) -> "Expansion":
        """A view of the first `count` trajectories' buffers."""
        return Expansion(*(getattr(self, field.name)[:count] for field in fields(self)))
