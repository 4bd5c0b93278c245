"""Quick refusal of missions that no plan can meet.

Every refusal rests on a proof, so passing these checks does not mean that a plan exists. Each check
has a budget of work, and lets the mission pass when that runs out.
"""

from mfc_planner.model.dynamics import Dynamics
from mfc_planner.model.feasibility.motion import check_braking, check_horizon, check_start_limits
from mfc_planner.model.feasibility.packing import check_packing, check_spacing
from mfc_planner.model.feasibility.places import check_bounds, check_obstacles, starts_and_goals
from mfc_planner.model.feasibility.walls import check_walls
from mfc_planner.model.shapes import Shapes
from mfc_planner.scenario.values import Scenario


def check_feasible(scenario: Scenario, dynamics: Dynamics) -> None:
    """Raise `ImpossibleMission`, with the cause and what would help, if no safe plan can exist.

    A goal without a tolerance is a wish, so it is never a cause. A Gaussian start stands for the
    ball of six spreads around its point.
    """
    shapes = Shapes(scenario.obstacles, scenario.dim)
    starts, goals = starts_and_goals(scenario)
    for places in (starts, goals.hard()):
        if len(places.uavs):
            check_bounds(scenario, places)
            check_obstacles(scenario, shapes, places)
            check_spacing(scenario, places)
            check_packing(scenario, shapes, places)
    check_start_limits(scenario, dynamics, starts, goals)
    check_braking(scenario, dynamics, shapes, starts)
    check_walls(scenario, shapes, starts, goals)
    check_horizon(scenario, dynamics, starts, goals)
