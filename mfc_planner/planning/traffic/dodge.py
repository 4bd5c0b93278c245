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

# A dodge takes some 20 ms for each UAV, and the default lead leaves it a quarter of a second.
_AT_ONCE = 4
# Each batch is a plan to certify and send, so a large crowd has larger batches.
_MOST_BATCHES = 4
# Twice the usual time for a UAV, since a dodge that is late is made all over again.
_SECONDS_EACH, _MOST_SECONDS = 0.04, 0.5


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
    served: Sequence[str] = (),
) -> Amendment | None:
    """Take threatened UAVs aside, and back to their ways. The first arguments are as in `amend`.

    Of many, it takes only the most urgent, so that those do not wait for the search for all.
    Those that the last dodge names as `served` wait until the others have had their turn.

    Returns:
        None if nobody is threatened from `time` on, or no path does better than the present ones.

    Raises:
        SearchFailed: If the swarm should stop, as a UAV cannot both dodge and keep its formation.
    """
    names, waiting = plan.scenario.names, [one.uav for one in threats_to(plan, predictions, time)]
    waiting = [uav for uav in waiting if names[uav] not in served] or waiting
    count, ahead = (
        max(_AT_ONCE, len(waiting) // _MOST_BATCHES),
        [p.shifted(time) for p in predictions],
    )
    while waiting:
        urgent, waiting = waiting[:count], waiting[count:]
        amendment = amend(plan, time, (), predictions, obstacles, urgent)
        scenario = amendment.mixture.scenario
        tied = {uav for uav in urgent if scenario.groups[group_indices(scenario)[uav]].via}
        for threat in _threats_left(amendment.mixture, ahead) if tied else ():
            if threat.uav in tied:
                raise SearchFailed(f"{names[threat.uav]} {TIED}", cause=Cause.NO_SLACK)
        served = (*served, *(names[uav] for uav in urgent))
        if amendment.rerouted:
            return replace(amendment, served=tuple(served) if waiting else ())
    return None


def search_seconds(plan: Plan, time: float, predictions: Sequence[Prediction]) -> float:
    """What to add to the lead of a dodge, for each threatened UAV after the first few.

    Those are near the urgent ones, and often have to make way for them. Times are as in `dodge`.
    """
    count = len(threats_to(plan, predictions, time))
    return min(max(count - _AT_ONCE, 0) * _SECONDS_EACH, _MOST_SECONDS)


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
