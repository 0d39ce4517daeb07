"""Switching operations, and the interlocks that every state must pass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..grid.network import Network, Supply
from ..grid.poles import reached_nodes
from ..grid.state import Damage, State
from ..typing import Ints
from .limits import Violation

Verb = Literal["open", "close", "start", "stop"]
Actor = Literal["controller", "crew", "protection"]


@dataclass(frozen=True)
class Operation:
    """Opens or closes a branch, or lets a source start or stop holding its island's voltage."""

    verb: Verb
    name: str
    by: Actor = "controller"

    def __str__(self) -> str:
        return f"{self.verb} {self.name}"


def operate(network: Network, state: State, operation: Operation, damage: Damage) -> State:
    if operation.verb == "start":
        return replace(state, forming=state.forming | {operation.name})
    if operation.verb == "stop":
        return replace(state, forming=state.forming - {operation.name})
    names = network.branches[network.branch_of[operation.name]].names
    if operation.verb == "open":
        return replace(state, open=state.open | names)
    return replace(state, open=state.open - (names - damage.names))


def operations_between(network: Network, start: State, end: State) -> list[Operation]:
    """The operations that lead from one state to another, in no useful order."""
    before, after = network.closed(start.open), network.closed(end.open)
    operations = [
        Operation("close" if after[index] else "open", network.branches[index].name)
        for index in np.flatnonzero(before != after)
    ]
    operations += [Operation("stop", name) for name in sorted(start.forming - end.forming)]
    return operations + [Operation("start", name) for name in sorted(end.forming - start.forming)]


def devices(network: Network, before: State, after: State, operation: Operation) -> list[str]:
    """The names of all that an operation moves: each pole of a bank is a device of its own."""
    if operation.name not in network.branch_of:
        return [operation.name]
    moved = before.open ^ after.open
    elements = network.branches[network.branch_of[operation.name]].elements
    return [element.name for element in elements if element.name in moved] or [operation.name]


def interlock(network: Network, state: State, damage: Damage) -> Violation | None:
    """The first interlock that a state breaks; None if it passes them all.

    Each island has one source and no new loop, reaches all its phases and holds no damage. A phase
    may be missing only behind a pole that damage or protection has opened.
    """
    supply = network.supply(state)
    if damaged := sorted(state.forming & damage.names):
        return Violation("topology", f"{damaged[0]} is damaged")
    for name in sorted(damage.faulted):
        if (bus := supply.live_fault_bus(name)) is not None:
            return Violation("topology", f"the fault at bus {network.bus_names[bus]} is live")
    for name in supply.grid_forming_sources:
        source = network.grid_forming_sources[name]
        if (other := supply.source_at(network.bus_index[source.bus])) != name:
            return Violation("topology", f"{name} and {other} are in one island")
    loops, unfed = _mesh_counts(supply) if network.meshed else _tree_counts(supply)
    for index, name in enumerate(supply.grid_forming_sources):
        if loops[index] > 0:
            return Violation("topology", f"the island of {name} has a loop")
        if unfed[index] > 0:
            return Violation("topology", f"the island of {name} has a phase without supply")
    return None


def _by_island(supply: Supply, buses: Ints) -> Ints:
    return np.bincount(supply.island[buses] + 1, minlength=len(supply.grid_forming_sources) + 1)[1:]


def _tree_counts(supply: Supply) -> tuple[Ints, Ints]:
    """The numbers of loops and of nodes without supply in each island of a radial feeder."""
    network, closed = supply.network, supply.closed
    links = network.link_to[closed[network.link_branch] & ~network.link_rejoins]
    buses = _by_island(supply, np.arange(len(network.bus_names)))
    nodes = _by_island(supply, network.node_bus[network.modelled])
    fed = _by_island(supply, network.node_bus[network.outlet_node[closed[network.outlet_branch]]])
    fed += np.array(
        [len(network.grid_forming_sources[name].nodes) for name in supply.grid_forming_sources], int
    )
    return _by_island(supply, links) - buses + 1, nodes - fed


def _mesh_counts(supply: Supply) -> tuple[Ints, Ints]:
    """The numbers of new loops (through a tie) and of unfed nodes in each meshed island."""
    network, closed = supply.network, supply.closed
    sections = network.components(closed & ~network.normally_open)
    ties = network.link_to[(closed & network.normally_open)[network.link_branch]]
    first_buses = np.unique(sections, return_index=True)[1]
    starts = [
        node
        for name in supply.grid_forming_sources
        for node in network.grid_forming_sources[name].nodes
    ]
    unfed = network.modelled & ~reached_nodes(network, closed[network.outlet_branch], starts)
    loops = _by_island(supply, ties) - _by_island(supply, first_buses) + 1
    return loops, _by_island(supply, network.node_bus[unfed])
