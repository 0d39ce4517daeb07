"""The times of a profile file: dates, times of day, or counts of hours or minutes."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.typing import Floats, Ints
from ..reading.calendar import SMALL_HOURS_MIN, RunClock
from ..reading.csv_table import CsvTable, to_number
from ..reading.stamps import ORDERS, Stamp, possible_orders, read_stamp, read_stamp_or_number
from ..reading.values import DAY_MIN, quoted
from ..schema.scenario import ProfileSettings
from .profile import fills_whole_days

_TIME_HEADING = re.compile(
    r"(?:^|[^a-z])(?:t|time|timestamp|date|datetime|epoch|unix|unixtime|hours?|minutes?)(?![a-z])"
)
_UNITS_MIN = {
    re.compile(r"(?:^|[^a-z])(?:h|hrs?|hours?)(?![a-z])"): 60.0,
    re.compile(r"(?:^|[^a-z])(?:min|minutes?)(?![a-z])"): 1.0,
    re.compile(r"(?:^|[^a-z])(?:s|sec|seconds?)(?![a-z])"): 1 / 60,
}
_SECOND_DIGITS = 3
"""The decimals of a second to which times are rounded."""


class Edges(NamedTuple):
    """When each row of a file holds, as in `Profile`."""

    edges_min: Floats
    rows: Ints
    """The index of the row that holds in each interval."""
    repeats: bool
    dated: bool
    by_local_clock: bool
    """Whether the edges are local times. They are not if the clocks change within the file."""
    warnings: list[Problem]


@dataclass(frozen=True, eq=False)
class _Times:
    """The times of a column. Counts of hours or minutes stand as times of day."""

    stamps: list[Stamp]
    is_count: bool = False

    @property
    def dated(self) -> bool:
        return self.stamps[0].day is not None

    @property
    def is_clock(self) -> bool:
        """Whether the column has times of day. Dates that are all at midnight have none."""
        return not self.is_count and any(s.clock_min or s.day is None for s in self.stamps)

    @property
    def wall_min(self) -> Floats:
        return np.array([stamp.wall_min for stamp in self.stamps])


def time_columns(table: CsvTable, settings: ProfileSettings) -> list[int]:
    """The columns that say when, the likeliest first. A date may stand apart from its time."""
    stamps, counts = [], []
    for n in range(min(table.width, 500)):
        if settings.column is not None and n == table.column(settings.column):
            continue
        cells = table.cells(n, 9)
        if 2 * sum(_is_stamp(cell) for cell in cells) > len(cells):
            stamps.append(n)
        elif _TIME_HEADING.search(table.heading(n)) or table.heading(n) in ("h", "hr"):
            counts.append(n)
    if settings.time_column is None:
        return stamps + counts
    chosen = table.column(settings.time_column)
    return [chosen] + [n for n in stamps + counts if n != chosen]


def _is_stamp(cell: str) -> bool:
    return any(read_stamp(cell, order) for order in ORDERS)


def _read_stamps(table: CsvTable, column: int, settings: ProfileSettings) -> _Times:
    cells, zone = table.cells(column), table.zone(column)
    orders = [settings.date_order] if settings.date_order else possible_orders(cells[0])
    readings = [[read_stamp_or_number(cell, order) for cell in cells] for order in orders]
    best = min(readings, key=lambda stamps: stamps.count(None))
    dated = next((stamp.day is not None for stamp in best if stamp), False)
    if wrong := [n for n, s in enumerate(best) if not s or (s.day is not None) != dated]:
        example = "2024-07-31 06:00" if dated else "06:00"
        raise table.refuse(
            [(n, f"{quoted(cells[n])} is not a time such as {example}.") for n in wrong]
        )
    results = [
        _Times([s._replace(zone=zone) if zone and not s.zone else s for s in stamps if s])
        for stamps in readings
        if None not in stamps
    ]
    if len(results) == 2:
        a, b = (times.wall_min - (0 if settings.date else times.wall_min[0]) for times in results)
        if (differ := np.flatnonzero(a != b)).size:
            row = int(differ[0])
            message = (
                f"{quoted(cells[row])} can have the day or the month first. Set "
                "`date_order: day_first` or `date_order: month_first` in the profile."
            )
            raise InputError(table.problem(row, message))
    return results[0]


def _read_column(table: CsvTable, column: int, settings: ProfileSettings) -> _Times:
    sample, heading = table.cells(column, 9), table.heading(column)
    unit_min = next((unit for pattern, unit in _UNITS_MIN.items() if pattern.search(heading)), None)
    is_number = any(to_number(c, mark) is not None for c in sample for mark in ("point", "comma"))
    stamps = [read_stamp_or_number(cell, ORDERS[0]) for cell in sample]
    # Under a unit, a number is a count, unless it is a Unix time.
    is_time = all(stamp and (stamp.zone or not unit_min) for stamp in stamps)
    if is_time or not is_number or any(map(_is_stamp, sample)):
        return _read_stamps(table, column, settings)
    counts, zone = table.numbers(column, settings.decimal), table.zone(column)
    if unit_min:
        return _Times([Stamp(None, count, zone) for count in (counts * unit_min).tolist()], True)
    message = (
        f"the time {quoted(sample[0])} has no unit. Head its column hour or minute, write times "
        "such as 06:00, or set `step` in the profile."
    )
    raise InputError(table.problem(0, message))


def _read_times(table: CsvTable, columns: list[int], settings: ProfileSettings) -> _Times:
    if not columns:
        raise InputError(
            f"{table.file} has no column of times. Set `step` to the time between its rows, or "
            "name the column in `time_column`."
        )
    times = _read_column(table, columns[0], settings)
    if len(columns) == 1 or (times.dated and times.is_clock):
        return times
    other = _read_column(table, columns[1], settings)
    date, clock = (times, other) if times.dated else (other, times)
    if date.dated and not date.is_clock and not clock.dated:
        pairs = zip(date.stamps, clock.stamps, strict=True)
        return _Times([Stamp(day.day, at.clock_min, at.zone or day.zone) for day, at in pairs])
    if settings.time_column is None:
        names = " and ".join(quoted(table.heading(n) or n + 1) for n in columns[:2])
        raise InputError(f"{table.file} has times in {names}. Choose one with `time_column`.")
    return times


def _without_dates(
    times: _Times, table: CsvTable, settings: ProfileSettings, clock: RunClock
) -> Floats:
    """The local minutes from midnight of the run's first day."""
    for name in ("date", "date_order"):
        if getattr(settings, name) is not None:
            raise InputError(f"`{name}` has no effect, as {table.file} has no dates.")
    minutes = times.wall_min
    steps = np.diff(minutes)
    if times.is_clock and (steps > 0).any():
        # The clock passes midnight where that continues the rhythm of the other rows.
        midnights = (steps < 0) & (steps + DAY_MIN <= steps.max() + 1e-6)
        minutes = minutes + DAY_MIN * np.concatenate(([0], np.cumsum(midnights)))
    if clock.zone and (first := times.stamps[0]).zone:
        local_min = clock.local_min(clock.minutes(first, -clock.start_min)[0])
        minutes = minutes + local_min - first.wall_min
    return minutes


def _file_clock(
    times: _Times, table: CsvTable, settings: ProfileSettings, run: RunClock
) -> RunClock:
    """The clock of a run on the file's day: its `date`, else the scenario's, else its first."""
    wall_min = times.wall_min
    earliest, latest = (times.stamps[int(n)] for n in (wall_min.argmin(), wall_min.argmax()))
    first, last = run.local_day(earliest), run.local_day(latest)
    # West of Greenwich, a file of whole days in UTC has only the evening of its first local day.
    day = run.day if run.day and first <= run.day <= last else max(first, earliest.day or 0)
    day = settings.date.toordinal() if settings.date else day
    if not first <= day <= max(last, latest.day or 0):
        span = " to ".join(str(datetime.date.fromordinal(n)) for n in (first, last))
        raise InputError(f"`date` is {settings.date}, and {table.file} covers {span}.")
    return replace(run, day=day).for_file(times.stamps)


def _with_dates(stamps: list[Stamp], clock: RunClock) -> tuple[Floats, list[int]]:
    """The minutes of rows in rising order, and the indices of those that the clocks leave out.

    The order of the rows tells the two passes of a repeated hour apart.
    """
    minutes, last_min = [], -np.inf
    for stamp in stamps:
        meanings = clock.minutes(stamp)
        minutes.append(last_min := meanings[0] if meanings[0] > last_min else meanings[-1])
    skipped = []
    for n in np.flatnonzero(np.diff(minutes) <= 0).tolist():
        resumed_min = minutes[n + 1]
        while n >= 0 and minutes[n] >= resumed_min and clock.is_skipped(stamps[n]):
            skipped.append(n)
            n -= 1
    return np.array(minutes) + clock.start_min, sorted(skipped)


def read_edges(
    table: CsvTable, columns: list[int], settings: ProfileSettings, run: RunClock
) -> Edges:
    """The intervals of a file's rows, from the times in these columns."""
    times, warnings = _read_times(table, columns, settings), []
    if len(times.stamps) < 2:
        raise InputError(f"{table.file} has one row. Set `step` to say how long its value holds.")
    rows = np.arange(len(times.stamps), dtype=np.int64)
    try:
        if times.dated:
            clock = _file_clock(times, table, settings, run)
            rows = rows[::-1] if (np.diff(times.wall_min) < 0).mean() > 0.5 else rows
            minutes, skipped = _with_dates([times.stamps[n] for n in rows], clock)
            warnings += [_skipped_rows(table, columns[0], int(rows[n])) for n in skipped[:1]]
            rows, minutes = np.delete(rows, skipped), np.delete(minutes, skipped)
        else:
            clock, minutes = replace(run, day=None), _without_dates(times, table, settings, run)
            if (np.diff(minutes) < 0).all():
                rows, minutes = rows[::-1], minutes[::-1]
    except InputError:
        raise
    except ValueError as error:
        raise InputError(Problem(str(error), table.file)) from None
    minutes = np.round(minutes * 60, _SECOND_DIGITS) / 60
    edges, rows = _edges(minutes, rows, times.dated, table, columns[0], settings)
    first, last = (clock.local_min(edge - clock.start_min) for edge in edges[[0, -1]])
    repeats = fills_whole_days(last - first) or fills_whole_days(edges[-1] - edges[0])
    is_local = np.allclose([first, last], edges[[0, -1]], rtol=0) and not clock.changes(edges[-1])
    repeats = repeats and (first <= 0 or not times.dated)
    return Edges(edges, rows, repeats, times.dated, is_local, warnings)


def _skipped_rows(table: CsvTable, column: int, row: int) -> Problem:
    return table.problem(
        row,
        f"the clocks skip the hour of {quoted(table.cells(column)[row])}, so its rows are left "
        'out. If the file keeps standard time all year, say so in the heading: "time (UTC-6)".',
    )


def _edges(
    minutes: Floats,
    rows: Ints,
    dated: bool,
    table: CsvTable,
    column: int,
    settings: ProfileSettings,
) -> tuple[Floats, Ints]:
    """The edges of the intervals that these times mark, and the row that holds in each."""
    lengths = np.diff(minutes)
    if (backwards := rows[np.flatnonzero(lengths <= 0) + 1]).size:
        cells = table.cells(column)
        fix = "Sort the rows and remove repeats, or set `step` to space them evenly."
        if dated and minutes[1:][lengths <= 0][0] % DAY_MIN < SMALL_HOURS_MIN:
            fix += " If the clocks went back here, set the scenario's `time_zone`."
        raise table.refuse(
            [
                (int(n), f"{quoted(cells[n])} is not later than the row before. {fix}")
                for n in backwards
            ]
        )
    ends_a_day = fills_whole_days(minutes[-1])
    if settings.times_mark is None and ends_a_day and np.isclose(minutes[0] % DAY_MIN, lengths[0]):
        message = (
            f"the times start at {quoted(table.cells(column)[rows[0]])} and end at midnight, "
            "so each may mark the end of its interval. Set `times_mark: end` or "
            "`times_mark: start` in the profile."
        )
        raise InputError(table.problem(int(rows[0]), message))
    if settings.times_mark == "end":
        edges = np.concatenate(([minutes[0] - lengths[0]], minutes))
    elif minutes[0] == 0 and ends_a_day and not dated and lengths[-1] < DAY_MIN:
        edges, rows = minutes, rows[:-1]  # The row at 24:00 only closes the day.
    elif minutes[0] == 0 and minutes[-1] < DAY_MIN and not dated and np.ptp(lengths) > 1e-3:
        edges = np.append(minutes, DAY_MIN)
    else:
        edges = np.append(minutes, minutes[-1] + lengths[-1])
    return edges, rows
