"""Lower the swarm's own cost J, without giving up the hard constraints.

The problem is: least pull * J + the margins' penalties. The pull is steered so that the UAVs lean
on the margins about as hard as those can bear. A queue can shift only as far in a sweep as the
margin between its UAVs gives, so that margin begins wide and narrows.

A derived repulsion only stood in for the separation, so it is left out. A written one counts.
"""

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.control.interaction import interaction_of
from mfc_planner.progress import checkpoint, current_watch
from mfc_planner.sampling.descent.descent import AWAKE, KEPT, MARGIN
from mfc_planner.sampling.descent.linear import TRUST, LinearDescent
from mfc_planner.sampling.sketch import straight_lines
from mfc_planner.vehicles.expansion import Expansion
from mfc_planner.vehicles.spline import KNOT_WEIGHTS

# Five sweeps take most of what open space has to give, and a maze gains little after a hundred.
# `_WORK`, in UAV-steps, keeps the further sweeps of a large swarm under about a second.
_FEWEST_SWEEPS, _MOST_SWEEPS, _WORK = 5, 100, 5e5
# For 10,000 UAVs, the other two would take a tenth of the whole plan's time, for about 3% of J.
_FEWEST_IF_HUGE = 3
# In UAV-steps. Up to this size a sweep costs next to nothing, so there are always some thirty.
_SMALL = 1000
# In margins, which makes about half a body. It gives 2% less effort in mazes than half as much.
_WIDEST = 8.0
# Its most for each sweep. In few sweeps no queue shifts far, and a wide margin only adds rows.
_WIDENING = 0.6
# A queue is a long chain of springs, which needs more momentum than a crowd that is separated.
_MOMENTUM = 0.9
# The depth that nine UAVs in ten should stay under, and the overlap in bodies that all should.
_DEPTH, _OVERLAP = 1.1, 0.35
_FIRST_PULL = 0.005  # against the inertia
# The gains of the steering, on logarithms. Depths follow the pull about eight sweeps late.
_PROPORTIONAL, _INTEGRAL = 0.7, 0.12
_FIRST_MASS, _LEAST_MASS = 0.1, 0.01
# In bodies. UAVs that overlap by the first can surely be parted. Past the second they may change
# places, which saves effort where there is room, but in a lane cannot be undone. So if that lasts,
# the polish goes back to where it last was under the first.
_MENDABLE, _LOST = 0.15, 0.4
# In bodies. Where no step is longer, the sweeps have converged, and the schedule hurries on.
_CRAWL, _MOST_HASTE = 0.1, 5
# So it does while so many sweeps lower the cost by less than this share. Steps along a scanned wall
# never get that short.
_PLATEAU_SWEEPS, _PLATEAU = 8, 0.002
# The schedule waits while a sweep lowers the cost by this share, for at most so many UAV-steps.
# In open space, where the fewest sweeps are planned, it does not wait.
_WORTHWHILE, _EXTRA_WORK = 0.005, 2e5
# If the last paths cannot be separated, so many earlier ones are tried, the latest first.
_CHECKPOINTS = 4
# Small missions that plan so many sweeps are in a queue or a maze, where closing up saves 2 to 6%.
_PRESSED, _CLOSING_SWEEPS = 50, 30
_SPAN = 1 / 12
_MOST_REPELLING = 500


def polish(descent: LinearDescent) -> None:
    """Lower the paths' cost in half of the time that is left, and separate them again."""
    task, lines = descent.task, straight_lines(descent.task, descent.steps)
    if not task.repelled:  # Who still flies straight has nothing to gain.
        straight = np.abs(descent.points - lines).max((1, 2)) < 1e-6 * descent.body
        descent.fixed |= straight & descent.exact & ~task.obstructed
    sweeps = _sweeps(descent, lines)
    checkpoints = _pull(descent, sweeps, MARGIN, _WIDEST)
    while not (safe := descent.settle()) and checkpoints:
        descent.go_back(checkpoints.pop())
        descent.restart(_SPAN)
    if safe and descent.margin == MARGIN and sweeps >= _PRESSED and descent.bulges.size <= _SMALL:
        _close_up(descent)


def _close_up(descent: LinearDescent) -> None:
    """Bring UAVs that rest at a margin's edge up to its cushion, by way of a narrower margin."""
    before, cost = descent.points.copy(), _cost(descent)
    _pull(descent, _CLOSING_SWEEPS, narrow := MARGIN * (1 - KEPT) / (1 - AWAKE), 1.0)
    cushioned = descent.settle(AWAKE) and descent.depths.max() <= AWAKE and descent.margin == narrow
    if not cushioned or _cost(descent) > cost:
        descent.go_back(before)
        descent.restart(_SPAN)


def _pull(descent: LinearDescent, sweeps: int, margin: float, widest: float) -> list[Floats]:
    """Sweep with a pull, which may leave the paths too deep. Return their points along the way.

    The `margin` is in bodies, and that between UAVs begins at up to `widest` times as much.
    """
    task, checkpoints, usual = descent.task, list[Floats](), descent.momentum
    descent.restart(_SPAN)
    descent.margin, descent.momentum = margin, _MOMENTUM
    reserve, mendable, patience = (
        current_watch().seconds_left() / 2,
        descent.points.copy(),
        max(sweeps // 4, 1),
    )
    descent.pull = steady = _FIRST_PULL * descent.inertia
    descent.masses[:] = _FIRST_MASS
    extra = min(3 * max(sweeps - _FEWEST_SWEEPS, 0), _EXTRA_WORK // descent.bulges.size)
    left, costs = 1.0, [_cost(descent)] if extra else []
    while left > 1e-9:
        checkpoint("polishing", left)
        if current_watch().seconds_left() < reserve:
            break
        if task.repelled:
            descent.forces = _repulsion(descent)
        descent.pair_margin = 1 + (min(widest, _WIDENING * sweeps) - 1) * np.clip(
            2 * left - 0.3, 0, 1
        )
        descent.wake()
        uavs, overlap = descent.measure(), descent.overlaps.max()
        costs += [_cost(descent)] if costs else []
        if extra and costs[-1] < (1 - _WORTHWHILE) * costs[-2]:
            extra -= 1
        else:
            left -= _haste(descent, costs) / sweeps
        patience -= overlap > _LOST
        if overlap > _LOST and patience < 0:
            descent.go_back(mendable)
            descent.pull = steady = min(steady, descent.pull) / 2
            descent.masses[:] = _FIRST_MASS
            continue
        if overlap < _MENDABLE:
            mendable[:] = descent.points
        if len(checkpoints) + 0.5 < (1 - left) * _CHECKPOINTS and descent.bulges.size < _EXTRA_WORK:
            checkpoints.append(descent.points.copy())
        descent.move(uavs)
        depth = np.sort(descent.depths)[int(0.9 * (len(descent.depths) - 1) + 0.5)]
        spare = -np.log(np.clip(max(depth / _DEPTH, overlap / _OVERLAP), 1 / 4, 4))
        steady *= np.exp(_INTEGRAL * spare)
        descent.pull = steady * np.exp(_PROPORTIONAL * spare)
        # As in Levenberg-Marquardt: a UAV whose step outran the trust gets heavier, others lighter.
        descent.masses *= np.where(descent.lengths > TRUST * descent.body, 2.0, 0.6)
        np.maximum(descent.masses, _LEAST_MASS * descent.pull / descent.inertia, out=descent.masses)
    descent.pull, descent.momentum, descent.pair_margin, descent.masses[:] = 0.0, usual, 1.0, 1.0
    descent.restart(_SPAN)
    descent.margin = margin
    return checkpoints


def _haste(descent: LinearDescent, costs: list[float]) -> float:
    """How many of the planned sweeps the last one stands for, given the `costs` of all, if any."""
    if len(costs) >= _PLATEAU_SWEEPS and np.ptp(costs[-_PLATEAU_SWEEPS:]) < _PLATEAU * costs[-1]:
        return _MOST_HASTE
    return float(np.clip(_CRAWL * descent.body / (descent.lengths.max() + 1e-100), 1, _MOST_HASTE))


def _cost(descent: LinearDescent) -> float:
    """The swarm's effort and terminal cost, in J's units."""
    task, dim = descent.task, descent.task.problem.dim
    effort = np.square(np.diff(descent.points, min(descent.order, 2), axis=1)).sum()
    misses = np.square(descent.points[:, -1, :dim] - task.goals).sum()
    return float(descent.unit * effort + task.problem.terminal * misses) / 2


def _sweeps(descent: LinearDescent, lines: Floats) -> int:
    """The more effort the paths spend, up to four times that of `lines`, the more is to gain."""
    rows = slice(None, None, -(-len(descent.points) // 200))
    spent, least = (
        np.square(np.diff(points[rows], min(descent.order, 2), axis=1)).sum() + 1e-100
        for points in (descent.points, lines)
    )
    share = np.log(np.clip(spent / least, 1, 4)) ** 2 / np.log(4) ** 2
    share = max(share, descent.task.repelled / 4, (descent.bulges.size <= _SMALL) / 3)
    affordable = _WORK / descent.bulges.size
    fewest = np.clip(1.5 * affordable, _FEWEST_IF_HUGE, _FEWEST_SWEEPS)
    return int(fewest) + int(min(share * _MOST_SWEEPS, affordable))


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
