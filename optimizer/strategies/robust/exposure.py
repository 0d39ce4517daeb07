"""What one period leaves open once the switches are set: what may stray, and what may answer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ....feeders_dss.grid.cells import Cells
from ....feeders_dss.operation.limits import Period
from ....feeders_dss.typing import Bools, Floats
from ....scenarios.assets.uncertainty_set import UncertaintySet
from ...problem import ControlScope, Situation
from ...strategy import Outlook, Setup
from .losses import Losses

_MOST_PERIODS = 6
"""The most periods in a horizon.

Each adds a power flow to the master for every point, and a sub-problem to every iteration.
"""


@dataclass(frozen=True, eq=False)
class UncertainPeriod:
    """One period with its uncertainty set, its outage area and its recourse."""

    setup: Setup
    situation: Situation
    set: UncertaintySet
    outage: Bools
    """Whether each load is one to restore. The others are firm."""
    free: Bools
    """The loads whose kW is a set-point, and so is part of the recourse and not uncertain."""
    allowance_kw: Floats
    """The most kW that this period may draw from each DER."""
    hours: float
    """The hours of this period, and of the later ones that it stands for."""
    losses: Losses | None = None
    """The piecewise-linear losses, which stand in for AC's where the AC check is switched off."""

    @classmethod
    def of(cls, setup: Setup, situation: Situation) -> UncertainPeriod:
        case, scope, period = setup.case, setup.scope, situation.period
        outage = outage_area(scope, situation)
        free = outage & scope.sheddable & (scope.network.load_kva.real > 0)
        free &= scope.shedding == "continuous"
        steps = max(round(period.hours / case.step_h), 1)
        around = case.uncertainty.around(period.conditions, situation.step, steps, certain=free)
        unlimited_kw = np.full(len(case.feeder.ders), np.inf)
        return cls(setup, situation, around, outage, free, unlimited_kw, period.hours)

    def capped(self, budget: int) -> UncertainPeriod:
        return replace(self, set=self.set.capped(budget))

    def forecast_alone(self) -> UncertainPeriod:
        return replace(self, set=self.set.forecast_alone())

    def period_at(self, deviation: Floats) -> Period:
        """The period at one point of the set, with each load worth what it is in the forecast.

        The limits are those that the plant would have at this point, so what the healthy feeder
        breaks there is excused.
        """
        period, conditions, healthy = (
            self.situation.period,
            self.set.at(deviation),
            self.setup.healthy,
        )
        limits, scheduled = period.limits, period.scheduled_scale
        strays = deviation.any() or not self.set.holds_forecast
        if healthy and self.setup.case.scenario.limits.excuse_healthy and strays:
            drawn = period.conditions.load_scale
            warm = np.divide(scheduled, drawn, out=np.ones(len(drawn)), where=drawn != 0)
            diversified = replace(conditions, load_scale=conditions.load_scale * warm)
            limits = healthy(period.hours, diversified, period.damage).limits
        return replace(
            period, conditions=conditions, limits=limits, scheduled=scheduled, normal_is_safe=False
        )


def exposures_ahead(
    setup: Setup, situation: Situation, outlook: Outlook, steps: int
) -> list[UncertainPeriod]:
    """The step that starts now, then the rest of `steps` in a few periods of equal length.

    Batteries spread their energy evenly over these, so that no period's recourse ties another's.
    """
    exposures = [UncertainPeriod.of(setup, situation)]
    bounds = np.unique(np.linspace(1, steps, _MOST_PERIODS).round().astype(int)).tolist()
    for first, end in pairwise(bounds):
        period, last = outlook.period(first, end - first), exposures[-1]
        later = UncertainPeriod.of(
            setup, replace(situation, period=period, step=situation.step + first)
        )
        if later.set.same_as(last.set):
            exposures[-1] = replace(last, hours=last.hours + later.hours)
        else:
            exposures.append(later)
    hours, allowance_kw = sum(e.hours for e in exposures), exposures[0].allowance_kw.copy()
    for d, der in enumerate(setup.case.feeder.ders):
        if der.kind == "battery":
            usable_kwh = max(situation.stored_kwh[d] - der.reserve_kwh, 0.0)
            allowance_kw[d] = usable_kwh * der.efficiency / hours
    return [replace(exposure, allowance_kw=allowance_kw) for exposure in exposures]


def outage_area(scope: ControlScope, situation: Situation) -> Bools:
    """The loads that the damage cuts off from their normal supply, restored since or not."""
    network, period, damage = scope.network, situation.period, situation.period.damage
    # A fault reaches past a switch that is stuck closed.
    working = np.array([damage.stuck.isdisjoint(b.names) for b in network.branches], bool)
    cells = Cells(network, scope.operable & working, situation.state)
    faulted = np.isin(cells.of_bus, list(cells.faulted(damage.faulted)))
    closed = network.closed(
        period.normal.open | damage.names | (damage.stuck & situation.state.open)
    )
    closed[network.link_branch[faulted[network.link_from] | faulted[network.link_to]]] = False
    part = network.components(closed)
    roots = [network.bus_index[s.bus] for s in network.feeder.sources if s.name not in damage.names]
    supplied = np.isin(part, part[roots]) & ~faulted
    return ~supplied[network.load_bus] & network.load_connected
