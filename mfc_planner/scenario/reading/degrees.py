"""Telling latitudes and longitudes from positions in metres."""

import logging

import numpy as np

from mfc_planner.errors import InputError
from mfc_planner.scenario.values import Scenario, Vectors, downwash_scale_of, places_of

LOCAL = (
    "positions must be in local metres: pick an origin on the site, "
    "and give each as metres east (x), north (y) and up (z) of it"
)
# That many degrees are 5 km, which holds any site. That many metres hold no swarm.
_SITE = 0.05


def _look_like_degrees(rows: Vectors) -> bool:
    """Whether the rows differ on the ground, by next to nothing, at a place on the globe."""
    ground = np.array(rows)[:, :2]
    near, far = np.sort(np.abs(ground).max(0))
    return bool(0 < np.ptp(ground, axis=0).max() < _SITE and 0 < near <= 90 and 1 < far <= 180)


def check_local(scenario: Scenario) -> None:
    """Refuse degrees where they crowd the UAVs together, and warn of them where they do not."""
    places: dict[str, Vectors] = {}
    for index, group in enumerate(scenario.groups):
        via = {f"via[{stop}]": goal for stop, goal in enumerate(group.via)}
        places[f"groups[{index}].start"] = places_of(group.start)
        for key, end in {**via, "goal": group.goal}.items():
            places[f"groups[{index}].{key}"] = places_of(end)
    cause = f"these look like latitudes and longitudes, but {LOCAL}"
    for key, rows in places.items():
        if len(rows) > 1 and _look_like_degrees(rows):
            from scipy.spatial import cKDTree  # Its import takes longer than reading does.

            points = np.array(rows) * downwash_scale_of(scenario)
            if cKDTree(points).query(points, 2)[0][:, 1].min() < scenario.safety.separation:
                raise InputError(cause, f"{key}.positions")
    if _look_like_degrees(tuple(row for rows in places.values() for row in rows)):
        logging.getLogger("mfc_planner").warning("starts and goals: %s", cause)
