"""The sections `reliability` and `investments`, checked against the feeder."""

from __future__ import annotations

import math
from collections.abc import Collection

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Feeder
from ..reading.findings import Findings, Key
from ..reading.values import quoted
from ..schema.planning import InvestmentSettings, RateSettings
from ..schema.scenario import Scenario
from .equipment import element_names
from .lookup import NameLookup

KINDS = ("lines", "overhead", "underground", "transformers", "switches")
KM_PER_MILE = 1.609344
DOUBTFUL_RATE, IMPOSSIBLE_RATE = 3.0, 50.0
"""Faults in a year, of a kilometre of line or of one device. Real ones are below 1."""
_LINE_KEYS = ("underground", "harden", "switches", "reclosers")


def check_planning(scenario: Scenario, feeder: Feeder, names: NameLookup) -> None:
    """Records what is wrong with the rates, the load levels and the investments."""
    findings, levels = names.findings, scenario.reliability.load_levels
    for written, rate in scenario.reliability.rates.items():
        key = ("reliability", "rates", written)
        with findings.at(*key):
            if written.lower() in KINDS:
                are_lines = written.lower() not in ("transformers", "switches")
            else:
                are_lines = rated_elements(written, feeder, names)[0].startswith("line.")
            _check_rate(rate, are_lines, key, findings)
    total = sum(level.share for level in levels)
    whole = not levels or math.isclose(total, 1, abs_tol=0.011)
    if not (whole or findings.failed("reliability", "load_levels")):
        message = f"the shares add up to {100 * total:.4g} %. Make them 100 % of the year."
        findings.error(("reliability", "load_levels"), message)
    seen: set[str | None] = set()
    for i, option in enumerate(scenario.investments):
        if not findings.failed("investments", i):
            _check_investment(option, seen, ("investments", i), feeder, names)
        seen.add(option.name)


def rated_elements(written: str, feeder: Feeder, names: NameLookup) -> tuple[str, ...]:
    """The elements that a key of `reliability.rates` names, if it is no kind."""
    try:
        return names.find(written, element_names(feeder, names), "line or transformer")
    except InputError as error:
        raise InputError(f"{error} The kinds are {', '.join(KINDS)}.") from None


def per_km_year(rate: RateSettings) -> float | None:
    """The entry's faults for a kilometre in a year, in whichever unit it gives them."""
    return rate.per_km_year if rate.per_mile_year is None else rate.per_mile_year / KM_PER_MILE


def _check_rate(rate: RateSettings, are_lines: bool, key: Key, findings: Findings) -> None:
    units = ("per_km_year", "per_mile_year", "per_year")
    given = [unit for unit in units if getattr(rate, unit) is not None]
    if len(given) > 1:
        raise InputError(f"has {' and '.join(given)}. Give one rate.")
    if rate == RateSettings() and not findings.failed(*key):
        raise InputError("says nothing. Give a rate, such as per_km_year, or a repair time.")
    if per_km_year(rate) is not None and not are_lines:
        raise InputError(f"only a line has a length, so {given[0]} cannot apply. Use per_year.")
    if given and (value := getattr(rate, given[0])) > DOUBTFUL_RATE:
        likely = "in per cent" if given[0] == "per_year" else "for 100 km or 100 miles"
        message = (
            f"{value:g} faults a year is far more than real equipment has. If the figure is "
            f"{likely}, write {value / 100:g}."
        )
        (findings.error if value > IMPOSSIBLE_RATE else findings.warn)((*key, given[0]), message)


def _check_investment(
    option: InvestmentSettings,
    seen: Collection[str | None],
    key: Key,
    feeder: Feeder,
    names: NameLookup,
) -> None:
    findings = names.findings
    if option.name is None:
        findings.error(key, "needs a name.")
    elif "+" in option.name:
        findings.error((*key, "name"), 'a plus sign joins the options of a set. Write "and".')
    elif option.name in seen:
        findings.error((*key, "name"), f"another option is named {quoted(option.name)}. Rename it.")
    if option.cost is None:
        findings.error(key, "needs a cost. Give 0 if it has only a cost_per_year.")
    elif option.cost and option.life_years is None:
        findings.error(key, "needs life_years, over which its cost is spread.")
    lines = names.of_kind("line")
    for field in _LINE_KEYS:
        for n, target in enumerate(getattr(option, field)):
            with findings.at(*key, field, n):
                names.find(target, lines, "line")
    for n, target in enumerate(option.automate):
        with findings.at(*key, "automate", n):
            for name in names.find(target, lines | feeder.devices.keys(), "switch"):
                if name not in feeder.devices:
                    raise InputError(f"{name} is no switch. List it under `switches` to add one.")
                if feeder.device(name).type == "fuse":
                    raise InputError(f"{name} is a fuse. List it under `reclosers` to replace it.")
    builds = any(getattr(option, f) for f in (*_LINE_KEYS, "automate", "additions", "changes"))
    proposes = option.propose.switches or option.propose.reclosers
    if not (builds or proposes):
        keys = ", ".join([*_LINE_KEYS, "automate", "add", "set"])
        findings.error(key, f"names nothing to build. Give it {keys} or propose.")
    elif proposes and (builds or (option.propose.switches and option.propose.reclosers)):
        message = "an entry proposes one kind of device, and builds nothing else. Split it."
        findings.error((*key, "propose"), message)
