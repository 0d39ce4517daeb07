"""Numbers and records in words."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ...feeders_dss.wording import count as count
from ...scenarios.case import Case
from ...scenarios.reading.calendar import RunClock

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
    "planned": "Planned work on {} is due",
    "refuel": "{} is refuelled",
    "report": "The fault on {} is reported",
    "announce": "An estimate for {} is announced",
}
_UNITS = {"kw": "kW", "kwh": "kWh", "kva": "kVA", "kvar": "kvar", "a": "A"}
_UNITS |= {unit: unit for unit in ("pu", "min", "h", "s")}
_ACTORS = {"local": "Local control"}
_VERBS = {"open": "opens", "close": "closes", "start": "starts", "stop": "stops"}


def named(*labels: str) -> str:
    """The labels in quotes, without which "broken by none" would say the opposite."""
    return listed([f"“{label}”" for label in labels], len(labels))


def listed(names: Sequence[str], most: int = 3) -> str:
    """The first few names, as in "a, b and 4 more"."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def amount(value: float, unit: str) -> str:
    """A number with its unit, and with a decimal only where the number is small."""
    text = f"{value:z,.0f}" if abs(value) >= 100 else f"{value:z,.1f}".removesuffix(".0")
    return f"{text} {unit}"


def percent(part: float, whole: float = 1.0) -> str:
    """A share in per cent, which is never rounded to all or to nothing."""
    share = part / whole if whole else 0.0
    if 1e-9 < share < 0.0005:
        return "under 0.1 %"
    return "over 99.9 %" if 0.9995 <= share < 1 - 1e-9 else amount(100 * share, "%")


def against(value: float, limit: float) -> str:
    """A value beside its limit, with as many decimals as it takes to tell the two apart."""
    places = next((n for n in (3, 4, 5) if round(value, n) != round(limit, n)), 6)
    return f"{value:.{places}f} against {limit:g}"


def duration(minutes: float) -> str:
    if 0 < minutes < 1:
        return f"{minutes * 60:.0f} s"
    hours, rest = divmod(round(minutes), 60)
    parts = [f"{hours:,} h"] * bool(hours) + [f"{rest} min"] * bool(rest or not hours)
    return " ".join(parts)


def clock(case: Case, at_min: float) -> str:
    """The local time at a minute of the run: "06:15", and "06:15+1d" on the next day."""
    return RunClock.of(case.scenario).text(at_min)


def date_and_time(case: Case, at_min: float) -> str:
    """A minute of the run on the local clock, as in "2021-08-30 10:00". Empty without a `date`."""
    if (started := case.scenario.started) is None:
        return ""
    moment = (started + timedelta(seconds=round(60 * at_min))).astimezone(case.scenario.zone)
    return f"{moment:%Y-%m-%d %H:%M:%S}".removesuffix(":00")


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
    """A row of events.csv as a sentence."""
    text = _EVENTS.get(row.kind, f"{row.kind}: {{}}").format(row.element)
    return f"{text}, not yet reported" if row.hidden else text


def actor(row: Any) -> str:
    """Who acted in a row of actions.csv."""
    return _ACTORS.get(row.by, row.by.capitalize())


def operation(row: Any) -> str:
    """The operation in a row of actions.csv, as in "Close" or "Open (failed)"."""
    outcome, _, verb = row.action.rpartition("_")
    return verb.capitalize() + {"block": " (refused)", "failed": " (failed)"}.get(outcome, "")


def action(row: Any) -> str:
    """A row of actions.csv as a sentence."""
    who = actor(row)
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
