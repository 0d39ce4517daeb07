"""Every key of a scenario file, with its unit, default and meaning.

The models check one value at a time. What concerns several values is in `checks`, and what
concerns the feeder is checked while the case is built.
"""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..feeders_dss.model import DerKind
from .benders import Benders
from .event_file_keys import EventFile
from .fields import (
    SELECTION,
    WORD,
    Date,
    Duration,
    FileName,
    NewName,
    NotNegative,
    Number,
    Phases,
    Positive,
    PositiveDuration,
    Prose,
    Share,
    Target,
    Text,
    TimeOfDay,
    Truth,
    Whole,
    Word,
    setting,
)
from .hazards.settings import CrewSettings, Geography, HazardSettings
from .household_keys import Households
from .section import Section
from .strategies import known_strategy
from .uncertainty_keys import RobustSettings, UncertaintySettings

FORMAT = 1

EventKind = Literal["trip", "fault", "clear", "repair", "stuck", "report", "announce"]
"""A scenario lists the first five. The others tell of a fault, or of a time of repair."""
Control = Annotated[Literal["controller", "local"], WORD]


class Limits(Section):
    vmin_pu: Annotated[Number, Field(gt=0, le=2)] = setting(
        0.95, "The lowest voltage allowed.", unit="pu"
    )
    vmax_pu: Annotated[Number, Field(gt=0, le=2)] = setting(
        1.05, "The highest voltage allowed.", unit="pu"
    )
    excuse_healthy: Truth = setting(
        True, "Whether a limit that the healthy feeder already breaks is widened to what it does."
    )
    healthy_tolerance_pu: Annotated[Number, Field(ge=0, le=1)] = setting(
        0.005,
        "How much worse a voltage may get that already breaks its limit on the healthy feeder.",
        unit="pu",
    )
    healthy_tolerance_loading: Share = setting(
        0.02,
        "How much worse a loading may get that already breaks its limit on the healthy feeder.",
        unit="share",
    )
    ratings_a: dict[Text, Positive] = setting(
        dict, "Current limits by line or transformer, at its first terminal.", unit="A"
    )
    sources_kva: dict[Text, Positive] = setting(dict, "Power limits by source.", unit="kVA")


class AddedSwitch(Section):
    between: Target = setting(..., "The two buses.")
    name: NewName | None = setting(None, "It becomes `line.NAME`. By default `sw_BUS1_BUS2`.")
    phases: Phases | None = setting(None, "Letters. By default those that both buses have.")
    normally: Annotated[Literal["open", "closed"], WORD] = setting(
        "open", "Its state on the healthy feeder."
    )
    r_ohm: NotNegative = setting(0.0001, "The resistance of each phase.", unit="ohm")
    x_ohm: NotNegative = setting(0.0001, "The reactance of each phase.", unit="ohm")
    rating_a: Positive | None = setting(None, "Its current limit, if it has one.", unit="A")


class Substation(Section):
    name: NewName = setting(..., "It becomes `vsource.NAME`, on a new bus of that name.")
    bus: Text = setting(..., "The three-phase bus that an open, operable switch joins it to.")
    voltage_pu: Annotated[Number, Field(ge=0.5, le=1.5)] = setting(
        1.0, "The voltage that it holds.", unit="pu"
    )


class Switches(Section):
    operable: Annotated[str | tuple[Target, ...], *SELECTION] = setting(
        "declared",
        "What the controller may open and close: `declared` (the feeder file's switches), "
        "`all_lines`, or a list of lines, which may include the word `declared`.",
    )
    add: tuple[AddedSwitch, ...] = setting((), "New switches. They are always operable.")
    synchronising: tuple[Target, ...] = setting(
        (), "Operable lines that may join two live islands."
    )
    manual: Annotated[str | tuple[Target, ...], *SELECTION] = setting(
        (), "Those that a crew operates on site: `all`, or a list. The others are remote."
    )
    remote_min: Duration = setting(
        0.0, "The operating time of a remote switch.", unit="duration", key="remote_time"
    )
    manual_min: Duration = setting(
        30.0, "That of a manual switch, travel included.", unit="duration", key="manual_time"
    )
    times_min: dict[Text, Duration] = setting(
        dict, "Other operating times, by switch.", unit="duration", key="times"
    )


class ColdPickup(Section):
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


class Loads(Section):
    shedding: Annotated[Literal["none", "breaker", "continuous"], WORD] = setting(
        "none", "Whether a load with supply may be dropped: never, whole, or by any share."
    )
    sheddable: tuple[Text, ...] = setting(
        (), "The only loads that may be dropped, by load or bus. By default all."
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
    cold_pickup: ColdPickup = setting(ColdPickup, "What loads draw after an outage.")


class DerSettings(Section):
    """A DER that the scenario adds, or changes to one of the feeder file."""

    name: NewName | None = setting(None, "Adds a DER, which becomes `der.NAME`.")
    element: Text | None = setting(
        None, "Amends a Generator, Storage or PVSystem of the feeder file instead."
    )
    kind: Annotated[DerKind, WORD] | None = setting(None, "Required for an added DER.")
    bus: Text | None = setting(None, "Required for an added DER.")
    phases: Phases | None = setting(None, "Letters. By default all that the bus has.")
    connection: Annotated[Literal["wye", "delta"], WORD] = setting(
        "wye", "Between each phase and earth, or between phases."
    )
    kw: Positive | None = setting(None, "The active power rating. By default `kva`.", unit="kW")
    kva: Positive | None = setting(None, "The apparent power rating. By default `kw`.", unit="kVA")
    phase_kva: Positive | None = setting(
        None,
        "The limit of one phase while it forms an island. By default an equal share of `kva`.",
        unit="kVA",
    )
    forming: Truth = setting(False, "Whether it can start an island and set its voltage.")
    voltage_pu: Annotated[Number, Field(ge=0.5, le=1.5)] = setting(
        1.0, "The voltage that it holds while it forms an island.", unit="pu"
    )
    kwh: Positive | None = setting(None, "The capacity. Required for a battery.", unit="kWh")
    soc: Share = setting(1.0, "A battery's charge at the start.", unit="share")
    min_soc: Share = setting(0.0, "The charge that a battery keeps in reserve.", unit="share")
    efficiency: Annotated[Share, Field(gt=0)] = setting(
        0.95, "A battery's efficiency, one way.", unit="share"
    )
    profile: Word | None = setting(
        None, "Multiplies `kw` of PV and wind. For an added DER, `pv` or `wind` by default."
    )
    power_factor: Annotated[Share, Field(gt=0)] | None = setting(
        None, "Makes PV or wind give kvar in step with its kW, in place of a kvar set-point."
    )
    min_kw: Positive | None = setting(
        None, "While it follows, it gives at least this or is off.", unit="kW"
    )
    kvar: NotNegative | None = setting(
        None, "The most that it gives or absorbs while it follows.", unit="kvar"
    )
    start_up_min: Duration | None = setting(
        None,
        "The time that it needs to form an island, or to give power once its bus has supply.",
        unit="duration",
        key="start_up",
    )
    ramp_kw_per_min: Positive | None = setting(
        None, "How fast its set-point can rise.", unit="kW/min"
    )
    load_step_kw: Positive | None = setting(
        None, "The most load that it takes on at once while it forms an island.", unit="kW"
    )

    def given(self, key: str) -> bool:
        """Whether the user set this key."""
        return key in self.model_fields_set and getattr(self, key) is not None


class ProfileSettings(Section):
    values: tuple[Number, ...] | None = setting(None, "The multipliers, in place of a file.")
    file: FileName | None = setting(None, "A CSV file, relative to the scenario file.")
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
        None, "The day of a dated file on which the run starts. By default its first."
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


class Forecast(Section):
    error: Share = setting(
        0.0, "The relative standard deviation of load, PV and wind forecasts.", unit="share"
    )


class Regulators(Section):
    control: Control = setting("controller", "Who sets the taps; `local` is their own controls.")


class Capacitors(Section):
    control: Control = setting("controller", "Who switches them; `local` is their own controls.")
    switchable: Annotated[str | tuple[Target, ...], *SELECTION] = setting(
        "declared",
        "Those that the controller may switch: `declared` (those with a CapControl), `all`, "
        "or a list, which may include the word `declared`.",
    )


class EventSettings(Section):
    at_min: Duration = setting(..., "When, from the start of the run.", unit="duration", key="at")
    trip: Target | None = setting(None, "Takes it out, and leaves both ends usable.")
    fault: Target | None = setting(None, "Takes it out, and keeps its whole cell dead.")
    clear: Target | None = setting(None, "Cuts a fault clear, which leaves it out like a trip.")
    repair: Target | None = setting(None, "Makes it usable again.")
    stuck: Target | None = setting(None, "From now on this switch fails to operate.")
    reported_min: Duration | None = setting(
        None,
        "With `fault`: when the controller is told, from the start of the run. By default at once.",
        unit="duration",
        key="reported",
    )
    expected_repair_min: Duration | None = setting(
        None,
        "With `trip` or `fault`: the time of repair that the controller is told, from the start "
        "of the run.",
        unit="duration",
        key="expected_repair",
    )

    def actions(self) -> dict[EventKind, Target]:
        """What the event does, and to what. A valid event has one entry."""
        kinds: tuple[EventKind, ...] = ("trip", "fault", "clear", "repair", "stuck")
        return {kind: getattr(self, kind) for kind in kinds if getattr(self, kind) is not None}


class SequenceSettings(Section):
    step_min: PositiveDuration | None = setting(
        None,
        "The step of `fts`. By default a minute, or what fits the operating times in 48 steps.",
        unit="duration",
        key="step",
    )
    horizon_min: PositiveDuration | None = setting(
        None,
        "The time of the last step of `fts`. By default that of the last operation of `vts`.",
        unit="duration",
        key="horizon",
    )


class Controller(Section):
    strategy: Annotated[Word, AfterValidator(known_strategy)] = setting(
        "mpc", "The method that decides: a [built-in strategy](strategies.md), or your own."
    )
    horizon_min: Duration = setting(
        360.0, "How far it plans ahead: always one step at least.", unit="duration", key="horizon"
    )
    formulation: Annotated[Literal["cells", "plain"], WORD] = setting(
        "cells", "The fast model, or the reference with every node in every period."
    )
    solver: Text = setting("highs", "A Pyomo solver name.")
    time_limit_min: PositiveDuration = setting(
        1.0, "The time allowed for one decision.", unit="duration", key="time_limit"
    )
    ac_check: Truth = setting(True, "Whether plans are checked in AC before they are applied.")
    checker: Annotated[Literal["opendss", "pandapower"], WORD] = setting(
        "opendss", "The engine of that check. pandapower needs a balanced feeder."
    )
    cross_check: Truth = setting(
        False, "Whether the other engine also solves each step's commanded state."
    )
    max_rounds: Annotated[Whole, Field(ge=1, le=100_000)] = setting(
        40, "The most proposals for one decision."
    )
    min_gain: Share = setting(
        0.05, "Load with supply is dropped only for a gain above this share of it.", unit="share"
    )
    sequence: SequenceSettings = setting(SequenceSettings, "The steps of `fts`.")
    benders: Benders = setting(Benders, "The settings of `mcb` and `iao`.")
    robust: RobustSettings = setting(RobustSettings, "How `drr` and `ddr` plan.")


class Scenario(Section):
    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = setting(
        FORMAT, "The version of this file format."
    )
    name: Text | None = setting(None, "The name in reports. By default that of the file.")
    description: Prose = setting("", "What the scenario is about.")
    feeder: FileName = setting(..., "A file, relative to the scenario file, or a bundled name.")
    start_min: TimeOfDay = setting(0.0, "When the run starts.", unit="time of day", key="start")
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
    limits: Limits = setting(Limits, "What a safe state keeps to.")
    switches: Switches = setting(Switches, "What can be switched.")
    substations: tuple[Substation, ...] = setting((), "Further stiff connections to the grid.")
    loads: Loads = setting(Loads, "Demand, and what it is worth.")
    ders: tuple[DerSettings, ...] = setting((), "Generators and batteries.")
    households: Households | None = setting(None, "Homes with air conditioning, PV and batteries.")
    profiles: dict[NewName, ProfileSettings] = setting(dict, "Series of multipliers, by name.")
    forecast: Forecast = setting(Forecast, "What the controller knows of the future.")
    uncertainty: UncertaintySettings = setting(UncertaintySettings, "How far it may be wrong.")
    regulators: Regulators = setting(Regulators, "Voltage regulators.")
    capacitors: Capacitors = setting(Capacitors, "Shunt capacitors.")
    events: tuple[EventSettings, ...] = setting((), "Damage and repairs.")
    event_files: tuple[EventFile, ...] = setting((), "Files with more damage and repairs.")
    geography: Geography = setting(Geography, "Where the lines run, and how they are built.")
    hazards: tuple[HazardSettings, ...] = setting((), "What breaks lines at random.")
    crews: CrewSettings = setting(CrewSettings, "Who mends damage that has no repair of its own.")
    controller: Controller = setting(Controller, "How decisions are made.")
