"""What the status is made from, be the swarm simulated or real."""

from abc import ABC, abstractmethod

from mfc_planner.ros.flight import Flight
from mfc_planner.simulation.observer import Observer
from mfc_planner.simulation.simulator import Simulator


class WatchedSwarm(ABC):
    """A swarm, and the plans that it flies."""

    world: Simulator | Observer | None = None
    """What measures the flight, once there is one."""

    def __init__(self) -> None:
        self.flights: list[Flight] = []
        """The plan being flown, and then those that the world will switch to."""
        self.awaited: list[Flight] = []
        """Plans that the world has not been given yet."""
        self.fault = ""
        """Why the last plan is not flown, or cannot be watched."""

    @property
    def names(self) -> tuple[str, ...]:
        """The UAVs on `swarm/poses`, in order."""
        return self.flights[0].scenario.names if self.flights else ()

    @property
    def resting(self) -> bool:
        """Whether the swarm has flown all that it was given."""
        return not self.world or (self.world.finished and len(self.flights) == 1)

    @abstractmethod
    def warning(self) -> str:
        """What makes the figures less than current or complete, if anything."""
