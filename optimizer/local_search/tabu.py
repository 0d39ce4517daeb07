"""A tabu search on the trunk model, for outages in which the limits leave load dark.

The descent stops where no short chain of moves gains. This search goes on through states that
break a limit, in rounds of three parts:

1. It picks up a random part of the dark load, whatever the limits say.
2. It exchanges branches to spread that overload, which is what finds other ways of supply.
3. It drops, picks up and exchanges until the limits hold, and for some steps more. Each step makes
   the move with the least

       lost load + penalty * excess over the limits,

   even if that is a step back. The penalty grows while the limits are broken and shrinks while they
   hold (Glover's strategic oscillation).

A switch that has moved is left alone for some steps. The third part by itself would only trade
loads at the edge of the dark area, since a drop nearly always looks better than an exchange.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...feeders_dss.typing import Bools, Floats, Ints
from .forest import Forest
from .moves import Moves

_TENURE = (3, 8)
"""A switch that has moved is left alone for a number of steps that is drawn from this range."""
_OVERSHOOT = (0.1, 1.0)
"""The share of the dark load that a round picks up is drawn from this range."""
_EXCHANGES, _MARKED = 8, 0.02
"""The exchanges of a round, and the least share by which each must change the excess."""
_FIRST_PENALTY = (0.3, 1.3)
"""A round's first penalty is the mean value of a cell, times ten to a power from this range."""
_HARSHER, _MILDER = 1.6, 0.6
"""The penalty's factors after a step outside the limits, and after one within them."""
_TO_LIMITS, _IN_VAIN = 150, 8
"""The steps that a round may take to get within the limits, and then without a gain."""
_SETBACK = 0.01
"""The next round starts from a plan that is behind the best by less than this share of all load."""
_SAMPLE = 100
"""The most exchanges that one step screens. They are drawn anew each time, which also varies it."""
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
        self._step = 0
        self._free_from = np.zeros(len(moves.trunk.closing) + 1, int)
        """The step from which each edge may move again. The last entry stands for no edge."""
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
        setback = _SETBACK * float(self._value.sum())
        best = base = self._within_limits(start) or start
        last_gain = self._step
        while self._moves.work.left > 0 and self._step - last_gain < patience:
            if found := self._within_limits(self._spread(self._overloaded(base))):
                if self._cost(found) < self._cost(best) - 1e-6:
                    best, last_gain = found, self._step
                if self._cost(found) < self._cost(best) + setback:
                    base = found
        gain = start.tree.lost - best.tree.lost
        more_operations = best.tree.cost - start.tree.cost + gain
        return best if gain >= _WORTHWHILE * self._price * more_operations else start

    def _overloaded(self, forest: Forest) -> Forest:
        """The forest with a random part of the dark load, fed by random ways."""
        trunk, live = self._trunk, forest.tree.live.copy()
        closed = forest.tree.closed & (~trunk.movable | (live[trunk.tail] & live[trunk.head]))
        border = [way for way in self._moves.frontier(forest, False) if way[0] < trunk.first_source]
        wanted = self._rng.uniform(*_OVERSHOOT) * forest.tree.lost
        while border and wanted > 0:
            reached = [border.pop(self._rng.integers(len(border)))]
            for edge, vertex in reached:
                if not live[vertex]:
                    closed[edge] = live[vertex] = True
                    wanted -= trunk.value[vertex]
                    for way in trunk.neighbours[vertex]:
                        if not live[way[1]]:
                            (border if trunk.movable[way[0]] else reached).append(way)
        return self._moves.forest(closed)

    def _spread(self, forest: Forest) -> Forest:
        """The forest with the least excess in a chain of exchanges, whose first is a random one."""
        chain: list[Forest] = []
        self._free_from[:] = 0
        while forest.excess and len(chain) < _EXCHANGES and self._moves.work.left > 0:
            options = self._exchanges(forest)
            marked = np.abs(options.excess - forest.excess) > _MARKED * forest.excess
            if not (allowed := marked & self._free(options)).any():
                break
            rank = options.excess.round(7) if chain else self._rng.random(len(allowed))
            chain.append(forest := self._stepped(forest, options, np.where(allowed, rank, np.inf)))
        return min(chain, key=lambda link: round(link.excess, 7), default=forest)

    def _within_limits(self, forest: Forest) -> Forest | None:
        """The best forest within the limits that the oscillation meets, if it meets any."""
        closing, best, last = np.append(self._trunk.closing, 0), None, self._step + _TO_LIMITS
        penalty = float(self._value.mean()) * 10 ** self._rng.uniform(*_FIRST_PENALTY)
        self._free_from[:], least = 0, np.inf
        while True:
            if not forest.excess and self._cost(forest) < least - 1e-6:
                best, least, last = forest, self._cost(forest), self._step + _IN_VAIN
            if self._step >= last or self._moves.work.left <= 0:
                return best
            if not len((options := self._options(forest)).close):
                self._step = last
                return best
            change = options.lost + self._price * (closing[options.close] - closing[options.open])
            gains = (options.excess == 0) & (self._cost(forest) + change < least - 1)
            allowed = self._free(options) | (gains & (best is not None))
            rank = np.where(allowed, change + penalty * options.excess, np.inf).round(3)
            forest = self._stepped(forest, options, rank)
            penalty *= _HARSHER if forest.excess else _MILDER

    def _free(self, options: _Options) -> Bools:
        """Whether each move leaves alone the switches that have just moved."""
        free_from = np.maximum(self._free_from[options.close], self._free_from[options.open])
        return np.asarray(free_from <= self._step)

    def _stepped(self, forest: Forest, options: _Options, rank: Floats) -> Forest:
        """The forest after the move of the least rank. A step passes even if no rank is finite."""
        self._step += 1
        if not np.isfinite(rank).any():
            return forest
        close, opened = int(options.close[k := np.argmin(rank)]), int(options.open[k])
        self._free_from[[close, opened]] = self._step - 1 + self._rng.integers(*_TENURE)
        self._free_from[-1] = 0
        return self._moved(forest, close, opened)

    def _cost(self, forest: Forest) -> float:
        return forest.tree.lost + self._price * (forest.tree.cost - forest.tree.lost)

    def _options(self, forest: Forest) -> _Options:
        found = [self._pickups(forest)]
        if forest.excess:
            edges, excess, lost = self._moves.drops(forest, np.zeros(self._trunk.size, bool))
            found += self._exchanges(forest), _Options(np.full(len(edges), -1), edges, lost, excess)
        close, opened, lost, excess = map(np.concatenate, zip(*found, strict=True))
        moving = (opened < 0) | (np.abs(excess - forest.excess) > _NO_CHANGE)
        return self._of_switches(close[moving], opened[moving], lost[moving], excess[moving])

    def _exchanges(self, forest: Forest) -> _Options:
        tie, cut, excess = self._moves.screened_exchanges(
            forest, lambda count: self._rng.permutation(count)[:_SAMPLE]
        )
        return self._of_switches(tie, forest.tree.edge[cut], np.zeros(len(tie)), excess)

    def _of_switches(self, close: Ints, opened: Ints, lost: Floats, excess: Floats) -> _Options:
        """The moves among these that only operate switches, and start or stop no source."""
        kept = np.maximum(close, opened) < self._trunk.first_source
        return _Options(close[kept], opened[kept], lost[kept], excess[kept])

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
