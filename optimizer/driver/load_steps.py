"""Several pickups within a step, for an island whose source takes only so much load at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.operation.fuel import running
from ...feeders_dss.operation.limits import stored_after_kwh
from ...feeders_dss.typing import Complexes
from ..problem import ControlScope, Situation
from ..strategy import Check, Decision, Outlook, Stage
from ..switching.sheet_times import timed

SETTLING_MIN = 1.0
"""The minutes that a source is given to recover from one load step before the next."""
_GAIN = 0.01
"""The share of a source's load step that a pickup must add for another to be tried."""


def in_load_steps(
    decide: Callable[[Situation, Outlook, Check | None], Decision],
    scope: ControlScope,
    situation: Situation,
    outlook: Outlook,
    check: Check | None,
) -> Decision:
    """The decision, and a further one a minute after it for as long as islands gain load."""
    end_min = situation.memory.at_min + 60 * situation.period.hours
    decision = last = decide(situation, outlook, check)
    while check and not last.fallback and _may_gain(scope, situation, last.stages[-1]):
        stages = timed(scope, situation, last.stages)
        if (next_min := stages[-1].at_min + SETTLING_MIN) > end_min - SETTLING_MIN / 2:
            break
        situation = _after(scope, situation, stages, next_min)
        check = partial(check, period=situation.period, stored_kwh=situation.stored_kwh)
        last = decide(situation, outlook, check)
        if last.fallback or not _gained_kw(scope, situation, last.stages[-1]) > 1e-3:
            break
        later = tuple(replace(stage, at_min=max(stage.at_min, next_min)) for stage in last.stages)
        rejections = decision.rejections + last.rejections
        decision = replace(last, stages=decision.stages + later, rejections=rejections)
    return decision


def _gained_kw(scope: ControlScope, before: Situation, stage: Stage) -> float:
    """The weighted load that a stage serves beyond what had supply before."""
    old, new = (s.pickup * scope.network.supply(s).loads for s in (before.state, stage.state))
    return float(scope.value_kw(before.period) @ (new - old))


def _may_gain(scope: ControlScope, before: Situation, stage: Stage) -> bool:
    """Whether an island with a load step has just taken on load, and more is waiting."""
    if not (stage.verdict and (ac := stage.verdict.solution)):
        return False
    ders = scope.network.feeder.ders
    risen_kw = ac.der_kva.real - before.memory.output_kw
    stepped = [
        risen_kw[d] > _GAIN * der.load_step_kw or _gained_kw(scope, before, stage) > 1e-3
        for d, der in enumerate(ders)
        if der.load_step_kw and der.name in stage.state.forming
    ]
    return any(stepped) and bool(np.any(scope.value_kw(before.period) * (1 - ac.served) > 1e-3))


def _after(
    scope: ControlScope, situation: Situation, stages: tuple[Stage, ...], at_min: float
) -> Situation:
    """The situation at a later minute of the step, once these stages have been carried out."""
    times, feeder, memory = scope.times, scope.network.feeder, situation.memory
    state, stored_kwh = situation.state, situation.stored_kwh
    given_kva: Complexes = memory.output_kw.astype(np.complex128)
    for stage in (*stages, replace(stages[-1], operations=(), at_min=at_min)):
        minutes, on = stage.at_min - memory.at_min, running(feeder, state, given_kva)
        stored_kwh = stored_after_kwh(feeder, stored_kwh, given_kva.real, minutes / 60, on)
        memory = times.elapse(memory, minutes, state, given_kva.real)
        memory, state = times.interrupt(memory, stage.state), stage.state
        if stage.verdict and stage.verdict.solution:
            given_kva = stage.verdict.solution.der_kva
    hours = situation.period.hours - (at_min - situation.memory.at_min) / 60
    memory = replace(memory, ordered_min={})
    period = times.period(replace(situation.period, hours=hours), times.at_pickup(memory, state))
    return replace(situation, state=state, stored_kwh=stored_kwh, period=period, memory=memory)
