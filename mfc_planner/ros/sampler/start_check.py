"""The last check before a mission's paths go out: real UAVs must be where those paths begin.

It is the sampler's because any program can publish a mixture, and because a UAV can move while its
plan is made. A stop is not checked: it continues the path that each UAV already has.
"""

from collections.abc import Callable
from itertools import compress

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Floats, norms
from mfc_planner.errors import InputError
from mfc_planner.ros import topics
from mfc_planner.ros.discovery import PublisherSearch
from mfc_planner.ros.flight import PAUSE, Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.uavs.expected import (
    HOVER_SPEED,
    airborne,
    coasted,
    path_errors,
    planned,
    rows_of,
)
from mfc_planner.ros.uavs.rules import LEAST_TOLERANCE, PlannerRules
from mfc_planner.ros.uavs.states import Measured, UavStates
from mfc_planner.scenario.values import Scenario

VELOCITY_SHARE = 0.25
"""Of a UAV's speed: how much its velocity may change while its plan is made."""


def wrong_start(
    new: Flight, flights: tuple[Flight, ...], measured: Measured, now: int, tolerance: float
) -> str:
    """Name a UAV that will not be in the state in which its new path begins, or return "".

    Args:
        new: The flight that is about to be sent.
        flights: Those that were sent, as far as they still count.
        measured: Fresh reports of some of the new flight's UAVs.
        now: The time, in nanoseconds.
        tolerance: The metres within which a UAV is on its path. The planner may have rounded that
            much away, and the UAV may have moved as much since.
    """
    flown = set(flights[-1].scenario.names if flights else ())
    if 0 < sum(old := [name in flown for name in measured.names]) < len(old):
        # A UAV that joins has no path to follow yet.
        parts = (measured.only(these) for these in (old, np.logical_not(old).tolist()))
        return max(wrong_start(new, flights, part, now, tolerance) for part in parts)
    tolerance, rows = max(tolerance, LEAST_TOLERANCE), rows_of(measured.names, new)
    starts, start_velocities, _ = new.plan.trajectory.at(0.0)[:, rows]
    # A recovery trims velocities, and the other models cannot begin at just any.
    free = new.scenario.dynamics in ("double_integrator", "multirotor")
    checks_velocity = free and not new.plan.certificate.recovery

    def misses(positions: Floats, velocities: Floats) -> Floats:
        """(2, N): the errors in metres and in m/s, where they are too large."""
        errors = np.array([norms(starts - positions), norms(start_velocities - velocities)])
        errors[0] *= errors[0] > 2 * tolerance
        errors[1] *= errors[1] > 2 * HOVER_SPEED + VELOCITY_SHARE * norms(velocities)
        return errors * [[True], [checks_velocity]]

    errors, last = misses(*coasted(measured, new.start)), flights[-1] if flights else None
    known = last and last.scenario.dim == measured.dim and last.scenario.names
    if (
        last
        and known
        and set(measured.names) <= set(known)
        and (now < last.end or last.kind == PAUSE)
    ):
        # A UAV follows its path, at its offset. Only one that has left it may coast instead.
        offsets = path_errors(flights, measured)
        positions, velocities = planned(flights, measured.names, new.start)
        coasts = (norms(offsets) > tolerance / 2) & ~errors.any(axis=0)
        errors = misses(positions + offsets, velocities) * ~coasts
    for words, sizes in zip(
        ("m from where", "m/s off the velocity with which"), errors, strict=True
    ):
        if sizes.any():
            name = measured.names[sizes.argmax()]
            return f"{name} will be {sizes.max():.2f} {words} its path begins"
    return ""


class StartCheck:
    """Listens to the UAVs, unless the planner has said that they are simulated."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self.rules = node, PlannerRules(node, self._watch)
        self._planner = PublisherSearch(node, topics.STATE_RULES)
        self._names: tuple[str, ...] = ()
        self._last_id = 0
        self.states = UavStates(node, self.rules.timeout)

    def _watch(self) -> None:
        self.states.watch(() if self.rules.latest.sim else self._names, self.rules.watched())

    async def prepare(
        self, plan_id: int, scenario: Scenario, dropped: Callable[[], object]
    ) -> None:
        """Wait until each UAV of a mixture has reported, or is known not to, or it is `dropped`."""
        node, states = self._node, self.states
        self._names = names = scenario.names
        await node.until(
            lambda: self.rules.latest.first_plan_id or self._planner.exhausted() or dropped()
        )
        if self.rules.latest.sim:
            return
        self._watch()
        search = states.search(names)

        def is_settled() -> bool:
            absent = not search.found() and node.age() > node.setting("discovery_time")
            return states.heard(names) == names or absent or search.exhausted()

        await node.until(lambda: is_settled() or dropped())
        await states.gather(names, scenario.frame)
        last_id, self._last_id = self._last_id, max(self._last_id, plan_id)
        if dropped() or not (states.heard(names) or search.found()):
            return
        if not 0 < self.rules.latest.first_plan_id <= plan_id or plan_id <= last_id:
            cause = "real UAVs fly only new mixtures of the running planner. Is this a recording?"
            raise PlanRefused(msg.ErrorCode.OUTDATED, cause)
        if search.found() and states.heard(names) != names:
            states.measure(scenario, names)  # It raises, and names the UAV.

    def check(self, new: Flight, flights: tuple[Flight, ...]) -> None:
        """Raise `PlanRefused` or `InputError` if the UAVs' states contradict the new flight."""
        states, scenario, now = self.states, new.scenario, self._node.now()
        located = [name for name in scenario.names if states.last_seen(name, scenario) is not None]
        if self.rules.latest.sim or not located:
            return
        measured = states.measure(scenario, located)
        if fault := wrong_start(new, flights, measured, now, self.rules.latest.state_tolerance):
            advice = "A request with the mode AUTO and no starts begins where the UAVs are"
            raise PlanRefused(msg.ErrorCode.WRONG_START, f"{fault}. {advice}")
        if flights and (left_out := set(flights[-1].scenario.names) - set(scenario.names)):
            old = flights[-1].scenario
            in_air = airborne(flights[-1], now, states.fresh(old, left_out))
            for name in compress(old.names, in_air):
                if name in left_out and topics.path(name) not in new.mission.sensed:
                    raise InputError(
                        f"the mission leaves {name} in the air with no path: land first, or drop it"
                    )
