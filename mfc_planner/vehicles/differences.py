"""Central differences, for models and costs that come without derivatives."""

from collections.abc import Callable

import numpy as np

from mfc_planner.arrays import Floats

# Absolute, so that accuracy does not depend on how far a mission lies from the origin.
FIRST_STEP = 2.0**-14
SECOND_STEP = 2.0**-9


def jacobian(function: Callable[[Floats], Floats], at: Floats, step: float = FIRST_STEP) -> Floats:
    """Differentiate along the last axis of `at`, which becomes a new last axis of the result."""
    nudges = step * np.eye(at.shape[-1])
    return np.stack([function(at + h) - function(at - h) for h in nudges], axis=-1) / (2 * step)


def hessian(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    """Return the second derivatives, (..., n, n), of a function from (..., n) to (...)."""
    return jacobian(lambda x: jacobian(function, x, SECOND_STEP), at, SECOND_STEP)
