"""The controller's desk for the field: it plans the crews' work, and words their orders."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...optimizer.dispatch.planner import FieldPlan, plan_field
from ...optimizer.problem import Situation
from ...optimizer.strategy import Check, Decision, Setup
from ...optimizer.switching.sheet_times import LostLoad
from ...scenarios.crews.orders import Orders, SwitchingOrder
from ...scenarios.crews.rules import CrewRules
from ...scenarios.crews.status import FieldStatus

_NOTABLE_MIN = 5.0
"""The change of an estimate, in minutes, for which the routes are planned again."""


class Dispatcher:
    """Plans as a step begins, if there is news. Of the field it knows only the crews' status."""

    def __init__(self, setup: Setup, rules: CrewRules) -> None:
        self._setup, self._rules = setup, rules
        self._status: FieldStatus | None = None
        self._planned_step = -1
        self._expected_min: dict[tuple[str | None, str | None], float] = {}
        """When the last plan has each task done, by its kind and element."""
        self._known: set[object] = set()
        """The damage and the weather that the last plan was made for."""
        self._routes: dict[int | str, Sequence[str]] = {}
        """The orders that this step's plan gives."""
        self.plan: FieldPlan | None = None
        """The plan that was made in the present step, if one was."""

    def planned(
        self, situation: Situation, heard: Mapping[str, Any] | None, healthy: Solution | None
    ) -> Situation:
        """The situation with the crews' status, and with the times of any new plan."""
        self._status = status = FieldStatus.from_json(heard) if heard else self._status
        rules = self._rules
        situation = replace(situation, crews=status)
        if status is None or situation.step == self._planned_step:
            self._routes = {}
            return situation
        self._planned_step, self._routes, self.plan = situation.step, {}, None
        searches = rules.planned and self._has_news(status, situation)
        sites = rules.generators and self._setup.settings.strategy != "none"
        if not (searches or (sites and (status.damage or status.other_damage))):
            return situation
        self.plan = plan = self.survey(situation, healthy, searches)
        if searches:
            self._routes |= dict(plan.tasks.orders(plan.routes))
            situation = self._with_estimates(situation, plan)
        return self._with_departures(situation, plan)

    def survey(self, situation: Situation, healthy: Solution | None, searches: bool) -> FieldPlan:
        """The plan for the present status. Unless it `searches`, the crews go on as they would."""
        assert self._status is not None
        return plan_field(
            self._setup, self._rules, self._status, situation, healthy, searches=searches
        )

    def orders(self, situation: Situation, decision: Decision, check: Check) -> Orders:
        """The orders that go with a decision. A strategy's own replace the plan's."""
        own = {entry.rpartition(" ")[2] for route in decision.crews.values() for entry in route}
        routes = {
            who: [entry for entry in route if entry.rpartition(" ")[2] not in own]
            for who, route in self._routes.items()
        }
        times = self._setup.scope.times
        switching = tuple(
            SwitchingOrder(operation.verb, operation.name, times.takes_min(operation), stage.at_min)
            for stage in decision.stages
            for operation in stage.operations
            if (operation.verb == "open" or operation.verb == "close")
            and operation.name in self._rules.switches
        )
        first = not switching or self._switching_pays(situation, decision, switching, check)
        return Orders(routes | dict(decision.crews), switching, first)

    def _switching_pays(
        self,
        situation: Situation,
        decision: Decision,
        switching: Sequence[SwitchingOrder],
        check: Check,
    ) -> bool:
        """Whether switching restores more load for each minute of a crew than the repairs do.

        It always goes first if it drops load, or ends a state that is not safe.
        """
        status, settings = self._status, self._rules.settings
        lost_kw = LostLoad.of(self._setup.scope, situation, decision.stages).kw
        if status is None or not status.damage or lost_kw[-1] > lost_kw[0] + 1e-6:
            return True
        trip_min = settings.travel_min or 0.0
        switching_min = sum(order.work_min + trip_min for order in switching)
        repairs_min = sum(r.repair_min + r.clear_min * r.faulted + trip_min for r in status.damage)
        pays = (lost_kw[0] - lost_kw[-1]) * repairs_min >= lost_kw[-1] * switching_min
        return (pays and lost_kw[0] > lost_kw[-1]) or not check(situation.state).safe

    def _has_news(self, status: FieldStatus, situation: Situation) -> bool:
        """Whether there is new damage or weather, or a task will not end when it was planned to."""
        told = situation.period.damage
        known: set[object] = {(r.place, r.reported_min) for r in status.damage} | set(told.stuck)
        known |= {(name, told.expected_repair_min.get(name)) for name in status.other_damage}
        known.update(status.unsafe)
        is_new, self._known = not known <= self._known, known
        strays = any(
            abs(crew.free_min - self._expected_min.get((crew.task, crew.element), -math.inf))
            > _NOTABLE_MIN
            for crew in status.crews
            if crew.task in ("clear", "repair")
        )
        return bool(status.damage) and (is_new or strays)

    def _with_estimates(self, situation: Situation, plan: FieldPlan) -> Situation:
        """The situation with the new plan's times, which the crews announce only afterwards."""
        tasks, damage = plan.tasks, situation.period.damage
        pairs = list(zip(tasks.all, plan.done_min, strict=True))
        self._expected_min = {(t.kind, tasks.elements[t.place][0]): at_min for t, at_min in pairs}
        if not self._rules.settings.announce:
            return situation
        ours = damage.names.difference(tasks.status.other_damage)
        repair_min, clear_min = (
            {
                name: at_min
                for task, at_min in pairs
                for name in tasks.elements[task.place]
                if task.kind == kind and name in ours and math.isfinite(at_min)
            }
            for kind in ("repair", "clear")
        )
        damage = replace(
            damage,
            expected_repair_min={**damage.expected_repair_min, **repair_min},
            expected_clear_min={**damage.expected_clear_min, **clear_min},
        )
        return replace(situation, period=replace(situation.period, damage=damage))

    def _with_departures(self, situation: Situation, plan: FieldPlan) -> Situation:
        """Orders the units that leave in this step, and shows the strategy their sites as empty."""
        network, stored_kwh = self._setup.scope.network, situation.stored_kwh.copy()
        end_min = plan.outlook.now_min + self._setup.case.scenario.step_min
        for unit in self._rules.generators:
            journeys = plan.journeys.get(unit.name)
            if journeys and journeys[0].leaves_min < end_min - INSTANT_MIN:
                goal = journeys[0].element
                self._routes[unit.name] = [site for site, der in unit.ders.items() if der == goal]
                stored_kwh[[network.der_index[der] for der in unit.ders.values()]] = 0.0
        return replace(situation, stored_kwh=stored_kwh)
