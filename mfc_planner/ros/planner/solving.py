"""The planner's Frank-Wolfe solves, off the thread that spins the node."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mfc_planner import msg
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.meanfield.solve import solve
from mfc_planner.progress import Progress
from mfc_planner.ros.messages import convert
from mfc_planner.ros.messages.codes import PlanRefused
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.planner.job import Job
from mfc_planner.ros.rehearsal import Rehearsals
from mfc_planner.scenario.values import Scenario
from mfc_planner.scenario.write import scenario_text

Code = msg.ErrorCode


class Solver:
    """Solves one scenario at a time, with the node's parameters."""

    def __init__(self, node: SwarmNode) -> None:
        self._node, self._worker = node, ThreadPoolExecutor(1)
        self.rehearsals = Rehearsals(self._worker, sampling=False)

    async def solve(
        self,
        job: Job,
        mission: Scenario,
        scenario: Scenario,
        switch: int | None = None,
        **options: Any,
    ) -> tuple[Mixture, msg.Mixture]:
        """Solve on the worker. The wait ends on a stop or at the switch, even in the compiler."""
        node, request, abandoned = self._node, job.request, False
        seed = request.seed if request.seed >= 0 else node.setting("seed")

        def callback(progress: Progress) -> bool:
            job.progress = progress
            return abandoned

        options.update(
            method=node.setting("method"),
            iterations=node.setting("iterations") or None,
            gap=node.setting("gap") or None,
            time_budget=request.time_budget or node.setting("time_budget") or None,
            seed=seed,
            callback=callback,
        )

        def work() -> tuple[Mixture, msg.Mixture]:
            mixture = solve(scenario, **options)
            message = convert.mixture_message(mixture, mission=scenario_text(mission), seed=seed)
            return mixture, message

        future = node.submit(self._worker, work)
        try:
            await job.until(node, lambda: future.done() or (switch and node.now() >= switch))
            if switch and node.now() >= switch and not (future.done() and future.exception()):
                raise PlanRefused(Code.TOO_LATE, "the solve ran past the switch")
        finally:
            abandoned = True
            future.cancel()
        mixture, message = future.result()
        message.header = convert.header(node.now(), scenario.frame)
        message.altitude = node.setting("altitude")
        return mixture, message
