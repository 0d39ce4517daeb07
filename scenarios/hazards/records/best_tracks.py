"""Best tracks of tropical cyclones: NHC's HURDAT2, and NOAA's IBTrACS in CSV."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, groupby, islice
from typing import NamedTuple

import numpy as np

from ....feeders_dss.errors import InputError, Problem
from ....feeders_dss.grid.coordinates import Point
from ....feeders_dss.typing import Floats
from ...reading.calendar import minutes_between
from ...reading.inputs import CUT_SHORT
from ...reading.tables import SEPARATORS, Record, split_records
from ...reading.values import plain, quoted
from .archive import Storm, choose
from .headed_rows import HeadedRows, at_line, check_position, utc_moment

KNOT_M_S = 1852 / 3600
NAUTICAL_MILE_M = 1852.0
ISOTACHS_KT = (34, 50, 64)
MAX_WIND_KT = 200.0
"""The highest wind accepted in a track, in knots. The strongest storm on record had 185."""
MAX_DAYS = 120
"""The longest track accepted, in days. The longest storm on record lasted 36."""

_HURDAT_ID = re.compile(r"[A-Za-z]{2}\d{6}")
_HURDAT_FIELDS = 20
"""The number of fields in a HURDAT2 row. Files from 2022 add the radius of maximum wind."""
_TO_ONE_MINUTE = {"newdelhi": 1.0, "hurdat_atl": 1.0, "hurdat_epa": 1.0, "atcf": 1.0, "cphc": 1.0}
"""The agencies whose winds are means of one minute, or at New Delhi of three, which is near."""
_TEN_MINUTES_TO_ONE = 1 / 0.93
"""The factor for the other agencies' winds, which are ten-minute means (WMO/TD 1555, at sea)."""
_RADII = [f"usa_r{kt}_{quadrant}" for kt in ISOTACHS_KT for quadrant in ("ne", "se", "sw", "nw")]
_UNITS = {"usa_wind": "kts", "wmo_wind": "kts", "usa_rmw": "nmile"} | dict.fromkeys(_RADII, "nmile")


@dataclass(frozen=True, eq=False)
class BestTrack:
    """The fixes of one storm, in SI units. What the file does not give is NaN."""

    name: str
    started: datetime.datetime
    minutes: Floats
    """The minutes of the fixes from `started`."""
    centres: Floats
    """The longitude, without a jump at 180 degrees, and the latitude of the centre at each fix."""
    wind_m_s: Floats
    """The highest one-minute sustained wind, 10 m above the surface."""
    pressure_hpa: Floats
    radius_m: Floats
    """The radius of the highest wind."""
    isotachs_m: Floats
    """The reach of each of `ISOTACHS_KT` in the NE, SE, SW and NW quadrants, by fix."""
    excerpt: str
    """A file of the same format with this storm alone."""


class _Fix(NamedTuple):
    """One position report of a storm, in the units of the archive."""

    when: datetime.datetime
    point: Point
    wind_kt: float
    pressure_hpa: float
    radius_nm: float
    isotachs_nm: Sequence[float]


def read_best_track(
    lines: Iterator[str], file: str, storm: str | None, year: int | None, near: Floats | None
) -> BestTrack:
    """The storm of this id, or name and year. `near` is the feeder's place, for the messages."""
    head = list(islice(lines, 20))
    for separator in SEPARATORS:
        for _, cells in split_records(head, separator, file):
            if len(cells) > 2 and _HURDAT_ID.fullmatch(cells[0].strip()):
                records = split_records(chain(head, lines), separator, file)
                return _hurdat(choose(_hurdat_storms(records, file), storm, year, file, near), file)
    table = HeadedRows(chain(head, lines), file, ("sid", "iso_time", "lat", "lon"))
    if not table.headings:
        message = (
            "this is not HURDAT2, IBTrACS in CSV, a GeoTIFF or an ESRI ASCII grid. Give the "
            "agency's file as it was downloaded, and check `kind`."
        )
        raise InputError(Problem(message, file))
    return _ibtracs(choose(_ibtracs_storms(table), storm, year, file, near), table)


def _hurdat_storms(records: Iterable[Record], file: str) -> Iterator[Storm]:
    storm, promised = None, 0
    for line, written in chain(records, [(0, ["XX000000", "", "0"])]):
        cells = [cell.strip() for cell in written]
        if not _HURDAT_ID.fullmatch(cells[0]):
            if storm is not None and cells[0].isdigit():
                storm.rows.append((line, cells))
                with suppress(ValueError, IndexError):
                    storm.points.append(_hurdat_point(cells))
            continue
        if storm is not None:
            if (found := len(storm.rows) - 1) < promised:
                message = f"{storm} has {found} of its {promised} rows. {CUT_SHORT}"
                raise InputError(Problem(message, file, storm.rows[-1][0]))
            yield storm
        if len(cells) < 3 or not cells[2].isdecimal():
            raise InputError(
                Problem(f"this heading has no number of rows. {CUT_SHORT}", file, line)
            )
        promised = int(cells[2])
        storm = Storm((cells[0].upper(),), cells[1].title(), int(cells[0][4:]), [(line, cells)])


def _hurdat_point(cells: list[str]) -> Point:
    lat = re.fullmatch(r"([\d.]+)([NS])", cells[4].upper())
    lon = re.fullmatch(r"(-?[\d.]+)([EW])", cells[5].upper())
    if not (lat and lon):
        raise ValueError(
            f"{quoted(cells[4])} and {quoted(cells[5])} are not a latitude and a longitude such "
            "as 29.1N and 90.2W, in that order."
        )
    return float(lon[1]) * (-1 if lon[2] == "W" else 1), float(lat[1]) * (
        -1 if lat[2] == "S" else 1
    )


def _hurdat(storm: Storm, file: str) -> BestTrack:
    fixes = {}
    for line, cells in storm.rows[1:]:
        with at_line(file, line):
            if len(cells) < _HURDAT_FIELDS or not cells[_HURDAT_FIELDS - 1]:
                raise ValueError(f"this row has too few fields for HURDAT2. {CUT_SHORT}")
            try:
                when = datetime.datetime.strptime(f"{cells[0]}{cells[1]:0>4}Z", "%Y%m%d%H%M%z")
                wind, pressure, *radii = (int(cell or -999) for cell in [*cells, ""][6:21])
            except ValueError:
                raise ValueError("its time or one of its numbers cannot be read.") from None
            fixes[line] = _Fix(when, _hurdat_point(cells), wind, pressure, radii[12], radii[:12])
    excerpt = "".join(", ".join(cells) + "\n" for _, cells in storm.rows)
    return _track(storm, fixes, file, excerpt)


def _ibtracs_storms(table: HeadedRows) -> Iterator[Storm]:
    for sid, rows in groupby(table, lambda row: table.cell(row[1], "sid")):
        if not sid[:1].isdigit():
            for line, cells in rows:
                with at_line(table.file, line):
                    _check_units(table, cells)
            continue
        records = list(rows)
        first = records[0][1]
        season = table.cell(first, "season") or sid[:4]
        ids = dict.fromkeys((sid, *(table.cell(cells, "usa_atcf_id") for _, cells in records)))
        name, year = table.cell(first, "name").title(), int(season) if season.isdecimal() else 0
        storm = Storm(tuple(filter(None, ids)), name, year, records)
        with at_line(table.file, records[-1][0]):
            table.require_whole(records[-1][1])
        with suppress(ValueError):
            storm.points = [
                (table.number(c, "lon"), table.number(c, "lat")) for _, c in records[::2]
            ]
        yield storm


def _check_units(table: HeadedRows, cells: list[str]) -> None:
    """Checks the units, which the row below the headings gives."""
    for heading, unit in _UNITS.items():
        if (given := plain(table.cell(cells, heading))) not in ("", unit, "kt", "knots", "nm"):
            raise ValueError(
                f"{heading.upper()} is in {quoted(given)}, and IBTrACS has it in {unit}. Give the "
                "file as it was downloaded."
            )


def _ibtracs(storm: Storm, table: HeadedRows) -> BestTrack:
    """The US agencies' winds, which are one-minute means, or else those of the WMO's centre."""
    rows = [row for row in storm.rows if "spur" not in table.cell(row[1], "track_type").lower()]
    rows, fixes = rows or storm.rows, {}
    stamps = [table.cell(cells, "iso_time") for _, cells in rows]
    order = min(("month_first", "day_first"), key=lambda order: _span_min(stamps, order))
    for (line, cells), stamp in zip(rows, stamps, strict=True):
        with at_line(table.file, line):
            table.require_whole(cells)
            lon, lat, wind, pressure, radius, *radii = (
                table.number(cells, heading)
                for heading in ("lon", "lat", "usa_wind", "usa_pres", "usa_rmw", *_RADII)
            )
            if math.isnan(wind):
                factor = _TO_ONE_MINUTE.get(table.cell(cells, "wmo_agency"), _TEN_MINUTES_TO_ONE)
                wind = factor * table.number(cells, "wmo_wind")
            pressure = table.number(cells, "wmo_pres") if math.isnan(pressure) else pressure
            fixes[line] = _Fix(utc_moment(stamp, order), (lon, lat), wind, pressure, radius, radii)
    return _track(storm, fixes, table.file, table.excerpt(rows))


def _span_min(stamps: list[str], order: str) -> float:
    """The minutes that a track spans in one order of day and month.

    A spreadsheet may have put the day first, and the right order keeps a storm short.
    """
    try:
        moments = [utc_moment(stamp, order) for stamp in stamps]
    except ValueError:
        return math.inf
    return minutes_between(min(moments), max(moments))


def _track(storm: Storm, by_line: dict[int, _Fix], file: str, excerpt: str) -> BestTrack:
    for line, fix in by_line.items():
        with at_line(file, line):
            check_position(*fix.point)
            if fix.wind_kt > MAX_WIND_KT:
                raise ValueError(f"no storm has a wind of {fix.wind_kt:g} knots. Is it in km/h?")
    by_time = {fix.when: fix for fix in by_line.values()}
    fixes = [by_time[when] for when in sorted(by_time)]
    if sum(fix.wind_kt > 0 for fix in fixes) < 2:
        raise InputError(Problem(f"{storm} has fewer than two rows with a wind speed.", file))
    minutes = np.array([minutes_between(fixes[0].when, fix.when) for fix in fixes])
    if minutes[-1] > MAX_DAYS * 1440:
        raise InputError(Problem(f"{storm} lasts over {MAX_DAYS} days. Check its dates.", file))

    def given(values: list[float] | list[Sequence[float]]) -> Floats:
        array = np.array(values, float)
        return np.where(array > 0, array, np.nan)

    def filled(values: Floats) -> Floats:
        known = ~np.isnan(values)
        if not known.any():
            return values
        return np.interp(minutes, minutes[known], values[known], np.nan, np.nan)

    lon, lat = np.array([fix.point for fix in fixes]).T
    return BestTrack(
        name=f"{storm.name} {storm.year}",
        started=fixes[0].when,
        minutes=minutes,
        centres=np.column_stack([np.unwrap(lon, period=360), lat]),
        wind_m_s=KNOT_M_S * np.nan_to_num(filled(given([fix.wind_kt for fix in fixes]))),
        pressure_hpa=filled(given([fix.pressure_hpa for fix in fixes])),
        radius_m=NAUTICAL_MILE_M * filled(given([fix.radius_nm for fix in fixes])),
        isotachs_m=NAUTICAL_MILE_M * given([fix.isotachs_nm for fix in fixes]).reshape(-1, 3, 4),
        excerpt=excerpt,
    )
