"""The blocks in which cold load can be picked up, and the states that have one more of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.typing import Bools, Ints
from ..problem import RestorationProblem, Topology

_GROWTH = 1.3
"""The factor by which each group that is tried has more blocks than the one before."""


class Block(NamedTuple):
    """Loads that can only be picked up together."""

    depth: int
    """The block's rank from the source. A cell comes before the load breakers in it."""
    kva: float
    is_next: bool
    """Whether the block can be picked up without any other that is waiting."""
    loads: Ints


def waiting_blocks(
    problem: RestorationProblem, last: State, alone: State, waiting: Bools
) -> list[Block]:
    """The waiting blocks along the normal way of supply, the nearest and then the smallest first.

    A block is a load with a breaker of its own, or else all such loads of a cell that have none.
    """
    scope, feeding = problem.scope, problem.feeding(problem.topology_of(alone))
    cell_of = problem.cells.of_bus[problem.network.load_bus]
    single = waiting & scope.sheddable & (scope.shedding != "none")
    firm = set(cell_of[waiting & ~single & ~problem.network.supply(last).loads].tolist())
    groups = [np.flatnonzero(waiting & ~single & (cell_of == cell)) for cell in sorted(firm)]
    drawn_kva = np.abs(problem.network.load_kva) * problem.situation.period.conditions.load_scale
    blocks = []
    for loads in groups + [np.array([k]) for k in np.flatnonzero(single)]:
        way = list(_way_up(problem, feeding, cell_of[loads[0]]))
        before = way if single[loads[0]] else way[1:]
        blocks.append(
            Block(len(way) + len(before), drawn_kva[loads].sum(), firm.isdisjoint(before), loads)
        )
    return sorted(blocks, key=lambda block: (block.depth, block.kva))


def ever_more(blocks: list[Ints]) -> Iterator[Ints]:
    """The loads of the first two blocks, then of ever more, and at last of all."""
    count = 1
    while count < len(blocks):
        count = math.ceil(_GROWTH * count)
        yield np.concatenate(blocks[:count])


def marked(problem: RestorationProblem, loads: Ints) -> Bools:
    """Whether each load of the feeder is one of these."""
    return np.isin(np.arange(len(problem.served_now)), loads)


def fed_normally(problem: RestorationProblem, last: State, alone: State, block: Bools) -> State:
    """The last state with this block too. All that it can feed in the normal way is fed so."""
    usual, now = (problem.feeding(problem.topology_of(state)) for state in (alone, last))
    wanted = {*_cells_of(problem, block), *now.keys() & usual.keys()}
    fed = {above for cell in wanted for above in _way_up(problem, usual, cell)}
    state = _with(problem, last, {cell: usual[cell] for cell in fed}, block)
    return replace(state.with_settings_of(alone), pickup=state.pickup)


def fed_as_it_is(problem: RestorationProblem, last: State, alone: State, block: Bools) -> State:
    """The last state with this block too, which the nearest live cell on its normal way feeds."""
    usual, now = (problem.feeding(problem.topology_of(state)) for state in (alone, last))
    ways = (_way_up(problem, usual, cell) for cell in _cells_of(problem, block))
    fed = {cell for way in ways for cell in takewhile(lambda cell: cell not in now, way)}
    return _with(problem, last, {cell: usual[cell] for cell in fed}, block)


def _with(
    problem: RestorationProblem, last: State, feeding: dict[int, int | str], block: Bools
) -> State:
    """The last state with the block on, and each of these cells fed by its switch or source."""
    network, cells, before = problem.network, problem.cells, problem.topology_of(last)
    now, fed = problem.feeding(before), feeding.keys()
    closed, forming = (
        set(feeding.values()),
        {n for n in before.forming if cells.of_source(n) not in fed},
    )
    # Load that only ties or islands serve stays so, and all other neighbours stay cut off.
    served = _cells_of(problem, network.supply(last).loads) & now.keys()
    staying = {above for cell in served for above in _way_up(problem, now, cell)}
    for s in before.closed:
        others = set(problem.switches[s].cells) - fed
        if len(others) == 2 or (others & staying and now.get(min(others)) == s):
            closed.add(s)
    forming |= {way for way in closed if isinstance(way, str)}
    state = problem.with_topology(
        last, Topology(frozenset(s for s in closed if isinstance(s, int)), frozenset(forming))
    )
    single = problem.scope.sheddable & (problem.scope.shedding != "none")
    pickup = np.where(block | ~single, 1.0, last.pickup * network.supply(last).loads)
    return replace(state, pickup=pickup)


def _cells_of(problem: RestorationProblem, loads: Bools) -> set[int]:
    return set(problem.cells.of_bus[problem.network.load_bus[loads]].tolist())


def _way_up(problem: RestorationProblem, feeding: dict[int, int | str], cell: int) -> Iterator[int]:
    """The cells from this one to its source."""
    yield cell
    while isinstance(s := feeding.get(cell), int):
        yield (cell := sum(problem.switches[s].cells) - cell)
