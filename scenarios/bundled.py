"""What comes with gridmend: scenarios, feeders, profiles and strategies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..feeders_dss.display import Displayed
from ..feeders_dss.formats.open import bundled_feeders
from .load import bundled_scenarios
from .profiles.profile import bundled_profiles
from .schema.strategy_registry import strategies

if TYPE_CHECKING:
    import pandas as pd

_PROFILES = {
    "constant": "1 at all times",
    "pv": "A synthetic clear day, from 06:00 to 18:00",
    "wind": "A synthetic windy day, strongest at night",
}
_RTS = "Hourly load of the IEEE Reliability Test System"


@dataclass(frozen=True, eq=False, repr=False)
class Bundled(Displayed):
    """What comes with gridmend. Each table has the columns `name` and `description`.

    Attributes:
        scenarios: The names that can stand in place of a scenario file.
        feeders: The names that can stand in place of a feeder file.
        profiles: The names for `loads.profile` and a DER's `profile`.
        strategies: The names for `controller.strategy`, with the installed packages' own.
    """

    scenarios: pd.DataFrame
    feeders: pd.DataFrame
    profiles: pd.DataFrame
    strategies: pd.DataFrame


def descriptions() -> dict[str, dict[str, str]]:
    return {
        "scenarios": bundled_scenarios(),
        "feeders": bundled_feeders(),
        "profiles": {
            name: _RTS if name.startswith("rts-") else _PROFILES[name]
            for name in bundled_profiles()
        },
        "strategies": strategies(),
    }


def list() -> Bundled:
    """The strategies, and the names that can stand in place of a file."""
    import pandas as pd

    return Bundled(
        **{
            group: pd.DataFrame(entries.items(), columns=["name", "description"])
            for group, entries in descriptions().items()
        }
    )
