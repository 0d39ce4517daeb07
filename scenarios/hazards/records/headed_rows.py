"""An archive in CSV whose columns are found by their headings."""

from __future__ import annotations

import csv
import datetime
import io
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice

from ....feeders_dss.errors import InputError, Problem
from ...reading.calendar import RunClock
from ...reading.csv_table import to_number
from ...reading.inputs import CUT_SHORT
from ...reading.stamps import read_stamp_or_number
from ...reading.tables import SEPARATORS, Record, split_records
from ...reading.values import plain, quoted

_HEADING_LINES = 20
"""The number of lines searched for the headings, since a user may have added a title."""


class HeadedRows:
    """The rows of an archive. `headings` is empty if no early line has all the `needed` ones."""

    def __init__(self, lines: Iterable[str], file: str, needed: Collection[str]) -> None:
        self.file, rest = file, iter(lines)
        head = list(islice(rest, _HEADING_LINES))
        self.headings: list[str] = []
        for separator in SEPARATORS:
            for line, cells in split_records(head, separator, file):
                if not self.headings and set(needed) <= set(map(plain, cells)):
                    self.headings, self._above = cells, line
                    self._records = split_records(chain(head, rest), separator, file)
        self._index = {plain(heading): k for k, heading in enumerate(self.headings)}
        self._width = len([heading for heading in self.headings if heading.strip()])

    def __iter__(self) -> Iterator[Record]:
        """The rows below the headings, once."""
        return (record for record in self._records if record[0] > self._above)

    def cell(self, cells: Sequence[str], heading: str) -> str:
        """The cell under a heading, or "". A whole number loses the ".0" that pandas gives it."""
        k = self._index.get(heading, len(cells))
        return cells[k].strip().removesuffix(".0") if k < len(cells) else ""

    def number(self, cells: Sequence[str], heading: str) -> float:
        """The number under a heading: NaN if the cell is empty, and a ValueError for text."""
        if not (cell := self.cell(cells, heading)):
            return math.nan
        if (number := to_number(plain(cell), "comma" if "," in cell else "point")) is None:
            raise ValueError(f"its {heading} {quoted(cell)} is not a number.")
        return number

    def require_whole(self, cells: Sequence[str]) -> None:
        """Raises a ValueError for a row with too few fields."""
        if len(cells) < self._width:
            raise ValueError(f"this row has {len(cells)} of {self._width} fields. {CUT_SHORT}")

    def excerpt(self, rows: Iterable[Record]) -> str:
        """A file of these rows alone."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([self.headings, *(c for _, c in rows)])
        return text.getvalue()


@contextmanager
def at_line(file: str, line: int) -> Iterator[None]:
    """Turns a ValueError into an InputError that names this file and line."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(Problem(str(error), file, line)) from None


def utc_moment(written: str, order: str = "month_first") -> datetime.datetime:
    """The moment of a date and time in UTC, also as a spreadsheet rewrites it, or a ValueError."""
    stamp = read_stamp_or_number(plain(written), order)
    if not stamp or stamp.day is None:
        raise ValueError(f"{quoted(written)} is not a time such as 2021-08-29 18:00:00.")
    return RunClock(None, 0.0, datetime.UTC).moment(stamp)


def check_position(lon: float, lat: float) -> None:
    """Raises a ValueError unless these are a longitude and a latitude."""
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise ValueError(
            f"latitude {lat:g} and longitude {lon:g} are no place. Are the two swapped or missing?"
        )
