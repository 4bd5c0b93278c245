"""When a vehicle's motors run, for an output that has to start and stop them itself."""

from collections.abc import Callable
from enum import Enum, auto

from mfc_planner.ros.follower.timetable import Timetable
from mfc_planner.ros.messages.convert import SECOND

ARMING = 6 * SECOND // 5
"""Before lift-off. Crazyswarm2's own examples give a brushless Crazyflie a second."""
SPIN_UP = SECOND // 2
"""Of setpoints before lift-off. With more, a drone at hover thrust would slide about on its pad."""
SETTLING = SECOND // 2
"""Of setpoints after touchdown, for a drone that lags."""
QUIET = SECOND // 5
"""From the last setpoint to the stop. One that overtook the stop would start the motors again."""


class MotorAction(Enum):
    """What to send a vehicle now."""

    NOTHING = auto()
    ARM = auto()
    SETPOINT = auto()
    STOP = auto()


class Motors:
    """They stop only when both the curve and the vehicle, by `is_there`, say that it is down."""

    def __init__(self, table: Timetable, is_there: Callable[[str], object]) -> None:
        self._table, self._is_there = table, is_there
        self.armed: set[str] = set()
        self.flying: set[str] = set()
        """Those of them that get setpoints."""
        self._last_sent: dict[str, int] = {}

    def step(self, name: str, now: int) -> MotorAction:
        """Decide for a UAV of the timetable, at a stamp in nanoseconds."""

        def stands(*offsets: int) -> bool:
            return all(self._table.on_ground(name, now + offset) for offset in offsets)

        if name not in self.armed:
            if stands(0, SPIN_UP, ARMING):
                return MotorAction.NOTHING
            self.armed.add(name)
            return MotorAction.ARM
        landing = name in self.flying and not (stands(-SETTLING) and self._is_there(name))
        if landing or not stands(0, SPIN_UP):
            self.flying.add(name)
            self._last_sent[name] = now
            return MotorAction.SETPOINT
        self.flying.discard(name)
        if stands(ARMING) and now >= self._last_sent.get(name, 0) + QUIET:
            self.armed.remove(name)
            return MotorAction.STOP
        return MotorAction.NOTHING
