"""Slow switches that stand by, for a plan that the next step's load will make unsafe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...feeders_dss.operation.interlocks import Operation, operate, operations_between
from ...feeders_dss.operation.limits import stored_after_kwh
from ...feeders_dss.operation.timing import INSTANT_MIN
from ..local_search.search import QuickSearch
from ..problem import ProblemFactory, RestorationProblem, Situation
from ..strategy import Check, Outlook, Stage
from ..switching.order import output_kw
from ..switching.ways import way_to


@dataclass(frozen=True)
class Standby:
    """Operations that are ordered in one step, so that the next can make them at once."""

    cure: tuple[Operation, ...] = ()
    """It counts on no repair, and disconnects nobody whom protection alone serves."""
    to_normal: tuple[Operation, ...] = ()
    """The better way, if the last repairs come as they are announced."""

    @property
    def operations(self) -> tuple[Operation, ...]:
        return tuple(dict.fromkeys(self.cure + self.to_normal))

    def relief(self, problem: RestorationProblem, check: Check) -> tuple[Stage, ...]:
        """The stages of the cure, if it is ready, is needed, and suffices."""
        now, search = problem.situation, QuickSearch(problem, check)
        if self.to_normal and not now.period.damage.names and check(now.period.normal).safe:
            return ()
        ready = problem.scope.times.wait_min(now.memory, self.cure) < INSTANT_MIN
        if not ready or search.settle(now.state).safe:
            return ()
        state = now.state
        for operation in self.cure:
            state = operate(problem.network, state, operation, now.period.damage)
        verdict = search.settle(state)
        if not (verdict.safe and verdict.solution):
            return ()
        return way_to(problem, check, verdict.solution.state) or ()


def standby_for(
    problem: RestorationProblem,
    check: Check,
    last: Stage,
    outlook: Outlook,
    problems: ProblemFactory,
) -> Standby:
    """Empty unless a plan's last state will need slow switches to stay safe in the next step."""
    network, now, supply = problem.network, problem.situation, problem.network.supply(last.state)
    alone = now.period.unaided and network.supply(now.period.unaided)
    end_min = now.memory.at_min + 60 * now.period.hours
    if last.at_min > end_min - INSTANT_MIN:
        return Standby()
    if alone and np.array_equal(supply.branches, alone.branches):
        return Standby()
    coming, given_kw = outlook.period(1, 1), output_kw(problem.scope, last)
    then = Situation(
        last.state,
        stored_after_kwh(problem.feeder, now.stored_kwh, given_kw, now.period.hours),
        replace(coming, damage=now.period.damage, unaided=now.period.unaided),
        replace(now.memory, at_min=end_min, ordered_min={}),
        now.step + 1,
    )
    check_then = partial(check, period=then.period, stored_kwh=then.stored_kwh)
    search = QuickSearch(problems.frame(problem.scope, then), check_then)
    if (verdict := search.settle(last.state)).safe:
        return Standby()
    search.cure(verdict)
    cured = search.found[-1].solution if search.found else None
    if cured is None or (alone and np.any(alone.loads & supply.loads & ~cured.supply.loads)):
        return Standby()
    cure = operations_between(network, last.state, cured.state)
    if not any(map(problem.scope.times.takes_min, cure)):
        return Standby()
    back = [] if coming.damage.names else operations_between(network, last.state, coming.normal)
    return Standby(tuple(cure), tuple(back))
