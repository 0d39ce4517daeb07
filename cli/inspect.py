"""gridmend inspect"""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options, terminal
from .terminal import count

if TYPE_CHECKING:
    from ..validators.inspection.inspection import Inspection

_JSON_FORMAT = 1
_REST = "--json lists all"
_OF_ONE_KIND = 3
_MAX_WARNINGS = 10

_BUS, _KW = ("Bus", ""), ("kW", "z,.1f")
_LOADS = {"buses": ("Buses", ",d"), "loads": ("Loads", ",d"), "load_kw": ("Load kW", ",.1f")}
_ENDS = {"bus1": ("From", ""), "bus2": ("To", ""), "phases": ("Phases", "")}
_TYPE = {"type": ("Type", "")}
_CELLS = {"cell1": ("From\ncell", "d"), "cell2": ("To\ncell", "d")}
_TABLES: dict[str, tuple[str, terminal.Columns]] = {
    "voltage_levels": ("Voltage levels", {"kv": ("kV line to line", ".4g"), **_LOADS}),
    "sources": (
        "Sources",
        {"source": ("Source", ""), "bus": _BUS, "voltage_pu": ("pu", ".3f"), "p_kw": _KW},
    ),
    "cells": (
        "Cells",
        {"cell": ("Cell", "d"), "bus": ("First bus", ""), **_LOADS, "source": ("Fed by", "")},
    ),
    "switches": ("Closed switches", {"switch": ("Switch", ""), **_TYPE, **_ENDS, **_CELLS}),
    "ties": ("Ties", {"tie": ("Tie", ""), **_ENDS, **_CELLS, "energises": ("Can\nfeed", "")}),
    "devices": (
        "Protective devices and their zones (currents in A)",
        {
            "device": ("Device", ""),
            **_TYPE,
            "upstream": ("Behind", ""),
            "buses": ("Buses", ",d"),
            "load_kw": ("kW", ",.0f"),
            "load_a": ("Load", ",.0f"),
            "pickup_a": ("Pickup", ",.0f"),
            "min_fault_a": ("Least\nfault", ",.0f"),
            "max_fault_a": ("Greatest\nfault", ",.0f"),
        },
    ),
    "ders": (
        "DERs",
        {"der": ("DER", ""), "kind": ("Kind", ""), "bus": _BUS, "kw": _KW, "kwh": ("kWh", ",.0f")},
    ),
    "regulators": (
        "Regulators",
        {
            "regulator": ("Regulator", ""),
            "bus": _BUS,
            "tap": ("Tap", "+d"),
            "min_tap": ("Lowest", "+d"),
            "max_tap": ("Highest", "+d"),
        },
    ),
    "capacitors": (
        "Capacitors",
        {
            "capacitor": ("Capacitor", ""),
            "bus": _BUS,
            "kvar": ("kvar", ",.0f"),
            "on": ("On", ""),
            "controlled": ("Controlled", ""),
        },
    ),
    "healthy_violations": (
        "Healthy violations, the worst first (pu, or share of the rating)",
        {
            "kind": ("Kind", ""),
            "place": ("Place", ""),
            "value": ("Value", ".4f"),
            "limit": ("Limit", ".2f"),
        },
    ),
    "differences": (
        "Differences from plain OpenDSS (the warnings give their causes)",
        {
            "place": ("Place", ""),
            "unit": ("Unit", ""),
            "in_file": ("OpenDSS", "z,.4f"),
            "in_plant": ("Plant", "z,.4f"),
        },
    ),
}


def command(
    feeder: options.Feeder,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print everything as JSON, with whole tables.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="Also write a page with a map."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is no page.")] = False,
) -> None:
    """Show what was read from a feeder, and what looks wrong."""
    from ..validators.inspection.inspection import inspect

    found = inspect(feeder)
    if output is not None:
        from ..reporting.inspection import write_inspection

        write_inspection(found, output, force)
    if as_json:
        fields = {name: value for name, value in vars(found).items() if name != "feeder"}
        warnings = [str(warning) for warning in found.warnings]
        terminal.print_json({"format": _JSON_FORMAT, **fields, "warnings": warnings})
    else:
        show(found)
        if output is not None:
            terminal.say_whole(f"The map is in {output}")


def show(found: Inspection) -> None:
    warnings = [str(warning) for warning in found.warnings]
    terminal.say(f"Feeder {found.name}", "bold")
    terminal.facts(_overview(found))
    for name, (title, columns) in _TABLES.items():
        if len(frame := getattr(found, name)):
            terminal.heading(title)
            terminal.table(frame, columns, _REST)
    if len(found.suspicions):
        terminal.heading("Worth a look")
        terminal.facts(_suspicions(found))
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"... and {len(warnings) - _MAX_WARNINGS:,} more; {_REST}"]
    terminal.notify("warning", warnings)


def _overview(found: Inspection) -> Iterator[tuple[str, str]]:
    def listed(*nouns: str) -> str:
        plurals = {noun: noun.lower() + ("es" if noun[-1] in "sh" else "s") for noun in nouns}
        return ", ".join(
            count(found.counts[key], noun, noun + key[len(noun) :]) for noun, key in plurals.items()
        )

    yield "Network", listed("bus", "node", "line", "transformer")
    yield "Switching", listed("cell", "switch", "tie")
    yield "Equipment", listed("source", "DER", "regulator", "capacitor")
    yield "Demand", f"{listed('load')}, {found.load_kw:,.1f} kW, {found.load_kvar:,.1f} kvar"
    yield "Checked", found.checked
    if math.isnan(found.vmin_pu):
        yield "Healthy", "no AC solution"
        return
    broken = count(len(found.healthy_violations), "violation")
    span = f"{found.vmin_pu:.4f} to {found.vmax_pu:.4f} pu"
    yield "Healthy", f"{span}, losses {found.loss_kw:,.1f} kW, {broken}"
    if not math.isnan(found.largest_difference_pu):
        yield "Plant", found.agreement


def _suspicions(found: Inspection) -> Iterator[tuple[str, str]]:
    for _, group in found.suspicions.groupby("kind", sort=False):
        yield from (("-", message) for message in group["message"].head(_OF_ONE_KIND))
        if others := group["place"].tolist()[_OF_ONE_KIND:]:
            yield "-", f"Likewise {terminal.some(others)}."
