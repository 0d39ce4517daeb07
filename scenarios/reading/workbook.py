"""A sheet of an Excel workbook as CSV text, with each row on the line of its number."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

from ...feeders_dss.errors import InputError, Problem, did_you_mean
from .values import plain, quoted

MAX_UNPACKED_BYTES = 64 * 2**20
"""The largest unpacked workbook: about 1.5 million cells, which take twenty seconds to read."""
MAX_CELLS = 3_000_000
"""The cells of a sheet, with the empty ones between them, which take no room in the file."""

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "Save it from the spreadsheet as .xlsx or CSV."
_ENTITIES = re.compile(rb"<\0?!\0?(?:DOCTYPE|ENTITY|D\0O\0C\0)")
_HEAD_ROWS = 60
"""The rows of a further sheet that show whether it has the same kind of table."""
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CALCULATE_ON_LOAD = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_NO_VALUE = re.compile(r"(?i)#formula in ([a-z]+\d+) has no value")
"""The text of a formula that was never calculated. It is an error only in a cell that is used."""


def missing_value(cell: str) -> str | None:
    """The message for a cell that stands for a formula without a value; None for any other."""
    if not (match := _NO_VALUE.fullmatch(cell)):
        return None
    return (
        f"cell {match[1].upper()} is a formula without a value, since no spreadsheet has "
        "calculated it. Open the workbook in one, and save it."
    )


def is_workbook(data: bytes) -> bool:
    """Whether a file starts as Excel's do, the old and the new."""
    return data.startswith((_ZIP, _OLD_EXCEL))


def sheet_as_csv(
    data: bytes,
    file: str,
    sheet: str | None,
    fits: Callable[[str], object],
    remarks: list[Problem] | None,
) -> str:
    """The sheet of this name, or else the first visible one whose text `fits` does not refuse.

    `remarks` gets a warning if further sheets fit, since their rows are not read.
    """
    import openpyxl

    if data.startswith(_OLD_EXCEL):
        raise InputError(Problem(f"this is an old or encrypted workbook. {_SAVE_AGAIN}", file))
    try:
        _check_archive(data, file)
        with warnings.catch_warnings():  # of styles and extensions that openpyxl does not know
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            texts, candidates = [], _candidates(book.worksheets, sheet, file)
            for n, candidate in enumerate(candidates, 1):
                rows = _rows(candidate, file)
                _complete(rows, candidate, data)
                texts.append(_text(rows))
                if _is_taken(texts[-1], fits):
                    if remarks is not None:
                        remarks += _passed_over(candidate, candidates[n:], file, fits)
                    return texts[-1]
            return next(filter(None, texts), "")
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes.
        message = f"this is no Excel workbook, or it is cut short or damaged. {_SAVE_AGAIN}"
        raise InputError(Problem(message, file)) from error


def _check_archive(data: bytes, file: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            message = (
                f"unpacked, the workbook is larger than the limit of {MAX_UNPACKED_BYTES >> 20} "
                "MB. Keep only the sheet and the rows that are needed, or save it as CSV."
            )
            raise InputError(Problem(message, file))
        for name in archive.namelist():
            if name.endswith((".xml", ".rels")) and _ENTITIES.search(archive.read(name)):
                raise InputError(Problem(f"its XML declares entities. {_SAVE_AGAIN}", file))


def _candidates(sheets: list[Any], wanted: str | None, file: str) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    by_name = {plain(sheet.title): sheet for sheet in sheets}
    if plain(wanted) not in by_name:
        hint = did_you_mean(wanted, by_name) or f" It has {', '.join(list(by_name)[:20])}."
        raise InputError(f"{file} has no sheet {quoted(wanted)}.{hint}")
    return [by_name[plain(wanted)]]


def _is_taken(text: str, fits: Callable[[str], object]) -> bool:
    try:
        return bool(text and fits(text))
    except InputError:
        return False


def _passed_over(
    taken: Any, further: list[Any], file: str, fits: Callable[[str], object]
) -> list[Problem]:
    alike = [s.title for s in further if _is_taken(_text(_rows(s, file, _HEAD_ROWS)), fits)]
    message = (
        f"only the sheet {quoted(taken.title)} is read, and not {', '.join(map(quoted, alike))}. "
        "Name it in `sheet`, or list the file once for each sheet."
    )
    return [Problem(message, file)] if alike else []


def _rows(sheet: Any, file: str, most: int | None = None) -> list[list[Any]]:
    """The values of a sheet. A midnight whose format shows no time of day is a date."""
    sheet.reset_dimensions()  # Some programs write wrong ones.
    rows, cells = [], 0
    for row in sheet.iter_rows(max_row=most):
        cells += len(row) + 1
        if cells > MAX_CELLS:
            message = (
                f"the sheet {quoted(sheet.title)} spans more than {MAX_CELLS:,} cells. Delete the "
                "rows and columns that are not needed."
            )
            raise InputError(Problem(message, file))
        rows.append([_value(cell, sheet.parent.epoch) for cell in row])
        while rows[-1] and rows[-1][-1] is None:
            rows[-1].pop()
    return rows


def _value(cell: Any, epoch: datetime.datetime) -> Any:
    value = cell.value
    if not isinstance(value, datetime.datetime):
        return value
    # A duration of a day or more comes as a date of the first year, unless its format is [h]:mm.
    if value.year == epoch.year + (epoch.month == 12):
        from openpyxl.utils.datetime import to_excel

        return datetime.timedelta(days=to_excel(value, epoch))
    shows_clock = re.search(r"(?i)h|:", cell.number_format or "")
    return value if shows_clock or value.time() != datetime.time() else value.date()


def _complete(rows: list[list[Any]], sheet: Any, data: bytes) -> None:
    """Marks formulas without a value, and repeats a merged cell in each row that it spans.

    openpyxl tells of neither while it streams a sheet, so they are taken from the sheet's XML.
    """
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        xml = archive.read(sheet._worksheet_path)
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        is_stale = any(_CALCULATE_ON_LOAD.search(archive.read(name)) for name in books)

    def put(row: int, column: int, value: Any) -> None:
        cells = rows[row - 1]
        cells += [None] * (column - len(cells))
        cells[column - 1] = value

    for place in _uncalculated(xml, is_stale) if _FORMULA.search(xml) else ():
        row, column = coordinate_to_tuple(place)
        put(row, column, f"#formula in {place} has no value")
    filled = 0
    for span in _MERGED.findall(xml):
        column, top, _, bottom = range_boundaries(span.decode())
        if top <= len(rows) and column <= len(rows[top - 1]):
            for row in range(top + 1, min(bottom, len(rows)) + 1):
                if (filled := filled + 1 + max(column - len(rows[row - 1]), 0)) > MAX_CELLS:
                    raise ValueError("its merged cells overlap")
                if rows[row - 1]:
                    put(row, column, rows[top - 1][column - 1])


def _uncalculated(xml: bytes, is_stale: bool) -> Iterator[str]:
    """The places of the formulas without a value.

    A program that cannot calculate leaves it empty, or writes 0 and marks the workbook as stale.
    """
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "c" and element.find("{*}f") is not None:
            value = element.findtext("{*}v") or element.findtext("{*}is/{*}t")
            is_empty = not value and element.get("t") != "str"
            if is_empty or (is_stale and value == "0"):
                yield element.attrib["r"]
        elif tag == "row":
            element.clear()


def _text(rows: list[list[Any]]) -> str:
    timed = {k for row in rows for k, v in enumerate(row) if isinstance(v, datetime.datetime)}
    width, text = max(map(len, rows), default=0), io.StringIO()
    if width * sum(map(bool, rows)) > MAX_CELLS:
        width = 0
    writer = csv.writer(text, lineterminator="\n")
    for values in rows:
        written = [_cell(value, column in timed) for column, value in enumerate(values)]
        writer.writerow(written and written + [""] * (width - len(written)))
    return text.getvalue().rstrip("\n") + "\n" if any(rows) else ""


def _cell(value: Any, has_clock: bool) -> str:
    """A cell as text, with times to the second and no number that looks as if it had thousands."""
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, datetime.date):
        return f"{value} 00:00:00" if has_clock else str(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        written = f"{value:.15g}"
        return f"{written}0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", written) else written
    return "" if value is None else " ".join(str(value).split())
