"""What a check found, for people and for programs."""

import math
from typing import Any

from mfc_planner.certificate.breaches import Breach
from mfc_planner.certificate.verdict import Violation
from mfc_planner.files.paths.check import CheckedPaths
from mfc_planner.files.summary import counted, distance_figures, distance_rows, listed

_MOST_LINES = 200
_PAIRS = ("separation", "pad_separation")
_UNITS = {
    **dict.fromkeys(("speed", "climb_rate", "descent_rate", "touchdown_rate"), "m/s"),
    **dict.fromkeys(("acceleration", "acceleration_jump", "turn_rate"), "m/s^2"),
    "velocity_jump": "m/s",
    "jerk": "m/s^3",
}


def _uavs(breach: Breach) -> tuple[int, ...]:
    return (breach.uav, breach.other) if breach.constraint in _PAIRS else (breach.uav,)


def _entry(breach: Breach, names: tuple[str, ...]) -> dict[str, Any]:
    name, uavs = breach.constraint, [names[uav] for uav in _uavs(breach)]
    amount = f"{breach.excess:.4g} {_UNITS.get(name, 'm')}"
    entry: dict[str, Any] = {"constraint": name, "uavs": uavs, "excess": breach.excess}
    entry |= {"time": breach.time, "start": breach.begin, "end": breach.end}
    what = f"{name} broken by {amount}"
    if name in (*_PAIRS, "clearance"):
        entry["distance"] = breach.limit - breach.excess
        what += f" ({entry['distance']:.4g} m"
        if name == "clearance":
            entry["obstacle"] = breach.other
            what += f" from obstacles[{breach.other}]"
        what += f", limit {breach.limit:g} m)"
    elif name.endswith("_jump"):
        what = f"{name.removesuffix('_jump')} jumps by {amount}"
    when = f"at {breach.time:.2f} s"
    if breach.end - breach.begin >= 0.01:
        when += f", from {breach.begin:.2f} to {breach.end:.2f} s"
    return entry | {"message": f"{' and '.join(uavs)}: {what} {when}"}


def _summed_up(checked: CheckedPaths, violation: Violation, uavs: list[str]) -> dict[str, Any]:
    """One entry for a breach that has no time of its own, or for a list that is cut short."""
    begin, end = checked.span
    ends = {"start": begin, "arrival": end, "goals": end, "rest": end, "level": end}
    time, more = ends.get(violation.constraint), f" ({counted(len(uavs), 'UAV')} in all)"
    return {
        "constraint": violation.constraint,
        "uavs": uavs,
        "excess": violation.excess if math.isfinite(violation.excess) else None,
        **dict.fromkeys(("time", "start", "end"), time),
        "message": violation.message + more * (len(uavs) > 1),
    }


def breach_entries(checked: CheckedPaths) -> list[dict[str, Any]]:
    """Every breach as JSON values. Each UAV that the certificate faults is in at least one."""
    names = checked.scenario.labels
    entries = [_entry(breach, names) for breach in checked.breaches]
    for violation in checked.certificate.violations:
        kinds = _PAIRS if violation.constraint in _PAIRS else (violation.constraint,)
        named = {uav for b in checked.breaches if b.constraint in kinds for uav in _uavs(b)}
        if violation.constraint in checked.cut_short:  # The list may lack the worst.
            named = set()
        if left := [names[uav] for uav in violation.uavs if uav not in named]:
            entries.append(_summed_up(checked, violation, left))
    return entries


def check_summary(checked: CheckedPaths) -> dict[str, Any]:
    """Return the verdict as JSON values, with UAVs by name."""
    (begin, end), scenario, certificate = checked.span, checked.scenario, checked.certificate
    return {
        "status": "passed" if certificate.safe else "breached",
        "safe": certificate.safe,
        "format": checked.format,
        "num_uavs": scenario.num_uavs,
        "duration": end - begin,
        **distance_figures(scenario, certificate, scenario.labels),
        "checked": checked.checked,
        "unchecked": checked.unchecked,
        "complete": not checked.cut_short,
        "breaches": breach_entries(checked),
    }


def check_rows(checked: CheckedPaths) -> dict[str, str]:
    """Return a short phrase on the least distances, and on what was and was not checked."""
    scenario, reasons = checked.scenario, dict[str, list[str]]()
    for name, reason in checked.unchecked.items():
        reasons.setdefault(reason, []).append(name)
    gaps = [f"{', '.join(names)} ({reason})" for reason, names in reasons.items()]
    rows = distance_rows(scenario, checked.certificate, scenario.labels)
    rows |= {"checked": ", ".join(checked.checked), "not checked": "; ".join(gaps)}
    rows["recovery"] = "; ".join(breach.message for breach in checked.certificate.recovery)
    return {name: text for name, text in rows.items() if text}


def verdict_words(checked: CheckedPaths, entries: list[dict[str, Any]]) -> str:
    """The verdict in a few words, given the `breach_entries`."""
    if not entries:
        return "no breach of what was checked" if checked.checked else "measured, against no rules"
    more = "more than " * bool(checked.cut_short)
    return f"NOT SAFE, {more}{len(entries):,} breach{'es' * (len(entries) > 1)}"


def check_text(checked: CheckedPaths) -> str:
    """Return the verdict for a terminal. Of very many breaches it has the worst of each kind."""
    (begin, end), entries = checked.span, breach_entries(checked)
    title = f"{counted(checked.scenario.num_uavs, 'UAV')} over {end - begin:.4g} s"
    lines = [listed(f"{title}: {verdict_words(checked, entries)}", check_rows(checked))]
    kinds: dict[str, list[int]] = {}
    for index in sorted(range(len(entries)), key=lambda i: -(entries[i]["excess"] or 0)):
        kinds.setdefault(entries[index]["constraint"], []).append(index)
    most = _MOST_LINES // len(kinds) if len(entries) > _MOST_LINES else _MOST_LINES
    shown = sorted(index for indices in kinds.values() for index in indices[:most])
    lines += [entries[index]["message"] for index in shown]
    if len(shown) < len(entries):
        lines.append(f"These are the worst. --json lists the other {len(entries) - len(shown):,}.")
    if checked.cut_short:
        lines.append(f"Too many to list each to its end: {', '.join(sorted(checked.cut_short))}.")
    return "\n".join(lines)
