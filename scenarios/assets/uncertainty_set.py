"""The conditions that one period may bring: a box, cut by budgets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ...feeders_dss.grid.state import Conditions
from ...feeders_dss.typing import Bools, Floats, Ints

_SIGMAS = 3.0
"""The standard deviations from the centre to a bound, as in the paper behind `rrom`."""
_ROUNDING = 1e-9
"""Lets a point that was scaled onto a budget count as inside it."""


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """The deviations that `loads`, then `ders`, may have. A point has one for each member.

    A deviation is -1 at the member's low bound, 0 at its centre and 1 at its high bound. The
    centre is the forecast, or the middle of the bounds if the forecast lies outside them.
    """

    forecast: Conditions
    loads: Ints
    """Indices in `Feeder.loads`."""
    ders: Ints
    """Indices in `Feeder.ders`."""
    low: Floats
    """The low bound of each member: a load's scale, or a DER's available kW."""
    high: Floats
    load_budget: int
    """The most that the sizes of the loads' deviations add up to."""
    der_budget: int
    budget: int
    """The most that the sizes of all deviations add up to."""

    @property
    def size(self) -> int:
        return len(self.low)

    @property
    def nominal(self) -> Floats:
        """The centre of each member."""
        return np.where(self._outside, (self.low + self.high) / 2, self._expected)

    @property
    def holds_forecast(self) -> bool:
        """Whether the forecast is the centre of every member."""
        return not self._outside.any()

    @property
    def _expected(self) -> Floats:
        forecast = self.forecast
        return np.append(forecast.load_scale[self.loads], forecast.available_kw[self.ders])

    @property
    def _outside(self) -> Bools:
        expected = self._expected
        return (expected < self.low - _ROUNDING) | (expected > self.high + _ROUNDING)

    def forecast_alone(self) -> UncertaintySet:
        """The set whose only point is the forecast."""
        if self.holds_forecast:
            return self.capped(0)
        return replace(self, low=self._expected, high=self._expected, budget=0)

    @property
    def budgets(self) -> list[tuple[Bools, int]]:
        """Each budget with its members: loads, DERs, all."""
        is_load = np.arange(self.size) < len(self.loads)
        everyone = np.ones(self.size, bool)
        return [(is_load, self.load_budget), (~is_load, self.der_budget), (everyone, self.budget)]

    def same_as(self, other: UncertaintySet) -> bool:
        bounds = np.array_equal([self.low, self.high], [other.low, other.high])
        return bounds and self.forecast.same_as(other.forecast)

    def capped(self, budget: int) -> UncertaintySet:
        """The part of the set that keeps to this budget for all members together."""
        return replace(self, budget=min(self.budget, budget))

    def at(self, deviation: Floats) -> Conditions:
        nominal = self.nominal
        reach = np.where(deviation > 0, self.high - nominal, nominal - self.low)
        load_scale, available_kw = (
            self.forecast.load_scale.copy(),
            self.forecast.available_kw.copy(),
        )
        load_scale[self.loads], available_kw[self.ders] = np.split(
            nominal + deviation * reach, [len(self.loads)]
        )
        return replace(self.forecast, load_scale=load_scale, available_kw=available_kw)

    def contains(self, deviation: Floats) -> bool:
        size = np.abs(deviation)
        return bool(size.max(initial=0) <= 1 + _ROUNDING) and all(
            size[members].sum() <= budget + _ROUNDING for members, budget in self.budgets
        )

    def draws(self, count: int, seed: int) -> Floats:
        """A row for each draw: independent normal deviations, cut off at the bounds, which lie
        at three standard deviations. One beyond a budget is shrunk onto it.
        """
        from scipy.special import ndtri

        tail = NormalDist().cdf(-_SIGMAS)
        draws = ndtri(np.random.default_rng(seed).uniform(tail, 1 - tail, (count, self.size)))
        draws /= _SIGMAS
        for members, budget in self.budgets:
            spent = np.abs(draws[:, members]).sum(axis=1, keepdims=True)
            draws[:, members] *= np.minimum(budget / np.maximum(spent, _ROUNDING), 1.0)
        return np.asarray(draws, float)

    def farthest(self, rising: Floats, falling: Floats) -> Floats:
        """The point that gains most, given each member's gain at its high and at its low bound.

        The last axis is that of the members. The budgets nest, so the greedy choice is exact.
        """
        gain = np.maximum(np.maximum(rising, falling), 0.0)
        for members, budget in self.budgets:
            order = np.argsort(-gain * members, axis=-1, kind="stable")
            gain = np.where(members & (np.argsort(order, axis=-1) >= budget), 0.0, gain)
        return np.where(rising >= falling, 1.0, -1.0) * (gain > 0) + 0.0
