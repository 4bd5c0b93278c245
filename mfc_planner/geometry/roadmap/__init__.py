"""Graphs through free space.

`nodes` places points, `graph` links them, and `search` finds the shortest paths. Two layouts use
them: `adaptive`, for single UAVs' `routes`, and `uniform`, on which several UAVs move at once.
"""

from mfc_planner.geometry.roadmap.graph import Roadmap
from mfc_planner.geometry.roadmap.routes import find_routes, lengths_along, regions, resample
from mfc_planner.geometry.roadmap.uniform import roadmap_near

__all__ = ["Roadmap", "find_routes", "lengths_along", "regions", "resample", "roadmap_near"]
