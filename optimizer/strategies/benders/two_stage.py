"""The baseline that `mcb` is meant to beat: a configuration first, and only then the loads.

    stage 1:  minimise over spanning trees   max over buses i, j of  sum of |z| on the path i-j
    stage 2:  minimise the weighted unserved energy in that tree, as a sub-problem of `mcb` does

The first stage knows neither loads nor limits, and energises all that a source can reach.
"""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx
import numpy as np

from ...driver.context import Context
from ...problem import RestorationProblem, Topology
from ...solvers.deadline import Clock
from ..heuristic.trees import CellGraph, Tree
from .master import BendersMaster
from .outage import OutageProblem
from .search import BendersState
from .strategy import OneConfiguration

_SLACK_BUS = -1
"""The node that stands for all sources, so that the islands form one tree."""
_DIGITS = 12
"""The decimals kept of a path's impedance, in pu squared per kVA. The rest is rounding error."""


class TwoStage(OneConfiguration):
    """The spanning tree of least diameter, and then the best load pickup in it."""

    def master(self, outage: OutageProblem) -> BendersMaster:
        """A master problem that proposes nothing, and only prices the switching."""
        return BendersMaster(outage, outage.outline(1), whole=False, tolerance=None)

    def bound_caveat(self, outage: OutageProblem) -> str | None:
        return "only one configuration is examined"

    def pursue(self, search: BendersState, context: Context) -> None:
        outage, clock = search.outage, context.clock
        master, tree = self.master(outage), least_diameter(outage, clock)
        search.examine(master, outage.problem.present, clock)
        search.note("no switching")
        without_switching = search.best
        if tree != outage.problem.present:
            search.examine(master, tree, clock)
            search.note("least diameter")
            if search.best is without_switching and search.upper_kwh > outage.tie_kwh:
                search.notice = "The tree of least diameter can restore no further load safely."


def least_diameter(outage: OutageProblem, clock: Clock) -> Topology:
    """Exchanges an open switch for a closed one on its loop, while that shortens the tree."""
    network, situation = outage.problem.network, outage.situation
    stuck = np.array([bool(b.names & situation.period.damage.stuck) for b in network.branches])
    operable = outage.problem.scope.operable & ~stuck
    problem = outage.frame(operable, situation, network.load_connected)
    graph = CellGraph(problem)

    def length(tree: Tree) -> tuple[float, float, int]:
        clock.share()
        topology = graph.topology(tree)
        return *_longest_paths(problem, topology), len(topology.closed ^ problem.present.closed)

    tree = graph.tree(graph.usable, graph.sources(keep_running=True))
    while (shortest := min([tree, *_exchanges(graph, tree)], key=length)) is not tree:
        tree = shortest
    return outage.problem.topology_of(problem.with_topology(situation.state, graph.topology(tree)))


def _exchanges(graph: CellGraph, tree: Tree) -> Iterator[Tree]:
    def way_up(cell: int | None) -> set[int | str]:
        way = set()
        while cell is not None:
            way.add(tree[cell])
            cell = graph.above(tree, cell)
        return way

    topology = graph.topology(tree)
    for tie in sorted(graph.within(tree) - topology.closed):
        near, far = graph.problem.switches[tie].cells
        for opened in sorted((way_up(near) ^ way_up(far)) & topology.closed):
            other = graph.tree((topology.closed | {tie}) - {opened}, topology.forming)
            if len(other) == len(tree):
                yield other


def _longest_paths(problem: RestorationProblem, topology: Topology) -> tuple[float, float]:
    """The diameter, and what breaks ties: the sum of the buses' distances from their source."""
    network = problem.network
    supply = network.supply(problem.with_topology(problem.situation.state, topology))
    impedance = np.zeros(len(network.branches))
    np.maximum.at(impedance, network.outlet_branch, np.abs(problem.model.drop.diagonal()) / 2)
    graph = nx.Graph()
    graph.add_node(_SLACK_BUS)
    for name in supply.grid_forming_sources:
        graph.add_edge(
            _SLACK_BUS, network.bus_index[network.grid_forming_sources[name].bus], weight=0.0
        )
    for near, far, k in zip(network.link_from, network.link_to, network.link_branch, strict=True):
        if supply.branches[k]:
            graph.add_edge(int(near), int(far), weight=impedance[k])
    depth = nx.single_source_dijkstra_path_length(graph, _SLACK_BUS)
    # In a tree, the bus that is farthest from any node is an end of a longest path.
    from_end = nx.single_source_dijkstra_path_length(graph, max(depth, key=depth.__getitem__))
    return round(max(from_end.values()), _DIGITS), round(sum(depth.values()), _DIGITS)
