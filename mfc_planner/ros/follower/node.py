"""The follower node: certified curves in, a steady stream of setpoints out."""

import os
import re
import time
from contextlib import suppress
from functools import partial

from rcl_interfaces.msg import ParameterDescriptor

from mfc_planner.errors import InputError
from mfc_planner.ros import parameters
from mfc_planner.ros.diagnostics import ERROR, OK, WARN, Health, publish_health
from mfc_planner.ros.follower.orders import OrderTaker
from mfc_planner.ros.follower.origins import PREFIX, Origin, read_origins
from mfc_planner.ros.follower.vehicles import BURST, PHASES, Vehicles
from mfc_planner.ros.messages.curves import check_names
from mfc_planner.ros.messages.summary import names_text
from mfc_planner.ros.node import SwarmNode
from mfc_planner.ros.uavs.rules import PlannerRules

NICENESS = -15
"""Setpoints go before the other nodes' work, where the user may raise a priority."""


class FollowerNode(SwarmNode):
    """Serves the whole swarm, or only the UAVs in `uavs`. It needs no other node to fly on."""

    def __init__(self) -> None:
        super().__init__("follower", parameters.FOLLOWER)
        with suppress(PermissionError):
            os.nice(NICENESS)
        # A list of names arrives here as its text.
        serves = re.findall(r"[^\s,'\[\]]+", self.setting("uavs"))
        check_names(serves, "parameter uavs")
        self._rules = PlannerRules(self, lambda: self._vehicles.watch())
        self._vehicles = Vehicles(self, self._rules, self._read_origins(serves))
        self._orders = OrderTaker(self, self._rules, self._vehicles, serves)
        period = 1 / self.setting("setpoint_rate")
        for phase in range(1 if 0 < len(serves) <= BURST else PHASES):
            self.every(period, partial(self._vehicles.stream, phase))
            time.sleep(period / PHASES)  # A timer keeps the phase that it was made at.
        publish_health(self, self._health)
        self.log.info(f"Ready, for {names_text(serves) or 'the whole swarm'}")

    def _read_origins(self, serves: list[str]) -> dict[str, Origin | None]:
        """All followers may share one file, so each takes only its own UAVs' origins."""
        fixed = ParameterDescriptor(read_only=True, dynamic_typing=True)
        keys = [key for key in self._parameter_overrides if key.startswith(PREFIX[:-1])]
        if wrong := [key for key in keys if not key.startswith(PREFIX)]:
            raise InputError(f"give each UAV's as {PREFIX}<name>", f"parameter {wrong[0]}")
        origins = read_origins(
            {key: self.declare_parameter(key, None, fixed).value for key in keys}
        )
        return {name: origin for name, origin in origins.items() if not serves or name in serves}

    def _health(self) -> Health:
        report, flown = self._orders.report, self._vehicles.table.names()
        values = {"plan_id": report.committed, "UAVs with setpoints": len(flown)}
        if report.fault:
            return Health(ERROR, report.fault, values)
        if unheard := self._vehicles.unheard(flown):
            return Health(ERROR, f"Nothing takes the setpoints of {names_text(unheard)}", values)
        if self._rules.latest.sim and not self.setting("sim"):
            return Health(ERROR, "The planner has sim:=true, so its plans are not flown", values)
        if not self._orders.has_sampler:
            return Health(WARN, "No sampler is heard, so nothing can stop or replan", values)
        if report.error_code and report.judged > report.committed:
            return Health(WARN, f"Refused plan {report.judged}: {report.error_msg}", values)
        return Health(OK, "Following" if flown else "Ready", values)

    def leave(self) -> None:
        """Leave the vehicles as safe as their output can."""
        self._vehicles.output.leave()
