"""When the plant reaches each stage of a sheet, and what the wait costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...feeders_dss.operation.interlocks import Operation, operate
from ...feeders_dss.operation.live_switching import after_breaking
from ..problem import ControlScope, RestorationProblem, Situation
from ..strategy import Stage


def timed(scope: ControlScope, situation: Situation, stages: Sequence[Stage]) -> tuple[Stage, ...]:
    """The stages with the times at which the plant will reach them."""
    times, memory, state, result = scope.times, situation.memory, situation.state, []
    for k, stage in enumerate(stages):
        memory = times.order(memory, state, [later.operations for later in stages[k:]])
        at_min = max(stage.at_min, memory.at_min + times.wait_min(memory, stage.operations))
        memory = times.done(replace(memory, at_min=round(at_min, 9)), stage.operations)
        memory = after_breaking(times, memory, state, stage.state, stage.operations)
        result.append(replace(stage, at_min=memory.at_min))
        state = stage.state
    return tuple(result)


def after_instant(problem: RestorationProblem, stages: Sequence[Stage]) -> Situation:
    """The situation after these instantaneous stages."""
    times, situation = problem.scope.times, problem.situation
    for stage in stages:
        memory = times.interrupt(times.done(situation.memory, stage.operations), stage.state)
        situation = replace(situation, state=stage.state, memory=memory)
    return situation


def as_cold_as(problem: RestorationProblem, stage: Stage) -> RestorationProblem:
    """The problem with the loads as cold as in a checked stage, and the limits for that."""
    now, ac = problem.situation, stage.verdict and stage.verdict.solution
    if not (ac and now.period.refit) or ac.conditions.same_as(now.period.conditions):
        return problem
    then = replace(now.period, conditions=ac.conditions, scheduled=now.period.scheduled_scale)
    return replace(problem, situation=replace(now, period=now.period.refit(then)))


@dataclass(frozen=True)
class LostLoad:
    """The weighted load without supply during a sheet, at the present demand.

    Attributes:
        after_min: When each state begins, in minutes from now. The first is the present one.
        kw: The load that each state leaves out.
    """

    after_min: tuple[float, ...]
    kw: tuple[float, ...]

    @classmethod
    def of(cls, scope: ControlScope, situation: Situation, stages: Sequence[Stage]) -> LostLoad:
        value_kw, supply = scope.value_kw(situation.period), scope.network.supply
        states = [situation.state, *(stage.state for stage in stages)]
        return cls(
            (0.0, *(max(stage.at_min - situation.memory.at_min, 0.0) for stage in stages)),
            tuple(float(value_kw @ (1 - state.pickup * supply(state).loads)) for state in states),
        )

    @property
    def done_min(self) -> float:
        return self.after_min[-1]

    def kwh(self, span_min: float) -> float:
        """The energy that is lost in the next `span_min` minutes."""
        return float(np.diff(np.minimum([*self.after_min, np.inf], span_min)) @ self.kw / 60)


def weighted_unserved_kwh(
    problem: RestorationProblem, stages: Sequence[Stage], horizon_min: float
) -> float:
    """The weighted energy that a sheet loses until the horizon."""
    return LostLoad.of(problem.scope, problem.situation, stages).kwh(horizon_min)


def loses_less(
    scope: ControlScope, situation: Situation, one: Sequence[Stage], other: Sequence[Stage]
) -> bool:
    """Whether the first of two sheets to the same state loses less energy on the way."""
    first, second = (LostLoad.of(scope, situation, way) for way in (one, other))
    span_min = max(first.done_min, second.done_min)
    return first.kwh(span_min) < second.kwh(span_min) - 1e-9


def interrupts(scope: ControlScope, situation: Situation, stages: Sequence[Stage]) -> bool:
    """Whether a load that has supply before and after a sheet is dark for minutes in between."""
    supply = scope.network.supply
    return any(
        np.any(
            supply(situation.state).loads
            & supply(stages[-1].state).loads
            & ~supply(stage.state).loads
        )
        for stage, following in pairwise(stages)
        if following.at_min > stage.at_min
    )


def head_start(
    scope: ControlScope, situation: Situation, stages: Sequence[Stage]
) -> Operation | None:
    """The closing between dead buses that would save most at the head of the sheet, if any would.

    There it is ordered at once. Anywhere else it waits for supply to reach it.
    """
    network, times = scope.network, scope.times
    if times.instant:
        return None
    live, best, first = network.supply(situation.state).buses, stages, None
    for operation in (operation for stage in stages for operation in stage.operations):
        slow = operation.verb == "close" and times.takes_min(operation) > 0
        if slow and not live[network.ends(operation.name)].any():
            sheet = timed(scope, situation, _headed_by(operation, scope, situation, stages))
            if loses_less(scope, situation, sheet, best):
                best, first = sheet, operation
    return first


def _headed_by(
    first: Operation, scope: ControlScope, situation: Situation, stages: Sequence[Stage]
) -> list[Stage]:
    """The stages with one operation moved to their head, without times or checks."""
    return [
        Stage(
            tuple(op for op in stage.operations if op != first or not position),
            operate(scope.network, stage.state, first, situation.period.damage),
            None,
        )
        for position, stage in enumerate([Stage((first,), situation.state, None), *stages])
    ]
