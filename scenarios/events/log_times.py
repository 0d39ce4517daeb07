"""The times of an outage log, as minutes from the start of the run."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ..reading import values
from ..reading.calendar import SMALL_HOURS_MIN, RunClock
from ..reading.csv_table import to_number
from ..reading.stamps import Stamp, read_stamp_or_number
from ..reading.values import DAY_MIN, plain, quoted
from ..schema.event_files import EventFileSettings
from ..schema.scenario import Scenario
from .log_table import LogRow, LogTable

_LATER_COLUMNS = ("reported", "cleared", "end", "expected_repair", "expected_clear")
_ROUNDED = re.compile(r"\d[.,]\d{1,8}e\+?(?:09|9|12)")
"""A Unix time that a spreadsheet has saved with only its first digits."""
_LENGTH = re.compile(r"(?:(\d{1,4}) ?d(?:ays?)?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_AGREE_MIN = 5.0
"""The minutes within which an end and a duration agree, unless the duration is coarser."""
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")
_OPEN_ENDED = ("-", "-1", "n/a", "#n/a", "na", "none", "null", "never", "permanent", "ongoing")


@dataclass
class RowTimes:
    """The times that a row gives."""

    minutes: dict[str, float] = field(default_factory=dict)
    """The minutes from the start of the run, by column."""
    doubts: list[str] = field(default_factory=list)
    """A sentence on each time that may have been meant otherwise."""


class LogTimes:
    """Reads a log's times with one order of day and month. Bad ones raise a ValueError."""

    def __init__(
        self, table: LogTable, order: str, settings: EventFileSettings, scenario: Scenario
    ) -> None:
        self._table, self._order, self._settings = table, order, settings
        self._duration_min = scenario.duration_min
        self.clock = RunClock.of(scenario)
        if settings.date:
            self.clock = replace(self.clock, day=settings.date.toordinal())
        self._with_clocks = {
            c for row in table.rows for c, cell in row.cells.items() if ":" in cell
        }
        """The columns with times of day. Some databases write midnight there as a bare date."""
        starts = []
        for row in table.rows:
            with suppress(ValueError):  # `of` reports an unknown zone with its row.
                if stamp := self._stamp(row, "start"):
                    self.clock.moment(stamp)
                    starts.append(stamp)
        self.clock = self.clock.for_file(starts)

    def of(self, row: LogRow) -> RowTimes:
        """The times of a row, to the second.

        A time of day before the run's start is on the next day if the run lasts till then. The
        row's other times are the first that they can be after its start.
        """
        if "start" not in row.cells:
            raise ValueError("it has no start. Fill it in, or remove the row.")
        meanings = {"start": self._meanings(row, "start", min(self._duration_min - DAY_MIN, 0.0))}
        if not meanings["start"]:
            raise ValueError(f"its start {quoted(row.cells['start'])} is not a time.")
        start_min, length_min = meanings["start"][0], self._length_min(row)
        for column in _LATER_COLUMNS:
            # A duration tells on which day an end without a date lies.
            least_min = max((length_min or 0.0) - DAY_MIN / 2, 0.0) if column == "end" else 0.0
            if found := self._meanings(row, column, start_min + least_min):
                meanings[column] = tuple(at for at in found if at > start_min - 1 / 120)
                if not meanings[column]:
                    raise ValueError(f"its {column} is before its start.{self._hint(found[0])}")
        times = RowTimes({column: found[0] for column, found in meanings.items()})
        if length_min is not None:
            ends_min = meanings.get("end", (start_min + length_min,))
            times.minutes["end"] = min(ends_min, key=lambda at: abs(at - start_min - length_min))
            times.doubts += self._disagreement(row, times.minutes["end"] - start_min, length_min)
            meanings["end"] = (times.minutes["end"],)
        if any(found[-1] < meanings["start"][-1] for found in meanings.values()):
            meanings["start"] = (start_min,)
        for column, found in meanings.items():
            times.doubts += self._clock_doubt(row, column, len(found) > 1)
        times.minutes = {column: round(at * 60) / 60 for column, at in times.minutes.items()}
        return times

    def _meanings(self, row: LogRow, column: str, earliest_min: float) -> tuple[float, ...]:
        """The minutes that a cell can mean: none if it is empty, and two in a repeated hour."""
        cell = plain(row.cells.get(column, ""))
        if not cell or cell in _OPEN_ENDED:
            return ()
        if _ROUNDED.fullmatch(cell):
            raise ValueError(
                f"its {column} {quoted(cell)} is a Unix time that has lost digits. Export the log "
                "again, without saving it from a spreadsheet."
            )
        if (stamp := self._stamp(row, column)) is not None:
            if stamp.clock_min is None and column not in self._with_clocks:
                raise ValueError(f"its {column} {quoted(cell)} has no time of day. Add it.")
            return self.clock.minutes(stamp, earliest_min)
        if (unit_min := self._table.units_min[column]) and (n := self._number(cell)) is not None:
            return (n * unit_min,)
        return (self._duration(cell, column, "45min, 06:45 or 2024-07-31 06:45"),)

    def _stamp(self, row: LogRow, column: str) -> Stamp | None:
        """The time in a column, with the date from the column beside it and the heading's zone."""
        cell, date = (plain(row.cells.get(name, "")) for name in (column, f"{column}_date"))
        if (stamp := read_stamp_or_number(cell, self._order)) is None:
            return None
        if self._table.units_min[column] and not stamp.zone and to_number(cell, "point"):
            return None  # Under a unit, a number is a count, unless it is a Unix time.
        if stamp.day is None and date:
            day = read_stamp_or_number(date, self._order)
            if day is None or day.day is None:
                raise ValueError(f"its date {quoted(date)} is not one such as 2024-07-31.")
            stamp = stamp._replace(day=day.day)
        zone = stamp.zone or self._table.zone(row, column)
        if not zone and stamp.day is None and column != "start":
            zone = self._foreign_zone(self._stamp(row, "start"))
        return stamp._replace(zone="" if zone == "local" else zone)

    def _foreign_zone(self, start: Stamp | None) -> str:
        """The zone of a start that is not in local time. The row's times of day share it."""
        if start is None or not start.zone:
            return ""
        as_local = self.clock.minutes(start._replace(zone=""))
        return "" if self.clock.minutes(start)[0] in as_local else start.zone

    def _hint(self, at_min: float) -> str:
        """Advice for a time before its row's start, if a change of the clocks could explain it."""
        in_small_hours = self.clock.local_min(at_min) % DAY_MIN < SMALL_HOURS_MIN
        if self.clock.zone is None and self.clock.day is not None and in_small_hours:
            return " If the clocks went back meanwhile, set the scenario's `time_zone`."
        return ""

    def _clock_doubt(self, row: LogRow, column: str, is_repeated: bool) -> list[str]:
        stamp = self._stamp(row, column)
        if stamp and stamp.clock_min is None:
            return [f"its {column} {quoted(row.cells[column])} has no time, and is taken as 00:00."]
        if is_repeated:
            what = "is in the hour that the clocks repeat, and is taken as the first of the two"
        elif stamp and self.clock.is_skipped(stamp):
            what = "is in the hour that the clocks skip, and is taken as standard time"
        else:
            return []
        return [f"its {column} {quoted(row.cells[column])} {what}. Add its zone or its offset."]

    def _disagreement(self, row: LogRow, between_min: float, length_min: float) -> list[str]:
        cell = row.cells["duration"]
        digit_min = (self._table.units_min["duration"] or 0.0) / (1 if cell.isdecimal() else 10)
        if abs(between_min - length_min) <= max(_AGREE_MIN, digit_min):
            return []
        return [
            f"its end is {values.duration_text(round(between_min))} after its start, and its "
            f"duration is {quoted(cell)}. The end counts."
        ]

    def _length_min(self, row: LogRow) -> float | None:
        """The row's duration. Beside an end, one that cannot be read does no harm."""
        try:
            return self._written_length_min(row)
        except ValueError:
            if plain(row.cells.get("end", "-")) in _OPEN_ENDED:
                raise
            return None

    def count(self, row: LogRow, column: str) -> float | None:
        """The number in a cell, such as that of the customers; None if it has none."""
        cell = plain(row.cells.get(column, ""))
        has_point = self._table.separator == "," and "." in cell
        is_decimal = self._settings.decimal or (has_point and column != "customers")
        if _THOUSANDS.fullmatch(cell) and not is_decimal:
            cell = re.sub("[.,]", "", cell)
        return self._number(cell) if cell[:1].isdigit() else None

    def _written_length_min(self, row: LogRow) -> float | None:
        cell = plain(row.cells.get("duration", ""))
        if not cell or cell in _OPEN_ENDED or (count := self._number(cell)) == -1:
            return None
        if clock := _LENGTH.fullmatch(cell):
            days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
            return days * DAY_MIN + 60 * hours + minutes + seconds / 60
        if count is not None and count < 0:
            raise ValueError(f"its duration {quoted(cell)} is negative. Write -1 for no end.")
        if (unit_min := self._table.units_min["duration"]) and count is not None:
            return count * unit_min
        return self._duration(cell, "duration", "90min or 1:30")

    def _duration(self, cell: str, column: str, examples: str) -> float:
        try:
            return values.duration_min(re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", cell))
        except ValueError:
            if self._number(cell) is None:
                raise ValueError(
                    f"its {column} {quoted(cell)} is not a time such as {examples}."
                ) from None
            raise ValueError(
                f'its {column} {quoted(cell)} has no unit. Head the column "{column} (min)" or '
                f'"{column} (h)".'
            ) from None

    def _number(self, cell: str) -> float | None:
        if self._settings.decimal:
            return to_number(cell, self._settings.decimal)
        point, comma = to_number(cell, "point"), to_number(cell, "comma")
        if point is None or comma is None or point == comma:
            return comma if point is None else point
        if self._table.separator == "," and "." in cell:
            return point
        raise ValueError(
            f"{quoted(cell)} can mean {point:g} or {comma:g}. Set `decimal: point` or "
            "`decimal: comma`."
        )
