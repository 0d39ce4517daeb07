"""Time zones as people write them: names, offsets and abbreviations, in a cell or a heading."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from functools import lru_cache

from ...feeders_dss.errors import did_you_mean
from . import values

_OFFSET = re.compile(r"(?:utc|gmt|z)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?")
_HOURS = {
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"akst": -9, "akdt": -8, "hst": -10, "ast": -4, "adt": -3, "nst": -3.5, "ndt": -2.5},
    **{"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "sast": 2, "jst": 9, "kst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
"""The usual meaning of each abbreviation, in hours ahead of UTC."""
_REGIONS = {
    **dict.fromkeys(("et", "eastern"), "America/New_York"),
    **dict.fromkeys(("ct", "central"), "America/Chicago"),
    **dict.fromkeys(("mt", "mountain"), "America/Denver"),
    **dict.fromkeys(("pt", "pacific"), "America/Los_Angeles"),
}
"""The zones of the names that stand for standard or summer time, whichever is in force."""
_IN_HEADING = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    rf"(?:(?i:(?:utc|gmt)(?: ?[+-]\d[\d:]*)?)(?![a-z])|(?i:{'|'.join([*_HOURS, *_REGIONS, 'ist'])})"
    r"(?=\W*$))"
)


def time_zone(written: str) -> datetime.tzinfo:
    """The zone of a name such as America/Chicago or an offset such as -05:00, or a ValueError."""
    name = values.plain(written)
    if fixed := _fixed_zone(name):
        return fixed
    try:
        return zoneinfo.ZoneInfo(written)
    except (KeyError, OSError, ValueError):
        known = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if name in known:
        return zoneinfo.ZoneInfo(known[name])
    raise ValueError(
        f"{values.quoted(written)} is not a time zone such as America/Chicago, UTC or -05:00."
        f"{did_you_mean(name, known)}"
    )


@lru_cache(maxsize=256)
def written_zone(written: str, local: datetime.tzinfo | None, year: int) -> datetime.tzinfo:
    """The zone of the offset or abbreviation that follows a time, or a ValueError.

    An abbreviation of the `local` zone has its meaning there, since CST is also China's.
    """
    if fixed := _fixed_zone(written):
        return fixed
    for month in (1, 7):
        there = datetime.datetime(year, month, 15, tzinfo=local)
        if (there.tzname() or "").lower() == written:
            return datetime.timezone(there.utcoffset() or datetime.timedelta())
    if "/" in written:
        return time_zone(written)
    if written in _HOURS:
        return datetime.timezone(datetime.timedelta(hours=_HOURS[written]))
    if written in _REGIONS:
        return zoneinfo.ZoneInfo(_REGIONS[written])
    raise ValueError(
        f"the zone {values.quoted(written.upper())} is unknown, or has several meanings. Set the "
        "scenario's `time_zone` to a place that uses it, or write an offset such as +05:30."
    )


def split_heading(heading: str) -> tuple[str, str]:
    """A heading such as "Start (UTC)" without its zone, and that zone in lower case, or "".

    Among capitals an abbreviation must be in capitals, so "Restoration (Est)" names no zone.
    """
    for match in _IN_HEADING.finditer(heading):
        zone = match[0].lower()
        if match[0].isupper() or heading.islower() or zone.startswith(("utc", "gmt")):
            return f"{heading[: match.start()]} {heading[match.end() :]}", zone
    return heading, ""


def _fixed_zone(name: str) -> datetime.tzinfo | None:
    if name in ("utc", "gmt", "z"):
        return datetime.UTC
    if match := _OFFSET.fullmatch(name):
        offset = datetime.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return datetime.timezone(-offset if match[1] == "-" else offset)
    return None
