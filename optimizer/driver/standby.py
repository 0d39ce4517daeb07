"""Slow switches that stand by, for a plan that the next step's load will make unsafe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...feeders_dss.operation.interlocks import Operation, operate, operations_between
from ...feeders_dss.operation.limits import stored_after_kwh
from ...feeders_dss.operation.timing import INSTANT_MIN
from ..local_search.search import QuickSearch
from ..problem import ProblemFactory, Situation
from ..switching.order import output_kw
from ..switching.sequencer import Sheet
from .deliberation import Deliberation


@dataclass(frozen=True)
class Standby:
    """Operations that are ordered in one step, so that the next can make them at once."""

    cure: tuple[Operation, ...] = ()
    """The operations that count on no repair, and disconnect nobody whom protection serves."""
    to_normal: tuple[Operation, ...] = ()
    """The better way, if the last repairs come as they are announced."""

    @property
    def operations(self) -> tuple[Operation, ...]:
        return tuple(dict.fromkeys(self.cure + self.to_normal))

    @classmethod
    def after(cls, turn: Deliberation, stages: Sheet, problems: ProblemFactory) -> Standby:
        """The slow switches that a plan's last state will need to stay safe in the next step."""
        scope, now, network = turn.problem.scope, turn.problem.situation, turn.problem.network
        last = stages[-1]
        supply, end_min = network.supply(last.state), now.memory.at_min + 60 * now.period.hours
        alone = now.period.protection_alone and network.supply(now.period.protection_alone)
        if scope.times.instant or not turn.check or last.at_min > end_min - INSTANT_MIN:
            return cls()
        if alone and np.array_equal(supply.branches, alone.branches):
            return cls()
        coming, given_kw = turn.context.outlook.period(1, 1), output_kw(scope, last)
        if cold := scope.times.cold:  # load that the plan picks up has warmed up by then
            coldness, since_min, state = now.memory.coldness, now.memory.at_min, now.state
            for at_min, following in [
                *((s.at_min, s.state) for s in stages),
                (end_min, last.state),
            ]:
                served = state.pickup * network.supply(state).loads
                coldness = cold.after(coldness, served, max(at_min - since_min, 0.0))
                since_min, state = max(at_min, since_min), following
            coming = cold.surged(coming, coldness)
        then = Situation(
            last.state,
            stored_after_kwh(network.feeder, now.stored_kwh, given_kw, now.period.hours),
            replace(coming, damage=now.period.damage, unaided=now.period.protection_alone),
            replace(now.memory, at_min=end_min, ordered_min={}),
            now.step + 1,
        )
        check = partial(turn.check, period=then.period, stored_kwh=then.stored_kwh)
        search, cure, back = QuickSearch(problems.frame(scope, then), check), [], []
        with turn.optional("standby"):
            if (verdict := search.settle(last.state)).safe:
                return cls()
            if not coming.damage.names:
                back = operations_between(network, last.state, coming.normal)
            search.cure(verdict)
            cured = search.found[-1].solution if search.found else None
            if cured and not (alone and np.any(alone.loads & supply.loads & ~cured.supply.loads)):
                cure = operations_between(network, last.state, cured.state)
        if cure and not any(map(scope.times.takes_min, cure)):
            return cls()
        return cls(tuple(cure), tuple(back))

    def relief(self, turn: Deliberation) -> Sheet:
        """The stages of the cure, if it is ready, is needed, and suffices."""
        problem, now, check = turn.problem, turn.problem.situation, turn.check
        if (
            not (self.cure and check)
            or problem.scope.times.wait_min(now.memory, self.cure) >= INSTANT_MIN
        ):
            return ()
        search, state = QuickSearch(problem, check), now.state
        for operation in self.cure:
            state = operate(problem.network, state, operation, now.period.damage)
        with turn.optional("the switches on standby"):
            returns = (
                self.to_normal and not now.period.damage.names and check(now.period.normal).safe
            )
            if not (returns or search.settle(now.state).safe):
                verdict = search.settle(state)
                if verdict.safe and verdict.solution:
                    return turn.sequencer.order(verdict.solution.state) or ()
        return ()
