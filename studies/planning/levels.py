"""The few levels of demand that stand for a year."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from ...feeders_dss.grid.state import Conditions
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ...scenarios.profiles.forecast_errors import ForecastErrors
from ...scenarios.profiles.time_series import TimeSeries
from ...scenarios.reading.values import DAY_MIN

YEAR_MIN = 365 * DAY_MIN
_SHARES = (0.1, 0.4, 0.5)
"""The parts of the year with the highest, the middle and the lowest demand."""
_MAX_SAMPLES = 2200


@dataclass(frozen=True, eq=False)
class LoadLevel:
    """The mean demand and weather of a `share` of the year, with each load's demand in kW."""

    share: float
    conditions: Conditions
    demand_kw: Floats


def demand_kw(case: Case, conditions: Conditions) -> Floats:
    """What each load asks for. One that generates has no demand to lose."""
    return np.maximum(np.array([load.kw for load in case.feeder.loads]) * conditions.load_scale, 0)


def load_levels(case: Case) -> list[LoadLevel]:
    """The scenario's levels, or those of its profiles, with the highest demand first."""
    samples = [case.realised(step) for step in _steps(case)]
    if stated := case.scenario.reliability.load_levels:
        mean, total = Conditions.mean(samples), sum(level.share for level in stated)
        parts = [
            (level.share / total, replace(mean, load_scale=mean.load_scale * level.scale))
            for level in sorted(stated, key=lambda level: -level.scale)
            if level.share
        ]
    else:
        kw = np.array([load.kw for load in case.feeder.loads])
        samples.sort(key=lambda sample: -float(kw @ sample.load_scale))
        ends = [0, *(math.ceil(round(end * len(samples), 6)) for end in np.cumsum(_SHARES))]
        parts = []
        for first, end in pairwise(ends):
            if end > first:
                share, mean = (end - first) / len(samples), Conditions.mean(samples[first:end])
                if parts and np.allclose(parts[-1][1].load_scale, mean.load_scale):
                    share += parts.pop()[0]
                    mean = Conditions.mean(samples[end - round(share * len(samples)) : end])
                parts.append((share, mean))
    return [LoadLevel(share, mean, demand_kw(case, mean)) for share, mean in parts]


def _steps(case: Case) -> range:
    """Steps that sample the longest profile evenly, over a year at most and at all hours of day."""
    scenario, spans_min = case.scenario, [case.scenario.step_min]
    for profile in case.schedule.streams.values():
        if np.ptp(profile.values) > 0:
            first_min = profile.edges_min[0] if profile.repeats else scenario.start_min
            spans_min.append(profile.edges_min[-1] - first_min)
    steps = math.ceil(round(min(max(spans_min), YEAR_MIN) / scenario.step_min, 6))
    stride, in_day = math.ceil(steps / _MAX_SAMPLES), max(round(DAY_MIN / scenario.step_min), 1)
    while math.gcd(stride, in_day) > 1:
        stride += 1
    return range(0, steps, stride)


@dataclass(frozen=True, eq=False, kw_only=True)
class Steady(TimeSeries):
    """A time series that stays at one level, and is forecast exactly."""

    conditions: Conditions

    @classmethod
    def at(cls, level: LoadLevel, series: TimeSeries) -> Steady:
        given = {f.name: getattr(series, f.name) for f in fields(series) if f.init}
        given.update(errors=ForecastErrors())
        return cls(**given, conditions=level.conditions)

    def realised(self, step: int) -> Conditions:
        return self.conditions
