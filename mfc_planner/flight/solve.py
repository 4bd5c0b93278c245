"""The mixture of a flight's first leg."""

from mfc_planner.meanfield.solve import solve as solve
