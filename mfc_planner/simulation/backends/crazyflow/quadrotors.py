"""The back end in which each UAV is a quadrotor with rotor lag and drag."""

import numpy as np

from mfc_planner.arrays import Flags, Floats, Ints, in_3d
from mfc_planner.errors import InputError
from mfc_planner.simulation.backends.backend import Backend
from mfc_planner.simulation.backends.crazyflow.process import WorkerProcess
from mfc_planner.simulation.backends.crazyflow.worker import STATE_SIZE, TICKS_PER_SECOND
from mfc_planner.simulation.guidance import Guidance

DRONE = "cf2x_L250"
"""A Crazyflie 2 with its first propellers, which hovers near its setpoint with the stock gains."""
_GRAVITY = np.array([0.0, 0.0, 9.81])
_SPIN_UP = 3.0  # s of hovering before the flight, for the rotors to reach their speed
_LEVEL = (0.0, 0.0, 0.0, 1.0)
_POSITION, _VELOCITY, _ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 10)


class Quadrotors(Backend):
    """They get position, velocity, acceleration and body rates, and keep a yaw of 0.

    A 2D mission is flown at one height, and only its two coordinates are reported.
    """

    substep = 0.01  # s: the firmware takes a new setpoint at 100 Hz

    def __init__(self, process: WorkerProcess, guidance: Guidance, elapsed: float) -> None:
        if not guidance.hovers:
            name = guidance.scenario.dynamics
            raise InputError(f"crazyflow has quadrotors, which cannot fly a {name} plan", "physics")
        self._process, self._guidance, self._dim = process, guidance, guidance.scenario.dim
        idle = np.zeros((1, STATE_SIZE))
        idle[:, _ATTITUDE] = _LEVEL
        hover = np.hstack([idle, _command(*np.zeros((3, 1, 3))), np.zeros((1, 3))])
        self._hovering = process.fly(hover, int(_SPIN_UP * TICKS_PER_SECOND))
        self._states = self._planned(elapsed)
        self._lag = 0.0
        """Seconds, less than a tick, by which the states are behind."""

    def _planned(self, elapsed: float) -> Floats:
        positions, velocities, *_ = in_3d(self._guidance.setpoint(elapsed))
        states = self._hovering.repeat(len(positions), 0)
        states[:, _POSITION], states[:, _VELOCITY] = positions, velocities
        return states

    def follow(self, guidance: Guidance, rows: Ints) -> None:
        self._guidance, self._states = guidance, self._states[rows]
        self._states[rows < 0] = self._planned(0.0)[rows < 0]

    def steer(self, elapsed: float, wind: Floats, noise: Floats) -> None:
        positions, *motion = in_3d(self._guidance.setpoint(elapsed - self._lag))
        self._target = positions - in_3d(noise)
        self._inputs = np.hstack([_command(*motion), in_3d(wind)])

    def move(self, seconds: float) -> None:
        ticks = round((seconds + self._lag) * TICKS_PER_SECOND)
        self._lag += seconds - ticks / TICKS_PER_SECOND
        # The library works in float32, so it sees only the offset from the setpoint.
        rows = np.hstack([self._states, self._inputs])
        rows[:, _POSITION] -= self._target
        self._states = self._process.fly(rows, ticks)
        self._states[:, _POSITION] += self._target

    def state(self, ahead: float = 0.0) -> tuple[Floats, Floats]:
        velocities = self._states[:, _VELOCITY]
        positions = self._states[:, _POSITION] + (ahead + self._lag) * velocities
        return positions[:, : self._dim], velocities[:, : self._dim].copy()

    def put(self, rows: Flags, positions: Floats) -> None:
        self._states[rows, : self._dim], self._states[rows, _VELOCITY] = positions[rows], 0


def body_rates(accelerations: Floats, jerks: Floats) -> Floats:
    """The (N, 3) rates at which a quadrotor with a yaw of 0 must roll and pitch.

    Its thrust points along the acceleration plus gravity, so the jerk across it turns the body.
    """
    thrust = accelerations + _GRAVITY
    size = np.maximum(np.linalg.norm(thrust, axis=1, keepdims=True), 1e-6)
    left = np.cross(thrust, [1.0, 0.0, 0.0])
    left /= np.maximum(np.linalg.norm(left, axis=1, keepdims=True), 1e-6)
    forward, turning = np.cross(left, thrust / size), jerks / size
    roll, pitch = -(turning * left).sum(axis=1), (turning * forward).sum(axis=1)
    return np.column_stack([roll, pitch, np.zeros_like(roll)])


def _command(velocities: Floats, accelerations: Floats, jerks: Floats) -> Floats:
    """The library's setpoints, (N, 16), for a position at the origin."""
    here, level = np.zeros_like(velocities), np.tile(_LEVEL, (len(velocities), 1))
    return np.hstack([here, velocities, accelerations, level, body_rates(accelerations, jerks)])
