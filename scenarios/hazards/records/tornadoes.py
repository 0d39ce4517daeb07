"""The tornado database of NOAA's Storm Prediction Center, in CSV."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ....feeders_dss.errors import InputError, Problem
from ....feeders_dss.typing import Floats
from ...reading.tables import Record
from .. import earth
from ..frames import in_words
from .archive import Storm, choose
from .headed_rows import HeadedRows, at_line, check_position, utc_moment

MPH_M_S = 0.44704
EF_SCALE_MPH = ((65, 85), (86, 110), (111, 135), (136, 165), (166, 200), (201, 230))
"""The three-second gusts of each class. EF5 has no upper bound, so its 230 is an assumption."""
DAMAGING_M_S = EF_SCALE_MPH[0][0] * MPH_M_S
"""The wind at the edge of a tornado's path, where damage begins."""

_COLUMNS = "om,yr,mo,dy,date,time,tz,st,stf,stn,mag,inj,fat,loss,closs,slat,slon,elat,elon,len,wid"
_COLUMNS += ",ns,sn,sg\n"
"""The database's columns in their order, for older files that have no headings."""
_MILE_M, _YARD_M = 1609.344, 0.9144
_GMT_CODE, _CST_HOURS = 9, 6
"""SPC's `tz` code for GMT, and the hours by which its other times (CST) are behind GMT."""
_MIN_WIDTH_YD = 10.0
"""The database's own least width. Where none is known it has 0."""
_WITH_TIME = re.compile(r"(\d+)(?: at)? (\d{4})(-\d\d-\d\d(?: \d\d:\d\d)?)")
"""A tornado's `om` with its date, and perhaps its time, which tell apart those of one number."""


@dataclass(frozen=True, eq=False)
class TornadoPath:
    """One tornado, in SI units."""

    name: str
    started: datetime.datetime
    start: Floats
    """The longitude and latitude at which the tornado starts."""
    end: Floats | None
    """The longitude and latitude at which it ends; None if the file gives only its start."""
    length_m: float
    width_m: float
    peak_m_s: float | None
    """The wind in the middle of its EF class; None if it was not rated."""
    excerpt: str
    """A file of the same format with this tornado alone."""


def read_tornado(
    lines: Iterator[str], file: str, storm: str | None, year: int | None, near: Floats | None
) -> TornadoPath:
    """The tornado whose `om` is `storm`. `near` is the feeder's place, for the messages."""
    first = next(lines, "")
    unheaded = first[:1].isdigit() and first.count(",") >= _COLUMNS.count(",")
    lines = chain([first], lines)
    table = HeadedRows(
        chain([_COLUMNS], lines) if unheaded else lines, file, ("om", "slat", "slon", "mag", "wid")
    )
    if not table.headings:
        message = (
            "this is not SPC's tornado database, with the columns om, slat, slon, mag and wid. "
            "Give the file as it was downloaded, and check `kind`."
        )
        raise InputError(Problem(message, file))
    when = ""
    if dated := _WITH_TIME.fullmatch((storm or "").strip()):
        storm, year, when = dated[1], int(dated[2]), dated[2] + dated[3]
    chosen = choose(_storms(table), storm, year, file, near)
    paths = {}
    for line, cells in _whole_tracks(table, chosen.rows):
        with at_line(file, line - unheaded):
            written = _written_start(table, cells)
        paths[written, table.cell(cells, "slat"), table.cell(cells, "slon")] = line, cells
    fitting = [row for (written, *_), row in paths.items() if written.startswith(when)]
    if len(fitting) != 1:
        listed = "; ".join(_described(table, cells, near) for _, cells in paths.values())
        raise InputError(
            f"{file} has {len(fitting) or 'no'} tornadoes with the number {chosen.ids[0]} in "
            f"{when or chosen.year}. Set `storm` to one of these: {listed}."
        )
    ((line, cells),) = fitting
    with at_line(file, line - unheaded):
        chosen.name = _name(table, cells)
        return _path(chosen, table, cells, table.excerpt([(line, cells)]))


def _whole_tracks(table: HeadedRows, rows: list[Record]) -> list[Record]:
    """The rows of one number that are each a whole tornado. SPC has given some numbers twice.

    A tornado that crosses a state line has a row for each state, and one for the whole. Where the
    file lacks that one, the longest part stands for it.
    """
    whole = [row for row in rows if table.cell(row[1], "sg") in ("1", "")]
    return whole or [max(rows, key=lambda row: table.number(row[1], "len"))]


def _written_start(table: HeadedRows, cells: list[str]) -> str:
    """The date and time of a row in the file's own zone, as in 2013-05-20 13:56."""
    return f"{_as_if_utc(table, cells):%Y-%m-%d %H:%M}"


def _as_if_utc(table: HeadedRows, cells: list[str]) -> datetime.datetime:
    parts = [table.cell(cells, heading) for heading in ("yr", "mo", "dy")]
    day = "-".join(parts) if all(parts) else table.cell(cells, "date")
    if not day:
        raise ValueError("it has no date. Fill it in.")
    return utc_moment(f"{day} {table.cell(cells, 'time')}")


def _name(table: HeadedRows, cells: list[str]) -> str:
    rating = table.cell(cells, "mag")
    rated = "Unrated" if rating.startswith("-") else f"EF{rating}"
    return f"{rated} {table.cell(cells, 'st')}".strip()


def _described(table: HeadedRows, cells: list[str], near: Floats | None) -> str:
    start = np.array([table.number(cells, "slon"), table.number(cells, "slat")])
    far = "" if near is None else f", {in_words(float(earth.distance_m(near, start)))} away"
    return (
        f'"{table.cell(cells, "om")} {_written_start(table, cells)}" ({_name(table, cells)}{far})'
    )


def _storms(table: HeadedRows) -> Iterator[Storm]:
    for line, cells in table:
        if not table.cell(cells, "om").isdecimal():  # a remark between the rows
            continue
        with at_line(table.file, line):
            table.require_whole(cells)
            year = table.number(cells, "yr")
            ends = [tuple(table.number(cells, e + part) for part in ("lon", "lat")) for e in "se"]
            if math.isnan(year):
                year = utc_moment(table.cell(cells, "date")).year
        points = [(lon, lat) for lon, lat in ends if abs(lat) > 0]
        yield Storm(
            (table.cell(cells, "om"),), _name(table, cells), int(year), [(line, cells)], points
        )


def _width_yd(table: HeadedRows, cells: list[str]) -> float:
    """The width of a path in whole yards. A mark before three digits separates thousands."""
    thousands = re.fullmatch(r"([1-9])[.,](\d{3})", table.cell(cells, "wid"))
    return float(thousands[1] + thousands[2]) if thousands else table.number(cells, "wid")


def _path(storm: Storm, table: HeadedRows, cells: list[str], excerpt: str) -> TornadoPath:
    start, end = (np.array([table.number(cells, e + x) for x in ("lon", "lat")]) for e in "se")
    if not start[1]:
        raise ValueError(f"tornado {storm} has no coordinates.")
    check_position(*start)
    has_end = abs(end[1]) > 0 and not np.array_equal(start, end)
    if has_end:
        check_position(*end)
    started = _as_if_utc(table, cells)
    if table.number(cells, "tz") != _GMT_CODE:
        started += datetime.timedelta(hours=_CST_HOURS)
    rating = table.number(cells, "mag")
    if rating >= len(EF_SCALE_MPH):
        raise ValueError(f"its mag is {rating:g}, and must be a class from 0 to 5, not a speed.")
    return TornadoPath(
        name=f"Tornado {storm}",
        started=started,
        start=start,
        end=end if has_end else None,
        length_m=_MILE_M * float(np.nan_to_num(table.number(cells, "len"))),
        width_m=_YARD_M * float(np.fmax(_width_yd(table, cells), _MIN_WIDTH_YD)),
        peak_m_s=MPH_M_S * sum(EF_SCALE_MPH[int(rating)]) / 2 if rating >= 0 else None,
        excerpt=excerpt,
    )
