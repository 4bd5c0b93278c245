"""What follows a failure. No other file decides that.

A leg's draws are first separated by local changes. If that fails, `diagnosis.py` names a cause,
and the sampler takes the first of that cause's remedies that it has not used up. With none left,
the flight fails with that cause.
"""

from enum import Enum

from mfc_planner.errors import Cause, SearchFailed


class Remedy(Enum):
    """Each is tried for one leg."""

    RETIME = "let the stuck UAVs come sooner or later on their paths"
    REROUTE_STUCK = "reroute the stuck UAVs alone"
    REROUTE_CROWD = "reroute them with the UAVs around them, on one roadmap after another"
    STRETCH = "give the leg more time"
    WAIT = "put the leg's end off until no obstacle moves any more"


POLICY: dict[Cause, tuple[Remedy, ...]] = {
    Cause.CONFLICT: (Remedy.RETIME, Remedy.REROUTE_STUCK, Remedy.REROUTE_CROWD, Remedy.STRETCH),
    Cause.JAM: (Remedy.RETIME, Remedy.STRETCH, Remedy.REROUTE_STUCK, Remedy.REROUTE_CROWD),
    Cause.NO_SLACK: (Remedy.RETIME, Remedy.STRETCH, Remedy.REROUTE_CROWD),
    Cause.TOO_SHORT: (Remedy.STRETCH,),
    Cause.DEADLOCK: (Remedy.WAIT,),
    Cause.NO_ROUTE: (Remedy.WAIT,),
    Cause.NO_ROOM: (),
    Cause.TIMEOUT: (),
}


def allows(remedy: Remedy, cause: Cause, may_stretch: bool) -> bool:
    """Whether a remedy is due. One after `STRETCH` waits until more time is no option."""
    remedies = POLICY[cause]
    if may_stretch and Remedy.STRETCH in remedies:
        remedies = remedies[: remedies.index(Remedy.STRETCH)]
    return remedy in remedies


def tries_a_crowd(cause: Cause, may_stretch: bool) -> bool:
    """Whether a failed queue is followed by plain draws, which may do near the least duration."""
    return not may_stretch and cause is not Cause.TIMEOUT


def time_remedy(failure: SearchFailed, duration: float, calm: float) -> Remedy | None:
    """How more time may answer a failure in `duration` seconds, if obstacles move until `calm`."""
    remedies = POLICY[failure.cause]
    if Remedy.STRETCH in remedies:
        return Remedy.STRETCH
    # In twice that time, half of the leg had a world that stands still.
    return Remedy.WAIT if Remedy.WAIT in remedies and duration <= 2 * calm else None
