"""The scenario that the planner's parameters `scenario` and `plan` stand for."""

from mfc_planner.files.planfile import load_plan
from mfc_planner.flight.plan import Plan
from mfc_planner.flight.remaining import as_asked
from mfc_planner.scenario.reading.read import load_scenario
from mfc_planner.scenario.values import Scenario

DEFAULT_SCENARIO = "swarm_100"


def mission_of_plan(plan: Plan) -> Scenario:
    """The mission that a plan from a file was made for, with nothing derived."""
    return plan.mixture.mission or as_asked(plan.scenario)


def loaded_scenario(scenario: str, plan: str) -> Scenario:
    """The plan file's mission if there is one, unless `scenario` has been set."""
    if plan and scenario == DEFAULT_SCENARIO:
        return mission_of_plan(load_plan(plan))
    return load_scenario(scenario)
