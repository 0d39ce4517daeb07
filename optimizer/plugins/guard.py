"""Runs a user's strategy, and lets only checked states through to the plant."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from ...feeders_dss.operation.interlocks import interlock
from ..driver.conclusion import label
from ..driver.deliberation import Deliberation
from ..driver.method import Method
from ..driver.plan import Plan, Source
from ..driver.rules import HARM_RULES
from ..problem import ProblemFactory, RestorationProblem, Situation
from ..solvers.deadline import Clock
from ..strategy import Capabilities, Check, Decision, Outlook, Setup, Stage
from ..switching.sequencer import Sequencer
from ..switching.sheet_times import after_instant
from .answers import as_decision, beyond_scope
from .errors import blamed
from .given import set_up
from .given_order import as_given
from .loading import load_strategy
from .open_mpc import OpenMpc
from .reconnection import reconnected


class Guarded:
    """Wraps a user's strategy, and checks its answers before they reach the plant.

    The strategy always gets the AC check as a tool, while `controller.ac_check` governs the guard's
    own check.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self._name = setup, setup.settings.strategy
        self._problems = ProblemFactory(setup.model, plain=False)
        given = load_strategy(self._name) if setup.case.strategy is None else setup.case.strategy
        with blamed(f'strategy "{self._name}" could not be set up'):
            self._strategy = set_up(given, setup)
        self._is_ours = type(given) is OpenMpc
        self.capabilities = _capabilities_of(self._strategy)

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        ours = check if self._setup.settings.ac_check else None
        if self._is_ours:  # its driver checks every plan, as for any built-in strategy
            return self._strategy.decide(situation, outlook, ours)
        given = self._problems.frame(self._setup.scope, situation)
        crews = reconnected(given, ours)
        problem = self._problems.frame(given.scope, after_instant(given, crews)) if crews else given
        with blamed(f'strategy "{self._name}" failed in step {situation.step}'):
            # A copy, so that changing its arrays in place does not change what is checked against.
            answer = self._strategy.decide(deepcopy(problem.situation), outlook, check)
            decision = as_decision(answer, self._setup, problem.situation)
        closed = situation.state.open - problem.situation.state.open
        wanted = [
            replace(s, state=replace(s.state, open=s.state.open - closed)) for s in decision.stages
        ]
        stages = self._stages(wanted, problem, ours)
        if crews and isinstance(stages, str):  # it may have been worked out before they came
            without = self._stages(as_decision(answer, self._setup, situation).stages, given, ours)
            if not isinstance(without, str):
                crews, problem, stages = (), given, without
        if isinstance(stages, str):
            decision = self._turned_down(decision, stages, self._instead(problem, outlook, ours))
        else:
            decision = replace(decision, stages=stages)
        if ours and self.capabilities.keeps_floor:
            decision = self._harmless(problem, outlook, ours, decision)
        return replace(decision, stages=crews + decision.stages)

    def _turned_down(self, decision: Decision, why: str, instead: Decision) -> Decision:
        return replace(
            instead,
            reason=f"the answer of {self._name} was turned down: {why}",
            rejections=(*decision.rejections, why),
            facts={**decision.facts, **instead.facts},
            tables=decision.tables,
            crews=decision.crews,
        )

    def _harmless(
        self, problem: RestorationProblem, outlook: Outlook, check: Check, decision: Decision
    ) -> Decision:
        """The decision, or the nearest safe state to protection alone if a harm rule rejects it."""
        turn = Deliberation(problem, outlook, check, Clock(math.inf), HARM_RULES)
        turn.plans.add(Plan.of(problem, Source.STRATEGY, decision))
        turn.hold_safe_state()
        if (plan := turn.plans.best()).source != Source.STRATEGY:
            instead = replace(plan.decision, fallback=label(turn, check, plan))
            decision = self._turned_down(decision, turn.plans.rulings[Source.STRATEGY][1], instead)
        return replace(decision, candidates=turn.plans.candidates([plan.source]))

    def _instead(
        self, problem: RestorationProblem, outlook: Outlook, check: Check | None
    ) -> Decision:
        """The present state if it is safe, and else the nearest that is."""
        now = problem.situation.state
        if check is None:
            return Decision((Stage((), now, None),), fallback="hold")
        if (present := check(now)).safe and present.solution:  # a learning agent mostly ends here
            return Decision((Stage((), present.solution.state, present),), fallback="hold")
        turn = Deliberation(problem, outlook, check, Clock(math.inf))
        turn.hold_safe_state()
        plan = turn.plans.best()
        return replace(plan.decision, fallback=label(turn, check, plan))

    def _stages(
        self, wanted: Sequence[Stage], problem: RestorationProblem, check: Check | None
    ) -> tuple[Stage, ...] | str:
        """The stages, timed and checked, or else why they are turned down."""
        scope, situation, target = problem.scope, problem.situation, wanted[-1].state
        for stage in wanted:
            for reason in beyond_scope(scope, situation, stage.state):
                return reason
        if len(wanted) > 1:
            return as_given(problem, wanted, check)
        if breach := interlock(scope.network, target, situation.period.damage):
            return str(breach)
        # Where safety does not depend on the way there, an unsafe target is not worth ordering.
        if check and not scope.times.remembers and not (verdict := check(target)).safe:
            return str(verdict.violations[0])
        if stages := Sequencer(problem, check).order(target):
            return stages
        violations = check(target).violations if check else ()
        return str(violations[0]) if violations else "no order of its operations is safe"


def _capabilities_of(strategy: object) -> Capabilities:
    """The capabilities that a user's class declares, as in `steers_homes = True`."""
    if isinstance(strategy, Method):
        return strategy.capabilities
    names = "steers_homes", "keeps_reserve", "keeps_floor"
    return Capabilities(**{name: bool(getattr(strategy, name, False)) for name in names})
