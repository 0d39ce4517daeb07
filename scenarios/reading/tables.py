"""The one reader of tables: profiles, outage logs, curves, coordinates and storm archives.

A workbook becomes CSV text first, so all that follows treats the two alike.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.text import decode, read_bytes
from .files import require_file
from .values import plain
from .workbook import is_workbook, sheet_as_csv

MAX_TABLE_BYTES = 64 * 2**20
MAX_ROWS = 1_100_000
"""The most rows of a table: two years of minutes, and more than a spreadsheet holds."""
MAX_FIELDS = 12_000_000
MAX_LINE_CHARS = 100_000
SEPARATORS = ",;\t|"

_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|average|mean|count|min|max)\b")

Record = tuple[int, list[str]]
"""The line of a row, and its cells."""


def read_table(
    path: Path,
    sheet: str | None,
    fits: Callable[[str], object] = str,
    warnings: list[Problem] | None = None,
) -> str:
    """The text of a CSV file, or of a workbook's sheet as CSV.

    Without `sheet`, it is the first sheet for whose text `fits` raises no InputError. If later
    sheets fit too, `warnings` gets one that names them.
    """
    require_file(path)
    data = read_bytes(path, MAX_TABLE_BYTES)
    if is_workbook(data):
        return sheet_as_csv(data, str(path), sheet, fits, warnings)
    if sheet is not None:
        raise InputError(f"{path} is no workbook, so it has no sheets. Leave `sheet` out.")
    return decode(data, path)


class TableText:
    """A table's text within the size limits, without comments and code fences."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        text = re.sub(r"\r\n?", "\n", text)
        if text.count("\n") > MAX_ROWS:
            raise InputError(f"{file} has more than {MAX_ROWS:,} rows. Keep the days of the run.")
        if max(map(len, text.split("\n"))) > MAX_LINE_CHARS:
            raise InputError(
                f"{file} has a line of more than {MAX_LINE_CHARS:,} characters. "
                "Put the values in a column, one to a row."
            )
        lines = enumerate(text.split("\n"), 1) if "#" in text else ()
        self.comments = [(n, line) for n, line in lines if line.startswith(("# ", "##"))]
        """The lines that are left out as comments, with their numbers."""
        text = re.sub(r"(?m)^(?:```\w*|#[ #].*)$", "", text)
        declared = re.match(r'(?i)"?sep=(.)"?[^\n]*', text)
        self.declared_separator = declared[1] if declared else None
        """The separator that a first line such as `sep=;` names."""
        self.text = text[declared.end() :] if declared else text

    def records(self, separator: str | None) -> Iterator[Record]:
        """The rows that hold anything. Without a separator, each is one cell."""
        if separator and self.text.count(separator) > MAX_FIELDS:
            message = f"has more than {MAX_FIELDS:,} fields. Keep fewer columns."
            raise InputError(f"{self.file} {message}")
        return split_records(io.StringIO(self.text), separator, self.file)

    def require_closed_quotes(self, separator: str) -> None:
        """Refuses an open quote. It swallows all rows after it, and so also one that is added."""
        if '"' not in self.text:
            return
        *before, (_, last) = split_records(io.StringIO(f"{self.text}\nend"), separator, self.file)
        if last != ["end"]:
            message = "a quote is not closed. Close it, or remove it."
            raise InputError(Problem(message, self.file, before[-1][0] + 1 if before else 1))


def split_records(lines: Iterable[str], separator: str | None, file: str) -> Iterator[Record]:
    """The rows that hold anything, with their cells as they are written."""
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        message = f"not a CSV file, or a quote is not closed ({error})."
        raise InputError(Problem(message, file, reader.line_num)) from None


def unmarked(cell: str) -> str:
    """A cell trimmed, and without the marks that keep a spreadsheet from changing its text."""
    cell = cell.strip()
    if cell.startswith('="') and re.fullmatch(r'="[^"]*"', cell):
        return cell[2:-1]
    return cell.removeprefix("'")


def drop_totals(
    records: list[Record], is_data: Callable[[list[str]], object] = lambda cells: False
) -> None:
    """Removes the rows of sums and means at the foot of a table, up to one that `is_data`."""
    while records and _TOTAL.match(plain(next(filter(None, records[-1][1]), ""))):
        if is_data(records[-1][1]):
            break
        records.pop()
