"""Plans the crews' routes and the mobile generators' sites for the least weighted lost energy."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Floats
from ...scenarios.crews.generators import MobileGenerator
from ...scenarios.crews.hours import WorkingHours
from ...scenarios.crews.rules import CrewRules
from ...scenarios.crews.safety import WorkingWeather
from ...scenarios.crews.status import FieldStatus, GeneratorStatus, Job
from ..problem import Situation
from ..strategy import Setup
from .losses import Losses, Toggle
from .outlook import RestorationOutlook
from .routes import Routes, Tasks
from .search import FEW_TASKS, improved
from .siting import itinerary

_WORK_PER_TASK, _LEAST_TASKS = 15_000, 50
"""The budget of a search in the units of `SupplyModel.work`, and the fewest tasks counted."""
_LEAST_EFFORT = 0.25
"""The share of that budget for a search in which every task is on a route already."""
_REVIEW_WORK, _THOROUGH_WORK = 400_000, 3_000_000
"""The work that goes into making room on ties: for one plan, and for a search of few tasks."""
_WORTH_A_CHANGE = 0.005
"""The share of the loss that new routes must save before the crews' present ones are changed."""
_HASTE = 1e-7
"""The price of each minute until a task is done, as a share of an hour without any supply.

It makes work that restores nothing end early too.
"""
_SITING_TIMES = 24
"""The most times at which a mobile generator's next move is weighed."""
_LAST_MIN = 1e6


@dataclass(frozen=True, eq=False)
class FieldPlan:
    """The routes and the journeys that were chosen, with the outlook that judged them."""

    tasks: Tasks
    outlook: RestorationOutlook
    routes: Routes
    journeys: Mapping[str, Sequence[Job]]
    """The journeys that each mobile generator has yet to begin."""
    toggles: Sequence[Toggle]
    """When the DERs are in service."""

    @cached_property
    def done_min(self) -> list[float]:
        """When each of the tasks is expected to be done."""
        return _done_min(self.tasks, self.routes)

    @property
    def jobs(self) -> list[Job]:
        """The crews' visits that have yet to begin."""
        jobs: list[Job] = []
        self.tasks.done_min(self.routes, jobs=jobs)
        return jobs

    def restored_min(self, done_min: Sequence[float], transfers: bool = True) -> Floats:
        """When each load has supply for good, if the tasks are done at these minutes.

        Without `transfers`, only its normal path counts.
        """
        times_min = self.outlook.milestones_min(done_min)
        return self.outlook.losses.restored_min(times_min, self.toggles if transfers else ())


def plan_field(
    setup: Setup,
    rules: CrewRules,
    status: FieldStatus,
    situation: Situation,
    healthy: Solution | None,
    *,
    searches: bool,
) -> FieldPlan:
    """The plan for the damage and the weather that are known now.

    Unless it `searches`, the crews keep their routes, or their standing rule, and only the mobile
    generators are planned.
    """
    hours = WorkingHours(rules, WorkingWeather.as_reported(status.unsafe))
    tasks, controlled = Tasks(status, hours, setup.case.scenario), setup.settings.strategy != "none"
    ordered = tasks.as_ordered()
    is_ordered = any(ordered)
    routes = tasks.completed(ordered)
    if not is_ordered or tasks.done_min(routes) is None:
        routes, is_ordered = tasks.by_rule(controlled), False
    outlook = RestorationOutlook(setup, tasks, situation, healthy, _span_min(setup, tasks, routes))
    planner = _Planner(setup, tasks, outlook, situation)
    journeys, toggles = planner.site(routes)
    if searches and tasks.open and routes:
        starts = [routes, *([tasks.by_rule(controlled)] if is_ordered else [])]
        if controlled and rules.wiring.is_tie.any():
            starts.append(tasks.by_rule(controlled=False))
        new_share = 1 - sum(map(len, ordered)) / len(tasks.open)
        best = planner.search(starts, toggles, min(_LEAST_EFFORT + new_share, 1.0))
        if best != routes and planner.prefers(best, routes, toggles, _WORTH_A_CHANGE * is_ordered):
            routes = best
            journeys, toggles = planner.site(routes)
    return FieldPlan(tasks, outlook, routes, journeys, toggles)


def _done_min(tasks: Tasks, routes: Routes) -> list[float]:
    return (tasks.done_min(routes) if routes else None) or tasks.without_crews()


def _span_min(setup: Setup, tasks: Tasks, routes: Routes) -> float:
    """The minutes until the last task is done, or if some damage stays, until the run ends."""
    scenario, now_min, done_min = setup.case.scenario, tasks.status.at_min, _done_min(tasks, routes)
    stays = tasks.status.other_damage or not all(map(math.isfinite, done_min))
    last_min = max([*filter(math.isfinite, done_min), scenario.duration_min if stays else 0.0])
    return max(last_min - now_min, scenario.step_min)


class _Planner:
    """Prices routes, searches for better ones, and sites the mobile generators around them."""

    def __init__(
        self, setup: Setup, tasks: Tasks, outlook: RestorationOutlook, situation: Situation
    ) -> None:
        self._setup, self._tasks, self._outlook = setup, tasks, outlook
        self._stored_kwh, self._losses = situation.stored_kwh, outlook.losses
        self._losses.supply.spare_work = _REVIEW_WORK
        self._haste_kwh = _HASTE * float(self._losses.supply.value_kw.sum())
        # Uncertain times would not keep to the steps for which a plan had been fitted.
        self._in_steps = not setup.case.scenario.crews.estimate_error

    def cost(self, routes: Routes, toggles: Sequence[Toggle]) -> float:
        """The weighted kWh that routes lose; infinite if they cannot be followed."""
        self._losses.supply.work += 15 + len(self._tasks.open)
        if (done_min := self._tasks.done_min(routes)) is None:
            return math.inf
        times_min = self._outlook.milestones_min(done_min, self._in_steps)
        return self._losses.kwh(times_min, toggles) + self._haste(done_min)

    def prefers(self, new: Routes, old: Routes, toggles: Sequence[Toggle], share: float) -> bool:
        """Whether new routes save this share of the loss, and cost nothing if ties carry less.

        For both, load is moved to make room wherever a tie falls short.
        """
        done_min = [_done_min(self._tasks, routes) for routes in (old, new)]
        times_min = [self._outlook.milestones_min(own, self._in_steps) for own in done_min]

        def reviewed_kwh(losses: Losses) -> list[float]:
            for own_min in times_min:
                losses.review(own_min, toggles, _REVIEW_WORK)
            return [losses.kwh(own_min, toggles) for own_min in times_min]

        old_kwh, new_kwh = np.add(reviewed_kwh(self._losses), list(map(self._haste, done_min)))
        if new_kwh >= old_kwh * (1 - share):
            return False
        old_kwh, new_kwh = reviewed_kwh(self._losses.cautious())
        return bool(new_kwh <= old_kwh + 1e-6)

    def search(self, starts: Sequence[Routes], toggles: Sequence[Toggle], effort: float) -> Routes:
        """The best routes that are found from the best of these, with this share of the budget."""
        supply = self._losses.supply
        supply.spare_work = int(effort * _THOROUGH_WORK) * (len(self._tasks.open) <= FEW_TASKS)
        start = min(starts, key=lambda routes: self.cost(routes, toggles))
        budget = effort * _WORK_PER_TASK * max(len(self._tasks.open), _LEAST_TASKS)
        before = supply.work
        return improved(
            self._tasks,
            start,
            lambda routes: self.cost(routes, toggles),
            lambda: (supply.work - before) / budget,
        )

    def site(self, routes: Routes) -> tuple[dict[str, list[Job]], list[Toggle]]:
        """The journeys of each mobile generator in turn, and when all DERs are in service.

        Each unit is planned around those before it, and around the present places of the rest.
        """
        tasks, outlook = self._tasks, self._outlook
        units = list(zip(tasks.hours.rules.generators, tasks.status.generators, strict=True))
        if self._setup.settings.strategy == "none" or not units:
            return {}, outlook.standing
        times_min = outlook.milestones_min(_done_min(tasks, routes))
        grid_min = self._siting_times_min(times_min)
        hours = np.diff(np.interp(grid_min, *outlook.clock))
        journeys, visits = {}, {unit.name: self._visits(unit, now, []) for unit, now in units}
        for unit, now in units:
            others = [
                *outlook.standing,
                *(t for n, v in visits.items() if n != unit.name for t in v),
            ]
            without_kw = self._losses.served_kw(times_min, others, grid_min[:-1])
            gain_kwh = {}
            for site, der in unit.ders.items():
                with_kw = self._losses.served_kw(
                    times_min, others, grid_min[:-1], outlook.der_bit[der]
                )
                gain_kwh[site] = (
                    self._fuelled((with_kw - without_kw).clip(0), unit, now, grid_min) * hours
                )
            journeys[unit.name] = itinerary(
                unit, now, tasks.hours, grid_min, gain_kwh, tasks.step_min
            )
            visits[unit.name] = self._visits(unit, now, journeys[unit.name])
        return journeys, [*outlook.standing, *(toggle for own in visits.values() for toggle in own)]

    def _haste(self, done_min: Sequence[float]) -> float:
        """The small price, in weighted kWh, of the time until each task is done."""
        if math.isinf(total_min := sum(done_min)):
            total_min = sum(min(at_min, _LAST_MIN) for at_min in done_min)
        return self._haste_kwh * total_min

    def _siting_times_min(self, times_min: Sequence[float]) -> Floats:
        """Now, the next step, the starts of some steps at which work is done, and the end."""
        now_min, step_min = self._outlook.now_min, self._tasks.step_min
        end_min = float(self._outlook.clock[0][-1])
        later = np.unique(
            np.ceil(np.array([t for t in times_min if now_min < t < end_min]) / step_min)
        )
        if len(later) > _SITING_TIMES:
            later = later[(np.linspace(0, 1, _SITING_TIMES) ** 2 * (len(later) - 1)).astype(int)]
        return np.unique([now_min, now_min + step_min, *(later * step_min), end_min])

    def _fuel_kwh(self, unit: MobileGenerator, now: GeneratorStatus) -> float:
        """The fuel that a unit has. While it is not connected, that of a full tank is assumed."""
        network = self._setup.scope.network
        if now.site and now.ready_min <= self._outlook.now_min:
            return float(self._stored_kwh[network.der_index[unit.ders[now.site]]])
        return network.feeder.ders[network.der_index[next(iter(unit.ders.values()))]].kwh

    def _fuelled(
        self, gain_kw: Floats, unit: MobileGenerator, now: GeneratorStatus, grid_min: Floats
    ) -> Floats:
        """The gain at a site, as far as the unit's fuel would last there at full power."""
        network = self._setup.scope.network
        rating_kw = network.feeder.ders[network.der_index[next(iter(unit.ders.values()))]].kw
        burnt_kwh = np.minimum(gain_kw, rating_kw) * np.diff(grid_min) / 60
        left_kwh = self._fuel_kwh(unit, now) - (burnt_kwh.cumsum() - burnt_kwh)
        return np.asarray(gain_kw * (left_kwh / np.maximum(burnt_kwh, 1e-9)).clip(0, 1))

    def _visits(
        self, unit: MobileGenerator, now: GeneratorStatus, journeys: Sequence[Job]
    ) -> list[Toggle]:
        here = []
        if now.site:
            times = now.ready_min, now.ready_min, now.ready_min
            here.append(Job(unit.name, unit.ders[now.site], "connect", *times, None, None))
        return self._outlook.visits([*here, *journeys], self._fuel_kwh(unit, now))
