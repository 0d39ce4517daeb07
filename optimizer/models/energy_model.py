"""A linear program of the islands' energy over days, without their network.

In each period of an island, with u the share of each class of load that is served:

    sum(demand * u) + charge <= sun, wind and unlimited diesels + discharge + generation
    battery = battery before + hours * (efficiency * charge - discharge / efficiency)
    fuel    = fuel before - hours * (idle * running + burn per kW * generation)
    generation <= rating * running

Where only generators with a tank can form the island, u <= sum(running) over those.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ...feeders_dss.grid.feeder import Der
from ...feeders_dss.operation.fuel import burn_per_kw
from ...feeders_dss.typing import Floats
from ..builders.period import PeriodBlock
from ..problem import RestorationProblem
from ..solvers.arrays import Matrices
from ..solvers.rows import RowBlock, Rows
from .islands import Island
from .load_classes import LoadClasses

Terms = list[tuple[float, int]]

_LONGEST_H = 6.0
"""The longest period. Within one, nothing keeps a battery from running full or empty."""
_LEAST_IDLE = 1e-3
"""The least fuel at idle, as a share of the rating, so that an empty tank forms no island."""
_WHOLE_STEPS = 1.5
"""The factor by which bursts of whole steps are taken to run longer than ones at full load."""
_PREMIUM = 0.03
"""The share by which a reserve for a late repair may raise the loss if the repair is on time."""
_CRITICAL, _RESERVE_WORTH = 2.0, 1.25
"""Multiples of the least weight: that from which a load gets a reserve for a late repair, and the
worth of that reserve. So it is taken from the least important loads, and from no others."""


@dataclass(frozen=True, eq=False)
class Spell:
    """An island for as long as it stays the same. Arrays have a row for each hour or so.

    Attributes:
        island: Its loads and DERs.
        hours: The length of each row.
        worth: What a weighted kWh counts then, which is chiefly the chance that it is needed.
        classes: The demand of its loads.
        drawn: The kW that the sources give for each kW of demand.
        free_kw: The power that uses up no stock.
        rated_kw: The most that each DER with a stock can give, by its index.
    """

    island: Island
    hours: Floats
    worth: Floats
    classes: LoadClasses
    drawn: float
    free_kw: Floats
    rated_kw: Mapping[int, float]


class EnergyModel:
    """The least weighted energy that the islands lose later, given what their stocks hold."""

    def __init__(self, problem: RestorationProblem) -> None:
        self._ders, self._base_kva = problem.feeder.ders, problem.base_kva
        self._weights, self._stored_kwh = problem.scope.weights, problem.situation.stored_kwh
        self._costs: list[float] = []
        self._upper: list[float] = []
        self._rows: list[tuple[Terms, float]] = []
        """Each row's terms, and the bound that their sum may not pass."""
        self.first: dict[int, int] = {}
        """The column of each stock's usable energy at the start."""
        self._level: dict[int, int] = {}
        self._shed: list[tuple[Spell, int, float, float, int]] = []
        """The spell, class, hours, weighted energy and column of each share that may be shed."""
        self._reserves: Terms = []

    def _column(self, upper: float, cost: float = 0.0) -> int:
        self._upper.append(upper)
        self._costs.append(cost)
        return len(self._costs) - 1

    def _floor_kwh(self, d: int) -> float:
        return min(self._ders[d].reserve_kwh, float(self._stored_kwh[d]))

    def _new_level(self, d: int) -> int:
        most_kwh = max(self._ders[d].kwh, float(self._stored_kwh[d]))
        return self._column((most_kwh - self._floor_kwh(d)) / self._base_kva)

    def _before(self, d: int) -> int:
        if d not in self._level:
            self._level[d] = self.first[d] = self._new_level(d)
        return self._level[d]

    def refill(self, d: int, kwh: float) -> None:
        """Lets a stock gain up to this energy from outside: by a delivery, or from the grid."""
        before, self._level[d] = self._before(d), self._new_level(d)
        gain = min(kwh, self._ders[d].kwh) / self._base_kva
        self._rows.append(([(1, self._level[d]), (-1, before)], gain))

    def add_spell(self, spell: Spell) -> None:
        """Adds the periods of a spell, which follows those that have been added before."""
        for rows in self._periods(spell):
            value_kwh = spell.hours[rows] @ spell.classes.value_kw[rows]
            worth = (spell.hours * spell.worth)[rows] @ spell.classes.value_kw[rows]
            hours = float(spell.hours[rows].sum())
            for k, shed in self._add_period(spell, rows, worth).items():
                self._shed.append((spell, k, hours, float(value_kwh[k]), shed))

    def add_delay(self, spell: Spell) -> None:
        """Adds the spell that would follow if a repair came late, for its critical loads alone."""
        classes = spell.classes
        weight = classes.value_kw.sum(axis=0) / classes.demand_kw.sum(axis=0).clip(min=1e-9)
        least = weight[weight > 0].min(initial=np.inf)
        if not np.any(critical := weight >= _CRITICAL * least):
            return
        for d in spell.rated_kw:
            self.refill(d, 0.0)
            self._reserves.append((least, self._level[d]))
        stocks = [self._ders[d] for d in spell.rated_kw]
        burns = [(der.kw, *_burn(der, stocks)) for der in stocks if der.idle_fuel_kw]
        in_bursts = max((per_kw + idle_kw / kw for kw, per_kw, idle_kw in burns), default=1.0)
        for rows in self._periods(spell):
            worth = (spell.hours * spell.worth)[rows] @ classes.demand_kw[rows]
            self._add_period(spell, rows, _RESERVE_WORTH * in_bursts * least * worth * critical)

    def limit_reserves(self, lost_kwh: float) -> None:
        """Bounds what is kept for late repairs, given the weighted energy that is already lost."""
        if self._reserves:
            scale = _PREMIUM / self._base_kva
            to_lose = [(-scale * value_kwh, shed) for *_, value_kwh, shed in self._shed]
            self._rows.append(([*self._reserves, *to_lose], scale * lost_kwh))

    def _periods(self, spell: Spell) -> Iterable[slice]:
        """Joins neighbouring rows in which the same sources suffice for the same classes.

        Their mean then stands for them all, and sun is never averaged with night.
        """
        battery_kw = sum(kw for d, kw in spell.rated_kw.items() if not self._ders[d].has_tank)
        steps_kw = np.array([-battery_kw, 0.0, battery_kw, sum(spell.rated_kw.values())])
        asked_kw = spell.drawn * spell.classes.demand_kw.cumsum(axis=1) - spell.free_kw[:, None]
        regime = (asked_kw[:, :, None] > steps_kw).sum(axis=1)
        bounds, length_h = [0], 0.0
        for row, hours in enumerate(spell.hours):
            differs = np.any(regime[row] != regime[bounds[-1]])
            faded = spell.worth[row] < 0.8 * spell.worth[bounds[-1]]
            if row and (differs or faded or length_h + hours > _LONGEST_H):
                bounds, length_h = [*bounds, row], 0.0
            length_h += hours
        return [slice(*pair) for pair in pairwise([*bounds, len(spell.hours)])]

    def _add_period(self, spell: Spell, rows: slice, worth_kwh: Floats) -> dict[int, int]:
        """Adds one period, and returns the column of the share of each class that is shed."""
        hours, base_kva = float(spell.hours[rows].sum()), self._base_kva
        mean = spell.hours[rows] / hours / base_kva
        demand = spell.drawn * (mean @ spell.classes.demand_kw[rows]) * (worth_kwh > 0)
        shed = {k: self._column(1.0, worth_kwh[k]) for k in np.flatnonzero(demand > 1e-7).tolist()}
        balance, running = [(-demand[k], column) for k, column in shed.items()], {}
        for d, kw in spell.rated_kw.items():
            der, before, given = self._ders[d], self._before(d), self._column(kw / base_kva)
            self._level[d] = self._new_level(d)
            balance.append((-1, given))
            if der.has_tank:
                running[d] = self._column(1.0)
                self._rows.append(([(1, given), (-kw / base_kva, running[d])], 0.0))
                per_kw, idle_kw = _burn(der, [self._ders[k] for k in spell.rated_kw])
                spent = [(per_kw, given), (idle_kw / base_kva, running[d])]
            else:
                balance.append((1, charge := self._column(der.kw / base_kva)))
                spent = [(1 / der.efficiency, given), (-der.efficiency, charge)]
            spent = [(hours * factor, column) for factor, column in spent]
            self._rows.append(([(1, self._level[d]), (-1, before), *spent], 0.0))
        self._rows.append((balance, float(mean @ spell.free_kw[rows] - demand.sum())))
        if running.keys() >= set(spell.island.formers):
            formed: Terms = [(-1, running[d]) for d in spell.island.formers]
            self._rows += [([(-1, column), *formed], -1.0) for column in shed.values()]
        return shed

    @cached_property
    def _matrices(self) -> Matrices:
        values, columns = zip(*(term for terms, _ in self._rows for term in terms), strict=True)
        ends = np.cumsum([0, *(len(terms) for terms, _ in self._rows)])
        rows = sparse.csr_array((values, columns, ends), (len(self._rows), len(self._costs)))
        most, upper = np.array([bound for _, bound in self._rows]), np.array(self._upper)
        return Matrices(np.array(self._costs), rows, most - np.inf, most, 0 * upper, upper)

    def attach(self, period_model: PeriodBlock) -> Any:
        """Lets the model follow a period, and returns the weighted kWh that are lost after it."""
        block, program, base_kva = period_model.block, self._matrices, period_model.problem.base_kva
        block.later = pyo.Var(range(len(self._costs) + 1), bounds=(0, None))
        *columns, lost = variables = list(block.later.values())
        for variable, upper in zip(columns, self._upper, strict=True):
            variable.setub(upper)
        matrix, free = program.rows, [None] * len(self._rows)
        arrays = (matrix.data.tolist(), matrix.indices.tolist(), matrix.indptr.tolist())
        block.energy = RowBlock(*arrays, free, program.most.tolist(), variables)
        with Rows(block, "stocks") as rows:
            rows.equal([*zip(program.costs / self._base_kva, columns, strict=True), (-1, lost)])
            for d, column in self.first.items():
                usable = [(self._base_kva / base_kva, columns[column]), (-1, block.stored[d])]
                rows.at_most(usable, -self._floor_kwh(d) / base_kva)
        return self._base_kva * lost

    def served_shares(self) -> Floats:
        """The share of the time to come for which the present stocks can serve each load."""
        upper = self._matrices.upper.copy()
        for d, column in self.first.items():
            upper[column] = (self._stored_kwh[d] - self._floor_kwh(d)) / self._base_kva
        x = replace(self._matrices, upper=upper).solve()
        assert x is not None, "shedding everything is always possible"
        dark_h, all_h = np.zeros((2, len(self._weights)))
        for spell, k, hours, _, shed in self._shed:
            loads = spell.island.loads[spell.classes.of_load == k]
            dark_h[loads] += hours * x[shed]
            all_h[loads] += hours
        return np.asarray(1 - dark_h / all_h.clip(min=1e-9))


def _burn(der: Der, stocks: list[Der]) -> tuple[float, float]:
    """The fuel that a generator burns for each kW, and for each hour at idle, among these stocks.

    Beside a battery it saves its idling by running in bursts. About half of its energy then passes
    through the battery, and a burst lasts whole steps.
    """
    efficiency = max((other.efficiency for other in stocks if not other.has_tank), default=None)
    if not der.idle_fuel_kw or efficiency is None:
        return burn_per_kw(der), der.idle_fuel_kw or _LEAST_IDLE * der.kw * der.forming
    return burn_per_kw(der) * (1 + efficiency**-2) / 2, _WHOLE_STEPS * der.idle_fuel_kw
