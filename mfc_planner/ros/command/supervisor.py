"""The supervisor behind `mfc-planner swarm`: it reports on the first plan and its flight."""

import math
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from rclpy.exceptions import ParameterException

from mfc_planner import msg
from mfc_planner.errors import InputError, NoSafePlan
from mfc_planner.files.planfile import save_plan
from mfc_planner.ros.client import NotArrived, SwarmClient
from mfc_planner.ros.flight import read_flight
from mfc_planner.ros.messages.codes import PlanRefused, library_error
from mfc_planner.ros.messages.summary import distances_text, outcome_text


class _Ended(Exception):
    """There is nothing more to wait for."""

    def __init__(self, code: int) -> None:
        self.code = code


class CommandClient(SwarmClient):
    """A client with no time-outs, whose waits end instead on a signal or the death of the nodes.

    With `once`, one death is enough. Without it the others fly on, and can be joined by a new node.
    """

    def __init__(self, ros_args: Sequence[str], once: bool, *, simulated: bool) -> None:
        try:
            super().__init__(args=["swarm", "--ros-args", *ros_args])
            self.simulated = self._node.declare_parameter("sim", simulated).value
            plan = self._node.declare_parameter("plan", "").value
        except (RuntimeError, ParameterException) as error:
            raise InputError(str(error), "--ros-args") from None
        if once and plan:
            raise InputError("--once plans SCENARIO: leave it out to fly a plan file", "plan")
        self._once = once
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._signals: Sequence[int] = ()

    def __enter__(self) -> "CommandClient":
        return self

    def _spin(self) -> None:
        super()._spin()
        if self._signals:
            raise _Ended(128 + self._signals[0] if self._once else 0)
        for name, child in list(self._children.items()):
            if (code := child.poll()) == 2:
                raise InputError(f"the {name} refused its parameters")
            if code is not None:
                del self._children[name]
                print(f"The {name} ended with exit code {code}", file=sys.stderr, flush=True)
                if self._once or not self._children:
                    raise _Ended(1)

    def _first_plan(self) -> int:
        """Only `once` sends a request, which could preempt a supervisor's. Autostart gives way."""
        if self._once:
            return int(self.plan(timeout=math.inf).plan_id)
        self._wait(lambda: self._flying_id, math.inf, "a plan")
        return self._flying_id

    def _fly(self, output: str | Path | None) -> bool:
        try:
            plan_id = self._first_plan()
            paths = self.wait_for_paths(plan_id, timeout=math.inf)
            print(f"Sent {len(paths.names)} certified paths{distances_text(paths)}", flush=True)
            if output is not None:
                save_plan(read_flight(self._flight(math.inf)).plan, output)
            status = self.wait_for_arrival(plan_id, timeout=math.inf)
        except PlanRefused as refused:
            raise library_error(refused) from None
        except NotArrived as missed:
            status = missed.status
        print(outcome_text(status), flush=True)
        return bool(status.state == msg.Status.ARRIVED)

    def run(
        self,
        children: Mapping[str, "subprocess.Popen[bytes]"],
        signals: Sequence[int],
        output: str | Path | None,
    ) -> int:
        """Fly the loaded scenario, stay up unless `once`, and return the exit code."""
        self._children, self._signals = dict(children), signals
        if not self._once:
            print("The nodes stay up for requests. Ctrl-C ends them.", file=sys.stderr, flush=True)
        try:
            try:
                arrived = self._fly(output)
            except (NoSafePlan, PlanRefused) as error:
                if self._once and isinstance(error, NoSafePlan):
                    raise
                print(f"No paths: {error}", file=sys.stderr, flush=True)
                arrived = False
            if self._once:
                return 0 if arrived else 1
            while True:
                self._spin()
        except _Ended as ended:
            return ended.code
