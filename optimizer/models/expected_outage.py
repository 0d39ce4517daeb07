"""How long the look-ahead expects damage to last that has no estimate."""

from __future__ import annotations

from statistics import mean

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import SUSPECTED, Damage
from ...feeders_dss.typing import Floats
from ...scenarios.events.event import step_of
from ...scenarios.schema.scenario import Scenario
from ..problem import Situation


def chance_of_lasting(hours: Floats, expected_h: float) -> Floats:
    """The chance that an outage lasts this much longer, if it does `expected_h` on average.

    This is the Lomax distribution, whose expectation grows by an hour with each hour that passes.
    """
    return (1 + hours / expected_h) ** -2.0


def hours_until_chance(chance: float, expected_h: float) -> float:
    """The time after which an outage still lasts with only this chance."""
    return float(expected_h * (chance**-0.5 - 1))


class OutageHistory:
    """Remembers since when each piece of damage has stood, and what the outage has cost so far."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._at_min = scenario, 0.0
        self._since_min: dict[str, float] = {}
        self.unserved_kwh: Floats = np.zeros(1)
        """What each load has lost since the feeder was last undamaged."""

    def note(self, situation: Situation, network: Network) -> None:
        """Takes in the situation of a decision, whose state has stood since the last."""
        served = situation.state.pickup * network.supply(situation.state).loads
        unserved_kw = network.load_kva.real.clip(min=0) * situation.period.scheduled_scale
        unserved_kw *= (1 - served) * network.load_connected
        now_min, names = situation.memory.at_min, situation.period.damage.names
        hours = max(now_min - self._at_min, 0.0) / 60
        self.unserved_kwh = (self.unserved_kwh + hours * unserved_kw) * bool(self._since_min)
        began_min = now_min if situation.step else -(self._scenario.blackout_min or 0.0)
        self._since_min = {name: self._since_min.get(name, began_min) for name in names}
        self._at_min = now_min

    def without_estimate(self, damage: Damage, step: int) -> frozenset[str]:
        """The damage for which no repair is announced, or whose repair is overdue."""
        step_min, expected_min = self._scenario.step_min, damage.expected_repair_min
        return frozenset(
            name for name in damage.names if step_of(expected_min.get(name, 0.0), step_min) <= step
        )

    def expected_min(self, situation: Situation) -> float:
        """The minutes for which damage without an estimate is expected to go on.

        They are `controller.expected_outage`, plus the time for which the oldest has stood. A
        fault that is only suspected keeps a whole cell dark until a crew is free to cut it clear.
        That time is known only for crews that announce their work.
        """
        scenario, damage, now_min = self._scenario, situation.period.damage, situation.memory.at_min
        unknown, crews = self.without_estimate(damage, situation.step), scenario.crews
        since_min = min((self._since_min.get(name, now_min) for name in unknown), default=now_min)
        expected_min = scenario.controller.expected_outage_min + max(now_min - since_min, 0.0)
        suspected = all(name.startswith(SUSPECTED) for name in unknown)
        if not (suspected and crews.total and crews.announce and crews.cut_clear):
            return expected_min
        free_min = max(now_min, crews.start_min, *damage.expected_clear_min.values())
        cleared_min = free_min - now_min + (crews.travel_min or 0.0) + mean(crews.clear_min)
        return min(expected_min, max(cleared_min, scenario.step_min))
