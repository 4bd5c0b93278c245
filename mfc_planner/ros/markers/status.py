"""The swarm's state in words, for the text above the scene."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfc_planner import msg
from mfc_planner.arrays import Flags
from mfc_planner.ros.flight import LANDING, MISSION, Flight, flying_at
from mfc_planner.ros.markers.routes import present_legs
from mfc_planner.ros.markers.snapshot import Notice, Report
from mfc_planner.ros.markers.style import AMBER, GREEN, RED, VIOLET, WHITE
from mfc_planner.ros.messages.summary import distances_text

Status = msg.Status

_COLUMNS = 84
_MOST_NOTICES, _NOTICE_LINES = 4, 3


class Caption(NamedTuple):
    """The text, its colour, and which of the (N,) UAVs it is about."""

    text: str
    color: tuple[float, ...]
    concerned: Flags


def caption(
    report: Report, now: int, preview: Flight | None = None, unable: Sequence[str] = ()
) -> Caption:
    """The state and the progress, the least distances, and then all that is wrong.

    `unable` are the names of the UAVs that a stop does not keep clear of the obstacles.
    """
    status, flights = report.status, report.flights
    headline, color = _headline(report, now)
    lines = [headline + ("   (planning)" if report.planning and flights else "")]
    if flights:
        lines.append(_figures(report, now))
    if preview:
        lines += _preview_lines(preview, now)
        color = VIOLET if color in (WHITE, GREEN) else color
    notices = _distinct([*_own_notices(report), *report.notices])
    for notice in notices[:_MOST_NOTICES]:
        lines += textwrap.wrap(notice.text, _COLUMNS, max_lines=_NOTICE_LINES, placeholder=" ...")
    if len(notices) > _MOST_NOTICES:
        lines.append(f"{len(notices) - _MOST_NOTICES} more are on /diagnostics")
    if notices and color != RED:
        color = RED if notices[0].is_error else AMBER
    concerned = report.named_in([*unable, *(notice.text for notice in notices)])
    if color == RED:
        concerned |= report.silent
    if status.state == Status.MISSED and len(status.arrived) == len(concerned):
        concerned |= ~np.array(status.arrived, bool)
    return Caption("\n".join(lines), color, concerned)


def _headline(report: Report, now: int) -> tuple[str, tuple[float, ...]]:
    if not (flights := report.flights):
        return "PLANNING" if report.planning else "NO PLAN YET", WHITE
    status, last, flying = report.status, flights[-1], flying_at(flights, now)
    if last.kind != MISSION:
        return _stop_headline(last, now)
    if not report.watched:
        return "STATE UNKNOWN", AMBER
    if status.plan_id == last.plan_id and status.state in (Status.ARRIVED, Status.MISSED):
        word, color = ("ARRIVED", GREEN) if status.state == Status.ARRIVED else ("MISSED", AMBER)
        return f"{word}: {status.num_arrived} of {status.num_uavs} at their goals", color
    if now < last.start and (flying is last or flying.kind != MISSION or now >= flying.end):
        return f"WAITING: starts in {-last.elapsed(now):.0f} s", WHITE
    if status.state == Status.WAITING and status.plan_id != flying.plan_id:
        return "WAITING for the paths", AMBER
    elapsed, duration = flying.elapsed(now), flying.scenario.duration
    text = f"FLYING {min(elapsed / duration, 1):.0%}{_part(flying, elapsed)}"
    if flying is not last:
        return f"{text}, new paths in {-last.elapsed(now):.0f} s", WHITE
    return f"{text}, {max(duration - elapsed, 0):.0f} s to go", WHITE


def _stop_headline(stop: Flight, now: int) -> tuple[str, tuple[float, ...]]:
    verdict = stop.message.assignment
    words = ("LANDING", "LANDED") if stop.kind == LANDING else ("BRAKING", "PAUSED")
    text = words[now >= stop.end]
    if stop.message.mission_left:
        text += f", with {stop.message.mission_left:.0f} s of the mission left"
    if verdict.stop_reason or verdict.danger:
        return f"EMERGENCY STOP: {text}", RED
    return text, AMBER


def _part(flight: Flight, elapsed: float) -> str:
    """Where in a flight of several parts the swarm is."""
    legs, present = flight.plan.legs, present_legs(flight.plan, elapsed)
    if len(legs) == 1 or not present:
        return ""
    alike = [leg for leg in legs if leg.kind == present[0].kind]
    word = {"takeoff": "take-off", "hold": "formation"}.get(present[0].kind, present[0].kind)
    count = f" {alike.index(present[0]) + 1} of {len(alike)}" if len(alike) > 1 else ""
    return "" if word + count == "leg" else f", {word}{count}"


def _figures(report: Report, now: int) -> str:
    """The least distances as flown so far, or else as they were proven."""
    flights = report.flights
    flight, status = flying_at(flights, now), report.status
    measured = report.watched and status.plan_id in [one.plan_id for one in flights]
    flown, planned = distances_text(status) * measured, distances_text(flight.message.assignment)
    count = flight.scenario.num_uavs
    return f"{count} UAV{'s' * (count > 1)}{flown or (planned and planned + ' as planned')}"


def _preview_lines(preview: Flight, now: int) -> list[str]:
    fixed = preview.message.mixture.fixed_start
    deadline = f": execute it within {max(-preview.elapsed(now), 0):.0f} s" * fixed
    return [
        f"PREVIEW {preview.plan_id}, not flying{deadline}",
        f"It takes {preview.scenario.duration:.0f} s{distances_text(preview.message.assignment)}",
    ]


def _own_notices(report: Report) -> list[Notice]:
    """What the plan and the status say is wrong. That holds even if the planner is down."""
    status, notices = report.status, []
    if report.flights:
        verdict = report.flights[-1].message.assignment
        if verdict.danger:
            notices.append(Notice(f"NO STOP AVOIDS AN OBSTACLE: {verdict.danger}", True))
        if verdict.stop_reason:
            notices.append(Notice(f"Cause: {verdict.stop_reason}", True))
        if not report.watched:
            notices.append(Notice("No positions are coming from the simulator or the monitor"))
    if not status.safe:
        notices.append(Notice(f"BREACH as flown: {status.breach}", True))
    return notices


def _distinct(notices: list[Notice]) -> list[Notice]:
    """Errors first. Several nodes tell of one fault, each after an opening of its own."""
    kept: list[Notice] = []
    for notice in sorted(notices, key=lambda one: not one.is_error):
        causes = (one.text.rpartition(": ")[2] for one in kept)
        if not any(cause and cause in notice.text for cause in causes):
            kept.append(notice)
    return kept
