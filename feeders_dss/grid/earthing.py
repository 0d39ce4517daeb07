"""Which parts of a feeder have no earth, so that their voltages are judged line to line."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..typing import Bools, Ints
from .feeder import GROUND, Connection, Feeder
from .twoport import TwoPort

if TYPE_CHECKING:
    from .conductors import ConductorGraph


def ungrounded_buses(graph: ConductorGraph, feeder: Feeder) -> dict[str, int]:
    """The buses that get no earth from their source, each with the branch whose winding floats."""
    winding = dict.fromkeys((source.bus for source in feeder.sources), -1)
    floats = {k for stack in graph.two_ports.stacks for k in stack.branches[stack.floats].tolist()}
    for index, branch in enumerate(graph.branches if floats else ()):
        above = winding.get(branch.buses[0], -1)
        for bus in (bus for bus in branch.buses[1:] if bus not in winding):
            winding[bus] = -1
            if above >= 0 or index in floats:
                port = graph.two_ports[index]
                rows = graph.node_bus[list(branch.outlets)] == graph.bus_index[bus]
                if rows.any() and outlets_float(port, rows):
                    winding[bus] = index
                elif np.abs(port.ratio[rows].sum(axis=1)).min(initial=1.0) > 0.5:
                    winding[bus] = above
    return {bus: index for bus, index in winding.items() if index >= 0}


def partners(graph: ConductorGraph, feeder: Feeder) -> Ints:
    """The next phase of each node whose voltage is judged line to line, and else `GROUND`.

    Where customers depend on an earth that their source does not give, the voltage to earth
    counts: it is the one that collapses when a grounding bank is cut off.
    """
    partner = np.full(len(graph.node_bus), GROUND)
    winding = ungrounded_buses(graph, feeder)
    needing_earth = _needing_earth(graph, feeder, winding) if winding else set()
    for bus in (feeder.buses[name] for name in winding if winding[name] not in needing_earth):
        nodes = [node for node in bus.nodes.values() if graph.modelled[node]]
        if bus.odd_phases:
            partner[nodes] = [_next_phase(graph, node, nodes) for node in nodes]
        elif len(nodes) > 1:
            partner[nodes] = np.roll(nodes, -1)
    return partner


def _needing_earth(graph: ConductorGraph, feeder: Feeder, winding: dict[str, int]) -> set[int]:
    """The floating windings that feed customers between a phase and earth.

    A three-phase load in wye is one of them only beside a grounding bank. Elsewhere it is most
    often a load whose connection the file does not state.
    """
    banks, found = set(), set()
    for branch, port in zip(graph.branches, graph.two_ports, strict=True):
        if branch.transforms and (zone := winding.get(branch.buses[0])) is not None:
            if len(branch.inlets) == 1:
                found.add(zone)
            elif port.earths:
                banks.add(zone)
    for connection in (load.connection for load in feeder.loads):
        zone = winding.get(connection.bus)
        if zone is not None and to_earth(connection, feeder):
            found |= {zone} if len(connection.pairs) < 3 or zone in banks else set()
    return found


def to_earth(connection: Connection, feeder: Feeder) -> bool:
    """Whether a load or DER returns its current through earth or the neutral of its bus."""
    return connection.pairs[0][1] in (GROUND, feeder.buses[connection.bus].neutral)


def outlets_float(port: TwoPort, rows: Bools) -> bool:
    """Whether these outlets are those of a winding without earth."""
    common_mode = np.abs(port.impedance[:, rows].sum(axis=1)).max()
    return bool(port.floats and common_mode < 1e-3 * np.abs(port.impedance).max())


def _next_phase(graph: ConductorGraph, node: int, nodes: list[int]) -> int:
    """A node of the lagging phase, if possible fed alike, on a bus that has a phase twice."""
    feeding = dict(zip(graph.outlet_node.tolist(), graph.outlet_branch.tolist(), strict=True))
    lag = {other: np.angle(graph.phasor[node] / graph.phasor[other]) for other in nodes}
    others = [other for other in nodes if abs(lag[other]) > np.pi / 3]
    return min(
        others, key=lambda n: (lag[n] < 0, feeding.get(n) != feeding.get(node)), default=GROUND
    )
