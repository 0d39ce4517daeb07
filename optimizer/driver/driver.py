"""One decision of any built-in strategy: propose, choose by the rules, and refine."""

from __future__ import annotations

from dataclasses import replace
from inspect import getdoc
from typing import TYPE_CHECKING

from pyomo.common.gc_manager import PauseGC

from ...feeders_dss.operation.limit_tiers import LimitTiers
from ..local_search.cold_load import limits_for_surge
from ..problem import ProblemFactory, Situation
from ..solvers.deadline import Clock
from ..solvers.threads import one_thread
from ..strategy import Check, Decision, Outlook, Setup
from ..switching.sheet_times import after_instant
from .conclusion import concluded
from .deliberation import Deliberation
from .plan import Plan
from .proposers import PROPOSERS
from .refinements import (
    close_ahead,
    pick_up_cold_load,
    relieve,
    restore_remotely_first,
    reverse_power_margin,
    spare_costly_transfer,
)
from .standby import Standby

if TYPE_CHECKING:
    from .method import Method

REFINEMENTS = (
    pick_up_cold_load,
    relieve,
    spare_costly_transfer,
    restore_remotely_first,
    reverse_power_margin,
    close_ahead,
)


class Driver:
    """Makes the decisions of one run. It owns the clock, the plans and the fallback."""

    def __init__(self, setup: Setup, method: Method) -> None:
        self._setup, self._method = setup, method
        self.problems = ProblemFactory(setup.model, setup.settings.formulation == "plain")
        self._standby = Standby()

    @one_thread()
    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        clock, method = Clock.of_decision(60 * self._setup.settings.time_limit_min), self._method

        def begin(now: Situation) -> Deliberation:
            problem = self.problems.frame(self._setup.scope, now)
            return Deliberation(problem, outlook, check, clock, method.harm_rules)

        with PauseGC():  # collecting while thousands of variables are made would double the time
            turn = begin(situation)
            if relief := self._standby.relief(turn):
                turn = begin(after_instant(turn.problem, relief))
            if turn.check and (tiers := limits_for_surge(turn.problem, turn.check)):
                turn = begin(turn.problem.with_limits(tiers).situation)
            tiers = LimitTiers.of(turn.problem.situation.period)
            if check and tiers.relies_on_shedding and not turn.quick.keeps_everyone_connected():
                turn = begin(turn.problem.with_limits(tiers.without_shedding()).situation)
            for propose in PROPOSERS:
                if propose(turn, method):
                    break
            plans = _refined(turn, method, turn.plans.best())
            decision, self._standby = concluded(turn, method, plans), Standby()
            if situation.step + 1 < self._setup.case.steps and not method.capabilities.constrained:
                self._standby = Standby.after(turn, decision.stages, self.problems)
        standby = self._standby.operations
        notes = {"standby": ", ".join(map(str, standby)), "left_out": "; ".join(turn.stops)}
        facts = {**decision.facts, **{name: text for name, text in notes.items() if text}}
        return replace(decision, stages=relief + decision.stages, facts=facts, standby=standby)


def _refined(turn: Deliberation, method: Method, best: Plan) -> list[Plan]:
    """The best plan, and then each refinement of it that the harm rules admit."""
    plans = [best]
    for refine in REFINEMENTS if turn.check and not method.capabilities.constrained else ():
        if refine in (restore_remotely_first, close_ahead) and method.capabilities.keeps_plans:
            continue  # it would upset the plan that the strategy keeps
        assert turn.check is not None
        if stages := refine(turn, turn.check, plans[-1].decision.stages):
            name, purpose = refine.__name__, getdoc(refine) or ""
            decision = replace(best.decision, stages=stages)
            turn.plans.add(plan := Plan.of(turn.problem, name.replace("_", " "), decision))
            turn.plans.rulings[plan.source] = name, purpose
            plans += [plan] if turn.plans.admits(plan) else []
    return plans
