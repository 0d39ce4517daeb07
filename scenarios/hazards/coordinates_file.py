"""A file of bus coordinates that the feeder file does not load: `geography.file`."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.grid.coordinates import Point
from ...feeders_dss.grid.feeder import Feeder
from ..reading.csv_table import MAX_LISTED, to_number
from ..reading.findings import Findings
from ..reading.inputs import Inputs
from ..reading.tables import TableText, unmarked
from ..reading.values import plain, quoted
from ..reading.workbook import missing_value
from ..schema.hazards import GeographySettings

_KEY = ("geography", "file")
_HEADINGS = (
    re.compile(r"(?:bus|node|name|id)"),
    re.compile(r"(?:^|[^a-z])(?:x|lon|lng|long|longitude|east|easting)(?![a-z])|^x_?coord"),
    re.compile(r"(?:^|[^a-z])(?:y|lat|latitude|north|northing)(?![a-z])|^y_?coord"),
)
_SAMPLE_ROWS = 50
"""The number of rows that tell the separator: enough to outvote a title and comments."""


def with_coordinates(
    feeder: Feeder, settings: GeographySettings, inputs: Inputs, findings: Findings
) -> Feeder:
    """The feeder with the file's coordinates in place of its own, if the scenario names one."""
    if settings.file is not None and not findings.failed(*_KEY):
        with findings.at(*_KEY):
            text, file = inputs.table(_KEY, settings.file)
            points = _read(text, file, settings.latitude_first, feeder.buses, findings.warnings)
            known = {bus: points[bus] for bus in feeder.buses if bus in points}
            if not known:
                raise InputError(
                    f"{file} names no bus of feeder {feeder.name}, such as "
                    f"{next(iter(feeder.buses))}. Its first is {quoted(next(iter(points)))}. It "
                    "needs rows of bus, x and y."
                )
            return replace(feeder, script=replace(feeder.script, coordinates=known))
    return feeder


def _read(
    text: str, file: str, latitude_first: bool, buses: Collection[str], warnings: list[Problem]
) -> dict[str, Point]:
    """Rows of bus, x and y, or columns in any order under such headings."""
    table = TableText(re.sub(r"(?m)(?:!|//).*$", "", text), file)

    def fit(separator: str) -> int:
        return sum(len(cells) >= 3 for _, cells in islice(table.records(separator), _SAMPLE_ROWS))

    separator = table.declared_separator or max(";\t|, ", key=fit)
    columns, points, problems = (0, 2, 1) if latitude_first else (0, 1, 2), dict[str, Point](), []
    doubts: list[Problem] = []
    for line, written in table.records(separator):
        cells = [plain(unmarked(cell)) for cell in written]
        if separator in ", \t" and len(cells) < 3:  # OpenDSS takes commas and spaces alike.
            cells = " ".join(cells).replace(",", " ").split()
        bus, x, y = (cells[k] if k < len(cells) else "" for k in columns)
        if (first := _number(x)) is not None and (second := _number(y)) is not None:
            if not bus:
                message = f"the name of the bus, in column {columns[0] + 1}, is empty. Fill it in."
                doubts.append(Problem(message, file, line))
            elif points.get(bus, (first, second)) != (first, second):
                message = f"bus {quoted(bus)} has other coordinates in an earlier row. These count."
                doubts.append(Problem(message, file, line))
            points[bus] = first, second
        elif not points and (bus not in buses or _headed(cells)):
            columns = _headed(cells) or columns
        elif x or y:
            message = f"bus {quoted(bus)} has no two numbers as its coordinates. Mend the row."
            problems.append(Problem(missing_value(x) or missing_value(y) or message, file, line))
    if not points:
        message = "no row has two numbers beside its bus. Give rows of bus, x and y, as decimals."
        problems.append(Problem(message, file))
    if problems or points.keys() == {""}:
        raise InputError(*(problems or doubts)[:MAX_LISTED])
    warnings += doubts[:MAX_LISTED]
    return points


def _number(cell: str) -> float | None:
    point = to_number(cell, "point") if "," not in cell or "." in cell else None
    return to_number(cell, "comma") if point is None else point


def _headed(cells: list[str]) -> tuple[int, int, int] | None:
    bus, x, y = (
        next((k for k, cell in enumerate(cells) if pattern.search(cell)), None)
        for pattern in _HEADINGS
    )
    return None if x is None or y is None else (bus or 0, x, y)
