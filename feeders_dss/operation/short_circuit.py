"""Bolted faults, solved phase by phase on the admittance matrices that OpenDSS has built.

As is usual, loads and capacitors are left out and regulators are on their neutral tap. With the
impedances Z of a bus, its voltages V before the fault and the fault's loops B, the fault draws

    I = B (B' Z B)^-1 B' V

OpenDSS's own fault study finds Z for every node, which takes seconds on a large feeder. Here one
factorisation serves only the buses that are asked for, and each is solved only on its way to the
source.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..grid.arrays import Sparse
from ..grid.factors import Factors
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
_UNUSED_LOOPS = np.eye(3) * ~np.asarray(_LOOPS.any(axis=1))[:, None]
_LEAK, _LEAK_SIEMENS = 1e-13, 1e-9
"""A leak to earth, as a share of a node's admittance and beside it, so that no node floats."""
_BOND_SIEMENS = 1e4

Entries = tuple[Ints, Ints, Complexes, Ints]
Stamp = tuple[Sequence[int], Complexes]
"""An admittance matrix, with the node of each of its rows."""


class CurrentMeter(NamedTuple):
    """The matrix that turns the voltages of some nodes into the currents of three phases."""

    nodes: Sequence[int]
    siemens: Complexes


@dataclass(frozen=True, eq=False)
class FaultCurrents:
    """The amperes of every kind of fault at some buses.

    Attributes:
        possible: By bus and kind, whether the bus has the phases for that fault.
        fault_a: By bus, kind and phase, the current into the fault.
        metered_a: By bus, kind, meter of that bus and phase, the current that is measured.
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
        self._names = [element.name for element in elements]
        self._last: tuple[object, list[FaultedNetwork]] | None = None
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
        if self._last is None or self._last[0] != (state.open, state.forming):
            self._last = None  # a district's factors are large, so the old ones go first
            self._last = (state.open, state.forming), self._factorised(state)
        return self._last[1]

    def _factorised(self, state: State) -> list[FaultedNetwork]:
        network, supply = self.network, self.network.supply(state)
        live = supply.buses[network.node_bus] & self._kept[network.node_bus]
        place = np.asarray(np.append(np.where(live, np.cumsum(live) - 1, GROUND), GROUND), np.int32)
        shape = (int(live.sum()),) * 2

        def matrix(entries: Entries, keep: Bools | slice = slice(None)) -> Sparse:
            rows, columns, siemens = entries[0][keep], entries[1][keep], entries[2][keep]
            return sparse.csc_array((siemens, (place[rows], place[columns])), shape=shape)

        rows, columns, _, element = self._entries
        opened = [k for k, name in enumerate(self._names) if name in state.open]
        y = matrix(self._entries, live[rows] & live[columns] & ~np.isin(element, opened))
        y += sparse.diags_array(_LEAK * np.abs(y.diagonal()) + _LEAK_SIEMENS, format="csc")

        def with_sources(strongest: bool) -> tuple[Sparse, FaultedNetwork]:
            drives = np.zeros(len(place), complex)
            stamps = [s for name in state.forming for s in self._source(name, strongest, drives)]
            factors = Factors(driven := y + matrix(_entries(stamps)))
            before = np.append(factors.solve(drives[:-1][live]), 0)
            return driven, FaultedNetwork(network, supply.nodes, place, factors, before)

        driven, strong = with_sources(strongest=True)
        weak = strong
        if any(len(set(source.fault_ohm)) > 1 for source in network.feeder.sources):
            weak = with_sources(strongest=False)[1]
        follows = supply.ders & np.array(
            [der.name not in state.forming for der in network.feeder.ders], bool
        )
        if follows.any():  # they give nothing until the voltage falls
            with_units = driven + matrix(self._units, follows[self._units[3]])
            strong = replace(strong, factors=Factors(with_units))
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
        if not (low := low_voltage_buses(network)).any():
            return ~low
        level, devices = voltage_levels(network), feeder.devices
        names = [source.bus for source in feeder.sources]
        switched = {network.branch_of[name] for name in devices.keys() & network.branch_of.keys()}
        for k in sorted(
            switched.union(np.flatnonzero(network.looped | network.transforms).tolist())
        ):
            branch = network.branches[k]
            if (
                k in switched
                or branch.looped
                or (len(branch.inlets) == 3 and network.two_ports[k].earths)
            ):
                names += branch.buses
            else:
                names.append(branch.buses[0])
        needed = [*(network.bus_index[name] for name in names), *network.der_bus.tolist()]
        return ~low | np.isin(level, level[needed])


@dataclass(frozen=True, eq=False)
class FaultedNetwork:
    """The factorised admittance matrix of one state.

    Attributes:
        live: Whether each node has supply.
        place: The row of each node in the matrix; `GROUND` for earth and for what is left out.
        before: The voltages before a fault, and last that of earth.
    """

    network: Network
    live: Bools
    place: NDArray[np.int32]
    factors: Factors
    before: Complexes

    def rank(self, buses: Sequence[int]) -> Ints:
        """A number for each live bus. Faults with close numbers are quick to solve together."""
        rows = self.place[phase_nodes(self.network)[buses, 0]]
        return np.asarray(np.append(self.factors.rank, 0)[rows])

    def currents(
        self, buses: Sequence[int], meters: Sequence[Sequence[CurrentMeter]]
    ) -> FaultCurrents:
        """Faults at these live buses, each with its own meters, of which all have as many."""
        nodes, own = phase_nodes(self.network)[buses], np.arange(len(buses))[:, None]
        present = (nodes != GROUND) & self.live[nodes]
        neutrals = np.broadcast_to(self.network.neutral[nodes[:, :1]], nodes.shape)
        watched, siemens = _stacked(meters)
        rows = [self.place[ends] for ends in (nodes, neutrals, watched)]
        among = np.unique(np.concatenate([[GROUND], *(part.ravel() for part in rows)]))
        at_phases, at_neutrals, at_meters = (np.searchsorted(among, part) for part in rows)

        loops = np.zeros((len(among), present.sum()), complex)  # earth has the first row
        for ends, sign in ((at_phases, 1), (at_neutrals, -1)):
            loops[ends[present], np.arange(present.sum())] = sign
        response = np.zeros((len(among), len(buses), 3), complex)
        response[1:, present] = self.factors.solve_among(among[1:], loops[1:])
        before = self.before[among]

        z = response[at_phases, own] - response[at_neutrals, own]
        z = z * present[:, :, None] + np.eye(3) * ~present[:, :, None]
        volts = (before[at_phases] - before[at_neutrals]) * present
        possible = ~(ON_PHASES & ~present[:, None]).any(axis=2)
        bus, kind = np.nonzero(possible)
        loop = _LOOPS[kind]
        in_loops = np.linalg.solve(
            loop.mT @ z[bus] @ loop + _UNUSED_LOOPS[kind], loop.mT @ volts[bus, :, None]
        )
        fault_a = np.zeros((*possible.shape, 3), complex)
        fault_a[possible] = (loop @ in_loops)[..., 0]
        gain = siemens @ response[at_meters, own[:, :, None]]
        before_a = (siemens @ before[at_meters, None])[:, None, :, :, 0]
        metered_a = before_a - np.einsum("bmqp,bkp->bkmq", gain, fault_a)
        return FaultCurrents(possible, fault_a, metered_a)


def phase_nodes(network: Network) -> Ints:
    """The three phase nodes of each bus, with `GROUND` in place of those that it lacks."""
    if "phase nodes" not in network.shared:
        in_order = np.array([n for b in network.feeder.buses.values() for n in b.nodes.values()])
        nodes = in_order[network.modelled[in_order]]
        buses = network.node_bus[nodes]
        phase = np.arange(len(nodes)) - np.searchsorted(buses, buses)
        table = network.shared["phase nodes"] = np.full((len(network.bus_names), 3), GROUND)
        table[buses[phase < 3], phase[phase < 3]] = nodes[phase < 3]
    return np.asarray(network.shared["phase nodes"])


def meter(network: Network, elements: Iterable[Element], bus: int) -> CurrentMeter:
    """Measures the current from a bus into these elements, by its `phase_nodes`."""
    phases, stamps = phase_nodes(network)[bus].tolist(), [(sum(e.nodes, ()), e) for e in elements]
    nodes = [node for conductors, _ in stamps for node in conductors]
    siemens, first = np.zeros((3, len(nodes)), complex), 0
    for conductors, element in stamps:
        columns = slice(first, first := first + len(conductors))
        for row, node in enumerate(conductors):
            if node != GROUND and node in phases:
                siemens[phases.index(node), columns] += element.y_siemens[row]
    return CurrentMeter(nodes, siemens)


def _stacked(meters: Sequence[Sequence[CurrentMeter]]) -> tuple[Ints, Complexes]:
    """The nodes and the matrices of the meters, by bus and meter, filled up with earth."""
    width = max((len(one.nodes) for own in meters for one in own), default=0)
    shape = len(meters), len(meters[0])
    nodes, siemens = np.full((*shape, width), GROUND), np.zeros((*shape, 3, width), complex)
    for bus, own in enumerate(meters):
        for k, one in enumerate(own):
            nodes[bus, k, : len(one.nodes)] = one.nodes
            siemens[bus, k, :, : len(one.nodes)] = one.siemens
    return nodes, siemens


def _entries(stamps: Sequence[Stamp]) -> Entries:
    """The row, column, admittance and stamp of each entry that is not at earth."""
    sizes = np.array([len(nodes) for nodes, _ in stamps], int)
    none = np.zeros(0, np.int32)
    parts: list[tuple[Any, ...]] = [(none, none, np.zeros(0, complex), none)]
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size).astype(np.int32)
        nodes = np.array([stamps[k][0] for k in alike.tolist()], np.int32)
        siemens = np.array([stamps[k][1] for k in alike.tolist()], complex)
        part = np.broadcast_arrays(nodes[:, :, None], nodes[:, None], siemens, alike[:, None, None])
        keep = (part[0] != GROUND) & (part[1] != GROUND)
        parts.append(tuple(array[keep] for array in part))
    rows, columns, siemens, stamp = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, siemens, stamp
