"""The proof for paths as a file holds them. It runs the same checks as that for a plan."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.certify import EXPORT_GRACE
from mfc_planner.certificate.curves import Curves, pieces
from mfc_planner.certificate.ends import arrival, violations_of
from mfc_planner.certificate.flight import FlightCurves, knot_slice
from mfc_planner.certificate.formations import Formation, check_tour
from mfc_planner.certificate.limits import LimitCheck
from mfc_planner.certificate.minimum import MakeMinimum, Minimum
from mfc_planner.certificate.pads import Altitudes
from mfc_planner.certificate.paths.piecewise import PiecewisePaths
from mfc_planner.certificate.paths.rates import LEAD, SPARSE, Rates
from mfc_planner.certificate.polynomials import JUMP, ORDERS, float32_slack, widened
from mfc_planner.certificate.safety import SafetyCheck
from mfc_planner.certificate.verdict import Approach, Certificate, merged
from mfc_planner.errors import InputError
from mfc_planner.geometry.exact.shapes import length
from mfc_planner.scenario.margins import with_margins
from mfc_planner.scenario.values import Scenario, group_rows, limits_of, uav_limits
from mfc_planner.vehicles.dynamics import Dynamics
from mfc_planner.vehicles.models import Multirotor

# Heights among which one shows that a UAV has reached its take-off height: of a step, and of all.
_SAMPLES, _MOST_SAMPLES = 32, 2**22
_BATCH, _MOST_PIECES = 2**16, 10**9  # that are proven together, and in some minutes


def certify_paths(
    scenario: Scenario, paths: PiecewisePaths, minimum: MakeMinimum = Minimum
) -> Certificate:
    """Prove that paths meet a scenario at every instant, with the margins for tracking.

    The paths need not follow a model, nor begin or end at rest. They are held to a multirotor's
    limits, as `rates` describes. Pieces that do not share their ends are a flight controller's
    polynomials: they must join smoothly, and get the slack of `certify_polynomials`.

    Args:
        scenario: The rules, with a UAV for each path. Its horizon and steps do not count.
        paths: In the scenario's order, dimension and axes, with finite numbers.
        minimum: What follows each constraint. That of a `BreachLog` lists every breach.
    """
    polynomials, times, ends = paths.stride > paths.degree, paths.common_times(), paths.ends
    slack = float32_slack(paths.points) if polynomials else 0.0
    scenario = widened(with_margins(scenario), slack)
    flight, goals = _flight(scenario, paths, times), _goals(scenario, ends[1])
    altitudes = _altitudes(scenario, paths, times)
    whole = SafetyCheck.of(scenario, ends.swapaxes(0, 1), goals, altitudes, minimum)
    edges = [window.start for window in flight.windows()]
    models, own, thinned = _multirotors(scenario), _OwnPieces(paths, times[edges]), None
    # Between rows that are very close, rounding could hide a breach. Fewer of them show it.
    if not polynomials and len(paths.times) * SPARSE > 3 * len(paths) * (times[-1] - times[0]):
        thinned = _OwnPieces(paths.thinned(SPARSE), times[edges])

    def proof(windows: list[slice]) -> Certificate:
        check, limits = whole.fresh(), LimitCheck(scenario, models, minimum=minimum)
        joints = _JointCheck(scenario, minimum) if polynomials else None
        for window in windows:
            check.add_pairs(flight.curves(window))
            number = edges.index(window.start)
            for led in own.of(number):
                curves = Curves(led.breaks[:, LEAD:], np.ascontiguousarray(led.points[:, :, LEAD:]))
                check.add_singly(curves)
                (rates := Rates(led)).check(limits)
                if joints:
                    joints.add(curves.breaks, rates)
            for led in thinned.of(number) if thinned else ():
                Rates(led).check(limits)
        return merged([check.verdict(), limits.verdict(), *(joints.verdicts() if joints else ())])

    start = ("start", _off_start(scenario, ends[0]), JUMP, "is {:.3g} m off its start")
    last = [check for check in arrival(scenario, ends[1], goals, slack) if check[0] == "arrival"]
    tour = check_tour(scenario, flight, slack, EXPORT_GRACE)
    ending = violations_of(scenario, [start, *last])
    return merged([flight.prove(proof), ending, tour, whole.at_start()])


class _OwnPieces:
    """Deals each UAV's pieces out to the windows in which they begin. Those open at `times`."""

    def __init__(self, paths: PiecewisePaths, times: Floats) -> None:
        self._paths = paths
        self._firsts = np.vstack([paths.pieces_from(times), paths.first[1:] - 1])
        self._counts = np.diff(self._firsts, axis=0).max(axis=1).clip(1)
        if self._counts.sum() * len(paths) > _MOST_PIECES:
            raise InputError("some paths have far more rows than others, or in bursts: thin those")

    def of(self, window: int) -> Iterator[Curves]:
        """Yield a window's in batches, each after `LEAD` earlier ones. UAVs repeat their last."""
        (first, stop), count = self._firsts[window : window + 2], self._counts[window]
        size = max(_BATCH // len(first), 8 * LEAD)
        for rank in range(0, count, size):
            ranks = np.arange(rank - LEAD, min(rank + size, count))[:, None]
            yield self._paths.own(np.clip(first + ranks, self._paths.first[:-1], stop - 1))


def _flight(scenario: Scenario, paths: PiecewisePaths, times: Floats) -> FlightCurves:
    """The paths on common steps. Only formations need the knots, which take much memory."""
    shape = (len(paths), len(times), scenario.dim)
    touring = any(group.via for group in scenario.groups)
    knots = paths.at(times) if touring else np.broadcast_to(np.nan, shape)

    def curves(window: slice) -> Curves:
        return paths.enclosed(times[knot_slice(window)])

    return FlightCurves(times, knots, curves, np.zeros(len(times) - 1, bool))


def _goals(scenario: Scenario, ends: Floats) -> Floats:
    """A file holds no pairing, so each UAV's goal is read off where it ends."""
    formation = Formation(scenario, [group.goal for group in scenario.groups])
    return formation.places(ends, np.nan_to_num(formation.tolerances, posinf=0.0))


def _off_start(scenario: Scenario, starts: Floats) -> Floats:
    wanted = starts.copy()
    for group, rows in group_rows(scenario):
        if not group.start.spread:
            wanted[rows] = group.start.positions or group.start.point
    return length((starts - wanted).T)


def _altitudes(scenario: Scenario, paths: PiecewisePaths, times: Floats) -> Altitudes:
    if not scenario.pads:
        return Altitudes(times[[0, -1]], paths.ends[..., -1].T)
    parts = min(_MOST_SAMPLES // (len(paths) * len(times)), _SAMPLES) if paths.degree > 1 else 1
    if parts > 1:
        ranks = np.arange((len(times) - 1) * parts + 1) / parts
        times = np.interp(ranks, np.arange(len(times)), times)
    return Altitudes(times, paths.at(times, slice(2, 3))[..., 0])


def _multirotors(scenario: Scenario) -> list[Dynamics]:
    """Each group's limits as a multirotor's. A fixed wing's own imply these."""
    descent = uav_limits(scenario, "descent_rate")
    return [
        Multirotor(scenario.dim, replace(limits_of(scenario, g), descent_rate=descent[rows.start]))
        for g, rows in group_rows(scenario)
    ]


class _JointCheck:
    """No position may jump where pieces meet, nor a rate whose own change has a limit."""

    def __init__(self, scenario: Scenario, minimum: MakeMinimum) -> None:
        limited = [np.isfinite(uav_limits(scenario, name)) for name in ("acceleration", "jerk")]
        self._names = scenario.names
        self._held = [np.ones(len(self._names), bool), limited[0] | limited[1], limited[1]]
        self._minima = [minimum(0.0, len(self._names), measure=False) for _ in ORDERS]

    def add(self, breaks: Floats, rates: Rates) -> None:
        for order, (held, minimum) in enumerate(zip(self._held, self._minima, strict=True)):
            jumps = rates.jumps(order) * held
            instants = pieces(breaks[[0, 0]], [jumps.T[..., None]])
            minimum.confine(instants, lambda joints: -joints.points[0, 0], jumps > JUMP)

    def verdicts(self) -> list[Certificate]:
        def verdict(minimum: Minimum, name: str, unit: str) -> Certificate:
            def words(worst: Approach, _: float) -> str:
                jump = f"jumps by {-worst.distance:.3g} {unit} in {name}"
                return f"{self._names[worst.uav]} {jump} at t = {worst.time:.2f} s"

            return Certificate(None, None, minimum.breach(f"{name}_jump", words))

        return [verdict(m, *order) for m, order in zip(self._minima, ORDERS, strict=True)]
