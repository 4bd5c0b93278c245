"""Paths from another tool's file, sampled at even times so that they can be drawn as a plan is."""

from dataclasses import dataclass, replace

import numpy as np

from mfc_planner.arrays import Floats
from mfc_planner.certificate.verdict import Certificate
from mfc_planner.files.paths.check import CheckedFile
from mfc_planner.files.paths.report import breach_entries, check_rows, verdict_words
from mfc_planner.flight.lights import WHITE, Lights
from mfc_planner.flight.plan import Leg, Plan
from mfc_planner.scenario.values import Scenario, shifted

_MOST_STEPS, _MOST_POSITIONS = 2000, 3_000_000
_MOST_BREACHES = 10  # that the web page lists


@dataclass(frozen=True, eq=False)
class SampledPaths:
    """What a plot takes from a `Plan`, under the same names, and the verdict of the check."""

    scenario: Scenario
    times: Floats
    paths: Floats
    certificate: Certificate
    lights: Lights | None
    verdict: str
    summary: dict[str, str]
    velocities: None = None
    accelerations: None = None

    @property
    def goals(self) -> Floats:
        return self.paths[:, -1]

    @property
    def legs(self) -> tuple[Leg, ...]:
        return (Leg("leg", 0, len(self.times) - 1),)


Drawable = Plan | SampledPaths


def sampled(checked: CheckedFile) -> SampledPaths:
    """Sample the paths of a check. Their clock stays, unless it begins before 0 or long after."""
    (begin, end), paths, certificate = checked.span, checked.paths, checked.certificate
    zero = 0.0 if 0 <= 2 * begin <= end else begin
    clock = np.linspace(zero, end, min(_MOST_STEPS, _MOST_POSITIONS // len(paths)) + 1)
    if least := certificate.separation:
        certificate = replace(certificate, separation=replace(least, time=least.time - zero))
    colors = np.full((len(paths), len(clock), 3), WHITE, np.uint8)
    for uav, own in enumerate(checked.lights):
        colors[uav] = own.at(clock, 0).round() if own else WHITE
    entries = breach_entries(checked)
    listed = {f"breach {n}": one["message"] for n, one in enumerate(entries[:_MOST_BREACHES], 1)}
    return SampledPaths(
        scenario=replace(shifted(checked.scenario, zero), horizon=end - zero),
        times=clock - zero,
        paths=paths.at(clock.clip(begin)),
        certificate=certificate,
        lights=Lights(clock - zero, colors) if colors.min() < WHITE else None,
        verdict=f"from t = {zero:g} s, " * bool(zero) + verdict_words(checked, entries),
        summary=check_rows(checked) | listed,
    )
