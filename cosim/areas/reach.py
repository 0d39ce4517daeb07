"""Which sectors have to be decided together, and which could help an area that leaves load dark."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ...feeders_dss.grid.graphs import labels_of
from ...feeders_dss.grid.part import NotSeparable
from ...feeders_dss.grid.sectors import Sectors
from ...feeders_dss.operation.limits import Verdict
from ...feeders_dss.typing import Bools
from ...optimizer.problem import RestorationProblem, Topology
from .area import AreaDecision, Members

_NEIGHBOURS = 2
"""The sectors that are added at a time, where they can help only by relieving a feeder."""


class Reach:
    """The sectors of a district in one situation, and the ties between them."""

    def __init__(self, sectors: Sectors, problem: RestorationProblem) -> None:
        self._sectors, self._problem = sectors, problem
        self._backbones = set(sectors.backbone.values())
        self._ends = {s: sectors.of_name(problem.switches[s].name) for s in problem.passable}
        """The sector of each switch that could carry power, or the two that it joins."""
        self._load_cell = problem.cells.of_bus[problem.network.load_bus]
        self._wanted = problem.reachable_loads & (problem.value_kw(problem.situation.period) > 0)
        self._ways: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for s in problem.passable:
            near, far = problem.switches[s].cells
            self._ways[near].append((far, s))
            self._ways[far].append((near, s))

    def amiss(self, present: Verdict) -> set[int]:
        """The sectors that are damaged, break a limit, or stand otherwise than when healthy."""
        sectors, network, backbones = self._sectors, self._sectors.network, self._backbones
        now, local = self._problem.situation, self._problem.scope.local
        state, normal, damage = now.state, now.period.normal, now.period.damage
        names = damage.names | (state.open ^ normal.open) | (state.forming ^ normal.forming)
        places = [sectors.of_name(name) for name in names]
        if any(place <= backbones for place in places):
            raise NotSeparable("the damage or the switching lies above the sectors")
        own_control = [local.capacitors and bool(s.controls) for s in network.feeder.shunts]
        buses = [
            network.load_bus[(state.pickup != 1) | (state.added_kw != normal.added_kw)],
            network.der_bus[~np.isclose(state.der_kva, normal.der_kva)],
            network.regulator_bus[(state.taps != normal.taps) & (not local.regulators)],
            network.shunt_bus[(state.shunts_on != normal.shunts_on) & ~np.array(own_control, bool)],
            np.array([v.bus for v in (*present.violations, *present.tolerated)], int),
        ]
        amiss = set(sectors.of_bus[np.concatenate(buses)].tolist()).union(*places)
        if (amiss & backbones) - {sectors.backbone.get(sector) for sector in amiss}:
            raise NotSeparable("only what lies above the sectors is amiss")
        return amiss - backbones

    def groups(self) -> dict[int, Members]:
        """For each sector, all that it has to be decided with.

        Ties join them that are closed or being closed, or without which some load has no source.
        """
        now = self._problem.situation
        ordered = (key.partition(" ")[2] for key in now.memory.ordered_min)
        ties = {*(now.period.normal.open - now.state.open), *ordered}
        pairs = [sorted(ends) for ends in map(self._sectors.of_name, ties) if len(ends) == 2]
        if any(self._backbones.intersection(pair) for pair in pairs):
            raise NotSeparable("a switch to what lies above the sectors is being used")
        while True:
            near, far = np.array(pairs, int).reshape(-1, 2).T
            labels = labels_of(near, far, len(self._sectors.nodes)).tolist()
            if not (needed := self._needed(labels)):
                break
            pairs.append(needed)
        members = defaultdict(list)
        for sector, label in enumerate(labels):
            members[label].append(sector)
        return {sector: frozenset(members[label]) for sector, label in enumerate(labels)}

    def _needed(self, labels: list[int]) -> list[int] | None:
        """The sectors of a tie that leads to load which no source of its own group can reach."""
        problem = self._problem
        inner = frozenset(
            s
            for s, ends in self._ends.items()
            if len({labels[sector] for sector in ends - self._backbones}) < 2
        )
        fed = problem.feeding(Topology(inner, frozenset(problem.sources_in_service)))
        stranded = self._wanted & ~np.isin(self._load_cell, list(fed))
        ties = self._exits(stranded, lambda cell, s: True, lambda s: s not in inner)
        return next((sorted(self._ends[s]) for s in ties), None)

    def neighbours(self, answer: AreaDecision) -> list[int]:
        """The sectors beyond an area that could give its dark load supply, or give it sooner."""
        problem, part = self._problem, answer.area.part
        final = part.changed(
            problem.situation.state, answer.situation.state, answer.decision.stages[-1].state
        )
        wanted = part.has_bus[problem.network.load_bus] & self._wanted
        dark = wanted & (final.pickup * problem.network.supply(final).loads < 1)
        waiting = wanted & (problem.served_now < 1)
        members = answer.area.members
        within = members | self._backbones

        def beyond(loads: Bools, passes: Callable[[int, int], bool]) -> list[int]:
            exits = self._exits(loads, passes, lambda s: not self._ends[s] <= within)
            ties = (self._ends[s] for s in exits if self._ends[s] & members)
            return list(dict.fromkeys(sector for ends in ties for sector in ends - within))

        def is_sooner(cell: int, s: int) -> bool:
            minutes = problem.scope.times.operating_min[s]
            return cell not in problem.fed_now and minutes < answer.lost.done_min

        live = problem.feeding(problem.topology_of(final))
        return (
            beyond(dark, lambda cell, s: cell not in live)
            or beyond(dark, lambda cell, s: True)[:_NEIGHBOURS]
            or beyond(waiting, is_sooner)
        )

    def transfer_switches(self, members: Members) -> frozenset[int]:
        """The switches of these sectors that can move load."""
        return frozenset(s for s in self._problem.transfer_switches if self._ends[s] <= members)

    def _exits(
        self, loads: Bools, passes: Callable[[int, int], bool], leaves: Callable[[int], bool]
    ) -> Iterator[int]:
        """Walks outwards from these loads, and gives each switch at which it `leaves`.

        `passes` says whether it may go on from a cell through a switch.
        """
        cells = sorted(set(self._load_cell[loads].tolist()))
        seen = set(cells)
        for cell in cells:
            for other, s in self._ways[cell]:
                if other not in seen and passes(cell, s):
                    if leaves(s):
                        yield s
                    else:
                        seen.add(other)
                        cells.append(other)
