"""Reading the `limits` of a scenario or a group, which the vehicle model must be able to honour."""

from mfc_planner.scenario.parsing.fields import Field
from mfc_planner.scenario.values import Limits

_VERTICAL = ("climb_rate", "descent_rate", "touchdown_rate")
HONOURED_LIMITS = {
    "multirotor": ("speed", "acceleration", "jerk", *_VERTICAL),
    "single_integrator": ("speed", *_VERTICAL),
    "double_integrator": ("speed", "acceleration", *_VERTICAL),
    "fixed_wing": ("speed", "acceleration", "min_speed", "turn_rate", "climb_rate", "descent_rate"),
    "custom": (),
}
LIMIT_KEYS = tuple(vars(Limits()))


def read_limits(field: Field, dynamics: str, dim: int, fleet: Field | None = None) -> Limits:
    """Return the limits in `field`. A group's are checked together with those of its `fleet`."""
    keys = field.mapping(LIMIT_KEYS)
    for name, entry in keys.items():
        if dynamics == "custom":
            raise entry.error("custom dynamics state their own limits, in Python")
        if name not in HONOURED_LIMITS[dynamics]:
            able = " or ".join(model for model, own in HONOURED_LIMITS.items() if name in own)
            raise entry.error(f"a {dynamics} cannot honour this limit: remove it, or use {able}")
        if dim == 2 and name in _VERTICAL:
            raise entry.error("there is no climbing in 2D")
    if dynamics == "fixed_wing":
        merged = (fleet.mapping(LIMIT_KEYS) if fleet else {}) | keys
        if missing := [name for name in ("speed", "min_speed", "turn_rate") if name not in merged]:
            raise field.error(f"a fixed_wing needs {' and '.join(missing)} too")
        if merged["min_speed"].size() >= (speed := merged["speed"].size()):
            raise merged["min_speed"].error(f"must be below speed, which is {speed:g}")
    return Limits(**{name: entry.size() for name, entry in keys.items()})
