"""The one way from a plan to its switching sheet: a list of ordering policies, tried in turn."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import operations_between
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.operation.solution import Solution
from ..local_search.search import QuickSearch
from ..problem import RestorationProblem, Topology
from ..strategy import Check, Stage
from .order import Planner, Policy, attributed
from .passing_states import uninterrupted
from .sheet_times import LostLoad, head_start, interrupts, loses_less
from .under_load import with_disconnects_dead

Sheet = tuple[Stage, ...]
AS_PLANNED = Policy()
"""Every state has the present settings or those of the target."""
_NEAR_MISS_PU = 2e-3
"""A state that fails by less is tuned again with fresh slopes, as a whole plan may hang on it."""


class Sequencer:
    """Puts operations in an order in which every state passes the check."""

    def __init__(self, problem: RestorationProblem, check: Check | None, *policies: Policy) -> None:
        self.problem, self._check, self._policies = problem, check, policies or (AS_PLANNED,)
        self.unreachable: set[Topology] = set()
        """The topologies that `towards` has given up on, where power flows must be spared."""
        self._dead_ends: list[Sheet] = []

    @classmethod
    def tuning(
        cls, problem: RestorationProblem, check: Check, policy: Policy = AS_PLANNED
    ) -> Sequencer:
        """A sequencer that has the quick search find settings for the states on the way."""
        tuned = replace(policy, redispatch=partial(_tuned, problem, check), adapts_target=True)
        if not problem.effort.spares_power_flows:
            return cls(problem, check, tuned)
        hasty = replace(tuned, eager=True, most_failures=1)
        return cls(problem, check, hasty, replace(hasty, breaks_first=True, most_failures=5))

    def order(self, target: State) -> Sheet | None:
        """The timed stages that lead to the target, by the first policy that finds any."""
        scope, situation, failed = self.problem.scope, self.problem.situation, set[object]()
        self._dead_ends = []
        for policy in self._policies:
            if policy.most_failures < math.inf:
                policy = replace(policy, redispatch=partial(self._sparingly, policy, failed))
            planner = partial(Planner, scope, situation, target, self._check)
            if (stages := (attempt := planner(policy)).run()) is None:
                self._dead_ends.append(tuple(attempt.stages))
                continue
            others = []
            if first := head_start(scope, situation, stages):
                others.append(planner(policy).run(first))
            if interrupts(scope, situation, stages):
                others.append(planner(replace(policy, cuts_last=True)).run())
            for other in filter(None, others):
                stages = other if loses_less(scope, situation, other, stages) else stages
            if scope.loops and self._check:
                stages = uninterrupted(scope, situation, stages, self._check, policy) or stages
            sheet = with_disconnects_dead(scope, situation, stages, self._check, policy.redispatch)
            if _unsafe(sheet) <= _unsafe(stages):
                return sheet
        return None

    def towards(self, plans: Iterable[Solution]) -> tuple[Sheet, Solution | None]:
        """The sheet to the first plan that has one, and that plan; or part of a sheet, and None.

        Local controls can come to rest on other taps than a plan's, so that only its last step
        fails. The steps before it are kept if they drop nobody and beat the remaining plans.
        """
        problem, part = self.problem, Sheet()
        for plan in plans:
            if part and problem.cost(part[-1].state) < problem.cost(plan.state):
                break
            if (topology := problem.topology_of(plan.state)) in self.unreachable:
                continue
            if stages := self.order(plan.state):
                return stages, plan
            if problem.effort.spares_power_flows:
                self.unreachable.add(topology)
            parts = (way for end in (part, *self._dead_ends) for way in self.stopping_points(end))
            gaining = (way for way in parts if self._gain(way[-1]).any())
            part = min(gaining, key=lambda way: problem.cost(way[-1].state), default=())
        return part, None

    def stopping_points(self, stages: Sheet) -> list[Sheet]:
        """The beginnings of a sheet that end safely, with no load halfway through its transfer."""
        return [
            stages[:end]
            for end, stage in enumerate(stages, 1)
            if stage.verdict and stage.verdict.safe and np.all(self._gain(stage) >= 0)
        ]

    def before_costly_transfer(self, stages: Sheet, span_min: float) -> Sheet | None:
        """The beginning of a sheet whose rest interrupts more than it restores within the span."""
        scope, situation = self.problem.scope, self.problem.situation
        if not interrupts(scope, situation, stages):
            return None
        whole = LostLoad.of(scope, situation, stages)
        parts = {way: LostLoad.of(scope, situation, way) for way in self.stopping_points(stages)}
        lost_kwh = {
            w: lost.kwh(span_min) for w, lost in parts.items() if lost.kw[-1] >= whole.kw[-1]
        }
        best = min(lost_kwh, key=lost_kwh.__getitem__, default=None)
        return best if best and lost_kwh[best] < whole.kwh(span_min) - 1e-6 else None

    def at_once(self, target: Stage) -> Sheet:
        """All the operations to a safe state in a single stage, so that none stands in between."""
        problem = self.problem
        operations = operations_between(problem.network, problem.situation.state, target.state)
        operations.sort(key=lambda operation: operation.verb in ("close", "start"))
        return (
            replace(target, operations=tuple(attributed(problem.scope, o) for o in operations)),
        )

    def together(self, target: Stage) -> Sheet:
        """The sheet `at_once`. If it has to wait, the wait and its end are checked as they come."""
        scope, situation, sheet = self.problem.scope, self.problem.situation, self.at_once(target)
        if not scope.times.wait_min(situation.memory, sheet[0].operations):
            return sheet
        return Planner(scope, situation, target.state, self._check, self._policies[0]).together()

    def _gain(self, stage: Stage) -> np.ndarray:
        served = stage.state.pickup * self.problem.network.supply(stage.state).loads
        return served - self.problem.served_now

    def _sparingly(
        self, policy: Policy, failed: set[object], state: State, period: Period
    ) -> State | None:
        key = self.problem.network.supply(state).branches.tobytes(), state.forming, period
        if policy.redispatch is None or key in failed or len(failed) >= policy.most_failures:
            return None
        if (found := policy.redispatch(state, period)) is None:
            failed.add(key)
        return found


def order_in(
    period: Period,
    problem: RestorationProblem,
    check: Check,
    target: State,
    policy: Policy = AS_PLANNED,
) -> Sheet | None:
    """The sheet to a state within the limits of another period, if it ends with no load shed."""
    problem = replace(problem, situation=replace(problem.situation, period=period))
    sheet = Sequencer.tuning(problem, partial(check, period=period), policy).order(target)
    least_kw = problem.served_kw(target) - problem.tolerance_kw
    return sheet if sheet and problem.served_kw(sheet[-1].state) >= least_kw else None


def _unsafe(stages: Sheet) -> int:
    """The number of states on the way that break a limit."""
    return sum(not stage.verdict.safe for stage in stages if stage.verdict)


def _tuned(problem: RestorationProblem, check: Check, state: State, period: Period) -> State | None:
    resting = problem.scope.local.resuming(problem.situation.state, state)
    then = replace(problem, situation=replace(problem.situation, period=period, state=resting))
    search = QuickSearch(then, partial(check, period=period))
    verdict = search.settle(state)
    if verdict.solution and not verdict.safe and verdict.violations[0].excess < _NEAR_MISS_PU:
        verdict = search.settle(verdict.solution.state)
    # The limits were widened to fit the settings of protection alone, and may admit no others.
    alone, supply = period.protection_alone, problem.network.supply
    if alone and np.array_equal(supply(alone).branches, supply(state).branches):
        found = verdict.solution if verdict.safe else None
        if not found or problem.served_kw(found.state) < problem.served_kw(state):
            as_alone = search.check(replace(state.with_settings_of(alone), pickup=state.pickup))
            verdict = as_alone if as_alone.safe else verdict
    return verdict.solution.state if verdict.safe and verdict.solution else None
