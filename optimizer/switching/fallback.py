"""The last resort: a safe state that needs no MILP, and that keeps as much load as it can."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import operations_between
from ...feeders_dss.operation.limits import Period, Verdict
from ..local_search.search import QuickSearch
from ..problem import RestorationProblem
from ..strategy import Check, Decision, Fallback, Stage
from .order import sequence

_FAILURES = 5
"""Of tuning, on the way to one plan on a large feeder. Each takes about ten power flows."""
_NEAR_MISS = 2e-3
"""In pu. Such a state is tuned again with fresh slopes, as a whole plan may hang on it."""


def fall_back(problem: RestorationProblem, check: Check | None, reason: str) -> Decision:
    """The present state if it is safe, and else the nearest that is."""
    state = problem.situation.state
    if check is None:
        return Decision((Stage((), state, None),), fallback="hold", reason=reason)
    search = QuickSearch(problem, check)
    if not (present := search.settle(state)).safe:
        make_safe(search, [present, *unaided(search)])
    stages = way_to_best(search)
    return Decision(stages, fallback=label(problem, check, stages), reason=reason)


def unaided(search: QuickSearch) -> list[Verdict]:
    """All transfers undone: what protection alone serves, and the islands beside it."""
    problem, now = search.problem, search.problem.situation
    network, alone = problem.network, now.period.unaided
    if alone is None:
        return []
    live, running = network.supply(alone).buses, network.supply(now.state)
    islands = {n for n in now.state.forming if n in network.der_index}
    islands = {n for n in islands if not live[running.island == running.formers.index(n)].any()}
    local = problem.authority.local
    state = replace(
        alone,
        forming=alone.forming | islands,
        pickup=np.where(live[network.load_bus], 1.0, now.state.pickup),
        der_kva=np.where(live[network.der_bus], alone.der_kva, now.state.der_kva),
        taps=np.where(
            live[network.regulator_bus] & (not local.regulators), alone.taps, now.state.taps
        ),
        shunts_on=np.where(
            live[network.shunt_bus] & (not local.capacitors), alone.shunts_on, now.state.shunts_on
        ),
    )
    verdict = search.settle(state)
    if verdict.safe or not islands:
        return [verdict]
    return [verdict, search.settle(replace(state, forming=alone.forming))]


def make_safe(
    search: QuickSearch, starts: list[Verdict], hurried: Callable[[], bool] = lambda: False
) -> None:
    """Moves load to other feeders, and then drops the least that cures these states.

    If `hurried`, any safe state will do.
    """
    for start in (verdict for verdict in starts if not verdict.safe):
        if not (search.found and hurried()):
            search.cure(start)
    if not search.found:
        search.settle(replace(search.problem.situation.state, forming=frozenset()))


def way_to_best(search: QuickSearch) -> tuple[Stage, ...]:
    """To the best state that has been found and that can be reached safely."""
    problem, now = search.problem, search.problem.situation.state
    for verdict in reversed(search.found):
        assert verdict.solution is not None
        if stages := way_to(problem, search.check, verdict.solution.state):
            return stages
    # No order is gentler than making all the operations at once.
    verdict = search.found[-1]
    assert verdict.solution is not None
    operations = operations_between(problem.network, now, verdict.solution.state)
    return (Stage(tuple(operations), verdict.solution.state, verdict),)


def way_to(problem: RestorationProblem, check: Check, target: State) -> tuple[Stage, ...] | None:
    """`sequence`, with the quick search's help where a state needs settings of its own.

    On a large feeder, picking up load before the transfers is soon given up where it is hard.
    """
    order = partial(sequence, problem.authority, problem.situation, target, check, adapt=True)
    tuner = _Tuner(problem, check)
    if not problem.is_large:
        return order(tuner)
    tuner.most_failures = 1
    if stages := order(tuner, eager=True):
        return stages
    tuner.most_failures = _FAILURES
    return order(tuner, eager=True, breaks_first=True)


class _Tuner:
    """Finds settings for the states on the way, until that has failed too often."""

    def __init__(self, problem: RestorationProblem, check: Check) -> None:
        self._problem, self._check = problem, check
        self.most_failures = math.inf
        self._failed: set[object] = set()

    def __call__(self, state: State, period: Period) -> State | None:
        problem = self._problem
        key = problem.network.supply(state).branches.tobytes(), state.forming, period
        if problem.is_large and (key in self._failed or len(self._failed) >= self.most_failures):
            return None
        then = replace(problem, situation=replace(problem.situation, period=period))
        search = QuickSearch(then, partial(self._check, period=period))
        verdict = search.settle(state)
        if verdict.solution and not verdict.safe and verdict.violations[0].excess < _NEAR_MISS:
            verdict = search.settle(verdict.solution.state)
        if verdict.safe and verdict.solution:
            return verdict.solution.state
        self._failed.add(key)
        return None


def label(problem: RestorationProblem, check: Check, stages: tuple[Stage, ...]) -> Fallback:
    """What kind of fallback these stages are."""
    now, final = problem.situation.state, stages[-1].state
    gain_kw = problem.served_kw(final) - problem.served_kw(now)
    switches = any(stage.operations for stage in stages)
    if gain_kw > 1e-6 or (switches and gain_kw > -1e-6):
        return "best_checked"
    if not check(now).safe:
        return "shed"
    return "best_checked" if switches else "hold"
