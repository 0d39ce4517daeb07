"""What is joined to what: supply, the sections between switches, and what protection leaves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .feeder import Branch, Feeder
from .record import CannotJudge

_LOW_VOLTAGE_KV = 0.6
"""A transformer that steps down below this voltage to earth is a service's."""


class Wiring:
    """A graph whose vertices are the phase nodes."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, branches = feeder, feeder.branches
        self.index: dict[tuple[str, int], int] = {}
        self.nodes_of = {name: self._branch_nodes(branch) for name, branch in branches.items()}
        """The vertices of each branch, load, source and DER."""
        for item in (*feeder.loads, *feeder.ders.values()):
            self.nodes_of[item.name] = self._vertices(item.bus, item.nodes)
        self.nodes_of |= {name: self._vertices(*place) for name, place in feeder.sources.items()}
        self.buses = [bus for bus, _ in self.index]
        self._conductors = self._edges(by_phase=True)
        self._wholes = self._edges(by_phase=False)
        self.normally_open = frozenset(n for n, b in branches.items() if b.normally_open)
        self.parallel: dict[frozenset[str], set[str]] = defaultdict(set)
        """The branches between each set of buses, such as the poles of a bank."""
        for name, branch in branches.items():
            self.parallel[frozenset(branch.buses)].add(name)
        self.base_kv, self.earthed = self._levels()

    def _vertices(self, bus: str, nodes: Iterable[int]) -> list[int]:
        return [self.index.setdefault((bus, n), len(self.index)) for n in nodes if 0 < n <= 3]

    def _branch_nodes(self, branch: Branch) -> list[int]:
        ends = zip(branch.buses, branch.nodes, strict=True)
        return [vertex for bus, nodes in ends for vertex in self._vertices(bus, nodes)]

    def _edges(self, by_phase: bool) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of each edge, and the position of its branch in the feeder."""
        edges = []
        for k, branch in enumerate(self.feeder.branches.values()):
            first, *others = self.nodes_of[branch.name] or [0]
            pairs = [(first, other) for other in others]
            if by_phase and branch.by_phase:
                pairs = [
                    (self.index[branch.buses[0], near], self.index[bus, far])
                    for bus, nodes in zip(branch.buses[1:], branch.nodes[1:], strict=True)
                    for near, far in zip(branch.nodes[0], nodes, strict=True)
                    if 0 < near <= 3 and 0 < far <= 3
                ]
            edges += [(*pair, k) for pair in pairs]
        table = np.array(edges, int)
        return table[:, :2], table[:, 2]

    def parts(self, without: Collection[str], by_phase: bool = False) -> np.ndarray:
        """Labels the vertices, so that those with one label are joined."""
        ends, owner = self._conductors if by_phase else self._wholes
        near, far = ends[np.array([n not in without for n in self.feeder.branches])[owner]].T
        graph = coo_array((np.ones(len(near)), (near, far)), (len(self.index),) * 2)
        return connected_components(graph, directed=False)[1]

    def sections(self, switches: Collection[str]) -> np.ndarray:
        """Labels the vertices by the section between switches, with all phases of a bus in one."""
        part = self.parts(switches)
        bus = np.unique(self.buses, return_inverse=True)[1] + len(part)
        graph = coo_array((np.ones(len(part)), (part, bus)), (2 * len(part),) * 2)
        return connected_components(graph, directed=False)[1][part]

    def joined(self, parts: np.ndarray, names: Iterable[str]) -> np.ndarray:
        """Marks the vertices that are joined to one of these elements."""
        return np.isin(parts, parts[[vertex for name in names for vertex in self.nodes_of[name]]])

    def live(self, opened: Collection[str], forming: Iterable[str]) -> np.ndarray:
        return self.joined(self.parts(opened, by_phase=True), forming)

    def supplied(self, live: np.ndarray) -> np.ndarray:
        """Marks the loads that have all their phases."""
        flags = live.tolist()
        return np.array([all(flags[v] for v in self.nodes_of[x.name]) for x in self.feeder.loads])

    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each vertex's base voltage, and whether its side of the transformers has an earth."""
        feeder = self.feeder
        level = self.parts({name for name in feeder.branches if name.startswith("transformer.")})
        earths = {bus for branch in feeder.branches.values() for bus in branch.earths}
        earths |= {bus for bus, _ in feeder.sources.values()}
        base_kv = np.array([feeder.base_kv.get(bus, 0.0) for bus in self.buses])
        for vertex in np.flatnonzero(base_kv == 0):
            base_kv[vertex] = base_kv[level == level[vertex]].max()
        if not base_kv.any():
            raise CannotJudge("the file sets no voltage bases. Judge its copy in the run folder.")
        return base_kv, np.isin(level, level[[bus in earths for bus in self.buses]])

    def behind(self, name: str) -> np.ndarray:
        """Marks the vertices that the normal feeder supplies only through this branch."""
        bank = self.parallel[frozenset(self.feeder.branches[name].buses)]
        sources, ties = self.feeder.sources, self.normally_open
        return self.live(ties, sources) & ~self.live(ties | bank, sources)

    def feeds_none_of(self, name: str, ders: Iterable[str]) -> bool:
        """Whether the branch feeds something, but no tie and none of these DERs."""
        behind = self.behind(name)
        others = (behind[self.nodes_of[n]].any() for n in (*self.normally_open, *ders))
        return bool(behind.any() and not any(others))

    def is_service(self, name: str) -> bool:
        """Whether the branch feeds only low voltage, with no tie, battery or generator there."""
        dispatched = [der.name for der in self.feeder.ders.values() if not der.renewable]
        low = (self.base_kv[self.behind(name)] < _LOW_VOLTAGE_KV).all()
        return bool(low and self.feeds_none_of(name, dispatched))

    def left_by_protection(
        self, devices: Collection[str], tripped: set[str], faulted: set[str], stuck: dict[str, bool]
    ) -> tuple[frozenset[str], frozenset[str]]:
        """The open branches and the running sources if nobody but protection had acted.

        That is the normal state, with the devices round each fault open. `stuck` says of each
        stuck switch whether it is open.
        """
        opened = (self.normally_open - stuck.keys()) | {name for name in stuck if stuck[name]}
        opened |= tripped | faulted
        breakers = {name for name in devices if name not in stuck}
        dead = self.joined(self.parts((opened - faulted) | breakers), faulted - breakers)
        opened |= {name for name in breakers if dead[self.nodes_of[name]].any()}
        running = {n for n in self.feeder.sources if not dead[self.nodes_of[n]].any()} - opened
        return frozenset(opened & self.feeder.branches.keys()), frozenset(running)
