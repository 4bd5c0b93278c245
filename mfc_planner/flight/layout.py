"""A mission with its stages laid out and measured."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from mfc_planner.flight.estimate import Estimate, estimate, trips_of
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.route.route import has_spare_slots, route_of
from mfc_planner.flight.route.stages import Transit
from mfc_planner.scenario.defaults import resolve, with_jerk
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Cost, Repulsion, Scenario
from mfc_planner.vehicles.custom import Model, dynamics_of
from mfc_planner.vehicles.limits import limit_table


def is_plain(scenario: Scenario) -> bool:
    """Whether the mission is one leg that the solver and the sampler take as it stands."""
    safety = scenario.safety
    whole = safety.min_height is not None or any(group.via for group in scenario.groups)
    return not (whole or safety.tracking or scenario.horizon is None or has_spare_slots(scenario))


def as_asked(scenario: Scenario) -> Scenario:
    """Leave out each value that is what would be derived, since that depends on the horizon."""
    limits = replace(scenario.limits, jerk=None)
    bare = replace(scenario, steps=None, limits=limits, cost=Cost(), repulsion=Repulsion())
    derived = resolve(bare)

    def given(own: object, other: object) -> dict:
        return {key: value for key, value in vars(own).items() if value != getattr(other, key)}

    return replace(
        bare,
        steps=None if scenario.steps == derived.steps else scenario.steps,
        limits=limits if scenario.limits == derived.limits else scenario.limits,
        cost=Cost(**given(scenario.cost, derived.cost)),
        repulsion=Repulsion(**given(scenario.repulsion, derived.repulsion) | {"derived": False}),
    )


class Layout:
    """All that the attempts at one mission share, whatever their horizon."""

    def __init__(self, asked: Scenario, model: Model) -> None:
        self.asked, world = asked, with_margins(with_jerk(asked))
        self.dynamics = dynamics_of(world, model)
        self.route = route_of(world, self.dynamics)
        self.stages, limits = self.route.stages, limit_table(world, self.dynamics)
        self.trips = {
            index: trips_of(world, stage, limits, opening=index == 0)
            for index, stage in enumerate(self.stages)
            if isinstance(stage, Transit)
        }
        """For each leg, by its index among the stages."""
        self.one_leg = len(self.stages) == len(self.trips) == 1
        self.leg_by_leg = not self.one_leg and asked.steps is None
        """Whether each leg can find its own time. Given steps tie the grid to the whole horizon."""
        self.model = model

    def mission(self, horizon: float | None) -> Scenario:
        """The mission for this horizon, on which a derived jerk limit depends."""
        return with_jerk(replace(self.asked, horizon=horizon))

    def estimates(self, horizon: float | None) -> dict[int, Estimate]:
        """The seconds that each leg needs."""
        mission = self.mission(horizon)
        limits = limit_table(mission, dynamics_of(mission, self.model))
        custom = mission.dynamics == "custom"
        return {index: estimate(trips, limits, custom) for index, trips in self.trips.items()}


LAID_OUT: WeakKeyDictionary[Mixture, Layout] = WeakKeyDictionary()
"""The layout that `solve` made for a mixture. It saves `sample` from making the same again."""
