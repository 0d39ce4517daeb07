"""Bolted faults, solved phase by phase on the admittance matrices that OpenDSS has built.

As is usual, loads and capacitors are left out and regulators are on their neutral tap. With the
impedances Z of a bus, its voltages V before the fault and the fault's loops B, the fault draws

    I = B (B' Z B)^-1 B' V

OpenDSS's own fault study finds Z for every node, which takes seconds on a large feeder. Here one
factorisation serves only the buses that are asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid.arrays import Sparse
from ..grid.feeder import GROUND, Der, Element
from ..grid.network import Network
from ..grid.state import State
from ..typing import Bools, Complexes, Ints
from .zones import low_voltage_buses, voltage_levels

_A, _B, _C = np.eye(3)
_NONE = np.zeros(3)
_LOOPS = np.array(
    [
        *((phase, _NONE, _NONE) for phase in (_A, _B, _C)),
        *((one, other, _NONE) for one, other in ((_A, _B), (_B, _C), (_C, _A))),
        (_A, _B, _C),
        *((one - other, _NONE, _NONE) for one, other in ((_A, _B), (_B, _C), (_C, _A))),
        (_A - _B, _B - _C, _NONE),
    ]
).transpose(0, 2, 1)
"""The loops of each kind of fault: one, two or three phases to earth, and two or three together."""
TO_EARTH: Bools = np.asarray(_LOOPS.sum(axis=1).any(axis=1))
ON_PHASES: Bools = np.asarray(_LOOPS.any(axis=2))
"""The phases that each kind of fault is on."""
_LEAK, _LEAK_SIEMENS = 1e-13, 1e-9
"""A leak to earth, as a share of a node's admittance and beside it, so that no node floats."""
_BOND_SIEMENS = 1e4

Entries = tuple[Ints, Ints, Complexes, Ints]
Stamp = tuple[Sequence[int], Complexes]
"""An admittance matrix, with the node of each of its rows."""


@dataclass(frozen=True, eq=False)
class FaultCurrents:
    """The amperes of every kind of fault at some buses.

    Attributes:
        possible: By bus and kind, whether the bus has the phases for that fault.
        fault_a: By bus, kind and phase, the current into the fault.
        metered_a: By bus, kind and meter, the current in each conductor that was asked for.
    """

    possible: Bools
    fault_a: Complexes
    metered_a: Complexes


class ShortCircuit:
    """The equipment of a feeder that carries fault current, ready to be solved in any state."""

    def __init__(self, network: Network) -> None:
        self.network, feeder = network, network.feeder
        self._kept = self._buses_that_matter()
        kept = {network.bus_names[bus] for bus in np.flatnonzero(self._kept).tolist()}
        elements = [element for element in feeder.elements if kept.issuperset(element.buses)]
        reactors = [
            shunt
            for shunt in feeder.shunts
            if shunt.name.startswith("reactor.") and shunt.normally_on and shunt.bus in kept
        ]
        self._position = {element.name: k for k, element in enumerate(elements)}
        self._entries = _entries(
            [(sum(e.nodes, ()), e.y_siemens) for e in elements]
            + [(shunt.nodes, shunt.y_siemens) for shunt in reactors]
        )
        self.volts: Complexes = np.append(1e3 * network.phasor * network.base_kv, 0)
        """The nominal phasor of each node, and last that of earth."""
        units = [self._unit(der, earthed=False) for der in feeder.ders]
        rows, columns, siemens, stamp = _entries([stamp for stamps in units for stamp in stamps])
        self._units = (
            rows,
            columns,
            siemens,
            np.repeat(np.arange(len(units)), list(map(len, units)))[stamp],
        )
        """The entries of the DERs while they follow, each with the index of its DER."""

    def solved(self, state: State) -> list[FaultedNetwork]:
        """The strongest network of a state, and the weakest where that is another.

        The weakest has the weakest grid, and none of the DERs that follow.
        """
        network, supply = self.network, self.network.supply(state)
        live = supply.buses[network.node_bus] & self._kept[network.node_bus]
        place = np.append(np.where(live, np.cumsum(live) - 1, GROUND), GROUND)
        shape = (int(live.sum()),) * 2

        def matrix(entries: Entries, keep: Bools | slice = slice(None)) -> Sparse:
            rows, columns, siemens = entries[0][keep], entries[1][keep], entries[2][keep]
            return sparse.csc_array((siemens, (place[rows], place[columns])), shape=shape)

        rows, columns, _, element = self._entries
        opened = [self._position[name] for name in state.open if name in self._position]
        y = matrix(self._entries, live[rows] & live[columns] & ~np.isin(element, opened))
        y += sparse.diags_array(_LEAK * np.abs(y.diagonal()) + _LEAK_SIEMENS, format="csc")

        def with_sources(strongest: bool) -> tuple[Sparse, FaultedNetwork]:
            drives = np.zeros(len(place), complex)
            stamps = [s for name in state.forming for s in self._source(name, strongest, drives)]
            solve = splu(driven := y + matrix(_entries(stamps))).solve
            return driven, FaultedNetwork(network, state, place, solve, solve(drives[:-1][live]))

        driven, strong = with_sources(strongest=True)
        weak = strong
        if any(len(set(source.fault_ohm)) > 1 for source in network.feeder.sources):
            weak = with_sources(strongest=False)[1]
        follows = supply.ders & np.array(
            [der.name not in state.forming for der in network.feeder.ders], bool
        )
        if follows.any():  # they give nothing until the voltage falls
            solve = splu(driven + matrix(self._units, follows[self._units[3]])).solve
            strong = replace(strong, solve=solve)
        return [strong] if weak is strong else [strong, weak]

    def _source(self, name: str, strongest: bool, drives: Complexes) -> list[Stamp]:
        """The admittances of a grid-forming source. Its Norton current is added to `drives`."""
        network, source = self.network, self.network.grid_forming_sources[name]
        bonds: list[Stamp] = []
        if name in network.der_index:
            der = network.feeder.ders[network.der_index[name]]
            stamps = self._unit(der, earthed=True)
            if (neutral := network.feeder.buses[source.bus].neutral) != GROUND:
                bonds = [((neutral,), np.full((1, 1), _BOND_SIEMENS, complex))]
        elif source.fault_ohm:
            stamps = [(source.nodes, np.eye(len(source.nodes)) / source.fault_ohm[strongest])]
        else:
            stamps = [(source.nodes, np.linalg.pinv(source.z_ohm))]
        for nodes, y in stamps:
            drives[list(nodes)] += y @ (source.voltage_pu * self.volts[list(nodes)])
        return stamps + bonds

    def _unit(self, der: Der, earthed: bool) -> list[Stamp]:
        """A DER as a reactance. Only a grid-forming one has its star point earthed."""
        pairs = list(der.connection.pairs)
        phases = [node for node, _ in pairs]
        if earthed:
            pairs = [(node, GROUND) for node in phases]
        elif len(phases) == 3:
            pairs = list(zip(phases, phases[1:] + phases[:1], strict=True))
        stamps: list[Stamp] = []
        for a, b in pairs:
            across_v = abs(self.volts[a] - self.volts[b] * self.network.modelled[b])
            ohm = 1j * der.fault_reactance_pu * across_v**2 * len(pairs) / (1e3 * der.kva)
            stamps += [((a, b), np.array([[1, -1], [-1, 1]]) / ohm)] if ohm else []
        return stamps

    def _buses_that_matter(self) -> Bools:
        """All but the services that have no source, switch or earthing transformer in them."""
        network, feeder = self.network, self.network.feeder
        level = voltage_levels(network)
        names = [source.bus for source in feeder.sources]
        for branch, port in zip(network.branches, network.two_ports, strict=True):
            switched = not branch.names.isdisjoint(feeder.devices)
            if switched or branch.looped or (len(branch.inlets) == 3 and port.earths):
                names += branch.buses
            elif branch.transforms:
                names.append(branch.buses[0])
        needed = [*(network.bus_index[name] for name in names), *network.der_bus.tolist()]
        return ~low_voltage_buses(network) | np.isin(level, level[needed])


@dataclass(frozen=True, eq=False)
class FaultedNetwork:
    """The factorised admittance matrix of one state.

    Attributes:
        place: The row of each node in the matrix; `GROUND` for earth and for what is left out.
        solve: Gives the voltages for columns of injected currents.
        before: The voltages before a fault.
    """

    network: Network
    state: State
    place: Ints
    solve: Callable[[Complexes], Complexes]
    before: Complexes

    def currents(self, buses: Sequence[int], meters: Sparse) -> FaultCurrents:
        """Faults at these live buses. Each row of `meters` turns node voltages into a current."""
        network, count = self.network, len(buses)
        nodes = np.array([phase_nodes(network, bus) for bus in buses])
        present = (nodes != GROUND) & network.supply(self.state).nodes[nodes]
        neutrals = np.broadcast_to(network.neutral[nodes[:, :1]], nodes.shape)
        loops = np.zeros((len(self.before) + 1, present.sum()), complex)
        for ends, sign in ((nodes, 1), (neutrals, -1)):
            loops[self.place[ends[present]], np.arange(present.sum())] = sign
        response = np.zeros((len(loops), count, 3), complex)
        response[:-1, present] = self.solve(loops[:-1])
        own = np.arange(count)[:, None]
        z = response[self.place[nodes], own] - response[self.place[neutrals], own]
        z = z * present[:, :, None] + np.eye(3) * ~present[:, :, None]
        before = np.append(self.before, 0)
        volts = (before[self.place[nodes]] - before[self.place[neutrals]]) * present
        unused = np.eye(3) * ~np.asarray(_LOOPS.any(axis=1))[:, None]
        in_loops = np.linalg.solve(
            _LOOPS.mT @ z[:, None] @ _LOOPS + unused, _LOOPS.mT @ volts[:, None, :, None]
        )
        fault_a = (_LOOPS @ in_loops)[..., 0]
        meters = meters[:, np.flatnonzero(self.place[:-1] != GROUND)]
        gain = (meters @ response[:-1].reshape(len(self.before), -1)).reshape(-1, count, 3)
        metered_a = meters @ self.before - np.einsum("mbp,bkp->bkm", gain, fault_a)
        possible = ~(ON_PHASES & ~present[:, None]).any(axis=2)
        return FaultCurrents(possible, fault_a, metered_a)


def phase_nodes(network: Network, bus: int) -> list[int]:
    """The three phase nodes of a bus, with `GROUND` in place of those that it lacks."""
    return (network.live_nodes(network.bus_names[bus]) + [GROUND] * 3)[:3]


def meter(network: Network, elements: Iterable[Element], bus: int) -> Sparse:
    """Three rows that give the current from a bus into these elements, by its `phase_nodes`."""
    phases = phase_nodes(network, bus)
    entries = [
        (phases.index(node), other, element.y_siemens[row, column])
        for element in elements
        for row, node in enumerate(sum(element.nodes, ()))
        if node != GROUND and node in phases
        for column, other in enumerate(sum(element.nodes, ()))
        if other != GROUND
    ]
    rows, columns, siemens = zip(*entries, strict=True) if entries else ((), (), ())
    shape = 3, len(network.node_bus)
    return sparse.csr_array((np.array(siemens, complex), (rows, columns)), shape=shape)


def _entries(stamps: Sequence[Stamp]) -> Entries:
    """The row, column, admittance and stamp of each entry that is not at earth."""
    rows = np.array([a for nodes, _ in stamps for a in nodes for _ in nodes], int)
    columns = np.array([b for nodes, _ in stamps for b in (*nodes,) * len(nodes)], int)
    siemens = np.concatenate([np.zeros(0, complex), *(y.ravel() for _, y in stamps)])
    owner = np.repeat(np.arange(len(stamps)), [y.size for _, y in stamps])
    keep = (rows != GROUND) & (columns != GROUND)
    return rows[keep], columns[keep], siemens[keep], owner[keep]
