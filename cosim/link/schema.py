"""The two kinds of message on the link, and their JSON Schema."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import models_json_schema

VERSION = 1
SETTINGS = ("p_set_kw", "q_set_kvar", "pickup", "home_kw", "tap", "on_share")
"""The fields in which a command gives a setting, and telemetry reports it."""

Share = Annotated[float, Field(ge=0, le=1)]
Status = Literal["accepted", "done", "failed", "blocked", "expired"]


class _Strict(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
        use_attribute_docstrings=True,
    )


class DeviceMessage(_Strict):
    """The fields that telemetry and commands share."""

    version: Literal[1]
    """The version of this format."""
    device: str
    """The full name of the device, or `desk`."""
    sequence: Annotated[int, Field(ge=1)]
    """The number of the message among all of its sender's, from 1."""
    time_s: Annotated[float, Field(ge=0)]
    """When it was sent, in seconds from the start of the run."""
    order: int | None = None
    """The number of an order, which its repeats share. In telemetry it is the device's latest."""
    closed: bool | None = None
    """The position of a switch."""
    forming: bool | None = None
    """Whether a source or a DER holds the voltage of an island."""
    p_set_kw: float | None = None
    """The active power set-point of a DER."""
    q_set_kvar: float | None = None
    """The reactive power set-point of a DER."""
    pickup: Share | None = None
    """The share of a load that is connected."""
    home_kw: float | None = None
    """The set-point of the homes at a load. It lasts until the step ends."""
    tap: int | None = None
    """The tap of a regulator, in steps from neutral."""
    on_share: Share | None = None
    """The share of a capacitor's steps that is on."""

    @property
    def settings(self) -> dict[str, float]:
        """The settings that it gives, by the names of their fields."""
        return {name: value for name in SETTINGS if (value := getattr(self, name)) is not None}


class Command(DeviceMessage):
    """An order to one device. Without an `order` it only asks for a report."""

    at_s: float | None = None
    """The time before which the order is not carried out."""
    expires_s: float | None = None
    """The time after which the order is not carried out."""
    prepare: bool | None = None
    """Sets the operating time of the device's next operation going, or calls it off."""
    by_hand: bool = False
    """Whether a crew carries the order out on site, so that the device need not be online."""
    by: Literal["controller", "crew"] = "controller"
    """To whom the run's table of actions credits the operation."""


class KnownDamage(_Strict):
    """The damage that has been reported."""

    model_config = ConfigDict(extra="allow")

    tripped: list[str] = []
    """What is out of service."""
    faulted: list[str] = []
    """What has a fault."""
    stuck: list[str] = []
    """The switches that have failed to operate."""
    expected_repair_min: dict[str, float] = {}
    """When each repair is expected, in minutes from the start of the run."""
    expected_clear_min: dict[str, float] = {}
    """When each fault is expected to have been cut clear."""


class Telemetry(DeviceMessage):
    """The report of one device. A field that is left out tells nothing."""

    answers: int | None = None
    """The `sequence` of the command that it answers."""
    status: Status = "done"
    """What has become of `order`."""
    prepared_s: float | None = None
    """When the operating time of its next operation began, or will begin."""
    open: list[str] | None = None
    """The open poles of a switch, if only some are. From the desk, all else that is open."""
    fault_s: dict[str, float] | None = None
    """When protection last opened or stopped each of its elements for a fault."""
    passed_s: float | None = None
    """The fault indicator of a remote switch: when a fault's current last passed it."""
    overload_s: float | None = None
    """When protection last stopped a source that could not carry its island."""
    available_kw: float | None = None
    """What sun or wind would let a DER give."""
    stored_kwh: float | None = None
    """The charge of a battery, or the fuel of a generator."""
    v_pu: list[float] | None = None
    """The voltage of each phase at a meter."""
    p_kw: list[float] | None = None
    """The active power of each phase at a meter. A load has one value, the sum."""
    q_kvar: list[float] | None = None
    """The reactive power, likewise."""
    damage: KnownDamage | None = None
    """From the desk: `tripped`, `faulted` and `stuck` elements, and the crews' estimates."""
    news_s: dict[str, float] | None = None
    """From the desk: when each element was last reported, cut clear or repaired."""
    extra: dict[str, Any] | None = None
    """From the desk: data for gridmend's own parts, such as the offers of households."""


def message_schema() -> dict[str, Any]:
    """The JSON Schema of one message on the link: telemetry or a command."""
    references, schema = models_json_schema([(Telemetry, "validation"), (Command, "validation")])
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"A message of gridmend's link, version {VERSION}",
        "anyOf": list(references.values()),
        **schema,
    }
