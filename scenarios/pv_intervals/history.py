"""Measured PV output from a CSV file, which may have gaps."""

from __future__ import annotations

import copy
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.typing import Floats
from ..profiles.timestamps import read_edges, time_columns
from ..reading.calendar import RunClock
from ..reading.csv_table import CsvTable
from ..reading.tables import read_table
from ..schema.scenario import ProfileSettings

LONGEST_STEP_MIN = 60
"""The longest step of a history, in minutes.

Longer means smooth away the clouds, whose effect the interval is to cover.
"""
_STANDBY_SHARE = 0.05
"""The most that an inverter draws on standby, as a share of the peak output."""
_MISSING = re.compile(r"|-+|#?n/?a|nan|null|none")
# The readers of profiles give their advice in the keys of a scenario.
_AS_OPTIONS = {
    r"Set `step` to the time between its rows, or name": "Name",
    r",? or set `step`[^.]*| in the profile": "",
    r"set the scenario's `time_zone`": "write each time with its offset",
    r"Set `step` to say[^.]*": "Give the output of many days",
    r"`(column|decimal):? ?(\w*)`": r"`--\1 \2`",
    r"`(time|times|date)_(column|mark|order):? ?(\w*)`": r"`--\1-\2 \3`",
    r"(--[a-z-]+) `": r"\1`",
}


@dataclass(frozen=True, eq=False)
class History:
    """The measured output of a PV system over time, with its forecast if the file has one."""

    time_min: Floats
    """The middle of each row's interval, from midnight of the first day."""
    step_min: float
    output: Floats
    """The measured output, in the file's unit; NaN where it is missing."""
    forecast: Floats | None
    stamps: list[str]
    """Each row's time as the file has it."""


def read_history(path: Path, settings: ProfileSettings, forecast_column: str | None) -> History:
    try:
        return _read(path, settings, forecast_column)
    except InputError as error:
        raise InputError(*map(_with_options, error.problems)) from None


def _with_options(problem: Problem) -> Problem:
    message = problem.message
    for pattern, option in _AS_OPTIONS.items():
        message = re.sub(pattern, option, message)
    return replace(problem, message=message)


def _read(path: Path, settings: ProfileSettings, forecast_column: str | None) -> History:
    text = read_table(path, None, lambda text: CsvTable(text, str(path)))
    table = CsvTable(text, str(path), decimal_comma=settings.decimal == "comma")
    table = table.with_heading(settings.column or forecast_column)
    other = [] if forecast_column is None else [table.column(forecast_column)]
    times = [column for column in time_columns(table, settings) if column not in other]
    column = table.value_column(settings.column, [*times, *other])
    if column in other:
        raise InputError("--column and --forecast-column name the same column.")
    edges_min, order, *_ = read_edges(table, times, settings, RunClock(None, 0.0, None))
    step_min = float(np.median(np.diff(edges_min)))
    if step_min > LONGEST_STEP_MIN + 1e-6:
        message = f"its rows are {step_min:g} min apart. Give one at least every hour."
        raise InputError(Problem(message, str(path)))
    starts_min = edges_min[1:] - step_min if settings.times_mark == "end" else edges_min[:-1]
    output, *forecast = (_values(table, n, settings.decimal)[order] for n in (column, *other))
    stamps = [" ".join(cells) for cells in zip(*map(table.cells, sorted(times[:2])), strict=True)]
    return History(
        starts_min + step_min / 2,
        step_min,
        output,
        forecast[0] if forecast else None,
        [stamps[row].upper() for row in order],
    )


def _values(table: CsvTable, column: int, decimal: str | None) -> Floats:
    given = [n for n, cell in enumerate(table.cells(column)) if not _MISSING.fullmatch(cell)]
    part = copy.copy(table)
    part.rows, part.lines = [table.rows[n] for n in given], [table.lines[n] for n in given]
    numbers = part.numbers(column, decimal)
    floor = -_STANDBY_SHARE * numbers.max(initial=0)
    if (negative := np.flatnonzero(numbers < floor)).size:
        advice = "is negative. Give output as a positive number, and leave a missing one empty."
        raise part.refuse([(int(n), f"{numbers[n]:g} {advice}") for n in negative])
    values = np.full(len(table.rows), np.nan)
    values[given] = np.maximum(numbers, 0)
    return values
