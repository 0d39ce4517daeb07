"""What the controller knows of the whole network, as one area sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...feeders_dss.grid.part import Part, placed, taken
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.operation.limit_tiers import LimitTiers
from ...feeders_dss.operation.limits import Limits, Period
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import TimingState
from ...feeders_dss.typing import Complexes
from ...optimizer.problem import Situation
from ...optimizer.strategy import Outlook
from ...validators.ac_check import Engine


@dataclass(frozen=True, eq=False)
class AreaView:
    """The situation and the `Outlook` of one area, with the whole network's limits.

    Attributes:
        boundary_kva: What the sectors that are left out draw from its backbone now, by node.
    """

    part: Part
    engine: Engine
    whole: Situation
    outlook: Outlook
    boundary_kva: Complexes | None

    @cached_property
    def situation(self) -> Situation:
        part, whole = self.part, self.whole
        return replace(
            whole,
            state=part.state(whole.state),
            stored_kwh=whole.stored_kwh[part.ders],
            period=self._period(whole.period),
            memory=self._memory(whole.memory),
        )

    def period(self, first: int, steps: int) -> Period:
        return self._period(self.outlook.period(first, steps))

    def conditions(self, step: int) -> Conditions:
        return self._conditions(self.outlook.conditions(step))

    def damage(self, step: int) -> Damage:
        return self.part.damage(self.outlook.damage(step))

    def deliveries(self) -> Mapping[str, Sequence[int]]:
        return self.part.own(self.outlook.deliveries())

    def changes(self) -> list[int]:
        return [k for k in self.outlook.changes() if self.damage(k) != self.damage(k - 1)]

    def probe(self, state: State, load_factor: float) -> Solution | None:
        now = self.situation.period.conditions
        return self.engine.solve(state, replace(now, load_scale=now.load_scale * load_factor))

    def _conditions(self, conditions: Conditions) -> Conditions:
        return replace(self.part.conditions(conditions), boundary_kva=self.boundary_kva)

    def _period(self, period: Period) -> Period:
        part, conditions = self.part, self._conditions(period.conditions)
        scheduled, residual_a = taken(period.scheduled, part.loads), period.residual_limits_a
        if scheduled is not None and np.array_equal(scheduled, conditions.load_scale):
            scheduled = None  # the cold loads are elsewhere
        if residual_a:
            branches = enumerate(part.branches.tolist())
            residual_a = {k: residual_a[branch] for k, branch in branches if branch in residual_a}
        return replace(
            period,
            conditions=conditions,
            limits=self._limits(period.limits),
            normal=part.state(period.normal),
            damage=part.damage(period.damage),
            scheduled=scheduled,
            following_kw=taken(period.following_kw, part.ders),
            forming_kw=taken(period.forming_kw, part.ders),
            normal_limits=period.normal_limits and self._limits(period.normal_limits),
            emergency=period.emergency and self._limits(period.emergency),
            unaided=period.unaided and part.state(period.unaided),
            unaided_limits=period.unaided_limits and self._limits(period.unaided_limits),
            part_limits=period.part_limits and self._limits(period.part_limits),
            load_margin=taken(period.load_margin, part.loads),
            service_inlets=taken(period.service_inlets, part.inlets),
            refit=period.refit and partial(self._refitted, period),
            residual_limits_a=residual_a,
        )

    def _refitted(self, whole: Period, later: Period) -> Period:
        assert whole.refit is not None
        if not (tiers := LimitTiers.of(later)).are_widened:
            return later
        then = self._period(whole.refit(with_demand(whole, self.part, later.conditions)))
        return tiers.fitted_to(LimitTiers.of(then)).applied_to(replace(later, unaided=then.unaided))

    def _limits(self, limits: Limits) -> Limits:
        nodes, inlets = self.part.nodes, self.part.inlets
        return Limits(limits.vmin_pu[nodes], limits.vmax_pu[nodes], limits.loading[inlets])

    def _memory(self, memory: TimingState) -> TimingState:
        part, ordered = self.part, memory.ordered_min.items()
        return replace(
            memory,
            coldness=memory.coldness[part.loads],
            live_min=memory.live_min[part.ders],
            output_kw=memory.output_kw[part.ders],
            ordered_min={key: at for key, at in ordered if key.partition(" ")[2] in part.names},
            earliest_min=part.own(memory.earliest_min),
            given_kwh=taken(memory.given_kwh, part.ders),
        )


def with_demand(whole: Period, part: Part, conditions: Conditions) -> Period:
    """A period of the whole network in which a part's loads draw as under its own conditions."""
    load_scale = placed(whole.conditions.load_scale, part.loads, conditions.load_scale)
    scheduled = None if np.array_equal(load_scale, whole.scheduled_scale) else whole.scheduled_scale
    conditions = replace(whole.conditions, load_scale=load_scale)
    return replace(whole, conditions=conditions, scheduled=scheduled)
