"""A graph through free space, for starts that find their way through clutter."""

from mfc_planner.control.roadmap.graph import Roadmap, lengths_along, resample

__all__ = ["Roadmap", "lengths_along", "resample"]
