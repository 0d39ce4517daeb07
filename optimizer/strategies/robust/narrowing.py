"""Takes switches out of the master problem that only repeat what another switch can do."""

from __future__ import annotations

from collections import defaultdict

import networkx as nx
import numpy as np

from ....feeders_dss.typing import Bools
from ...problem import RestorationProblem


def distinct_switches(problem: RestorationProblem) -> Bools:
    """Whether each branch stays operable, once the switches that repeat another are taken out.

    Along a run of cells with nothing in them, it makes no difference which switch is open. One
    stays operable: an open one, else the quickest. Each of the others would double the search.
    """
    operable, period = problem.scope.operable.copy(), problem.situation.period
    if np.ptp(period.limits.vmin_pu) or np.ptp(period.limits.vmax_pu):
        return operable  # an empty cell could then break its limit where its neighbour does not
    at_cell = defaultdict(list)
    for s, switch in problem.switches.items():
        for cell in switch.cells:
            at_cell[cell].append(s)
    used = _cells_in_use(problem)
    runs = nx.Graph(
        tuple(pair)
        for cell, pair in at_cell.items()
        if cell not in used and len(pair) == 2 and all(_is_plain(problem, s) for s in pair)
    )
    closed, minutes = problem.present.closed, problem.scope.times.operating_min
    for run in nx.connected_components(runs) if runs else ():
        kept = min(run, key=lambda s: (s in closed, minutes[s], s))
        operable[list(run & closed - {kept})] = False
    return operable


def _cells_in_use(problem: RestorationProblem) -> set[int]:
    network, cells = problem.network, problem.cells
    buses = (network.load_bus, network.der_bus, network.shunt_bus, network.unmanaged_bus)
    changers = network.branch_bus[[branch.transforms for branch in network.branches]]
    return {
        *cells.of_bus[np.concatenate([*buses, changers])].tolist(),
        *map(cells.of_source, network.grid_forming_sources),
        *cells.faulted(problem.situation.period.damage.faulted),
    }


def _is_plain(problem: RestorationProblem, s: int) -> bool:
    switch, branch = problem.switches[s], problem.network.branches[s]
    damage = problem.situation.period.damage
    special = branch.names & (damage.names | damage.stuck) or s in problem.scope.synchronising
    return switch.operable and all(switch.feeds) and not (special or branch.transforms)
