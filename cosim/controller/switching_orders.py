"""Completes any strategy's decision into a sheet that the switchgear can carry out.

A strategy is shown planned work as already isolated, and says how the rest is to be supplied. The
way there from the true state is found here, so that every strategy transfers before it isolates.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import Operation, operations_between
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...optimizer.local_search.search import QuickSearch
from ...optimizer.problem import ProblemFactory, Situation
from ...optimizer.solvers.deadline import Clock
from ...optimizer.strategy import Check, Decision, Outlook, Setup, Stage
from ...optimizer.switching.order import attributed
from ...optimizer.switching.sequencer import Sequencer, Sheet
from ...optimizer.switching.under_load import (
    one_at_a_time,
    why_interrupted,
    with_disconnects_dead,
)
from ...scenarios.events.event import Event
from ..common.from_case import work_zones

_ISOLATED_FIRST = (
    "no safe order was found that transfers load before the planned work is isolated, so it is "
    "isolated first."
)


class SwitchingOrders:
    """Knows the schedule of planned work, and no other event."""

    def __init__(self, setup: Setup, events: Iterable[Event]) -> None:
        self._setup, self._scope = setup, setup.scope
        self._zones = work_zones(setup.case, setup.scope.network)
        self._schedule = [event for event in events if event.kind == "planned"]
        self._problems = ProblemFactory(setup.model, plain=False)
        self._by_crews = setup.settings.strategy == "none"
        self._true: tuple[State, Damage] | None = None
        """The state and the damage as they are, while work waits for its isolation."""
        self._ahead: tuple[object, list[Operation]] = None, []
        """The operations that stand by for coming work, and all that they depend on."""

    def as_shown(self, state: State, damage: Damage) -> tuple[State, Damage]:
        """The state and the damage for the strategy: all work that is due is isolated in them."""
        zones = self._zones
        isolated = zones.isolated(state, damage)
        self._true = None if isolated is state else (state, zones.tagged(state, damage))
        return isolated, zones.tagged(isolated, damage)

    def completed(
        self, shown: Situation, decision: Decision, outlook: Outlook, check: Check | None
    ) -> tuple[Situation, Decision]:
        """The situation with its true state, and the decision that starts from there."""
        scope, now, stages, notices = self._scope, shown, decision.stages, list[str]()
        check = None if self._by_crews else check
        if self._true:
            state, damage = self._true
            now = replace(shown, state=state, period=replace(shown.period, damage=damage))
            check = check and partial(check, period=now.period)
            if way := self._transferring_first(now, stages[-1].state, check):
                stages = way
            else:
                stages = (self._isolation(now, shown.state, check), *stages)
                notices += [] if self._by_crews else [_ISOLATED_FIRST]
        stages = one_at_a_time(scope, now, with_disconnects_dead(scope, now, stages, check))
        notices += why_interrupted(scope, now, stages)
        facts = decision.facts
        if notices:
            told = [str(facts["notice"])] if facts.get("notice") else []
            facts = {**facts, "notice": " ".join(told + notices)}
        ahead = self._ordered_ahead(replace(shown, state=stages[-1].state), outlook, check)
        standby = tuple(dict.fromkeys((*decision.standby, *ahead)))
        decision = replace(decision, stages=stages, facts=facts, standby=standby)
        return replace(shown, state=now.state), decision

    def _transferring_first(
        self, now: Situation, target: State, check: Check | None
    ) -> Sheet | None:
        if self._by_crews:
            return None
        problem = self._problems.frame(self._scope, now)
        sequencer = Sequencer.tuning(problem, check) if check else Sequencer(problem, None)
        return sequencer.order(target)

    def _isolation(self, now: Situation, isolated: State, check: Check | None) -> Stage:
        operations = tuple(
            replace(op, by="crew") if self._by_crews else attributed(self._scope, op)
            for op in self._zones.isolating(now.state, now.period.damage)
        )
        return Stage(operations, isolated, check(isolated) if check else None, now.memory.at_min)

    def _ordered_ahead(
        self, after: Situation, outlook: Outlook, check: Check | None
    ) -> list[Operation]:
        """The operations that must be under way now for coming work to start on time."""
        times, scenario, now_min = self._scope.times, self._setup.case.scenario, after.memory.at_min
        until_min = (after.step + 1) * scenario.step_min + times.longest_min - INSTANT_MIN
        exact = scenario.event_timing == "exact"
        coming = [
            event
            for event in self._schedule
            if now_min < (event.at_min if exact else event.step * scenario.step_min) < until_min
        ]
        if times.instant or not coming:
            return []
        key = coming, after.state.open, after.state.forming, after.period.damage
        if key != self._ahead[0]:
            period = outlook.period(coming[0].step - after.step, 1)
            names = after.period.damage.planned.union(*(event.targets for event in coming))
            damage = replace(after.period.damage, planned=names)
            state = self._zones.isolated(after.state, damage)
            period = replace(period, damage=self._zones.tagged(state, damage))
            if check:
                state = self._likely_target(replace(after, state=state, period=period), check)
            operations = tuple(operations_between(self._scope.network, after.state, state))
            way = with_disconnects_dead(self._scope, after, [Stage(operations, state, None)], None)
            self._ahead = key, [operation for stage in way for operation in stage.operations]
        return self._ahead[1]

    def _likely_target(self, then: Situation, check: Check) -> State:
        """The quick search's plan for a situation, as a guess at what the strategy will want."""
        problem = self._problems.frame(self._scope, then)
        search = QuickSearch(problem, partial(check, period=then.period))
        if not (verdict := search.settle(then.state)).safe:
            search.cure(verdict)
        if search.found:
            search.restore(Clock(math.inf))
        best = search.found[-1].solution if search.found else None
        return best.state if best else then.state
