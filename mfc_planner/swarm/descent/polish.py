"""Lower the swarm's own cost J, without giving up the hard constraints.

The problem is: least pull * J + the margins' penalties. The pull is steered so that the UAVs lean on
the margins about as hard as those can bear. A queue can shift only as far in a sweep as the margin
between its UAVs gives, so that margin begins wide and narrows.

A derived repulsion only stood in for the separation, so it is left out. A written one counts.
"""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.model.expansion import Expansion
from mfc_planner.model.interaction import interaction_of
from mfc_planner.swarm.descent.linear import TRUST, LinearDescent
from mfc_planner.swarm.descent.spline import KNOT_WEIGHTS

# In UAV-steps. Most of the gain comes in twenty sweeps, and a large swarm has little to gain.
_WORK, _FEWEST_SWEEPS, _MOST_SWEEPS = 1e5, 8, 60
_WIDEST = 4.0
_MOMENTUM = 0.9
# The depth that nine UAVs in ten should stay under, and the pull to begin with, against the inertia.
_DEPTH, _FIRST_PULL = 0.9, 0.003
_FIRST_MASS, _LEAST_MASS = 0.1, 0.01
_SPAN = 1 / 12
_MOST_REPELLING = 500


def polish(descent: LinearDescent) -> None:
    """Sweep with a pull, in half of the time that is left. The paths may end a little too deep."""
    task, usual = descent.task, descent.momentum
    sweeps = int(np.clip(_WORK / descent.bulges.size, _FEWEST_SWEEPS, _MOST_SWEEPS))
    reserve = task.seconds_left() / 2
    descent.restart(_SPAN)
    descent.pull, descent.momentum = _FIRST_PULL * descent.inertia, _MOMENTUM
    descent.masses[:] = _FIRST_MASS
    for left in np.linspace(1, 0, sweeps, endpoint=False):
        task.tick("polishing", left)
        if task.seconds_left() < reserve:
            break
        if task.repelled:
            descent.forces = _repulsion(descent)
        descent.elbow = 1 + (_WIDEST - 1) * np.clip(2 * left - 0.3, 0, 1)
        descent.wake()
        descent.move(descent.measure())
        depth = np.sort(descent.depths)[int(0.9 * (len(descent.depths) - 1) + 0.5)]
        descent.pull *= np.clip((_DEPTH / max(depth, 1e-3)) ** 0.3, 0.8, 1.3)
        # As in Levenberg-Marquardt: a UAV whose step outran the trust gets heavier, and others lighter.
        descent.masses *= np.where(descent.lengths > TRUST * descent.body, 2.0, 0.6)
        np.maximum(descent.masses, _LEAST_MASS * descent.pull / descent.inertia, out=descent.masses)
    descent.pull, descent.momentum, descent.elbow, descent.masses[:] = 0.0, usual, 1.0, 1.0
    descent.restart(_SPAN)


def _repulsion(descent: LinearDescent) -> tuple[Floats, Floats]:
    """The repulsion's gradient at each point, and each UAV's bound on its curvature."""
    problem = descent.task.problem
    paths = np.ascontiguousarray(descent.knots[..., : problem.dim])
    out = Expansion.like(paths, paths[:, 1:])
    out.gx[:] = out.shift[:] = out.value[:] = out.shared[:] = 0.0
    others = np.ascontiguousarray(paths[:: -(-len(paths) // _MOST_REPELLING)])
    weights = np.full(len(others), 1 / len(others))
    interaction_of(problem).add_field(others, weights, paths, out, False)
    forces = np.zeros_like(descent.points)
    for index, weight in enumerate(KNOT_WEIGHTS[descent.order]):
        forces[:, index : index + paths.shape[1], : problem.dim] += weight * out.gx
    return forces / descent.unit, out.shift.max(1) / descent.unit
