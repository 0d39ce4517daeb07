"""Decides for a large network area by area, and widens an area only where that can gain."""

from __future__ import annotations

import gc
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...feeders_dss.grid.part import NotSeparable
from ...feeders_dss.grid.sectors import Sectors
from ...optimizer.problem import ProblemFactory, RestorationProblem, Situation
from ...optimizer.strategies.mpc import Mpc
from ...optimizer.strategy import Check, Decision, Outlook, Setup
from .area import Area, AreaDecision, Members
from .merge import merged
from .reach import Reach

_MOST_SHARE = 2 / 3
"""The share of the network's nodes beyond which an area saves too little to be made."""
_WIDENING_WORK = 6
"""The nodes of all widened areas in one decision, in multiples of `controller.area_nodes`."""
_MOST_MERGED = 2
"""The nodes up to which separate outages are merged to share capacity, in the same multiples.

In a storm every area borders on another, and they would all grow into one.
"""
_WORSE = 1.25
"""The factor by which an area's dark load must grow before a vain widening is tried again."""


class ByAreas:
    """An `mpc` for each area in which something is amiss, or else one for the whole network."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._whole = setup, Mpc(setup)
        self.capabilities = self._whole.capabilities
        self._problems = ProblemFactory(setup.model, plain=False)
        self._areas: dict[Members, Area] = {}
        """The areas that have been made, the last used last."""
        self._in_vain: dict[tuple[Members, frozenset[int]], float] = {}
        """The dark kW of each vain widening, by the wider area and its transfer switches."""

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
        reach = Reach(self._sectors, problem)
        amiss, groups = reach.amiss(present), reach.groups()
        first = {groups[sector] for sector in amiss}
        for members in first:
            self._require_small(members)
        self._make_room(first)

        def decided(members: Members) -> AreaDecision:
            return self._area(members).decide(situation, outlook, ac)

        answers = {members: decided(members) for members in sorted(first, key=min)}
        self._widen(problem, reach, groups, answers, decided)
        return merged(problem, present, list(answers.values()), check)

    def _widen(
        self,
        problem: RestorationProblem,
        reach: Reach,
        groups: dict[int, Members],
        answers: dict[Members, AreaDecision],
        decided: Callable[[Members], AreaDecision],
    ) -> None:
        """Adds neighbours to areas that leave load dark, the worst first, while that pays."""
        area_nodes, span_min = self._setup.settings.area_nodes, 60 * problem.outage_h
        work = _WIDENING_WORK * area_nodes

        def widened(members: Members) -> Members:
            wider = members
            for sector in reach.neighbours(answers[members]):
                more = next((other for other in answers if sector in other), None)
                if not more or self._nodes(wider | more) <= _MOST_MERGED * area_nodes:
                    wider |= more or groups[sector]
            return wider

        def gains(wider: Members) -> bool:
            """Whether the wider area saves more than those in it. It then takes their place."""
            answer, replaced = decided(wider), [other for other in answers if other & wider]
            saved_kwh = sum(answers[other].saved_kwh(span_min) for other in replaced)
            if answer.saved_kwh(span_min) <= saved_kwh + problem.tolerance_kw * span_min / 60:
                return False
            for other in replaced:
                del answers[other]
            answers[wider] = answer
            return True

        for members in sorted(answers, key=lambda members: -answers[members].lost.kw[-1]):
            while work > 0 and members in answers and (wider := widened(members)) != members:
                dark_kw, trial = answers[members].dark_kw, (wider, reach.transfer_switches(wider))
                if 0 < dark_kw <= _WORSE * self._in_vain.get(trial, 0.0):
                    break
                self._require_small(wider)
                work -= self._nodes(wider)
                if not gains(wider):
                    self._in_vain[trial] = dark_kw
                self._make_room(answers)
                members = wider

    def _nodes(self, members: Members) -> int:
        return int(self._sectors.nodes[list(members)].sum())

    def _require_small(self, members: Members) -> None:
        if self._nodes(members) > _MOST_SHARE * self._sectors.nodes.sum():
            raise NotSeparable("the damage reaches most of the network")

    def _make_room(self, needed: Collection[Members]) -> None:
        """Drops the areas that were used longest ago, until all hold no more than the network."""
        room = self._sectors.nodes.sum() - sum(map(self._nodes, needed))
        idle = [members for members in self._areas if members not in needed]
        dropped = [m for k, m in enumerate(idle) if sum(map(self._nodes, idle[k:])) > room]
        for members in dropped:
            del self._areas[members]
        if dropped:
            gc.collect()  # an area refers to itself, and holds an engine of up to 100 MB

    def _area(self, members: Members) -> Area:
        area = self._areas.pop(members, None)
        area = area or Area(self._setup, self._sectors, members)
        self._areas[members] = area
        return area
