"""The keys of hazards, crews and the feeder's geography."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from ..reading import values
from .fields import (
    DURATION,
    NUMBER,
    SHARE,
    WORD,
    FileName,
    Number,
    Positive,
    Target,
    Text,
    Truth,
    Whole,
    Word,
    setting,
)
from .section import SettingsModel
from .written_as import Json, WrittenAs, either, list_of, pair_of

Range = tuple[float, float]
"""The bounds of a uniform draw. They are equal for a fixed value."""

HazardKind = Literal["tornado", "hurricane", "earthquake", "flood", "wildfire"]
EquipmentKind = Literal[
    "transformer", "substation", "pv", "wind", "battery", "diesel", "communication"
]
Damaged = Literal["lines", "transformers", "substations", "ders", "communication"]
CurveName = Literal[
    "pole_20y", "pole_40y", "pole_60y", "pole_quanta", "conductor_quanta",
    "circuit_standard", "circuit_anchored", "flooded_pole", "burnt_pole",
]  # fmt: skip


def _range_of(read: Callable[[object], float]) -> PlainValidator:
    def bounds(value: object) -> Range:
        items = value if isinstance(value, list | tuple) else (value, value)
        if len(items) != 2:
            raise ValueError(f"a range is [lowest, highest], but this has {len(items)} entries.")
        low, high = map(read, items)
        if low > high:
            raise ValueError(f"a range is [lowest, highest]. Write [{items[1]}, {items[0]}].")
        return low, high

    return PlainValidator(bounds)


def _written(write: Callable[[float], Any]) -> PlainSerializer:
    return PlainSerializer(lambda r: write(r[0]) if r[0] == r[1] else [write(r[0]), write(r[1])])


def _one_or_two(form: Json) -> WrittenAs:
    return WrittenAs(either(form, pair_of(form, form)))


def _positive(value: object) -> float:
    if (result := values.number(value)) <= 0:
        raise ValueError(f"must be above 0, not {values.quoted(value)}.")
    return result


def _points(value: object) -> tuple[Range, ...]:
    pairs: Any = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError("expected pairs of intensity and chance, such as [[30, 0], [60, 0.5]].")
    return tuple((values.number(level), values.share(chance)) for level, chance in pairs)


Numbers = Annotated[Range, _range_of(values.number), _written(float), _one_or_two(NUMBER)]
Positives = Annotated[
    Range, _range_of(_positive), _written(float), _one_or_two(NUMBER | {"exclusiveMinimum": 0})
]
Durations = Annotated[
    Range, _range_of(values.duration_min), _written(values.duration_text), _one_or_two(DURATION)
]
Points = Annotated[
    tuple[Range, ...],
    PlainValidator(_points),
    PlainSerializer(lambda p: [list(x) for x in p]),
    WrittenAs(list_of(pair_of(NUMBER, SHARE))),
]


Strength = Annotated[Number, Field(ge=0.1, le=10)]
"""The multiple of a hazard's intensity that a line withstands, against its fragility curve."""


class PlaceSettings(SettingsModel):
    """The place of the feeder's middle on the earth."""

    lat: Number | None = setting(None, "The latitude of the feeder's middle.", unit="degrees")
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = setting(
        None, "Its longitude. The feeder is moved there, with up as north.", unit="degrees"
    )


class GeographySettings(SettingsModel):
    """Where the lines run, and how they are built."""

    file: FileName | None = setting(None, "Rows of bus, x and y, in place of the feeder's own.")
    latitude_first: Truth = setting(False, "Whether those are rows of bus, latitude and longitude.")
    crs: Text | None = setting(None, "The projection of the coordinates, as in `EPSG:32615`.")
    place: PlaceSettings | None = setting(None, "Puts the feeder on the earth.")
    coordinates: Annotated[Literal["auto", "drawing", "degrees"], WORD] = setting(
        "auto", "What the bus coordinates are. `auto` tells from the lengths of the lines."
    )
    metres_per_unit: Positive | None = setting(
        None, "The scale of a drawing. By default it is fitted to the lines' lengths.", unit="m"
    )
    underground: tuple[Target, ...] = setting((), "Cables that the feeder file does not show.")
    overhead: tuple[Target, ...] = setting((), "Lines that would wrongly be taken for cables.")
    strengths: dict[Text, Strength] = setting(
        dict, "By line, the multiple of the curve's intensity that it withstands.", unit="factor"
    )


class FragilitySettings(SettingsModel):
    """The curve that gives the chance of failure for an intensity."""

    curve: Annotated[CurveName, WORD] | None = setting(None, "A bundled curve.")
    median: Positive | None = setting(
        None, "With `beta`, a lognormal curve: the intensity at which half of the spans fail."
    )
    beta: Positive | None = setting(None, "The standard deviation of its logarithm.")
    points: Points | None = setting(None, "Pairs of intensity and chance, joined by lines.")
    file: FileName | None = setting(None, "A CSV file with two columns of such pairs.")
    span_m: Positive | None = setting(
        None,
        "The length of line for which the curve gives the chance. By default 50, and 1000 for "
        "the `circuit` curves.",
        unit="m",
    )


class HazardSettings(SettingsModel):
    """A storm, an earthquake, a flood or a fire, typed or from a file."""

    kind: Annotated[HazardKind, WORD] | None = setting(None, "Required.")
    at_min: Durations = setting(
        (0.0, 0.0),
        "When a storm passes its place or nearest to the feeder, the ground shakes, or an area's "
        "times start.",
        unit="duration",
        key="at",
    )
    bus: Text | None = setting(None, "The place, in place of `x` and `y`.")
    x: Numbers | None = setting(
        None, "The place, in the feeder's coordinates: the longitude. By default the middle."
    )
    y: Numbers | None = setting(None, "The same: the latitude.")
    offset_m: Numbers | None = setting(
        None, "Shifts a storm's track to its right, or if negative to its left.", unit="m"
    )
    heading_deg: Numbers | None = setting(
        None, "Where a storm moves: 0 is north, or up, and 90 is east.", unit="degrees"
    )
    speed_kmh: Positives | None = setting(None, "How fast its centre moves.", unit="km/h")
    duration_min: Durations | None = setting(
        None,
        "How long a storm lasts, half of that before `at`; or water, or a grid's wind, stays.",
        unit="duration",
        key="duration",
    )
    peak_wind_m_s: Positives | None = setting(
        None, "Its highest wind speed. Required for a storm without a file.", unit="m/s"
    )
    radius_m: Positives | None = setting(None, "From its centre to that wind.", unit="m")
    pga_g: Positives | None = setting(
        None, "The peak ground acceleration at the epicentre. Required without a file.", unit="g"
    )
    depth_km: Positives | None = setting(None, "The depth of its focus.", unit="km")
    file: FileName | None = setting(None, "An agency's file. Required for a flood or a wildfire.")
    storm: Text | None = setting(None, "The id or name of a storm, or of a fire, in that file.")
    year: Whole | None = setting(None, "The storm's year, where several have that name or id.")
    intensity_scale: Positives | None = setting(
        None, "Multiplies the file's wind, depth or shaking.", unit="factor"
    )
    radius_scale: Positives | None = setting(None, "Multiplies a storm's width.", unit="factor")
    gust_factor: Positives | None = setting(
        None, "From the file's wind to the curve's. By default 1.23 for a track.", unit="factor"
    )
    unit: Word | None = setting(
        None, "Of a grid: `m/s`, `km/h`, `mph`, `knots`, `m`, `cm`, `ft`, `g` or `%g`."
    )
    crs: Text | None = setting(None, "The projection of a grid or of areas, if the file lacks it.")
    depth_m: Positive | None = setting(None, "That of flooded areas that give none.", unit="m")
    time_property: Text | None = setting(
        None, "The property with the time at which an area is reached. By default `at`."
    )
    intensity_property: Text | None = setting(
        None, "That with its intensity. By default `depth_m`, and `intensity` for a wildfire."
    )
    strikes: Annotated[Literal["overhead", "underground", "all"], WORD] | None = setting(
        None, "The lines that an earthquake, a flood or a wildfire can break."
    )
    fragility: FragilitySettings = setting(FragilitySettings, "The chance that a span fails.")
    damages: tuple[Annotated[Damaged, WORD], ...] = setting(("lines",), "What it can break.")
    equipment_curves: dict[Annotated[EquipmentKind, WORD], Points] = setting(
        dict, "Pairs of intensity and chance, in place of the bundled curves."
    )
    damage: Annotated[Literal["fault", "trip"], WORD] = setting(
        "fault", "What a failure does to its line."
    )
    report_delay_min: Durations = setting(
        (0.0, 0.0),
        "How long a fault stays hidden. A range is drawn for each fault.",
        unit="duration",
        key="report_delay",
    )
