"""What one period leaves open once the switches are set: what may stray, and what may answer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...feeders_dss.cells import Cells
from ...feeders_dss.limits import Period
from ...feeders_dss.model import Bools, Floats
from ...scenarios.uncertainty_set import UncertaintySet
from ..problem import Authority, Situation
from ..strategy import Setup


@dataclass(frozen=True, eq=False)
class Exposure:
    setup: Setup
    situation: Situation
    set: UncertaintySet
    outage: Bools
    """The loads to restore. The others are firm."""
    free: Bools
    """The loads whose kW is a set-point, and so is part of the recourse and not uncertain."""
    allowance_kw: Floats
    """For each DER: the most that this period may draw from it."""

    @classmethod
    def of(cls, setup: Setup, situation: Situation) -> Exposure:
        case, authority, period = setup.case, setup.authority, situation.period
        outage = outage_area(authority, situation)
        free = outage & authority.sheddable & (authority.network.load_kva.real > 0)
        free &= authority.shedding == "continuous"
        steps = max(round(period.hours / case.step_h), 1)
        around = case.uncertainty.around(period.conditions, situation.step, steps, certain=free)
        return cls(setup, situation, around, outage, free, np.full(len(case.feeder.ders), np.inf))

    def capped(self, budget: int) -> Exposure:
        return replace(self, set=self.set.capped(budget))

    def period_at(self, deviation: Floats) -> Period:
        """Each load is worth what it is in the forecast. The limits are those that the plant
        would have at this point, so what the healthy feeder breaks there is excused.
        """
        period, conditions, healthy = (
            self.situation.period,
            self.set.at(deviation),
            self.setup.healthy,
        )
        limits, scheduled = period.limits, period.scheduled_scale
        if healthy and self.setup.case.scenario.limits.excuse_healthy and deviation.any():
            drawn = period.conditions.load_scale
            warm = np.divide(scheduled, drawn, out=np.ones(len(drawn)), where=drawn != 0)
            without_surge = replace(conditions, load_scale=conditions.load_scale * warm)
            limits = healthy(period.hours, without_surge, period.damage).limits
        return replace(
            period, conditions=conditions, limits=limits, scheduled=scheduled, normal_is_safe=False
        )


def outage_area(authority: Authority, situation: Situation) -> Bools:
    """The loads that the damage cuts off from their normal supply, restored since or not."""
    network, period = authority.network, situation.period
    cells, damage = Cells(network, authority.operable, situation.state), period.damage
    faulted = np.isin(cells.of_bus, list(cells.faulted(damage.faulted)))
    closed = network.closed(
        period.normal.open | damage.names | (damage.stuck & situation.state.open)
    )
    closed[network.link_branch[faulted[network.link_from] | faulted[network.link_to]]] = False
    part = network.components(closed)
    roots = [network.bus_index[s.bus] for s in network.feeder.sources if s.name not in damage.names]
    supplied = np.isin(part, part[roots]) & ~faulted
    return ~supplied[network.load_bus] & network.load_connected
