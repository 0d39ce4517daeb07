"""The keys of the section `communication`."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from .fields import PositiveDuration, Share, Target, setting
from .hazards import Durations
from .section import SettingsModel

LINK_EVENTS = ("offline", "online")
"""The kinds of event that act on a device's link, and leave the feeder as it is."""


class CommunicationSettings(SettingsModel):
    """The link between the devices in the field and the controller, and what is metered."""

    delay_min: Durations = setting(
        (0.0, 0.0),
        "How long a message takes, each way. A range is drawn for each message.",
        unit="duration",
        key="delay",
    )
    loss: Share = setting(0.0, "The chance that a message is lost, each way.", unit="share")
    noise: Annotated[Share, Field(le=0.3)] = setting(
        0.0, "The relative standard deviation of each voltage and power reading.", unit="share"
    )
    metered: Share = setting(
        1.0, "The share of the loads, and of the switches, that have a meter.", unit="share"
    )
    meters: tuple[Target, ...] = setting(
        (), "Loads, lines and transformers that have a meter besides."
    )
    outage_min: PositiveDuration = setting(
        240.0, "How long a hazard keeps a device offline.", unit="duration", key="outage"
    )
