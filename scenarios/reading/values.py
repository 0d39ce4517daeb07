"""The values of a scenario, read from the text that the user wrote.

Every function raises a ValueError whose message says what to write instead.
"""

from __future__ import annotations

import math
import re
import unicodedata
from fractions import Fraction

import numpy as np

DAY_MIN = 1440.0
MAX_TEXT = 300

_SECONDS = {
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
}
_TERM = re.compile(r"(\d+(?:\.\d*)?|\.\d+) *([a-z]+) *")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?")
_CLOCK = re.compile(r"(\d{1,2})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)? *(?:([ap])\.?m\.?)?")
_NAME = re.compile(r"\w[\w-]{0,63}", re.ASCII)
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def quoted(value: object) -> str:
    """A value as a message shows it: short, and on one line."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    shown = "".join(c if c.isprintable() else " " for c in str(value)[:61])
    return f'"{shown}"' if len(shown) <= 60 else f'"{shown[:57]}..."'


def text(value: object, expected: str = "a name") -> str:
    if value is None or (isinstance(value, str) and not value.strip()):
        raise ValueError(f"has no value. Give {expected}, or leave the key out.")
    if isinstance(value, dict | list | tuple):
        raise ValueError(f"expected {expected}, not {quoted(value)}.")
    if len(result := str(value).strip()) > MAX_TEXT:
        raise ValueError(f"{quoted(value)} is longer than {MAX_TEXT} characters.")
    return result


def plain(written: str) -> str:
    """The text in lower case, with full-width digits, odd spaces and minus signs made ASCII."""
    if not written.isascii():
        written = unicodedata.normalize("NFKC", written).replace("\u2212", "-")
    return written.strip().lower()


def new_name(value: object) -> str:
    """A name that the scenario gives to equipment. It must be one word to OpenDSS."""
    if not _NAME.fullmatch(name := text(value)):
        raise ValueError(
            f"{quoted(value)} cannot be a name. Use up to 64 letters (a-z), digits, _ and -."
        )
    return name.lower()


def number(value: object) -> float:
    written = plain(text(value, "a number"))
    if not _NUMBER.fullmatch(written):
        if re.fullmatch(r"[+-]?[\d.]+,[\d.,]+", written):
            fix = "Write it with a decimal point and no thousands separator."
        elif re.fullmatch(r"[+-]?[\d.]+ *[a-z%]+", written):
            fix = "Leave the unit out: the key names it."
        else:
            fix = "Write one such as 0.95 or 1200."
        raise ValueError(f"{quoted(value)} is not a number. {fix}")
    if not abs(result := float(written)) <= 1e15:
        raise ValueError(f"{quoted(value)} is too large.")
    return result


def whole_number(value: object) -> int:
    written = plain(text(value, "a whole number"))
    if written.isascii() and written.isdigit():
        return int(written)
    if not (result := number(value)).is_integer():
        raise ValueError(f"{quoted(value)} is not a whole number.")
    return int(result)


def share(value: object) -> float:
    """A number from 0 to 1, or a percentage."""
    written = plain(text(value, "a share such as 0.1 or 10%"))
    result = number(written[:-1]) / 100 if written.endswith("%") else number(value)
    if not 0 <= result <= 1:
        fix = f" For a percentage, write {written}%." if 1 < result <= 100 else ""
        fix = "" if written.endswith("%") else fix
        raise ValueError(f"{quoted(value)} is not between 0 and 1.{fix}")
    return result


def truth(value: object) -> bool:
    if (written := plain(text(value, "true or false"))) not in _TRUTH:
        raise ValueError(f"expected true or false, not {quoted(value)}.")
    return _TRUTH[written]


def phases(value: object) -> str:
    """Phase letters in order, from "ca", "A, C" or [A, C]."""
    items = value if isinstance(value, list | tuple) and value else [value]
    letters = re.sub(r"[ ,]", "", "".join(text(item, "phases") for item in items)).upper()
    if not letters or set(letters) - set("ABC") or len(set(letters)) < len(letters):
        raise ValueError(f"{quoted(letters)} is not a set of phases. Use letters: ABC, AC or B.")
    return "".join(sorted(letters))


def duration_min(value: object) -> float:
    """Minutes, from "15min", "1h30min", "90s" or "2d"."""
    written = plain(text(value, "a time such as 15min or 6h"))
    if written.startswith("-"):
        raise ValueError(f"{quoted(value)} is negative. Times count forward from 0min.")
    if _NUMBER.fullmatch(written):
        if float(written) == 0:
            return 0.0
        raise ValueError(f"{quoted(value)} has no unit. Write {written}min or {written}h.")
    if ":" in written:
        raise ValueError(
            f"{quoted(value)} is a time of day, and a length of time is needed, such as 45min "
            "or 1h30min. The times of events count from the start of the run."
        )
    terms = _TERM.findall(written)
    if _TERM.sub("", written) or any(unit not in _SECONDS for _, unit in terms):
        raise ValueError(
            f"{quoted(value)} is not a length of time. Use the units d, h, min and s, "
            "as in 15min, 1.5h or 1h30min."
        )
    seconds = sum(Fraction(amount) * _SECONDS[unit] for amount, unit in terms)
    if seconds > 3660 * 86400:
        raise ValueError(f"{quoted(value)} is longer than ten years.")
    return float(seconds / 60)


def duration_text(minutes: float) -> str:
    """The text that `duration_min` reads as exactly this value."""
    seconds = round(minutes * 60)
    if seconds / 60 != minutes or not seconds:
        return f"{np.format_float_positional(minutes, trim='-')}min"
    parts = []
    for unit in ("d", "h", "min", "s"):
        count, seconds = divmod(seconds, _SECONDS[unit])
        parts.append(f"{count}{unit}" if count else "")
    return "".join(parts)


def clock_min(written: str) -> float | None:
    """Minutes after midnight, up to 24:00, from "6:00", "06:00:30" or "6pm"; else None."""
    if not (match := _CLOCK.fullmatch(written)) or not (match[2] or match[4]):
        return None
    hour, minute = int(match[1]), int(match[2] or 0)
    second = float((match[3] or "0").replace(",", "."))
    if match[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match[4] == "p" else 0)
    result = (hour * 3600 + minute * 60 + second) / 60
    return result if minute < 60 and second < 60 and result <= DAY_MIN else None


def time_of_day_min(value: object) -> float:
    result = clock_min(plain(text(value, 'a time of day such as "06:00"')))
    if result is None or result >= DAY_MIN:
        raise ValueError(f'{quoted(value)} is not a time of day from "00:00" to "23:59".')
    return round(result * 60) / 60


def clock_text(minutes: float, *, seconds: bool = False) -> str:
    """The time of day, "06:15", and "06:15+1d" on the day after the first."""
    day, rest = divmod(math.floor(minutes * 60 + 0.5), 86400)
    shown = f"{rest // 3600:02}:{rest // 60 % 60:02}"
    if seconds or rest % 60:
        shown += f":{rest % 60:02}"
    return f"{shown}{day:+}d" if day else shown
