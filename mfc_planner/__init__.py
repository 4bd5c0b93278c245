"""Mean-field flight planning for UAV swarms.

The names in `__all__`, and `mfc_planner.ros.client`, are the public interface. They load on first
use, so that the command line starts at once.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# In a checkout, this joins the sources with the generated ROS interfaces.
__path__ = extend_path(__path__, __name__)

_HOMES = {
    "errors": "Cancelled ImpossibleMission InputError NoSafePlan PlannerError SearchFailed",
    "files.export.write": "export",
    "files.planfile": "load_plan save_plan",
    "flight.remaining": "remaining",
    "sampling.sample": "sample",
    "planning.solve": "solve",
    "flight.mixture": "Mixture",
    "vehicles.custom": "Model",
    "vehicles.dynamics": "Dynamics Limit",
    "progress": "Progress",
    "scenario.override": "override",
    "scenario.reading.read": "load_scenario parse_scenario",
    "scenario.values": "Scenario",
    "flight.plan": "Plan",
    "simulation.simulate": "simulate",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

if TYPE_CHECKING:
    from mfc_planner.errors import Cancelled as Cancelled
    from mfc_planner.errors import ImpossibleMission as ImpossibleMission
    from mfc_planner.errors import InputError as InputError
    from mfc_planner.errors import NoSafePlan as NoSafePlan
    from mfc_planner.errors import PlannerError as PlannerError
    from mfc_planner.errors import SearchFailed as SearchFailed
    from mfc_planner.files.export.write import export as export
    from mfc_planner.files.planfile import load_plan as load_plan
    from mfc_planner.files.planfile import save_plan as save_plan
    from mfc_planner.flight.mixture import Mixture as Mixture
    from mfc_planner.flight.plan import Plan as Plan
    from mfc_planner.flight.remaining import remaining as remaining
    from mfc_planner.planning.solve import solve as solve
    from mfc_planner.progress import Progress as Progress
    from mfc_planner.sampling.sample import sample as sample
    from mfc_planner.scenario.override import override as override
    from mfc_planner.scenario.reading.read import load_scenario as load_scenario
    from mfc_planner.scenario.reading.read import parse_scenario as parse_scenario
    from mfc_planner.scenario.values import Scenario as Scenario
    from mfc_planner.simulation.simulate import simulate as simulate
    from mfc_planner.vehicles.custom import Model as Model
    from mfc_planner.vehicles.dynamics import Dynamics as Dynamics
    from mfc_planner.vehicles.dynamics import Limit as Limit
else:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> Any:
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
