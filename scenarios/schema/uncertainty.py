"""The keys of the sections `uncertainty` and `controller.robust`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from .fields import FileName, NotNegative, Number, Share, Text, Truth, Whole, setting
from .section import SettingsModel

Budget = Annotated[Whole, Field(ge=0)]


class OwnBounds(SettingsModel):
    """The bounds of one load or DER, in place of those of its group."""

    low: NotNegative | None = setting(None, "In place of the group's `low`.", unit="factor")
    high: NotNegative | None = setting(None, "In place of the group's `high`.", unit="factor")


class UncertainGroup(SettingsModel):
    """How far a group of loads or DERs may stray from the forecast."""

    low: NotNegative = setting(1.0, "The least, as a multiple of the forecast.", unit="factor")
    high: NotNegative = setting(1.0, "The most, as a multiple of the forecast.", unit="factor")
    budget: Budget | None = setting(None, "How many of this group may be at a bound at once.")
    strength: Share | None = setting(None, "That budget as a share of the group.", unit="share")
    bounds: dict[Text, OwnBounds] = setting(dict, "Other bounds, by name.")


class UncertainPv(UncertainGroup):
    """How far PV and wind may stray from the forecast, by fixed bounds or by a fitted model."""

    model: FileName | None = setting(
        None, "A file from `gridmend fit-pv`. It bounds all PV that has no entry in `bounds`."
    )


class UncertaintySettings(SettingsModel):
    """The uncertainty set against which the robust strategies plan."""

    loads: UncertainGroup = setting(UncertainGroup, "How far demand may stray.")
    pv: UncertainPv = setting(UncertainPv, "How far PV and wind may stray.")
    budget: Budget | None = setting(
        None, "How many loads and DERs together may be at a bound at once. By default all."
    )
    strength: Share | None = setting(None, "That budget as a share of them.", unit="share")


class RobustSettings(SettingsModel):
    """How the robust strategies model the horizon and the losses, and how far they search."""

    hold_topology: Truth = setting(
        True, "Whether `drr` and `ddr` plan one topology for the horizon, or one for each period."
    )
    loss_error_pu: Annotated[Number, Field(ge=1e-6, le=1)] = setting(
        0.001, "The largest error of a squared flow in the losses of `drr` and `ddr`.", unit="pu"
    )
    max_nodes: Annotated[Whole, Field(ge=1, le=10**9)] = setting(
        3000, "After so many nodes, a search in HiGHS goes on with the best switching that it has."
    )
    igdt_restored: Share = setting(
        0.8, "What `igdt` must restore, as a share of the best at the forecast: δ.", unit="share"
    )
    igdt_shortfall: Share = setting(
        0.3, "How far `igdt` takes PV and wind to fall below the forecast: β.", unit="share"
    )
