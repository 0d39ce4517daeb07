"""The moves of the search, on the trunk model alone: pick up, exchange branches, drop, and undo."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...feeders_dss.typing import Bools, Complexes, Floats, Ints
from ..solvers.deadline import Clock
from .forest import Forest, Tree
from .trunk_model import Loading, TrunkModel

_SCREENED = 400_000
"""The most numbers in one array of screening. More would not stay in the processor's cache."""
_MOVES = 0.1
"""The least change that an uphill exchange must make, as a share of the excess."""
_CALL = 4000
"""What the calls to numpy in one power flow cost, in numbers of a screening."""
_VERTEX = 30
"""The work that each vertex adds to a power flow, in numbers of a screening."""


@dataclass
class Work:
    """A budget that is counted, not timed, so that a busy machine gives the same plan."""

    left: float
    clock: Clock | None = None

    def spend(self, amount: float) -> None:
        """Books work, and raises OutOfTime if the time limit has been reached."""
        self.left -= amount
        if self.clock:
            self.clock.share()


class Moves:
    """The moves between forests of one trunk model, charged to a budget of work."""

    def __init__(self, trunk: TrunkModel, loading: Loading, work: Work) -> None:
        self.trunk, self.loading, self.work = trunk, loading, work
        self._solved: dict[bytes, Forest] = {}

    def forest(self, closed: Bools) -> Forest:
        if (key := closed.tobytes()) not in self._solved:
            self.work.spend(_CALL + _VERTEX * self.trunk.size * self.trunk.phases)
            self._solved[key] = Forest(Tree(self.trunk, closed), self.loading)
        return self._solved[key]

    def switched(
        self, forest: Forest, close: Iterable[int] = (), open: Iterable[int] = ()
    ) -> Forest:
        closed = forest.tree.closed.copy()
        closed[list(open)], closed[list(close)] = False, True
        return self.forest(closed)

    def frontier(self, forest: Forest, islands: bool) -> list[tuple[int, int]]:
        """The open edges that could feed a dead vertex, each with that vertex."""
        trunk, live = self.trunk, forest.tree.live
        usable = trunk.movable & (islands | ~trunk.is_island)
        onward = usable & live[trunk.tail] & ~live[trunk.head] & trunk.feeds[:, 1]
        back = usable & live[trunk.head] & ~live[trunk.tail] & trunk.feeds[:, 0]
        edges = np.flatnonzero(onward | back)
        far = np.where(onward, trunk.head, trunk.tail)[edges]
        return list(zip(edges.tolist(), far.tolist(), strict=True))

    def first_load(self, whole: Forest, tie: int) -> Forest:
        """The forest in which a tie picks up only as much as it takes to reach the nearest load."""
        tree = whole.tree
        start = int(np.flatnonzero(tree.edge[1:] == tie)[0]) + 1
        depth = tree.above(self._openable(tree) * 1)
        inside = np.arange(start, tree.end[start])
        loaded = inside[self.trunk.value[tree.vertex[inside]] > 0]
        if not len(loaded):
            return whole
        way = tree.on_the_way(loaded[[np.argmin(depth[loaded])]])[:, 0]
        beyond = self._openable(tree) & ~way
        beyond &= tree.below(self.trunk.value[tree.vertex]) > 0
        return self.switched(whole, open=tree.edge[inside[beyond[inside]]].tolist())

    def exchanges(self, forest: Forest, count: int, uphill: bool = False) -> list[Forest]:
        """The most promising ways to hand a part of a feeder that breaks a limit to another.

        `uphill` exchanges each use another tie, and change the excess markedly, if only for the
        worse.
        """
        tie, cut, excess = self.screened_exchanges(forest)
        effort = self._effort(forest, tie, cut)
        chosen = np.lexsort((effort, excess.round(7)))
        if uphill:
            chosen = chosen[np.abs(excess[chosen] - forest.excess) > _MOVES * forest.excess]
            chosen = chosen[np.sort(np.unique(tie[chosen], return_index=True)[1])]
        chosen = chosen[:count]
        return [self.switched(forest, [tie[k]], [forest.tree.edge[cut[k]]]) for k in chosen]

    def screened_exchanges(
        self, forest: Forest, sample: Callable[[int], Ints] = np.arange
    ) -> tuple[Ints, Ints, Floats]:
        """The tie, the cut and the resulting excess of each exchange on a loop with a violation.

        `sample` chooses which to screen, from their number.
        """
        loops = self._loops(forest, violated=True)
        tie, far, cut = np.array(loops)[:, sample(len(loops[0]))]
        return tie, cut, self._screened(forest, cut, tie, far)

    def screened_pickups(
        self, forest: Forest, tie: Ints, far: Ints, demand_kva: Complexes, least_pu2: Floats
    ) -> Floats:
        """The excess if each tie feeds this demand at its dark vertex `far`."""
        self.work.spend(_CALL + forest.u_pu2.size * len(tie))
        return forest.excess_with(tie, far, demand_kva, least_pu2)

    def simplifications(self, forest: Forest) -> Iterator[Forest]:
        """The forests that serve the same load with fewer operations, and may be safe."""
        tree, (tie, far, cut) = forest.tree, self._loops(forest, violated=False)
        effort = self._effort(forest, tie, cut)
        saves = effort < 0
        tie, far, cut, effort = tie[saves], far[saves], cut[saves], effort[saves]
        excess = self._screened(forest, cut, tie, far)
        for k in np.lexsort((effort, excess))[:3]:
            yield self.switched(forest, [tie[k]], [tree.edge[cut[k]]])
        idle = tree.below(self.trunk.value[tree.vertex]) < self.trunk.problem.operation_price + 1e-9
        for place in np.flatnonzero(idle & self._openable(tree) & ~self.trunk.present[tree.edge]):
            yield self.switched(forest, open=[tree.edge[place]])

    def without_stubs(self, forest: Forest) -> Forest:
        """The forest without the closings that reach no load, DER or capacitor."""
        trunk, tree, network = self.trunk, forest.tree, self.trunk.problem.network
        useful = trunk.value > 0
        useful[trunk.vertex_of[np.r_[network.der_bus, network.shunt_bus].astype(int)]] = True
        idle = (tree.below(useful[tree.vertex] * 1) == 0) & self._openable(tree)
        return self.switched(forest, open=tree.edge[idle & ~trunk.present[tree.edge]].tolist())

    def drops(self, forest: Forest, spared: Bools) -> tuple[Ints, Floats, Floats]:
        """The edges that could open, with the excess that would remain and the value lost.

        None of them would cut off a vertex that is to be `spared`.
        """
        tree = forest.tree
        helps = np.abs(forest.marginal_excess()).any(axis=1) | (tree.below(forest.sag).any(axis=1))
        free = tree.below(spared[tree.vertex] * 1) == 0
        cut = np.flatnonzero(self._openable(tree) & free & helps)
        lost = tree.below(self.trunk.value[tree.vertex])[cut]
        return tree.edge[cut], self._screened(forest, cut), lost

    def _openable(self, tree: Tree) -> Bools:
        """Whether the edge above each place can be opened."""
        openable = self.trunk.movable[tree.edge]
        openable[0] = False
        return openable

    def _loops(self, forest: Forest, violated: bool) -> tuple[Ints, Ints, Ints]:
        """Each open tie between live vertices, the end that it would feed, and a place to cut."""
        trunk, tree = self.trunk, forest.tree
        both = trunk.movable & ~tree.closed & tree.live[trunk.tail] & tree.live[trunk.head]
        if not violated:
            both &= ~trunk.is_island
        tie, end = np.nonzero(both[:, None] & trunk.feeds)
        far = np.where(end, trunk.head[tie], trunk.tail[tie])
        near = np.where(end, trunk.tail[tie], trunk.head[tie])
        way = tree.on_the_way(tree.place[far]) & ~tree.on_the_way(tree.place[near])
        if violated:
            sagging = tree.below(forest.sag.sum(axis=1)) > 1e-9
            way &= (way & (sagging | forest.overload.any(axis=1))[:, None]).any(axis=0)
        # The edges below the cut would be fed from their other end.
        one_way = way & ~trunk.feeds[tree.edge, np.where(tree.forward, 0, 1)][:, None]
        blocked = one_way[::-1].cumsum(axis=0)[::-1] - one_way > 0
        grid = (tree.edge >= trunk.first_source) & ~trunk.is_island[tree.edge]
        cut, k = np.nonzero(way & ~blocked & (self._openable(tree) & ~grid)[:, None])
        return tie[k], far[k], cut

    def _effort(self, forest: Forest, tie: Ints, cut: Ints) -> Floats:
        """The operations that each exchange adds; it may also undo some."""
        closing = self.trunk.closing
        return np.asarray(closing[tie] - closing[forest.tree.edge[cut]])

    def _screened(
        self, forest: Forest, cut: Ints, tie: Ints | None = None, far: Ints | None = None
    ) -> Floats:
        each = forest.u_pu2.size
        self.work.spend(_CALL + each * len(cut))
        batch, excess = max(_SCREENED // each, 1), np.zeros(len(cut))
        for part in (slice(first, first + batch) for first in range(0, len(cut), batch)):
            ends = () if tie is None or far is None else (tie[part], far[part])
            excess[part] = forest.excess_after(cut[part], *ends)
        return excess
