"""The plant's fuel tanks: deliveries, and the moment at which a generator runs dry."""

from __future__ import annotations

from collections.abc import Callable

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.fuel import burn_kw
from ...feeders_dss.operation.limits import Verdict
from ...feeders_dss.typing import Floats

_SHORTEST_MIN = 0.01
"""A generator whose fuel lasts less than this stops at once."""
_JUST_BEFORE = 1 - 1e-4
"""The share of its fuel's time for which a generator is held, so that rounding trips nothing."""


def refuelled(network: Network, stored_kwh: Floats, name: str) -> Floats:
    """The stored energy after this generator's tank has been filled."""
    filled_kwh, d = stored_kwh.copy(), network.der_index.get(name)
    if d is not None and network.feeder.ders[d].has_tank:
        filled_kwh[d] = network.feeder.ders[d].kwh
    return filled_kwh


def until_dry_min(
    network: Network, state: State, stored_kwh: Floats, minutes: float, check: Callable[[], Verdict]
) -> float:
    """The part of these minutes that passes before a grid-forming generator runs dry.

    `check` judges the state for all of the minutes.
    """
    ders = network.feeder.ders
    tanks = {d.name: k for k, d in enumerate(ders) if d.has_tank and d.name in state.forming}
    lasts_min = [minutes]
    for violation in check().violations if tanks else ():
        if violation.kind == "source_kw" and (d := tanks.get(violation.place)) is not None:
            usable_kwh = stored_kwh[d] - ders[d].reserve_kwh
            dry_min = 60 * _JUST_BEFORE * usable_kwh / burn_kw(ders[d], violation.value)
            lasts_min += [dry_min] if dry_min > _SHORTEST_MIN else []
    return float(min(lasts_min))
