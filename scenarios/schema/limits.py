"""The keys of the section `limits`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from .fields import Number, Positive, Share, Text, Truth, setting
from .section import SettingsModel


class EmergencySettings(SettingsModel):
    """The emergency limits, beyond which customers are disconnected whatever the cause."""

    vmin_pu: Annotated[Number, Field(gt=0, le=2)] = setting(
        0.90, "Below this, customers are disconnected whatever the cause.", unit="pu"
    )
    vmax_pu: Annotated[Number, Field(gt=0, le=2)] = setting(1.10, "Above this, too.", unit="pu")
    loading: Annotated[Number, Field(ge=1, le=10)] | None = setting(
        None,
        "The emergency rating over the normal one. By default the file's, or else 1.5.",
        unit="factor",
    )


class LimitSettings(SettingsModel):
    """The limits on voltage and loading that a safe state keeps to."""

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
    emergency: EmergencySettings = setting(
        EmergencySettings, "How far a violation that the fault left may go."
    )
    ratings_a: dict[Text, Positive] = setting(
        dict, "Current limits by line or transformer, at its first terminal.", unit="A"
    )
    sources_kva: dict[Text, Positive] = setting(dict, "Power limits by source.", unit="kVA")
