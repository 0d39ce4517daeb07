"""What `mcb` and `iao` share: a plan for the whole outage, which is kept while it holds."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from ....feeders_dss.grid.state import State
from ....feeders_dss.operation.limits import Period
from ...driver.context import Context
from ...driver.method import Method
from ...loop.model_settings import model_settings
from ...problem import Situation
from ...solvers.errors import SearchStopped
from ...strategy import Capabilities, Decision, Setup, Stage
from ...switching.sequencer import Sequencer
from . import report
from .aims import LexicographicObjectives
from .master import BendersMaster
from .outage import OutageProblem
from .search import BendersState, Restoration
from .subproblem import ClusterSubproblem

_FADED = 0.99
"""The factor by which a cold load or a generator's limit must change for a new search.

A smaller change would restore too little.
"""
_AT_MOST_AVAILABLE_KW = 0.01
"""The kW within which planned PV or wind counts as not curtailed."""


def _dark_kw(context: Context, decision: Decision) -> float:
    """The weighted load, in kW, that the plan leaves unserved now."""
    problem = context.problem
    demand_kw = float(problem.value_kw(context.situation.period).sum())
    return round(demand_kw - problem.served_kw(decision.stages[-1].state), 6)


class OneConfiguration(Method, ABC):
    """Sets the switches once for the restorative period, and the loads and DERs in each step."""

    capabilities = Capabilities(keeps_plans=True)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.held: tuple[OutageProblem, Restoration] | None = None
        """The plan that is being carried out."""
        self._searched: Period | None = None
        """The present period, as it was at the last search."""
        self._standby: Decision | None = None
        """The held plan's step, while a new search looks for better."""

    @abstractmethod
    def master(self, outage: OutageProblem) -> BendersMaster:
        """The model that proposes configurations."""

    def learn(self, master: BendersMaster, solved: ClusterSubproblem) -> None:
        """Tells the master what a cluster has shown, if the method does that."""

    def pursue(self, search: BendersState, context: Context) -> None:
        """Runs the search, which keeps its best plan.

        Raises SearchStopped if it has to stop early.
        """
        master = self.master(search.outage)
        LexicographicObjectives(search, master, partial(self.learn, master), context.clock).pursue()

    def bound_caveat(self, outage: OutageProblem) -> str | None:
        """Why the lower bound is no proof; None if it is one."""
        if outage.steps[-1].stop > 1 and any(p.scheduled is not None for p in outage.periods):
            return "cold loads are taken to keep their pickup demand"
        return None if outage.exact else "the model only approximates this feeder's power flow"

    def returns_to_normal(self, context: Context, stages: tuple[Stage, ...]) -> None:
        self.held, context.facts = None, {}

    def kept(self, context: Context) -> Decision | None:
        situation, check = context.situation, context.check
        self._standby = None
        for state in self._planned(situation):
            if (check is None or check(state).safe) and (stages := self._order(context, state)):
                self._standby = Decision(stages, facts={"plan": "kept"})
                break
        if self._standby and self._eased(situation) and _dark_kw(context, self._standby) > 0:
            return None
        return self._standby

    def plan(self, context: Context) -> None:
        held, standby = self.held, self._standby
        self._search(context)
        new = context.offered
        if standby and (new is None or _dark_kw(context, standby) <= _dark_kw(context, new)):
            self.held, context.facts, context.tables = held, dict(standby.facts), {}
            context.offer(standby)
            context.cut_short = None

    def _eased(self, situation: Situation) -> bool:
        """Whether cold load has decayed or a generator can do more, which no plan foresees."""
        then, now = self._searched, situation.period
        if then is None or situation.memory.ordered_min:
            return False
        faded = now.conditions.load_scale * then.scheduled_scale < (
            _FADED * then.conditions.load_scale * now.scheduled_scale
        )
        caps_kw = (then.following_kw, now.following_kw), (then.forming_kw, now.forming_kw)
        return bool(faded.any()) or any(
            np.any(np.minimum(after, now.conditions.available_kw) * _FADED > before)
            for before, after in caps_kw
            if before is not None and after is not None
        )

    def _search(self, context: Context) -> None:
        situation, clock, started = context.situation, context.clock, time.perf_counter()
        self.held, self._searched = None, situation.period
        order = partial(self._order, context)
        outage = OutageProblem.ahead(self.setup, situation, context.outlook, context.check)
        search = BendersState(outage, order, started)
        try:
            if not all(part.schedule(clock) for part in search.parts(outage.untouched)):
                search = BendersState(
                    replace(outage, area=np.ones_like(outage.area)), order, started
                )
            self.pursue(search, context)
        except SearchStopped as stop:
            context.cut_short = stop
        context.rejections += search.rejections
        if (best := search.best) is None:
            return
        # A search that never got to look is made again.
        if search.proposals > 0 or not context.cut_short:
            self.held, context.binding = (search.outage, best), True
        context.facts = dict(report.facts(search, best, self.bound_caveat(search.outage)))
        context.tables = dict(report.tables(search, best))
        context.offer(Decision(best.stages))

    def _planned(self, situation: Situation) -> list[State]:
        """The held plan's state for this step: with today's sun and wind, then as planned."""
        if self.held is None:
            return []
        outage, plan = self.held
        then, now = outage.situation.period.damage, situation.period.damage
        elapsed = situation.step - outage.situation.step
        t = next((t for t, steps in enumerate(outage.steps) if elapsed in steps), None)
        if t is None or then != now:
            return []
        state, expected = plan.states[t], outage.periods[t]
        in_full = state.der_kva.real > expected.conditions.available_kw - _AT_MOST_AVAILABLE_KW
        in_full &= np.array([der.renewable for der in self.setup.case.feeder.ders], bool)
        more_kva = in_full * (situation.period.normal.der_kva - expected.normal.der_kva)
        if more_kva.any():
            return [replace(state, der_kva=state.der_kva + more_kva), state]
        return [state]

    def _order(self, context: Context, target: State) -> tuple[Stage, ...] | None:
        """Orders the switching, first with the plan's own settings, which pick up no load to drop
        it.
        """
        setup, problem, check, clock = self.setup, context.problem, context.check, context.clock
        situation = problem.situation
        stages = Sequencer(problem, check).order(target)
        if stages or check is None or not check(target).safe:
            return stages
        by_model = Sequencer(problem, check, model_settings(problem, setup.settings, check, clock))
        stages = by_model.order(target)
        if stages or not setup.scope.times.remembers:
            return stages
        # Loads may arrive colder or warmer than planned for. Then more load, and the DERs that
        # are dark, wait for the next step.
        now, network = situation.state, problem.network
        der_kva = target.der_kva * network.supply(now).buses[network.der_bus]
        gentle = replace(target, pickup=np.minimum(target.pickup, now.pickup), der_kva=der_kva)
        return by_model.order(gentle)
