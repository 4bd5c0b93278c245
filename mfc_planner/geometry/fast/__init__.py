"""The optimiser's view of obstacles: the same few compiled queries for shapes, tracks and maps."""

from mfc_planner.geometry.fast.queries import Obstacles

__all__ = ["Obstacles"]
