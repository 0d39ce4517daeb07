"""Numbers and records in words."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...feeders_dss.wording import count as count
from ...scenarios.case import Case
from ...scenarios.reading.values import clock_text

FALLBACKS = {
    "best_checked": "took the best checked plan",
    "hold": "held the state",
    "shed": "shed load",
}
_EVENTS = {
    "trip": "{} trips",
    "fault": "Fault on {}",
    "clear": "{} is cut clear",
    "repair": "{} is repaired",
    "stuck": "{} is stuck",
    "report": "The fault on {} is reported",
    "announce": "An estimate for {} is announced",
}
_UNITS = {"kw": "kW", "kwh": "kWh", "kva": "kVA", "kvar": "kvar", "a": "A"}
_UNITS |= {unit: unit for unit in ("pu", "min", "h", "s")}
_ACTORS = {"local": "Local control"}
_VERBS = {"open": "opens", "close": "closes", "start": "starts", "stop": "stops"}


def named(*labels: str) -> str:
    """In quotes, or "Limits were broken by none" would say the opposite."""
    names = [f"“{label}”" for label in labels]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def amount(value: float, unit: str) -> str:
    """With a decimal only where the number is small."""
    text = f"{value:z,.0f}" if abs(value) >= 100 else f"{value:z,.1f}".removesuffix(".0")
    return f"{text} {unit}"


def percent(part: float, whole: float = 1.0) -> str:
    """Never rounded to all or to nothing."""
    share = part / whole if whole else 0.0
    if 1e-9 < share < 0.0005:
        return "under 0.1 %"
    return "over 99.9 %" if 0.9995 <= share < 1 - 1e-9 else amount(100 * share, "%")


def against(value: float, limit: float) -> str:
    """With as many decimals as it takes to tell the two apart."""
    places = next((n for n in (3, 4, 5) if round(value, n) != round(limit, n)), 6)
    return f"{value:.{places}f} against {limit:g}"


def duration(minutes: float) -> str:
    if 0 < minutes < 1:
        return f"{minutes * 60:.0f} s"
    hours, rest = divmod(round(minutes), 60)
    parts = [f"{hours:,} h"] * bool(hours) + [f"{rest} min"] * bool(rest or not hours)
    return " ".join(parts)


def clock(case: Case, at_min: float) -> str:
    return clock_text(case.scenario.start_min + at_min)


def title(name: str) -> str:
    """A column's name as a heading: "lower_bound_kwh" becomes "Lower bound (kWh)"."""
    *first, last = name.split("_")
    text = " ".join([*first, f"({_UNITS[last]})" if first and last in _UNITS else last])
    return text[:1].upper() + text[1:]


def cell(value: Any, spec: str) -> str:
    if pd.isna(value) is True:
        return "\N{EN DASH}"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return format(value, spec)


def event(row: Any) -> str:
    """A row of events.csv."""
    text = _EVENTS.get(row.kind, f"{row.kind}: {{}}").format(row.element)
    return f"{text}, not yet reported" if row.hidden else text


def action(row: Any) -> str:
    """A row of actions.csv."""
    who = _ACTORS.get(row.by, row.by.capitalize())
    if row.action in _VERBS:
        return f"{who} {_VERBS[row.action]} {row.element}"
    if row.action == "set_tap":
        return f"{who} sets {row.element} to tap {row.value:g}"
    if row.action == "set_capacitor":
        return f"{who} sets {row.element} to {percent(row.value)}"
    if row.action.startswith("block_"):
        return f"An interlock refuses to {row.action.removeprefix('block_')} {row.element}"
    if row.action.startswith("failed_"):
        return f"{row.element} fails to {row.action.removeprefix('failed_')}"
    return f"{who}: {row.action.replace('_', ' ')} {row.element}"
