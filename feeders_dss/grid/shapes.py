"""The shapes and curves of a feeder file, and what they set in one period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from ..typing import Floats

Curve = tuple[tuple[float, ...], tuple[float, ...]]
"""The x and the y of an XYCurve."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A load or temperature shape of the feeder file, repeating after `period_h`."""

    hours: Floats
    """The time of each value, from midnight of the first day."""
    values: Floats
    period_h: float
    actual_kw: bool = False
    """The values are kW (for a source, kV), not multipliers."""
    kvar_values: Floats | None = None
    """The values for kvar, where they differ from those for kW."""
    between: Literal["hold", "interpolate", "last"] = "hold"
    """Evenly spaced values each hold for their interval; others are points in time."""
    yearly: bool = False
    """Something follows it as its yearly shape, for want of a daily one."""


@dataclass(frozen=True)
class SolarArray:
    """What a PVSystem can give, as OpenDSS works it out.

    panel = sun * panel_kw * derating(temperature)
    ac    = panel * efficiency(panel / kva), while the inverter is on, and at most `most_kw`
    """

    panel_kw: float
    """`pmpp` times `irradiance`."""
    pmpp_kw: float
    kva: float
    limit_kw: float
    """`pmpp` times `%pmpp`."""
    cut_in_kw: float
    cut_out_kw: float
    efficiency: Curve | None = None
    derating: Curve | None = None
    temperature: float = 25.0
    temperature_shape: str | None = None

    @property
    def most_kw(self) -> float:
        return min(self.limit_kw, self.kva)

    def dc_kw(self, sun: float, temperature: float) -> float:
        return sun * self.panel_kw * _along(self.derating, temperature)

    def ac_kw(self, dc_kw: float) -> float:
        """The AC power that this DC power gives, before the inverter's limits."""
        return max(dc_kw * _along(self.efficiency, dc_kw / self.kva), 0.0)


def _along(curve: Curve | None, x: float) -> float:
    """Beyond its ends a curve goes straight on."""
    if curve is None:
        return 1.0
    xs, ys = curve
    if len(xs) == 1:
        return ys[0]
    k = min(max(int(np.searchsorted(xs, x)), 1), len(xs) - 1)
    if xs[k] == xs[k - 1]:
        return ys[k]
    return ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1])


@dataclass(frozen=True, eq=False)
class Shaped:
    """What shapes set beyond the size of each load and the sun or wind on each DER."""

    extra_kvar: Floats
    """The kvar that is added to each load before it is scaled."""
    der_kw: Floats
    """Each DER's output on the healthy feeder; NaN where no shape sets that."""
    der_kvar: Floats
    sun_kw: Floats
    """What each PV would give but for its inverter's limits; NaN if it has no shape."""
    source_scale: Floats
    """Each grid source's voltage, as a multiple of the file's."""
    hour: float = 0.0
    """The time, for controls that go by the clock."""

    def same_as(self, other: Shaped | None) -> bool:
        return other is not None and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name), equal_nan=True)
            for f in fields(self)
        )

    @classmethod
    def mean(cls, periods: Sequence[Shaped], load_scales: Floats) -> Shaped:
        total = load_scales.sum(axis=0)
        kvar = (np.array([period.extra_kvar for period in periods]) * load_scales).sum(axis=0)
        return cls(
            np.divide(kvar, total, out=np.zeros(len(total)), where=total != 0),
            np.mean([period.der_kw for period in periods], axis=0),
            np.mean([period.der_kvar for period in periods], axis=0),
            np.mean([period.sun_kw for period in periods], axis=0),
            np.mean([period.source_scale for period in periods], axis=0),
            periods[len(periods) // 2].hour,
        )
