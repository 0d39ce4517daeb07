"""Finds a topology by opening loops, and then by leaving dead what its sources cannot carry."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from ....feeders_dss.operation.interlocks import Operation
from ...problem import GAP, Topology
from .mesh_opf import Dispatch, RelaxedFlow
from .trees import CellGraph, Tree, without

_ROUNDING = 1e-6
"""The supply, in kW, below which a cell counts as unserved: the solver's tolerance."""


class SequentialOpening:
    """Makes trees from the mesh. It never returns one of those that AC has `turned_down`."""

    def __init__(self, flow: RelaxedFlow, turned_down: Collection[Topology]) -> None:
        self.flow, self.problem, self.ways = flow, flow.problem, CellGraph(flow.problem)
        problem = self.problem
        self._turned_down = turned_down
        self._solved: dict[Topology, Dispatch | None] = {}
        self._demand_kw = np.bincount(
            problem.cells.of_bus[problem.network.load_bus],
            problem.value_kw(problem.situation.period),
            problem.cells.count,
        )
        self.log: list[dict[str, Any]] = []
        """The switches that were opened by their flow, in order."""

    def best(self) -> tuple[Topology, Dispatch] | None:
        """The best tree by load and then by operations.

        The published rule ignores operations, so it is tried only where sparing them leaves load
        unserved.
        """
        ways, present = self.ways, self.problem.present
        first = self.open_loops(sparing=True)
        trees = [self._fit(first)]
        dispatch = self._dispatch(trees[0])
        served_kw = dispatch.served_kw.sum() if dispatch else 0.0
        if self._demand_kw[list(first)].sum() - served_kw > GAP * self.problem.operation_kw:
            trees.append(self._fit(ways.tree(self._closed_once_done(), present.forming)))
            trees.append(self._fit(self.open_loops(sparing=False)))
        trees += [self._trimmed(tree) for tree in trees]
        solved = [(ways.topology(t), found) for t in trees if (found := self._carried(t))]
        return min(solved, key=lambda pair: pair[1].cost, default=None)

    def published(self) -> tuple[Topology, Dispatch] | None:
        """The tree of Algorithm 1 alone. Cells are cut off only if it has no dispatch at all."""
        tree = self._fit(self.open_loops(sparing=False))
        dispatch = self._carried(tree)
        return (self.ways.topology(tree), dispatch) if dispatch else None

    def open_loops(self, sparing: bool) -> Tree:
        """Algorithm 1: closes every switch, then opens the least used until a tree is left.

        If `sparing`, running sources are kept, and what saves an operation or time goes first.
        """
        ways, problem = self.ways, self.problem
        sources = ways.sources(keep_running=sparing)
        cells = ways.tree(ways.usable, sources).keys()
        closed = ways.within(cells)

        def openable(switches: set[int]) -> bool:
            return len(ways.tree(closed - switches, sources)) == len(cells)

        def rank(s: int) -> tuple[bool, float]:
            minutes = problem.scope.times.operating_min[s]
            return (s in kept, minutes if s in kept else -minutes) if sparing else (False, 0.0)

        kept = self._closed_once_done()
        if sparing and openable(closed - kept):
            closed &= kept
        needed = {s for s in closed if not problem.network.reversible[s]}
        while len(closed) > len(cells) - len(sources):
            energy_kwh = self.flow.energy_kwh(Topology(frozenset(closed), sources))
            for *_, s in sorted((rank(s), round(energy_kwh[s], 3), s) for s in closed - needed):
                if openable({s}):
                    break
                needed.add(s)
            closed.remove(s)
            rule, name = "sparing" if sparing else "published", problem.switches[s].name
            self.log.append({"rule": rule, "switch": name, "energy_kwh": float(energy_kwh[s])})
        return ways.tree(closed, sources)

    def _closed_once_done(self) -> frozenset[int]:
        """The switches that will be closed once the operations under way are done."""
        problem, ordered = self.problem, self.problem.situation.memory.ordered_min
        return problem.present.closed ^ {
            s
            for s, switch in problem.switches.items()
            if str(Operation("open" if s in problem.present.closed else "close", switch.name))
            in ordered
        }

    def _fit(self, tree: Tree) -> Tree:
        """Cuts cells off until the rest can be carried, then takes back whichever still fit."""
        while tree and not self._carried(tree):
            tree = without(tree, self._too_many(tree))
        tried: set[tuple[int, int | str]] = set()
        while untried := [way for way in self.ways.extensions(tree) if way not in tried]:
            cell, parent = max(untried, key=lambda way: self._demand_kw[way[0]])
            tried.add((cell, parent))
            if self._carried(grown := tree | {cell: parent}):
                tree = grown
        return tree

    def _too_many(self, tree: Tree) -> set[int]:
        """The leaf cells to cut off: all that get nothing, or else the one with the least share."""
        ways, demand_kw, dispatch = self.ways, self._demand_kw, self._dispatch(tree)
        if dispatch and dispatch.short:
            leaves = ways.leaves(tree) & ways.below(tree, dispatch.short).keys()
            share = {
                c: dispatch.served_kw[c] / max(demand_kw[c], _ROUNDING) for c in sorted(leaves)
            }
            unserved = {cell for cell in share if share[cell] < _ROUNDING}
            return unserved or {
                min(share, key=lambda cell: (round(share[cell], 4), demand_kw[cell]))
            }
        # Shedding does not help, or AC has turned the tree down: suspect what is fed anew.
        suspect = next((part for part in ways.islands(tree) if not self._dispatch(part)), tree)
        now = self.problem.feeding(self.problem.present)
        anew = ways.below(suspect, {cell for cell in suspect if suspect[cell] != now.get(cell)})
        return {min(sorted(ways.leaves(suspect)), key=lambda c: (c not in anew, demand_kw[c]))}

    def _trimmed(self, tree: Tree) -> Tree:
        """The tree without the islands and the switch operations that serve no load."""
        problem, dispatch = self.problem, self._dispatch(tree)
        useful: set[int | None] = {
            c for c in tree if dispatch and dispatch.served_kw[c] > _ROUNDING
        }
        idle = set()
        for cell, parent in reversed(tree.items()):
            if cell in useful:
                useful.add(self.ways.above(tree, cell))
            elif parent in problem.network.der_index or (
                not isinstance(parent, str)
                and problem.switches[parent].operable
                and parent not in problem.present.closed
            ):
                idle.add(cell)
        return without(tree, self.ways.below(tree, idle))

    def _carried(self, tree: Tree) -> Dispatch | None:
        if self.ways.topology(tree) in self._turned_down:
            return None
        dispatch = self._dispatch(tree)
        return None if dispatch is None or dispatch.short else dispatch

    def _dispatch(self, tree: Tree) -> Dispatch | None:
        topology = self.ways.topology(tree)
        if topology not in self._solved:
            self._solved[topology] = self.flow.dispatch(topology)
        return self._solved[topology]
