"""The fuel of generators, counted as stored energy in the kWh that it gives at rated power.

A generator that runs burns along a straight line from no load to its rating:

    burn = idle + (1 - idle / rating) * output
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..grid.feeder import Der, Feeder
from ..grid.state import State
from ..typing import Bools, Floats

_DREGS_KWH = 1e-3
"""The usable fuel below which a tank counts as empty."""


def with_tank(der: Der, fuel_kwh: float, idle_fuel_kw: float = 0.0) -> Der:
    """The generator with a full tank of this size."""
    return replace(
        der, has_tank=True, kwh=fuel_kwh, initial_kwh=fuel_kwh, idle_fuel_kw=idle_fuel_kw
    )


def burn_per_kw(der: Der) -> float:
    """The fuel that each kW of output takes, beyond what the generator burns at idle."""
    return 1 - der.idle_fuel_kw / der.kw if der.idle_fuel_kw else 1.0


def burn_kw(der: Der, output_kw: float) -> float:
    """The kWh of fuel that a running generator burns in an hour."""
    return der.idle_fuel_kw + burn_per_kw(der) * max(output_kw, 0.0)


def sustained_kw(der: Der, stored_kwh: float, hours: float) -> float:
    """The output that empties the tank in this time. It is 0 if the generator cannot even idle."""
    left_kwh = stored_kwh - der.reserve_kwh - der.idle_fuel_kw * hours
    return left_kwh / hours / burn_per_kw(der) if left_kwh > _DREGS_KWH else 0.0


def dry(feeder: Feeder, stored_kwh: Floats, hours: float) -> Bools:
    """The generators whose fuel cannot keep them running for this time."""
    pairs = zip(feeder.ders, stored_kwh, strict=True)
    return np.array(
        [der.has_tank and not sustained_kw(der, kwh, hours) for der, kwh in pairs], bool
    )


def running(feeder: Feeder, state: State, output_kva: np.ndarray) -> Bools:
    """The DERs that form an island, or give or absorb any power."""
    forming = np.array([der.name in state.forming for der in feeder.ders], bool)
    return forming | (np.abs(output_kva) > _DREGS_KWH)
