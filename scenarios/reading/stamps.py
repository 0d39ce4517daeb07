"""A written time, taken apart into its day, its time of day and its zone."""

from __future__ import annotations

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from .values import DAY_MIN, clock_min

ORDERS = ("day_first", "month_first")
MAX_STAMP_CHARS = 70

_STAMP = re.compile(
    r"(?P<date>.*?)(?:(?:^|(?<=\d)t|[ ,_]+(?:at )?|(?<=[a-z]{3}\d{4}):)"
    r"(?P<clock>\d{1,2}(?::\d\d[\d:.,]* ?(?:[ap]\.?m\.?)?| ?[ap]\.?m\.?))(?: ?(?:h|hrs|uhr))?"
    r" ?(?:(?P<offset>(?:z|utc|gmt)? ?[+-]\d\d?(?::?\d\d)?)(?: ?[(\[]?[a-z][a-z/_ ]*[)\]]?)?"
    r"|\(?(?P<name>z|[a-z]{2,5})\)?)?(?P<year> \d{4})?)?"
)
_DIGIT_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)?(\d\d)?(z|[+-]\d{4})?)?")
_UNIX = re.compile(r"([1-3]\d{9}|[3-9]\d{8})(?:[.,](\d+)|((?:\d{3}){1,3})(?:\.0)?)?")
"""Seconds from 1979 to 2096, or their thousandths, millionths or billionths."""
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d*)?")
"""A spreadsheet's numbers for the days from 1954 to 2119."""
_SERIAL_EPOCH = datetime.date(1899, 12, 30).toordinal()


class Stamp(NamedTuple):
    """A time as it is written. `RunClock` turns it into a minute of the run."""

    day: int | None
    """The date's ordinal, if there is a date."""
    clock_min: float | None
    """The minutes after midnight, if there is a time of day."""
    zone: str = ""
    """The offset or the abbreviation, in lower case, if there is one."""

    @property
    def wall_min(self) -> float:
        """The minutes that the clock on the wall shows, counted from day 0 of the calendar."""
        return (self.day or 0) * DAY_MIN + (self.clock_min or 0.0)


def read_stamp(cell: str, order: str) -> Stamp | None:
    """The date or time in a cell of lower case, or None. A bare number is neither."""
    if not 0 < len(cell) <= MAX_STAMP_CHARS or not (match := _STAMP.fullmatch(cell)):
        return None
    date = match["date"] + (match["year"] or "")
    day = _day(date, order) if date else None
    minutes = clock_min(match["clock"].strip()) if match["clock"] else None
    if (date and day is None) or (match["clock"] and minutes is None):
        return None
    return Stamp(day, minutes, match["offset"] or match["name"] or "")


def read_stamp_or_number(cell: str, order: str) -> Stamp | None:
    """The time in a cell of a column that is known to hold times, where a number can be one too.

    Such a number is a spreadsheet's day number, a Unix time, or digits as in 202407310645.
    """
    if len(cell) > MAX_STAMP_CHARS:
        return None
    if _SERIAL.fullmatch(cell):
        days, part = divmod(float(cell.replace(",", ".")), 1)
        minutes = part * DAY_MIN
        is_cut_short = abs(minutes - round(minutes)) < 0.1 and len(cell) < 13
        seconds = 60 * round(minutes) if is_cut_short else round(60 * minutes)
        return Stamp(int(days) + _SERIAL_EPOCH, seconds / 60)
    if match := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = match.groups("")
        clock = hour and f" {hour}:{minute or '00'}:{second or '00'}{zone}"
        if stamp := read_stamp(f"{year}-{month}-{day}{clock}", order):
            return stamp
    if match := _UNIX.fullmatch(cell):
        days, rest_s = divmod(float(f"{match[1]}.{match[2] or match[3] or 0}"), 86_400)
        return Stamp(int(days) + _UNIX_EPOCH, rest_s / 60, "utc")
    return read_stamp(cell, order)


def possible_orders(cell: str) -> tuple[str, ...]:
    """The orders of day and month that a date can have. With dots, the day is first everywhere."""
    digits = _DIGIT_DATE.search(cell[:MAX_STAMP_CHARS])
    return ORDERS if digits and len(digits[1]) < 4 and digits[2] != "." else ORDERS[:1]


@lru_cache(maxsize=4096)
def _day(written: str, order: str) -> int | None:
    """The date's ordinal, or None if this is no date."""
    try:
        if match := _DIGIT_DATE.fullmatch(written):
            a, b, c = int(match[1]), int(match[3]), int(match[4])
            if len(match[1]) == 4:
                return datetime.date(a, b, c).toordinal()
            day, month = (a, b) if order == "day_first" else (b, a)
            year = c if len(match[4]) == 4 else 2000 + c if c < 70 else 1900 + c
            return datetime.date(year, month, day).toordinal()
        if re.fullmatch(r"[a-z\d ,./-]+", written) and re.search(r"[a-z]{3}.*\d\d", written):
            from dateutil import parser

            # A part that the text lacks shows as a difference between the two defaults.
            first, second = (
                parser.parse(written, default=datetime.datetime(2000 + 4 * n, n, n), ignoretz=True)
                for n in (1, 3)
            )
            return first.toordinal() if first == second else None
    except (ValueError, OverflowError):
        pass
    return None
