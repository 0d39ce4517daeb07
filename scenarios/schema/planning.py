"""The keys of the sections `reliability` and `investments`."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from .fields import (
    Duration,
    NotNegative,
    Number,
    Share,
    Target,
    Text,
    Truth,
    Whole,
    setting,
)
from .hazards import Strength
from .section import SettingsModel

_Count = Annotated[Whole, Field(ge=0, le=20)]


class RateSettings(SettingsModel):
    """How often an element, or each element of a kind, fails, and how long its repair takes."""

    per_km_year: NotNegative | None = setting(
        None, "The faults of a kilometre of line.", unit="per km and year"
    )
    per_mile_year: NotNegative | None = setting(
        None, "The faults of a mile of line.", unit="per mile and year"
    )
    per_year: NotNegative | None = setting(None, "The faults of each element.", unit="per year")
    permanent: Share | None = setting(
        None, "The faults that need a repair. With a rate, all by default.", unit="share"
    )
    repair_min: Duration | None = setting(
        None, "From a fault until supply is back after its repair.", unit="duration", key="repair"
    )


class LoadLevelSettings(SettingsModel):
    """A level of demand that stands for a part of the year."""

    scale: NotNegative = setting(1.0, "Multiplies the mean demand of every load.", unit="factor")
    share: Share = setting(1.0, "The part of the year that it stands for.", unit="share")


class ReliabilitySettings(SettingsModel):
    """The faults, the demand and the storms of a year."""

    rates: dict[Text, RateSettings] = setting(
        dict,
        "Rates in place of the file's, for `lines`, `overhead`, `underground`, `transformers`, "
        "`switches` or one element.",
    )
    load_levels: tuple[LoadLevelSettings, ...] = setting(
        (), "The levels of demand. By default up to three, from the loads' profiles."
    )
    fuse_saving: Truth = setting(
        True, "Whether a breaker or a recloser clears a temporary fault before a fuse blows."
    )
    storms_per_year: Annotated[NotNegative, Field(le=365)] | None = setting(
        None, "How often a storm such as `hazards` describes comes.", unit="per year"
    )
    discount_rate: Share = setting(
        0.05, "The interest at which a cost is spread over its life.", unit="share"
    )


class ProposalSettings(SettingsModel):
    """How many devices gridmend is to find the best places for."""

    switches: _Count = setting(0, "Finds the best places for so many remote switches.")
    reclosers: _Count = setting(0, "Finds the best places for so many reclosers.")


class InvestmentSettings(SettingsModel):
    """Something that could be built or bought, with its cost."""

    name: Text | None = setting(None, "Required: any text without a plus sign.")
    cost: NotNegative | None = setting(
        None, "Required: the capital cost, in the currency of the value of lost load."
    )
    life_years: Annotated[Number, Field(ge=1, le=200)] | None = setting(
        None, "Required with a cost: the time over which that is spread.", unit="years"
    )
    cost_per_year: NotNegative = setting(0.0, "Its running cost, such as upkeep or wages.")
    underground: tuple[Target, ...] = setting((), "The lines that it buries.")
    harden: tuple[Target, ...] = setting((), "The lines that it strengthens against hazards.")
    strength: Strength = setting(
        1.2, "Those lines then withstand this multiple of a hazard's intensity.", unit="factor"
    )
    automate: tuple[Target, ...] = setting((), "The manual switches that it makes remote.")
    switches: tuple[Target, ...] = setting((), "The lines that get a remote load-break switch.")
    reclosers: tuple[Target, ...] = setting((), "The lines or switches that get a recloser.")
    additions: dict[Text, Any] = setting(
        dict, "What it adds to lists or numbers, by dotted key: ties, DERs or crews.", key="add"
    )
    changes: dict[Text, Any] = setting(
        dict, "The values that it replaces, by dotted key, as `--set` does.", key="set"
    )
    propose: ProposalSettings = setting(
        ProposalSettings, "Makes an option, at this cost, of each device that gridmend places."
    )
