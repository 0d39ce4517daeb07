"""The cells as a graph: who can feed whom, and the trees that a heuristic moves between."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from ...problem import RestorationProblem, Topology

Tree = dict[int, int | str]
"""Maps each live cell to the switch or source that feeds it. Parents come before children."""


class CellGraph:
    """The undamaged switches and sources, and the directions in which each can energise a cell.

    Switches that are stuck closed must lie inside the problem's cells.
    """

    def __init__(self, problem: RestorationProblem) -> None:
        self.problem = problem
        cells, damage = problem.cells, problem.situation.period.damage
        faulted = cells.faulted(damage.faulted)
        self.usable = frozenset(
            s
            for s, switch in problem.switches.items()
            if problem.usable(switch, damage) and not problem.stuck(s, damage)
        )
        self.grid_forming_sources = {
            name: cells.of_source(name)
            for name in problem.network.grid_forming_sources
            if name in problem.able_sources - damage.names and cells.of_source(name) not in faulted
        }
        """The cell of each grid-forming source that is fit for service."""
        self._onward: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for s in sorted(self.usable):
            switch = problem.switches[s]
            for end, cell in enumerate(switch.cells):
                feeds = switch.feeds[end] and (end or problem.network.reversible[s])
                if feeds and cell not in faulted:
                    self._onward[switch.cells[1 - end]].append((cell, s))

    def tree(self, closed: Collection[int], forming: Iterable[str]) -> Tree:
        """The tree that these sources reach over the closed switches, by the shortest ways."""
        tree: Tree = {
            self.grid_forming_sources[name]: name
            for name in sorted(forming)
            if name in self.grid_forming_sources
        }
        cells = list(tree)
        for cell in cells:
            for further, s in self._onward[cell]:
                if s in closed and further not in tree:
                    tree[further] = s
                    cells.append(further)
        return tree

    def sources(self, keep_running: bool) -> frozenset[str]:
        """Every grid source, and the strongest DER of each subnetwork that has none."""
        problem, chosen = self.problem, dict[int, str]()
        ders, most_kw = problem.network.der_index, problem.power_range_kw[1]

        def rank(name: str) -> tuple[bool, bool, float]:
            stands = keep_running and name not in problem.present.forming
            return name in ders, stands, -most_kw[ders[name]] if name in ders else 0.0

        for name in sorted(self.grid_forming_sources, key=rank):
            taken = self.tree(self.usable, chosen.values()) if name in ders else chosen
            if self.grid_forming_sources[name] not in taken:
                chosen[self.grid_forming_sources[name]] = name
        return frozenset(chosen.values())

    def within(self, cells: Collection[int]) -> set[int]:
        """The switches with both ends among these cells."""
        switches = self.problem.switches
        return {s for s in self.usable if all(cell in cells for cell in switches[s].cells)}

    def extensions(self, tree: Tree) -> Iterator[tuple[int, int | str]]:
        """Each dead cell with a switch or a source that could feed it."""
        yield from (
            (cell, s) for live in tree for cell, s in self._onward[live] if cell not in tree
        )
        yield from (
            (cell, name) for name, cell in self.grid_forming_sources.items() if cell not in tree
        )

    def above(self, tree: Tree, cell: int) -> int | None:
        """The cell that feeds this one; None if it has the source."""
        parent = tree[cell]
        return None if isinstance(parent, str) else sum(self.problem.switches[parent].cells) - cell

    def below(self, tree: Tree, cells: Collection[int]) -> Tree:
        """These cells, and all that they feed."""
        found: Tree = {}
        for cell, parent in tree.items():
            if cell in cells or self.above(tree, cell) in found:
                found[cell] = parent
        return found

    def islands(self, tree: Tree) -> list[Tree]:
        return [self.below(tree, {cell}) for cell in tree if self.above(tree, cell) is None]

    def leaves(self, tree: Tree) -> set[int]:
        return set(tree) - {self.above(tree, cell) for cell in tree}

    def topology(self, tree: Tree) -> Topology:
        """The topology of a tree, in which switches between dead cells stay as they are."""
        switches, parents = self.problem.switches, tree.values()
        left = {
            s
            for s in self.problem.present.closed & self.usable
            if not any(cell in tree for cell in switches[s].cells)
        }
        return Topology(
            frozenset(left | {parent for parent in parents if not isinstance(parent, str)}),
            frozenset(parent for parent in parents if isinstance(parent, str)),
        )


def without(tree: Tree, cells: Collection[int]) -> Tree:
    """The tree less these cells, which must feed no others."""
    return {cell: parent for cell, parent in tree.items() if cell not in cells}
