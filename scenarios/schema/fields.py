"""The types of the schema's fields: how each is written, read from text, and written back."""

from __future__ import annotations

import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from ..reading import calendar, values
from .written_as import DECIMAL, NAME, REAL, WrittenAs, either, list_of, matching, pair_of


def setting(default: Any, description: str, *, unit: str = "", key: str | None = None) -> Any:
    """A field. A default of `...` makes it required; `key` is its name in the file, if another."""
    options: dict[str, Any] = {
        "alias": key,
        "description": description,
        "json_schema_extra": {"unit": unit},
    }
    if callable(default):
        return Field(default_factory=default, **options)
    return Field(default, **options)


def _word(value: object) -> str:
    return values.plain(values.text(value, "a word"))


def _prose(value: object) -> str:
    if isinstance(value, dict | list):
        raise ValueError("expected text. Put it in quotes if it has a colon or brackets.")
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def _path(value: object) -> str:
    if isinstance(value, str) and values.MAX_TEXT < len(value) <= 4096 and value.isprintable():
        return value.strip()
    if not (path := values.text(value, "a file name")).isprintable():
        raise ValueError(
            f"{values.quoted(value)} has a control character. Write a path with forward "
            "slashes: in double quotes, YAML reads a backslash as an escape."
        )
    return path


def _date(value: object) -> datetime.date:
    try:
        day = datetime.date.fromisoformat(values.text(value))
    except ValueError:
        raise ValueError(f"{values.quoted(value)} is not a date such as 2024-07-31.") from None
    if not datetime.MINYEAR < day.year < datetime.MAXYEAR - 10:
        raise ValueError(f"{values.quoted(value)} is too near an end of the calendar.")
    return day


def _time_zone(value: object) -> str:
    calendar.time_zone(written := values.text(value, "a time zone"))
    return written


def _one_or_more(value: object) -> tuple[str, ...]:
    return tuple(map(values.text, value if isinstance(value, list | tuple) and value else [value]))


def _target(value: object) -> str | tuple[str, str]:
    if not isinstance(value, list | tuple):
        return values.text(value, "a name, or a bus pair such as 67-97")
    if len(value) != 2:
        raise ValueError(f"a list here is a pair of buses, but this one has {len(value)} entries.")
    return values.text(value[0], "a bus"), values.text(value[1], "a bus")


def _selection(value: object) -> object:
    """One word, or a list of targets."""
    if isinstance(value, list | tuple):
        return tuple(_target(item) for item in value)
    return _word(value)


def _truth_or_targets(value: object) -> object:
    return _selection(value) if isinstance(value, list | tuple) else values.truth(value)


def _as_is(value: Any) -> Any:
    return value


def selection(*words: str) -> tuple[Any, ...]:
    """The annotations of a key that takes one of these words, or a list of targets."""
    word = matching(["string"], "|".join(words), f"{', '.join(words)} or a list in brackets")
    form = either(word, list_of(_TARGET) | {"examples": list(words)})
    return PlainValidator(_selection), PlainSerializer(_as_is), WrittenAs(form)


_TARGET = either(NAME, pair_of(NAME, NAME))
_PHASES = matching(["string"], "[ABCabc]([ ,]*[ABCabc]){0,2}", "phases such as ABC, AC or B")
_UNITS = "d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?"
_CLOCK = r"([01]?\d|2[0-3])(:[0-5]\d){1,2}|(0?[1-9]|1[0-2])(:[0-5]\d){0,2} *[AaPp]\.?[Mm]\.?"
NUMBER = matching(["number", "string"], REAL, "a number without a unit, such as 0.95")
SHARE = matching(
    ["number", "string"], rf"{REAL}|(100(\.0*)?|\d?\d(\.\d*)?) *%", "a share such as 0.1 or 10%"
) | {"minimum": 0, "maximum": 1}
DURATION = matching(
    ["string", "number"],
    f"0|({DECIMAL} *({_UNITS}) *)+",
    "a length of time such as 15min, 6h or 1h30min",
) | {"if": {"type": "number"}, "then": {"const": 0, "errorMessage": "Add a unit, such as min."}}

WORD = BeforeValidator(_word)

Text = Annotated[str, BeforeValidator(lambda value: values.text(value)), WrittenAs(NAME)]
Texts = Annotated[
    tuple[str, ...], BeforeValidator(_one_or_more), WrittenAs(either(NAME, list_of(NAME)))
]
Prose = Annotated[str, BeforeValidator(_prose), WrittenAs({"type": ["string", "number", "null"]})]
Word = Annotated[str, WORD, WrittenAs(NAME)]
NewName = Annotated[
    str,
    BeforeValidator(values.new_name),
    WrittenAs(
        matching(["string", "integer"], r"\w[\w-]{0,63}", "up to 64 letters, digits, _ and -")
    ),
]
FileName = Annotated[str, BeforeValidator(_path), WrittenAs(NAME)]
_TRUTH = {"enum": [True, False, "yes", "no", "on", "off"]}
Truth = Annotated[bool, BeforeValidator(values.truth), WrittenAs(_TRUTH)]
TruthOrTargets = Annotated[
    bool | tuple[str | tuple[str, str], ...],
    PlainValidator(_truth_or_targets),
    PlainSerializer(_as_is),
    WrittenAs({"anyOf": [_TRUTH, list_of(_TARGET)]}),
]
Whole = Annotated[
    int,
    BeforeValidator(values.whole_number),
    WrittenAs(matching(["integer", "string"], r"\d+", "a whole number")),
]
Number = Annotated[float, BeforeValidator(values.number), WrittenAs(NUMBER)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[float, BeforeValidator(values.share), WrittenAs(SHARE)]
Phases = Annotated[
    str,
    BeforeValidator(values.phases),
    WrittenAs(either(_PHASES, list_of(_PHASES) | {"minItems": 1})),
]
Date = Annotated[
    datetime.date,
    BeforeValidator(_date),
    WrittenAs(matching(["string"], r"\d{4}-\d\d-\d\d", "a date such as 2024-07-31")),
]
TimeZone = Annotated[str, BeforeValidator(_time_zone), WrittenAs(NAME)]
Duration = Annotated[
    float,
    BeforeValidator(values.duration_min),
    PlainSerializer(values.duration_text),
    WrittenAs(DURATION),
]
PositiveDuration = Annotated[Duration, Field(gt=0)]
TimeOfDay = Annotated[
    float,
    BeforeValidator(values.time_of_day_min),
    PlainSerializer(lambda minutes: values.clock_text(minutes)),
    WrittenAs(matching(["string"], _CLOCK, "a time of day such as 06:00 or 6pm")),
]
Target = Annotated[
    str | tuple[str, str], PlainValidator(_target), PlainSerializer(_as_is), WrittenAs(_TARGET)
]
"""A name, "67-97", or ("67", "97")."""
