"""Robust restoration for one period (`rrom`) and for several (`drr`), and their baselines."""

from __future__ import annotations

from dataclasses import replace

from ...ac_feedback import ActiveLimits
from ...driver.context import Context
from ...driver.method import Method
from ...loop.model_settings import model_settings
from ...problem import ProblemFactory, RestorationProblem
from ...solvers.deadline import Clock
from ...strategy import Decision, Outlook, Setup, Stage
from ...switching.sequencer import Sequencer
from ..mpc import Mpc
from .budgets import BudgetSearch
from .exposure import exposures_ahead
from .generation import RobustContext
from .losses import Losses
from .narrowing import distinct_switches
from .summary import summarise

_NOT_ROBUST = (
    "The black start goes straight to the normal state, which is checked at the forecast alone. "
    "This plan is not robust."
)


class Rrom(Method):
    """The switching that restores most in the worst case of the step that starts now."""

    robust = True
    dynamic = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._problems = ProblemFactory(setup.model, self.settings.formulation == "plain")
        self._narrowed = ProblemFactory(setup.model, plain=False)
        self._active_limits = ActiveLimits()
        self._one_step_mpc = Mpc(setup, horizon_steps=1)

    def returns_to_normal(self, context: Context, stages: tuple[Stage, ...]) -> None:
        context.facts = {}
        if self.robust and context.situation.period.protection_alone is None:
            context.facts = {"robust": False, "notice": _NOT_ROBUST}

    def plan(self, context: Context) -> None:
        outlook, clock = context.outlook, context.clock
        task = self._task(context)
        steps = min([self.setup.horizon_steps, *outlook.changes()]) if self.dynamic else 1
        asked, search = self._search(task, outlook, steps, clock)
        if steps > 1 and (idle := _idle_batteries(task.problem, search)):
            # One that cannot last the horizon would else be kept full for ever.
            asked_now, now = self._search(task, outlook, 1, clock)
            robust = now.chosen and now.chosen.budget == asked_now
            if robust and _idle_batteries(task.problem, now) < idle:
                asked, search = asked_now, now
        self._conclude(context, asked if self.robust else None, search)

    def _conclude(self, context: Context, asked: int | None, search: BudgetSearch) -> None:
        context.cut_short = search.reason
        context.rejections += [reason for run in search.runs for reason in run.rejections]
        facts, context.tables = summarise(self.setup.case, asked, search)
        context.facts = dict(facts)
        if search.chosen and search.chosen.best:
            context.offer(Decision(search.chosen.best.stages))
            context.binding = True
        elif not search.reason:  # even the forecast cannot be met without dropping firm load
            self._one_step_mpc.plan(context)
            context.facts = facts

    def _search(
        self, task: RobustContext, outlook: Outlook, steps: int, clock: Clock
    ) -> tuple[int, BudgetSearch]:
        """The budget that is asked for over the given steps, and the finished search for it."""
        exposures = exposures_ahead(task.setup, task.problem.situation, outlook, steps)
        if not self.robust:
            exposures = [exposure.forecast_alone() for exposure in exposures]
        asked = max(exposure.set.budget for exposure in exposures)
        search = BudgetSearch(task, exposures, clock)
        search.run(asked)
        return asked, search

    def _task(self, context: Context) -> RobustContext:
        situation, check, clock = context.situation, context.check, context.clock
        setup, scope = self.setup, self.setup.scope
        served = situation.state.pickup * scope.network.supply(situation.state).loads
        # Load that has supply now costs a little more to lose than other load gains.
        weights = scope.weights * (1 + scope.min_gain * (served == 1))
        setup = replace(setup, authority=replace(scope, weights=weights))
        problem = narrowed = self._problems.frame(setup.scope, situation)
        if not problem.reduction.plain:
            fewer = replace(setup.scope, operable=distinct_switches(problem))
            narrowed = self._narrowed.frame(fewer, situation)
        present = check(situation.state).solution if check else None
        own = self.settings.robust
        return RobustContext(
            setup,
            narrowed,
            Losses(narrowed, own.loss_error_pu) if self.dynamic else None,
            own.hold_topology,
            check,
            present,
            Sequencer(problem, check, model_settings(problem, self.settings, check, clock)).order,
            self._active_limits,
        )


def _idle_batteries(problem: RestorationProblem, search: BudgetSearch) -> set[str]:
    """The charged batteries that could form an island, but that the plan leaves without supply."""
    if not (search.chosen and search.chosen.best):
        return set()
    network, (_, high_kw) = problem.network, problem.power_range_kw
    live = network.supply(search.chosen.best.stages[-1].state).buses[network.der_bus]
    return {
        der.name
        for d, der in enumerate(problem.feeder.ders)
        if der.kind == "battery" and high_kw[d] > 0 and not live[d]
    }.intersection(problem.sources_in_service)


class Drom(Rrom):
    """The switching that restores most in the present step, for the forecast alone."""

    robust = False


class Drr(Rrom):
    """The switching that restores most in the worst case over the horizon, with losses."""

    dynamic = True


class Ddr(Drr):
    """The switching that restores most over the horizon, for the forecast alone."""

    robust = False
