"""Eliminates the inside of each cell from the linear model.

Only the switches that power can cross both ways are `kept` and have flow variables, and only the
nodes that no other branch feeds (the `roots`) have voltage variables. Every other flow and
voltage is a sum along the tree:

    through = downstream (what each node gives away)
    u       = upstream (root voltages + rises - Re(drop conj(through)))

Each is thus a fixed linear form in one vector of `terms`: the power of each load, the flow of
each switch, each tap and so on. A power is the form's value, and a voltage its real part. With
every branch kept nothing is eliminated, which is the plain formulation.

The flow that closes a loop inside a cell is always eliminated: it is a form in the other terms.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..feeders_dss.grid.arrays import Sparse, along_paths, diagonal, scatter
from ..feeders_dss.linear.lindistflow import LinearModel
from ..feeders_dss.typing import Bools, Complexes, Floats


class Reduction:
    """The linear model with the inside of each cell eliminated, as sparse maps of its terms."""

    def __init__(self, model: LinearModel, cut: Bools, plain: bool) -> None:
        network = model.network
        self.model, self.cut, self.plain = model, cut, plain
        self.kept: Bools = (cut & network.reversible) | plain
        conducting = ~(cut & self.kept)[network.outlet_branch]
        loops, chords = model.loops(conducting), np.zeros(len(conducting), bool)
        if loops:
            chords[loops.chords] = True
        if network.meshed:
            # One that would close a loop which is open elsewhere feeds its part like a switch.
            self.kept[network.outlet_branch[network.closing]] = True
            self.kept &= np.bincount(network.outlet_branch, ~chords, len(cut)) > 0
        inside = ~self.kept[network.outlet_branch] & ~chords
        enter = model.at_outlet @ diagonal(inside)
        nodes = len(network.node_bus)
        fed = np.zeros(nodes, bool)
        fed[network.outlet_node[inside]] = True
        self.roots = np.flatnonzero(network.modelled & ~fed)
        self.phases = 3 if model.balanced and not plain else 1
        """How many conductors share each variable: on a balanced feeder, one phase is enough."""
        self.roots = self.roots[np.argsort(network.node_bus[self.roots], kind="stable")]
        block = network.components(np.bincount(network.outlet_branch, inside, len(cut)) > 0)
        root_bus = np.arange(len(block))
        root_bus[block[network.node_bus[self.roots]]] = network.node_bus[self.roots]
        self.root_bus = np.where(
            network.modelled, root_bus[block[network.node_bus]], network.node_bus
        )
        """The bus from which each node's voltage is reckoned."""
        self.source_nodes = np.array(
            [n for s in network.grid_forming_sources.values() for n in s.nodes], int
        )

        sizes = {
            "load": model.load_split.shape[1],
            "shunt": model.shunt_kva.shape[1],
            "der": model.der_split.shape[1],
            "residue": nodes,
            "loss": len(network.inlet_node),
            "flow": len(network.outlet_node),
            "supply": len(self.source_nodes),
            "tap": len(model.reference_taps),
            "offset": len(network.outlet_node),
            "root": len(self.roots),
            "drive": len(network.outlet_node) if loops else 0,
        }
        self.size = sum(sizes.values())
        starts = np.cumsum([0, *sizes.values()])
        self.terms = {name: np.arange(*starts[k : k + 2]) for k, name in enumerate(sizes)}
        """The positions of each family in the vector of terms."""
        term = {name: scatter(index, self.size).T.tocsr() for name, index in self.terms.items()}

        self.demand: Sparse = (
            model.load_split @ term["load"]
            + model.shunt_kva @ term["shunt"]
            + term["residue"]
            + model.at_inlet @ term["loss"]
        )
        """What each node draws, before any DER."""
        net_demand = self.demand - model.der_split @ term["der"]
        net_demand -= scatter(self.source_nodes, nodes) @ term["supply"]
        flow = term["flow"]
        if loops:
            exported = net_demand - model.balance @ diagonal(~conducting) @ flow
            drive = model.gain @ term["tap"] + term["drive"]
            around = loops.by_demand @ exported + loops.by_drive @ drive
            flow = diagonal(~chords) @ flow + scatter(loops.chords, len(chords)) @ around
        self._given = net_demand - model.balance @ flow
        rise = model.gain @ term["tap"] + term["offset"]
        self._raised = scatter(self.roots, nodes) @ term["root"] + enter @ rise
        self._downstream = along_paths(model.at_inlet @ model.share @ enter.T)
        self._upstream = along_paths(enter @ model.ratio)
        self._drop = (enter @ model.drop @ enter.T).conj()
        self._through_inlets = sparse.csr_array(model.share @ enter.T)
        self._own_inlets = sparse.csr_array(model.share @ flow + term["loss"])
        self._remembered: dict[tuple[str, tuple[int, ...]], Sparse] = {}

        self.balance: Sparse = self._downstream[self.roots[:: self.phases]] @ self._given
        """What each root still needs after its switches and sources: it must be nothing."""
        kept = diagonal(~inside & ~chords)
        self.voltage_law: Sparse = sparse.csr_array(
            self._voltage(kept @ (model.at_outlet.T - model.ratio))
            + kept @ (model.drop.conj() @ flow - rise)
        )
        """How much the voltage of each kept outlet differs from what its branch gives."""
        inner_drop = sparse.block_diag([sparse.coo_array(d) for d in model.source_drop.values()])
        self.former_voltage: Sparse = (
            self.voltages(self.source_nodes.tolist()) + inner_drop.conj() @ term["supply"]
        )
        """The voltage behind the impedance of each source."""

    def voltages(self, nodes: Sequence[int]) -> Sparse:
        key = ("voltages", tuple(nodes))
        if key not in self._remembered:
            chosen = scatter(np.array(nodes, int), self._upstream.shape[0]).T
            self._remember(key, self._voltage(chosen))
        return self._remembered[key]

    def inlet_powers(self, inlets: Sequence[int]) -> Sparse:
        key, index = ("inlets", tuple(inlets)), np.array(inlets, int)
        if key not in self._remembered:
            inside = self._through_inlets[index] @ self._downstream @ self._given
            self._remember(key, inside + self._own_inlets[index])
        return self._remembered[key]

    def evaluate(self, terms: Complexes) -> tuple[Floats, Complexes]:
        """Every squared voltage, and the power into every inlet."""
        through = self._downstream @ (self._given @ terms)
        u_pu2 = self._upstream @ (self._raised @ terms - self._drop @ through).real
        return u_pu2, self._through_inlets @ through + self._own_inlets @ terms

    def _voltage(self, combination: Sparse) -> Sparse:
        along = sparse.csr_array(combination) @ self._upstream
        return along @ self._raised - along @ self._drop @ self._downstream @ self._given

    def _remember(self, key: tuple[str, tuple[int, ...]], forms: Sparse) -> None:
        """Caches a set of linear forms, since all periods of a decision ask for the same few."""
        if len(self._remembered) > 16:
            self._remembered.clear()
        self._remembered[key] = forms
