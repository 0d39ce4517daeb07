"""The types of switching device, and the settings of those that protect."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

DeviceType = Literal["breaker", "recloser", "fuse", "load_break", "disconnect"]
Basis = Literal["file", "scenario", "first switch", "default"]
PROTECTIVE: tuple[DeviceType, ...] = ("recloser", "breaker", "fuse")
BY_CAPABILITY: tuple[DeviceType, ...] = (*PROTECTIVE, "load_break", "disconnect")
"""An element that carries several devices has the first of their types in this order."""


@dataclass(frozen=True)
class Device:
    """What kind of switch an element is, and how its protection is set.

    Attributes:
        name: The element that it opens.
        type: One of the five types, or "switch" for a remote switch of a feeder that declares no
            relay, recloser or breaker. Such a switch is assumed to clear faults.
        basis: Where the type comes from.
        manual: Whether a crew operates it on site. A fuse is always manual.
        controls: The file's Relay, Recloser and Fuse objects that open it.
        monitored: The element and its terminal, from 0, whose current it measures, if that is not
            its own first terminal.
        phase_pickup_a: The phase current above which it trips, or the rated current of a fuse.
        ground_pickup_a: The residual current above which it trips.
        interrupting_ka: The greatest fault current that it can break.
    """

    name: str
    type: DeviceType | Literal["switch"] = "switch"
    basis: Basis = "default"
    manual: bool = False
    controls: tuple[str, ...] = ()
    monitored: tuple[str, int] | None = None
    phase_pickup_a: float | None = None
    ground_pickup_a: float | None = None
    interrupting_ka: float | None = None

    @property
    def clears_faults(self) -> bool:
        """Whether it opens by itself for a fault behind it."""
        return self.type in PROTECTIVE or self.type == "switch"

    @property
    def breaks_load(self) -> bool:
        """Whether it may be opened while it carries load."""
        return self.type != "disconnect"

    @property
    def has_pickup(self) -> bool:
        return bool(self.phase_pickup_a or self.ground_pickup_a)

    @property
    def measures_at(self) -> tuple[str, int]:
        """The element and its terminal, from 0, to whose current the pickups apply."""
        return self.monitored or (self.name, 0)


def what_is_checked(devices: Collection[Device], enforces_reach: bool) -> str:
    """What "safe" covers on a feeder with these devices, and what is assumed of them, in words."""
    words = "voltage, loading and earthing"
    if count := sum(device.has_pickup for device in devices):
        reach = " and the reach" * enforces_reach
        words += f", and the pickups{reach} of {count:,} device{'s' * (count > 1)}"
    else:
        words += "; no device has a pickup to check"
    if any(device.type == "switch" for device in devices):
        words += "; remote switches without a type are assumed to clear faults"
    return words
