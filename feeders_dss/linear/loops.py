"""The power that flows round closed loops, as a linear function of demand and taps.

The outlets that close loops are the `chords`; the rest is a tree. Let w be the change of
u - 2j angle from nominal. Across every outlet

    w at the outlet = mixing w - conj(drop) s + drive

where `mixing` is the model's `ratio` with rows that sum to one, and `drive` is what taps and
unequal ratios add. Along the tree this gives w, so each chord leaves one complex equation:

    round (conj(drop) s - drive) = 0,   s = the tree's flows for the demand and the chords' flows x

Solved for x, that is x = by_demand demand + by_drive drive.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..grid.arrays import Sparse, diagonal, scatter, solve_sparse
from ..grid.feeder import GROUND
from ..grid.graphs import graph_of
from ..grid.network import Network
from ..typing import Bools, Complexes, Ints

_EXTRA_IMPEDANCE = 1e-6
_EXTRA_IMPEDANCE_UNGROUNDED = 1e-2
"""Shares of its own impedance that each loop gains. Line-to-line voltages say nothing of the
zero-sequence current in an ungrounded loop, which this takes to be none."""
_NEGLIGIBLE = 1e-10


def chords_of(network: Network, conducting: Bools) -> Ints:
    """The conducting outlets that close a loop of conducting outlets."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import, and only for meshes

    rows = np.flatnonzero(conducting & network.looped[network.outlet_branch])
    rows = rows[np.argsort(network.closing[rows], kind="stable")]
    near, far = network.outlet_parent[rows].tolist(), network.outlet_node[rows].tolist()
    joined = DisjointSet({*near, *far})
    return rows[~np.array([joined.merge(a, b) for a, b in zip(near, far, strict=True)], bool)]


class Loops:
    """`balance` takes the outlets' flows to what each node gains; `starts` are fed from outside."""

    def __init__(
        self,
        network: Network,
        balance: Sparse,
        ratio: Sparse,
        drop: Sparse,
        conducting: Bools,
        starts: Sequence[int] = (),
    ) -> None:
        self.chords = chords = chords_of(network, conducting)
        tree = np.setdiff1d(np.flatnonzero(conducting), chords)
        size, nodes = len(network.node_bus), np.flatnonzero(network.modelled)
        graph = graph_of(network.outlet_parent[tree], network.outlet_node[tree], size)
        part = csgraph.connected_components(graph, directed=False)[1]
        in_order = np.concatenate([np.array(starts, int), network.roots, network.outlet_node])
        slack = scatter(in_order[np.unique(part[in_order], return_index=True)[1]], size)

        sums = ratio.sum(axis=1)
        mixing = diagonal(1 / np.where(sums == 0, 1, sums)) @ ratio
        across = sparse.csr_array(scatter(network.outlet_node, size).T - mixing)
        voltages = sparse.vstack([across[tree], slack.T]).tocsc()[:, nodes]
        around = np.zeros((len(chords), len(conducting)))
        around[np.arange(len(chords)), chords] = 1
        paths = solve_sparse(voltages.T, across[chords].toarray()[:, nodes].T)
        around[:, tree] = -paths[: len(tree)].T.real

        drops = around @ drop.conj()
        flows = sparse.hstack([balance[:, tree], slack]).tocsr()[nodes].astype(complex)
        known = np.vstack([drops[:, tree].T, np.zeros((slack.shape[1], len(chords)))])
        self._by_node = np.zeros((len(chords), size), complex)
        self._by_node[:, nodes] = solve_sparse(flows.T, known).T
        impedance = drops[:, chords] - self._by_node @ balance[:, chords]
        on_loops = network.outlet_node[network.looped[network.outlet_branch]]
        grounded = np.all(network.partner[on_loops] == GROUND)
        extra = _EXTRA_IMPEDANCE if grounded else _EXTRA_IMPEDANCE_UNGROUNDED
        self._impedance = impedance + extra * np.diag(impedance.diagonal())
        self._around = around
        admittance = np.linalg.pinv(self._impedance, rtol=1e-14)
        self.by_demand: Sparse = _pruned(-admittance @ self._by_node)
        self.by_drive: Sparse = _pruned(admittance @ around)

    def flows_kva(self, demand_kva: Complexes, drive_pu2: Complexes) -> Complexes:
        """The power out of each chord, for each node's demand and each outlet's drive."""
        return np.asarray(self.by_demand @ demand_kva + self.by_drive @ drive_pu2)

    def lacking_pu2(
        self, flows_kva: Complexes, demand_kva: Complexes, drive_pu2: Complexes
    ) -> Complexes:
        """The further drive at each chord that makes its flow this."""
        return self._impedance @ flows_kva + self._by_node @ demand_kva - self._around @ drive_pu2


def _pruned(matrix: Complexes) -> Sparse:
    floor = _NEGLIGIBLE * np.abs(matrix).max(axis=1, keepdims=True, initial=0.0)
    return sparse.csr_array(np.where(np.abs(matrix) > floor, matrix, 0))
