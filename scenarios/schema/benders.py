"""The keys of the strategies `mcb` and `iao`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from .fields import WORD, Number, Share, setting
from .section import SettingsModel


class BendersSettings(SettingsModel):
    """How the strategies `mcb` and `iao` search, and when they stop."""

    gap: Share = setting(
        0.005, "The search ends once the bounds on unserved energy are this close.", unit="share"
    )
    cuts: Annotated[Literal["exact", "paper", "none"], WORD] = setting(
        "exact", "The cuts of `mcb`. The paper's may remove the optimum."
    )
    power_flow: Annotated[Literal["cones", "linear"], WORD] = setting(
        "cones", "Losses as cones, or the linear model, corrected in AC. Cones need balance."
    )
    cone_tolerance: Annotated[Number, Field(ge=1e-5, le=0.01)] = setting(
        0.0001,
        "How far a squared current may fall short of its cone, as a share of the largest.",
        unit="share",
    )
    area: Annotated[Literal["outage", "feeder"], WORD] = setting(
        "outage", "Where lines may be switched and loads shed: in the outage area, or anywhere."
    )
