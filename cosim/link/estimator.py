"""Estimates the loads by weighted least squares over their forecasts and the meters.

Each load is its forecast divided by 1 + e, and e = L z. The entries of z are independent standard
normal errors: one common to each profile, and one of each load's own. The estimate minimises

    (z - z0)' C0^-1 (z - z0)  +  sum over the readings of ((reading - h(z)) / sigma)^2

where h is the AC power flow. z0 and C0 are what earlier readings have left: zero and the identity
for errors that do not persist. Gauss-Newton steps take their slopes from the linear model, and the
inverse of the last normal matrix is the covariance of the estimate.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from ...feeders_dss.grid.arrays import Sparse, diagonal, scatter
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.linear.lindistflow import LinearModel
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Floats, Ints
from ...scenarios.profiles.forecast_errors import ForecastErrors
from .meters import Meters
from .schema import Telemetry

Solve = Callable[[State, Conditions], Solution | None]

_STEPS, _SETTLED = 6, 1e-4
"""The most Gauss-Newton steps, and the change of every load's e below which they end."""
_LEAST_FACTOR = 0.2
"""No load is estimated at more than its forecast divided by this."""
_EXACT_SHARE, _EXACT_KW, _EXACT_PU = 2e-3, 0.02, 3e-4
"""The standard deviation of a reading without noise, which stands for the model's own error."""
_MISFIT_SIGMAS, _MISFIT_SHARE = 5.0, 0.02
"""A reading is off if it misses the estimate by these deviations plus this share of its size."""
_WORSE = ForecastErrors(0.2, 0.5, 0.8)
"""The errors that are assumed once the meters have shown the declared ones to be too small."""
_COLUMNS = 200
"""The number of slopes that are found at once, which bounds the memory on a large feeder."""


@dataclass(frozen=True, eq=False)
class _Readings:
    """Readings as one vector: the voltages, then the active and then the reactive powers."""

    nodes: list[int]
    powers: list[int]
    values: Floats


class Estimator:
    """The estimate of the loads through one run."""

    errors: ForecastErrors
    """The errors that it assumes of the forecasts."""
    _of_errors: Sparse
    """The matrix L."""
    _mean: Floats
    _covariance: Floats

    def __init__(
        self,
        model: LinearModel,
        meters: Meters,
        solve: Solve,
        streams: Ints,
        errors: ForecastErrors,
        noise: float,
    ) -> None:
        """`solve` is an AC power flow without controls, and `streams` has each load's profile."""
        self._model, self._meters, self._solve, self._noise = model, meters, solve, noise
        self._streams, self._step = np.unique(streams, return_inverse=True)[1], 0
        self._assume(errors)

    def advance(self, step: int) -> None:
        """Forgets as much of the errors as does not last until this step."""
        self._mean, self._covariance = self._faded(step - self._step)
        self._step = step

    def factors(self, ahead: int = 0) -> Floats:
        """Each load's estimate as a multiple of its forecast, now or some steps `ahead`."""
        return self._factors(self.errors.correlation**ahead * self._mean)

    def spread(self, groups: Ints, kw: Floats, ahead: int = 0) -> Floats:
        """For each load, the relative standard deviation of the sum of its group's `kw`."""
        covariance, count = self._faded(ahead)[1], int(groups.max(initial=-1)) + 1
        size_kw = np.abs(kw) + 1e-9
        shares = size_kw * self.factors(ahead) / np.bincount(groups, size_kw)[groups]
        sums = (scatter(groups, count, shares) @ self._of_errors).toarray()
        return np.asarray(np.sqrt(((sums @ covariance) * sums).sum(axis=1).clip(min=0.0))[groups])

    def fit(self, state: State, forecast: Conditions, reports: Sequence[Telemetry]) -> bool:
        """Corrects the estimate by readings that were taken in this state.

        Readings that the declared errors cannot explain are tried with larger ones, which then
        stay. If those do not explain them either, the state is not what it is taken to be. The
        readings are then left out, and the result is False.
        """
        readings = self._readings(reports)
        if not len(readings.values) or self._fitted(state, forecast, readings):
            return True
        earlier = self.errors, self._of_errors, self._mean, self._covariance
        self._assume(
            replace(
                _WORSE,
                deviation=max(_WORSE.deviation, self.errors.deviation),
                independent=max(_WORSE.independent, self.errors.independent),
            )
        )
        if self._fitted(state, forecast, readings):
            return True
        self.errors, self._of_errors, self._mean, self._covariance = earlier
        return False

    def _assume(self, errors: ForecastErrors) -> None:
        self.errors, loads = errors, len(self._streams)
        own = errors.deviation * errors.independent**0.5
        common = errors.deviation * (1 - errors.independent) ** 0.5
        parts = [sparse.csr_array((loads, 0))]
        if common and loads:
            parts.append(scatter(self._streams, int(self._streams.max()) + 1, common).T)
        if own:
            parts.append(diagonal(np.full(loads, own)))
        self._of_errors = sparse.csr_array(sparse.hstack(parts))
        size = self._of_errors.shape[1]
        self._mean, self._covariance = np.zeros(size), np.eye(size)

    def _faded(self, steps: int) -> tuple[Floats, Floats]:
        kept = self.errors.correlation**steps
        fresh = (1 - kept**2) * np.eye(len(self._mean))
        return kept * self._mean, kept**2 * self._covariance + fresh

    def _factors(self, z: Floats) -> Floats:
        return np.asarray(1 / np.maximum(1 + self._of_errors @ z, _LEAST_FACTOR))

    def _readings(self, reports: Sequence[Telemetry]) -> _Readings:
        nodes, powers, v_pu, p_kw, q_kvar = [], [], [], [], []
        for report in reports:
            if report.v_pu:
                nodes += self._meters.of[report.device].nodes
                v_pu += report.v_pu
            if report.p_kw and report.q_kvar:
                powers += self._meters.of[report.device].powers
                p_kw += report.p_kw
                q_kvar += report.q_kvar
        return _Readings(nodes, powers, np.array([*v_pu, *p_kw, *q_kvar], float))

    def _fitted(self, state: State, forecast: Conditions, readings: _Readings) -> bool:
        """Takes the least-squares estimate, unless a reading is far off it."""
        z, prior, moved = self._mean, None, np.inf
        for attempt in range(_STEPS + 1):
            factors = self._factors(z)
            ac = self._solve(state, replace(forecast, load_scale=forecast.load_scale * factors))
            if ac is None:
                return False
            expected, sigma, size = self._expected(ac, readings)
            residual = readings.values - expected
            if not len(z) or moved < _SETTLED or attempt == _STEPS:
                break
            prior = linalg.inv(self._covariance) if prior is None else prior
            slopes = self._slopes(ac, factors, readings) / sigma[:, None]
            normal = prior + slopes.T @ slopes
            gradient = slopes.T @ (residual / sigma) - prior @ (z - self._mean)
            step = linalg.cho_solve(linalg.cho_factor(normal), gradient)
            z, moved = z + step, np.abs(self._of_errors @ step).max()
        if np.any(np.abs(residual) > _MISFIT_SIGMAS * sigma + _MISFIT_SHARE * size):
            return False
        if len(z):
            self._mean, self._covariance = z, linalg.inv(normal)
        return True

    def _expected(self, ac: Solution, readings: _Readings) -> tuple[Floats, Floats, Floats]:
        """What the meters would read, their standard deviations, and the size of each flow."""
        v_pu, kva = ac.v_pu[readings.nodes], self._meters.powers_in(ac)[readings.powers]
        expected, size_kva = np.concatenate([v_pu, kva.real, kva.imag]), np.tile(np.abs(kva), 2)
        exact = np.concatenate([np.full(len(v_pu), _EXACT_PU), _EXACT_KW + _EXACT_SHARE * size_kva])
        return expected, np.hypot(self._noise * expected, exact), np.concatenate([v_pu, size_kva])

    def _slopes(self, ac: Solution, factors: Floats, readings: _Readings) -> Floats:
        """The change of each reading with each entry of z."""
        model, own_kva = self._model, ac.load_kva - ac.state.added_kw * ac.served
        by_load = sparse.csc_array(diagonal(-own_kva * factors) @ self._of_errors)
        per_u = np.divide(0.5, ac.v_pu, out=np.zeros(len(ac.v_pu)), where=ac.v_pu > 0)
        blocks = []
        for first in range(0, by_load.shape[1], _COLUMNS):
            load_kva = by_load[:, first : first + _COLUMNS].toarray()
            taps = np.zeros((len(ac.state.taps), load_kva.shape[1]))
            u_pu2, inlet_kva, given_kva = model.slopes(ac.supply, model.load_split @ load_kva, taps)
            kva = self._meters.powers(inlet_kva, load_kva, given_kva)[readings.powers]
            v_pu = (u_pu2 * per_u[:, None])[readings.nodes]
            blocks.append(np.concatenate([v_pu, kva.real, kva.imag]))
        return np.hstack(blocks)
