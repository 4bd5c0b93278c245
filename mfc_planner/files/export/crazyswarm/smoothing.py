"""A moving average that makes an integrator's trajectory one order smoother.

The average of a single integrator is a double integrator, and that of a double integrator has a
continuous acceleration, as a quadrotor needs. An average keeps every convex limit.
"""

from itertools import pairwise
from math import factorial

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.scenario.values import Limits
from mfc_planner.vehicles.models import DoubleIntegrator, Multirotor
from mfc_planner.vehicles.trajectory import Trajectory

_SMOOTHER = {1: DoubleIntegrator, 2: Multirotor}
_BLEND = 4  # in half windows: a longer blend strays further from the plan, a shorter one jerks more


def averaged(
    motion: Trajectory, joints: list[int], reach: int, *, lead: bool, tail: bool
) -> tuple[Trajectory, list[int]]:
    """Average each leg that moves over `reach` steps before and after each instant.

    A leg then sets off from rest `reach` steps earlier, and comes to rest as much later.

    Args:
        joints: The steps at which legs meet, with the first and the last.
        lead: Whether the flight's start may take that time.
        tail: Whether the other ends of the legs may. One that may not keeps its velocity.

    Returns:
        The average, and its joints.
    """
    legs = []
    for first, last in pairwise(joints):
        leg = motion.cut(first, last)
        rates = np.array([leg.derivative(n)[:, : leg.steps] for n in range(leg.order + 1)])
        if rates[1:].any():
            legs.append(_average_of(leg, rates, reach, (tail if first else lead, tail)))
        else:
            legs.append(np.concatenate([rates, 0 * rates[:1]]))
    *parts, controls = np.concatenate(legs, axis=2)
    model, states = _SMOOTHER[motion.order](motion.dynamics.dim, Limits()), np.dstack(parts)
    states = np.hstack([states, model.step(states[:, -1:], controls[:, -1:], motion.dt)])
    joints = np.cumsum([0, *(leg.shape[2] for leg in legs)]).tolist()
    return Trajectory(model, states, controls, motion.dt), joints


def _average_of(leg: Trajectory, rates: Floats, reach: int, rests: tuple[bool, bool]) -> Floats:
    """From a leg's (order + 1, N, S, d) derivatives where its steps begin, to its average's.

    Beyond an end at which it `rests`, the leg is taken to stand still. Otherwise it coasts on.
    """
    dt, uavs, times = leg.dt, np.arange(len(leg)), np.array([[0], [leg.duration]])
    ends = np.stack([leg.evaluate(uavs, times, n) for n in (0, 1)], axis=1)
    beyond = []
    for (position, velocity), resting, last in zip(ends, rests, (False, True), strict=True):
        count, velocity = (2 * reach, 0 * velocity) if resting else (reach, velocity)
        steps = np.arange(count) if last else np.arange(-count, 0)
        extension = np.zeros((len(rates), len(leg), count, position.shape[1]))
        extension[0] = position[:, None] + dt * steps[:, None] * velocity[:, None]
        extension[1] = velocity[:, None]
        beyond.append(extension)
    padded, origin = np.concatenate([beyond[0], rates, beyond[1]], axis=2), rates[0, :, :1]
    padded[0] -= origin
    areas = sum(rate * dt ** (n + 1) / factorial(n + 1) for n, rate in enumerate(padded))
    integral = np.concatenate([[np.cumsum(areas, axis=1) - areas], padded])
    mean = (integral[:, :, 2 * reach :] - integral[:, :, : -2 * reach]) / (2 * reach * dt)
    mean[0] += origin
    for end, resting, last in zip(ends, rests, (False, True), strict=True):
        if not resting:
            _blend(mean, end, dt, min(_BLEND * reach, mean.shape[2] // 2), last)
    return mean


def _blend(rates: Floats, end: Floats, dt: float, count: int, last: bool) -> None:
    """Bring one end of a leg to the (2, N, d) position and velocity `end`, with no acceleration.

    It changes `count` steps in place, by the least sum of squared controls.
    """
    order = len(rates) - 1
    a, b = _SMOOTHER[order - 1](1, Limits()).matrices(dt)
    own = np.tensordot(np.hstack([a, b]), rates[:, :, -1], 1) if last else rates[:order, :, 0]
    miss = np.concatenate([end, 0 * end])[:order] - own
    # The change of state begins as the miss and ends as nothing, or the other way round.
    change = 0 * miss if last else miss
    wanted = miss if last else -np.tensordot(np.linalg.matrix_power(a, count), miss, 1)
    effects = [np.linalg.matrix_power(a, count - 1 - step) @ b for step in range(count)]
    controls = np.tensordot(np.linalg.pinv(np.reshape(effects, (count, order)).T), wanted, 1)
    for step, control in enumerate(controls, start=-count if last else 0):
        both = np.concatenate([change, [control]])
        rates[:, :, step] += both
        change = np.tensordot(np.hstack([a, b]), both, 1)
