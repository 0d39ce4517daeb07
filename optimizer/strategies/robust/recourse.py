"""The second stage: with the switches set, the set-points that restore most in given conditions.

minimise    costs y
subject to  slopes y + constants <= 0     each limit, linearised at the last AC solution
            lower <= y <= upper,  each DER within its polygon,  whole taps
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....feeders_dss.grid.network import Supply
from ....feeders_dss.grid.state import Conditions, State
from ....feeders_dss.linear.lindistflow import LinearModel
from ....feeders_dss.operation.limits import Period, Verdict, power_range_kw
from ....feeders_dss.operation.solution import Flows
from ....feeders_dss.typing import Bools, Complexes, Floats
from ...builders.devices import polygon
from ...solvers.arrays import Matrices
from ...strategy import Check
from .exposure import UncertainPeriod
from .margins import Margins, Reading

ROUNDING = 2e-6
"""The rounding within which a limit counts as kept, in pu squared: 1e-6 pu of voltage."""
_AC_ROUNDING = 10 * ROUNDING
"""The rounding within which a limit counts as kept in AC, whose check is wider for powers."""
_ROUNDS = 12
"""The most AC solutions at one point. Over them, the back-off can grow from 1e-5 to above 0.1."""
_FIRST_BACK_OFF, _BACK_OFF_GROWTH = 1e-5, 2.5
"""How far inside its limits the first move aims, and by what factor more after each miss."""
_HALVINGS = 2
"""How often the free load is halved where AC has no solution, before it is dropped."""
_EXCESS_PRICE = 1e3
"""The price of an excess where no recourse keeps the limits: breaking less beats moving less."""
_AT_MIN_KW = 1e-3
"""The kW within which a generator at its least output counts as running."""
_MOVE = 1e-4
"""What a kW or kvar of change costs, as a share of the least important kW of load."""
_OPTIONS: dict[str, float | str] = {
    "presolve": "off",
    "mip_abs_gap": 5 * _MOVE,
    "mip_max_nodes": 200,
}
"""The solver's options.

The programs are tiny and many, so presolve would cost more than it saves.
"""
_SETTLED = 1e-4
"""The least gain that is worth another AC solution, as a share of the weighted demand."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a plan fares at one point of the set, with the best set-points for it."""

    deviation: Floats
    period: Period
    """The period with the conditions and the limits of this point."""
    state: State
    verdict: Verdict | None
    """The AC verdict on `state`; None if the AC check is switched off."""
    safe: bool
    """Whether the plan holds at this point.

    If not, `state` comes as near to the limits as it can.
    """
    restored_kw: float
    """The forecast demand of the outage area that is served."""
    lost_kw: float
    """The weighted forecast demand that is not served."""
    reading: Reading | None
    """Where the power flow stands against the limits; None if it has no solution."""

    @property
    def excess(self) -> float:
        """The largest excess over a limit, in squared per unit or as a share of a rating."""
        return float(self.reading.excess.max(initial=-1.0)) if self.reading else np.inf


@dataclass(frozen=True, eq=False)
class Recourse:
    """The second-stage problem of one plan in one period.

    Its variables y are the kW of the free loads, the following DERs' kW, their kvar, and taps.
    Powers are in `base_kva`. The x of `margins` is y, then the scale of each load of the set.
    """

    exposure: UncertainPeriod
    plan: State
    weights: Floats
    check: Check | None

    @property
    def model(self) -> LinearModel:
        return self.exposure.setup.model

    @property
    def period(self) -> Period:
        return self.exposure.situation.period

    @cached_property
    def demand_kw(self) -> Floats:
        network = self.model.network
        demand_kw = np.maximum(network.load_kva.real * self.period.scheduled_scale, 0.0)
        return demand_kw * network.load_connected

    @cached_property
    def base_kva(self) -> float:
        """The unit of power: a tenth of the demand, which keeps the variables near one."""
        return max(float(self.demand_kw.sum()) / 10, 1.0)

    @cached_property
    def grain_kw(self) -> float:
        """The weighted kW within which two losses of load count as equal."""
        return (_SETTLED if self._curved else _SETTLED / 100) * float(self.demand_kw @ self.weights)

    @cached_property
    def loads(self) -> np.ndarray:
        return np.flatnonzero(self.exposure.free & (self.demand_kw > 0) & self.supply.loads)

    @cached_property
    def ders(self) -> np.ndarray:
        network, out = self.model.network, self.plan.forming | self.period.damage.names
        follows = np.array([der.name not in out for der in network.feeder.ders], bool)
        follows &= self.plan.der_kva.real > self._min_kw - _AT_MIN_KW  # one that is off stays off
        if self.period.following_kw is not None:
            follows &= self.period.following_kw > 0
        return np.flatnonzero(follows & self.supply.buses[network.der_bus])

    @cached_property
    def regulators(self) -> np.ndarray:
        network, local = self.model.network, self.exposure.setup.scope.local
        if local.regulators:
            return np.array([], int)
        return np.flatnonzero(self.supply.buses[network.regulator_bus])

    @cached_property
    def costs(self) -> Floats:
        """The cost of one unit of each variable of the recourse, in weighted kW."""
        others = np.zeros(2 * len(self.ders) + len(self.regulators))
        return np.append(-self.weights[self.loads] * self.base_kva, others)

    @cached_property
    def margins(self) -> Margins:
        model, network, loads = self.model, self.model.network, self.loads
        load_kva, members = network.load_kva, self.exposure.set.loads
        drawn = load_kva * self.plan.pickup * self.supply.loads
        drawn[loads] = 0
        at_der = -self.base_kva * model.der_split[:, self.ders]
        per_kw = self.base_kva * (load_kva * self.period.conditions.load_scale)[loads]
        columns = (
            model.load_split[:, loads] * (per_kw / self.demand_kw[loads]),
            at_der * self._kva_per_kw,
            at_der * 1j,
            sparse.csr_array((at_der.shape[0], len(self.regulators))),
            model.load_split[:, members] * drawn[members],
        )
        range_kw = self._range_kw(self.period, self.period.forming_kw)
        taps = np.zeros((len(self.plan.taps), len(self.costs)))
        taps[self.regulators, np.flatnonzero(self._is_tap)] = 1.0
        demand_kva = sparse.hstack(columns, format="csc")
        return Margins(model, self.supply, self.period.limits, range_kw, demand_kva, taps)

    @cached_property
    def polygons(self) -> tuple[Floats, Floats]:
        """The rows and sides of rows @ y <= sides, which keep each DER within its kVA."""
        rows, sides, count = [], [], len(self.ders)
        for k, d in enumerate(self.ders, len(self.loads)):
            der = self.model.network.feeder.ders[d]
            for a, b, c in polygon(der, fine=True) if der.reactive_control else ():
                rows.append(np.zeros(len(self.costs)))
                rows[-1][[k, k + count]] = a, b
                sides.append(c * der.kva / self.base_kva)
        return np.array(rows).reshape(len(rows), len(self.costs)), np.array(sides)

    def bounds(self, period: Period) -> tuple[Floats, Floats]:
        ders, demand_kw = self.model.network.feeder.ders, self.demand_kw[self.loads]
        low_kw, high_kw = self._range_kw(period, period.following_kw)
        low_kw = np.minimum(np.maximum(low_kw, self._min_kw), high_kw)
        rated_kvar = [der.kva if der.kvar is None else der.kvar for der in ders]
        kvar = np.where([der.reactive_control for der in ders], rated_kvar, 0.0)
        lower = np.concatenate([0 * demand_kw, low_kw[self.ders], -kvar[self.ders]])
        upper = np.concatenate([demand_kw, high_kw[self.ders], kvar[self.ders]])
        regulators = [self.model.network.feeder.regulators[r] for r in self.regulators]
        return (
            np.append(lower / self.base_kva, [regulator.min_tap for regulator in regulators]),
            np.append(upper / self.base_kva, [regulator.max_tap for regulator in regulators]),
        )

    def respond(self, deviation: Floats) -> Outcome:
        """Solves, corrects the rows at that solution, and moves, until no move gains any more."""
        period = self.exposure.period_at(deviation)
        lower, upper = self.bounds(period)
        y, back_off = (
            self._start(period).clip(lower, upper),
            _FIRST_BACK_OFF if self._curved else ROUNDING / 4,
        )
        tried: list[Outcome] = []
        for _ in range(_ROUNDS):
            tried.append(now := self._solve(deviation, period, y))
            if now.safe and self.costs @ (y - upper) <= 1e-9:
                break
            if now.reading is None:
                moved = np.where(self.costs < 0, y / 2 if len(tried) <= _HALVINGS else 0.0, y)
            else:
                moved, feasible = self._move(now.reading, lower, upper, back_off)
                if feasible and not now.safe:
                    back_off *= _BACK_OFF_GROWTH
            if np.abs(moved - y).max(initial=0.0) < 1e-6:
                break
            if now.safe and self.costs @ (y - moved) <= self.grain_kw:
                break
            y = moved
        return min(tried, key=lambda o: (not o.safe, o.lost_kw if o.safe else o.excess))

    def _move(
        self, at: Reading, lower: Floats, upper: Floats, back_off: float
    ) -> tuple[Floats, bool]:
        """The best y by the rows of one reading, and whether it keeps them. If none does, the y
        that breaks them least. A limit that is kept may stay as near as it is.
        """
        if not len(y := at.x[: len(lower)]):
            return y, False
        reached = np.flatnonzero(at.excess + self.margins.by_recourse(upper - lower) > -back_off)
        slopes, constants = self.margins.rows([at], reached, with_loads=False)
        room = -(slopes @ y + constants)
        room = np.where(room < -ROUNDING / 2, room - back_off, np.maximum(room - back_off, 0.0))
        near = np.maximum(slopes * (upper - y), slopes * (lower - y)).sum(axis=1) > room
        rows, sides = self.polygons
        slack = np.append(-np.ones(near.sum()), 0 * sides)[:, None]
        rows, most = np.vstack([slopes[near], rows]), np.append(room[near], sides - rows @ y)
        gain, move = self.costs / self.base_kva / self.weights.min(initial=1.0), _MOVE + 0 * y
        program = Matrices(
            np.concatenate([move + gain, move - gain, [0.0]]),
            np.hstack([rows, -rows, slack]),
            np.full(len(most), -np.inf),
            most,
            np.zeros(2 * len(y) + 1),
            np.concatenate([upper - y, y - lower, [0.0]]),
            np.append(np.tile(self._is_tap, 2), False),
        )
        found = best = program.solve_lazily(**_OPTIONS)
        if best is None:
            costs = np.append(np.tile(move, 2), _EXCESS_PRICE)
            upper_bounds = np.append(program.upper[:-1], np.inf)
            found = replace(program, costs=costs, upper=upper_bounds).solve_lazily(**_OPTIONS)
        assert found is not None
        y = (y + found[: len(y)] - found[len(y) : -1]).clip(lower, upper)
        return np.where(self._is_tap, y.round(), y), best is not None

    def _solve(self, deviation: Floats, period: Period, y: Floats) -> Outcome:
        conditions = period.conditions
        powers = y[~self._is_tap] * self.base_kva
        kw, p_kw, q_kvar = np.split(powers, np.cumsum([len(self.loads), len(self.ders)]))
        pickup, der_kva = self.plan.pickup.copy(), self.plan.der_kva.copy()
        pickup[self.loads] = (kw / self.demand_kw[self.loads]).round(9).clip(0, 1) + 0.0
        der_kva[self.ders] = p_kw * self._kva_per_kw + 1j * q_kvar
        taps = self.plan.taps.copy()
        taps[self.regulators] = y[self._is_tap] + 0.0
        state = replace(self.plan, pickup=pickup, der_kva=der_kva, taps=taps)
        check = self.check
        verdict = (
            check(state, period=period, stored_kwh=self.exposure.situation.stored_kwh)
            if check
            else None
        )
        if verdict and verdict.solution:
            state = verdict.solution.state
        flows = verdict.solution if verdict else self._modelled(state, conditions)
        x = np.append(y, conditions.load_scale[self.exposure.set.loads])
        reading = self.margins.read(flows, period.limits, x) if flows else None
        # The AC check does not know the allowances.
        tolerance = _AC_ROUNDING if verdict else ROUNDING
        safe = reading is not None and reading.excess.max(initial=0.0) <= tolerance
        served_kw = self.demand_kw * pickup * self.supply.loads
        return Outcome(
            deviation,
            period,
            state,
            verdict,
            safe=bool(safe and (verdict is None or verdict.safe)),
            restored_kw=float(served_kw[self.exposure.outage].sum()),
            lost_kw=float((self.demand_kw - served_kw) @ self.weights),
            reading=reading,
        )

    def _modelled(self, state: State, conditions: Conditions) -> Flows | None:
        if losses := self.exposure.losses:
            return losses.solve(state, conditions)
        return self.model.solve(state, conditions, self.model.uncorrected)

    @property
    def _curved(self) -> bool:
        """Whether the power flow differs from the rows."""
        return bool(self.check or self.exposure.losses)

    def _start(self, period: Period) -> Floats:
        """The plan's own set-points, with those of PV and wind in step with the weather."""
        expected_kw, offered_kw = (
            p.conditions.available_kw[self.ders] for p in (self.period, period)
        )
        given_kva = self.plan.der_kva[self.ders]
        p_kw = given_kva.real * np.divide(
            offered_kw, expected_kw, out=np.ones(len(self.ders)), where=expected_kw > 0
        )
        load_kw = (self.demand_kw * self.plan.pickup)[self.loads]
        powers = np.concatenate([load_kw, p_kw, given_kva.imag]) / self.base_kva
        return np.append(powers, self.plan.taps[self.regulators])

    @cached_property
    def _is_tap(self) -> Bools:
        return np.arange(len(self.costs)) >= len(self.costs) - len(self.regulators)

    @cached_property
    def supply(self) -> Supply:
        return self.model.network.supply(self.plan)

    @cached_property
    def _kva_per_kw(self) -> Complexes:
        return np.array([self.model.network.feeder.ders[d].kva_per_kw for d in self.ders], complex)

    @cached_property
    def _min_kw(self) -> Floats:
        return np.array([der.min_kw or -np.inf for der in self.model.network.feeder.ders])

    def _range_kw(self, period: Period, ready_kw: Floats | None) -> tuple[Floats, Floats]:
        low_kw, high_kw = power_range_kw(
            self.model.network.feeder, period, self.exposure.situation.stored_kwh
        )
        high_kw = np.minimum(high_kw, self.exposure.allowance_kw)
        return low_kw, high_kw if ready_kw is None else np.minimum(high_kw, ready_kw)
