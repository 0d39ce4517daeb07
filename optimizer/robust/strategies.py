"""Robust restoration for one period (`rrom`) and for several (`drr`), and their baselines."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from pyomo.common.gc_manager import PauseGC

from ...feeders_dss.state import State
from ..clock import Clock
from ..fallback import fall_back
from ..horizon import Future
from ..lessons import Lessons, Watchlist
from ..mpc import Mpc, build_first_move
from ..problem import Framer, Problem, Situation
from ..search import Search
from ..sequence import sequence
from ..strategy import Check, Decision, Fallback, Outlook, Setup, Stage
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
        setup, authority, model = self.setup, self.setup.authority, self.setup.model
        served = situation.state.pickup * authority.network.supply(situation.state).loads
        # Load that has supply now costs a little more to lose than other load gains.
        weights = authority.weights * (1 + authority.min_gain * (served == 1))
        setup = replace(setup, authority=replace(authority, weights=weights))
        problem = narrowed = self._framer.frame(setup.authority, situation)
        if not problem.reduction.plain:
            fewer = replace(setup.authority, operable=distinct_switches(problem))
            narrowed = self._narrow_framer.frame(fewer, situation)
        present = check(situation.state).solution if check else None
        lessons = Lessons(model.correct(present) if present else model.uncorrected, self._watchlist)
        own = self.settings.robust
        return Task(
            setup,
            narrowed,
            Losses(narrowed, own.loss_error_pu) if self.dynamic else None,
            own.hold_topology,
            check,
            present,
            partial(self._order, problem, lessons, check, clock),
            self._watchlist,
        )

    def _order(
        self, problem: Problem, lessons: Lessons, check: Check | None, clock: Clock, target: State
    ) -> tuple[Stage, ...] | None:
        if check is None:
            return sequence(problem.authority, problem.situation, target, None)
        build = partial(build_first_move, problem, self.settings.solver, Future())
        return Search(problem, build, lessons, check, clock, self.settings.max_rounds).order(target)


class Drom(Rrom):
    """The same for the forecast alone."""

    robust = False


class Drr(Rrom):
    """The same over the horizon, with piecewise-linear losses."""

    dynamic = True


class Ddr(Drr):
    """`Drr` for the forecast alone."""

    robust = False
