"""Lower the swarm's own cost J, without giving up the hard constraints.

The problem is: least pull * J + the margins' penalties. The pull is steered so that the UAVs lean
on the margins about as hard as those can bear. A queue can shift only as far in a sweep as the
margin between its UAVs gives, so that margin begins wide and narrows.

A derived repulsion only stood in for the separation, so it is left out. A written one counts.
"""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.control.interaction import interaction_of
from mfc_planner.sampling.descent.linear import TRUST, LinearDescent
from mfc_planner.sampling.sketch import straight_lines
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.spline import KNOT_WEIGHTS

# Five sweeps take most of what open space has to give, and a maze gains little after a hundred.
# `_WORK`, in UAV-steps, keeps the further sweeps of a large swarm under about a second.
_FEWEST_SWEEPS, _MOST_SWEEPS, _WORK = 5, 100, 5e5
# In UAV-steps. Up to this size a sweep costs next to nothing, so there are always some thirty.
_SMALL = 1000
# In margins, which makes about half a body. It gives 2% less effort in mazes than half as much.
_WIDEST = 8.0
# A queue is a long chain of springs, which needs more momentum than a crowd that is separated.
_MOMENTUM = 0.9
# The depth that nine UAVs in ten should stay under, and the first pull, against the inertia.
_DEPTH, _FIRST_PULL = 1.1, 0.005
# The gains of the steering, on logarithms. Depths follow the pull about eight sweeps late.
_PROPORTIONAL, _INTEGRAL = 0.7, 0.12
_FIRST_MASS, _LEAST_MASS = 0.1, 0.01
# In bodies. UAVs that overlap by the first can surely be parted. Past the second they may change
# places, which saves effort where there is room, but in a lane cannot be undone. So if that lasts,
# the polish goes back to where it last was under the first.
_MENDABLE, _LOST = 0.15, 0.4
# In bodies. Where no step is longer, the sweeps have converged, and the schedule hurries on.
_CRAWL = 0.1
_SPAN = 1 / 12
_MOST_REPELLING = 500


def polish(descent: LinearDescent) -> None:
    """Sweep with a pull, in half of the time that is left. The paths may end a little too deep."""
    task, usual, lines = descent.task, descent.momentum, straight_lines(descent.task, descent.steps)
    if not task.repelled:  # Who still flies straight has nothing to gain.
        straight = np.abs(descent.points - lines).max((1, 2)) < 1e-6 * descent.body
        descent.fixed |= straight & descent.exact & ~task.obstructed
    sweeps = _sweeps(descent, lines)
    reserve, mendable, patience = task.seconds_left() / 2, descent.points.copy(), sweeps // 4
    descent.restart(_SPAN)
    descent.pull = steady = _FIRST_PULL * descent.inertia
    descent.momentum, descent.masses[:] = _MOMENTUM, _FIRST_MASS
    left = 1.0
    while left > 1e-9:
        task.tick("polishing", left)
        if task.seconds_left() < reserve:
            break
        if task.repelled:
            descent.forces = _repulsion(descent)
        descent.pair_margin = 1 + (_WIDEST - 1) * np.clip(2 * left - 0.3, 0, 1)
        descent.wake()
        uavs = descent.measure()
        left -= np.clip(_CRAWL * descent.body / (descent.lengths.max() + 1e-100), 1, 5) / sweeps
        patience -= descent.overlaps.max() > _LOST
        if descent.overlaps.max() > _LOST and patience < 0:
            descent.go_back(mendable)
            descent.pull = steady = min(steady, descent.pull) / 2
            descent.masses[:] = _FIRST_MASS
            continue
        if descent.overlaps.max() < _MENDABLE:
            mendable[:] = descent.points
        descent.move(uavs)
        depth = np.sort(descent.depths)[int(0.9 * (len(descent.depths) - 1) + 0.5)]
        spare = np.log(_DEPTH / np.clip(depth, _DEPTH / 4, _DEPTH * 4))
        steady *= np.exp(_INTEGRAL * spare)
        descent.pull = steady * np.exp(_PROPORTIONAL * spare)
        # As in Levenberg-Marquardt: a UAV whose step outran the trust gets heavier, others lighter.
        descent.masses *= np.where(descent.lengths > TRUST * descent.body, 2.0, 0.6)
        np.maximum(descent.masses, _LEAST_MASS * descent.pull / descent.inertia, out=descent.masses)
    descent.pull, descent.momentum, descent.pair_margin, descent.masses[:] = 0.0, usual, 1.0, 1.0
    descent.restart(_SPAN)


def _sweeps(descent: LinearDescent, lines: Floats) -> int:
    """The more effort the paths spend, up to four times that of `lines`, the more is to gain."""
    rows = slice(None, None, -(-len(descent.points) // 200))
    spent, least = (
        np.square(np.diff(points[rows], min(descent.order, 2), axis=1)).sum() + 1e-100
        for points in (descent.points, lines)
    )
    share = np.log(np.clip(spent / least, 1, 4)) ** 2 / np.log(4) ** 2
    share = max(share, descent.task.repelled / 4, (descent.bulges.size <= _SMALL) / 3)
    return _FEWEST_SWEEPS + int(min(share * _MOST_SWEEPS, _WORK / descent.bulges.size))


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
