"""Safe ways to a plan, with settings from the quick search for the states between."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import operations_between
from ...feeders_dss.operation.limits import Period, Verdict
from ...feeders_dss.operation.solution import Solution
from ..local_search.search import QuickSearch
from ..problem import RestorationProblem, Topology
from ..strategy import Check, Stage
from .order import attributed, sequence

_FAILURES = 5
"""Of tuning, on the way to one plan on a large feeder. Each takes about ten power flows."""
_NEAR_MISS = 2e-3
"""In pu. Such a state is tuned again with fresh slopes, as a whole plan may hang on it."""
AT_ONCE = (
    "no order of single operations was found that keeps every state safe, so they are made "
    "together. Made one by one, they may break a limit on the way."
)


class Way(NamedTuple):
    stages: tuple[Stage, ...]
    """Empty if no plan can even be approached."""
    reached: Solution | None
    """The plan in which it ends. None if it stops short of one."""


def way_to_any(
    problem: RestorationProblem, check: Check, plans: Iterable[Solution], unreachable: set[Topology]
) -> Way:
    """To the first of these plans that has a safe order, unless part of the way to one is better.

    Local controls can come to rest on other taps than the plan's, so that only its last step fails.
    Plans in an `unreachable` topology are passed over. On a large feeder, failures join them.
    """
    part: tuple[Stage, ...] = ()
    for plan in plans:
        if part and problem.cost(part[-1].state) < problem.cost(plan.state):
            break
        if (topology := problem.topology_of(plan.state)) in unreachable:
            continue
        dead_ends: list[tuple[Stage, ...]] = []
        if stages := way_to(problem, check, plan.state, dead_ends):
            return Way(stages, plan)
        if problem.is_large:
            unreachable.add(topology)
        parts = [end[:k] for end in (part, *dead_ends) for k in range(1, len(end) + 1)]
        gaining = (way for way in parts if _only_gains(problem, way[-1]))
        part = min(gaining, key=lambda way: problem.cost(way[-1].state), default=())
    return Way(part, None)


def at_once(problem: RestorationProblem, verdict: Verdict) -> tuple[Stage, ...]:
    """To a safe state in a single stage, break before make. No state stands in between."""
    assert verdict.solution is not None
    state = verdict.solution.state
    operations = operations_between(problem.network, problem.situation.state, state)
    operations.sort(key=lambda operation: operation.verb in ("close", "start"))
    return (Stage(tuple(attributed(problem.scope, op) for op in operations), state, verdict),)


def _only_gains(problem: RestorationProblem, stage: Stage) -> bool:
    """Whether one can stop there: it is safe, and no load is left halfway through its transfer."""
    gain = stage.state.pickup * problem.network.supply(stage.state).loads - problem.served_now
    return bool(stage.verdict and stage.verdict.safe and np.all(gain >= 0) and gain.any())


def way_to(
    problem: RestorationProblem,
    check: Check,
    target: State,
    dead_ends: list[tuple[Stage, ...]] | None = None,
) -> tuple[Stage, ...] | None:
    """`sequence`, with the quick search's help where a state needs settings of its own.

    On a large feeder, picking up load before the transfers is soon given up where it is hard.
    """
    order = partial(
        sequence,
        problem.scope,
        problem.situation,
        target,
        check,
        adapt=True,
        dead_ends=dead_ends,
    )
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
        resting = problem.scope.local.resuming(problem.situation.state, state)
        then = replace(problem, situation=replace(problem.situation, period=period, state=resting))
        search = QuickSearch(then, partial(self._check, period=period))
        verdict = search.settle(state)
        if verdict.solution and not verdict.safe and verdict.violations[0].excess < _NEAR_MISS:
            verdict = search.settle(verdict.solution.state)
        if verdict.safe and verdict.solution:
            return verdict.solution.state
        self._failed.add(key)
        return None
