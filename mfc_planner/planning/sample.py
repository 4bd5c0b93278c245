"""From the first leg's mixture to certified paths for the whole flight."""

from dataclasses import replace

from mfc_planner.errors import SearchFailed
from mfc_planner.flight.layout import LAID_OUT, Layout, as_asked
from mfc_planner.flight.mixture import Mixture
from mfc_planner.flight.passing import calm_after
from mfc_planner.flight.plan import Plan
from mfc_planner.meanfield.solve import check_seconds
from mfc_planner.planning.horizon import in_spite_of, plan_flight
from mfc_planner.planning.pilot import Pilot
from mfc_planner.planning.search import hopeless
from mfc_planner.progress import Callback
from mfc_planner.sampling.ground import warn_about_ground


def _plain(mixture: Mixture, pilot: Pilot) -> Plan:
    try:
        return pilot.sample(mixture)
    except SearchFailed as error:
        if hopeless(error, mixture.scenario.duration, calm_after(mixture.scenario)):
            raise
        failure = error.with_traceback(None)
    return in_spite_of(failure, Layout(as_asked(mixture.scenario), mixture.model), pilot)


def sample(
    mixture: Mixture,
    *,
    seed: int = 0,
    draws: str = "low_variance",
    callback: Callback | None = None,
    timeout: float | None = None,
) -> Plan:
    """Draw an atom for each UAV, and refine the draws until every hard constraint is proven.

    For a mission of more than one leg, or with no horizon, it also plans all the rest. Without
    safe paths, or with none within `timeout` seconds, it raises `SearchFailed`.
    """
    check_seconds("timeout", timeout)
    pilot = Pilot(
        stage="sample",
        model=mixture.model,
        settings=mixture.settings,
        seed=seed,
        draws=draws,
        callback=callback,
        timeout=timeout,
        solved=mixture,
    )
    if mixture.mission is None:
        plan = _plain(mixture, pilot)
    else:
        layout = LAID_OUT.get(mixture) or Layout(mixture.mission, mixture.model)
        plan = plan_flight(layout, pilot)
        if plan.mixture is not mixture:
            first = replace(plan.mixture, mission=mixture.mission, settings=mixture.settings)
            plan = replace(plan, mixture=first)
    warn_about_ground(plan.scenario, plan.paths)
    return replace(plan, seconds=pilot.clock())
