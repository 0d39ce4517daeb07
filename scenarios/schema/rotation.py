"""The keys of `loads.rotation`."""

from __future__ import annotations

from .fields import Duration, setting
from .section import SettingsModel


class RotationSettings(SettingsModel):
    """How loads of equal weight take turns while some must be shed."""

    min_on_min: Duration = setting(
        60.0, "The least time for which a load stays on in its turn.", unit="duration", key="min_on"
    )
    min_off_min: Duration = setting(
        60.0, "The least time for which it stays off once shed.", unit="duration", key="min_off"
    )
