"""The rows of an outage log, by what their columns mean."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..feeders_dss.errors import InputError, Problem, did_you_mean
from .values import plain, quoted

# The headings of each column, the surest first.
COLUMNS = {
    "element": ("element", "asset", "equipment", "line", "device", "component", "branch", "name"),
    "from_bus": ("from bus", "bus1", "bus 1"),
    "to_bus": ("to bus", "bus2", "bus 2"),
    "kind": ("kind", "event type", "type", "event", "damage", "action"),
    "start": ("start", "at", "begin", "failed", "out", "off", "outage", "timestamp", "time"),
    "start_date": ("start date", "outage date", "date"),
    "end": ("end", "repaired", "restored", "repair", "restoration", "restore"),
    "end_date": ("end date", "repair date", "restoration date", "restore date"),
    "duration": ("duration",),
    "reported": ("reported", "report"),
    "cleared": ("cleared", "isolated"),
    "expected_repair": ("expected repair", "estimated repair", "estimated restoration", "etr"),
    "hidden": ("hidden",),
}
_UNITS_MIN = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 60.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1.0),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1 / 60),
}
_FILLERS = ("time", "datetime", "at", "id", "name", "outage", "of", "in", "utc", "local")
_HEADING_ROWS = 50
_FOOTER = re.compile(r"(?:grand )?(?:totals?|sum|summe|average|mean|count)\b")


@dataclass(frozen=True)
class Row:
    line: int
    cells: Mapping[str, str]
    """By column, without the empty ones."""


class LogTable:
    def __init__(self, text: str, file: str, named: Mapping[str, str]) -> None:
        """`named` has the user's own headings, by column."""
        self.file = file
        for column in named.keys() - COLUMNS.keys():
            hint = did_you_mean(column, COLUMNS) or f" They are {', '.join(COLUMNS)}."
            raise InputError(f"columns: a log has no column {quoted(column)}.{hint}")
        text = re.sub(r"(?m)^(?:```\w*|#[ #].*)$", "", text)
        for separator in ",;\t|":
            records = self._split(text, separator)
            for n, (_, headings) in enumerate(records[:_HEADING_ROWS]):
                at = _recognise(headings, named)
                placed = "element" in at or {"from_bus", "to_bus"} <= at.keys()
                if placed and "start" in at and named.keys() <= at.keys():
                    self.separator = separator
                    self.units_min = {column: _unit_min(headings[k]) for column, k in at.items()}
                    self.rows = self._rows(records[n + 1 :], headings, at)
                    return
        wanted = "".join(f", {quoted(heading)}" for heading in named.values())
        raise InputError(
            f"{file} has no row with the headings element, start{wanted}. Head the columns so, or "
            "name their headings as in `columns: {element: Anlage, start: Beginn}`."
        )

    def _split(self, text: str, separator: str) -> list[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            records = [(reader.line_num, [_clean(cell) for cell in row]) for row in reader]
        except csv.Error as error:
            message = f"not a CSV file, or a quote is not closed ({error})."
            raise InputError(Problem(message, self.file, reader.line_num)) from None
        return [(line, cells) for line, cells in records if any(cells)]

    def _rows(
        self, records: list[tuple[int, list[str]]], headings: list[str], at: Mapping[str, int]
    ) -> list[Row]:
        while records and _FOOTER.match(plain(next(filter(None, records[-1][1])))):
            records.pop()
        rows = []
        for line, cells in records:
            if any(cells[len(headings) :]) and self.separator == ",":
                message = (
                    f"this row has {len(cells)} fields, and the headings {len(headings)}. Put "
                    "quotes around a field with a comma."
                )
                raise InputError(Problem(message, self.file, line))
            found = {column: cells[k] for column, k in at.items() if k < len(cells) and cells[k]}
            if cells != headings:  # A printed report repeats them on each page.
                rows.append(Row(line, found))
        return rows


def _clean(cell: str) -> str:
    """Without the marks that keep a spreadsheet from changing the text."""
    cell = cell.strip()
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell.removeprefix("'")


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))


def _unit_min(heading: str) -> float | None:
    return next((_UNITS_MIN[word] for word in _words(heading) if word in _UNITS_MIN), None)


def _recognise(headings: list[str], named: Mapping[str, str]) -> dict[str, int]:
    """The index of each column that is there."""
    written = [plain(heading) for heading in headings]
    at = {c: written.index(plain(own)) for c, own in named.items() if plain(own) in written}
    meanings: dict[str, int] = {}
    for k, heading in enumerate(headings):
        if k not in at.values():
            words = [word for word in _words(heading) if word not in _UNITS_MIN]
            meanings.setdefault(" ".join(words), k)
            meanings.setdefault(" ".join(word for word in words if word not in _FILLERS), k)
    for column, usual in COLUMNS.items():
        if column not in named and (known := [meanings[h] for h in usual if h in meanings]):
            at[column] = known[0]
    return at
