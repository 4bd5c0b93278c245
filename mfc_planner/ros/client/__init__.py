"""A blocking client for mission supervisors. Every wait has a time-out, in wall seconds."""

from mfc_planner.ros.client.swarm import NotArrived, SwarmClient
from mfc_planner.ros.messages.codes import PlanRefused

__all__ = ["NotArrived", "PlanRefused", "SwarmClient"]
