"""Transfers that give a section back the phase that an open single-phase device has taken."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import interlock
from ..problem import RestorationProblem
from .search import QuickSearch

_TRIALS = 6
"""The number of candidate transfers that are tried in AC in each round, best first by load.

The rest are no likelier to pass.
"""


def restore_phases(search: QuickSearch) -> None:
    """Restores lost phases in the search's best plan, since the trunk model cannot see them."""
    known = 0
    while known < len(search.found) and (best := search.found[-1].solution):
        known = len(search.found)
        for state in _transfers(search.problem, best.state)[:_TRIALS]:
            if search.settle(state).safe:
                break


def _transfers(problem: RestorationProblem, state: State) -> list[State]:
    """The states that open a switch above a starved load and close a tie below it, best first."""
    network, damage = problem.network, problem.situation.period.damage
    supply, present = network.supply(state), problem.topology_of(state)
    if supply.open_poles is None:
        return []
    free = {
        s
        for s, switch in problem.switches.items()
        if switch.operable and problem.usable(switch, damage)
    }
    free -= {s for s in free if problem.stuck(s, damage)}
    starved = np.unique(network.load_bus[supply.buses[network.load_bus] & ~supply.loads])
    above = {branch for bus in starved.tolist() for branch, _ in supply.path(bus)} & free
    found: list[tuple[float, int, int, State]] = []
    for s in sorted(above):
        opened = replace(present, closed=present.closed - {s})
        fed = problem.feeding(opened)
        for tie in sorted(free - present.closed):
            if sum(cell in fed for cell in problem.switches[tie].cells) == 1:
                moved = problem.with_topology(state, replace(opened, closed=opened.closed | {tie}))
                if interlock(network, moved, damage) is None:
                    # Of equal transfers, that which opens nearest to the load disturbs least.
                    found.append((problem.cost(moved), -len(fed), len(found), moved))
    now = problem.cost(state)
    return [moved for cost, *_, moved in sorted(found) if cost < now]
