"""Robust restoration for one period (`rrom`) and for several (`drr`), and their baselines."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from pyomo.common.gc_manager import PauseGC

from ..clock import Clock
from ..fallback import fall_back
from ..first_move import safe_way
from ..lessons import Watchlist
from ..mpc import Mpc
from ..problem import Framer, Situation
from ..strategy import Check, Decision, Fallback, Outlook, Setup
from .budgets import BudgetSearch
from .exposure import exposures_ahead
from .generation import Task
from .losses import Losses
from .narrowing import distinct_switches
from .summary import summarise


class Rrom:
    """The switching that restores most in the worst case of the step that starts now."""

    robust = True
    dynamic = False

    def __init__(self, setup: Setup) -> None:
        self.setup, self.settings = setup, setup.settings
        self._framer = Framer(setup.model, self.settings.formulation == "plain")
        self._narrow_framer = Framer(setup.model, plain=False)
        self._watchlist = Watchlist()
        self._ordinary = Mpc(setup, horizon_steps=1)

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        if not situation.period.damage.names:
            return self._ordinary.decide(situation, outlook, check)
        with PauseGC():
            return self._decide(situation, outlook, check)

    def _decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        clock = Clock(60 * self.settings.time_limit_min)
        task = self._task(situation, check, clock)
        steps = min([self.setup.horizon_steps, *outlook.changes()]) if self.dynamic else 1
        exposures = exposures_ahead(task.setup, situation, outlook, steps)
        asked = max(exposure.set.budget for exposure in exposures) if self.robust else 0
        search = BudgetSearch(task, exposures, clock)
        search.run(asked)

        chosen, reason = search.chosen, search.reason
        if chosen and chosen.best:
            fallback: Fallback | None = "best_checked" if reason else None
            decision = Decision(chosen.best.stages, fallback=fallback, reason=reason)
        elif reason:
            decision = fall_back(self._framer.frame(self.setup.authority, situation), check, reason)
        else:  # even the forecast cannot be met without dropping firm load
            decision = self._ordinary.decide(situation, outlook, check)
        return summarise(decision, self.setup.case, asked if self.robust else None, search)

    def _task(self, situation: Situation, check: Check | None, clock: Clock) -> Task:
        setup, authority = self.setup, self.setup.authority
        served = situation.state.pickup * authority.network.supply(situation.state).loads
        # Load that has supply now costs a little more to lose than other load gains.
        weights = authority.weights * (1 + authority.min_gain * (served == 1))
        setup = replace(setup, authority=replace(authority, weights=weights))
        problem = narrowed = self._framer.frame(setup.authority, situation)
        if not problem.reduction.plain:
            fewer = replace(setup.authority, operable=distinct_switches(problem))
            narrowed = self._narrow_framer.frame(fewer, situation)
        present = check(situation.state).solution if check else None
        own = self.settings.robust
        return Task(
            setup,
            narrowed,
            Losses(narrowed, own.loss_error_pu) if self.dynamic else None,
            own.hold_topology,
            check,
            present,
            partial(safe_way, problem, self.settings, check, clock),
            self._watchlist,
        )


class Drom(Rrom):
    """The same for the forecast alone."""

    robust = False


class Drr(Rrom):
    """The same over the horizon, with piecewise-linear losses."""

    dynamic = True


class Ddr(Drr):
    """`Drr` for the forecast alone."""

    robust = False
