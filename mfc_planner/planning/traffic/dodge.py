"""The receding horizon: what a tracker has seen, and the amendment that each report calls for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.predictions import Threat, threats
from mfc_planner.errors import Cause, SearchFailed
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.planning.traffic.amend import Amendment, amend, threats_to
from mfc_planner.planning.traffic.priorities import TIED
from mfc_planner.scenario.prediction import Prediction
from mfc_planner.scenario.values import Obstacle, Scenario, group_indices
from mfc_planner.vehicles.models import named_dynamics
from mfc_planner.vehicles.trajectory import Trajectory


@dataclass
class Sightings:
    """The newest prediction for each id. All are on one clock, in seconds."""

    _newest: dict[str, Prediction] = field(default_factory=dict)

    def add(self, predictions: Iterable[Prediction]) -> None:
        """Replace the earlier reports of these ids. One that comes late replaces no newer one."""
        for one in predictions:
            if one.id not in self._newest or self._newest[one.id].seen <= one.seen:
                self._newest[one.id] = one

    def current(self, now: float, timeout: float) -> tuple[Prediction, ...]:
        """Forget what has not been seen for `timeout` seconds, and return the rest."""
        # One from far in the future is left from before the clock was set back.
        self._newest = {k: one for k, one in self._newest.items() if abs(now - one.seen) <= timeout}
        return tuple(self._newest.values())


def dodge(
    plan: Plan,
    time: float,
    predictions: Sequence[Prediction],
    obstacles: Sequence[Obstacle] | None = None,
) -> Amendment | None:
    """Take the threatened UAVs aside, and back to their ways. The arguments are those of `amend`.

    Returns:
        None if nobody is threatened from `time` on, or no path does better than the present ones.

    Raises:
        SearchFailed: If the swarm should stop, as a UAV cannot both dodge and keep its formation.
    """
    if not threats_to(plan, predictions, time):
        return None
    amendment = amend(plan, time, (), predictions, obstacles)
    scenario = amendment.mixture.scenario
    if any(group.via for group in scenario.groups):
        for threat in _threats_left(amendment.mixture, [one.shifted(time) for one in predictions]):
            if scenario.groups[group_indices(scenario)[threat.uav]].via:
                raise SearchFailed(f"{scenario.names[threat.uav]} {TIED}", cause=Cause.NO_SLACK)
    return amendment if amendment.rerouted else None


def first_threat(
    plans: Sequence[tuple[float, Plan]], predictions: Sequence[Prediction], now: float
) -> Threat | None:
    """The first threat from `now` on, to plans that each take over at their time on its clock."""
    ends = [*(start for start, _ in plans[1:]), np.inf]
    for index, ((start, plan), end) in enumerate(zip(plans, ends, strict=True)):
        begin, ahead = max(now, start) if index else now, [p.shifted(start) for p in predictions]
        for threat in threats_to(plan, ahead, begin - start, end - start) if begin < end else ():
            return replace(threat, time=threat.time + start)
    return None


def keep_clear_of(scenario: Scenario, places: Floats, predictions: Sequence[Prediction]) -> bool:
    """Whether UAVs could stay at the (K, d) places from the time 0 on."""
    model, stay = named_dynamics(scenario), replace(scenario, horizon=1e-3)
    states = np.pad(places, ((0, 0), (0, model.state_size - scenario.dim)))
    flown = Trajectory.resting(model, states, 1, stay.duration)
    return not threats(stay, model, flown.states, flown.controls, predictions, (0.0, np.inf))


def _threats_left(mixture: Mixture, predictions: Sequence[Prediction]) -> list[Threat]:
    flown = named_dynamics(mixture.scenario), mixture.states, mixture.controls
    return threats(mixture.scenario, *flown, predictions, (0.0, np.inf))
