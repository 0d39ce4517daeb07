"""Autotransformers, boosters and regulators that a file builds from windings and jumpers.

Such a unit has a series winding: both of its ends are phases, and it adds its voltage to theirs.
The numbers of its nodes say nothing of that, so the voltages without load decide.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import spsolve

from ..typing import Complexes
from .arrays import Blocks, diagonal
from .feeder import GROUND, PHASE_NUMBERS, Bus, Element, Feeder, Source
from .graphs import labels_of

if TYPE_CHECKING:
    import networkx as nx

_LIVE_PU = 0.75
"""A phase has more than this without load. The ends of a floating winding have half."""
_IN_PHASE_RAD = np.radians(40)
"""The ends of a winding between two phases are 60 degrees apart or more."""
_SAME_LEVEL = 1.3
_TIE_SIEMENS = 0.01
"""A tie this weak gives a dead section its voltage, and moves no live one."""
_LEAK_SIEMENS = 1e-9


@dataclass(frozen=True, eq=False)
class Autotransformer:
    """One phase of a transformer with a series winding, and the jumpers between its windings.

    Power passes between the `free_end` of the series winding and the `bond`: the conductor that
    joins its other end to the exciting winding.
    """

    transformer: Element
    free_end: int
    bond: frozenset[int]
    jumpers: tuple[tuple[Element, int], ...]
    """Each element of the bond, with its conductor there, from 0."""
    exciting: frozenset[int]
    """The further ends of the exciting winding. Those that are phases must have supply."""
    terminals: frozenset[int]
    """The nodes at which power can enter or leave."""

    @property
    def names(self) -> frozenset[str]:
        return frozenset({self.transformer.name, *(element.name for element, _ in self.jumpers)})

    def ratings_a(self) -> Iterator[tuple[Element, int, float]]:
        """Each rated conductor that carries the load: its element, its place there, its rating."""
        element, terminal = self.transformer, self.transformer.series_terminal or 0
        if element.rating_a is not None:
            kv = element.winding_kv
            yield element, 2 * terminal, element.rating_a * kv[0] / kv[terminal]
        yield from ((e, k, e.rating_a) for e, k in self.jumpers if e.rating_a is not None)


def autotransformers(feeder: Feeder) -> list[Autotransformer]:
    """The feeder's autotransformers, one for each series winding."""
    wound = [element for element in feeder.elements if element.series_terminal is not None]
    if not wound:
        return []
    wires = _wires([element for element in feeder.elements if not element.normally_open])
    users = Counter(n for e in feeder.elements for n in {*sum(e.nodes, ())})
    users.update(n for shunt in feeder.shunts for n in shunt.nodes)
    for devices in (feeder.loads, feeder.ders, feeder.unmanaged):
        users.update(n for device in devices for pair in device.connection.pairs for n in pair)
    return [_autotransformer(element, wires, users) for element in wound]


def _autotransformer(element: Element, wires: nx.Graph, users: Counter[int]) -> Autotransformer:
    import networkx as nx

    others = list(element.nodes)
    series = others.pop(element.series_terminal or 0)
    bonds = [
        (nx.shortest_path(wires, end, other), winding)
        for end in series
        for winding in others
        for other in winding
        if other != GROUND and nx.has_path(wires, end, other)
    ]
    # Without a bond, another transformer excites it.
    path, exciting = min(bonds, key=lambda bond: len(bond[0]), default=([series[1]], others[0]))
    jumpers = tuple(wires.edges[edge]["conductor"] for edge in nx.utils.pairwise(path))
    inside = {path[0]} if jumpers and users[path[0]] == 2 else set()
    further = frozenset(exciting) - {*path, GROUND}
    return Autotransformer(
        element,
        free_end=series[series[0] == path[0]],
        bond=frozenset(path),
        jumpers=jumpers,
        exciting=further,
        terminals=frozenset((*sum(element.nodes, ()), *path)) - further - inside - {GROUND},
    )


def _wires(elements: Sequence[Element]) -> nx.Graph:
    """The nodes, joined by the conductors of all elements but transformers."""
    import networkx as nx  # slow to import, and few feeders have such a unit

    wires = nx.Graph()
    for element in elements:
        wires.add_nodes_from(sum(element.nodes, ()))
        for k, ends in enumerate(() if element.transforms else zip(*element.nodes, strict=True)):
            if GROUND not in ends:
                wires.add_edge(*ends, conductor=(element, k))
    return wires


def _conductors(elements: Sequence[Element], size: int) -> Iterable[set[int]]:
    """The elements' nodes, in sets that are joined without a transformer."""
    wires = (ends for e in elements if not e.transforms for ends in zip(*e.nodes, strict=True))
    near, far = np.array([ends for ends in wires if GROUND not in ends], int).reshape(-1, 2).T
    label, found = labels_of(near, far, size).tolist(), defaultdict(set)
    for node in {node for e in elements for ends in e.nodes for node in ends} - {GROUND}:
        found[label[node]].add(node)
    return found.values()


class NoLoadVoltages:
    """Tells phases from neutrals, and series windings from others, where numbers cannot.

    `equipment` holds all lines, transformers, reactors and capacitors, those on one bus too.
    """

    def __init__(
        self, buses: Mapping[str, Bus], equipment: Sequence[Element], sources: Sequence[Source]
    ) -> None:
        self._buses, self._equipment = buses, equipment
        self._bus_of = {node: bus for bus in buses.values() for node in bus.nodes.values()}
        self._spare = {
            node for b in buses.values() for k, node in b.nodes.items() if k not in PHASE_NUMBERS
        }
        self._base_kv: dict[int, float] = {}
        """The nominal voltage of each node that is a phase."""
        if self._spare or any(element.winding_kv for element in equipment):
            self._kv = self._solve(sources)
            for conductor in _conductors(equipment, len(self._bus_of)):
                self._base_kv |= self._bases_kv(conductor)

    def marked(self, element: Element) -> Element:
        """The element with its `series_terminal`, if it has a series winding."""
        if not element.winding_kv or not self._base_kv:
            return element
        across_kv = [abs(self._kv[a] - self._kv[b]) for a, b in element.nodes]
        excited = max(np.divide(across_kv, element.winding_kv)) > _LIVE_PU
        series = [k for k, ends in enumerate(element.nodes) if excited and self._in_series(*ends)]
        return replace(element, series_terminal=series[0]) if series else element

    def carries_load(self, element: Element) -> bool:
        """Whether a marked element on one bus leads from node to node, and so is no shunt."""
        if element.transforms or len(element.nodes) != 2:
            return element.series_terminal is not None
        return any(self._in_series(*ends) for ends in zip(*element.nodes, strict=True))

    def buses(self, elements: Sequence[Element]) -> dict[str, Bus]:
        """The buses with their `odd_phases`, for these marked series elements."""
        if not self._base_kv:
            return dict(self._buses)
        odd = {n for e in elements if not e.transforms for ends in e.nodes for n in ends}
        odd &= self._spare
        for element in elements:
            if element.series_terminal is not None:
                odd.update(element.nodes[element.series_terminal])
        buses = dict(self._buses)
        for node in sorted(odd & self._base_kv.keys()):
            bus = buses[self._bus_of[node].name]
            buses[bus.name] = replace(bus, odd_phases={**bus.odd_phases, node: self._base_kv[node]})
        return buses

    def _in_series(self, one: int, other: int) -> bool:
        phases = one != other and one in self._base_kv and other in self._base_kv
        return phases and bool(abs(np.angle(self._kv[one] / self._kv[other])) < _IN_PHASE_RAD)

    def _bases_kv(self, conductor: set[int]) -> dict[int, float]:
        """The base of each node of a phase: its bus's if that fits, else the best on the wire."""
        levels = sorted({self._bus_of[node].base_kv for node in conductor})
        kv = max((abs(self._kv[node]) for node in conductor), default=0.0)
        if not levels or not kv > _LIVE_PU * levels[0]:
            return {}
        best = min(levels, key=lambda level: abs(np.log(level / kv)))
        own = {node: self._bus_of[node].base_kv for node in conductor}
        return {n: b if 1 / _SAME_LEVEL < b / best < _SAME_LEVEL else best for n, b in own.items()}

    def _solve(self, sources: Sequence[Source]) -> Complexes:
        """The kV of each node to earth, and a zero for `GROUND` after them."""
        size = len(self._bus_of)
        y_siemens, ka = Blocks(size + 1, size + 1), np.zeros(size + 1, complex)
        for element in self._equipment:
            nodes = [node % (size + 1) for ends in element.nodes for node in ends]
            weak = _TIE_SIEMENS / np.abs(element.y_siemens).max() if element.normally_open else 1
            y_siemens.add(nodes, nodes, element.y_siemens * min(weak, 1))
        for source in (part for whole in sources for part in whole.phases or (whole,)):
            nodes, inner = [n % (size + 1) for n in source.nodes], np.linalg.pinv(source.z_ohm)
            y_siemens.add(nodes, nodes, inner)
            ka[nodes] += inner @ source.phasors * self._buses[source.bus].base_kv
        matrix = y_siemens.matrix()[:size, :size].astype(complex)
        leaks = _LEAK_SIEMENS + 1e-14 * np.abs(matrix.diagonal())
        return np.append(spsolve((matrix + diagonal(leaks)).tocsc(), ka[:size]), 0)
