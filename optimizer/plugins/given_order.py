"""Times and checks stages whose order is already settled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...feeders_dss.operation.interlocks import interlock
from ..problem import RestorationProblem
from ..strategy import Check, Stage
from ..switching.order import no_worse, output_kw
from ..switching.sequencer import Sequencer
from ..switching.sheet_times import timed


def as_given(
    problem: RestorationProblem, wanted: Sequence[Stage], check: Check | None
) -> tuple[Stage, ...] | str:
    """The stages through these states in their own order, timed and checked, or what is wrong."""
    scope, situation = problem.scope, problem.situation
    network, times, period = scope.network, scope.times, situation.period
    stages: list[Stage] = []
    for stage in wanted:
        if breach := interlock(network, stage.state, period.damage):
            return str(breach)
        start = replace(situation, state=stages[-1].state) if stages else situation
        if (way := Sequencer(replace(problem, situation=start), None).order(stage.state)) is None:
            return "no order of its operations passes the interlocks"
        way = tuple(part for part in way if part.operations) or way
        stages += [replace(part, at_min=stage.at_min) for part in way]
    stages = list(timed(scope, situation, stages))
    if check is None:
        return tuple(stages)
    memory, before = situation.memory, Stage((), situation.state, check(situation.state))
    for k, stage in enumerate(stages):
        given_kw = output_kw(scope, before)
        memory = times.elapse(memory, stage.at_min - memory.at_min, before.state, given_kw)
        memory = times.interrupt(memory, stage.state)
        resting = scope.local.resuming(stage.state, before.state)
        verdict = check(resting, period=times.period(period, memory))
        if not (verdict.safe or (k < len(stages) - 1 and no_worse(verdict, before.verdict))):
            return str(verdict.violations[0])
        state = verdict.solution.state if verdict.solution else stage.state
        stages[k] = before = replace(stage, state=state, verdict=verdict)
    return tuple(stages)
