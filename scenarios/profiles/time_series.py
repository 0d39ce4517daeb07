"""Demand and weather in every step: as they turn out, and as they are forecast."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ...feeders_dss.grid.state import Conditions
from ...feeders_dss.typing import Bools, Floats, Ints
from .forecast_errors import ForecastErrors
from .own_shapes import OwnShapes
from .profile import Profile

CACHED_STEPS = 400


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """The demand and weather of every step, both true and forecast.

    Each load and DER follows a stream: a profile with a forecast error of its own.
    """

    streams: Mapping[str, Profile]
    load_streams: Ints
    load_factors: Floats
    der_streams: Ints
    der_kw: Floats
    """The kW of each DER for which a multiplier of 1 stands."""
    der_limits_kw: Floats
    renewable: Bools
    start_min: float
    step_min: float
    seed: int
    errors: ForecastErrors
    own_shapes: OwnShapes | None = None
    # A controller asks for the same steps again as its horizon slides.
    _means: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)
    _misses: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    def realised(self, step: int) -> Conditions:
        if step < 0:
            raise ValueError(f"steps count from 0, and {step} was asked for")
        if (means := self._means.get(step)) is None:
            from_min = self.start_min + step * self.step_min
            means = np.array([p.mean(from_min, self.step_min) for p in self.streams.values()])
            _remember(self._means, step, means)
        offered_kw = np.clip(self.der_kw * means[self.der_streams], 0.0, self.der_limits_kw)
        conditions = Conditions(
            load_scale=self.load_factors * means[self.load_streams],
            available_kw=np.where(self.renewable, offered_kw, self.der_kw),
        )
        if self.own_shapes is None:
            return conditions
        return self.own_shapes.applied(conditions, self.start_min + step * self.step_min)

    def forecast(self, step: int) -> Conditions:
        realised = self.realised(step)
        if self.errors.deviation == 0:
            return realised
        if (misses := self._misses.get(step)) is None:
            members = np.concatenate([self.load_streams, self.der_streams])
            misses = self.errors.factors(self.seed, step, list(self.streams), members)
            _remember(self._misses, step, misses)
        of_loads, of_ders = np.split(misses, [len(self.load_streams)])
        expected_kw = np.minimum(realised.available_kw * of_ders, self.der_limits_kw)
        return replace(
            realised,
            load_scale=realised.load_scale * of_loads,
            available_kw=np.where(self.renewable, expected_kw, realised.available_kw),
        )

    def forecast_only(self) -> TimeSeries:
        """A series in which the forecast stands for the truth, and which shows no profile."""
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        given.update(streams={}, own_shapes=None)
        return _ForecastOnly(**given, _forecast=self.forecast)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ForecastOnly(TimeSeries):
    """A time series that gives the forecast in place of the truth, as the controller is told it."""

    _forecast: Callable[[int], Conditions] = field(repr=False)

    def realised(self, step: int) -> Conditions:
        return self._forecast(step)

    def forecast(self, step: int) -> Conditions:
        return self._forecast(step)


def _remember(cache: dict[int, Floats], step: int, values: Floats) -> None:
    if len(cache) >= CACHED_STEPS:
        cache.clear()
    cache[step] = values
