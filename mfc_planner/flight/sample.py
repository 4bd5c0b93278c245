"""From the first leg's mixture to certified paths for the whole flight."""

from mfc_planner.compiled import stopwatch
from mfc_planner.errors import SearchFailed
from mfc_planner.meanfield.mixture import Mixture
from mfc_planner.meanfield.solve import check_seconds
from mfc_planner.progress import Callback, Progress
from mfc_planner.swarm.plan import Plan
from mfc_planner.swarm.sample import sample as sample_leg


def sample(
    mixture: Mixture,
    *,
    seed: int = 0,
    draws: str = "low_variance",
    callback: Callback | None = None,
    timeout: float | None = None,
) -> Plan:
    """Return certified paths within `timeout` seconds, or raise `SearchFailed`."""
    check_seconds("timeout", timeout)
    clock = stopwatch()

    def watch(progress: Progress) -> bool | None:
        if timeout and clock() > timeout:
            raise SearchFailed("the timeout passed before a safe plan was found; raise it")
        return callback(progress) if callback else None

    return sample_leg(mixture, seed=seed, draws=draws, callback=watch)
