"""The program that runs crazyflow: `python worker.py DRONE`, with pickles in and out.

It keeps no state and imports nothing of the planner. A request is a table with a row for each
drone, and a number of ticks. The answer is the drones' new states.
"""

import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

BATCH = 64
"""Drones that move at once. With one size, one compilation serves every swarm."""

# A row holds these fields of the simulation's data in turn, then a setpoint and the wind.
FIELDS = (
    ("states.pos", 3),
    ("states.vel", 3),
    ("states.quat", 4),
    ("states.ang_vel", 3),
    ("states.rotor_vel", 4),
    ("controls.state.pos_err_i", 3),
    ("controls.attitude.r_int_error", 3),
    ("controls.attitude.prev_ang_vel", 3),
    ("controls.attitude.ang_vel_des", 3),
)
STATE_SIZE, SETPOINT_SIZE = sum(size for _, size in FIELDS), 16
TICKS_PER_SECOND = 500


def _with(node: Any, path: str, value: Any) -> Any:
    name, _, rest = path.partition(".")
    return node.replace(**{name: _with(getattr(node, name), rest, value) if rest else value})


def _compiled(drone: str) -> Callable[[Any, int], Any]:
    """The function from a batch of rows to their states after so many ticks."""
    import crazyflow  # Before anything that loads SciPy.
    import jax
    import mujoco

    # MuJoCo only draws the scene. Its warnings about that would go to a file in the user's folder.
    mujoco.set_mju_user_warning(lambda _: None)
    warnings.filterwarnings("ignore", "Attaching a spec")
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    sim = crazyflow.Sim(
        n_worlds=BATCH,
        drone=crazyflow.Drone(drone),
        dynamics=crazyflow.Dynamics.first_principles,
        control=crazyflow.Control.state,
        freq=TICKS_PER_SECOND,
    )
    # Positions count from the setpoint, so the library's floor at z = 0 is in the wrong place.
    stages = [stage for name, stage in sim.step_pipeline.items() if name != "clip_floor_pos"]
    drag = -sim.data.params.drag_matrix.reshape(3, 3).diagonal()

    def tick(_: Any, data: Any) -> Any:
        for stage in stages:
            data = stage(data)
        return data

    def fly(rows: Any, ticks: Any) -> Any:
        data, first = sim.data, 0
        for path, size in (*FIELDS, ("controls.state.staged_cmd", SETPOINT_SIZE)):
            data, first = _with(data, path, rows[:, None, first : first + size]), first + size
        data = _with(data, "states.force", drag * rows[:, None, first:])
        data = jax.lax.fori_loop(0, ticks, tick, data)
        return jax.numpy.hstack([attrgetter(path)(data)[:, 0] for path, _ in FIELDS])

    example = np.zeros((BATCH, STATE_SIZE + SETPOINT_SIZE + 3), np.float32)
    compiled: Callable[[Any, int], Any] = jax.jit(fly).lower(example, 1).compile()
    return compiled


def main() -> None:
    """Answer requests until the other end closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    # What the libraries print must not get among the answers.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    fly = _compiled(sys.argv[1])
    try:
        while True:
            rows, ticks = pickle.load(sys.stdin.buffer)
            padded = np.resize(rows, (len(rows) + -len(rows) % BATCH, rows.shape[1]))
            states = [fly(batch, ticks) for batch in np.split(padded, len(padded) // BATCH)]
            pickle.dump(np.concatenate(states)[: len(rows)], answers)
            answers.flush()
    except (EOFError, BrokenPipeError):
        return


if __name__ == "__main__":
    main()
