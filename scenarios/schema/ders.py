"""The keys of an entry of `ders`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from ...feeders_dss.grid.feeder import DerKind
from .fields import (
    WORD,
    Duration,
    NewName,
    NotNegative,
    Number,
    Phases,
    Positive,
    Share,
    Text,
    Truth,
    Word,
    setting,
)
from .section import SettingsModel


class DerSettings(SettingsModel):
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
    fuel_kwh: NotNegative | None = setting(
        None,
        "A diesel's tank, as the electric energy that it is good for at rated power. By default "
        "fuel never runs out.",
        unit="kWh",
    )
    fuel_level: Share | None = setting(
        None, "How full the tank is at the start. By default it is full.", unit="share"
    )
    idle_fuel_kw: NotNegative | None = setting(
        None, "The kWh of fuel that it burns in an hour without load. By default none.", unit="kW"
    )
    expected_refuel_min: tuple[Duration, ...] | None = setting(
        None,
        "The times of fuel deliveries that the controller is told, from the start of the run.",
        unit="duration",
        key="expected_refuel",
    )
    profile: Word | None = setting(
        None, "Multiplies `kw` of PV and wind. For an added DER, `pv` or `wind` by default."
    )
    external: Truth = setting(
        False, "Whether another mosaik simulator gives the power that it has available."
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
    subtransient_pu: Annotated[Number, Field(ge=0.01, le=2)] | None = setting(
        None, "A machine's reactance in a fault. By default the file's `xdpp`, or 0.2.", unit="pu"
    )
    fault_current_pu: Annotated[Number, Field(ge=0.1, le=10)] | None = setting(
        None, "An inverter's current in a fault, over its rated one. By default 1.2.", unit="pu"
    )

    def given(self, key: str) -> bool:
        """Whether the user set this key."""
        return key in self.model_fields_set and getattr(self, key) is not None
