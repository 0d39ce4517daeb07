"""When the plant reaches each stage of a sheet, and what the wait costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...feeders_dss.operation.interlocks import Operation, operate
from ..problem import ControlScope, RestorationProblem, Situation
from ..strategy import Stage


def timed(scope: ControlScope, situation: Situation, stages: Sequence[Stage]) -> tuple[Stage, ...]:
    """The stages with the times at which the plant will reach them."""
    times, memory, state, result = scope.times, situation.memory, situation.state, []
    for k, stage in enumerate(stages):
        memory = times.order(memory, state, [later.operations for later in stages[k:]])
        at_min = max(stage.at_min, memory.at_min + times.wait_min(memory, stage.operations))
        memory = times.done(replace(memory, at_min=round(at_min, 9)), stage.operations)
        result.append(replace(stage, at_min=memory.at_min))
        state = stage.state
    return tuple(result)


def weighted_unserved_kwh(
    problem: RestorationProblem, stages: Sequence[Stage], horizon_min: float
) -> float:
    """Until the horizon, at the present demand."""
    return _unserved_kwh(problem.scope, problem.situation, stages, horizon_min)


def _unserved_kwh(
    scope: ControlScope, situation: Situation, stages: Sequence[Stage], horizon_min: float
) -> float:
    value_kw, now_min = scope.value_kw(situation.period), situation.memory.at_min
    states = [situation.state, *(stage.state for stage in stages)]
    starts_min = np.minimum(
        [0.0, *(stage.at_min - now_min for stage in stages), np.inf], horizon_min
    )
    supply = scope.network.supply
    lost_kw = [value_kw @ (1 - state.pickup * supply(state).loads) for state in states]
    return float(np.diff(starts_min) @ lost_kw / 60)


def loses_less(
    scope: ControlScope, situation: Situation, one: Sequence[Stage], other: Sequence[Stage]
) -> bool:
    """Of two ways to the same state."""
    span_min = max(one[-1].at_min, other[-1].at_min) - situation.memory.at_min
    one_kwh, other_kwh = (_unserved_kwh(scope, situation, way, span_min) for way in (one, other))
    return one_kwh < other_kwh - 1e-9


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
    """Without times or checks."""
    return [
        Stage(
            tuple(op for op in stage.operations if op != first or not position),
            operate(scope.network, stage.state, first, situation.period.damage),
            None,
        )
        for position, stage in enumerate([Stage((first,), situation.state, None), *stages])
    ]
