"""What the topology alone says of dark loads: their faults, what cuts them off, and the ways in."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...feeders_dss.grid.cells import Cells, Switch
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import SUSPECTED, Damage, State
from ...feeders_dss.typing import Bools, Ints
from .cause import Cause


@dataclass(frozen=True)
class Way:
    """How a dark cell could get supply: from a live cell or an idle source, over dark cells."""

    cells: tuple[int, ...]
    """The dark cells on the way, in order."""
    switches: tuple[Switch, ...]
    grid_forming_source: str | None = None
    """The source that would start, if the way does not begin at a live cell."""

    @property
    def target(self) -> int:
        return self.cells[-1]

    @property
    def entry(self) -> str:
        return self.grid_forming_source or self.switches[0].name


def cells_of(
    network: Network, operable: Bools, state: State, damage: Damage, last: Cells | None = None
) -> Cells:
    """The cells between switches that are not stuck. The same as `last` reuse its switches."""
    operable = operable.copy()
    operable[[network.branch_of[name] for name in damage.stuck if name in network.branch_of]] = (
        False
    )
    cells = Cells(network, operable, state, damage.faulted)
    if last is not None and np.array_equal(last.cut, cells.cut):
        cells.switches = last.switches
    return cells


class OutageArea:
    """The cells of one state, as a graph whose edges point the way that a switch can feed."""

    def __init__(self, cells: Cells, state: State, damage: Damage) -> None:
        self.cells, self.network, self.state, self.damage = cells, cells.network, state, damage
        self.supply = self.network.supply(state)
        self.load_cell: Ints = cells.of_bus[self.network.load_bus]
        self.live = set(cells.of_bus[self.supply.buses].tolist())
        self.faults = {
            cell: name
            for name in sorted(damage.faulted, reverse=True)
            for cell in cells.faulted(frozenset({name}))
        }
        self._edges: dict[int, list[tuple[int, Switch]]] = defaultdict(list)
        for switch in cells.switches:
            for end in (0, 1):
                if switch.feeds[end]:
                    self._edges[switch.cells[1 - end]].append((switch.cells[end], switch))

    def cut_off(self, load: int) -> Cause | None:
        """The cause of a dark load that no switching can reach; None if some can."""
        cell = int(self.load_cell[load])
        if fault := self.faults.get(cell):
            return Cause("damage", fault, f"in the cell of {self._words(fault)}")
        if cell in self.live and load in self._behind_poles:
            return self._behind_poles[load]
        if cell in self.live or not self.network.load_connected[load] or cell not in self._nearest:
            return self.unconnected(load)
        if obstacle := self._nearest[cell]:
            if work := self.damage.tagged.get(obstacle):
                return Cause("no_path", work, f"isolated for the planned work on {work}")
            return Cause(
                "no_path", obstacle, f"cut off by {self._words(obstacle)}, with no way round"
            )
        return None

    def entries(self) -> list[Way]:
        """The first steps into the dark: switches from live cells, and then idle sources."""
        ways = [
            Way((cell,), (switch,)) for live in sorted(self.live) for cell, switch in self._on(live)
        ]
        for name, cell in self._grid_forming_sources.items():
            if cell not in self.live and cell not in self.faults and name not in self.damage.names:
                ways.append(Way((cell,), (), name))
        return ways

    def ways(self, entries: Iterable[Way], loaded: Bools) -> list[Way]:
        """The shortest way from these entries to each first cell with load. No two form a loop."""
        queue, seen, found = list(entries), set(), []
        for way in queue:
            if way.target in seen:
                continue
            seen.add(way.target)
            if loaded[way.target]:
                found.append(way)
                continue
            queue += [
                replace(way, cells=(*way.cells, cell), switches=(*way.switches, switch))
                for cell, switch in self._on(way.target)
            ]
        return found

    def behind(self, firsts: Sequence[int]) -> dict[int, int]:
        """Maps each dark cell to the nearest target that leads to it; of equals, the first."""
        first_of, queue = {cell: cell for cell in firsts}, list(firsts)
        for cell in queue:
            for other, _ in self._on(cell):
                if other not in first_of:
                    first_of[other] = first_of[cell]
                    queue.append(other)
        return first_of

    def energised(self, ways: Sequence[Way]) -> State:
        """The state in which the cells of these ways, and no other dark ones, are served."""
        network, cells = self.network, {cell for way in ways for cell in way.cells}
        closing = {switch.branch for way in ways for switch in way.switches}
        opened = set(self.state.open)
        for switch in self.cells.switches:
            names = network.branches[switch.branch].names
            if switch.branch in closing:
                opened -= names - self.damage.names
            elif not cells.isdisjoint(switch.cells):
                opened |= names
        return replace(
            self.state,
            open=frozenset(opened),
            forming=self.state.forming
            | {way.grid_forming_source for way in ways if way.grid_forming_source},
            pickup=np.where(np.isin(self.load_cell, list(cells)), 1.0, self.state.pickup),
        )

    def in_words(self, way: Way) -> str:
        """The way in words, with any tie that it depends on and the plan has closed already."""
        if way.grid_forming_source:
            return f"from {way.grid_forming_source}"
        branches, first = self.network.branches, way.switches[0]
        if ties := [
            switch.name for switch in way.switches if branches[switch.branch].normally_open
        ]:
            return f"over tie {ties[0]}"
        (live,) = (bus for bus in self.network.ends(first.name) if self.supply.buses[bus])
        closed = (branches[k].name for k, _ in self.supply.path(live) if branches[k].normally_open)
        tie = next(closed, None)
        return f"over tie {tie} and {first.name}" if tie else f"over {first.name}"

    def _on(self, cell: int) -> list[tuple[int, Switch]]:
        """The dark and sound cells that a cell can feed now, each with its switch."""
        return [
            (other, switch)
            for other, switch in self._edges[cell]
            if other not in self.live and other not in self.faults and not self.out(switch)
        ]

    def out(self, switch: Switch) -> str:
        """The damage that keeps a switch or a line from closing; empty if there is none."""
        branch, damage = self.network.branches[switch.branch], self.damage
        out = branch.names & (damage.faulted | damage.stuck)
        if not out and branch.names & damage.tripped and not branch.conducts(damage.tripped):
            out = branch.names & damage.tripped
        return min(out, default="")

    @cached_property
    def _grid_forming_sources(self) -> dict[str, int]:
        grid_forming_sources, cells = self.network.grid_forming_sources, self.cells
        mobile = {der.name for der in self.network.feeder.ders if der.mobile}
        return {
            n: cells.of_source(n)
            for n in grid_forming_sources
            if n not in mobile and cells.energises(grid_forming_sources[n].nodes)
        }

    @cached_property
    def _nearest(self) -> dict[int, str]:
        """The last damage on each cell's least damaged way from a source, or empty if none.

        Of equally damaged ways, the one with the fewest ties and DERs is taken: the normal one.
        """
        network, nearest = self.network, {}
        heap = [(0, 0, cell, "") for cell in self.live]
        for name, cell in self._grid_forming_sources.items():
            damaged = name in self.damage.names
            heap.append(
                (int(damaged), int(name in network.der_index), cell, name if damaged else "")
            )
        heapq.heapify(heap)
        while heap:
            damages, detours, cell, last = heapq.heappop(heap)
            if cell in nearest:
                continue
            if self.faults.get(cell, last) != last:
                damages, last = damages + 1, self.faults[cell]
            nearest[cell] = last
            for other, switch in self._edges[cell]:
                out, tie = self.out(switch), network.branches[switch.branch].normally_open
                heapq.heappush(heap, (damages + bool(out), detours + tie, other, out or last))
        return nearest

    @cached_property
    def _behind_poles(self) -> dict[int, Cause]:
        """The loads of live cells that lack a phase, since a single-phase device is open."""
        network, state, found = self.network, self.state, dict[int, Cause]()
        known = state.open & network.branch_of.keys()
        poles = {name for name in known if self.supply.closed[network.branch_of[name]]}
        faults = sorted(self.cells.behind_poles(self.damage.faulted))
        for pole in sorted(poles) if self.supply.open_poles is not None else ():
            closed = network.supply(replace(state, open=state.open - {pole}))
            culprit = next((f for f in faults if closed.live_fault_bus(f) is not None), pole)
            faulted = self.cells.of_bus[network.fault_buses(frozenset({culprit}), closed.closed)]
            alone = network.supply(replace(state, open=state.open - (poles - {pole})))
            for load in np.flatnonzero(~alone.loads & alone.buses[network.load_bus]).tolist():
                if culprit != pole and self.load_cell[load] in faulted:
                    found[load] = Cause("damage", culprit, f"on a phase of {self._words(culprit)}")
                elif load not in found:
                    words = f"a phase is cut off by {self._words(culprit)}"
                    found[load] = Cause("no_path", culprit, words)
        return found

    def unconnected(self, load: int) -> Cause:
        """The cause of a load to some of whose conductors no switch leads."""
        network, cell = self.network, self.load_cell[load]
        elements = {e.name: e for e in network.feeder.elements if e.name in self.damage.names}

        def distance(name: str) -> tuple[bool, bool]:
            """Ranks damage at the load's cell first, and there an open pole or neutral."""
            whole = name in network.branch_of and not self.supply.closed[network.branch_of[name]]
            buses = [network.bus_index[bus] for bus in elements[name].buses]
            return cell not in self.cells.of_bus[buses], whole

        if elements and network.load_connected[load]:
            name = min(sorted(elements), key=distance)
            return Cause("no_path", name, f"a conductor is cut off by {self._words(name)}")
        bus = network.bus_names[network.load_bus[load]]
        return Cause("no_path", bus, f"no operable switch joins all of bus {bus} to a source")

    def _words(self, name: str) -> str:
        if name.startswith(SUSPECTED):
            return f"a fault suspected near bus {name.removeprefix(SUSPECTED)}"
        if name in self.damage.faulted:
            return f"the fault on {name}"
        if name in self.damage.tripped:
            return f"the outage of {name}"
        return f"the stuck {name}" if name in self.damage.stuck else f"the open {name}"
