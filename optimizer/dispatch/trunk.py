"""The feeder cut into zones by switches and damage, with the trunk that can carry transfers.

The trunk is what lies between sources, ties and grid-forming DERs. Its vertices are the buses at
which something happens, and every other bus is folded into the vertex above it.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...feeders_dss.grid.arrays import scatter
from ...feeders_dss.linear.lindistflow import LinearModel
from ...feeders_dss.typing import Bools, Complexes, Floats, Ints

_MOST_PLAIN_VERTICES = 150
"""About the most vertices that only split long runs of line."""
_TURN_RAD = 0.1
"""The offset, in radians, that keeps a phasor turned by 30 degrees off a border of phases."""


class Way(NamedTuple):
    """One direction of an edge. A source's way has -1 for the vertex and zone where it starts."""

    edge: int
    forward: bool
    start: int
    end: int
    start_zone: int
    end_zone: int


@dataclass(frozen=True)
class Edge:
    """A run of branches from one vertex to the next, or a source."""

    tail: int
    head: int
    branches: tuple[int, ...]
    source: str = ""


class Trunk:
    """The zones, vertices and edges of one feeder under one set of `cuts`.

    `cuts` are the branches that can be open, and `ties` those of them that are open in the normal
    state and may be closed. The `detailed` cuts are on the trunk even where they lie on laterals.
    """

    def __init__(self, model: LinearModel, cuts: Bools, ties: Bools, detailed: Bools) -> None:
        self.model, self.network = model, model.network
        network = self.network
        self._cuts = (cuts | network.normally_open).tolist()
        self._grow_tree(ties)
        self._find_zones()
        self._choose_vertices(detailed)
        self._join_vertices()
        turns = np.round((np.angle(network.phasor) + _TURN_RAD) / np.pi * 3).astype(int)
        self.node_phase: Ints = turns % 3
        self.node_vertex: Ints = self.vertex_of[network.node_bus]
        self.own_nodes: Bools = network.modelled & self._is_vertex[network.node_bus]
        reached = network.modelled & (self.node_vertex >= 0)
        places = 3 * self.node_vertex.clip(0) + self.node_phase
        self.fold = scatter(places, 3 * self.size, reached * 1.0)
        """The matrix that adds up nodes by vertex and phase."""

    def drops(self) -> Complexes:
        """How much a kVA on each phase of each edge lowers the squared voltage of each phase."""
        network = self.network
        places = 3 * network.outlet_branch + self.node_phase[network.outlet_node]
        gather = scatter(places, 3 * len(network.branches))
        count = np.maximum(gather.sum(axis=1), 1.0)
        block = (gather @ self.model.drop @ gather.T).tocoo()
        by_branch = np.zeros((len(network.branches), 3, 3), complex)
        by_branch[block.row // 3, block.row % 3, block.col % 3] = (
            block.data / count[block.row] / count[block.col]
        )
        drops = np.array([by_branch[list(edge.branches)].sum(axis=0) for edge in self.edges])
        for k, edge in enumerate(self.edges):
            if edge.source:
                nodes = list(network.grid_forming_sources[edge.source].nodes)
                on = (np.arange(3)[:, None] == self.node_phase[nodes]) * 1.0
                mean = on / np.maximum(on.sum(axis=1, keepdims=True), 1)
                drops[k] = mean @ self.model.source_drop[edge.source] @ mean.T
        return drops

    def capacities_kva(self, inlet_kva: Floats) -> Floats:
        """The least capacity along each edge by phase; 0 for a phase that the edge lacks."""
        network, by_branch = self.network, np.zeros((len(self.network.branches), 3))
        phases = self.node_phase[network.inlet_node]
        np.add.at(by_branch, (network.inlet_branch, phases), inlet_kva)
        least = [by_branch[list(edge.branches)].min(axis=0, initial=np.inf) for edge in self.edges]
        return np.array(least)

    def _grow_tree(self, ties: Bools) -> None:
        """Orders the buses from the sources outwards. A tie is crossed only to reach new ones."""
        network = self.network
        usable = (ties | ~network.normally_open)[network.link_branch] & ~network.link_rejoins
        arrays = network.link_from[usable], network.link_to[usable], network.link_branch[usable]
        links = list(zip(*(array.tolist() for array in arrays), strict=True))
        is_tie, buses = network.normally_open.tolist(), len(network.bus_names)
        around: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
        for link, (near, far, _) in enumerate(links):
            around[near].append((far, link))
            around[far].append((near, link))
        self.source_bus = {
            name: network.bus_index[source.bus]
            for name, source in network.grid_forming_sources.items()
        }
        starts = {name: (bus, -1, -1) for name, bus in self.source_bus.items()}
        near_by = deque(starts[name] for name in starts if name not in network.der_index)
        beyond = [starts[name] for name in starts if name in network.der_index]
        self.order: list[int] = []
        self.parent, self.feeding = [-2] * buses, [-1] * buses
        """The bus above each bus, and the branch between them. A bus out of reach has -2."""
        used = set()
        while near_by or beyond:
            bus, above, link = near_by.popleft() if near_by else beyond.pop()
            if self.parent[bus] == -2:
                self.parent[bus], self.feeding[bus] = above, links[link][2] if above >= 0 else -1
                self.order.append(bus)
                used.add(link)
                for other, way in around[bus]:
                    (beyond if is_tie[links[way][2]] else near_by).append((other, bus, way))
        self._chords = [
            ends
            for link, ends in enumerate(links)
            if link not in used and self.parent[ends[0]] > -2
        ]

    def _find_zones(self) -> None:
        zone_of = [-1] * len(self.parent)
        self.zone_head: list[int] = []
        """The first bus of each zone. A zone comes after the one above it."""
        for bus in self.order:
            if self.parent[bus] < 0 or self._cuts[self.feeding[bus]]:
                zone_of[bus] = len(self.zone_head)
                self.zone_head.append(bus)
            else:
                zone_of[bus] = zone_of[self.parent[bus]]
        self.zone_of: Ints = np.array(zone_of, int)

    def _choose_vertices(self, detailed: Bools) -> None:
        network, parent = self.network, self.parent
        chosen = {*self.source_bus.values(), *(bus for ends in self._chords for bus in ends[:2])}
        chosen |= {bus for bus in self.order if parent[bus] >= 0 and detailed[self.feeding[bus]]}
        children = dict.fromkeys(chosen, 0)
        for bus in reversed(self.order):
            if bus in children and parent[bus] >= 0:
                children[parent[bus]] = children.get(parent[bus], 0) + 1
        stride, run = 1 + len(children) // _MOST_PLAIN_VERTICES, {-1: 0}
        for bus in (bus for bus in self.order if bus in children):
            branch = self.feeding[bus]
            if branch >= 0 and (self._cuts[branch] or network.branches[branch].transforms):
                chosen |= {bus, parent[bus]}
            run[bus] = (run[parent[bus]] + 1) % stride
            if children[bus] > 1 or not run[bus]:
                chosen.add(bus)
        self.buses = [bus for bus in self.order if bus in chosen]
        """The bus of each vertex. A vertex comes after the one above it."""
        self.size = len(self.buses)
        own, vertex_of = {bus: v for v, bus in enumerate(self.buses)}, [-1] * len(parent)
        for bus in self.order:
            vertex_of[bus] = own[bus] if bus in own else vertex_of[parent[bus]]
        self.vertex_of: Ints = np.array(vertex_of, int)
        self._is_vertex = np.isin(np.arange(len(parent)), self.buses)
        self.vertex_zone: list[int] = self.zone_of[self.buses].tolist()

    def _join_vertices(self) -> None:
        vertex_of, zone = self.vertex_of.tolist(), self.vertex_zone
        self.edges: list[Edge] = []
        for head, bus in enumerate(self.buses):
            branches: list[int] = []
            while self.parent[bus] >= 0 and not (branches and self._is_vertex[bus]):
                branches.append(self.feeding[bus])
                bus = self.parent[bus]
            if branches:
                self.edges.append(Edge(vertex_of[bus], head, tuple(branches)))
        self.tree_edges = len(self.edges)
        """The number of edges, at the head of `edges`, that the normal state feeds forwards."""
        self.edges += [Edge(vertex_of[a], vertex_of[b], (k,)) for a, b, k in self._chords]
        self.edges += [Edge(-1, vertex_of[bus], (), name) for name, bus in self.source_bus.items()]
        self.inner: list[list[Way]] = [[] for _ in range(self.size)]
        """The ways from each vertex to its neighbours in the same zone."""
        self.outer: list[Way] = []
        """The ways from one zone into another, and from the sources."""
        for k, edge in enumerate(self.edges):
            tail, head = edge.tail, edge.head
            if edge.source:
                self.outer.append(Way(k, True, -1, head, -1, zone[head]))
                continue
            ways = (
                Way(k, True, tail, head, zone[tail], zone[head]),
                Way(k, False, head, tail, zone[head], zone[tail]),
            )
            if zone[tail] != zone[head]:
                self.outer += ways
            elif k < self.tree_edges:
                for way in ways:
                    self.inner[way.start].append(way)
