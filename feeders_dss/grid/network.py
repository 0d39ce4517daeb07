"""The feeder as a graph of conductors: what is connected to what, and what has supply."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ..typing import Bools, Complexes, Ints
from .arrays import Sparse
from .conductors import ConductorGraph, conductor_graph_of
from .feeder import GROUND, Connection, Der, Element, Feeder, Source
from .poles import reached_nodes
from .state import State

# A forming DER regulates its own terminal voltage. OpenDSS still needs some impedance.
_FORMER_REACTANCE_PU = 1e-3
_REMEMBERED_TOPOLOGIES = 48
"""A search goes to and fro between a few."""

_Array = TypeVar("_Array", bound=NDArray[Any])


class Network(ConductorGraph):
    """Indices and nominal quantities that the linear model and the AC solution share."""

    def __init__(self, feeder: Feeder) -> None:
        vars(self).update(vars(conductor_graph_of(feeder)))
        self.feeder = feeder
        self.grid_forming_sources = {source.name: source for source in feeder.sources} | {
            der.name: self._as_source(der) for der in feeder.ders if der.forming
        }
        self.der_index = {der.name: index for index, der in enumerate(feeder.ders)}
        self.load_bus = self._buses_of(load.connection for load in feeder.loads)
        self.der_bus = self._buses_of(der.connection for der in feeder.ders)
        self.unmanaged_bus = self._buses_of(item.connection for item in feeder.unmanaged)
        self.shunt_bus = np.array([self.bus_index[shunt.bus] for shunt in feeder.shunts], int)
        self.regulator_branch = np.array(
            [self.branch_of.get(regulator.name, -1) for regulator in feeder.regulators], int
        )
        self.load_kva = np.array([complex(load.kw, load.kvar) for load in feeder.loads], complex)
        self.load_nodes = self._phases_of([load.connection for load in feeder.loads])
        self.der_nodes = self._phases_of([der.connection for der in feeder.ders])
        self.load_connected = np.array(self.load_nodes.sum(axis=1) > 0, bool)
        self._supplies: dict[tuple[frozenset[str], frozenset[str]], Supply] = {}

    @property
    def formers(self) -> dict[str, Source]:
        """The released name of `grid_forming_sources`."""
        return self.grid_forming_sources

    @cached_property
    def phase(self) -> Ints:
        """The phase of each node by its phasor: 0, 1 or 2. A centre tap's legs share one."""
        return np.round(np.angle(self.phasor) / np.pi * 3).astype(int) % 3

    @cached_property
    def regulator_bus(self) -> Ints:
        return self.branch_bus[self.regulator_branch]

    @cached_property
    def reversible(self) -> Bools:
        """The branches that a tie, a loop or a forming DER could feed backwards: no laterals."""
        joining = np.flatnonzero(self.normally_open | self.looped).tolist()
        buses = {bus for k in joining for bus in self.branches[k].buses}
        buses.update(source.bus for source in self.grid_forming_sources.values())
        found = np.zeros(len(self.branches), bool)
        for index in reversed(range(len(self.branches))):
            ends = self.branches[index].buses
            if not buses.isdisjoint(ends[1:]):
                buses.add(ends[0])
                found[index] = True
        return found

    def live_nodes(self, bus: str) -> list[int]:
        return [node for node in self.feeder.buses[bus].nodes.values() if self.modelled[node]]

    def rating_kva(self, element: Element, node: int) -> float:
        """What the conductor of an element at this node may carry at nominal voltage."""
        if element.full_load_a is None:
            return np.inf
        if element.transforms:
            return element.full_load_a * self.feeder.buses[element.buses[0]].base_kv
        return element.full_load_a * float(self.base_kv[node])

    def ends(self, name: str) -> list[int]:
        """The buses of the branch that this element belongs to."""
        return [self.bus_index[bus] for bus in self.branches[self.branch_of[name]].buses]

    def closed(self, open_names: frozenset[str]) -> Bools:
        """Whether each branch conducts. A split one counts as closed, with its poles open."""
        closed = np.ones(len(self.branches), bool)
        for index in {self.branch_of[name] for name in open_names if name in self.branch_of}:
            branch = self.branches[index]
            closed[index] = branch.split or branch.conducts(open_names)
        return closed

    def open_poles(self, open_names: frozenset[str], closed: Bools) -> Bools | None:
        """The outlets that are open although their branch conducts; None if there are none."""
        poles = None
        for index in {self.branch_of[name] for name in open_names if name in self.branch_of}:
            branch = self.branches[index]
            if closed[index] and (nodes := branch.open_outlets(open_names)):
                poles = np.zeros(len(self.outlet_node), bool) if poles is None else poles
                poles[self.outlets[index]] = [node in nodes for node in branch.outlets]
        return poles

    def fault_buses(self, names: frozenset[str], closed: Bools) -> list[int]:
        """Where these faults are. One on an open switch is cut off from both sides."""
        buses = {source.name: self.bus_index[source.bus] for source in self.feeder.sources}
        buses.update(
            (name, self.der_bus[self.der_index[name]]) for name in names & self.der_index.keys()
        )
        buses.update((n, self.bus_index[n[4:]]) for n in names if n.startswith("bus."))
        for name in names & self.branch_of.keys():
            if closed[self.branch_of[name]]:
                buses[name] = self.branch_bus[self.branch_of[name]]
        return [int(buses[name]) for name in sorted(names & buses.keys())]

    def fault_nodes(self, name: str, bus: int) -> list[int]:
        """The phases that a fault at this bus is on: those of its element, else all."""
        if name not in self.branch_of:
            return self.live_nodes(self.bus_names[bus])
        element = next(e for e in self.branches[self.branch_of[name]].elements if e.name == name)
        nodes = [n for ends in element.nodes for n in ends if n != GROUND and self.modelled[n]]
        return nodes or self.live_nodes(self.bus_names[bus])

    def supply(self, state: State) -> Supply:
        """The islands of a state. Equal states share them, so their arrays are read-only."""
        key = state.open, state.forming
        if (supply := self._supplies.get(key)) is None:
            closed = self.closed(state.open)
            labels = self.components(closed)
            grid_forming_sources = tuple(
                name for name in self.grid_forming_sources if name in state.forming
            )
            of_label = np.full(len(labels), -1)
            for index, name in enumerate(grid_forming_sources):
                of_label[labels[self.bus_index[self.grid_forming_sources[name].bus]]] = index
            open_poles = self.open_poles(state.open, closed)
            supply = Supply(
                self, _fixed(closed), grid_forming_sources, _fixed(of_label[labels]), open_poles
            )
            if len(self._supplies) >= _REMEMBERED_TOPOLOGIES:
                self._supplies = dict(list(self._supplies.items())[_REMEMBERED_TOPOLOGIES // 2 :])
            self._supplies[key] = supply
        return supply

    def from_neutral(self, volts: Complexes) -> Complexes:
        """Voltages to earth, as the customers have them: to the neutral where there is one."""
        return volts - np.append(volts, 0)[self.neutral]  # GROUND is the last

    def measure(self, volts_pu: Complexes) -> Complexes:
        """The voltages that limits apply to: as given, or line to line on an ungrounded bus."""
        partner = self.partner
        other = np.where(volts_pu[partner] == 0, partner[partner], partner)  # past a lost phase
        between = (volts_pu - volts_pu[other]) / np.sqrt(3) * (volts_pu != 0)
        return np.where(partner == GROUND, volts_pu, between)

    def _buses_of(self, connections: Iterable[Connection]) -> Ints:
        return np.array([self.bus_index[connection.bus] for connection in connections], int)

    def _phases_of(self, connections: list[Connection]) -> Sparse:
        """Row k is above zero at the phase nodes that device k is connected to."""
        ends = [(k, n) for k, c in enumerate(connections) for pair in c.pairs for n in pair]
        device, node = np.array(ends, int).reshape(-1, 2).T
        on = (node != GROUND) & self.modelled[node]
        shape = len(connections), len(self.modelled)
        return sparse.csr_array((np.ones(on.sum()), (device[on], node[on])), shape=shape)

    def _as_source(self, der: Der) -> Source:
        nodes = tuple(node for node, _ in der.connection.pairs)
        base_ohm = 1e3 * self.base_kv[nodes[0]] ** 2 * len(nodes) / der.kva
        z_ohm = 1j * _FORMER_REACTANCE_PU * base_ohm * np.eye(len(nodes))
        angle_deg = float(np.angle(self.phasor[nodes[0]], deg=True))
        return Source(
            der.name, der.connection.bus, nodes, der.voltage_pu, angle_deg, z_ohm, der.kva
        )


def _fixed(array: _Array) -> _Array:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Supply:
    """The islands of one state."""

    network: Network
    closed: Bools
    """Whether each branch conducts."""
    grid_forming_sources: tuple[str, ...]
    island: Ints
    """The index in `grid_forming_sources` of each bus's source; -1 if the bus is dead."""
    open_poles: Bools | None = None
    """Whether each outlet is open although its branch conducts; None if none is."""

    @cached_property
    def buses(self) -> Bools:
        return _fixed(self.island >= 0)

    @cached_property
    def nodes(self) -> Bools:
        network = self.network
        nodes = self.buses[network.node_bus] & network.modelled
        if self.open_poles is None:
            return _fixed(nodes)
        closed = self.closed[network.outlet_branch] & ~self.open_poles
        return _fixed(nodes & reached_nodes(network, closed, self._source_nodes))

    @property
    def _source_nodes(self) -> list[int]:
        sources = self.network.grid_forming_sources
        return [node for name in self.grid_forming_sources for node in sources[name].nodes]

    @cached_property
    def loads(self) -> Bools:
        """Whether each load has supply on all its phases."""
        network = self.network
        return _fixed(self._supplied(network.load_bus, network.load_nodes) & network.load_connected)

    @cached_property
    def ders(self) -> Bools:
        return self._supplied(self.network.der_bus, self.network.der_nodes)

    def _supplied(self, buses: Ints, nodes: Sparse) -> Bools:
        if self.open_poles is None:
            return self.buses[buses]
        return np.asarray(self.buses[buses] & (nodes @ ~self.nodes == 0))

    @cached_property
    def branches(self) -> Bools:
        return _fixed(self.closed & self.buses[self.network.branch_bus])

    @cached_property
    def inlets(self) -> Bools:
        """Whether each inlet can carry power."""
        live = self.branches[self.network.inlet_branch]
        return live if self.open_poles is None else live & self.nodes[self.network.inlet_node]

    @cached_property
    def outlets(self) -> Bools:
        """Whether each outlet can carry power."""
        live = self.branches[self.network.outlet_branch]
        if self.open_poles is None:
            return live
        return live & ~self.open_poles & self.nodes[self.network.outlet_node]

    @cached_property
    def on_loops(self) -> Bools:
        """The branches on those loops of the normal state that are still closed."""
        network = self.network
        return network.on_cycles(self.closed & network.looped) if network.meshed else network.looped

    def live_fault_bus(self, name: str) -> int | None:
        """The bus of this fault, if any phase that it is on has supply."""
        for bus in self.network.fault_buses(frozenset({name}), self.closed):
            if self.buses[bus] and (
                self.open_poles is None or self.nodes[self.network.fault_nodes(name, bus)].any()
            ):
                return bus
        return None

    @property
    def formers(self) -> tuple[str, ...]:
        """The released name of `grid_forming_sources`."""
        return self.grid_forming_sources

    def source_at(self, bus: int) -> str | None:
        return self.grid_forming_sources[self.island[bus]] if self.buses[bus] else None

    def path(self, bus: int) -> list[tuple[int, bool]]:
        """The branches from a live bus back to its source, and whether each is fed normally."""
        way, (branches, buses) = [], self._parents
        while (branch := branches.item(bus)) >= 0:
            bus = buses.item(bus)
            way.append((branch, self.network.branch_bus.item(branch) == bus))
        return way

    def back_fed(self, branch: int) -> bool:
        """Whether power reaches this branch at its outlets."""
        network = self.network
        if network.looped[branch] and self.on_loops[branch]:
            return False
        if network.split[branch]:
            others = self.outlets & (network.outlet_branch != branch)
            reached = reached_nodes(network, others, self._source_nodes)
            return bool(reached[list(network.branches[branch].outlets)].any())
        return bool(self._parents[0][network.branch_bus[branch]] == branch)

    @cached_property
    def _parents(self) -> tuple[Ints, Ints]:
        """The branch and the bus that feed each bus. The branch is -1 at a source or a dead bus."""
        network = self.network
        graph, parent = network.graph(self.closed), np.full(len(self.island), -1)
        for name in self.grid_forming_sources:
            root = network.bus_index[network.grid_forming_sources[name].bus]
            order, before = csgraph.breadth_first_order(graph, root, directed=False)
            parent[order] = before[order]
        feeding = np.full(len(parent), -1)
        for near, far in (
            (network.link_from, network.link_to),
            (network.link_to, network.link_from),
        ):
            used = self.closed[network.link_branch] & (parent[far] == near)
            feeding[far[used]] = network.link_branch[used]
        return feeding, parent
