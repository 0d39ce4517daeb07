"""The keys of a scenario file with unit, default and meaning.

The models check one value at a time. What concerns several values is in `checks`, and what
concerns the feeder is checked while the case is built.
"""

from __future__ import annotations

import datetime
from typing import Annotated, Literal, get_args

from pydantic import Field

from ..reading import calendar
from .communication import CommunicationSettings
from .controller import ControllerSettings
from .crews import CrewSettings, MobileGeneratorSettings
from .ders import DerSettings
from .event_files import EventFileSettings
from .fields import (
    WORD,
    Date,
    Duration,
    FileName,
    NewName,
    NotNegative,
    Number,
    Positive,
    PositiveDuration,
    Prose,
    Target,
    Text,
    TimeOfDay,
    TimeZone,
    Truth,
    Whole,
    Word,
    selection,
    setting,
)
from .forecast import ForecastSettings
from .hazards import GeographySettings, HazardSettings
from .households import HouseholdSettings
from .limits import LimitSettings
from .planning import InvestmentSettings, ReliabilitySettings
from .protection import ProtectionSettings
from .rotation import RotationSettings
from .section import SettingsModel
from .switches import SubstationSettings, SwitchSettings
from .uncertainty import UncertaintySettings

FORMAT = 1

Action = Literal[
    "trip", "fault", "clear", "repair", "stuck", "planned", "refuel", "offline", "online"
]
ACTIONS: tuple[Action, ...] = get_args(Action)
"""The kinds of event that a scenario can list."""
EventKind = Literal[Action, "report", "announce"]
"""The kinds of event.

`report` and `announce` are news of a fault or of a time of repair.
"""
Control = Annotated[Literal["controller", "local"], WORD]


class ColdLoadSettings(SettingsModel):
    """What loads draw when supply returns after an outage."""

    peak: Annotated[Number, Field(ge=1, le=10)] = setting(
        1.0, "What a load draws after a very long outage, over its schedule.", unit="factor"
    )
    build_up_min: PositiveDuration = setting(
        60.0,
        "The time constant with which an outage builds up to that.",
        unit="duration",
        key="build_up",
    )
    decay_min: PositiveDuration = setting(
        20.0, "The time constant with which the surge fades.", unit="duration", key="decay"
    )


class LoadSettings(SettingsModel):
    """The demand, what it is worth, and whether it may be shed."""

    shedding: Annotated[Literal["none", "breaker", "continuous"], WORD] = setting(
        "none", "Whether a load with supply may be dropped: never, whole, or by any share."
    )
    sheddable: tuple[Text, ...] = setting(
        (), "The only loads that may be dropped, by load or bus. By default all."
    )
    rotation: RotationSettings | None = setting(
        None, "Makes loads of equal weight take turns under `mpc`, where whole ones are shed."
    )
    scale: NotNegative = setting(1.0, "Multiplies every load.", unit="factor")
    profile: Word = setting(
        "constant", "The profile of all loads, or `feeder` for each load's own load shape."
    )
    profiles: dict[Text, Word] = setting(dict, "Other profiles, by load or bus.")
    weights: dict[Text, Positive] = setting(
        dict, "The worth of a kWh, by load or bus. Other loads have 1.", unit="factor"
    )
    customers: dict[Text, Annotated[Whole, Field(ge=0, le=10**9)]] = setting(
        dict, "The customers of each load, by load or bus. By default its `NumCust`, or 1."
    )
    critical: tuple[Text, ...] = setting(
        (), "The critical loads, by load or bus. By default those with a weight above 1."
    )
    value_of_lost_load: NotNegative | None = setting(
        None, "What a kWh that is not served costs, in any currency.", unit="per kWh"
    )
    values_of_lost_load: dict[Text, NotNegative] = setting(
        dict, "Other such values, by load, bus or class.", unit="per kWh"
    )
    classes: dict[Text, tuple[Text, ...]] = setting(dict, "The loads or buses of each class.")
    cold_pickup: ColdLoadSettings = setting(ColdLoadSettings, "What loads draw after an outage.")


class ProfileSettings(SettingsModel):
    """One series of multipliers, from a list or a file."""

    values: tuple[Number, ...] | None = setting(None, "The multipliers, in place of a file.")
    file: FileName | None = setting(None, "A CSV or Excel file, relative to the scenario file.")
    sheet: Text | None = setting(None, "The workbook's sheet. By default the first with numbers.")
    column: Text | None = setting(
        None, "The column's heading, or its number from 1. Needed if there are several."
    )
    step_min: PositiveDuration | None = setting(
        None,
        "How long each value holds. Needed unless a file gives times, which it overrides.",
        unit="duration",
        key="step",
    )
    start_min: TimeOfDay | None = setting(
        None,
        "With `step`: when the first value starts. By default midnight if the values fill "
        "whole days, else the start of the run.",
        unit="time of day",
        key="start",
    )
    normalise: Truth = setting(False, "Divides the values by their peak.")
    time_column: Text | None = setting(None, "The column of times, if it is not recognised.")
    date: Date | None = setting(
        None,
        "The day of a dated file on which the run starts. By default the scenario's `date` if the "
        "file has it, else its first.",
    )
    date_order: Annotated[Literal["day_first", "month_first"], WORD] | None = setting(
        None, "How to read 01/02/2024, where the file does not show it."
    )
    times_mark: Annotated[Literal["start", "end"], WORD] | None = setting(
        None, "Whether a row's time is the start or the end of its interval. Normally the start."
    )
    decimal: Annotated[Literal["point", "comma"], WORD] | None = setting(
        None, "How to read 1.234 and 1,234, where the file does not show it."
    )


class RegulatorSettings(SettingsModel):
    """Who sets the taps of the voltage regulators."""

    control: Control = setting("controller", "Who sets the taps; `local` is their own controls.")


class CapacitorSettings(SettingsModel):
    """Who switches the shunt capacitors, and which of them."""

    control: Control = setting("controller", "Who switches them; `local` is their own controls.")
    switchable: Annotated[str | tuple[Target, ...], *selection("declared", "all")] = setting(
        "declared",
        "Those that the controller may switch: `declared` (those with a CapControl), `all`, "
        "or a list, which may include the word `declared`.",
    )


class EventSettings(SettingsModel):
    """One piece of damage, or its repair."""

    at_min: Duration = setting(..., "When, from the start of the run.", unit="duration", key="at")
    trip: Target | None = setting(None, "Takes it out, and leaves both ends usable.")
    fault: Target | None = setting(None, "Takes it out, and keeps its whole cell dead.")
    clear: Target | None = setting(None, "Cuts a fault clear, which leaves it out like a trip.")
    repair: Target | None = setting(None, "Makes it usable again.")
    stuck: Target | None = setting(None, "From now on this switch fails to operate.")
    planned: Target | None = setting(
        None, "Has it isolated for work until its repair. The controller is told ahead."
    )
    offline: Target | None = setting(
        None, "From now on this switch, source or DER sends and takes no messages."
    )
    online: Target | None = setting(None, "Its link works again.")
    refuel: Target | None = setting(None, "Fills the tank of this generator.")
    reported_min: Duration | None = setting(
        None,
        "With `fault`: when the controller is told, from the start of the run. By default at once.",
        unit="duration",
        key="reported",
    )
    expected_repair_min: Duration | None = setting(
        None,
        "With `trip`, `fault` or `planned`: the time of repair that the controller is told, from "
        "the start of the run.",
        unit="duration",
        key="expected_repair",
    )

    def actions(self) -> dict[EventKind, Target]:
        """What the event does, and to what. A valid event has one entry."""
        return {kind: getattr(self, kind) for kind in ACTIONS if getattr(self, kind) is not None}


class Scenario(SettingsModel):
    """A feeder, what happens to it, and how it is controlled."""

    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = setting(
        FORMAT, "The version of this file format."
    )
    name: Text | None = setting(None, "The name in reports. By default that of the file.")
    description: Prose = setting("", "What the scenario is about.")
    feeder: FileName = setting(..., "A file, relative to the scenario file, or a bundled name.")
    accept_unserved: Truth = setting(
        False, "Runs even if the healthy plant serves less load than the feeder file does."
    )
    start_min: TimeOfDay = setting(0.0, "When the run starts.", unit="time of day", key="start")
    date: Date | None = setting(
        None, "The day on which it starts. Hazards and logs from files then keep their own times."
    )
    time_zone: TimeZone | None = setting(
        None, "That of `date`, `start` and a log's times, as in `America/Chicago`. By default UTC."
    )
    duration_min: PositiveDuration = setting(
        ..., "The length of the run: a whole number of steps.", unit="duration", key="duration"
    )
    step_min: PositiveDuration = setting(
        15.0,
        "The time between decisions. The default shrinks to a shorter `duration`.",
        unit="duration",
        key="step",
    )
    seed: Annotated[Whole, Field(ge=0)] = setting(
        0, "Seeds the forecast errors, the hazards and the crews."
    )
    blackout_min: Duration | None = setting(
        None,
        "Starts with every source off and every operable switch open, after an outage this long.",
        unit="duration",
        key="blackout",
    )
    limits: LimitSettings = setting(LimitSettings, "What a safe state keeps to.")
    switches: SwitchSettings = setting(SwitchSettings, "What can be switched.")
    protection: ProtectionSettings = setting(
        ProtectionSettings, "The settings of breakers, reclosers and fuses."
    )
    substations: tuple[SubstationSettings, ...] = setting(
        (), "Further stiff connections to the grid."
    )
    loads: LoadSettings = setting(LoadSettings, "Demand, and what it is worth.")
    ders: tuple[DerSettings, ...] = setting((), "Generators and batteries.")
    households: HouseholdSettings | None = setting(
        None, "Homes with air conditioning, PV and batteries."
    )
    profiles: dict[NewName, ProfileSettings] = setting(dict, "Series of multipliers, by name.")
    forecast: ForecastSettings = setting(
        ForecastSettings, "What the controller knows of the future."
    )
    uncertainty: UncertaintySettings = setting(UncertaintySettings, "How far it may be wrong.")
    regulators: RegulatorSettings = setting(RegulatorSettings, "Voltage regulators.")
    capacitors: CapacitorSettings = setting(CapacitorSettings, "Shunt capacitors.")
    events: tuple[EventSettings, ...] = setting((), "Damage and repairs.")
    event_timing: Annotated[Literal["step", "exact"], WORD] = setting(
        "step", "Whether damage and repairs act as the next step starts, or at their own minute."
    )
    event_files: tuple[EventFileSettings, ...] = setting((), "Files with more damage and repairs.")
    geography: GeographySettings = setting(
        GeographySettings, "Where the lines run, and how they are built."
    )
    hazards: tuple[HazardSettings, ...] = setting((), "What breaks lines and equipment at random.")
    crews: CrewSettings = setting(CrewSettings, "Who mends damage that has no repair of its own.")
    communication: CommunicationSettings | None = setting(
        None, "The link between the devices and the controller."
    )
    mobile_generators: tuple[MobileGeneratorSettings, ...] = setting(
        (), "Generators that are driven to where they are needed."
    )
    controller: ControllerSettings = setting(ControllerSettings, "How decisions are made.")
    reliability: ReliabilitySettings = setting(ReliabilitySettings, "The faults of a year.")
    investments: tuple[InvestmentSettings, ...] = setting((), "The options that `invest` weighs.")

    @property
    def zone(self) -> datetime.tzinfo:
        """The scenario's time zone."""
        return calendar.time_zone(self.time_zone or "UTC")

    @property
    def started(self) -> datetime.datetime | None:
        """The moment at which the run starts, in UTC; None without a `date`."""
        return calendar.moment(self.date, self.start_min, self.zone) if self.date else None
