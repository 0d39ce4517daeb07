"""What follows from the conductors of a feeder alone: branches, loops and nominal voltages."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..typing import Bools, Complexes, Floats, Ints
from .arrays import Blocks, Ranges, diagonal
from .branches import Branch, build_branches
from .earthing import partners
from .feeder import GROUND, Bus, Element, Feeder
from .graphs import edges_on_cycles, graph_of, labels_of
from .twoport import Neutrals, TwoPorts, two_ports

_HIGH_LEG_PU = (1.55, 1.95)
"""Without load, the high leg of a delta stands at root three times the voltage of the others."""
_LIMITS = {"rating_a", "emergency_a", "rating_is_stated", "pickup_a", "ground_pickup_a"}
"""The fields of an element that have no bearing on the graph."""
_WIRING = [field.name for field in fields(Element) if field.name not in _LIMITS]


class ConductorGraph:
    """The outlets of all branches are numbered in one row, and so are the inlets."""

    def __init__(self, feeder: Feeder) -> None:
        self.base_kv = np.zeros(len(feeder.nodes))
        """The nominal voltage of each node. A high leg or an odd phase has one of its own."""
        for bus in feeder.buses.values():
            for node in bus.nodes.values():
                self.base_kv[node] = bus.odd_phases.get(node, bus.base_kv)
        self.branches, roots, self.neutrals, self.two_ports = _conducting(feeder, self.base_kv)
        self.branch_of = {e.name: k for k, b in enumerate(self.branches) for e in b.elements}
        self.bus_names = tuple(feeder.buses)
        self.bus_index = {name: index for index, name in enumerate(self.bus_names)}
        self.node_bus = np.array([self.bus_index[n.rpartition(".")[0]] for n in feeder.nodes])
        self.inlet_node, self.inlet_branch, self.inlets = _number([b.inlets for b in self.branches])
        self.outlet_node, self.outlet_branch, self.outlets = _number(
            [b.outlets for b in self.branches]
        )
        self.roots = np.array(roots, int)
        self.modelled: Bools = np.zeros(len(feeder.nodes), bool)
        """The phase nodes that some source can reach."""
        self.modelled[roots] = self.modelled[self.outlet_node] = True
        self.normally_open = np.array([branch.normally_open for branch in self.branches], bool)
        self.transforms = np.array([branch.transforms for branch in self.branches], bool)
        self.branch_bus = np.array([self.bus_index[b.buses[0]] for b in self.branches], int)
        links = [
            (self.bus_index[b.buses[0]], self.bus_index[bus], k)
            for k, b in enumerate(self.branches)
            for bus in b.buses[1:]
        ]
        self.link_from, self.link_to, self.link_branch = np.array(links, int).reshape(-1, 3).T

        self.no_load_pu = no_load_pu = self._no_load_pu(feeder)
        """The voltage of each node without load and on neutral taps, from sources at 1 pu."""
        self.phasor: Complexes = np.exp(1j * np.angle(no_load_pu))
        """The direction of each node's voltage without load."""
        self.partner = partners(self, feeder)
        """The node that each node of an ungrounded bus is measured against, else `GROUND`."""
        self.neutral = self._neutral_of_nodes(feeder)
        """The neutral that each node's voltage is measured against, or `GROUND`."""
        low, high = _HIGH_LEG_PU
        if (high_leg := (low < np.abs(no_load_pu)) & (np.abs(no_load_pu) < high)).any():
            self.base_kv = self.base_kv * np.where(high_leg, np.sqrt(3), 1.0)
            self.two_ports = two_ports(self.branches, self.base_kv, self.neutrals)

        self.meshed = any(branch.closing for branch in self.branches)
        """Whether any loop is closed in the normal state."""
        self.looped = self._looped()
        """The branches on such loops."""
        self.split = self.on_cycles(~self.normally_open) & ~self.looped
        self.split |= np.array([branch.doubles_back for branch in self.branches], bool)
        for k in np.flatnonzero(self.split | self.looped):
            marks = {"split": bool(self.split[k]), "looped": bool(self.looped[k])}
            self.branches[k] = replace(self.branches[k], **marks)  # type: ignore[arg-type]
        split = np.flatnonzero(self.split[self.link_branch])
        self.link_rejoins = np.zeros(len(links), bool)
        """The links that bring further phases to a bus that another link already feeds."""
        self.link_rejoins[split] = True
        self.link_rejoins[split[np.unique(self.link_to[split], return_index=True)[1]]] = False
        self.shared: dict[str, Any] = {}
        """Tables that others work out once from this wiring."""

    @cached_property
    def outlet_parent(self) -> Ints:
        """The inlet node that continues each outlet's conductor, or does most for it."""
        parents = np.zeros(len(self.outlet_node), int)
        for stack in self.two_ports.stacks:
            weight = np.abs(stack.ratio)
            if (size := weight.shape[1]) == weight.shape[2]:
                weight = weight * (1 + 0.1 * np.eye(size))  # a delta has two to choose from
            nodes = np.take_along_axis(stack.inlets, weight.argmax(axis=2), axis=1)
            parents[self.outlets.stacked(stack.branches)] = nodes
        return parents

    @cached_property
    def closing(self) -> Bools:
        """The outlets that close a loop of the normal state."""
        closing = np.zeros(len(self.outlet_node), bool)
        for k, branch in enumerate(self.branches):
            if branch.closing:
                closing[self.outlets[k]] = np.isin(branch.outlets, branch.closing)
        return closing

    def components(self, joined: Bools) -> Ints:
        """A label for each bus, shared by the buses that these branches join."""
        keep = joined[self.link_branch]
        return labels_of(self.link_from[keep], self.link_to[keep], len(self.bus_names))

    def graph(self, joined: Bools) -> sparse.csr_array:
        keep = joined[self.link_branch]
        return graph_of(self.link_from[keep], self.link_to[keep], len(self.bus_names))

    def on_cycles(self, joined: Bools) -> Bools:
        """The `joined` branches that lie on a loop of them."""
        keep, found = joined[self.link_branch], np.zeros(len(self.branches), bool)
        on_cycle = edges_on_cycles(self.link_from[keep], self.link_to[keep], len(self.bus_names))
        found[self.link_branch[keep][on_cycle]] = True
        return found

    def _looped(self) -> Bools:
        looped = np.zeros(len(self.branches), bool)
        if self.meshed:
            closed = ~self.normally_open[self.outlet_branch]
            ends = self.outlet_parent[closed], self.outlet_node[closed]
            looped[self.outlet_branch[closed][edges_on_cycles(*ends, len(self.node_bus))]] = True
            looped[self.outlet_branch[self.closing]] = True
        return looped

    def _neutral_of_nodes(self, feeder: Feeder) -> Ints:
        """The neutral of each node's bus, unless all its customers are connected to earth."""
        neutral = np.array([bus.neutral for bus in feeder.buses.values()])[self.node_bus]
        pairs = [pair for load in feeder.loads for pair in load.connection.pairs]
        earthed = {a for a, b in pairs if b == GROUND} - {a for a, b in pairs if b != GROUND}
        neutral[list(earthed)] = GROUND
        return np.where(self.modelled & (self.partner == GROUND), neutral, GROUND)

    def _no_load_pu(self, feeder: Feeder) -> Complexes:
        size = len(self.node_bus)
        start = np.zeros(size, complex)
        for node in self.roots.tolist():
            number = int(feeder.nodes[node].rpartition(".")[2])
            start[node] = np.exp(-2j * np.pi * (number - 1) / 3)
        for source in (part for whole in feeder.sources for part in whole.phases or (whole,)):
            start[list(source.nodes)] = source.phasors
        step, feeds = Blocks(size, size), self._feeding_outlets()
        for stack in self.two_ports.stacks:
            rows = self.outlets.stacked(stack.branches)
            step.add_many(stack.outlets, stack.inlets, stack.ratio * feeds[rows][:, :, None])
        system = (diagonal(np.ones(size)) - step.matrix()).astype(complex)
        return np.asarray(spsolve(system.tocsc(), start))

    def _feeding_outlets(self) -> Bools:
        """All outlets but those that close a loop, and those of ties to nodes that are fed."""
        feeds, ties = ~self.closing, self.normally_open.copy()
        ties[self.outlet_branch[self.closing]] = False
        others = ~ties[self.outlet_branch]
        fed_first_by = np.full(len(self.node_bus), len(ties))
        np.minimum.at(fed_first_by, self.outlet_node[others], self.outlet_branch[others])
        fed_first_by[self.roots] = -1
        for k in np.flatnonzero(ties).tolist():
            nodes = list(self.branches[k].outlets)
            if np.any(fed_first_by[nodes] < k):
                feeds[self.outlets[k]] = False
            else:
                fed_first_by[nodes] = k
        return feeds


_known: WeakKeyDictionary[Bus, tuple[tuple[Any, ...], tuple[Element, ...], ConductorGraph]] = (
    WeakKeyDictionary()
)
"""The graphs so far, by a feeder's first bus, which its variants share and no graph keeps alive."""


def conductor_graph_of(feeder: Feeder) -> ConductorGraph:
    """The graph of the feeder file serves again, unless a scenario has changed its basis."""
    key = feeder.first_bus
    basis = (
        [bus.base_kv for bus in feeder.buses.values()],
        feeder.shunts,
        [load.connection for load in feeder.loads],
        [(s.name, s.nodes, s.angle_deg, s.rotation) for s in feeder.sources],
    )
    grid_forming_sources = [der.connection.pairs[0][0] for der in feeder.ders if der.forming]
    known_basis, elements, wiring = _known.get(key, ((), (), None))
    if wiring is None or basis != known_basis or not wiring.modelled[grid_forming_sources].all():
        wiring = None
    elif elements != feeder.elements:
        wiring = _with_limits_of(wiring, elements, feeder.elements)
    wiring = wiring or ConductorGraph(feeder)
    if {*wiring.roots.tolist()} <= {node for s in feeder.sources for node in s.nodes}:
        _known[key] = basis, feeder.elements, wiring
    return wiring


def _with_limits_of(
    wiring: ConductorGraph, old: Sequence[Element], new: Sequence[Element]
) -> ConductorGraph | None:
    """The graph with new elements in place of its old ones; None if they are wired otherwise."""
    if len(old) != len(new):
        return None
    changed = {}
    for before, after in zip(old, new, strict=True):
        if before is not after:
            if any(getattr(before, name) is not getattr(after, name) for name in _WIRING):
                return None
            changed[after.name] = after
    rated = copy(wiring)
    rated.branches, rated.shared = list(wiring.branches), {}
    for k in {wiring.branch_of[name] for name in changed if name in wiring.branch_of}:
        if (branch := wiring.branches[k]).autotransformers:  # they hold elements too
            return None
        elements = tuple(changed.get(element.name, element) for element in branch.elements)
        rated.branches[k] = replace(branch, elements=elements)
    return rated


def _conducting(
    feeder: Feeder, base_kv: Floats
) -> tuple[list[Branch], list[int], Neutrals, TwoPorts]:
    """The branches, roots, neutrals and two-ports, without the outlets that get no voltage.

    A transformer that lacks some of its phases has such outlets. All beyond them is dead.
    """
    blocked: set[tuple[str, int]] = set()
    while True:
        branches, roots = build_branches(feeder, blocked)
        neutrals = Neutrals(feeder, branches)
        ports = two_ports(branches, base_kv, neutrals)
        found = {
            (branches[stack.branches[row]].name, stack.outlets.item(row, outlet))
            for stack in ports.stacks
            for row, outlet in np.argwhere(~stack.ratio.any(axis=2)).tolist()
        }
        if not found:
            return branches, roots, neutrals, ports
        blocked |= found


def _number(groups: list[tuple[int, ...]]) -> tuple[Ints, Ints, Ranges]:
    """The nodes of all groups in one row, the group of each, and the places of each group."""
    sizes = np.array(list(map(len, groups)), int)
    nodes = np.array([node for group in groups for node in group], int)
    return nodes, np.repeat(np.arange(len(groups)), sizes), Ranges(sizes)
