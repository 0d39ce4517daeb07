"""The quick model: who has supply if connections alone decide, and nothing has a limit.

Protection trips as in the plant. A fault then keeps dead all that no switch has had the time to
part from it. Supply returns over every closed way, and over each tie that has had the time to
close and has the phases. A grid-forming DER carries what its rating allows of the rest.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...cosim.common.from_case import timing
from ...feeders_dss.grid.cells import Cells, operable_branches
from ...feeders_dss.grid.feeder import GROUND
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.operation.protection import Protection
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...feeders_dss.typing import Bools, Floats, Ints
from ...scenarios.case import Case


@dataclass(frozen=True, eq=False)
class Trip:
    """What one piece of damage does to the normal state before anybody switches."""

    opened: frozenset[int]
    """The branches that protection opens."""
    buses: Ints
    """The buses that lose a phase or all of them."""
    loads: Ints
    """The loads that lose supply."""


@dataclass(frozen=True)
class Outage:
    """Damage that stands: since when, and whether it is a fault or merely out of service."""

    name: str
    since_min: float = 0.0
    faulted: bool = True


def all_fuses(case: Case) -> frozenset[str]:
    """The elements that have a fuse, whether as a device or at the head of a lateral."""
    return case.fuses.union(d.name for d in case.feeder.devices.values() if d.type == "fuse")


class Switching:
    """The protection of a case, and what its strategy may switch in what time."""

    def __init__(self, case: Case, network: Network) -> None:
        self.case, self.network, self.fuses = case, network, all_fuses(case)
        self.normal = State.normal(case.feeder, Conditions.nominal(case.feeder))
        self.protection = Protection(network, case.operable)
        self.protection.devices = self.protection.devices | operable_branches(network, case.fuses)
        operable = operable_branches(network, case.operable)
        self.restores = case.scenario.controller.strategy != "none"
        self.operable: Bools = operable & self.restores
        self.operating_min = timing(case, network).operating_min
        self.cut: Bools = operable | self.protection.devices | network.normally_open
        self._zone = network.components(~self.cut)
        self.cell_of_bus = network.components(~(operable | network.normally_open))
        cells = Cells(network, operable | self.protection.devices, self.normal)
        self.feeds = {switch.branch: switch.feeds for switch in cells.switches}
        """Whether a switch has all the phases of its near side, and of its far side."""
        self.ders = [
            (der, int(bus))
            for der, bus in zip(case.feeder.ders, network.der_bus, strict=True)
            if not (der.has_tank and der.initial_kwh <= der.reserve_kwh)
        ]
        """The DERs with their buses, but none without fuel, as at a mobile generator's site."""
        self._by_phase = any(
            branch.split or (clears and len(branch.poles) > 1)
            for branch, clears in zip(network.branches, self.protection.devices, strict=True)
        )
        self._elements = {element.name: element for element in case.feeder.elements}
        self.supplied = network.supply(self.normal)
        self._trips: dict[Hashable, Trip] = {}

    def effect(self, name: str) -> Hashable:
        """A key that the faults with the same effect share: those between the same switches."""
        network, branch = self.network, self.network.branch_of.get(name)
        if branch is None or self.cut[branch]:
            return name
        nodes = sum(self._elements[name].nodes, ()) if self._by_phase else ()
        phases = frozenset(int(network.phase[node]) for node in nodes if node != GROUND)
        return int(self._zone[network.branch_bus[branch]]), phases

    def trip(self, outage: Outage, stuck: frozenset[str] = frozenset()) -> Trip:
        """The effect of this damage alone, if the devices that are `stuck` stay closed."""
        name, network, normal = outage.name, self.network, self.normal
        key = (self.effect(name) if outage.faulted else name, outage.faulted, bool(stuck))
        if key not in self._trips:
            if outage.faulted:
                damage = Damage(faulted=frozenset({name}), stuck=stuck)
                state = self.protection.cleared(normal, damage)
            else:
                state = replace(normal, open=normal.open | {name}, forming=normal.forming - {name})
            supply, before = network.supply(state), self.supplied
            opened = (state.open - normal.open) & network.branch_of.keys()
            self._trips[key] = Trip(
                frozenset(network.branch_of[device] for device in opened if outage.faulted),
                np.unique(network.node_bus[before.nodes & ~supply.nodes]),
                np.flatnonzero(before.loads & ~supply.loads),
            )
        return self._trips[key]


class Zones:
    """The feeder as a small graph, cut at its switches and at the elements that may be `broken`."""

    def __init__(self, switching: Switching, broken: Iterable[str] = ()) -> None:
        self._switching, network, cut = switching, switching.network, switching.cut.copy()
        cut[[network.branch_of[name] for name in broken if name in network.branch_of]] = True
        self._of_bus = zone = network.components(~cut)
        self._of_load = zone[network.load_bus]
        self._cell = np.zeros(zone.max() + 1, int)
        """The cell of each zone. No switch that a strategy may operate parts a cell."""
        self._cell[zone] = switching.cell_of_bus
        self._links: list[list[tuple[int, int, bool, bool]]] = [[] for _ in range(zone.max() + 1)]
        """Each zone's neighbours, with the branch, and whether it can feed that and this zone."""
        links = np.array([zone[network.link_from], zone[network.link_to], network.link_branch])
        for near, far, branch in links[:, links[0] != links[1]].T.tolist():
            back, forth = switching.feeds.get(branch, (True, True))
            self._links[near].append((far, branch, forth, back))
            self._links[far].append((near, branch, back, forth))
        self._is_tie, self._operable = network.normally_open.tolist(), switching.operable.tolist()
        self._takes_min = (switching.operating_min - INSTANT_MIN).tolist()
        self._idle = set(zone.tolist()) - set(zone[switching.supplied.buses].tolist())
        """The zones that are dead in the normal state, as where a tie leaves the model."""
        self._affected: dict[Trip, frozenset[int]] = {}

    def delays_min(self, outage: Outage) -> list[float]:
        """The minutes after this damage at which an operation can change who has supply."""
        switching, zones = self._switching, self._zones_of(self._switching.trip(outage))
        branches = [branch for zone in zones | self._idle for _, branch, _, _ in self._links[zone]]
        starts = [der.start_up_min for der, _ in switching.ders if der.forming]
        return sorted({0.0, *switching.operating_min[branches].tolist(), *starts})

    def dark(
        self, outages: Sequence[Outage], at_min: float, demand_kw: Floats | None, hours: float = 1.0
    ) -> Floats:
        """The share of each load that has no supply at this minute.

        Islands carry what they can of `demand_kw` for so many `hours`. With None there are none.
        """
        network, dark = self._switching.network, np.zeros(len(self._of_load))
        out = {outage.name for outage in outages}
        blocked = {network.branch_of[name] for name in out if name in network.branch_of}
        oldest_min = at_min - min((outage.since_min for outage in outages), default=at_min)
        waited_min = dict.fromkeys(self._idle, oldest_min)
        dead: set[int] = set()
        for outage in sorted(outages, key=lambda outage: -outage.since_min):
            trip, age_min = self._switching.trip(outage), at_min - outage.since_min
            dark[trip.loads] = 1.0
            waited_min.update(dict.fromkeys(self._zones_of(trip), age_min))
            blocked.update(branch for branch in trip.opened if age_min < self._takes_min[branch])
        cut_clear = {network.branch_of.get(o.name) for o in outages if not o.faulted}
        for outage in (outage for outage in outages if outage.faulted):
            dead |= self._dead(outage, at_min - outage.since_min, cut_clear)
        waiting = waited_min.keys() - dead

        def conducts(branch: int, into: int) -> bool:
            if self._is_tie[branch] and branch not in blocked:
                return self._operable[branch] and waited_min[into] >= self._takes_min[branch]
            return branch not in blocked

        def spread(starts: Collection[int]) -> Iterator[int]:
            """Takes the zones that these can feed out of `waiting`, the nearest first."""
            todo = list(starts)
            waiting.difference_update(todo)
            for zone in todo:
                yield zone
                for other, branch, feeds, _ in self._links[zone]:
                    if feeds and other in waiting and conducts(branch, other):
                        waiting.remove(other)
                        todo.append(other)

        sources = (s for s in network.feeder.sources if s.name not in out)
        starts = waiting & {int(self._of_bus[network.bus_index[s.bus]]) for s in sources}
        for zone in waiting:
            for other, branch, _, is_fed in self._links[zone]:
                if is_fed and other not in waited_min and conducts(branch, zone):
                    starts.add(zone)
        live = np.zeros(len(self._links), bool)
        live[list(spread(starts))] = True
        dark[live[self._of_load]] = 0.0
        if demand_kw is not None and self._switching.restores:
            ders = self._switching.ders
            usable = [(der, int(self._of_bus[bus])) for der, bus in ders if der.name not in out]
            for der, zone in usable:
                if der.forming and zone in waiting and waited_min[zone] >= der.start_up_min:
                    island = list(spread([zone]))
                    units = [unit for unit, at in usable if at in island and not unit.renewable]
                    kw = sum(
                        min(u.kw, (u.initial_kwh - u.reserve_kwh) / hours) if u.kwh else u.kw
                        for u in units
                    )
                    self._carry(island, kw, demand_kw, dark)
        return dark

    def closing_min(self, fault: Outage, age_min: float) -> float:
        """The minutes that it takes to close the switch between a fault of this age and its source.

        That is the device that tripped, until a nearer switch has been opened.
        """
        return float(self._switching.operating_min[self._inlets(fault, age_min)].max(initial=0.0))

    def stays_open(self, fault: Outage, age_min: float) -> bool:
        """Whether that switch stays open once the fault is cut clear.

        A strategy closes none of its switches that would give nobody supply.
        """
        switching = self._switching
        beyond = switching.trip(replace(fault, faulted=False)).loads
        dead = np.isin(self._of_load, list(self._dead(fault, age_min, ())))
        is_operable = switching.operable[self._inlets(fault, age_min)].any()
        return bool(is_operable and not np.delete(dead, beyond).any())

    def _inlets(self, fault: Outage, age_min: float) -> list[int]:
        network, dead = self._switching.network, self._dead(fault, age_min, ())
        return [
            branch
            for zone in dead
            for other, branch, _, _ in self._links[zone]
            if other not in dead and other == self._of_bus[network.branch_bus[branch]]
            if not self._is_tie[branch]
        ] or [*self._switching.trip(fault).opened]

    def _zones_of(self, trip: Trip) -> frozenset[int]:
        if trip not in self._affected:
            self._affected[trip] = frozenset(self._of_bus[trip.buses].tolist())
        return self._affected[trip]

    def _dead(self, fault: Outage, age_min: float, cut_clear: Collection[int | None]) -> set[int]:
        """The zones that no switch has parted from a fault of this age."""
        network, opened = self._switching.network, self._switching.trip(fault).opened

        def is_open(branch: int) -> bool:
            switched = self._operable[branch] and age_min >= self._takes_min[branch]
            return switched or self._is_tie[branch] or branch in opened or branch in cut_clear

        if (own := network.branch_of.get(fault.name)) is not None:
            buses = [] if is_open(own) else network.ends(fault.name)
        else:
            buses = network.fault_buses(frozenset({fault.name}), ~network.normally_open)
        todo = list(dead := set(self._of_bus[buses].tolist()))
        for zone in todo:
            for other, branch, _, _ in self._links[zone]:
                if other not in dead and not is_open(branch):
                    dead.add(other)
                    todo.append(other)
        return dead

    def _carry(self, island: list[int], kw: float, demand_kw: Floats, dark: Floats) -> None:
        """Gives an island's kW to its loads: by weight if they can be shed, else cell by cell."""
        case = self._switching.case
        sheddable = case.sheddable & (case.scenario.loads.shedding != "none")
        cells, cell = list(dict.fromkeys(self._cell[island].tolist())), self._cell[self._of_load]
        inside = np.isin(self._of_load, island)
        firm_kw = np.bincount(cell, demand_kw * (inside & ~sheddable), max(cells) + 1)[cells]
        fitting = int(np.searchsorted(np.cumsum(firm_kw), kw, "right"))
        inside &= np.isin(cell, cells[:fitting])
        dark[inside & ~sheddable] = 0.0
        loads = np.flatnonzero(inside & sheddable)
        loads = loads[np.argsort(-case.weights[loads], kind="stable")]
        lacking_kw = np.cumsum(demand_kw[loads]) - (kw - firm_kw[:fitting].sum())
        dark[loads] *= np.clip(lacking_kw / demand_kw[loads].clip(min=1e-9), 0, 1)
