"""One decision of any built-in strategy: propose, choose by the rules, and refine."""

from __future__ import annotations

from dataclasses import replace
from inspect import getdoc
from typing import TYPE_CHECKING

from pyomo.common.gc_manager import PauseGC

from ...feeders_dss.operation.limit_tiers import LimitTiers
from ..problem import ProblemFactory, Situation
from ..solvers.deadline import Clock
from ..solvers.threads import one_thread
from ..strategy import Check, Decision, Outlook, Setup, Stage
from ..switching.sheet_times import after_instant
from .conclusion import NO_PLAN, concluded
from .deliberation import Deliberation
from .plan import Plan, Source
from .proposers import PROPOSERS
from .refinements import close_ahead, relieve, reverse_power_margin
from .standby import Standby

if TYPE_CHECKING:
    from .method import Method


class Driver:
    """Makes the decisions of one run. It owns the clock, the plans and the fallback."""

    def __init__(self, setup: Setup, method: Method) -> None:
        self._setup, self._method = setup, method
        self._problems = ProblemFactory(setup.model, setup.settings.formulation == "plain")
        self._standby = Standby()

    @one_thread()
    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        clock, method = Clock.of_decision(60 * self._setup.settings.time_limit_min), self._method

        def begin(now: Situation) -> Deliberation:
            problem = self._problems.frame(self._setup.scope, now)
            return Deliberation(problem, outlook, check, clock, method.harm_rules)

        with PauseGC():  # collecting while thousands of variables are made would double the time
            turn = begin(situation)
            if relief := self._standby.relief(turn):
                turn = begin(situation := after_instant(turn.problem, relief))
            tiers = LimitTiers.of(situation.period)
            if check and tiers.relies_on_shedding and not turn.quick.keeps_everyone_connected():
                turn = begin(turn.problem.with_limits(tiers.without_shedding()).situation)
            for propose in PROPOSERS:
                if propose(turn, method):
                    break
            decision = self._refined(turn, *self._chosen(turn))
        return replace(decision, stages=relief + decision.stages)

    def _chosen(self, turn: Deliberation) -> tuple[Plan, Decision]:
        context = turn.context
        if not turn.plans.plans:  # without the AC check, nothing else is known to be safe
            held, reason = (Stage((), context.situation.state, None),), context.cut_short or NO_PLAN
            decision = Decision(held, fallback="hold", reason=str(reason))
            turn.plans.add(Plan.of(turn.problem, Source.STRATEGY, decision))
        plan = turn.plans.best()
        if plan.source == Source.RETURN_TO_NORMAL:
            self._method.returns_to_normal(context, plan.decision.stages)
            return plan, replace(plan.decision, facts=context.facts)
        if plan.source == Source.KEPT_PLAN:
            decision = plan.decision
        elif turn.check:
            decision = concluded(turn, turn.check, plan)
        else:
            decision = replace(plan.decision, facts=context.facts, tables=context.tables)
        return plan, replace(decision, rejections=tuple(context.rejections))

    def _refined(self, turn: Deliberation, plan: Plan, decision: Decision) -> Decision:
        can, chosen, facts = self._method.capabilities, [plan.source], dict(decision.facts)
        self._standby = Standby()
        if turn.check and not can.constrained:
            # Closing ahead would upset a plan that the strategy keeps.
            for refine in (relieve, reverse_power_margin, *[close_ahead] * (not can.keeps_plans)):
                if stages := refine(turn, turn.check, decision.stages):
                    better, name = (
                        replace(decision, stages=stages),
                        refine.__name__.replace("_", " "),
                    )
                    turn.plans.rulings[name] = refine.__name__, getdoc(refine) or ""
                    turn.plans.add(plan := Plan.of(turn.problem, name, better))
                    if turn.plans.admits(plan):
                        decision, chosen = better, [*chosen, name]
            if turn.problem.situation.step + 1 < self._setup.case.steps:
                self._standby = Standby.after(turn, decision.stages[-1], self._problems)
        standby = self._standby.operations
        notes = {"standby": ", ".join(map(str, standby)), "left_out": "; ".join(turn.stops)}
        facts |= {name: text for name, text in notes.items() if text}
        return replace(
            decision, facts=facts, standby=standby, candidates=turn.plans.candidates(chosen)
        )
