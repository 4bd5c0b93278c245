"""From a flight's mixtures to certified paths."""

from dataclasses import replace

from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.plan import Plan
from mfc_planner.options import check_choice, check_seconds, check_seed
from mfc_planner.progress import Callback, watching
from mfc_planner.sampling.amended import amended_plan
from mfc_planner.sampling.flight import FlightSampler
from mfc_planner.sampling.ground import warn_about_ground

DRAWS = ("low_variance", "independent")


def sample(
    mixture: Mixture,
    *,
    seed: int = 0,
    draws: str = "low_variance",
    callback: Callback | None = None,
    timeout: float | None = None,
) -> Plan:
    """Draw an atom for each UAV in each leg, and refine the draws until they are proven safe.

    Args:
        mixture: What `solve` gave. A leg that needs another duration is stretched, and not solved.
        seed: For the draws and the joint search.
        draws: One of `DRAWS`.
        callback: Gets the progress, and cancels by returning True.
        timeout: In seconds. Past it comes the best certified plan so far, if there is one.

    Raises:
        SearchFailed: Without safe paths.
    """
    check_choice("draws", draws, DRAWS)
    check_seed(seed)
    check_seconds("timeout", timeout)
    with watching("sample", callback, timeout) as watch:
        if mixture.parts:
            return replace(amended_plan(mixture), seconds=watch.clock())
        plan = FlightSampler(mixture, seed, draws == "low_variance").plan()
        warn_about_ground(plan.scenario, plan.paths)
        return replace(plan, seconds=watch.clock())
