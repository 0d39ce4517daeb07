"""Which switches are closed, which cells are live, and who forms each island."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import networkx as nx
import pyomo.environ as pyo

from ..problem import Topology
from .slot import Slot


def add_radial_topology(slot: Slot) -> None:
    """Each live cell has one parent: a neighbour through a closed switch, or a source in it.

        sum(feeds into c) + sum(forms in c) = live[c]
        carries[s] = feeds[s, 0] + feeds[s, 1] = closed[s] * live[either end]

    That leaves trees with one source each, and rings without any, which `_forbid_rings` removes.
    """
    block, problem, damage = slot.block, slot.problem, slot.period.damage
    cells, switches, formers = problem.cells, problem.switches, problem.network.formers
    block.live = pyo.Var(range(cells.count), within=pyo.Binary)
    block.closed = pyo.Var(range(len(switches)), within=pyo.Binary)
    block.feeds = pyo.Var(range(len(switches)), (0, 1), within=pyo.Binary)
    block.carries = pyo.Var(range(len(switches)), bounds=(0, 1))
    block.forms = pyo.Var(list(formers), within=pyo.Binary)
    block.radial = pyo.ConstraintList()

    parents = defaultdict(list)
    for s, switch in enumerate(switches):
        closed, carries = block.closed[s], block.carries[s]
        if not problem.usable(switch, slot.period):
            closed.setub(0)
        block.radial.add(carries == block.feeds[s, 0] + block.feeds[s, 1])
        block.radial.add(carries <= closed)
        for end, cell in enumerate(switch.cells):
            block.feeds[s, end].setub(int(switch.feeds[end]))
            parents[cell].append(block.feeds[s, end])
            block.radial.add(carries <= block.live[cell])
            block.radial.add(block.live[cell] + closed - carries <= 1)
        if slot.previous and not switch.operable:
            block.radial.add(closed >= slot.previous.block.closed[s])
    for name, source in formers.items():
        block.forms[name].setub(int(name not in damage.names and cells.energises(source.nodes)))
        parents[cells.of_former(name)].append(block.forms[name])
    for cell in range(cells.count):
        block.radial.add(block.live[cell] == sum(parents[cell]))
    for cell in cells.faulted(damage.faulted):
        block.live[cell].setub(0)
    _forbid_rings(slot)


def _forbid_rings(slot: Slot) -> None:
    """Within each mesh, every live cell draws a unit of a flow that enters only from outside."""
    block, problem = slot.block, slot.problem
    graph = nx.MultiGraph()
    for s, switch in enumerate(problem.switches):
        if block.closed[s].ub:
            graph.add_edge(*switch.cells, key=s)
    graph.remove_edges_from(list(nx.bridges(graph)))
    ring_switches = sorted(s for *_, s in graph.edges(keys=True))
    size = {cell: len(mesh) for mesh in nx.connected_components(graph) for cell in mesh}
    block.ring_flow = pyo.Var(ring_switches)
    inflow: dict[int, Any] = defaultdict(int)
    fed_inside: dict[int, Any] = defaultdict(int)
    for s in ring_switches:
        near, far = problem.switches[s].cells
        for end, cell, flow in ((0, near, -block.ring_flow[s]), (1, far, block.ring_flow[s])):
            block.radial.add(flow <= size[cell] * block.feeds[s, end] - block.feeds[s, 1 - end])
            inflow[cell] += flow
            fed_inside[cell] += block.feeds[s, end]
    for cell, flow in inflow.items():
        entry = block.live[cell] - fed_inside[cell]
        block.radial.add(flow >= fed_inside[cell] - size[cell] * entry)


def topology_variables(slot: Slot) -> list[Any]:
    block = slot.block
    return [
        *block.closed.values(),
        *block.forms.values(),
        *block.live.values(),
        *block.feeds.values(),
    ]


def read_topology(slot: Slot) -> Topology:
    block = slot.block
    return Topology(
        frozenset(s for s, closed in block.closed.items() if closed.value > 0.5),
        frozenset(name for name, forms in block.forms.items() if forms.value > 0.5),
    )


def assign_topology(slot: Slot, topology: Topology) -> list[tuple[Any, int]]:
    """The variables that describe a topology, each with its value."""
    block = slot.block
    return [(closed, int(s in topology.closed)) for s, closed in block.closed.items()] + [
        (forms, int(name in topology.forming)) for name, forms in block.forms.items()
    ]


def exclude_topology(slot: Slot, topology: Topology, live: frozenset[int]) -> None:
    """Rules out these islands, whatever the switches between dead cells do."""
    block = slot.block
    differences = [
        1 - block.carries[s]
        if s in topology.closed and switch.cells[0] in live
        else block.carries[s]
        for s, switch in enumerate(slot.problem.switches)
    ]
    differences += [1 - v if name in topology.forming else v for name, v in block.forms.items()]
    block.radial.add(sum(differences) >= 1)
