"""The restoration problem: its periods, the outage area, and what each load is worth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ....feeders_dss.grid.state import State
from ....feeders_dss.linear.lindistflow import Correction
from ....feeders_dss.operation.limits import Limits, Period, Verdict, stored_after_kwh
from ....feeders_dss.operation.solution import Solution
from ....feeders_dss.typing import Bools, Floats
from ....scenarios.schema.benders import BendersSettings
from ...ac_feedback import AcFeedback, ActiveLimits
from ...problem import ControlScope, ProblemFactory, RestorationProblem, Situation
from ...strategy import Check, Outlook, Setup
from . import cones

_TIE = 1e-6
"""The share of the area's weighted demand within which two plans serve the same."""


@dataclass(frozen=True, eq=False)
class AggregatedPeriod:
    """One period of a model, which stands for one or more of the outage."""

    period: Period
    covers: range


@dataclass(frozen=True, eq=False)
class OutageProblem:
    """The data of one search, for the whole restorative period."""

    setup: Setup
    situation: Situation
    outlook: Outlook
    check: Check | None
    steps: Sequence[range]
    """The steps that each period covers, counted from now."""
    periods: Sequence[Period]
    area: Bools
    """The buses at which the plan may switch and shed. All others keep their supply."""
    active_limits: ActiveLimits = field(default_factory=ActiveLimits)

    @classmethod
    def ahead(
        cls, setup: Setup, situation: Situation, outlook: Outlook, check: Check | None
    ) -> OutageProblem:
        """The outage problem that lasts to the first announced repair, or else for the horizon."""
        count, network = min([setup.horizon_steps, *outlook.changes()]), setup.scope.network
        each = [situation.period, *(outlook.period(step, 1) for step in range(1, count))]
        starts = [
            step
            for step in range(count)
            if step == 0 or _stores(setup) or not _alike(each[step], each[step - 1])
        ]
        steps = [range(*ends) for ends in pairwise([*starts, count])]
        periods = [replace(each[run[0]], hours=len(run) * each[run[0]].hours) for run in steps]
        area = ~network.supply(_untouched(situation)).buses
        area |= setup.settings.benders.area == "feeder"
        return cls(setup, situation, outlook, check, steps, periods, area)

    @property
    def settings(self) -> BendersSettings:
        return self.setup.settings.benders

    @property
    def untouched(self) -> State:
        """The state that supplies only what lies outside the area."""
        state = _untouched(self.situation)
        return replace(state, forming=frozenset()) if self.area.all() else state

    @property
    def stores(self) -> bool:
        return _stores(self.setup)

    @property
    def conic(self) -> bool:
        return self.settings.power_flow == "cones" and self.setup.model.balanced

    @cached_property
    def exact(self) -> bool:
        """Whether the model relaxes the AC equations, so that its bounds hold for them."""
        return self.conic and cones.leave_nothing_out(self.setup.model)

    @cached_property
    def problem(self) -> RestorationProblem:
        """The restoration problem in which the switches with an end in the outage area can move."""
        scope, network = self.setup.scope, self.setup.scope.network
        return self.frame(
            scope.operable & self.touching(self.area), self.situation, network.load_connected
        )

    def frame(self, operable: Bools, situation: Situation, loads: Bools) -> RestorationProblem:
        """A problem in which only these switches, and the breakers of these loads, can move."""
        scope: ControlScope = replace(
            self.setup.scope,
            operable=operable,
            shedding="none",
            behind_held_switches=self.sheddable & loads,
        )
        plain = self.setup.settings.formulation == "plain"
        return ProblemFactory(self.setup.model, plain).frame(scope, situation)

    def touching(self, buses: Bools) -> Bools:
        """The branches with an end at one of these buses."""
        network = self.setup.scope.network
        found = buses[network.branch_bus]
        found[network.link_branch[buses[network.link_to]]] = True
        return found

    @cached_property
    def sheddable(self) -> Bools:
        scope = self.setup.scope
        inside = self.area[scope.network.load_bus]
        return scope.sheddable & inside & (scope.shedding != "none")

    @cached_property
    def demand_kwh(self) -> Floats:
        """The scheduled demand in kWh, by period and load."""
        network = self.setup.scope.network
        scales = np.array([period.hours * period.scheduled_scale for period in self.periods])
        return np.maximum(scales * network.load_kva.real, 0.0) * network.load_connected

    @cached_property
    def value_kwh(self) -> Floats:
        """The weighted demand in the area. A load that has been restored is worth a little more."""
        scope, network = self.setup.scope, self.setup.scope.network
        worth = scope.weights * (1 + scope.min_gain * self.problem.served_now)
        return self.demand_kwh * worth * self.area[network.load_bus]

    @cached_property
    def tie_kwh(self) -> float:
        return _TIE * max(float(self.value_kwh.sum()), 1.0)

    @cached_property
    def anchor(self) -> Solution | None:
        """The present state in AC, at which a model that is not exact starts corrected."""
        return self.check(self.situation.state).solution if self.check and not self.exact else None

    def first_feedback(self, conic: bool) -> AcFeedback:
        """The feedback that a model starts with.

        Where the model can be too pessimistic, AC gets to see what it puts just outside the limits.
        """
        coarse = not replace(self.problem, scope=self.setup.scope).fine_grained
        allow_slack = coarse and self.check is not None and not self.exact
        return AcFeedback(self.correction(conic), self.active_limits, allow_slack=allow_slack)

    def correction(self, conic: bool) -> Correction:
        model = self.setup.model
        if self.anchor is None:
            return model.uncorrected
        return cones.remainder(model, self.anchor) if conic else model.correct(self.anchor)

    @cached_property
    def heaviest(self) -> frozenset[int]:
        """The periods with more load than any later one. As breakers stay closed, these bind."""
        kw = self.setup.scope.network.load_kva.real
        load_kw = np.array([kw @ period.conditions.load_scale for period in self.periods])
        return frozenset(t for t, kw in enumerate(load_kw) if np.all(kw > load_kw[t + 1 :]))

    def only(self, kept: frozenset[int]) -> list[AggregatedPeriod]:
        """The kept periods as a relaxation: what is served in one counts since the one before."""
        ends = [0, *sorted(t + 1 for t in kept)]
        return [
            AggregatedPeriod(self.periods[end - 1], range(start, end))
            for start, end in pairwise(ends)
        ]

    @property
    def whole(self) -> list[AggregatedPeriod]:
        return self.only(frozenset(range(len(self.periods))))

    def outline(self, most: int) -> list[AggregatedPeriod]:
        """A relaxation of few periods. With batteries, whose every hour counts, they are means."""
        if not self.stores:
            kept = sorted(self.heaviest)
            spread = np.linspace(len(kept) - 1, 0, most).round().astype(int)
            return self.only(frozenset(kept[k] for k in spread))
        ends = np.unique(np.linspace(0, len(self.periods), most + 1).round().astype(int))
        return [self._mean(range(start, end)) for start, end in pairwise(ends.tolist())]

    def _mean(self, covers: range) -> AggregatedPeriod:
        """The mean of these periods, with the widest of their limits.

        The present enters as it is measured, and not as it was forecast.
        """
        periods = [self.periods[t] for t in covers]
        hours, limits = [p.hours for p in periods], [p.limits for p in periods]
        mean = partial(np.average, axis=0, weights=hours)
        forecast = self.outlook.period(covers[0], len(covers))
        conditions = replace(
            forecast.conditions,
            load_scale=mean([p.conditions.load_scale for p in periods]),
            available_kw=mean([p.conditions.available_kw for p in periods]),
        )
        widest = Limits(
            np.min([own.vmin_pu for own in limits], axis=0),
            np.max([own.vmax_pu for own in limits], axis=0),
            np.max([own.loading for own in limits], axis=0),
        )
        period = replace(forecast, hours=sum(hours), conditions=conditions, limits=widest)
        return AggregatedPeriod(period, covers)

    def verdicts(self, states: Sequence[State]) -> list[Verdict]:
        """The AC verdict on each period's state, with the energy that earlier periods leave."""
        assert self.check is not None
        verdicts, stored_kwh = [], self.situation.stored_kwh
        for state, period in zip(states, self.periods, strict=True):
            verdicts.append(self.check(state, period=period, stored_kwh=stored_kwh))
            if ac := verdicts[-1].solution:
                feeder = self.setup.case.feeder
                stored_kwh = stored_after_kwh(feeder, stored_kwh, ac.der_kva.real, period.hours)
        return verdicts


def _untouched(situation: Situation) -> State:
    now, normal = situation.state, situation.period.normal
    return replace(now, open=now.open | normal.open, forming=now.forming & normal.forming)


def _stores(setup: Setup) -> bool:
    return any(der.stores_energy for der in setup.case.feeder.ders)


def _alike(one: Period, other: Period) -> bool:
    """Whether two steps can share a period.

    The present step differs where it is partly over, or its generators are not yet ready.
    """
    hurried = any(
        cap_kw is not None and np.any(cap_kw < other.conditions.available_kw)
        for cap_kw in (other.following_kw, other.forming_kw)
    )
    return one.conditions.same_as(other.conditions) and one.hours == other.hours and not hurried
