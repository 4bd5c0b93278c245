"""Libraries that are slow to import and that many missions never call."""

from contextlib import suppress
from importlib import import_module, util
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import scipy
from numba.core import event


class _Deferred:
    """A module that is imported on first use. The time counts as compilation, not as planning."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._module: ModuleType | None = None

    def load(self) -> ModuleType:
        if self._module is None:
            with event.trigger_event("numba:compiler_lock"):
                self._module = import_module(self._name)
        return self._module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools that inspect a module ask for such names.
            raise AttributeError(name)
        return getattr(self.load(), name)


ndimage, optimize = _Deferred("scipy.ndimage"), _Deferred("scipy.optimize")


def _assignment_solver() -> Any:
    """Nearly every mission needs this function of `scipy.optimize`, whose file loads alone."""
    folder = Path(scipy.__file__).with_name("optimize")
    with suppress(ImportError, AttributeError):
        spec: Any = PathFinder.find_spec("scipy.optimize._lsap", [str(folder)])
        spec.loader.exec_module(module := util.module_from_spec(spec))
        return module.linear_sum_assignment
    return optimize.linear_sum_assignment


linear_sum_assignment = _assignment_solver()
