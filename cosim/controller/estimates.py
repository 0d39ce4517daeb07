"""Corrects the forecasts by what is measured, and says how far the rest may still be wrong.

With e = forecast / truth - 1, and n measured members of a profile whose mean error is m:

    gain     = common / (common + own / n)
    e        = gain m                            for each of its other members
    variance = common (1 - gain) + own

`common` and `own` are the two parts of the declared variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.state import Conditions
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.typing import Bools, Floats, Ints
from ...scenarios.case import Case
from ...scenarios.profiles.forecast_errors import ForecastErrors

_DEVIATIONS = 2.8
"""The standard deviations that the reserve covers. A normal error passes them once in 400."""
_AFTER_A_TRIP = 1.25
"""The factor by which the reserve grows after a trip, which shows a larger error than declared."""
_LEAST_FACTOR = 0.4
"""The bound on the reserve, as a factor.

No load is taken to be more than its estimate divided by this, nor any DER less than this share of
its estimate.
"""


class Estimates:
    """The controller's estimates of demand, sun and wind: forecasts corrected by measurements."""

    def __init__(self, case: Case) -> None:
        self._case, self._errors = case, case.schedule.errors
        self._loads = len(case.feeder.loads)
        self._stream = np.concatenate([case.schedule.load_streams, case.schedule.der_streams])
        self._uncertain = np.concatenate([np.ones(self._loads, bool), case.schedule.renewable])
        self._step, self._deviations = 0, _DEVIATIONS
        self._error, self._common, self._own = np.zeros((3, len(self._stream)))
        """The expected forecast error of each load and DER, and its two remaining variances."""
        self._external = np.array([der.external for der in case.feeder.ders], bool)
        self._external_kw = case.forecast(0).available_kw
        """What each DER last had available. That of an external one is expected to stay."""
        self._spread = np.zeros(len(self._stream))
        """The relative standard deviation of each measurement."""

    def doubt(self, spread: Floats, errors: ForecastErrors) -> None:
        """Takes the next measurements to be estimates, and the forecasts to have these errors.

        `spread` holds the relative standard deviation of each load's estimate, and then each DER's.
        """
        self._spread, self._errors = spread, errors

    @property
    def are_exact(self) -> bool:
        """Whether neither the forecasts nor the measurements have any error."""
        return not (self._errors.deviation or self._spread.any())

    def measure(
        self, step: int, load_scale: Floats, available_kw: Floats, trips: int
    ) -> Conditions:
        """The conditions now, from measurements that are NaN where there is no supply."""
        forecast, errors = self._case.forecast(step), self._errors
        measured, expected = np.concatenate([load_scale, available_kw]), _joined(forecast)
        self._step = step
        self._deviations *= _AFTER_A_TRIP**trips
        self._external_kw = np.where(np.isnan(available_kw), self._external_kw, available_kw)
        if errors.deviation:
            telling = (measured > 0) & self._uncertain
            telling[self._loads :] &= ~self._external
            error = np.divide(expected, measured, out=np.ones(len(measured)), where=telling) - 1
            count = np.bincount(self._stream, telling)[self._stream]
            mean = np.bincount(self._stream, error)[self._stream] / np.maximum(count, 1)
            own = errors.independent * errors.deviation**2
            common = errors.deviation**2 - own
            gain = count * common / np.maximum(count * common + own, 1e-12)
            unknown = np.isnan(measured) & self._uncertain
            self._error = np.where(unknown, gain * mean, error)
            self._common, self._own = unknown * common * (1 - gain), unknown * own
        estimate = _joined(self.later(step))
        return _split(forecast, np.where(np.isnan(measured), estimate, measured))

    @property
    def unmeasured(self) -> tuple[Bools, Bools]:
        """The loads and the DERs whose present power is still uncertain."""
        uncertain = self._common + self._own + self._spread**2 > 1e-12
        return uncertain[: self._loads], uncertain[self._loads :]

    def later(self, step: int) -> Conditions:
        """The forecast, less as much of the present error as lasts until then."""
        expected = self._case.forecast(step)
        if self._errors.deviation:
            error = self._error * self._errors.correlation ** (step - self._step)
            expected = _split(expected, _joined(expected) / np.maximum(1 + error, _LEAST_FACTOR))
        if not self._external.any():
            return expected
        available_kw = np.where(self._external, self._external_kw, expected.available_kw)
        return replace(expected, available_kw=available_kw)

    def with_reserve(self, period: Period, cell_of_load: Ints | None, exempt: Bools) -> Period:
        """The period with a reserve: unmeasured loads are taken to be high, and sun and wind low.

        Where loads are picked up only by whole cells, their own errors partly cancel. The `exempt`
        ones get no reserve.
        """
        own = self._own.copy()
        if cell_of_load is not None:
            kw = np.abs([load.kw for load in self._case.feeder.loads]) * period.scheduled_scale
            squares, total = (np.bincount(cell_of_load, values) for values in (kw**2, kw))
            own[: self._loads] *= (squares / np.maximum(total**2, 1e-9))[cell_of_load]
        return self.reserving(period, np.sqrt(self._common + own + self._spread**2), exempt)

    def reserving(self, period: Period, deviation: Floats, exempt: Bools) -> Period:
        """The period with a reserve for this relative `deviation` of each load and each DER."""
        spread = self._deviations * deviation
        spread[: self._loads] *= ~exempt
        if spread.max(initial=0.0) < 1e-6:
            return period
        margin = 1 / np.maximum(1 - spread[: self._loads], _LEAST_FACTOR)
        conditions = replace(
            period.conditions,
            load_scale=period.conditions.load_scale * margin,
            available_kw=period.conditions.available_kw / (1 + spread[self._loads :]),
        )
        return replace(
            period, conditions=conditions, scheduled=period.scheduled_scale, load_margin=margin
        )


def _joined(conditions: Conditions) -> Floats:
    return np.concatenate([conditions.load_scale, conditions.available_kw])


def _split(like: Conditions, joined: Floats) -> Conditions:
    load_scale, available_kw = np.split(joined, [len(like.load_scale)])
    return replace(like, load_scale=load_scale, available_kw=available_kw)
