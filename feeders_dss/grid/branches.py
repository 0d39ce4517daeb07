"""Groups series elements into branches, and points each branch away from its source."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .autotransformers import Autotransformer, autotransformers
from .feeder import GROUND, Element, Feeder, is_transformer

_CONDUCTS_SIEMENS = 1e-9
"""The engine leaves 1e-12 S in a conductor that the file has opened."""


@dataclass(frozen=True, eq=False)
class Branch:
    """All that joins the same buses and switches as one: a line, a bank, or parallel lines.

    In the normal state power enters at the `inlets` and leaves at the `outlets`. Neutrals, and
    conductors that no source can reach, are neither. Unless the branch `doubles_back`, the inlets
    are nodes of `buses[0]` and the outlets are not.
    """

    elements: tuple[Element, ...]
    buses: tuple[str, ...]
    inlets: tuple[int, ...]
    outlets: tuple[int, ...]
    split: bool = False
    """Whether its phases take another way than the others, so that it cannot open alone."""
    looped: bool = False
    """Whether the branch lies on a loop that is closed in the normal state."""
    closing: tuple[int, ...] = ()
    """The outlets that close such a loop: another branch feeds their nodes already."""
    doubles_back: bool = False
    """Power leaves it at its first bus, or enters at another: it is a booster on one bus, or a
    cable whose phases are fed from opposite ends. Such a branch is `split`."""
    autotransformers: tuple[Autotransformer, ...] = ()

    @property
    def name(self) -> str:
        return self.elements[0].name

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(element.name for element in self.elements)

    @property
    def normally_open(self) -> bool:
        return self.elements[0].normally_open

    @property
    def transforms(self) -> bool:
        elements = self.elements
        return elements[0].transforms or (len(elements) > 1 and any(map(is_transformer, elements)))

    @cached_property
    def poles(self) -> dict[str, frozenset[int]]:
        """The outlets that each element feeds. The switch of a neutral is left out."""
        fed = {e.name: _node_set(e).intersection(self.outlets) for e in self.elements}
        for unit in self.autotransformers:
            fed |= {name: fed[name] | unit.terminals & {*self.outlets} for name in unit.names}
        return {name: nodes for name, nodes in fed.items() if nodes}

    def conducts(self, open_names: frozenset[str]) -> bool:
        """Whether any of its phases is still closed."""
        if self.autotransformers:
            return len(self.open_outlets(open_names)) < len(self.outlets)
        return not open_names.issuperset(self.poles)

    def open_outlets(self, open_names: frozenset[str]) -> frozenset[int]:
        """The outlets that no closed element feeds. An autotransformer needs all its parts."""
        fed = (nodes for name, nodes in self.poles.items() if name not in open_names)
        broken = (unit.terminals for unit in self.autotransformers if unit.names & open_names)
        outlets = frozenset(self.outlets)
        return outlets.difference(*fed).union(*(outlets & nodes for nodes in broken))


def _node_set(element: Element) -> frozenset[int]:
    return frozenset(sum(element.nodes, ())) - {GROUND}


Blocked = Collection[tuple[str, int]]
"""The outlets that get no voltage from their branch, each as the branch's name and a node."""


def build_branches(feeder: Feeder, blocked: Blocked = ()) -> tuple[list[Branch], list[int]]:
    """The branches, parents before children, and the nodes at which the trees start."""
    walk = _Walk(feeder, blocked, step_ups_last=False)
    if any(branch.closing for branch in walk.branches.values()):
        walk = _Walk(feeder, blocked, step_ups_last=True)
    return list(walk.branches.values()), walk.roots


def _groups(
    elements: Sequence[Element], units: Sequence[Autotransformer]
) -> Iterator[tuple[Element, ...]]:
    """Closed elements between the same buses; open ones only if they differ in their phases.

    The parts of an autotransformer count as lying between all the buses of the whole.
    """
    joined: dict[str, frozenset[str]] = {}
    for unit in units:
        names = unit.names.union(*(joined.get(name, ()) for name in unit.names))
        joined |= dict.fromkeys(names, names)
    buses_of = {element.name: element.buses for element in elements if element.name in joined}
    found: dict[tuple[frozenset[str], bool], list[list[Element]]] = {}
    for element in elements:
        buses = frozenset(element.buses)
        if element.name in joined:
            buses = buses.union(*(buses_of[name] for name in joined[element.name]))
        groups = found.setdefault((buses, element.normally_open), [[]])
        if element.normally_open and any(_node_set(element) & _node_set(e) for e in groups[-1]):
            groups.append([])
        groups[-1].append(element)
    return (tuple(group) for groups in found.values() for group in groups)


class _Walk:
    """Spreads voltage from the sources, conductor by conductor.

    Round a loop it could meet a transformer from behind. With `step_ups_last` it enters one there
    only when no other way is left. A branch is entered from a second end last of all.
    """

    def __init__(self, feeder: Feeder, blocked: Blocked, step_ups_last: bool) -> None:
        self.feeder, self.blocked, self.step_ups_last = feeder, blocked, step_ups_last
        self.phases = {node for bus in feeder.buses.values() for node in bus.phases}
        # A solid neutral beside a switch stays closed, and is no part of that branch.
        switched = [
            e for e in feeder.elements if e.is_switch or not self.phases.isdisjoint(e.nodes[0])
        ]
        units = autotransformers(feeder)
        self.units = {unit.transformer.name: unit for unit in units}
        self.groups = list(_groups(switched, units))
        self.buses = [tuple(dict.fromkeys(b for e in g for b in e.buses)) for g in self.groups]
        self.ties = [index for index, group in enumerate(self.groups) if group[0].normally_open]
        self.closed_at: dict[str, list[int]] = {bus: [] for bus in feeder.buses}
        for index, group in enumerate(self.groups):
            if not group[0].normally_open:
                for bus in self.buses[index]:
                    self.closed_at[bus].append(index)
        self.fed_by: dict[int, int | str] = {}
        self.branches: dict[int, Branch] = {}
        self.roots: list[int] = []
        self.queue: deque[str] = deque()
        self.put_off: deque[tuple[int, str]] = deque()
        self.second_ends: deque[tuple[int, str]] = deque()

        for source in feeder.sources:
            self.start(source.name, source.bus, source.nodes)
        self.spread()
        self.cross_ties()
        for der in feeder.ders:
            if der.forming and not self.live_at(der.connection.bus):
                self.start(der.name, der.connection.bus, [node for node, _ in der.connection.pairs])
                self.spread()
                self.cross_ties()

    def live_at(self, bus: str) -> bool:
        return any(node in self.fed_by for node in self.feeder.buses[bus].nodes.values())

    def start(self, name: str, bus: str, nodes: Iterable[int]) -> None:
        for node in self.phases.intersection(nodes):
            self.fed_by[node] = name
            self.roots.append(node)
        self.queue.append(bus)

    def spread(self) -> None:
        while self.queue or self.put_off or self.second_ends:
            if not self.queue:
                if self.put_off:
                    self._extend(*self.put_off.popleft())
                else:
                    self._extend(*self.second_ends.popleft(), from_second_end=True)
                continue
            bus = self.queue.popleft()
            for index in self.closed_at[bus]:
                if self.step_ups_last and self._steps_up(index, bus):
                    self.put_off.append((index, bus))
                else:
                    self._extend(index, bus)

    def cross_ties(self) -> None:
        """Ties join live buses, or lead to a section that is dead in the normal state."""
        # A phase that a live bus lacks stays dead, or that bus could never be supplied in full.
        for bus in self.feeder.buses.values() if len(self.fed_by) < len(self.phases) else ():
            if self.live_at(bus.name):
                self.phases -= {node for node in bus.phases if node not in self.fed_by}
        known = None
        while known != len(self.branches):
            known = len(self.branches)
            for index in self.ties:
                if index in self.branches:
                    continue
                live = [b for b in self.buses[index] if self.live_at(b)]
                if len(live) == 1:
                    self._extend(index, live[0])
                    self.spread()
                elif live and (ends := self._ends(index, live[0], self.fed_by)):
                    self.branches[index] = self._branch(index, live[0], *ends)

    def _steps_up(self, index: int, bus: str) -> bool:
        """Whether this is the low side of a transformer, or the second of a regulator."""
        element, buses = self.groups[index][0], self.feeder.buses
        top_kv = max(buses[name].base_kv for name in element.buses)
        top = next(name for name in element.buses if buses[name].base_kv == top_kv)
        return element.transforms and bus != top

    def _extend(self, index: int, bus: str, from_second_end: bool = False) -> None:
        known, ends = self.branches.get(index), self.phases
        if known and known.buses[0] != bus:
            nodes = (node for e in known.elements for node in sum(e.nodes, ()))
            ends = {node for node in nodes if node in self.phases and node not in self.fed_by}
            if ends and not from_second_end:
                self.second_ends.append((index, bus))
            if not (ends and from_second_end):
                return
        if (found := self._ends(index, bus, ends)) is None:
            return
        inlets, outlets = found
        closing, spreads = [], False
        for node in outlets:
            if node not in self.fed_by:
                self.fed_by[node], spreads = index, True
            elif self.fed_by[node] != index:
                closing.append(node)
        first = known.buses[0] if known else bus
        self.branches[index] = branch = self._branch(index, first, inlets, outlets, tuple(closing))
        if spreads:
            self.queue.extend(branch.buses[0 if branch.doubles_back else 1 :])

    def _ends(
        self, index: int, bus: str, ends: Collection[int]
    ) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
        """The inlets and outlets of a group once it is entered at this bus, towards `ends`."""
        known, name = self.branches.get(index), self.groups[index][0].name
        inlets, outlets = ({*known.inlets}, {*known.outlets}) if known else (set(), set())
        for near, far, exciting in self._ways(index, bus):
            near = [node for node in near if node in self.fed_by and node not in outlets]
            far = [n for n in far if n in ends and n not in inlets and n not in near]
            far = [node for node in far if (name, node) not in self.blocked]
            if near and far and all(node in self.fed_by or node in outlets for node in exciting):
                outlets.update(far)
                inlets.update(near, (node for node in exciting if node not in outlets))
        return (tuple(sorted(inlets)), tuple(sorted(outlets))) if outlets else None

    def _ways(self, index: int, bus: str) -> Iterator[tuple[Iterable[int], ...]]:
        """The nodes at which power can enter a group, leave it, and must excite it for that."""
        units = self._units(index)
        for element in self.groups[index]:
            if bus in element.buses and element.name not in self.units:
                for near, far in couplings(element, bus):
                    if not any(unit.bond.issuperset((*near, *far)) for unit in units):
                        yield near, far, ()
        for unit in units:
            for side in ((unit.free_end,), unit.bond & unit.terminals):
                yield side, unit.terminals, unit.exciting & self.phases

    def _units(self, index: int) -> tuple[Autotransformer, ...]:
        elements = self.groups[index] if self.units else ()
        return tuple(self.units[e.name] for e in elements if e.name in self.units)

    def _branch(
        self,
        index: int,
        bus: str,
        inlets: tuple[int, ...],
        outlets: tuple[int, ...],
        closing: tuple[int, ...] = (),
    ) -> Branch:
        first = set(self.feeder.buses[bus].nodes.values())
        element = self.groups[index][0]
        own: dict[Any, Any] = {items: items for items in (element.buses, *element.nodes)}
        buses = tuple(dict.fromkeys((bus, *self.buses[index])))
        return Branch(  # with the element's own tuples where they are equal, to save memory
            self.groups[index],
            own.get(buses, buses),
            own.get(inlets, inlets),
            own.get(outlets, outlets),
            closing=closing,
            doubles_back=not (first.issuperset(inlets) and first.isdisjoint(outlets)),
            autotransformers=self._units(index),
        )


def couplings(element: Element, bus: str) -> list[tuple[Iterable[int], Iterable[int]]]:
    """Pairs of nodes at `bus` and the nodes beyond that they put under voltage."""
    if element.transforms:
        here: set[int] = set()
        beyond: set[int] = set()
        own = np.asarray(element.y_siemens).diagonal()[:: len(element.nodes[0])].tolist()
        for end, nodes, siemens in zip(element.buses, element.nodes, own, strict=True):
            if abs(siemens) > _CONDUCTS_SIEMENS:
                (here if end == bus else beyond).update(nodes)
        # The series winding of an autotransformer lists nodes of its second bus too.
        return [(here - beyond, beyond) if element.buses[0] == bus else (here, beyond - here)]
    near, far = element.nodes if element.buses[0] == bus else element.nodes[::-1]
    through = np.asarray(element.y_siemens).diagonal(len(near)).tolist()
    pairs: list[tuple[Iterable[int], Iterable[int]]] = [
        ((a,), (b,))
        for a, b, siemens in zip(near, far, through, strict=True)
        if abs(siemens) > _CONDUCTS_SIEMENS
    ]
    return pairs + [(b, a) for a, b in pairs if element.buses[0] == element.buses[1]]
