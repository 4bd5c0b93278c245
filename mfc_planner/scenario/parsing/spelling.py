"""What a word that is not valid in its place was meant to be."""

import difflib
from collections.abc import Collection

# One wrong letter in a word of four passes, and `names` for `limits` does not.
_CLOSE = 0.72
# Words that spelling alone would match to the wrong key, or to none.
_MEANT = {
    "position pos centre": ("point", "center"),
    "radius": ("tolerance", "spread"),
    "velocity": ("velocities", "speed"),
    "max_velocity max_speed max_vel v_max": ("speed",),
    "max_acceleration max_acc accel a_max": ("acceleration",),
    "duration time": ("horizon",),
    "cue start begin start_time arrival arrive when t": ("at",),
    "frames keyframes": ("animation",),
    "wait pause hover": ("hold",),
    "num_uavs": ("count",),
    "target": ("goal",),
    "waypoints waypoint formations": ("via",),
    "path trajectory": ("track",),
    "min_altitude": ("min_height",),
    "takeoff_altitude": ("takeoff_height",),
    "cruise_altitude transit_height": ("cruise_height",),
    "land_speed landing_speed landing_rate": ("touchdown_rate",),
    "sink_rate descend_rate": ("descent_rate",),
    "yaw rotation": ("rpy",),
    "circle disc": ("sphere",),
    "cube": ("box",),
    "mesh cloud octomap": ("map",),
    "quadrotor quadcopter multicopter copter drone crazyflie": ("multirotor",),
}
_PLACES = {
    "under `safety`": (
        "separation clearance downwash min_height pad_separation tracking takeoff_height "
        "cruise_height"
    ),
    "under `limits`": (
        "speed acceleration jerk climb_rate descent_rate min_speed turn_rate touchdown_rate"
    ),
    "in a group, beside its `start`": "via goal names count limits",
    "in a formation of `via`": "hold at slip animation spare",
    "in a `goal`": "tolerance assign",
    "at the top, with no indentation": "horizon steps dynamics bounds safety obstacles groups",
}


def suggestion(word: str, valid: Collection[str]) -> str:
    """A clause that names the word most likely meant, or nothing where none is close."""
    if word in ("duration", "time") and "at" in valid:  # A wrong guess would make another show.
        return "; write `at` for the time at which it begins, or `hold` for how long it stands."
    synonyms = (others for words, others in _MEANT.items() if word in words.split())
    meant = [other for others in synonyms for other in others if other in valid]
    for place, words in _PLACES.items():
        if word in words.split() and not meant:
            return f"; it belongs {place}."
    meant += [other for other in valid if sorted(other) == sorted(word[:64])]
    meant += difflib.get_close_matches(word[:64], valid, 1, _CLOSE)
    return f"; did you mean `{meant[0]}`?" if meant else "."
