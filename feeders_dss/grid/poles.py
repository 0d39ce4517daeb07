"""Which conductors are joined while a bank of single-phase devices is only partly closed."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from ..typing import Bools
from .arrays import Blocks
from .conductors import ConductorGraph
from .graphs import graph_of


def reached_nodes(wiring: ConductorGraph, closed_outlets: Bools, starts: list[int]) -> Bools:
    """The nodes that have their proper voltage when these nodes have it.

    A line passes it on conductor by conductor. A winding needs it on all its ends, since what a
    lost phase gets back through a delta is no supply.
    """
    size = len(wiring.node_bus)
    direct = closed_outlets & ~wiring.transforms[wiring.outlet_branch]
    graph = graph_of(wiring.outlet_parent[direct], wiring.outlet_node[direct], size)
    count, conductor = csgraph.connected_components(graph, directed=False)
    if "conductors of windings" not in wiring.shared:
        wiring.shared["conductors of windings"] = _windings(wiring)
    needs, gives, outlet = wiring.shared["conductors of windings"]
    live = np.zeros(count, bool)
    live[conductor[starts]] = True
    while True:
        nodes = live[conductor]
        excited = closed_outlets[outlet] & (needs @ ~nodes == 0)
        new = (gives.T @ excited > 0) & ~nodes
        if not new.any():
            return np.asarray(nodes)
        live[conductor[new]] = True


def _windings(wiring: ConductorGraph) -> tuple[object, object, object]:
    """A row for each way through a transformer: the nodes that it needs and gives, its outlet."""
    ways: list[tuple[list[int], list[int], int]] = []
    for index in np.flatnonzero(wiring.transforms).tolist():
        branch, port, rows = wiring.branches[index], wiring.two_ports[index], wiring.outlets[index]
        inlets, outlets, coupled = (
            np.array(branch.inlets),
            np.array(branch.outlets),
            port.ratio != 0,
        )
        for k, row in enumerate(rows):
            ways.append((inlets[coupled[k]].tolist(), [outlets[k]], row))
            alongside = coupled[:, coupled[k]].any(axis=1)
            alongside &= wiring.node_bus[outlets] == wiring.node_bus[outlets[k]]
            ways.append((outlets[alongside].tolist(), inlets[coupled[k]].tolist(), row))
    needs, gives = (Blocks(len(ways), len(wiring.node_bus)) for _ in range(2))
    for k, (needed, given, _) in enumerate(ways):
        needs.add([k], needed, np.ones(len(needed)))
        gives.add([k], given if needed else [], np.ones(len(given) if needed else 0))
    return needs.matrix(), gives.matrix(), np.array([row for *_, row in ways], int)
