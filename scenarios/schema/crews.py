"""The keys of crews and of mobile generators."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from .fields import (
    Duration,
    NewName,
    NotNegative,
    Number,
    Positive,
    PositiveDuration,
    Share,
    Target,
    Text,
    Texts,
    Truth,
    Whole,
    selection,
    setting,
)
from .hazards import Durations
from .section import SettingsModel

ORDERS = ("load", "reported", "planned")
"""The words that `crews.order` takes in place of a list."""


class CrewGroup(SettingsModel):
    """Crews that share a depot and a time of arrival."""

    count: Annotated[Whole, Field(ge=0, le=1000)] = setting(..., "The number of crews.")
    depot: Text | None = setting(None, "The bus where they start. By default `crews.depot`.")
    start_min: Duration | None = setting(
        None, "When they may set out. By default `crews.start`.", unit="duration", key="start"
    )


class CrewSettings(SettingsModel):
    """The crews that mend damage which has no repair of its own."""

    count: Annotated[Whole, Field(ge=0, le=1000)] = setting(0, "The number of crews.")
    depot: Text | None = setting(None, "The bus where they start. By default the first source's.")
    start_min: Duration = setting(
        0.0, "When they may set out, from the start of the run.", unit="duration", key="start"
    )
    groups: tuple[CrewGroup, ...] = setting(
        (), "Further crews, at other depots or arriving later as mutual aid."
    )
    shift_min: PositiveDuration | None = setting(
        None,
        "How long a crew works before it rests. By default it never rests.",
        unit="duration",
        key="shift",
    )
    rest_min: PositiveDuration = setting(
        480.0, "The rest between two shifts.", unit="duration", key="rest"
    )
    speed_kmh: Annotated[Number, Field(ge=0.1)] = setting(
        30.0, "Their speed, in a straight line.", unit="km/h"
    )
    travel_min: Duration | None = setting(
        None,
        "The time of every trip, in place of distance and speed. It needs no coordinates.",
        unit="duration",
        key="travel_time",
    )
    cut_clear: Truth = setting(True, "Whether they cut a fault clear before they repair it.")
    clear_min: Durations = setting(
        (20.0, 20.0),
        "The work of cutting clear. A range is drawn for each fault.",
        unit="duration",
        key="clear_time",
    )
    repair_min: Durations = setting(
        (120.0, 120.0),
        "The work of a repair. A range is drawn for each.",
        unit="duration",
        key="repair_time",
    )
    repair_times_min: dict[Text, Durations] = setting(
        dict,
        "Other repair times, by name, or for `transformers`, `substations` or `ders`.",
        unit="duration",
        key="repair_times",
    )
    max_wind_m_s: Positive | None = setting(
        None,
        "They wait while it blows harder. By default 18 for a track, as sustained wind.",
        unit="m/s",
    )
    max_depth_m: Positive | None = setting(
        None, "They avoid deeper water. By default 0.3 for a flood with a `duration`.", unit="m"
    )
    order: Annotated[str | tuple[Target, ...], *selection(*ORDERS)] = setting(
        "load",
        "`load` (most weighted load restored per hour), `reported` (first come), `planned` (by the "
        "controller), or a list of lines and transformers, after which `load` decides.",
    )
    switching: Truth = setting(False, "Whether manual switching is their work too.")
    announce: Truth = setting(True, "Whether the controller is told their estimates.")
    estimate_error: Share = setting(
        0.0,
        "The standard deviation of the logarithm of an estimated time of repair, or of wind or "
        "water.",
        unit="share",
    )

    @property
    def total(self) -> int:
        """The number of crews, with those of the groups."""
        return self.count + sum(group.count for group in self.groups)


class MobileGeneratorSettings(SettingsModel):
    """A diesel generator on a truck, which the controller sends to one of its sites."""

    name: NewName = setting(..., "At each site it is the DER `der.NAME_SITE`.")
    kw: Positive | None = setting(None, "Its active power rating. Required.", unit="kW")
    kva: Positive | None = setting(None, "The apparent power rating. By default `kw`.", unit="kVA")
    sites: Texts = setting((), "The buses at which it can be connected. Required.")
    depot: Text | None = setting(None, "The bus where it starts. By default `crews.depot`.")
    start_min: Duration | None = setting(
        None, "When it may set out. By default `crews.start`.", unit="duration", key="start"
    )
    connect_min: Duration = setting(
        30.0, "The work of connecting it at a site.", unit="duration", key="connect_time"
    )
    fuel_kwh: Positive | None = setting(
        None,
        "The electric energy that its fuel is good for. By default it never runs dry.",
        unit="kWh",
    )
    idle_fuel_kw: NotNegative = setting(
        0.0, "The kWh of fuel that it burns in an hour without load.", unit="kW"
    )
