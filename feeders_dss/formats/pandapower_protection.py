"""What a pandapower network says of its switches' types and of its fault currents."""

from __future__ import annotations

import cmath
import math

from ..grid.devices import BY_CAPABILITY, DeviceType
from .pandapower_tables import NetRow

_SWITCH_TYPES = {"cb": "breaker", "ls": "load_break", "lbs": "load_break", "ds": "disconnect"}
_USUAL_R_OVER_X = 0.1
_MOST_VOLTAGE_FACTOR = 1.1
"""The factor c of IEC 60909, by which the greatest short-circuit power of a grid is reckoned."""


def device_type(*switches: NetRow) -> DeviceType | None:
    """The most capable `type` among the switches of one element, if any has one."""
    words = (str(switch.get("type")).strip().lower() for switch in switches)
    given = {_SWITCH_TYPES.get(word, word) for word in words}
    return next((kind for kind in BY_CAPABILITY if kind in given), None)


def grid_fault_ohm(row: NetRow, kv: float) -> tuple[complex, ...]:
    """An ext_grid's impedance in the weakest and the strongest fault; empty without the data."""
    found = [
        cmath.rect(
            factor * kv**2 / mva, math.atan2(1, abs(row.number(f"rx_{case}", _USUAL_R_OVER_X)))
        )
        for case, factor in (("min", 1.0), ("max", _MOST_VOLTAGE_FACTOR))
        if (mva := row.limit(f"s_sc_{case}_mva")) > 0
    ]
    return (found[0], found[-1]) if found else ()


def unit_reactance_pu(row: NetRow) -> float | None:
    """The `xdss_pu` of a gen, or the reactance that gives an sgen `k` times its rated current."""
    if (k := row.limit("k")) > 0:
        return 1 / k
    return max(row.limit("xdss_pu"), 0.0) or None
