"""A tabu search on the trunk model, for outages in which the limits leave load dark.

The descent stops where no short chain of moves gains. This search goes on through states that
break a limit: it picks up a cell too many, and then exchanges branches or drops other load until
the limits hold again. Each step makes the move with the least

    lost load + penalty * excess over the limits,

even if that is a step back, and a switch that has moved is left alone for some steps. The penalty
grows while the limits are broken and shrinks while they hold (Glover's strategic oscillation).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...feeders_dss.typing import Floats, Ints
from .forest import Forest
from .moves import Moves

_TENURE = (10, 30)
"""A switch that has moved is left alone for a number of steps that is drawn from this range."""
_HARSHER, _MILDER = 1.15, 0.6
"""The penalty's factors after a step outside the limits, and after one within them."""
_SAMPLE = 100
"""The most exchanges that one step screens. They are drawn anew each time, which also varies it."""
_RESTART = 400
"""Every so many steps the penalty starts small again, so that all dark load is picked up."""
_OPERATION_SHARE = 1e-4
"""The price of an operation, as a share of all load. It keeps the search from straying for free."""
_WORTHWHILE = 3
"""A plan must gain this many times the price of its further operations, or the first one stays."""
_NO_CHANGE = 1e-8
"""A move that changes the excess by less moves no load, and would only keep the search in place."""


class _Options(NamedTuple):
    """Moves, each with the edge that it closes and the one that it opens, or -1 for none."""

    close: Ints
    open: Ints
    lost: Floats
    excess: Floats


class TabuSearch:
    """Islands stay as they are. As in the MILP, supplied load is dropped only for a gain."""

    def __init__(self, moves: Moves) -> None:
        self._moves, self._trunk = moves, moves.trunk
        self._rng = np.random.default_rng(0)
        trunk, loading = moves.trunk, moves.loading
        self._cell: Ints = np.r_[0, 1 + trunk.problem.cells.of_bus[trunk.buses]]
        self._value: Floats = np.bincount(self._cell, trunk.value).astype(float)
        least = _OPERATION_SHARE * float(trunk.value.sum())
        self._price = max(1.0, least / (1 + trunk.problem.operation_price))
        self._demand_kva = np.zeros((len(self._value), trunk.phases), complex)
        np.add.at(self._demand_kva, self._cell, loading.demand_kva)
        self._least_pu2 = np.full(self._demand_kva.shape, -np.inf)
        np.maximum.at(self._least_pu2, self._cell, loading.least_pu2)

    def improved(self, start: Forest, patience: int) -> Forest:
        """The best plan within the limits, once the work or `patience` steps in vain are spent."""
        moves, closing, best, forest = self._moves, np.append(self._trunk.closing, 0), start, start
        free_from = np.zeros(len(closing), int)
        penalty, step, last_gain = 0.0, 0, 0
        while moves.work.left > 0 and step - last_gain < patience:
            if step % _RESTART == 0:
                penalty = float(self._value.mean()) * 10 ** self._rng.uniform(-1, 1)
            options, step = self._options(forest), step + 1
            if not len(options.close):
                break
            change = options.lost + self._price * (closing[options.close] - closing[options.open])
            allowed = np.maximum(free_from[options.close], free_from[options.open]) <= step
            allowed |= (options.excess == 0) & (self._cost(forest) + change < self._cost(best) - 1)
            if not allowed.any():
                continue
            k = np.argmin(np.where(allowed, change + penalty * options.excess, np.inf).round(3))
            forest = self._moved(forest, int(options.close[k]), int(options.open[k]))
            free_from[[options.close[k], options.open[k]]] = step + self._rng.integers(*_TENURE)
            free_from[-1] = 0
            penalty *= _HARSHER if forest.excess else _MILDER
            if not forest.excess and self._cost(forest) < self._cost(best) - 1e-6:
                best, last_gain = forest, step
        gain = start.tree.lost - best.tree.lost
        more_operations = best.tree.cost - start.tree.cost + gain
        return best if gain >= _WORTHWHILE * self._price * more_operations else start

    def _cost(self, forest: Forest) -> float:
        return forest.tree.lost + self._price * (forest.tree.cost - forest.tree.lost)

    def _options(self, forest: Forest) -> _Options:
        found = [self._pickups(forest)]
        if forest.excess:
            tie, cut, excess = self._moves.screened_exchanges(
                forest, lambda count: self._rng.permutation(count)[:_SAMPLE]
            )
            found.append(_Options(tie, forest.tree.edge[cut], np.zeros(len(tie)), excess))
            edges, excess, lost = self._moves.drops(forest, np.zeros(self._trunk.size, bool))
            found.append(_Options(np.full(len(edges), -1), edges, lost, excess))
        close, opened, lost, excess = map(np.concatenate, zip(*found, strict=True))
        moving = (opened < 0) | (np.abs(excess - forest.excess) > _NO_CHANGE)
        moving &= np.maximum(close, opened) < self._trunk.first_source
        return _Options(close[moving], opened[moving], lost[moving], excess[moving])

    def _pickups(self, forest: Forest) -> _Options:
        """Each dark cell that borders on a live one, picked up alone."""
        tie, far = np.array(self._moves.frontier(forest, islands=False), int).reshape(-1, 2).T
        cell = self._cell[far]
        excess = self._moves.screened_pickups(
            forest, tie, far, self._demand_kva[cell], self._least_pu2[cell]
        )
        return _Options(tie, np.full(len(tie), -1), -self._value[cell], excess)

    def _moved(self, forest: Forest, close: int, opened: int) -> Forest:
        trunk = self._trunk
        if opened >= 0:
            return self._moves.switched(forest, [close] if close >= 0 else [], [opened])
        far = trunk.head[close] if forest.tree.live[trunk.tail[close]] else trunk.tail[close]
        inside = self._cell == self._cell[far]
        border = trunk.movable & (inside[trunk.tail] | inside[trunk.head])
        return self._moves.switched(forest, [close], np.flatnonzero(border))
