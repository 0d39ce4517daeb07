"""A step in which nothing has changed gets the decision of the step before, without a search."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..problem import ControlScope, Situation
from ..strategy import Decision, Outlook


@dataclass(frozen=True, eq=False)
class AtRest:
    """A decision that left the feeder as it was, with all that it depended on."""

    situation: Situation
    inputs: tuple[object, ...]
    decision: Decision

    @classmethod
    def after(cls, scope: ControlScope, situation: Situation, decision: Decision) -> AtRest | None:
        """None if the decision acts or is a fallback, or if time alone can change the answer."""
        memory, (stage, *more) = situation.memory, decision.stages
        acts = more or stage.operations or decision.standby or decision.fallback
        waits = memory.ordered_min or memory.earliest_min
        has_stock = any(der.stores_energy for der in scope.network.feeder.ders)
        may_hold_back = has_stock and decision.facts.get("gap_kw")
        if acts or waits or may_hold_back:
            return None
        if not stage.state.same_as(situation.state):
            return None
        return cls(situation, _inputs(scope, situation), decision)

    def repeated(self, scope: ControlScope, now: Situation, outlook: Outlook) -> Decision | None:
        """The same decision, if nothing differs. Slow switches must also hold for the next step."""
        before, conditions = self.situation, now.period.conditions
        same = self.inputs == _inputs(scope, now) and before.state.same_as(now.state)
        if not (same and before.period.conditions.same_as(conditions)):
            return None
        if not (scope.times.instant or conditions.same_load_as(outlook.conditions(1))):
            return None
        held = replace(self.decision.stages[0], at_min=now.memory.at_min)
        return replace(self.decision, stages=(held,), rejections=())


def _inputs(scope: ControlScope, situation: Situation) -> tuple[object, ...]:
    period, memory, damage = situation.period, situation.memory, situation.period.damage
    estimates = [
        {name: (at_min, at_min <= memory.at_min) for name, at_min in expected.items()}
        for expected in (damage.expected_repair_min, damage.expected_clear_min)
    ]
    arrays = period.following_kw, period.forming_kw, scope.times.operating_min, situation.stored_kwh
    timing = dict(memory.ordered_min), dict(memory.earliest_min)
    return damage, estimates, timing, [np.asarray(a, float).tobytes() for a in arrays]
