"""The keys of a scenario's `households`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from .fields import NotNegative, Number, Positive, Share, Text, Whole, Word, setting
from .section import SettingsModel

MAX_HOMES = 100_000

Indoors = Annotated[Number, Field(ge=0, le=45)]


class HouseholdSettings(SettingsModel):
    """Homes with air conditioning, of which some have PV and a battery."""

    count: Annotated[Whole, Field(ge=0, le=MAX_HOMES)] = setting(
        ..., "How many homes there are. Each has air conditioning."
    )
    flexible: Annotated[Whole, Field(ge=0)] | None = setting(
        None, "How many of them also have PV and a battery, and follow set-points. By default all."
    )
    loads: tuple[Text, ...] = setting(
        (), "The loads or buses that they are at, in proportion to the kW. By default all."
    )
    outdoor_profile: Word | None = setting(
        None, "A profile of the outdoor temperature in °C. By default a hot day, from 24 to 35."
    )
    thermostat_c: Indoors = setting(23.5, "The temperature that a home prefers.", unit="°C")
    comfort_min_c: Indoors = setting(21.0, "The coldest that is comfortable.", unit="°C")
    comfort_max_c: Indoors = setting(26.0, "The warmest that is comfortable.", unit="°C")
    cooling_kw: NotNegative = setting(3.0, "The most that an air conditioner draws.", unit="kW")
    cop: Annotated[Number, Field(ge=0.1, le=20)] = setting(
        3.0, "The heat that it removes for each kW.", unit="factor"
    )
    resistance_c_per_kw: Annotated[Number, Field(ge=0.01, le=1000)] = setting(
        2.5, "The thermal resistance between indoors and outdoors.", unit="°C/kW"
    )
    capacitance_kwh_per_c: Annotated[Positive, Field(le=1000)] = setting(
        2.0, "The heat that warms a home by one degree.", unit="kWh/°C"
    )
    pv_kw: NotNegative = setting(4.0, "The rating of a flexible home's PV.", unit="kW")
    pv_profile: Word = setting("pv", "The profile that multiplies it.")
    battery_kw: NotNegative = setting(3.0, "The power of a flexible home's battery.", unit="kW")
    battery_kwh: NotNegative = setting(10.0, "Its capacity.", unit="kWh")
    soc: Share = setting(0.8, "Its charge at the start.", unit="share")
    min_soc: Share = setting(0.2, "The charge that it never offers.", unit="share")
    efficiency: Annotated[Share, Field(gt=0)] = setting(
        0.95, "Its efficiency, one way.", unit="share"
    )
    spread: Annotated[Share, Field(le=0.9)] = setting(
        0.2,
        "Each home's ratings, resistance and capacitance differ by up to this, at random.",
        unit="share",
    )
