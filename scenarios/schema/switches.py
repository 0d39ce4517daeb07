"""The keys of the sections `switches` and `substations`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from ...feeders_dss.grid.devices import DeviceType
from .fields import (
    WORD,
    Duration,
    NewName,
    NotNegative,
    Number,
    Phases,
    Positive,
    Target,
    Text,
    Truth,
    TruthOrTargets,
    selection,
    setting,
)
from .paralleling import LoopSettings
from .section import SettingsModel


class AddedSwitch(SettingsModel):
    """A switch that the scenario adds between two buses of the feeder."""

    between: Target = setting(..., "The two buses.")
    name: NewName | None = setting(None, "It becomes `line.NAME`. By default `sw_BUS1_BUS2`.")
    phases: Phases | None = setting(None, "Letters. By default those that both buses have.")
    normally: Annotated[Literal["open", "closed"], WORD] = setting(
        "open", "Its state on the healthy feeder."
    )
    length_m: Annotated[Positive, Field(le=200_000)] | None = setting(
        None, "The length of the line that it needs, which can then fail like any other.", unit="m"
    )
    linecode: Text | None = setting(
        None, "With `length_m`: a LineCode of the feeder, which gives impedance and rating."
    )
    r_ohm: NotNegative = setting(0.0001, "The resistance of each phase.", unit="ohm")
    x_ohm: NotNegative = setting(0.0001, "The reactance of each phase.", unit="ohm")
    rating_a: Positive | None = setting(None, "Its current limit, if it has one.", unit="A")


class SubstationSettings(SettingsModel):
    """A further connection to the grid, which an open switch joins to the feeder."""

    name: NewName = setting(..., "It becomes `vsource.NAME`, on a new bus of that name.")
    bus: Text = setting(..., "The three-phase bus that an open, operable switch joins it to.")
    voltage_pu: Annotated[Number, Field(ge=0.5, le=1.5)] = setting(
        1.0, "The voltage that it holds.", unit="pu"
    )


class SwitchSettings(SettingsModel):
    """The switches that the controller may operate, and how long each takes."""

    operable: Annotated[str | tuple[Target, ...], *selection("declared", "all_lines")] = setting(
        "declared",
        "What the controller may open and close: `declared` (the feeder file's switches), "
        "`all_lines`, or a list of lines, which may include the word `declared`.",
    )
    add: tuple[AddedSwitch, ...] = setting((), "New switches. They are always operable.")
    types: dict[Text, Annotated[DeviceType, WORD]] = setting(
        dict, "The type of each switch, in place of the file's. A line named here becomes a switch."
    )
    default_type: Annotated[DeviceType, WORD] | None = setting(
        None, "The type of the switches that neither the file nor `types` describes."
    )
    lateral_fuses: TruthOrTargets = setting(
        False,
        "Whether each lateral that has no switch or fuse at its head gets a fuse, or a list of "
        "the lines and transformers that do.",
    )
    synchronising: tuple[Target, ...] = setting(
        (), "Operable lines that may join two live islands."
    )
    manual: Annotated[str | tuple[Target, ...], *selection("all")] = setting(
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
    transfer_min: Duration | None = setting(
        None,
        "How long load is dark until a manual switch closes, in a transfer that breaks first. By "
        "default that switch's time after a manual opening, and a minute after a remote one.",
        unit="duration",
        key="transfer_time",
    )
    closed_transition: Truth = setting(
        False, "Whether transfers make before they break, where the loop is safe."
    )
    loop: LoopSettings = setting(LoopSettings, "The limits of that loop.")
