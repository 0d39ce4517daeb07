"""The zone of each protective device: the buses for which it is the nearest one to the source."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..grid.network import Network, Supply
from ..typing import Bools, Floats, Ints

LOW_VOLTAGE_KV = 0.6
"""The kV to earth, 1 kV between phases, below which a bus is at low voltage."""
_ENDS = 3
"""The number of a zone's farthest ends at which faults are tried, for earth and between phases."""
_LEAST_PU = 1e-15


class Zones:
    """The zones of the closed and live `devices` in one state, with power as it then flows."""

    def __init__(self, supply: Supply, devices: Bools) -> None:
        self.supply, self._network = supply, (network := supply.network)
        self.section: Ints = network.components(supply.closed & ~devices)
        self.distance, self._parent = self._distances(0)
        """The impedance between each bus and its source, as an earth fault meets it."""
        self.ends: dict[int, tuple[int, int]] = {}
        """The bus on the source side of each device, and the bus behind it."""
        self._feeding: dict[int, list[int]] = defaultdict(list)
        for k in np.flatnonzero(devices & supply.branches).tolist():
            near, far = network.ends(network.branches[k].name)
            if self._parent[near] == far or self.distance[far] < self.distance[near]:
                near, far = far, near
            self.ends[k] = near, far
            self._feeding[int(self.section[far])].append(k)

    def buses(self, device: int) -> Ints:
        """The buses of a device's zone."""
        return self._members[int(self.section[self.ends[device][1]])]

    def on_the_way(self, bus: int) -> list[int]:
        """The devices between a bus and its source, the nearest first."""
        found = list(self._feeding.get(int(self.section[bus]), ()))
        for device in found:
            above = self._feeding.get(int(self.section[self.ends[device][0]]), ())
            found += [k for k in above if k not in found]
        return found

    def far_ends(self, device: int, among: Bools | None = None) -> list[int]:
        """The buses, of all or `among` these, at which a fault in a zone draws the least current.

        A device is not meant to see through a service transformer, which has a fuse of its own.
        """
        buses, found = self.buses(device), set[int]()
        buses = buses if among is None else buses[among[buses]]
        for distance, is_end in self._end_buses:
            ends = buses[is_end[buses]]
            found.update(ends[np.argsort(-distance[ends], kind="stable")[:_ENDS]].tolist())
        return sorted(found)

    @cached_property
    def _members(self) -> list[Ints]:
        order = np.argsort(self.section, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.section))[:-1])

    @cached_property
    def _end_buses(self) -> list[tuple[Floats, Bools]]:
        """Each bus's distance and the zones' ends, for faults to earth and between phases."""
        network, low = self._network, low_voltage_buses(self._network)
        level, behind = voltage_levels(network), [far for _, far in self.ends.values() if low[far]]
        switched = np.isin(self.section, self.section[behind]) & np.isin(level, level[behind])
        covered = self.supply.buses & (~low | switched)
        phases = np.bincount(network.node_bus[network.modelled], minlength=len(low))
        found = []
        for least, distance in ((1, self.distance), (2, self._distances(1)[0])):
            is_end = covered & (phases >= least)
            inner = np.flatnonzero(is_end & (self._parent >= 0))
            parents = self._parent[inner]
            # Behind a transformer an earth fault can draw more than in front of it.
            alike = np.isclose(_base_kv(network)[inner], _base_kv(network)[parents])
            is_end[parents[alike & (self.section[inner] == self.section[parents])]] = False
            found.append((distance, is_end))
        return found

    def _distances(self, measure: int) -> tuple[Floats, Ints]:
        network, supply = self._network, self.supply
        keep, size = supply.closed[network.link_branch], len(network.bus_names)
        weights = _impedances(network)[network.link_branch[keep], measure]
        ends = (side[keep].astype(np.int32) for side in (network.link_from, network.link_to))
        graph = sparse.csr_array((weights, tuple(ends)), shape=(size, size))
        sources = (network.grid_forming_sources[name] for name in supply.grid_forming_sources)
        if not (roots := [network.bus_index[source.bus] for source in sources]):
            return np.full(size, np.inf), np.full(size, -1)
        distance, parent, _ = csgraph.dijkstra(
            graph, directed=False, indices=roots, return_predecessors=True, min_only=True
        )
        return distance, parent


def low_voltage_buses(network: Network) -> Bools:
    return _base_kv(network) < LOW_VOLTAGE_KV


def voltage_levels(network: Network) -> Ints:
    """A label for each bus, shared by those that no transformer parts."""
    if "levels" not in network.shared:
        network.shared["levels"] = network.components(~network.transforms)
    return np.asarray(network.shared["levels"])


def _base_kv(network: Network) -> Floats:
    if "bus kv" not in network.shared:
        network.shared["bus kv"] = np.array([bus.base_kv for bus in network.feeder.buses.values()])
    return np.asarray(network.shared["bus kv"])


def _impedances(network: Network) -> Floats:
    """The size of each branch's impedance in the loop of an earth fault, and between two phases."""
    if "loop impedances" not in network.shared:
        sizes = np.zeros((len(network.branches), 2))
        for stack in network.two_ports.stacks:
            z, phases = stack.impedance, stack.outlets.shape[1]
            own = np.trace(z, axis1=1, axis2=2) / phases
            mutual = (z.sum(axis=(1, 2)) / phases - own) / max(phases - 1, 1)
            sizes[stack.branches] = np.abs([own, own - mutual]).T
        network.shared["loop impedances"] = sizes + _LEAST_PU
    return np.asarray(network.shared["loop impedances"])
