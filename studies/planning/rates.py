"""How often each element fails and how long its repair takes, from the scenario or the file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.grid.feeder import Element
from ...feeders_dss.opendss.fault_rates import StatedRate, stated_rates
from ...feeders_dss.script.script import Command, Script
from ...scenarios.assets.lookup import NameLookup
from ...scenarios.assets.planning import (
    DOUBTFUL_RATE,
    IMPOSSIBLE_RATE,
    KINDS,
    per_km_year,
    rated_elements,
)
from ...scenarios.case import Case
from ...scenarios.hazards.survey import underground_lines
from ...scenarios.reading.findings import Findings
from ...scenarios.schema.planning import RateSettings

_LINE_RATE, _LINE_PCTPERM, _REPAIR_H, _TRANSFORMER_RATE = 0.1, 20.0, 3.0, 0.007
"""OpenDSS's defaults. A transformer has none for the permanent share, so by default none fail."""
_TRANSFORMER_REPAIR_H = 36.0
"""The default that OpenDSS documents for the repair of a transformer. The engine itself has 0."""
_SWITCH_M = 2.0
"""The length up to which a switch is a device only, and no line with a device at its head."""
_SHORT_UNIT_M = 10.0
"""A unit of length below this is a metre or a foot, for which the default rate cannot be meant."""

_NOTES = {
    "default": "{n} no faultrate, such as {name}. They get OpenDSS's default of 0.1 faults a year "
    "for each unit of length, which is no measured rate. Set reliability.rates.",
    "short unit": "{n} a length in feet or metres and no faultrate, such as {name}. The default of "
    "0.1 is taken to be for a kilometre, where OpenDSS would take it for each foot or metre.",
    "pctperm": "{n} a faultrate but no pctperm, such as {name}. By OpenDSS's default, only 20 % "
    "of their faults are permanent.",
    "repair": "{n} no repair time, such as {name}. They get OpenDSS's default: 3 h for a line, "
    "and 36 h for a transformer.",
    "linecode": "{n} only the faultrate of a LineCode, such as {name}. It is used here, although "
    "OpenDSS's own RelCalc passes it over.",
    "no length": "{n} no length with a unit, such as {name}, so a rate for each kilometre cannot "
    "apply, and the file's stays. Give them `units`, or a rate per_year.",
    "transformer": "{n} no rate of their own, such as {name}. As in OpenDSS, such a transformer "
    "never fails. Set reliability.rates.transformers.",
    "high": "{n} a faultrate of over 3 a year for a kilometre or a device, such as {name}. A "
    "line's rate is for one unit of its own length: check that unit.",
}


@dataclass(frozen=True)
class FaultRate:
    """The faults of one element in a year.

    Attributes:
        element: The element's name.
        kind: "overhead", "underground", "transformer", "switch" or "reactor".
        permanent: The faults that need a repair.
        temporary: The faults that are gone once they have been de-energised.
        repair_min: The time from a permanent fault until all supply is back.
        source: Where the rate comes from: "scenario", "file" or "default".
    """

    element: str
    kind: str
    permanent: float
    temporary: float
    repair_min: float
    source: str


def fault_rates(case: Case) -> tuple[list[FaultRate], list[str]]:
    """The rates of the elements that can fail in the normal state, and the doubts about them."""
    feeder, names = case.feeder, NameLookup(case.feeder, Findings(None))
    stated = _stated(case.original_script.commands)
    cables = underground_lines(case.scenario.geography, feeder, names)
    entries: dict[str, RateSettings] = {}
    for written, entry in case.scenario.reliability.rates.items():
        keys = [written.lower()] if written.lower() in KINDS else None
        entries.update(dict.fromkeys(keys or rated_elements(written, feeder, names), entry))
    rates, noted = [], defaultdict[str, list[str]](list)
    for element in (element for element in feeder.elements if not element.normally_open):
        kind = _kind(element, cables)
        general = (
            ("lines", kind) if kind in KINDS else ({"switch": "switches"}.get(kind, f"{kind}s"),)
        )
        own = [entries[key] for key in (*general, element.name) if key in entries]
        in_file = stated.get(element.name, StatedRate(length=(element.length_m or 0.0) / 1000))
        rate, notes = _rate(element, kind, in_file, own[::-1], case.feeder.script.path)
        rates += [rate] if rate.permanent or rate.temporary else []
        for note in notes:
            noted[note].append(element.name)
    return rates, [_NOTES[note].format(n=_have(who), name=who[0]) for note, who in noted.items()]


@lru_cache(2)
def _stated(commands: tuple[Command, ...]) -> Mapping[str, StatedRate]:
    return stated_rates(Script("feeder", "feeder", commands))


def _have(names: list[str]) -> str:
    return f"{len(names):,} elements have" if len(names) > 1 else "1 element has"


def _kind(element: Element, cables: frozenset[str]) -> str:
    if element.kind != "line":
        return "transformer" if element.transforms else element.kind
    if element.is_switch and (element.length_m or 0.0) <= _SWITCH_M:
        return "switch"
    return "underground" if element.name in cables else "overhead"


def _rate(
    element: Element, kind: str, in_file: StatedRate, entries: list[RateSettings], file: str
) -> tuple[FaultRate, list[str]]:
    """One element's rate, and the keys of the notes on it. The first of `entries` goes first."""
    notes, faults, source = list[str](), None, "scenario"
    for entry in entries:
        per_km = per_km_year(entry)
        if faults is None and per_km is not None and element.length_m is None:
            notes += ["no length"] * (kind != "switch" and not notes)
        elif faults is None:
            faults = entry.per_year if per_km is None else per_km * (element.length_m or 0) / 1000
    share = next((entry.permanent for entry in entries if entry.permanent is not None), None)
    if faults is None:
        if kind == "switch" and in_file.from_linecode:
            in_file = replace(in_file, faultrate=None)
        faults, usual_share = _of_file(element, kind, in_file, notes, file)
        source = "default" if in_file.faultrate is None else "file"
        notes = [note for note in notes if note != "pctperm" or share is None]
        share = usual_share if share is None else share
    share = 1.0 if share is None else share
    repair_min = next((e.repair_min for e in entries if e.repair_min is not None), None)
    if repair_min is None and in_file.repair_h is None:
        repair_min = 60 * (_TRANSFORMER_REPAIR_H if kind == "transformer" else _REPAIR_H)
        notes += ["repair"] * bool(faults * share)
    elif repair_min is None:
        repair_min = 60 * (in_file.repair_h or 0.0)
    rate = FaultRate(element.name, kind, faults * share, faults * (1 - share), repair_min, source)
    return rate, notes


def _of_file(
    element: Element, kind: str, stated: StatedRate, notes: list[str], file: str
) -> tuple[float, float]:
    """The element's faults in a year by its file or the defaults, and their permanent share."""
    is_line, length_m = element.kind == "line", element.length_m
    figures = (stated.faultrate or 0, stated.pctperm or 0, stated.repair_h or 0)
    if min(figures) < 0 or figures[1] > 100:
        message = f"{element.name}: faultrate and repair must be 0 or more, and pctperm up to 100."
        raise InputError(Problem(message, file))
    pctperm = (_LINE_PCTPERM if is_line else 100.0) if stated.pctperm is None else stated.pctperm
    if stated.faultrate is None:
        if kind == "transformer" and stated.pctperm is not None:
            return _TRANSFORMER_RATE, pctperm / 100
        if kind not in KINDS:
            notes += ["transformer"] * (kind == "transformer")
            return 0.0, 1.0
        is_short = length_m is not None and length_m < _SHORT_UNIT_M * stated.length
        notes += ["default"] + ["short unit"] * is_short
        return _LINE_RATE * ((length_m or 0) / 1000 if is_short else stated.length), pctperm / 100
    faults = stated.faultrate * stated.length
    specific = faults / (length_m / 1000 if length_m and kind != "switch" else 1)
    if specific > IMPOSSIBLE_RATE and length_m and kind != "switch":
        raise InputError(
            Problem(
                f"{element.name} has faultrate={stated.faultrate:g} for each unit of its length, "
                f"which is {length_m / stated.length:g} m. That makes {specific:,.0f} faults a "
                "year for a kilometre. Convert the rate to that unit, or set reliability.rates.",
                file,
            )
        )
    notes += ["high"] * (specific > DOUBTFUL_RATE) + ["linecode"] * stated.from_linecode
    notes += ["pctperm"] * bool(faults and is_line and stated.pctperm is None)
    return faults, pctperm / 100
