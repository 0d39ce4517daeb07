"""Runs a user's strategy, and lets only checked states through to the plant."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from ...feeders_dss.operation.interlocks import Operation, interlock
from ...scenarios.schema.strategy_registry import load_strategy
from ..problem import ProblemFactory, Situation
from ..strategy import Check, Decision, Outlook, Setup, Stage
from ..switching.fallback import fall_back
from ..switching.given_order import as_given
from ..switching.order import sequence
from .answers import as_decision, beyond_scope
from .errors import blamed
from .given import set_up
from .open_mpc import OpenMpc


class Guarded:
    """The strategy always gets the AC check as a tool. `controller.ac_check` governs this one's."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._name = setup, setup.settings.strategy
        self._problems = ProblemFactory(setup.model, plain=False)
        given = load_strategy(self._name) if setup.case.strategy is None else setup.case.strategy
        with blamed(f'strategy "{self._name}" could not be set up'):
            self._strategy = set_up(given, setup)
        self.steers_homes = getattr(self._strategy, "steers_homes", False)
        self.keeps_reserve = getattr(self._strategy, "keeps_reserve", False)
        self._is_ours = type(given) is OpenMpc

    @property
    def standby(self) -> tuple[Operation, ...]:
        return getattr(self._strategy, "standby", ()) if self._is_ours else ()

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        if self._is_ours:  # its driver checks every plan, as for any built-in strategy
            wanted = check if self._setup.settings.ac_check else None
            return self._strategy.decide(situation, outlook, wanted)
        with blamed(f'strategy "{self._name}" failed in step {situation.step}'):
            # A copy, so that changing its arrays in place does not change what is checked against.
            answer = self._strategy.decide(deepcopy(situation), outlook, check)
            decision = as_decision(answer, self._setup, situation)
        check = check if self._setup.settings.ac_check else None
        stages = self._stages(decision.stages, situation, check)
        if not isinstance(stages, str):
            return replace(decision, stages=stages)
        reason = f"the answer of {self._name} was turned down: {stages}"
        safe = self._instead(situation, check, reason)
        rejections = (*decision.rejections, stages)
        facts = {**decision.facts, **safe.facts}
        return replace(safe, rejections=rejections, facts=facts, tables=decision.tables)

    def _instead(self, situation: Situation, check: Check | None, reason: str) -> Decision:
        """A safe state is held at once, since a learning agent is turned down in most steps."""
        if check and (present := check(situation.state)).safe and present.solution:
            held = Stage((), present.solution.state, present)
            return Decision((held,), fallback="hold", reason=reason)
        return fall_back(self._problems.frame(self._setup.scope, situation), check, reason)

    def _stages(
        self, wanted: Sequence[Stage], situation: Situation, check: Check | None
    ) -> tuple[Stage, ...] | str:
        """Timed and checked, or else why they are turned down."""
        scope, target = self._setup.scope, wanted[-1].state
        for stage in wanted:
            for reason in beyond_scope(scope, situation, stage.state):
                return reason
        if len(wanted) > 1:
            return as_given(scope, situation, wanted, check)
        if breach := interlock(scope.network, target, situation.period.damage):
            return str(breach)
        # Where safety does not depend on the way there, an unsafe target is not worth ordering.
        if check and not scope.times.remembers and not (verdict := check(target)).safe:
            return str(verdict.violations[0])
        if stages := sequence(scope, situation, target, check):
            return stages
        violations = check(target).violations if check else ()
        return str(violations[0]) if violations else "no order of its operations is safe"
