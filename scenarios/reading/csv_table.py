"""A table of numbers, however a person or a spreadsheet saved it."""

from __future__ import annotations

import copy
import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from ...feeders_dss.errors import InputError, Problem, did_you_mean
from ...feeders_dss.typing import Floats
from .tables import TableText, drop_totals
from .values import plain, quoted
from .workbook import missing_value
from .zones import split_heading

MAX_LISTED = 5
_SAMPLE_ROWS = 200

_NUMBERS = {
    name: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[+-]?\d+)? ?%?"
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_DATUM = re.compile(
    r"[+-]?[.,]?\d[\d .,:/'\u2019+%etz-]*(?:[ap]m|utc)?"  # a number, or a time in digits
    r"|[\d ,./t-]*\d:\d\d[\d:.,]*[ a-z/_.()\[\]+\d:-]{0,30}"  # a time with its zone
    r"|(?:[a-z]{3,9}[ .,-]+){0,2}\d{1,2}[ ,-]+(?:[a-z]{3,9}[ .,-]+)?\d{2,4}(?:[ ,]+\d+:.*)?"
    r"|[a-z ]+ \d+[.,]\d+"  # a number with a remark, which must not pass for a heading
    r"|n/?a|nan|null|none|[+-]?inf(?:inity)?|#[a-z/0]+[!?]?|#formula in .*"
)
UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|p\.?u\.?|[km]?(?:wh?|va|var)|w/m2|h|min|s|units?|utc|[ymdhs:/ .-]{4,}"
)


def to_number(cell: str, decimal: str) -> float | None:
    if len(cell) > 60 or not _NUMBERS[decimal].fullmatch(cell):
        return None
    digits = re.sub(r"[, '\u2019%]" if decimal == "point" else r"[. '\u2019%]", "", cell)
    value = float(digits.replace(",", ".")) / (100 if cell.endswith("%") else 1)
    return value if abs(value) <= 1e15 else None


def _trimmed(record: list[str]) -> list[str]:
    cells = [plain(cell) for cell in record]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_datum(cell: str) -> bool:
    return len(cell) <= 60 and _DATUM.fullmatch(cell) is not None


def _separator(lines: list[str], decimal_comma: bool) -> str | None:
    """The character between fields; None for a single column."""
    sample = [re.sub(r'"[^"]*"', "q", line) for line in lines[:_SAMPLE_ROWS]]
    data = [line for line in sample if re.search(r"\d|q", line)][-20:] or sample
    for separator in "\t;|":
        if 2 * sum(separator in line for line in data) > len(data):
            return separator
    if any("," in line for line in data):
        words = [line for line in sample if not re.fullmatch(r"[\d\s.,+%eE-]*", line)]
        one_number = all(to_number(plain(x), "comma") is not None for x in data if x not in words)
        headed = bool(words) and "," not in words[-1]
        if one_number and (headed or decimal_comma):
            return None
        if not all(re.search(r"\d\s+[\d+-]", line) and ":" not in line for line in data):
            return ","
    is_one_value = (to_number(plain(line), "point") is not None for line in data)
    return " " if not any(is_one_value) and all(" " in x.strip() for x in data) else None


class CsvTable:
    """The rows of data, in lower case and trimmed, and the headings above them."""

    def __init__(self, text: str, file: str, *, decimal_comma: bool = False) -> None:
        self.text, self.file = text, file
        table = TableText(text, file)
        head = [line for line in table.text[:200_000].split("\n") if line.strip()]
        self.separator = table.declared_separator or _separator(head, decimal_comma)
        rows = [(line, _trimmed(cells)) for line, cells in table.records(self.separator)]
        self._data_columns, first = _find_data([cells for _, cells in rows[:_SAMPLE_ROWS]])
        drop_totals(rows)
        if not self._data_columns or len(rows) <= first:
            raise InputError(f"{file} has no rows of numbers.")
        self._above = rows[:first]
        self.lines = [line for line, _ in rows[first:]]
        self.rows = [cells for _, cells in rows[first:]]
        self.headings: list[str] = []

    def with_heading(self, wanted: str | None) -> CsvTable:
        """The table under the row that has this heading, or else under the likeliest row."""
        table = copy.copy(self)
        above = [cells for _, cells in self._above]
        wanted = plain(wanted or "")
        first = self.rows[0]
        named = [cells for cells in above if wanted and wanted in cells]
        if wanted and not named and wanted in first and not all(map(_is_datum, first)):
            # Headings such as bus numbers look like data.
            table.headings, table.rows, table.lines = first, self.rows[1:], self.lines[1:]
        else:
            wide = [cells for cells in above if len(cells) > max(self._data_columns)]
            wordy = [c for c in wide if not all(UNIT.fullmatch(x) for x in c if x)]
            table.headings = (named or wordy or wide or above or [[]])[-1]
        if not table.rows:
            raise InputError(f"{self.file} has no rows of numbers.")
        table._check_widths()
        return table

    def _check_widths(self) -> None:
        """Refuses rows that are too wide: an unquoted decimal comma splits a number in two."""
        width = len(self.headings) or len(self.rows[0])
        for n, cells in enumerate(self.rows):
            if len(cells) > width and self.separator in (",", " "):
                raise InputError(
                    self.problem(
                        n,
                        f"this row has {len(cells)} fields, and the first has {width}. Use decimal "
                        "points, or separate the fields with semicolons.",
                    )
                )

    def lone_blank_line(self) -> int | None:
        """A blank line that may be an empty cell: in one column, and not double spacing."""
        lines = np.array([line for line, _ in self._above[-1:]] + self.lines)
        before = lines[:-1][np.diff(lines) > 1]
        doubtful = self.width == 1 and 0 < len(before) < len(self.lines) - 1
        return int(before[0]) + 1 if doubtful else None

    def problem(self, row: int, message: str) -> Problem:
        return Problem(message, self.file, self.lines[row])

    def refuse(self, problems: list[tuple[int, str]]) -> InputError:
        """An error for the first few of these rows."""
        listed = problems[:MAX_LISTED]
        if len(problems) > MAX_LISTED:
            more = len(problems) - MAX_LISTED
            listed.append((problems[MAX_LISTED][0], f"{more:,} more rows have such a problem."))
        return InputError(*(self.problem(row, message) for row, message in listed))

    @property
    def width(self) -> int:
        return max(len(self.headings), max(self._data_columns) + 1)

    def heading(self, column: int) -> str:
        return self.headings[column] if column < len(self.headings) else ""

    def zone(self, column: int) -> str:
        """The time zone that a column's heading or its unit names, or ""."""
        rows = [self.headings, *(cells for _, cells in self._above[-1:])]
        zones = (split_heading(cells[column])[1] for cells in rows if column < len(cells))
        return next(filter(None, zones), "")

    def cells(self, column: int, limit: int | None = None) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows[:limit]]

    def column(self, wanted: str) -> int:
        """The index of the column with this heading, or this number from 1."""
        name = plain(wanted)
        if self.headings.count(name) > 1:
            raise InputError(
                f"{self.file} has several columns {quoted(wanted)}. Give the column's number."
            )
        if name in self.headings:
            return self.headings.index(name)
        if name.isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        hint = (
            did_you_mean(name, self.headings[:500]) or f" It has {self._listed(range(self.width))}."
        )
        raise InputError(f"{self.file} has no column {quoted(wanted)}.{hint}")

    def _listed(self, columns: Collection[int]) -> str:
        return ", ".join(self.heading(n)[:40] or str(n + 1) for n in list(columns)[:20])

    def value_column(self, wanted: str | None, time_columns: Collection[int]) -> int:
        if wanted is not None:
            return self.column(wanted)
        columns = [n for n in self._data_columns if n not in time_columns]
        if len(columns) == 1:
            return columns[0]
        if not columns:
            raise InputError(f"{self.file} has times, and no column of values.")
        comma = "" if self.headings else " If its commas are decimal, set `decimal: comma`."
        raise InputError(
            f"{self.file} has several columns. "
            f"Set `column` to one of {self._listed(columns)}.{comma}"
        )

    def numbers(self, column: int, decimal: str | None) -> Floats:
        cells = self.cells(column)
        decimal = decimal or self._decimal(cells)
        known = {cell: to_number(cell, decimal) for cell in set(cells)}
        if None in known.values():
            name = quoted(self.heading(column) or column + 1)

            def why(cell: str) -> str:
                if not cell:
                    return f"column {name} is empty. Fill the gap, or remove the row."
                other = f"{quoted(cell)} in column {name} is not a number with a decimal {decimal}."
                return missing_value(cell) or other

            raise self.refuse([(n, why(c)) for n, c in enumerate(cells) if known[c] is None])
        return np.array([known[cell] for cell in cells], dtype=float)

    def _decimal(self, cells: list[str]) -> str:
        """The decimal mark, from this column, else from the others, else from the separator."""
        for sample in (cells, [cell for row in self.rows[:_SAMPLE_ROWS] for cell in row]):
            votes: Counter[str] = Counter()
            for cell in dict.fromkeys(sample):
                fits = [name for name in _NUMBERS if to_number(cell, name) is not None]
                votes.update(fits if len(fits) == 1 else ())
                if votes.total() >= _SAMPLE_ROWS:
                    break
            if votes:
                return votes.most_common(1)[0][0]
        for n, cell in enumerate(cells):
            point, comma = to_number(cell, "point"), to_number(cell, "comma")
            if point != comma and not (self.separator == "," and "." in cell):
                raise InputError(
                    self.problem(
                        n,
                        f"{quoted(cell)} can mean {point:g} or {comma:g}. Set `decimal: point` or "
                        "`decimal: comma` in the profile.",
                    )
                )
        return "point"


def _find_data(rows: list[list[str]]) -> tuple[list[int], int]:
    """The columns that hold numbers or times, and the first row of them below any titles."""
    found = [{n for n, cell in enumerate(cells) if _is_datum(cell)} for cells in rows]
    last = [columns for columns in found if columns][-20:]
    counts = Counter(n for columns in last for n in columns)
    data = {n for n, count in counts.items() if 2 * count > len(last)}
    first = next((n for n, columns in enumerate(found) if data <= columns), 0)
    while first and found[first - 1] & data:
        first -= 1
    return sorted(data), first
