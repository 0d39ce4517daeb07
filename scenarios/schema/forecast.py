"""The keys of the section `forecast`."""

from __future__ import annotations

from .fields import Duration, Share, setting
from .section import SettingsModel


class ForecastSettings(SettingsModel):
    """The errors of the forecasts that the controller is given."""

    error: Share = setting(
        0.0, "The relative standard deviation of load, PV and wind forecasts.", unit="share"
    )
    independent: Share = setting(
        0.0,
        "The share of that variance that is each load's own. The rest is common to a profile.",
        unit="share",
    )
    persistence_min: Duration = setting(
        0.0,
        "The time in which the correlation of an error falls to 1/e.",
        unit="duration",
        key="persistence",
    )
