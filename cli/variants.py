"""The options and the table that `compare`, `ensemble` and `replay` share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..feeders_dss.errors import InputError, Problem
from . import terminal

if TYPE_CHECKING:
    import pandas as pd

Strategies = Annotated[
    list[str] | None,
    typer.Option(
        "--strategy",
        "--strategies",
        metavar="NAMES",
        help="Strategies, as in mpc,none. May be repeated.",
    ),
]
Variants = Annotated[
    list[str] | None,
    typer.Option(
        "--variant",
        metavar="LABEL:KEY=VALUE",
        help="Adds one with another setting, as in one-step:controller.horizon=0min. "
        "Repeat the label for more settings.",
    ),
]

Figures = Mapping[str, Callable[[Mapping[str, Any]], str]]
"""Maps each heading to the function that words its figure from a row."""
_LABELS_AT_ONCE = 4


def by_label(variants: Sequence[str] | None) -> dict[str, list[str]]:
    settings: dict[str, list[str]] = {}
    problems = []
    for written in variants or ():
        label, _, setting = written.partition(":")
        if "=" in label or "=" not in setting:
            message = "expected LABEL:KEY=VALUE, as in one-step:controller.horizon=0min."
            problems.append(Problem(f"{written}: {message}", "--variant"))
        settings.setdefault(label.strip(), []).append(setting.strip())
    if problems:
        raise InputError(*problems)
    return settings


def number(column: str, spec: str = ",.1f") -> Callable[[Mapping[str, Any]], str]:
    return lambda row: terminal.cell(row.get(column), spec)


def if_any(column: str, of: str = "") -> Callable[[Mapping[str, Any]], str]:
    """A count, which is left out where the column `of`, or else the count itself, is 0."""
    return lambda row: terminal.cell(row.get(column) if row.get(of or column) else None, ",.0f")


def _time_to_90(row: Mapping[str, Any]) -> str:
    minutes = number("time_to_90_min")(row)
    return "not reached" if minutes == "-" and number("onset_min")(row) != "-" else minutes


INDICES: Figures = {
    "SAIDI, min": number("saidi_min"),
    "SAIFI": number("saifi", ".2f"),
    "CAIDI, min": number("caidi_min"),
    "MAIFI": number("maifi", ".2f"),
    "Critical outage, min": number("critical_outage_min"),
    "Outage cost": number("outage_cost", ",.0f"),
    "Comfort lost, deg h": lambda row: terminal.cell(row["discomfort_degree_h"] or None, ",.1f"),
}
OF_A_RUN: Figures = {
    "Strategy": number("strategy", ""),
    "Energy lost, kWh": number("unserved_kwh"),
    "Weighted, kWh": number("weighted_unserved_kwh"),
    **INDICES,
    "90 % restored, min": _time_to_90,
    "Switch operations": number("switch_operations", ",.0f"),
    "AC violations": number("ac_violations", ",.0f"),
    "  by the controller": if_any("caused_violations", "ac_violations"),
    "Island trips": if_any("island_trips"),
    "Fallbacks": number("fallbacks", ",.0f"),
    "Exactly repeatable": number("repeatable", ""),
    "Median decision, s": number("decision_seconds_median", ".3f"),
}


def side_by_side(table: pd.DataFrame, figures: Figures) -> None:
    """Prints a table with a column for each label. Figures that apply to none are left out."""
    import pandas as pd

    rows: list[Any] = table.to_dict("records")
    lines = [[heading, *(word(row) for row in rows)] for heading, word in figures.items()]
    frame = pd.DataFrame([line for line in lines if set(line[1:]) != {"-"}]).rename(columns=str)
    columns = [(str(n), (row["label"], "s")) for n, row in enumerate(rows, 1)]
    for first in range(0, len(columns), _LABELS_AT_ONCE):
        terminal.say()
        terminal.table(frame, {"0": ("", "")} | dict(columns[first : first + _LABELS_AT_ONCE]))
