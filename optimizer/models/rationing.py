"""Looks to the end of an outage, to give the charge and the fuel of each island their value."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest

import numpy as np

from ...feeders_dss.grid.network import Supply
from ...feeders_dss.grid.state import Damage
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools, Floats
from ...scenarios.events.event import step_of
from ..problem import RestorationProblem
from ..strategy import Outlook, Setup
from .energy_model import EnergyModel, Spell
from .expected_outage import OutageHistory, chance_of_lasting, hours_until_chance
from .islands import Island, Reach, fed_later, grid_fed
from .load_classes import load_classes

_LONGEST_H = 14 * 24.0
"""How far the energy model looks at most."""
_DELAY_H = 24.0
"""The delay of an announced repair for which a reserve is kept."""
_CHANGES = 6
"""The most changes of the damage that are followed. The others count from the next of those."""
_LATER, _DISCOUNT_PER_H = 0.98, 2e-4
"""What a kWh counts later, and how that falls. Of two equal gains, the earlier is taken."""
_MARGIN, _MARGIN_PER_ERROR = 0.03, 0.5
"""The share by which later demand is raised: always, and for each unit of the forecast's error."""
_MOST_DRAWN = 1.2
"""The most that losses are taken to multiply an island's demand by, whatever a light load shows."""
_SPARE = 0.85
"""The share of its sources' spare kW with which an island could surely take on more load."""


@dataclass(frozen=True, eq=False)
class Ration:
    """The energy model of one decision.

    Attributes:
        model: What the islands lose later, given their stocks.
        islanded: The DERs with a stock that are off the grid now, and so valued by it alone.
    """

    model: EnergyModel
    islanded: frozenset[int]


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The steps from `first` up to `end`, in which the damage stays the same."""

    first: int
    end: int
    islands: list[Island]
    on_grid: Bools
    """The buses that the grid feeds."""
    uncertain: Bools
    """The buses that it would feed if the damage without an estimate were repaired."""


class Rationing:
    """Makes the energy model of each decision, from the islands of a plan and the forecast."""

    def __init__(self, setup: Setup, history: OutageHistory) -> None:
        self._setup, self._history, self._step_h = setup, history, setup.case.step_h
        self._foresight = setup.settings.foresight
        self._error = 0.0 if self._foresight else setup.case.scenario.forecast.error
        self._damage: Damage | None = None
        self._carried = np.ones(len(setup.case.feeder.loads))
        """The share of each load that the network of its island has been seen to allow."""
        self._reaches: dict[Damage, Reach] = {}

    def plan(
        self, problem: RestorationProblem, outlook: Outlook, best: Solution | None, first: int = 1
    ) -> Ration | None:
        """The energy model from step `first` on; None if no stock is or will be in an island.

        `best` is a good plan for this step alone, whose islands are taken to stay.
        """
        now, network, ders = problem.situation, problem.network, problem.feeder.ders
        stocks = [d for d, der in enumerate(ders) if der.stores_energy]
        plan = best.supply if best else network.supply(now.state)
        islanded = frozenset(d for d in stocks if not grid_fed(plan)[network.der_bus[d]])
        if not (islanded or (stocks and self._foresight)):
            return None
        if is_new := now.period.damage != self._damage:
            self._damage, self._reaches = now.period.damage, {}
        if best and is_new:
            present = self._reach(problem, now.period.damage)
            self._carried = _carried(problem, best, present.islands(plan, grid_fed(plan)))
        self._carried = np.maximum(self._carried, problem.served_now)

        model, deliveries = EnergyModel(problem), outlook.deliveries()
        stretches = self._stretches(problem, outlook, plan, first)
        for stretch, following in zip_longest(stretches, stretches[1:]):
            for d in stocks:
                if ders[d].has_tank and stretch.first in deliveries.get(ders[d].name, ()):
                    model.refill(d, math.inf)
                elif (
                    self._foresight and not ders[d].has_tank and stretch.on_grid[network.der_bus[d]]
                ):
                    hours = (stretch.end - stretch.first) * self._step_h
                    model.refill(d, hours * ders[d].kw * ders[d].efficiency)
            for island in stretch.islands:
                if stretch.end > stretch.first:
                    model.add_spell(self._spell(problem, outlook, best, stretch, island))
                if following and not self._foresight and following.on_grid[island.bus]:
                    end = stretch.end + math.ceil(_DELAY_H / self._step_h)
                    late = replace(stretch, first=stretch.end, end=end, uncertain=stretch.on_grid)
                    model.add_delay(self._spell(problem, outlook, best, late, island))
        if not (model.first and any(stretch.islands for stretch in stretches)):
            return None
        off_grid = ~grid_fed(plan)[network.load_bus]
        model.limit_reserves(float((self._history.unserved_kwh * problem.scope.weights) @ off_grid))
        return Ration(model, islanded)

    def steps(self, problem: RestorationProblem, outlook: Outlook) -> int:
        """The steps for which energy may be worth keeping: past the last announced change, and
        while the chance that other damage lasts outweighs the difference of the weights."""
        now, weights = problem.situation, problem.scope.weights
        if self._foresight:
            return min(self._setup.case.steps - now.step, math.ceil(_LONGEST_H / self._step_h))
        steps = max(self._setup.horizon_steps, *(step + 1 for step in outlook.changes()), 1)
        if self._history.without_estimate(now.period.damage, now.step):
            ratio = weights.min(initial=np.inf) / weights.max(initial=1e-9)
            hours = hours_until_chance(min(ratio, 1.0), self._history.expected_min(now) / 60)
            steps = max(steps, math.ceil(hours / self._step_h) + 1)
        return min(steps, math.ceil(_LONGEST_H / self._step_h))

    def _reach(self, problem: RestorationProblem, damage: Damage) -> Reach:
        if damage not in self._reaches:
            self._reaches[damage] = Reach(problem, damage)
        return self._reaches[damage]

    def _stretches(
        self, problem: RestorationProblem, outlook: Outlook, plan: Supply, first: int
    ) -> list[_Stretch]:
        now, end = problem.situation, self.steps(problem, outlook)
        damage, present = now.period.damage, self._reach(problem, now.period.damage)
        unknown = self._history.without_estimate(damage, now.step)
        cleared = {
            name: step
            for name, at_min in damage.expected_clear_min.items()
            if (step := step_of(at_min, 60 * self._step_h) - now.step) > 0
        }
        changes = sorted(s for s in {*outlook.changes(), *cleared.values()} if first < s < end)
        picks = np.linspace(0, len(changes) - 1, min(len(changes), _CHANGES)).round().astype(int)
        deliveries = {
            s for steps in outlook.deliveries().values() for s in steps if first < s < end
        }
        bounds = sorted({first, *(changes[k] for k in picks), *deliveries, max(first, end)})
        stretches = []
        if first == 1:  # the present takes no time here, but a repair that ends it may be late
            on_grid = grid_fed(plan)
            islands = _with_stocks(problem, present.islands(plan, on_grid))
            stretches.append(_Stretch(1, 1, islands, on_grid, on_grid))
        for start, stop in pairwise(bounds):
            later = outlook.damage(start)
            cut = {name for name, step in cleared.items() if step <= start} & later.faulted
            later = replace(later, tripped=later.tripped | cut, faulted=later.faulted - cut)
            reach = self._reach(problem, later)
            on_grid = fed_later(plan, present, reach)
            hoped = fed_later(plan, present, self._reach(problem, later.without(unknown)))
            islands = _with_stocks(problem, reach.islands(plan, on_grid))
            stretches.append(_Stretch(start, stop, islands, on_grid, hoped & bool(unknown)))
        return stretches

    def _spell(
        self,
        problem: RestorationProblem,
        outlook: Outlook,
        best: Solution | None,
        stretch: _Stretch,
        island: Island,
    ) -> Spell:
        ders, load_kva = problem.feeder.ders, problem.network.load_kva[island.loads]
        bounds = self._bounds(problem.situation.step, stretch)
        hours, start_h = np.diff(bounds) * self._step_h, (bounds[:-1] + bounds[1:] - 1) / 2
        start_h *= self._step_h
        worth = _LATER * (1 - _DISCOUNT_PER_H) ** start_h
        if stretch.uncertain[island.bus]:
            worth *= chance_of_lasting(start_h, self._history.expected_min(problem.situation) / 60)
        demand_kw, available_kw = self._forecast(problem, outlook, bounds)
        demand_kw = demand_kw[:, island.loads] * self._carried[island.loads]
        power_factor = np.abs(load_kva.real).sum() / max(np.abs(load_kva).sum(), 1e-9) or 1.0
        rated_kw = {
            d: min(ders[d].kw, power_factor * ders[d].kva)
            for d in island.ders
            if ders[d].stores_energy
        }
        free_kw = available_kw[:, [d for d in island.ders if d not in rated_kw]].sum(axis=1)
        free_kw -= demand_kw.clip(max=0).sum(axis=1)
        power_kw = free_kw + sum(ders[d].kw for d in rated_kw)
        classes = load_classes(problem.scope, island, demand_kw.clip(min=0), power_kw)
        drawn = _drawn(best, island) * (1 + _MARGIN + _MARGIN_PER_ERROR * self._error)
        return Spell(island, hours, worth, classes, drawn, free_kw, rated_kw)

    def _bounds(self, step: int, stretch: _Stretch) -> np.ndarray:
        """The steps that divide a stretch into hours, or into steps where those are longer."""
        each = max(round(1 / self._step_h), 1)
        inner = range(stretch.first + each - (step + stretch.first) % each, stretch.end, each)
        return np.unique([stretch.first, *inner, stretch.end])

    def _forecast(
        self, problem: RestorationProblem, outlook: Outlook, bounds: np.ndarray
    ) -> tuple[Floats, Floats]:
        """The demand of each load and the power of each DER between these steps, from samples."""
        network, rows = problem.network, []
        for first, end in pairwise(bounds.tolist()):
            count = min(end - first, 4 if first < self._setup.horizon_steps else 1)
            steps = [first + (2 * k + 1) * (end - first) // (2 * count) for k in range(count)]
            samples = []
            for step in steps:
                then = outlook.conditions(step)
                demand_kw = network.load_kva.real * then.load_scale
                if then.homes:  # beyond what they have offered, their export is not relied on
                    least_kw = -np.inf if step < self._setup.horizon_steps else 0.0
                    demand_kw = demand_kw + then.homes.preferred_kw.clip(min=least_kw)
                samples.append(np.concatenate([demand_kw, then.available_kw]))
            rows.append(np.mean(samples, axis=0))
        demand_kw, available_kw = np.hsplit(np.array(rows), [len(network.load_bus)])
        weather = np.array([der.renewable for der in problem.feeder.ders])
        return demand_kw, available_kw * (1 - _MARGIN_PER_ERROR * self._error * weather)


def _with_stocks(problem: RestorationProblem, islands: list[Island]) -> list[Island]:
    ders = problem.feeder.ders
    return [island for island in islands if any(ders[d].stores_energy for d in island.ders)]


def _drawn(best: Solution | None, island: Island) -> float:
    """The kW that an island's DERs give for each kW that its loads draw."""
    if best is None or (load_kw := best.load_kva.real[island.loads].sum()) <= 1e-6:
        return 1.0
    return float(np.clip(best.der_kva.real[island.ders].sum() / load_kw, 1.0, _MOST_DRAWN))


def _carried(problem: RestorationProblem, best: Solution, islands: list[Island]) -> Floats:
    """The share of each load that the network allows, by a plan that spares no energy.

    What that plan leaves out although its sources have power to spare is beyond a voltage, a
    rating or the limit of a phase. Energy that was kept for it would never be used.
    """
    period, scope = problem.situation.period, problem.scope
    most_kw, given_kw = problem.power_range_kw[1], best.der_kva.real
    if period.forming_kw is not None and period.following_kw is not None:
        forming = [der.name in best.state.forming for der in problem.feeder.ders]
        most_kw = np.minimum(most_kw, np.where(forming, period.forming_kw, period.following_kw))
    lacking_kw = problem.network.load_kva.real * period.conditions.load_scale * (1 - best.served)
    carried = np.ones(len(lacking_kw))
    for island in islands:
        own_kw = lacking_kw[island.loads].clip(min=0)
        alone = scope.sheddable[island.loads] & (scope.shedding != "none")
        path_kw = np.bincount(island.load_cell, own_kw * ~alone, len(island.parent))
        for cell, parent in enumerate(island.parent):
            path_kw[cell] += path_kw[parent] if parent >= 0 else 0.0
        spare_kw = _SPARE * most_kw[island.ders].sum() - given_kw[island.ders].sum()
        has_room = path_kw[island.load_cell] + own_kw * alone < spare_kw
        limited = island.loads[has_room & (own_kw > 0) & best.supply.buses[island.bus]]
        carried[limited] = best.served[limited]
    return carried
