"""The keys of the section `switches.loop`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from .fields import Number, Positive, setting
from .section import SettingsModel


class LoopSettings(SettingsModel):
    """The limits of the loop that a closed transition makes."""

    angle_deg: Annotated[Number, Field(gt=0, le=90)] = setting(
        10.0, "The greatest angle across the open point at which it may close.", unit="degrees"
    )
    current_a: Positive = setting(
        600.0, "The greatest current through the switch that closes the loop.", unit="A"
    )
