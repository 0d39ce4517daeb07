"""Lowers the AC losses of a plan by exchanges that change neither its load nor its effort."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import interlock
from ...feeders_dss.operation.solution import Solution
from ..problem import RestorationProblem
from ..strategy import Check

_WORTHWHILE = 1e-4
"""The least saving that counts, as a share of the losses. Two solves of a state differ by less."""
_SAG_PU = 0.05
"""How far, in pu, a candidate may be below its voltage limit and still be solved in AC. This is
eight tap steps, judged without losses and before the taps move.
"""


def least_losses(
    problem: RestorationProblem, plan: Solution, check: Check, lasts: Callable[[State], bool]
) -> Solution:
    """Takes back one operation and makes another on the same loop, for as long as that pays.

    `lasts` says whether an alternative will do for the rest of the horizon.
    """
    checks = problem.effort.loss_checks
    while True:
        states = list(islice(_neighbours(problem, plan), checks))
        checks -= len(states)
        verdicts = (check(state) for state in states if _plausible(problem, state))
        better = [
            verdict.solution
            for verdict in verdicts
            if verdict.safe
            and verdict.solution
            and verdict.solution.loss_kw < plan.loss_kw * (1 - _WORTHWHILE)
        ]
        better.sort(key=lambda solution: solution.loss_kw)
        chosen = next((solution for solution in better if lasts(solution.state)), None)
        if chosen is None:
            return plan
        plan = chosen


def _plausible(problem: RestorationProblem, state: State) -> bool:
    """Whether a state is worth solving in AC. Local controls take a second to come to rest in a
    state that collapses.
    """
    period, model = problem.situation.period, problem.model
    if not (problem.effort.spares_power_flows and problem.scope.local.regulators):
        return True
    if interlock(problem.network, state, period.damage):
        return False
    flows = model.solve(state, period.conditions, model.uncorrected)
    return bool((period.limits.vmin_pu - flows.v_pu)[flows.supply.nodes].max(initial=0.0) < _SAG_PU)


def _neighbours(problem: RestorationProblem, plan: Solution) -> Iterator[State]:
    network, supply, period = problem.network, plan.supply, problem.situation.period
    topology = problem.topology_of(plan.state)
    operated = topology.closed ^ problem.present.closed
    operable = {s: switch for s, switch in problem.switches.items() if switch.operable}
    for tie, switch in operable.items() if operated else ():
        ends = [network.bus_index[bus] for bus in network.branches[tie].buses]
        grid_forming_sources = [supply.source_at(bus) for bus in ends]
        if tie in topology.closed or not problem.usable(switch, period.damage):
            continue
        if any(name is None or name in network.der_index for name in grid_forming_sources):
            continue
        one, other = ({branch for branch, _ in supply.path(bus)} for bus in ends)
        for opened in sorted((one ^ other) & operable.keys()):
            if (tie in operated) != (opened in operated):
                closed = topology.closed - {opened} | {tie}
                yield problem.with_topology(plan.state, replace(topology, closed=closed))
