"""The neighbourhoods of a safe plan, in which the MILP of a large network is solved in turn.

In a neighbourhood only some switches are free. All others stay as they are, so their cells merge
and the model is small. Where load stays dark, the first holds the switches near those that the
plan operates or leaves load behind, and they widen to the whole network while work is left. A plan
that serves all within reach has only its operations left to settle, and gets a single one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.graphs import labels_of
from ...feeders_dss.grid.state import State
from ..problem import ProblemFactory, RestorationProblem, Topology

_FIRST_SIZE = 16
"""The free switches of the first neighbourhood. Each further one has twice as many."""
_TOO_MANY_SWITCHES = 400
"""The number of switches beyond which the whole network is not searched.

The root node of its MILP alone would take more than all the work.
"""
_NODES_TO_NARROW = 5000
"""The number of nodes beyond which reducing the feeder anew costs more than narrowing saves."""


def neighbourhoods(
    problem: RestorationProblem, problems: ProblemFactory, best: Callable[[], State], alone: bool
) -> Iterator[RestorationProblem]:
    """Ever wider problems around the `best` plan so far. It may be judged by this step `alone`."""

    def narrowed(free: Collection[int]) -> RestorationProblem:
        operable = np.zeros_like(problem.scope.operable)
        operable[list(free)] = True
        scope = replace(problem.scope, operable=operable & problem.scope.operable)
        return replace(problems.frame(scope, problem.situation), whole=problem)

    switches, size, plan = problem.switches, _FIRST_SIZE, problem.topology_of(best())
    if not problem.dark_kw(best()):
        if alone and has_fewest_operations(problem, best()):
            yield narrowed(_needed(problem, plan))
            return
        dark = {s for s, switch in switches.items() if {*switch.cells} - problem.fed_now.keys()}
        yield narrowed(_nearest(problem, plan, size) | dark)
        return
    narrows = len(problem.feeder.nodes) < _NODES_TO_NARROW or len(switches) > _TOO_MANY_SWITCHES
    while narrows and 3 * size < len(switches):
        yield narrowed(_nearest(problem, problem.topology_of(best()), size))
        size *= 2
    yield problem


def has_fewest_operations(problem: RestorationProblem, plan: State) -> bool:
    """Whether the grid could serve a plan's load with no fewer operations, even without limits.

    Each dark section needs a closing, and also an opening if it is joined to a fault.
    """
    damage, barred, present = problem.situation.period.damage, problem.barred_cells, problem.present
    usable = [switch for switch in problem.switches.values() if problem.usable(switch, damage)]
    by_grid = plan.forming == present.forming and plan.forming.isdisjoint(problem.network.der_index)
    if not (by_grid and all(switch.operable for switch in usable)):
        return False
    joined = [switch.cells for switch in usable if switch.branch in present.closed]
    sound = np.array([cells for cells in joined if barred.isdisjoint(cells)], int).reshape(-1, 2)
    section = labels_of(sound[:, 0], sound[:, 1], problem.cells.count)
    served = problem.cells.of_bus[problem.network.load_bus[problem.connected_kw(plan) > 0]]
    dark = {section[cell] for cell in set(served.tolist()) - problem.fed_now.keys()}
    at_faults = {section[cell] for cells in joined if barred & {*cells} for cell in cells}
    return problem.operations_to(plan) <= len(dark) + len(dark & at_faults)


def _moved(problem: RestorationProblem, plan: Topology) -> frozenset[int]:
    """The switches that the plan operates, or that stand otherwise than normal."""
    usual = {s for s in problem.switches if not problem.network.branches[s].normally_open}
    return (plan.closed ^ problem.present.closed) | (problem.present.closed ^ usual)


def _needed(problem: RestorationProblem, plan: Topology) -> set[int]:
    """The switches without which no model holds the plan: those moved, and those at faults."""
    barred = problem.barred_cells
    at_faults = {s for s, switch in problem.switches.items() if barred & {*switch.cells}}
    return at_faults | _moved(problem, plan)


def _nearest(problem: RestorationProblem, plan: Topology, count: int) -> set[int]:
    """The switches that must stay in the model, and a given number of the nearest others."""
    switches, live = problem.switches, problem.feeding(plan)
    changed, chosen = _moved(problem, plan), _needed(problem, plan)
    by_name = sorted(switches, key=lambda s: switches[s].name)  # whatever the order of the file
    at_cell = defaultdict(list)
    for s, switch in ((s, switches[s]) for s in by_name):
        for cell in switch.cells:
            at_cell[cell].append(s)
    edge = [s for s, switch in switches.items() if sum(cell in live for cell in switch.cells) == 1]
    cells = list(
        dict.fromkeys(c for s in by_name if s in changed or s in edge for c in switches[s].cells)
    )
    seen, wanted = set(cells), len(chosen) + count
    for cell in cells:
        if len(chosen) >= wanted:
            break
        chosen |= set(at_cell[cell])
        further = [c for s in at_cell[cell] for c in switches[s].cells if c not in seen]
        seen.update(further)
        cells.extend(further)
    return chosen
