"""Sectors: the substations or feeders into which a large network divides in its normal state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property

import numpy as np

from ..script.excerpt import ScriptIndex
from ..typing import Bools, Ints
from .network import Network
from .part import Part
from .state import SUSPECTED

_LEAST_SHARE = 1 / 30
"""The share of the largest sector's nodes below which a subtree is a lateral, and no sector."""
_BACKBONE_SHARE = 0.1
"""The most of a subtree's nodes that may be left above the sectors that it is divided into."""

_Children = dict[int, list[tuple[int, int]]]
"""The branches that leave each bus for a large subtree, each with the bus that it leads to."""


class Sectors:
    """Each source feeds one sector, unless that has more than `most_nodes` and forks early on.

    Its forks are then sectors too, and what lies above them is their backbone: the sub-transmission
    level above substations, or the substation above its feeders.
    """

    def __init__(self, network: Network, most_nodes: int) -> None:
        self.network, self._most_nodes = network, most_nodes
        self._size, self._children = _subtrees(network, _LEAST_SHARE * most_nodes)
        roots = sorted({network.bus_index[source.bus] for source in network.feeder.sources})
        heads = [h for bus in roots if self._size[bus] > most_nodes for h in self._heads(bus)]
        joined = ~network.normally_open
        joined[heads] = False
        self.of_bus: Ints = _with_dead_sections(network, joined, roots, heads)
        self.nodes: Ints = np.bincount(self.of_bus[network.node_bus])
        """The number of nodes in each sector."""
        self.heads: dict[int, int] = {}
        """The branch that feeds each sector that hangs on a backbone."""
        self.backbone: dict[int, int] = {}
        for head in heads:
            above, below = self.of_bus[network.ends(network.branches[head].name)].tolist()
            if above != below:
                self.heads[below], self.backbone[below] = head, above

    def of_name(self, name: str) -> set[int]:
        """The sectors that an element, a source or a suspected bus lies in; a tie may have two."""
        network = self.network
        if name in network.branch_of:
            return set(self.of_bus[network.ends(name)].tolist())
        if name.startswith(SUSPECTED) or name in network.der_index.keys() | self._sources:
            closed = np.ones(len(network.branches), bool)
            return set(self.of_bus[network.fault_buses(frozenset({name}), closed)].tolist())
        return set()

    def part(self, sectors: Collection[int]) -> Part:
        """These sectors with their backbones. It may raise NotSeparable."""
        backbones = [self.backbone[sector] for sector in sectors if sector in self.backbone]
        return Part(self.network, np.isin(self.of_bus, [*sectors, *backbones]), self._script)

    @cached_property
    def _script(self) -> ScriptIndex:
        feeder = self.network.feeder
        return ScriptIndex([*(command.text for command in feeder.script.commands), *feeder.setup])

    @property
    def _sources(self) -> set[str]:
        return {source.name for source in self.network.feeder.sources}

    def _heads(self, bus: int) -> list[int]:
        """The branches at which the subtree of a bus divides; none if it does not."""
        network, fork = self.network, bus
        while len(self._children[fork]) == 1:
            fork = self._children[fork][0][1]
        children, heads = self._children[fork], []
        if (
            sum(self._size[child] for _, child in children)
            < (1 - _BACKBONE_SHARE) * self._size[bus]
        ):
            return []
        for branch, child in children:
            on_loop = network.looped[branch] or network.split[branch]
            is_bridge = not on_loop and len(network.branches[branch].buses) == 2
            deeper = self._size[child] > self._most_nodes or not is_bridge
            heads += (self._heads(child) if deeper else []) or ([branch] if is_bridge else [])
        return heads


def _subtrees(network: Network, least_nodes: float) -> tuple[list[int], _Children]:
    """The nodes at and below each bus, and the links to subtrees with at least `least_nodes`."""
    size = np.bincount(network.node_bus, minlength=len(network.bus_names)).tolist()
    closed = np.flatnonzero(~network.normally_open[network.link_branch])
    feeding = np.sort(closed[np.unique(network.link_to[closed], return_index=True)[1]])[::-1]
    children: _Children = defaultdict(list)
    links = (ends[feeding].tolist() for ends in (network.link_from, network.link_to))
    for branch, near, far in zip(network.link_branch[feeding].tolist(), *links, strict=True):
        if size[far] >= least_nodes:
            children[near].append((branch, far))
        size[near] += size[far]
    return size, children


def _with_dead_sections(
    network: Network, joined: Bools, roots: list[int], heads: list[int]
) -> Ints:
    """The parts that the branches join. What is normally dead goes with its first tie's sector."""
    labels, joined = network.components(joined), joined.copy()
    fed = set(labels[[*roots, *network.link_to[np.isin(network.link_branch, heads)]]].tolist())
    for link in np.flatnonzero(network.normally_open[network.link_branch]).tolist():
        if (far := labels[network.link_to[link]]) not in fed:
            joined[network.link_branch[link]] = True
            fed.add(far)
    return network.components(joined)
