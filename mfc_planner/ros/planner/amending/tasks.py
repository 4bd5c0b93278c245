"""Serves the requests with `names`. They wait their turn, so that no UAV's task ends another's."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Floats, norms
from mfc_planner.errors import InputError
from mfc_planner.flight.layout.places import starts_of
from mfc_planner.flight.plan import Plan
from mfc_planner.planning.traffic.amend import Amendment, amend, at_rest
from mfc_planner.planning.traffic.tasks import retasked, staying
from mfc_planner.progress import watching
from mfc_planner.ros import topics
from mfc_planner.ros.flight import LANDING, PAUSE, Flight
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.messages.convert import SECOND
from mfc_planner.ros.mission import Mission
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.amending.fields import (
    check_task_fields,
    newcomers_of,
    points_of,
    tasks_of,
)
from mfc_planner.ros.planner.amending.order import order_of, switch_on
from mfc_planner.ros.planner.amending.tracker import Tracker
from mfc_planner.ros.planner.departure import path_tolerance
from mfc_planner.ros.planner.handover import Handover
from mfc_planner.ros.planner.queue import RequestQueue
from mfc_planner.ros.planner.request import MissionReader, Request
from mfc_planner.ros.planner.roster import KnownUavs
from mfc_planner.ros.planner.solver import ATTEMPTS, Solver
from mfc_planner.ros.uavs.expected import HOVER_SPEED
from mfc_planner.sampling.sample import sample
from mfc_planner.scenario.values import Scenario, shifted

Code = msg.ErrorCode


class Tasks:
    """The search has a worker of its own, so a preview of a whole mission does not delay it."""

    def __init__(
        self,
        node: SwarmNode,
        handover: Handover,
        queue: RequestQueue,
        reader: MissionReader,
        roster: KnownUavs,
        solver: Solver,
        tracker: Tracker,
    ) -> None:
        self._node, self._handover, self._queue, self._reader = node, handover, queue, reader
        self._roster, self._solver, self._tracker = roster, solver, tracker
        self._worker = ThreadPoolExecutor(1)

    async def serve(self, request: Request) -> msg.Mixture:
        """Try until the sampler accepts: on a newer plan if one came between, or later if late."""
        node, handover = self._node, self._handover
        check_task_fields(request.fields)
        await request.until(lambda: not self._queue.waits(request) and self._solver.is_ready())
        lead = node.setting("replan_lead")
        for attempts_left in reversed(range(ATTEMPTS)):
            await request.until(handover.up_to_date)
            try:
                return await self._attempt(request, lead)
            except PlanRefused as refused:
                again = refused.code in (Code.TOO_LATE, Code.OUTDATED, Code.PREEMPTED)
                if request.stop or not (again and attempts_left):
                    raise request.stop or refused from None
                lead *= 2 if refused.code == Code.TOO_LATE else 1
                node.log.info(f"Trying the tasks again, since {refused}")
        raise AssertionError("the last attempt returns or raises")

    async def _read(
        self, request: Request, flight: Flight | None
    ) -> tuple[Mission, dict[str, Floats]]:
        """The mission with all obstacles that are known, and where each newcomer rests."""
        node, reader, obstacles = self._node, self._reader, self._reader.obstacles
        if flight:
            await request.until(node.now)
            mission = obstacles.with_remembered(flight.mission)
        else:
            mission = Mission(await request.read(reader.worker, reader.loaded), node.now())
        await request.move_into(mission.scenario)
        starts = await self._find(request, mission)
        if obstacles.sensors and not flight:
            await request.until(obstacles.sensors.settled)
        mission = await request.within_timeout(obstacles.with_sensed, mission)
        if obstacles.sensors:
            obstacles.sensors.check(bool(flight))
        request.considered = obstacles.remembered
        # Until now, a newcomer was an obstacle.
        own = (topic(name) for name in starts for topic in (topics.pose, topics.path))
        return mission.sensing(dict.fromkeys(own)), starts

    async def _attempt(self, request: Request, lead: float) -> msg.Mixture:
        node, flight = self._node, self._handover.flight
        (mission, starts), fields = await self._read(request, flight), request.fields
        places = self._places(flight, mission.scenario)

        now = node.now()
        lead += flight.message.assignment.send_seconds if flight else 0.0
        switch = now + int((lead + node.setting("preview_time") * fields.preview) * SECOND)
        time = 0.0
        if flight and places is None:
            time, switch = switch_on(flight, switch, fields.names)
            mission = flight.formations_after(time, mission)
        predictions = self._tracker.predictions(switch)
        moves = bool(predictions and flight) or mission.moves_after(now)
        fixed = moves or bool(flight and switch < flight.end)
        if not (fixed or fields.preview):  # The sampler begins it as soon as the swarm is ready.
            switch = max(now, flight.end if flight else 0)
        mission, timeout = mission.at(switch), request.timeout
        altitude = flight.altitude if flight else node.setting("altitude")

        def work() -> tuple[Amendment, msg.Mixture]:
            plan, left = _flown(flight, mission.scenario, places)
            ends = dict(zip(plan.scenario.names, plan.paths[:, -1], strict=True))
            tasks, at = tasks_of(fields, ends, starts), time if places is None else plan.times[-1]
            ahead, known = [one.shifted(-at) for one in predictions], shifted(mission.scenario, -at)
            with watching("solve", lambda _: bool(request.stop), timeout):
                amendment = amend(plan, at, tasks, ahead, known.obstacles)
            after = replace(mission, scenario=retasked(left, tasks, plan, at))
            paused = bool(flight and flight.kind == PAUSE)
            timing = {"fixed_start": fixed, "keeps_stop": paused, "altitude": altitude}
            return amendment, order_of(amendment, after, flight, now, **timing)

        amendment, message = await request.compute(self._worker, work)
        if flight is not self._handover.flight:
            raise PlanRefused(Code.OUTDATED, "another plan is flying now")
        await self._solver.deliver(request, amendment.mixture, message)
        if others := [name for name in amendment.rerouted if name not in fields.names]:
            node.log.info(f"Plan {message.plan_id}: {', '.join(others)} must make way")
        return message

    async def _find(self, request: Request, mission: Mission) -> dict[str, Floats]:
        """Wait for the real UAVs' reports, and return where each newcomer rests."""
        fields, states, scenario = request.fields, self._roster.states, mission.scenario
        new = newcomers_of(fields, scenario)
        self._roster.watch(scenario.names + new)
        await self._roster.find(request, scenario, new)
        if fields.starts:
            return dict(zip(new, np.array(points_of(fields, "starts", scenario.dim)), strict=True))
        dropped = {name: mission.sensed_obstacles.get(topics.path(name)) for name in new}
        if not new or (not states and all(dropped.values())):
            return {name: np.array(one.center) for name, one in dropped.items() if one}
        if unknown := [name for name in new if not (states and states.heard([name]))]:
            how = "it must publish its state" if states else "give its place in `starts`"
            raise InputError(
                f"the mission has no UAV named {unknown[0]!r}. To join, {how}", "names"
            )
        assert states
        measured = states.measure(scenario, new)
        if (speeds := norms(measured.velocities)).max() > HOVER_SPEED:
            cause = f"{new[speeds.argmax()]} moves at {speeds.max():.2f} m/s, and must rest to join"
            raise PlanRefused(Code.WRONG_START, cause)
        return dict(zip(new, measured.positions, strict=True))

    def _places(self, flight: Flight | None, scenario: Scenario) -> Floats | None:
        """Where the swarm rests, unless it follows the flight's paths or is where those end."""
        states = self._roster.states
        if flight and (flight.kind == PAUSE or self._node.now() < flight.end):
            return None
        if states and states.heard(scenario.names):
            places = states.measure(scenario, scenario.names).positions
            errors = norms(places - flight.plan.paths[:, -1]) if flight else np.inf
            return places if np.max(errors) > path_tolerance(self._node, scenario) else None
        if flight:
            return None
        if any(
            group.start.spread or (group.start.point and group.count > 1)
            for group in scenario.groups
        ):
            raise InputError(
                "before a first plan, the scenario must list each UAV's start", "names"
            )
        return starts_of(scenario)


def _flown(
    flight: Flight | None, mission: Scenario, places: Floats | None
) -> tuple[Plan, Scenario]:
    """The plan to amend, and its mission. A swarm that has landed, or never flown, is to stay."""
    if places is not None:
        plan = sample(at_rest(mission, places))
        return plan, staying(mission, places)
    assert flight
    plan = flight.plan
    return plan, staying(mission, plan.paths[:, -1]) if flight.kind == LANDING else mission
