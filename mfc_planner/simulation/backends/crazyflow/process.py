"""The pipe to a process that runs crazyflow.

The library needs SciPy in another mode, which can only be chosen before SciPy is first imported.
A process of its own lets it be used at any time, and leaves the planner's SciPy as it is.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.errors import InputError, PlannerError
from mfc_planner.options import check_choice
from mfc_planner.simulation.backends.crazyflow import worker


class WorkerProcess:
    """One kind of drone. Its process starts at once, and compiles while the caller goes on."""

    def __init__(self, drone: str) -> None:
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, worker.__file__, drone],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"JAX_PLATFORMS": "cpu", **os.environ, "SCIPY_ARRAY_API": "1"},
        )
        atexit.register(self.close)

    @property
    def alive(self) -> bool:
        """Whether the process still runs."""
        return self._process.poll() is None

    def fly(self, rows: Floats, ticks: int) -> Floats:
        """Return the states after `ticks`, for rows of a state, a setpoint and the wind."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        with self._lock:
            try:
                pickle.dump((rows.astype(np.float32), ticks), requests)
                requests.flush()
                return np.array(pickle.load(answers), float)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
                self.close()
                raise PlannerError("crazyflow's process ended; its output says why") from error
            except BaseException:
                self.close()  # Or the next caller would get this one's answer.
                raise

    def close(self) -> None:
        """End the process."""
        self._process.kill()
        with suppress(OSError), self._process:
            pass


_PROCESSES: dict[str, WorkerProcess] = {}


def process_for(drone: str) -> WorkerProcess:
    """Return the process for a drone. It is kept, since each takes a while to compile."""
    spec = find_spec("crazyflow")
    if spec is None or spec.origin is None:
        raise InputError(
            "crazyflow is not installed. It comes with the extra `physics`, and needs Python 3.11: "
            "pip install '.[physics]'",
            "physics",
        )
    drones = sorted(model.stem for model in Path(spec.origin).parent.glob("drones/*.xml"))
    check_choice("drone", drone, drones)
    if drone not in _PROCESSES or not _PROCESSES[drone].alive:
        _PROCESSES[drone] = WorkerProcess(drone)
    return _PROCESSES[drone]
