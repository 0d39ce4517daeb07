"""Crews put a repaired line back in service under a user's strategy too."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.operation.interlocks import Operation, interlock, operate, operations_between
from ..problem import RestorationProblem
from ..strategy import Check, Stage
from ..switching.order import no_worse


def reconnected(problem: RestorationProblem, check: Check | None) -> tuple[Stage, ...]:
    """Stages that close the repaired lines without a switch, where that breaks no rule or limit."""
    now, network, scope = problem.situation, problem.network, problem.scope
    state, normal, damage, stages = now.state, now.period.normal, now.period.damage, []
    for back in operations_between(network, state, normal):
        if back.verb != "close" or scope.operable[network.branch_of[back.name]]:
            continue
        after = operate(network, state, operation := Operation("close", back.name, "crew"), damage)
        if not operations_between(network, state, after) or interlock(network, after, damage):
            continue
        verdict = None
        if check and not (verdict := check(after)).safe and not no_worse(verdict, check(state)):
            as_healthy = replace(after, taps=normal.taps, shunts_on=normal.shunts_on)
            if not (verdict := check(scope.local.resuming(as_healthy, state))).safe:
                continue
        state = verdict.solution.state if verdict and verdict.solution else after
        stages.append(Stage((operation,), state, verdict, now.memory.at_min))
    return tuple(stages)
