"""Which loads and DERs share an island, now and after each repair that is announced."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...feeders_dss.grid.network import Supply
from ...feeders_dss.grid.state import Damage
from ...feeders_dss.typing import Bools, Ints
from ..problem import ProblemFactory, RestorationProblem

_ROOT = -1
Parents = dict[int, int]
"""The cell that feeds each cell, with every parent before its children. A source's has `_ROOT`."""


@dataclass(frozen=True, eq=False)
class Island:
    """What a grid-forming DER supplies, with the dark cells that it could pick up.

    Attributes:
        parent: The cell that feeds each of its cells, or -1. Cells are numbered from the source.
        loads: The indices of its loads.
        load_cell: The cell of each of those loads.
        ders: The indices of its DERs that are in service.
        formers: Those of them that can form it.
        bus: The index of a bus in it.
    """

    parent: list[int]
    loads: Ints
    load_cell: Ints
    ders: list[int]
    formers: list[int]
    bus: int


class Reach:
    """What the sources can reach under some damage, whatever the limits."""

    def __init__(self, problem: RestorationProblem, damage: Damage) -> None:
        now, network = problem.situation, problem.network
        state = replace(
            now.state, open=now.state.open | (damage.tripped & network.branch_of.keys())
        )
        then = replace(now, state=state, period=replace(now.period, damage=damage))
        self.problem = ProblemFactory(problem.model, plain=False).frame(problem.scope, then)
        self._damage, cells = damage, self.problem.cells
        able = self.problem.able_sources - damage.names
        self._sources = {
            name: cells.of_source(name)
            for name in sorted(able)
            if cells.of_source(name) not in self.problem.barred_cells
        }
        self._grid = [c for name, c in self._sources.items() if name not in network.der_index]

    @cached_property
    def _ways(self) -> dict[int, list[tuple[int, int]]]:
        """The switches through which each cell can feed another, each with that other cell."""
        problem, ways = self.problem, defaultdict[int, list[tuple[int, int]]](list)
        for s, switch in problem.switches.items():
            jammed = problem.stuck(s, self._damage) and s not in problem.present.closed
            sound = problem.barred_cells.isdisjoint(switch.cells)
            if sound and not jammed and problem.usable(switch, self._damage):
                near, far = switch.cells
                ways[near] += [(s, far)] if switch.feeds[1] else []
                ways[far] += (
                    [(s, near)] if switch.feeds[0] and problem.network.reversible[s] else []
                )
        return ways

    def _grow(
        self, fed: Parents, roots: Iterable[int], over: Bools | None, barred: Collection[int] = ()
    ) -> Parents:
        """Adds to `fed` the roots and all that can be reached, `over` these branches or any."""
        fed |= {cell: _ROOT for cell in roots if cell not in fed and cell not in barred}
        for cell in (todo := list(fed)):
            for s, other in self._ways[cell]:
                if other not in fed and other not in barred and (over is None or over[s]):
                    fed[other] = cell
                    todo.append(other)
        return fed

    def from_grid(self, over: Bools | None = None) -> Bools:
        """The buses that the grid can reach, over any branch or only over these."""
        return np.isin(self.problem.cells.of_bus, list(self._grow({}, self._grid, over)))

    def islands(self, plan: Supply, on_grid: Bools) -> list[Island]:
        """The islands of a plan, grown over the dark cells, and those of idle sources."""
        network, cell_of = self.problem.network, self.problem.cells.of_bus
        barred, ders = set(cell_of[on_grid].tolist()), network.feeder.ders
        formers = {
            network.der_index[n]: c for n, c in self._sources.items() if n in network.der_index
        }
        running = [c for d, c in formers.items() if ders[d].name in plan.grid_forming_sources]
        fed = self._grow(self._grow({}, running, plan.closed, barred), (), None, barred)
        for d in sorted(formers, key=lambda d: -ders[d].kw):
            self._grow(fed, [formers[d]], None, barred)
        root_of, members = dict[int, int](), defaultdict(list)
        for cell, parent in fed.items():
            root_of[cell] = root_of.get(parent, cell)
            members[root_of[cell]].append(cell)
        return [self._island(cells, fed, formers) for cells in members.values()]

    def _island(self, cells: list[int], fed: Parents, formers: Collection[int]) -> Island:
        network, cell_of = self.problem.network, self.problem.cells.of_bus
        number = np.full(self.problem.cells.count + 1, _ROOT)
        number[cells] = np.arange(len(cells))
        load_cell = number[cell_of[network.load_bus]]
        loads = np.flatnonzero((load_cell >= 0) & network.load_connected)
        inside = np.flatnonzero(number[cell_of[network.der_bus]] >= 0).tolist()
        ders = [d for d in inside if network.feeder.ders[d].name not in self._damage.names]
        parent = number[[fed[cell] for cell in cells]].tolist()
        bus = int(np.argmax(cell_of == cells[0]))
        return Island(parent, loads, load_cell[loads], ders, [d for d in ders if d in formers], bus)


def grid_fed(plan: Supply) -> Bools:
    """The buses that a connection to the grid supplies."""
    network = plan.network
    of_grid = [name not in network.der_index for name in plan.grid_forming_sources]
    return np.array([*of_grid, False])[plan.island]


def fed_later(plan: Supply, now: Reach, later: Reach) -> Bools:
    """The buses that will be on the grid: those of the plan, and those that gain a way to it.

    What the grid could reach now, and yet does not feed in the plan, is kept off it by a limit.
    It comes back only with its normal supply.
    """
    normal = ~plan.network.normally_open
    reached = later.from_grid()
    gained = (reached & ~now.from_grid()) | (later.from_grid(normal) & ~now.from_grid(normal))
    return reached & (grid_fed(plan) | gained)
