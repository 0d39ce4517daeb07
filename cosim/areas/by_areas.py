"""Decides for a large network area by area, and widens an area only where that can gain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...feeders_dss.grid.graphs import labels_of
from ...feeders_dss.grid.part import NotSeparable
from ...feeders_dss.grid.sectors import Sectors
from ...feeders_dss.operation.limits import Verdict
from ...feeders_dss.typing import Bools
from ...optimizer.problem import ProblemFactory, RestorationProblem, Situation
from ...optimizer.solvers.deadline import Clock
from ...optimizer.strategy import Check, Decision, Outlook, Setup, Strategy
from .area import Area, AreaDecision
from .merge import merged

Members = frozenset[int]
"""The sectors of an area, without their backbone."""

_MOST_SHARE = 2 / 3
"""The share of the network's nodes beyond which an area saves too little to be made."""
_WIDENING_WORK = 6
"""The nodes of all widened areas in one decision, in multiples of `controller.area_nodes`."""
_NEIGHBOURS = 2
"""The sectors that are added at a time, where they can help only by relieving a feeder."""
_KEPT_SHARE = 1.5
"""The nodes of the areas that are kept for later steps, as a share of the network's."""


class ByAreas:
    """A strategy for each area in which something is amiss, or else one for the whole network."""

    def __init__(self, setup: Setup, new_strategy: Callable[[Setup], Strategy]) -> None:
        self._setup, self._new_strategy = setup, new_strategy
        self._whole = new_strategy(setup)
        self.capabilities = self._whole.capabilities
        self._problems = ProblemFactory(setup.model, plain=False)
        self._areas: dict[Members, Area] = {}
        """The areas that have been made, the last used last."""

    @cached_property
    def _sectors(self) -> Sectors:
        return Sectors(self._setup.scope.network, self._setup.settings.area_nodes)

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        if check is None or np.count_nonzero(self._sectors.nodes) == 1:
            return self._whole.decide(situation, outlook, check)
        try:
            return self._by_areas(situation, outlook, check)
        except NotSeparable as reason:
            decision = self._whole.decide(situation, outlook, check)
            return replace(decision, facts={**decision.facts, "whole_network": str(reason)})

    def _by_areas(self, situation: Situation, outlook: Outlook, check: Check) -> Decision:
        present = check(situation.state)
        if (ac := present.solution) is None:
            raise NotSeparable("the present state has no AC solution")
        problem = self._problems.frame(self._setup.scope, situation)
        groups, amiss = self._groups(situation), self._amiss(situation, present)
        first = {groups[sector] for sector in amiss}
        for members in first:
            self._require_small(members)

        def decided(members: Members) -> AreaDecision:
            return self._area(members).decide(situation, outlook, ac)

        answers = {members: decided(members) for members in sorted(first, key=min)}
        self._widen(problem, groups, answers, decided)
        return merged(problem, present, list(answers.values()), check)

    def _widen(
        self,
        problem: RestorationProblem,
        groups: dict[int, Members],
        answers: dict[Members, AreaDecision],
        decided: Callable[[Members], AreaDecision],
    ) -> None:
        """Adds neighbours to areas that leave load dark, the worst first, while that pays."""
        settings, span_min = self._setup.settings, 60 * problem.outage_h
        clock = Clock.of_decision(60 * settings.time_limit_min)
        work = _WIDENING_WORK * settings.area_nodes
        for members in sorted(answers, key=lambda members: -answers[members].lost.kw[-1]):
            while members in answers and (more := self._neighbours(problem, answers[members])):
                if work <= 0 or clock.is_half_over():
                    return
                wider = members.union(*(groups[sector] for sector in more))
                replaced = [other for other in answers if other & wider]
                wider = wider.union(*replaced)
                self._require_small(wider)
                work -= self._nodes(wider)
                answer = decided(wider)
                saved_kwh = sum(answers[other].saved_kwh(span_min) for other in replaced)
                if answer.saved_kwh(span_min) <= saved_kwh + problem.tolerance_kw * span_min / 60:
                    break
                for other in replaced:
                    del answers[other]
                answers[members := wider] = answer

    def _neighbours(self, problem: RestorationProblem, answer: AreaDecision) -> set[int]:
        """The sectors beyond an area that could give its dark load supply, or give it sooner."""
        part, network, cell_of = answer.area.part, problem.network, problem.cells.of_bus
        final = part.changed(
            problem.situation.state, answer.situation.state, answer.decision.stages[-1].state
        )
        wanted = part.has_bus[network.load_bus] & problem.reachable_loads
        wanted &= problem.value_kw(problem.situation.period) > 0
        dark = wanted & (final.pickup * network.supply(final).loads < 1)
        waiting = wanted & (problem.served_now < 1)
        if not waiting.any() and not dark.any():
            return set()
        sector_of = np.zeros(problem.cells.count, int)
        sector_of[cell_of] = self._sectors.of_bus
        within = answer.area.members | set(self._sectors.backbone.values())
        ways = defaultdict(list)
        for s in problem.passable:
            near, far = problem.switches[s].cells
            ways[near].append((far, s))
            ways[far].append((near, s))

        def beyond(loads: Bools, passes: Callable[[int, int], bool]) -> list[int]:
            """The sectors that are met on the way out from these loads, the nearest first."""
            cells = sorted(set(cell_of[network.load_bus[loads]].tolist()))
            seen, found = set(cells), list[int]()
            for cell in cells:
                for other in (o for o, s in ways[cell] if o not in seen and passes(cell, s)):
                    seen.add(other)
                    (cells if sector_of[other] in within else found).append(other)
            return list(dict.fromkeys(sector_of[found].tolist()))

        live, minutes = (
            problem.feeding(problem.topology_of(final)),
            problem.scope.times.operating_min,
        )
        done_min = answer.lost.done_min
        return set(
            beyond(dark, lambda cell, s: cell not in live)
            or beyond(dark, lambda cell, s: True)[:_NEIGHBOURS]
            or beyond(
                waiting, lambda cell, s: cell not in problem.fed_now and minutes[s] < done_min
            )
        )

    def _amiss(self, situation: Situation, present: Verdict) -> set[int]:
        """The sectors that are damaged, break a limit, or stand otherwise than when healthy."""
        sectors, network, local = self._sectors, self._sectors.network, self._setup.scope.local
        state, normal, damage = situation.state, situation.period.normal, situation.period.damage
        names = damage.names | (state.open ^ normal.open) | (state.forming ^ normal.forming)
        amiss = {sector for name in names for sector in sectors.of_name(name)}
        backbones = set(sectors.backbone.values())
        if any(sectors.of_name(name) <= backbones for name in names):
            raise NotSeparable("the damage or the switching lies above the sectors")
        own_control = [local.capacitors and bool(s.controls) for s in network.feeder.shunts]
        buses = [
            network.load_bus[(state.pickup != 1) | (state.added_kw != normal.added_kw)],
            network.der_bus[~np.isclose(state.der_kva, normal.der_kva)],
            network.regulator_bus[(state.taps != normal.taps) & (not local.regulators)],
            network.shunt_bus[(state.shunts_on != normal.shunts_on) & ~np.array(own_control, bool)],
            np.array([v.bus for v in (*present.violations, *present.tolerated)], int),
        ]
        amiss |= set(sectors.of_bus[np.concatenate(buses)].tolist())
        if (amiss & backbones) - {sectors.backbone.get(sector) for sector in amiss}:
            raise NotSeparable("only what lies above the sectors is amiss")
        return amiss - backbones

    def _groups(self, situation: Situation) -> dict[int, Members]:
        """For each sector, all that closed ties join it to, or ties that are being closed."""
        sectors, backbones = self._sectors, set(self._sectors.backbone.values())
        ordered = (key.partition(" ")[2] for key in situation.memory.ordered_min)
        ties = {*(situation.period.normal.open - situation.state.open), *ordered}
        pairs = [sorted(ends) for ends in map(sectors.of_name, ties) if len(ends) == 2]
        if any(backbones.intersection(pair) for pair in pairs):
            raise NotSeparable("a switch to what lies above the sectors is being used")
        near, far = np.array(pairs, int).reshape(-1, 2).T
        labels = labels_of(near, far, len(sectors.nodes))
        members = defaultdict(list)
        for sector, label in enumerate(labels.tolist()):
            members[label].append(sector)
        return {sector: frozenset(members[label]) for sector, label in enumerate(labels.tolist())}

    def _nodes(self, members: Members) -> int:
        return int(self._sectors.nodes[list(members)].sum())

    def _require_small(self, members: Members) -> None:
        if self._nodes(members) > _MOST_SHARE * self._sectors.nodes.sum():
            raise NotSeparable("the damage reaches most of the network")

    def _area(self, members: Members) -> Area:
        area = self._areas.pop(members, None)
        room = _KEPT_SHARE * self._sectors.nodes.sum() - self._nodes(members)
        while sum(map(self._nodes, self._areas)) > room:
            del self._areas[next(iter(self._areas))]
        area = area or Area(self._setup, self._sectors, members, self._new_strategy)
        self._areas[members] = area
        return area
