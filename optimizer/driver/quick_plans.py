"""The plans of the quick search. From the first one on, a decision always holds a safe state."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.operation.limits import SOURCE_KINDS, Verdict
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Floats
from ..local_search.lost_phases import restore_phases
from ..local_search.search import QuickSearch
from ..local_search.starts import following_the_weather, transfers_undone
from ..solvers.errors import OutOfTime
from ..strategy import Decision, Stage
from ..switching.sequencer import Sheet
from .checks import RememberingCheck
from .context import Context
from .plan import Plan, Source

_CHECKS_TO_ORDER = 12
"""The power flows whose time is kept for ordering each operation."""
_AT_ONCE = (
    "no order of single operations was found that keeps every state safe, so they are made "
    "together. Made one by one, they may break a limit on the way."
)


class QuickPlans:
    """Starts from the present state, or from that of protection alone if it is unsafe or worse."""

    def __init__(self, context: Context, check: RememberingCheck) -> None:
        self._problem = problem = context.problem
        self._check, self._clock, self._sequencer = check, context.clock, context.sequencer
        self._period = period = problem.situation.period
        self._search = QuickSearch(
            problem, check, partial(context.outlook.probe, period.normal, 1.0)
        )
        alone, present = (
            period.protection_alone,
            self._search.start_at(following_the_weather(problem)),
        )
        self._floor_kw = problem.served_kw(alone) if alone else 0.0
        self._starts: list[Verdict] = []
        self.source_would_trip = False
        """Whether protection alone overloads a source, and so sets no floor of served load."""
        if not present.safe or problem.served_kw(self.best.state) < self._floor_kw - 1e-6:
            self._starts = [present, *transfers_undone(self._search)]
            violations = check(alone).violations if alone else ()
            self.source_would_trip = any(v.kind in SOURCE_KINDS for v in violations)
        self._held = 0
        """How many plans it had when it first held a safe state."""

    @property
    def best(self) -> Solution:
        solution = self._search.found[-1].solution
        assert solution is not None
        return solution

    @property
    def highest_v_pu(self) -> Floats:
        """The highest voltage of each node in any of the safe plans that it has met."""
        return np.asarray(np.max([v.solution.v_pu for v in self._search.found if v.solution], 0))

    def make_safe(self) -> None:
        """Transfers load, and then drops the least that will do. It ignores the time limit."""
        search, now = self._search, self._problem.situation.state
        for start in (verdict for verdict in self._starts if not verdict.safe):
            if not (search.found and self._clock.is_half_over()):
                search.cure(start)
        if not search.found:
            search.settle(replace(now, forming=frozenset()))
        self._starts, self._held = [], self._held or len(search.found)

    def keeps_everyone_connected(self) -> bool:
        """Whether a safe state leaves supply to all whom protection alone serves."""
        if self._problem.effort.spares_power_flows and not self._search.found:
            return False  # a cure could take minutes, and be in vain
        self.make_safe()
        alone, supply = self._period.protection_alone, self._problem.network.supply
        return not (alone and np.any(supply(alone).loads & ~self.best.supply.loads))

    def improve(self, ways_changed: bool) -> None:
        """Restores what it can. It raises OutOfTime at the time limit, and keeps what it has.

        The long search is for new ways of supply, and for loads that go with their cells.
        """
        self._clock.share()
        self._search.restore(self._clock)
        problem = self._problem
        if ways_changed and problem.effort.tabu_work and problem.scope.shedding == "none":
            self._search.search_further(self._clock)
        restore_phases(self._search)

    @property
    def seconds_to_order(self) -> float:
        """An estimate of the time that ordering the best plan will take."""
        operations = self._problem.operations_to(self.best.state)
        return _CHECKS_TO_ORDER * (operations + 4) * self._check.mean_seconds

    def plan(self) -> Plan:
        """The best plan that is not known to be out of reach, as a target without an order."""
        found, unreachable = self._search.found, self._sequencer.unreachable
        targets = [Stage((), v.solution.state, v) for v in found if v.solution]
        within_reach = targets[: self._held] + [
            t
            for t in targets[self._held :]
            if self._problem.topology_of(t.state) not in unreachable
        ]
        plan = self._plan(Decision(self._sequencer.at_once(within_reach[-1])))
        return replace(plan, put_in_order=partial(self._ordered, within_reach, targets))

    def _ordered(self, within_reach: list[Stage], targets: list[Stage]) -> Plan:
        """If no order keeps as much as is served now, or by protection alone, the operations to
        the nearest plan that does are made at once, if it is still safe when they are due."""
        problem, served_kw = self._problem, self._problem.served_kw
        held_kw = max(self._floor_kw, served_kw(problem.situation.state))
        least_kw = min(held_kw, max(served_kw(t.state) for t in targets)) - problem.tolerance_kw
        if (stages := self._sheet(within_reach)) and served_kw(stages[-1].state) >= least_kw:
            return self._plan(Decision(stages))
        enough = (target for target in targets if served_kw(target.state) >= least_kw)
        nearest = min(enough, key=lambda target: problem.operations_to(target.state))
        together = self._sequencer.together(nearest)
        if _ends_safely(stages) and not _ends_safely(together):
            return self._plan(Decision(stages))
        facts = {"notice": _AT_ONCE} if len(together[-1].operations) > 1 else {}
        return self._plan(Decision(together, facts=facts))

    def _sheet(self, targets: list[Stage]) -> Sheet:
        plans = [t.verdict.solution for t in targets if t.verdict and t.verdict.solution]
        with suppress(OutOfTime), self._check.until(self._clock):
            return self._sequencer.towards(reversed(plans))[0]
        late = plans[: self._held] if self._problem.effort.orders_past_time_limit else []
        return self._sequencer.towards(reversed(late))[0]

    def _plan(self, decision: Decision) -> Plan:
        return Plan.of(self._problem, Source.QUICK_SEARCH, decision)


def _ends_safely(stages: Sheet) -> bool:
    return bool(stages and stages[-1].verdict and stages[-1].verdict.safe)
