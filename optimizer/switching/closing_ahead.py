"""Slow switches in a dark area are closed before supply returns, as crews alone would do."""

from __future__ import annotations

from ...feeders_dss.operation.interlocks import Operation, operate
from ..problem import RestorationProblem
from ..strategy import Check, Stage


def closed_ahead(
    problem: RestorationProblem, check: Check, stages: tuple[Stage, ...]
) -> tuple[Stage, ...]:
    """With normally closed switches between dead, undamaged cells closed at the end of the sheet.

    Not where cold loads or generators may have to be picked up in parts, nor in a black start.
    """
    network, times, period = problem.network, problem.scope.times, problem.situation.period
    if times.instant or times.remembers or period.unaided is None:
        return stages
    live, closed = network.supply(stages[-1].state).buses, network.closed(stages[-1].state.open)
    for s, switch in problem.switches.items():
        last, near_far = stages[-1], network.ends(switch.name)
        slow = switch.operable and times.operating_min[s] > 0
        if not slow or closed[s] or network.normally_open[s] or live[near_far].any():
            continue
        sound = problem.usable(switch, period.damage) and not problem.stuck(s, period.damage)
        if not (sound and problem.barred_cells.isdisjoint(switch.cells)):
            continue
        if len(set(network.components(closed)[near_far])) == 1:  # it would close a loop
            continue
        operation = Operation("close", switch.name)
        verdict = check(operate(network, last.state, operation, period.damage))
        if verdict.safe and verdict.solution:
            stages = (*stages, Stage((operation,), verdict.solution.state, verdict, last.at_min))
            closed = network.closed(verdict.solution.state.open)
    return stages
