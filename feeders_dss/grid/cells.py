"""Cells: the buses that live and die together, and the switches between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..typing import Bools, Ints
from .network import Network
from .poles import reached_nodes
from .state import State


@dataclass(frozen=True)
class Switch:
    """A branch that can be opened or closed now."""

    branch: int
    name: str
    cells: tuple[int, int]
    """The cell at its inlets, and the cell at its outlets."""
    feeds: tuple[bool, bool]
    """Whether it carries every phase of the cell at that end, and so can energise it."""
    operable: bool
    """Whether it is a switch. If not, it is a repaired line, which a crew closes for good."""


def operable_branches(network: Network, names: frozenset[str]) -> Bools:
    """The branches that open and close as a whole when these elements are switches."""
    operable = np.zeros(len(network.branches), bool)
    for k in {network.branch_of[name] for name in names if name in network.branch_of}:
        branch = network.branches[k]
        operable[k] = branch.names <= names and len(branch.buses) == 2 and not branch.split
    return operable


class Cells:
    """The partition of the feeder by its operable switches and by whatever else is open.

    A loop of the normal state stays closed, so its switches divide nothing until it is broken: by
    an opening, or by one of the `faulted` elements, which must be cut out of it.
    """

    def __init__(
        self, network: Network, operable: Bools, state: State, faulted: frozenset[str] = frozenset()
    ) -> None:
        self.network = network
        closed = network.closed(state.open)
        self.cut: Bools = operable | ~closed
        if network.meshed:
            self.cut &= ~self._held(closed, faulted)
        self.of_bus: Ints = network.components(~self.cut)
        self.of_node: Ints = self.of_bus[network.node_bus]
        self.count = int(self.of_bus.max()) + 1
        self._operable, self._state = operable, state

    def _held(self, closed: Bools, faulted: frozenset[str]) -> Bools:
        """The branches on loops that are closed and sound."""
        network = self.network
        section = network.components(~self.cut)
        dead = np.isin(section, section[network.fault_buses(faulted, ~self.cut)])
        sound = closed & network.looped
        sound[network.link_branch[dead[network.link_from] | dead[network.link_to]]] = False
        sound[[network.branch_of[name] for name in faulted if name in network.branch_of]] = False
        return network.on_cycles(sound)

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        """The switches between cells, damaged or not. A tie that is not operable is none."""
        network, switches = self.network, []
        for index in np.flatnonzero(self.cut).tolist():
            branch, operable = network.branches[index], bool(self._operable[index])
            near, far = (int(self.of_bus[network.bus_index[bus]]) for bus in branch.buses[:2])
            if near != far and len(branch.buses) == 2 and (operable or not branch.normally_open):
                feeds = (self.energises(branch.inlets), self.energises(branch.outlets))
                switches.append(Switch(index, branch.name, (near, far), feeds, operable))
        return tuple(switches)

    def of_source(self, name: str) -> int:
        return int(self.of_node[self.network.grid_forming_sources[name].nodes[0]])

    def faulted(self, names: frozenset[str]) -> set[int]:
        """The cells that these faults keep dead. One behind an open pole leaves its cell live."""
        names -= self.behind_poles(names)
        return set(self.of_bus[self.network.fault_buses(names, ~self.cut)].tolist())

    def behind_poles(self, names: frozenset[str]) -> frozenset[str]:
        """The faults in live cells whose own phases an open single-phase device keeps dead."""
        supply = self.network.supply(self._state)
        if supply.open_poles is None:
            return frozenset()
        return frozenset(
            name
            for name in names
            if supply.buses[self.network.fault_buses(frozenset({name}), supply.closed)].any()
            and supply.live_fault_bus(name) is None
        )

    def energises(self, nodes: tuple[int, ...]) -> bool:
        """Whether voltage on these nodes reaches every node of their cell."""
        network, cell = self.network, self.of_node[nodes[0]]
        if cell in self._meshes:
            reached_now = reached_nodes(network, ~self.cut[network.outlet_branch], list(nodes))
            return bool(reached_now[network.modelled & (self.of_node == cell)].all())
        reached, todo = set(nodes), list(nodes)
        roots = self._roots.get(int(cell), set())
        while todo and not roots <= reached:
            index = self._parent[todo.pop()]
            if index >= 0 and self._fed_back(index, reached):
                todo += set(network.branches[index].inlets) - reached
                reached.update(network.branches[index].inlets)
        return roots <= reached

    @cached_property
    def _meshes(self) -> set[int]:
        """The cells that may be no tree from a root: a branch closes a loop or doubles back."""
        network = self.network
        doubles_back = np.array([branch.doubles_back for branch in network.branches], bool)
        inside = network.closing | doubles_back[network.outlet_branch]
        inside &= ~self.cut[network.outlet_branch]
        return set(self.of_node[network.outlet_node[inside]].tolist())

    def _fed_back(self, index: int, reached: set[int]) -> bool:
        """Whether all outlets of the branch at one of its buses are among these nodes."""
        outlets, bus_of = self.network.branches[index].outlets, self.network.node_bus
        return bool({bus_of[n] for n in outlets} - {bus_of[n] for n in outlets if n not in reached})

    @cached_property
    def _parent(self) -> Ints:
        """The branch inside its cell that feeds each node in the normal state, or -1."""
        network = self.network
        inside = ~self.cut[network.outlet_branch]
        parent = np.full(len(self.of_node), -1)
        parent[network.outlet_node[inside]] = network.outlet_branch[inside]
        return parent

    @cached_property
    def _roots(self) -> dict[int, set[int]]:
        roots: dict[int, set[int]] = {}
        for node in np.flatnonzero(self.network.modelled & (self._parent < 0)).tolist():
            roots.setdefault(int(self.of_node[node]), set()).add(node)
        return roots
