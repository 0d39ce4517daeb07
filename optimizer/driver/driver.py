"""One decision of any built-in strategy.

deadline -> switches on standby needed? -> return to normal? -> kept plan still good?
         -> a first checked plan -> the method's search, which offers better plans -> conclusion
"""

from __future__ import annotations

from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from pyomo.common.gc_manager import PauseGC

from ...feeders_dss.grid.state import Damage
from ...feeders_dss.operation.timing import Timing
from ..loop.first_move import safe_way
from ..problem import ProblemFactory, RestorationProblem, Situation
from ..solvers.deadline import OUT_OF_TIME, Clock
from ..solvers.errors import SolverError
from ..solvers.threads import one_thread
from ..strategy import Check, Decision, Outlook, Setup, Stage
from ..switching.closing_ahead import closed_ahead
from ..switching.fallback import fall_back
from ..switching.order import sequence
from ..switching.return_to_normal import normal_or
from ..switching.ways import way_to
from .checks import RememberingCheck
from .conclusion import NO_PLAN, concluded, harms, relieved
from .context import Context
from .first_plan import FirstPlan, TooStrictError
from .footroom import with_footroom
from .standby import Standby, standby_for

if TYPE_CHECKING:
    from .method import Method


class Driver:
    """Owns the clock, the best checked plan, the fallback and the reason for stopping."""

    def __init__(self, setup: Setup, method: Method) -> None:
        self.setup, self.method = setup, method
        self._limit_s = 60 * setup.settings.time_limit_min
        self._searched: Damage | None = None
        """That of the last quick search. On a small feeder, the plan since is a better start."""
        self._problems = ProblemFactory(setup.model, setup.settings.formulation == "plain")
        self.standby = Standby()
        """That of the last decision."""

    @one_thread()
    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        clock = Clock.of_decision(self._limit_s)
        with PauseGC():  # collecting while thousands of variables are made would double the time
            relief = self._relief(situation, check, clock)
            situation = _after(self.setup.scope.times, situation, relief)
            try:
                decision = self._decide(situation, outlook, check, clock)
            except TooStrictError as error:
                situation = replace(situation, period=error.period)
                decision = self._decide(situation, outlook, check, clock)
        return replace(decision, stages=relief + decision.stages)

    def _relief(self, situation: Situation, given: Check | None, clock: Clock) -> tuple[Stage, ...]:
        """By the switches on standby, so that the feeder need not wait outside its limits."""
        scope, standby, self.standby = self.setup.scope, self.standby, Standby()
        if standby.cure and given:
            check = RememberingCheck(given, scope.network, situation)
            with suppress(SolverError), check.until(clock):
                return standby.relief(self._problems.frame(scope, situation), check)
        return ()

    def _decide(
        self, situation: Situation, outlook: Outlook, given: Check | None, clock: Clock
    ) -> Decision:
        scope, free = self.setup.scope, not self.method.constrained
        check = RememberingCheck(given, scope.network, situation) if given else None
        problem = self._problems.frame(scope, situation)
        context = Context(problem, outlook, check, clock)
        returns = free and not situation.period.damage.names
        normal = self._way_to_normal(context, check) if returns else None
        if normal and not any(s.operations for s in normal) and self.method.prepares(context):
            normal = None
        if normal and len(normal) == 1:
            decision = Decision(normal)
        else:
            decision = normal_or(problem, normal, lambda: self._restore(context, check))
        if decision.stages is normal:
            self.method.returns_to_normal(context, decision.stages)
            decision = replace(decision, facts=context.facts)
        if check and free:
            with suppress(SolverError), check.until(clock):
                decision = relieved(problem, check, decision, clock)
            decision = with_footroom(problem, check, decision)
            if not self.method.keeps_plans:
                decision = replace(decision, stages=closed_ahead(problem, check, decision.stages))
            if not scope.times.instant and situation.step + 1 < self.setup.case.steps:
                decision = self._with_standby(context, check, decision)
        return decision

    def _with_standby(
        self, context: Context, check: RememberingCheck, decision: Decision
    ) -> Decision:
        with suppress(SolverError), check.until(context.clock):
            self.standby = standby_for(
                context.problem, check, decision.stages[-1], context.outlook, self._problems
            )
        if ordered := ", ".join(map(str, self.standby.operations)):
            return replace(decision, facts={**decision.facts, "standby": ordered})
        return decision

    def _way_to_normal(
        self, context: Context, check: RememberingCheck | None
    ) -> tuple[Stage, ...] | None:
        """With the normal settings if they will do, and else with others for the states between."""
        problem, normal = context.problem, context.situation.period.normal
        if check and problem.is_large:
            return self._long_way_to_normal(context, check) if check(normal).safe else None
        stages = sequence(problem.scope, context.situation, normal, check)
        with suppress(SolverError):
            way = problem, self.setup.settings, check, context.clock, normal, self.method.build
            stages = stages or safe_way(*way)
        return stages

    def _long_way_to_normal(
        self, context: Context, check: RememberingCheck
    ) -> tuple[Stage, ...] | None:
        """Where power flows are slow, it leaves half of the time for another plan."""
        problem, clock, normal = context.problem, context.clock, context.situation.period.normal
        deadline = check.until(clock) if problem.has_many_nodes else nullcontext()
        with suppress(SolverError), deadline, clock.keeping(self._limit_s / 2):
            if stages := way_to(problem, check, normal):
                return stages
        context.unreachable.add(problem.topology_of(normal))
        return None

    def _restore(self, context: Context, check: RememberingCheck | None) -> Decision:
        problem, clock, kept = context.problem, context.clock, None
        with suppress(SolverError):
            kept = self.method.kept(context)
        kept = kept and replace(kept, rejections=tuple(context.rejections))
        if kept and _serves_as_much_as_protection(problem, kept.stages):
            return kept
        first = FirstPlan(problem, check, context.outlook, clock) if check else None
        if kept and first and not harms(problem, kept, first):
            return kept
        try:
            if first and check:
                with check.until(clock):
                    self._search(context, first)
            else:
                self.method.plan(context)
        except SolverError as error:
            context.cut_short = str(error)
        context.problem = problem
        if clock.ran_out:
            context.cut_short = OUT_OF_TIME
        if first:
            first.give_up(context.unreachable)
            return concluded(context, first)
        decision = context.offered or fall_back(problem, None, context.cut_short or NO_PLAN)
        return replace(decision, facts=context.facts, tables=context.tables)

    def _search(self, context: Context, first: FirstPlan) -> None:
        """Each search ends early enough for the first plan to be put in order."""
        problem, clock = context.problem, context.clock
        half_s, damage = self._limit_s / 2, problem.situation.period.damage
        if self.method.constrained:
            first.sets_floor, context.binding = False, True
        else:
            if problem.is_large or damage != self._searched:
                with clock.keeping(min(first.seconds_to_order, half_s)):
                    first.improve(clock)
            self._searched = damage
            context.first, context.problem = first.solution, first.admitting(problem)
        with clock.keeping(min(first.seconds_to_order, half_s)):
            self.method.plan(context)


def _after(times: Timing, situation: Situation, stages: tuple[Stage, ...]) -> Situation:
    """Of stages that take no time."""
    for stage in stages:
        memory = times.interrupt(times.done(situation.memory, stage.operations), stage.state)
        situation = replace(situation, state=stage.state, memory=memory)
    return situation


def _serves_as_much_as_protection(problem: RestorationProblem, stages: tuple[Stage, ...]) -> bool:
    alone = problem.situation.period.unaided
    return alone is None or problem.served_kw(stages[-1].state) >= problem.served_kw(alone) - 1e-6
