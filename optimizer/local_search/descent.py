"""Strings moves together into plans that keep to the limits on the trunk model."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...feeders_dss.typing import Bools
from .forest import Forest
from .moves import Moves

_BEAM = 4
"""The beam width: the number of forests followed at once. The work grows in proportion."""
_EXCHANGES = 10
"""The most branch exchanges in a row. Operators would not make more for one outage."""
_UPHILL_EXCHANGES = 4
"""The most uphill branch exchanges in a row: enough to pass load across two neighbours."""
_UPHILL_WORK = 1.5e7
"""The least work that must be left to try uphill exchanges.

With less, the work is better spent on dropping little load.
"""
_PROGRESS = 0.98
"""The share of the excess that an exchange must get below to be worth following."""
_NEAR_MISS = 0.05
"""The share by which a screened drop may miss and still be tried.

Screening leaves out that losses fall too, which is about this much.
"""


class Descent:
    """A beam search over radial configurations of the trunk model, towards one within limits."""

    def __init__(self, moves: Moves, spared: Bools) -> None:
        """The `spared` vertices lose their supply only if nothing else keeps to the limits."""
        self.moves, self.spared = moves, spared

    def energised(self, start: Forest, islands: bool = False) -> list[Forest]:
        """The forests that energise all within reach, with the least excess over the limits."""
        moves, beam, done = self.moves, [start], []
        while beam:
            further = []
            for forest in beam:
                frontier = moves.frontier(forest, False) or moves.frontier(forest, islands)
                if not frontier:
                    done.append(forest)
                    continue
                area = moves.switched(forest, [frontier[0][0]]).tree.live
                further += [moves.switched(forest, [tie]) for tie, far in frontier if area[far]]
            beam = _least_excess(further, _BEAM if moves.work.left > 0 else 1)
        return _least_excess(done, _BEAM)

    def balanced(
        self, beam: list[Forest], width: int = _BEAM, depth: int = _EXCHANGES
    ) -> list[Forest]:
        """The forest with the least excess after 0, 1, 2, ... exchanges, until one is within
        limits.
        """
        best, seen = [beam[0]], {forest.tree.key for forest in beam}
        while best[-1].excess and len(best) <= depth and self.moves.work.left > 0:
            further = [new for forest in beam for new in self.moves.exchanges(forest, width + 1)]
            beam = _least_excess((new for new in further if new.tree.key not in seen), width)
            if not beam or beam[0].excess > _PROGRESS * best[-1].excess:
                break
            seen.update(forest.tree.key for forest in beam)
            best.append(beam[0])
        return best

    def _uphill_branch_exchange(self, beam: list[Forest]) -> Forest | None:
        """A forest within limits, reached through worse ones.

        A neighbouring feeder takes too much load, and hands some of it on.
        """
        seen = {forest.tree.key for forest in beam}
        for _ in range(_UPHILL_EXCHANGES if self.moves.work.left > _UPHILL_WORK else 0):
            further = [new for f in beam for new in self.moves.exchanges(f, _BEAM + 1, uphill=True)]
            further += self.moves.exchanges(beam[0], _BEAM) if beam else []
            beam = _least_excess((new for new in further if new.tree.key not in seen), 2 * _BEAM)
            seen.update(forest.tree.key for forest in beam)
            if beam and not beam[0].excess:
                return beam[0]
        return None

    def trimmed(self, forest: Forest, to_beat: float = np.inf) -> Forest | None:
        """Drops the least load that clears the excess: one part, or the best for their worth."""
        moves, best, spared = self.moves, None, self.spared
        while forest.excess and forest.tree.cost < to_beat:
            edges, excess, lost = moves.drops(forest, spared)
            relief = forest.excess - excess
            if not np.any(relief > 1e-9):
                if not spared.any() or np.isfinite(to_beat):
                    return best
                spared = np.zeros_like(spared)
                continue
            curing = np.flatnonzero(excess < _NEAR_MISS * forest.excess)
            for k in curing[np.argsort(lost[curing], kind="stable")][:_BEAM]:
                cured = moves.switched(forest, open=[edges[k]])
                if not cured.excess and cured.tree.cost < to_beat:
                    best, to_beat = cured, cured.tree.cost
                    break
            if moves.work.left <= 0:
                relief = np.where(relief >= relief.max() / 2, relief, 0.0)
            forest = moves.switched(forest, open=[edges[np.argmax(relief / (lost + 1))]])
        return forest if not forest.excess and forest.tree.cost < to_beat else best

    def grown(self, forest: Forest, exchanges: int = 0) -> Forest:
        """Picks up more load while that pays, making room by branch exchanges or by drops."""
        moves = self.moves
        while moves.work.left > 0:
            before = forest
            for tie, far in moves.frontier(forest, islands=True):
                if (tie, far) in moves.frontier(forest, islands=True) and moves.work.left > 0:
                    forest = self._with_more(forest, tie, exchanges) or forest
            if forest is before:
                break
        return forest

    def simplified(self, forest: Forest) -> Forest:
        """Undoes the switch operations that a forest does not need."""
        while True:
            simpler = (new for new in self.moves.simplifications(forest) if not new.excess)
            found = next((new for new in simpler if new.tree.cost < forest.tree.cost - 1e-6), None)
            if found is None:
                return forest
            forest = found

    def _with_more(self, forest: Forest, tie: int, exchanges: int) -> Forest | None:
        moves, to_beat = self.moves, forest.tree.cost - 1e-6
        whole = moves.switched(forest, [tie])
        if whole.tree.cost >= to_beat:
            return None
        if not whole.excess:
            return whole
        least = moves.first_load(whole, tie)
        if not exchanges:
            return least if not least.excess and least.tree.cost < to_beat else None
        for tried in reversed(self.balanced([least], 1, exchanges)):
            if better := self.trimmed(tried, to_beat):
                return self.grown(better)
        return None

    def best(self, starts: list[Forest], energised: list[Forest]) -> Forest | None:
        """The best plan that is found from these forests, within the work that is left."""
        levels = self.balanced(energised) if energised else []
        if levels and not levels[-1].excess:
            return self._polished(levels[-1])
        if levels and (sound := self._uphill_branch_exchange(energised)):
            return self._polished(sound)
        seeds = [*levels[::-1], *energised[1:], *starts]
        plans: list[Forest] = []
        for seed in seeds:
            if (not plans or self.moves.work.left > 0) and (plan := self.trimmed(seed)):
                plans.append(self.simplified(self.grown(plan)))
        plans = sorted({plan.tree.key: plan for plan in plans}.values(), key=_cost)
        return min(map(self._polished, plans[:_BEAM]), key=_cost, default=None)

    def _polished(self, forest: Forest) -> Forest:
        return self.simplified(self.grown(self.simplified(forest), exchanges=3))


def _cost(forest: Forest) -> float:
    return forest.tree.cost


def _least_excess(forests: Iterable[Forest], count: int) -> list[Forest]:
    """The `count` best distinct forests: by least excess, then least cost, then least losses."""
    distinct = {forest.tree.key: forest for forest in forests}.values()

    def rank(forest: Forest) -> tuple[float, float, float]:
        return forest.excess, round(forest.tree.cost, 6), forest.flow_kva[0].real.sum()

    return sorted(distinct, key=rank)[:count]
