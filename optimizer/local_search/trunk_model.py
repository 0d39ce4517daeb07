"""The feeder as a small graph with three numbers to a vertex, on which many plans can be screened.

The vertices are the buses that lie between sources and switches, and one root above all sources.
Every other bus is folded into the vertex that it hangs on. The three numbers are the phases; a
balanced feeder needs only one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...feeders_dss.grid.arrays import Sparse, scatter
from ...feeders_dss.typing import Bools, Complexes, Floats, Ints
from ..problem import (
    GRID_SOURCE_OFF,
    ISLAND,
    RECONNECT,
    RECONNECTED_LIVE,
    RestorationProblem,
    Topology,
)

Neighbours = list[list[tuple[int, int]]]
"""The pairs (edge, neighbour) by which each vertex can feed another."""

ROOT = 0
"""The vertex behind all sources."""
_TURN_RAD = 0.1
"""The offset, in radians, that keeps a phasor turned by 30 degrees off a border of phases."""


class TrunkModel:
    """The reduced graph of the feeder on which the quick search screens plans.

    Its edges are the links of the kept branches, and then one from the root to each source.
    """

    def __init__(self, problem: RestorationProblem, every_bus: bool = False) -> None:
        self.problem, network = problem, problem.network
        kept = np.ones(len(network.branches), bool) if every_bus else _trunk(problem)
        links = np.flatnonzero(kept[network.link_branch] & ~network.link_rejoins)
        # Edges and vertices are in the order of their names, so that of the file plays no part.
        links = links[
            np.argsort(
                [min(network.branches[k].names) for k in network.link_branch[links]], kind="stable"
            )
        ]
        self.grid_forming_sources = sorted(network.grid_forming_sources)
        sources = [
            network.bus_index[network.grid_forming_sources[n].bus]
            for n in self.grid_forming_sources
        ]
        near, far = network.link_from[links], network.link_to[links]
        buses = np.unique(np.concatenate([near, far, sources]).astype(int))
        self.buses: Ints = buses[np.argsort([network.bus_names[bus] for bus in buses])]
        self.size = len(self.buses) + 1
        vertex = np.zeros(len(network.bus_names), int)
        vertex[self.buses] = np.arange(1, self.size)
        group = network.components(~kept)
        owner = np.zeros(group.max() + 1, int)
        owner[group[self.buses]] = vertex[self.buses]
        self.vertex_of: Ints = np.where(vertex > 0, vertex, owner[group])
        """The vertex of each bus: its own, or the one that it is folded into."""
        self.tail: Ints = np.concatenate([vertex[near], np.full(len(sources), ROOT)])
        self.head: Ints = vertex[np.concatenate([far, sources]).astype(int)]
        self.branch: Ints = np.concatenate([network.link_branch[links], np.full(len(sources), -1)])
        self.first_source = len(links)

        self.phases = 1 if problem.model.balanced else 3
        turns = np.round((np.angle(network.phasor) + _TURN_RAD) / np.pi * 3).astype(int)
        self.node_phase: Ints = turns % 3 if self.phases == 3 else np.zeros_like(turns)
        self.node_place: Ints = self.vertex_of[network.node_bus] * self.phases + self.node_phase
        """The index of each node in a flattened array of vertices by phases."""
        self.own_nodes: Bools = network.modelled & (vertex[network.node_bus] > 0)
        self._edge_of = np.full(len(network.branches), -1)
        self._edge_of[self.branch[: len(links)]] = np.arange(len(links))
        self.at_outlets = self._gather(network.outlet_branch, network.outlet_node)
        self.at_inlets = self._gather(network.inlet_branch, network.inlet_node)
        self.drop: Complexes = self._drop()
        """How much a kVA on each phase of an edge lowers the squared voltage of each phase."""
        self._read_switches()
        self._read_values()
        self.neighbours = self._ways(self.feeds & (self.movable | self.present)[:, None])
        self.all_neighbours = self._ways(np.column_stack([self.tail != ROOT, self.head != ROOT]))

    def topology(self, closed: Bools, live: Bools) -> Topology:
        """The switch positions for these edges. A faulted cell is cut off from what is live."""
        problem, first = self.problem, self.first_source
        bordering = self._to_faults & (live[self.tail] | live[self.head])
        closed = closed | (self._to_faults & ~bordering)
        switches = (
            s for s in self.branch[:first][closed[:first]].tolist() if s in problem.switches
        )
        forming = (
            name for name, on in zip(self.grid_forming_sources, closed[first:], strict=True) if on
        )
        return Topology(frozenset(switches), frozenset(forming))

    def edges(self, topology: Topology) -> Bools:
        """Whether each edge is closed in a topology.

        An edge that touches a fault counts as open.
        """
        closed = ~self.problem.cells.cut[self.branch[: self.first_source]]
        closed |= np.isin(self.branch[: self.first_source], list(topology.closed))
        forming = np.array([name in topology.forming for name in self.grid_forming_sources], bool)
        return np.concatenate([closed, forming]) & self._sound

    def _gather(self, branch_of_port: Ints, node_of_port: Ints) -> Sparse:
        """The matrix that adds up inlets or outlets by edge and phase."""
        edge = self._edge_of[branch_of_port]
        place = np.maximum(edge, 0) * self.phases + self.node_phase[node_of_port]
        return scatter(place, len(self.tail) * self.phases, (edge >= 0) * 1.0)

    def _drop(self) -> Complexes:
        model, phases = self.problem.model, self.phases
        count = np.maximum(self.at_outlets.sum(axis=1), 1.0)
        block = (self.at_outlets @ model.drop @ self.at_outlets.T).tocoo()
        drop = np.zeros((len(self.tail), phases, phases), complex)
        drop[block.row // phases, block.row % phases, block.col % phases] = (
            block.data / count[block.row] / count[block.col]
        )
        for edge, name in enumerate(self.grid_forming_sources, self.first_source):
            on = self.source_phases(name)
            mean = on / np.maximum(on.sum(axis=1, keepdims=True), 1)
            drop[edge] = mean @ model.source_drop[name] @ mean.T
        return drop

    def source_phases(self, name: str) -> Floats:
        """The matrix that adds up a source's conductors by phase."""
        nodes = list(self.problem.network.grid_forming_sources[name].nodes)
        return (np.arange(self.phases)[:, None] == self.node_phase[nodes]) * 1.0

    def _read_switches(self) -> None:
        problem, first, count = self.problem, self.first_source, len(self.tail)
        network, damage = problem.network, problem.situation.period.damage
        dead = np.isin(problem.cells.of_bus[self.buses], list(problem.barred_cells))
        dead = np.concatenate([[False], dead])
        self._sound = ~(dead[self.tail] | dead[self.head])
        self.movable = np.zeros(count, bool)
        self.closing = np.zeros(count)
        """The cost of having each edge closed and live rather than open, in switch operations."""
        self.feeds = np.ones((count, 2), bool)
        """Whether each edge can energise its tail, and its head."""
        self._to_faults = np.zeros(count, bool)
        moving = np.ones(count)
        cut = np.flatnonzero(problem.cells.cut[self.branch[:first]])
        for edge, s in zip(cut.tolist(), self.branch[cut].tolist(), strict=True):
            switch = problem.switches.get(s)
            if switch is None or not problem.usable(switch, damage):
                self._sound[edge] = False
                continue
            self._to_faults[edge] = not self._sound[edge] and s in problem.present.closed
            self.movable[edge] = self._sound[edge] and not problem.stuck(s, damage)
            moving[edge] = 1 + problem.operation_prices.get(s, 0.0)
            by_switch = -moving[edge] if s in problem.present.closed else moving[edge]
            self.closing[edge] = by_switch if switch.operable else RECONNECT + RECONNECTED_LIVE
            self.feeds[edge] = switch.feeds[0] and network.reversible[s], switch.feeds[1]
        for edge, name in enumerate(self.grid_forming_sources, first):
            self._sound[edge] &= name in problem.sources_in_service
            self.movable[edge], self.feeds[edge, 0] = self._sound[edge], False
            self.closing[edge] = ISLAND if name in network.der_index else -GRID_SOURCE_OFF
            self.closing[edge] += name not in problem.present.forming
        self.is_island = np.zeros(count, bool)
        self.is_island[first:] = [name in network.der_index for name in self.grid_forming_sources]
        self.present: Bools = self.edges(problem.present)
        switches = self.movable[:first] & self.present[:first]
        self.all_open = moving[:first] @ switches + GRID_SOURCE_OFF * len(problem.feeder.sources)
        """The cost of operations with every edge open, to which `closing` adds."""
        ends = np.concatenate([self.tail[self._to_faults], self.head[self._to_faults]])
        self.isolating = np.bincount(ends, np.tile(moving[self._to_faults], 2), self.size)
        """The cost of opening the switches towards faults before each vertex gets supply."""

    def _ways(self, feeds: Bools) -> Neighbours:
        ways: Neighbours = [[] for _ in range(self.size)]
        ends = np.column_stack([self.tail, self.head]).tolist()
        for edge, end in np.argwhere(feeds).tolist():
            ways[ends[edge][1 - end]].append((edge, ends[edge][end]))
        return ways

    def _read_values(self) -> None:
        problem = self.problem
        value_kw = problem.value_kw(problem.situation.period)
        value_kw = value_kw * (1 + problem.scope.min_gain * problem.served_now)
        at = self.vertex_of[problem.network.load_bus]
        self.value: Floats = np.bincount(at, value_kw, self.size) / problem.operation_kw
        """What the load of each vertex is worth, in switch operations."""


def _trunk(problem: RestorationProblem) -> Bools:
    """The branches that can be fed both ways, and those on the way to a switch."""
    network = problem.network
    kept = (network.reversible | problem.cells.cut).tolist()
    needed: set[int] = set()
    links = network.link_branch.tolist(), network.link_from.tolist(), network.link_to.tolist()
    for branch, near, far in reversed(list(zip(*links, strict=True))):
        if kept[branch] or far in needed:
            kept[branch] = True
            needed.add(near)
    return np.array(kept, bool)


@dataclass(frozen=True, eq=False)
class Loading:
    """The demands and limits that make the trunk model agree with the solved power flows."""

    demand_kva: Complexes
    """The demand in kVA by vertex and phase, with all that is folded into the vertex."""
    least_pu2: Floats
    """The squared voltage at which a vertex, or what it feeds, is on its limit, by phase."""
    rise_pu2: Floats
    """What taps and sources add to the squared voltage from tail to head, by edge and phase."""
    capacity_kva: Floats
    """The rating in kVA at nominal voltage, by edge and phase."""
