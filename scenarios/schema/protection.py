"""The keys of the section `protection`."""

from __future__ import annotations

from .fields import Positive, Text, Truth, setting
from .section import SettingsModel


class DeviceSettings(SettingsModel):
    """The settings of one breaker, recloser or fuse. Each replaces that of the feeder file."""

    phase_pickup_a: Positive | None = setting(
        None, "The phase current above which it trips. For a fuse, its rated current.", unit="A"
    )
    ground_pickup_a: Positive | None = setting(
        None, "The residual current above which it trips.", unit="A"
    )
    interrupting_ka: Positive | None = setting(
        None, "The greatest fault current that it can break.", unit="kA"
    )


class ProtectionSettings(SettingsModel):
    """The settings of protective devices, and whether their reach binds."""

    devices: dict[Text, DeviceSettings] = setting(
        dict, "Settings by switch, or by the name of its Relay, Recloser or Fuse."
    )
    enforce: Truth = setting(
        False, "Whether a state is rejected if it has a fault that no device would see."
    )
