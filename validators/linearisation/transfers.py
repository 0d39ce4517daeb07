"""Chooses the transfers of a sweep by the load that they move, as restoration does."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, zip_longest

import numpy as np

from ...feeders_dss.grid.cells import Cells, operable_branches
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import interlock
from ...feeders_dss.typing import Bools, Floats

_SIZES = 16
"""The most transfers that are considered for one direction of a tie, and the most outages."""
_SLIGHT = 0.1
"""A transfer below this share of the first one tests little."""
_NO_LOAD_KW = 1e-6


@dataclass(frozen=True)
class Switching:
    """One line or switch opens, and a tie picks up the load behind it. In an outage none does."""

    closes: str | None
    opens: str
    open: frozenset[str]
    """The elements that are open afterwards."""
    cut_off_kw: float
    """The peak demand behind the opening."""

    def __str__(self) -> str:
        return f"close {self.closes}, open {self.opens}" if self.closes else f"open {self.opens}"


@dataclass(frozen=True)
class _Direction:
    """One way in which a tie can be used: to feed what lies behind any of these branches."""

    tie: int
    openings: tuple[int, ...]
    """The branches that may open, ordered by the load behind them, the lightest first."""


Fits = Callable[[Switching], bool]


class Transfers:
    """The ways of moving load from the normal state over one tie, so that every node keeps supply.

    Any line may open, as it does when it trips.
    """

    def __init__(
        self, network: Network, operable: frozenset[str], normal: State, peak_kw: Floats
    ) -> None:
        self._network, self._normal, self._peak_kw = network, normal, peak_kw
        self._operable = operable_branches(network, operable)
        lines = frozenset(e.name for e in network.feeder.elements if e.kind == "line")
        self._may_open = self._operable | operable_branches(network, lines)
        self._cut_off_kw = cache(partial(cut_off_kw, network, normal, peak_kw))
        self._sizes = cache(self._sizes_of)
        self._directions = sorted(self._find_directions(), key=self._most_kw, reverse=True)

    def chosen(self, near: Sequence[Fits], safe: Fits, seed: int) -> Iterator[Switching]:
        """Every transfer once, those that test a model hardest first.

        `near` says for each level of load whether a transfer ends near the limits. The tie that
        can take the most load gives its largest such transfers, its largest of all and its largest
        `safe` one. These alternate with the largest near transfers of the other ties, which are
        drawn with a chance in step with their load. The rest fill the gaps in size.
        """
        first = next((d for d in self._directions if self._sizes(d)), None)
        if first is None:
            return
        others = [direction for direction in self._directions if direction != first]
        waits = np.random.default_rng(seed).exponential(size=len(others))
        others = [others[k] for k in np.argsort(waits / [self._most_kw(d) for d in others])]
        least_kw = _SLIGHT * self._largest(first, near[0]).cut_off_kw
        of_first = (self._largest(first, fits) for fits in (*near, lambda _: True, safe))
        of_others = (
            self._largest(direction, near[(turn + k) % len(near)])
            for turn in range(len(near))
            for k, direction in enumerate(others)
            if self._most_kw(direction) >= least_kw and self._sizes(direction)
        )
        aimed = chain.from_iterable(zip_longest(of_first, of_others))
        seen: set[Switching] = set()
        for transfer in aimed:
            if transfer and transfer.cut_off_kw >= least_kw and transfer not in seen:
                seen.add(transfer)
                yield transfer
        yield from self._rest(seen)

    def outages(self) -> list[Switching]:
        """Openings that leave some load dark and some supplied, evenly spaced by that load."""
        network = self._network
        supply = network.supply(self._normal)
        behind_kw = np.zeros(len(network.branches))
        below_kw = np.bincount(network.load_bus, self._peak_kw, len(network.bus_names))
        for k in np.flatnonzero(supply.branches)[::-1]:  # children come after their parents
            near, *far = network.ends(network.branches[k].name)
            behind_kw[k] = below_kw[far].sum()
            below_kw[near] += behind_kw[k]
        whole_kw = self._peak_kw[supply.loads].sum()
        partial_loss = (behind_kw > _NO_LOAD_KW) & (behind_kw < whole_kw - _NO_LOAD_KW)
        openings = np.flatnonzero(self._may_open & partial_loss & ~network.looped)
        if not len(openings):
            return []
        wanted_kw = np.linspace(0, behind_kw[openings].max(), _SIZES + 1)[1:]
        nearest = openings[np.abs(behind_kw[openings] - wanted_kw[:, None]).argmin(axis=1)]
        return [self._switching(None, k) for k in dict.fromkeys(nearest.tolist())]

    def _rest(self, seen: set[Switching]) -> Iterator[Switching]:
        """The other transfers, each time the one whose load is least like that of any before."""
        pairs = [(direction.tie, k) for direction in self._directions for k in direction.openings]
        loads_kw = np.array([self._cut_off_kw(opening) for _, opening in pairs])
        gaps_kw = np.abs(loads_kw[:, None] - [0, *(t.cut_off_kw for t in seen)]).min(axis=1)
        for _ in pairs:
            gaps_kw[k := int(gaps_kw.argmax())] = -1
            if (transfer := self._switching(*pairs[k])) not in seen and self._allowed(*pairs[k]):
                gaps_kw = np.minimum(gaps_kw, np.abs(loads_kw - loads_kw[k]))
                yield transfer

    def _largest(self, direction: _Direction, fits: Fits) -> Switching:
        """The largest transfer that fits, by bisection; the smallest if none does."""
        sizes = self._sizes(direction)
        return sizes[max(bisect_left(sizes, True, key=lambda size: not fits(size)) - 1, 0)]

    def _find_directions(self) -> Iterator[_Direction]:
        network = self._network
        supply = network.supply(self._normal)
        for tie in np.flatnonzero(~supply.closed & self._operable).tolist():
            ends = [network.bus_index[bus] for bus in network.branches[tie].buses[:2]]
            if not supply.buses[ends].all():
                continue
            near, far = ({branch for branch, _ in supply.path(bus)} for bus in ends)
            phases = len(network.branches[tie].inlets)
            for side in (near - far, far - near):
                openings = [
                    k
                    for k in sorted(side)
                    if self._may_open[k]
                    and len(network.branches[k].inlets) <= phases
                    and self._cut_off_kw(k) > _NO_LOAD_KW
                ]
                loads_kw = np.unique([self._cut_off_kw(k) for k in openings])
                if len(loads_kw) > _SIZES:
                    loads_kw = np.linspace(loads_kw[0], loads_kw[-1], _SIZES)
                if openings:
                    yield _Direction(tie, tuple(self._nearest(openings, loads_kw)))

    def _nearest(self, branches: list[int], wanted_kw: Floats) -> list[int]:
        """The branches whose load is nearest to each of these, a switch before a line."""
        ranked = sorted(branches, key=lambda k: not self._operable[k])
        loads_kw = np.round([self._cut_off_kw(k) for k in ranked], 6)
        found = np.abs(loads_kw - wanted_kw[:, None]).argmin(axis=1)
        return list(dict.fromkeys(ranked[k] for k in found))

    def _most_kw(self, direction: _Direction) -> float:
        return self._cut_off_kw(direction.openings[-1])

    def _sizes_of(self, direction: _Direction) -> list[Switching]:
        """The transfers that keep the phase rules and the interlocks, the smallest first."""
        tie = direction.tie
        return [self._switching(tie, k) for k in direction.openings if self._allowed(tie, k)]

    def _switching(self, tie: int | None, opening: int) -> Switching:
        opens, opened = self._network.branches[opening], self._normal.open
        if tie is None:
            return Switching(None, opens.name, opened | opens.names, self._cut_off_kw(opening))
        closes = self._network.branches[tie]
        opened = (opened | opens.names) - closes.names
        return Switching(closes.name, opens.name, opened, self._cut_off_kw(opening))

    def _allowed(self, tie: int, opening: int) -> bool:
        """Whether the tie carries every phase of the section that the opening cuts off."""
        network = self._network
        between, after = (
            replace(self._normal, open=self._switching(k, opening).open) for k in (None, tie)
        )
        branch, live = network.branches[tie], network.supply(between).nodes
        none: Bools = np.zeros(len(network.branches), bool)
        dead_end = branch.outlets if live[branch.inlets[0]] else branch.inlets
        picks_up = Cells(network, none, between).energises(dead_end)
        return picks_up and interlock(network, after, Damage()) is None


def cut_off_kw(network: Network, normal: State, peak_kw: Floats, branch: int) -> float:
    """The peak demand that loses its supply when this branch opens."""
    supply = network.supply(normal)
    closed = supply.closed.copy()
    closed[branch] = False
    return float(peak_kw[supply.loads & ~_joined_to_grid(network, closed, normal)].sum())


def moved_and_dark_kw(network: Network, state: State, peak_kw: Floats) -> tuple[float, float]:
    """The peak demand that a state feeds over a tie or from a DER, and that which it leaves out."""
    supply = network.supply(state)
    served_kw = peak_kw * state.pickup * supply.loads
    as_normal = _joined_to_grid(network, supply.closed & ~network.normally_open, state)
    return float(served_kw[~as_normal].sum()), float((peak_kw - served_kw).sum())


def _joined_to_grid(network: Network, closed: Bools, state: State) -> Bools:
    """The loads that these branches join to a substation which is in service."""
    part = network.components(closed)
    roots = [network.bus_index[s.bus] for s in network.feeder.sources if s.name in state.forming]
    return np.isin(part, part[roots])[network.load_bus]
