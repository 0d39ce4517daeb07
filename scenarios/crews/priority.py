"""Which task restores the most weighted load per hour, judged by connections alone."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np

from ...feeders_dss.grid.feeder import Element, Feeder
from ...feeders_dss.typing import Bools, Floats, Ints
from ..assets.lookup import phase_nodes

Place = tuple[str, ...]
"""The buses of an element. Those in parallel, such as a bank, are mended in one visit."""


class RepairTask(NamedTuple):
    """One task for a crew: to cut a fault clear, or to repair the damage at a place."""

    place: Place
    kind: Literal["clear", "repair"]


def place_of(element: Element) -> Place:
    return tuple(sorted(set(element.buses)))


class RepairGraph:
    """The feeder as links between buses. A tie counts if it is operable and has all phases."""

    def __init__(self, feeder: Feeder, operable: frozenset[str], weights: Floats) -> None:
        """`operable` has the switches that the controller may operate, and the fuses."""
        clearing = feeder.fault_clearing(operable)
        self.isolating = {False: clearing, True: clearing | operable}
        """The switches at which a fault's outage ends, by whether a controller is switching."""
        self.index = index = {bus: n for n, bus in enumerate(feeder.buses)}
        self.links_at: dict[Place, list[int]] = defaultdict(list)
        links: list[tuple[int, int, bool, bool, bool]] = []
        for element in feeder.elements:
            is_operable = element.name in operable
            if element.normally_open and not (is_operable and _has_all_phases(element, feeder)):
                continue
            place = place_of(element)
            for bus in place[1:]:
                self.links_at[place].append(len(links))
                kinds = is_operable, element.name in clearing, element.normally_open
                links.append((index[place[0]], index[bus], *kinds))
        table = np.array(links, int).reshape(-1, 5).T
        self.near, self.far = table[:2]
        is_switch, clears, self.is_tie = table[2:].astype(bool)
        self.isolates = {False: clears | self.is_tie, True: clears | is_switch}
        """Whether each link is one of the `isolating` switches, or open anyway."""
        self.cell = {key: self.components(~ends) for key, ends in self.isolates.items()}
        """The part of the feeder between those links in which each bus lies."""
        self.sources = [index[source.bus] for source in feeder.sources]
        at_bus = np.array([index[load.connection.bus] for load in feeder.loads], int)
        kw = np.array([max(load.kw, 0.0) for load in feeder.loads])
        self.load_kw = np.bincount(at_bus, kw * weights, len(index))

    def components(self, joined: Bools) -> Ints:
        from scipy.sparse import csgraph, csr_array

        ends = self.near[joined].astype(np.int32), self.far[joined].astype(np.int32)
        graph = csr_array((np.ones(len(ends[0])), ends), shape=(len(self.index),) * 2)
        return np.asarray(csgraph.connected_components(graph, directed=False)[1], int)


def _has_all_phases(element: Element, feeder: Feeder) -> bool:
    return all(
        set(phase_nodes(feeder.buses[bus]).values()) <= set(nodes)
        for bus, nodes in zip(element.buses, element.nodes, strict=True)
    )


class Zones:
    """The parts into which known damage cuts the feeder, and the tasks that lie between them.

    `faults` has, for each fault, the task that frees the zones on both its sides. Unless the
    feeder is `controlled`, a fault's zone reaches to the breakers, reclosers and fuses around it.
    """

    def __init__(
        self,
        wiring: RepairGraph,
        damaged: Collection[Place],
        faults: Collection[RepairTask],
        controlled: bool,
    ) -> None:
        place_at = {link: p for p in sorted(damaged) for link in wiring.links_at.get(p, ())}
        faults = [task for task in faults if task.place in wiring.links_at]
        cell = wiring.cell[controlled]
        dead = [cell[wiring.index[task.place[0]]] for task in faults]
        at_dead = np.isin(cell[wiring.near], dead) | np.isin(cell[wiring.far], dead)
        cut = wiring.is_tie | (wiring.isolates[controlled] & at_dead)
        cut[list(place_at)] = True
        zone = wiring.components(~cut)
        self._load_kw = np.bincount(zone, wiring.load_kw).tolist()
        self._sources = sorted(set(zone[wiring.sources].tolist()))
        self._blocking: dict[int, set[RepairTask]] = defaultdict(set)
        for task in faults:
            for bus in task.place:
                self._blocking[int(zone[wiring.index[bus]])].add(task)
        self._ways: dict[int, list[tuple[int, bool, set[RepairTask]]]] = defaultdict(list)
        for link in np.flatnonzero(cut).tolist():
            place = place_at.get(link)
            tasks = {RepairTask(place, "clear"), RepairTask(place, "repair")} if place else set()
            a, b = int(zone[wiring.near[link]]), int(zone[wiring.far[link]])
            self._ways[a].append((b, bool(wiring.is_tie[link]), tasks))
            self._ways[b].append((a, bool(wiring.is_tie[link]), tasks))

    def best(
        self,
        work_min: Mapping[RepairTask, float],
        trip_min: Callable[[RepairTask], float | None],
        *,
        with_ties: bool,
    ) -> RepairTask | None:
        """The first task of the chain with the most load per hour; None if none restores any.

        `work_min` has the tasks that nobody has begun. `trip_min` is None where one must wait.
        A chain is all that a zone needs on its quickest way to a source, so that damage in series
        counts although no single repair of it restores anything.
        """
        none: frozenset[RepairTask] = frozenset()
        load_kw: dict[frozenset[RepairTask], float] = defaultdict(float)
        chains: dict[frozenset[RepairTask], tuple[float, frozenset[RepairTask]]] = {}
        reached: set[int] = set()
        queue: list[tuple[float, int, int, frozenset[RepairTask], frozenset[RepairTask]]] = []

        def offer(
            zone: int, minutes: float, before: frozenset[RepairTask], tasks: set[RepairTask]
        ) -> None:
            more = [t for t in tasks | self._blocking[zone] if t in work_min and t not in before]
            chain = before
            if more:
                minutes, chain = (
                    minutes + math.fsum(map(work_min.__getitem__, more)),
                    before.union(more),
                )
            heapq.heappush(queue, (minutes, len(chain), zone, chain, before))

        for zone in self._sources:
            offer(zone, 0.0, none, set())
        while queue:
            minutes, _, zone, chain, before = heapq.heappop(queue)
            if zone not in reached:
                reached.add(zone)
                load_kw[chain] += self._load_kw[zone]
                chains.setdefault(chain, (minutes, before))
                for other, is_tie, tasks in self._ways[zone]:
                    if other not in reached and (with_ties or not is_tie):
                        offer(other, minutes, chain, tasks)

        chains.pop(none, None)
        gain_kw = {none: 0.0}
        first: dict[frozenset[RepairTask], tuple[float, RepairTask] | None] = {none: None}
        offers = []
        for chain, (minutes, before) in chains.items():
            gain_kw[chain] = gain_kw[before] + load_kw[chain]
            trips = ((trip_min(task), task) for task in chain - before)
            start = first[chain] = first[before] or min(
                ((trip, task) for trip, task in trips if trip is not None), default=None
            )
            if start and gain_kw[chain] > 0:
                offers.append((round((start[0] + minutes) / gain_kw[chain], 12), start[1]))
        return min(offers)[1] if offers else None
