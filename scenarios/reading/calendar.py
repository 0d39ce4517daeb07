"""The one way from a written time to a minute of the run, and from there to the local clock.

A run counts the minutes that pass, whatever the clocks do. Two scales lie in between, both in
minutes from day 0 of the calendar: `wall_min` as a zone's clocks show it, and `utc_min`.
"""

from __future__ import annotations

import datetime
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

from .stamps import Stamp
from .values import DAY_MIN, clock_text
from .zones import time_zone, written_zone

__all__ = ["SMALL_HOURS_MIN", "RunClock", "minutes_between", "moment", "time_zone"]

SMALL_HOURS_MIN = 4 * 60
"""The time of day, in minutes, before which every change of the clocks takes place."""
_MINUTE = datetime.timedelta(minutes=1)
_EARLIEST_MIN, _LATEST_MIN = 9 * DAY_MIN, (datetime.date.max.toordinal() - 9) * DAY_MIN
"""The range of times that an offset may lead to.

Databases write 0001-01-01 and 9999-12-31 for "none", and the calendar ends there.
"""
_ANY_DAY = datetime.date(2001, 1, 1).toordinal()
"""The day that stands in for a run without a date, which meets no change of the clocks."""
_ROUNDING_MIN = 1e-4


class _Dated(Protocol):
    """The keys of a scenario that place it in time. Its schema imports this module."""

    date: datetime.date | None
    start_min: float
    time_zone: str | None


@dataclass(frozen=True)
class RunClock:
    """A run's place in the calendar."""

    day: int | None
    """The ordinal of the local date on which the run starts, if it has one."""
    start_min: float
    """The local time of day at which the run starts."""
    zone: datetime.tzinfo | None
    """The local zone. Without one, times are in UTC, or in a file's own zone."""

    @classmethod
    def of(cls, scenario: _Dated) -> RunClock:
        """The clock of a scenario's `date`, `start` and `time_zone`."""
        zone = time_zone(scenario.time_zone) if scenario.time_zone else None
        return cls(scenario.date.toordinal() if scenario.date else None, scenario.start_min, zone)

    def for_file(self, stamps: Iterable[Stamp]) -> RunClock:
        """The clock by which a file with these times is read. The file gives what the run lacks.

        That is its first local day, and the zone of its row nearest to the start of the run.
        """
        stamps = list(stamps)
        dated, clock = [stamp for stamp in stamps if stamp.day is not None], self
        if self.day is None and dated:
            first = min(dated, key=lambda stamp: self._utc_mins(stamp)[0])
            clock = replace(self, day=self.local_day(first))
        if self.zone is None and (zoned := [stamp for stamp in dated or stamps if stamp.zone]):
            start_min = (clock.day or 0) * DAY_MIN + self.start_min
            nearest = min(zoned, key=lambda stamp: abs(stamp.wall_min - start_min))
            clock = replace(clock, zone=self._zone_of(nearest))
        return clock

    def minutes(self, stamp: Stamp, earliest_min: float = 0.0) -> tuple[float, ...]:
        """The minutes of the run that a written time can mean, or a ValueError that says why none.

        There are two in the hour that the clocks repeat. A time in the hour that they skip is read
        by the offset before the change. A time without a date is the first from `earliest_min`.
        """
        if stamp.day is not None:
            utc_mins = self._utc_mins(stamp)
            if self.day is None:
                raise ValueError("it has a date, and no start has. Set `date`.")
            return tuple(round(utc_min - self._origin_min, 5) for utc_min in utc_mins)
        if self.day is None:
            zones = (self._zone_of(stamp), self._local) if stamp.zone else ()
            if any(zone.utcoffset(None) is None for zone in zones):
                raise ValueError(
                    f"times in {stamp.zone.upper()} need a day, since the local offset depends on "
                    "it. Set `date`."
                )
            undated = replace(self, day=_ANY_DAY, zone=self.zone if stamp.zone else None)
            return undated.minutes(stamp, earliest_min)
        day = int((self._origin_min + earliest_min) // DAY_MIN) - 2
        while (found := self.minutes(stamp._replace(day=day)))[-1] < earliest_min - _ROUNDING_MIN:
            day += 1
        return tuple(at_min for at_min in found if at_min >= earliest_min - _ROUNDING_MIN)

    def is_skipped(self, stamp: Stamp) -> bool:
        """Whether the clocks jump over this time, as they do over 02:30 in spring."""
        if stamp.day is None:
            return False
        before, after = _offsets_min(stamp.wall_min, self._zone_of(stamp))
        return before < after

    def moment(self, stamp: Stamp) -> datetime.datetime:
        """The moment in UTC of a time with a date: the first, if the clocks show it twice."""
        return _naive(self._utc_mins(stamp)[0]).replace(tzinfo=datetime.UTC)

    def local_day(self, stamp: Stamp) -> int:
        """The ordinal of the local date of a time with a date. Without a zone, it is as written."""
        if self.zone is None:
            return stamp.day or 0
        return self.moment(stamp).astimezone(self.zone).toordinal()

    def local_min(self, at_min: float) -> float:
        """What the local clock shows at a minute of the run, from midnight of the first day."""
        return self.start_min + at_min + self._shift_min(at_min)

    def text(self, at_min: float, *, seconds: bool = False) -> str:
        """The local time at a minute of the run: "06:15", and "06:15+1d" on the next day."""
        return clock_text(self.local_min(at_min), seconds=seconds)

    @lru_cache(maxsize=16)  # noqa: B019 (a clock is a small value)
    def changes(self, until_min: float) -> tuple[tuple[float, float], ...]:
        """The minute of the run of each change of the clocks, and their lead from then on.

        The lead is the minutes by which the clocks are ahead of `start_min` plus the run's minute.
        """
        found = [(0.0, lead_min)] if (lead_min := self._shift_min(0.0)) else []
        for day in range(int(until_min // DAY_MIN) + 1):
            before_min, lead_min = lead_min, self._shift_min((day + 1) * DAY_MIN)
            if lead_min != before_min:
                seconds = range(day * 86_400, (day + 1) * 86_400)
                passed = bisect_left(seconds, 1, key=lambda s: self._shift_min(s / 60) == lead_min)
                found.append((day * DAY_MIN + passed / 60, lead_min))
        return tuple(change for change in found if change[0] < until_min)

    def into_year_min(self, year_days: float) -> float:
        """The minutes from New Year to the start of the run, in a series of `year_days` days.

        A series of 365 days has no 29 February, and one of 366 has, whatever the run's year has.
        """
        date = datetime.date.fromordinal(self.day or _ANY_DAY)
        new_year = replace(self, day=date.replace(month=1, day=1).toordinal(), start_min=0.0)
        days = datetime.date(date.year, 12, 31).timetuple().tm_yday
        leap_days = round(year_days) - days if round(year_days) in (365, 366) else 0
        return self._origin_min - new_year._origin_min + (date.month > 2) * leap_days * DAY_MIN

    @property
    def _local(self) -> datetime.tzinfo:
        return self.zone or datetime.UTC

    @cached_property
    def _origin_min(self) -> float:
        return self._utc_mins(Stamp(self.day or _ANY_DAY, self.start_min))[0]

    def _zone_of(self, stamp: Stamp) -> datetime.tzinfo:
        if not stamp.zone:
            return self._local
        year = _naive((stamp.day or self.day or _ANY_DAY) * DAY_MIN).year
        return written_zone(stamp.zone, self.zone, year)

    def _utc_mins(self, stamp: Stamp) -> tuple[float, ...]:
        wall_min = stamp.wall_min
        before, after = _offsets_min(wall_min, self._zone_of(stamp))
        return (wall_min - before, wall_min - after) if before > after else (wall_min - before,)

    def _shift_min(self, at_min: float) -> float:
        if self.day is None or self.zone is None:
            return 0.0
        then = _naive(self._origin_min + at_min).replace(tzinfo=datetime.UTC).astimezone(self.zone)
        at_start_min = _offsets_min(self.day * DAY_MIN + self.start_min, self.zone)[0]
        return (then.utcoffset() or 0 * _MINUTE) / _MINUTE - at_start_min


def _naive(minutes: float) -> datetime.datetime:
    since_min = min(max(minutes, _EARLIEST_MIN), _LATEST_MIN) - DAY_MIN
    return datetime.datetime.min + datetime.timedelta(milliseconds=round(since_min * 60_000))


def _offsets_min(wall_min: float, zone: datetime.tzinfo) -> tuple[float, float]:
    """A zone's offset before and after a change at this time. At other times the two are equal."""
    if (fixed := zone.utcoffset(None)) is not None:
        return fixed / _MINUTE, fixed / _MINUTE
    naive = _naive(wall_min)
    before, after = zone.utcoffset(naive), zone.utcoffset(naive.replace(fold=1))
    return (before or 0 * _MINUTE) / _MINUTE, (after or 0 * _MINUTE) / _MINUTE


def moment(day: datetime.date, clock_min: float, zone: datetime.tzinfo) -> datetime.datetime:
    """The moment in UTC at which the clocks of a zone show these minutes after midnight."""
    return RunClock(None, 0.0, zone).moment(Stamp(day.toordinal(), clock_min))


def minutes_between(first: datetime.datetime, then: datetime.datetime) -> float:
    """The minutes that pass, whatever the clocks do meanwhile."""
    return (then.astimezone(datetime.UTC) - first.astimezone(datetime.UTC)).total_seconds() / 60
