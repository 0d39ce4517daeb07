"""How long the look-ahead expects damage to last that has no estimate."""

from __future__ import annotations

from statistics import mean

from ...feeders_dss.grid.state import SUSPECTED
from ...scenarios.schema.scenario import Scenario
from ..problem import Situation


def expected_outage_min(scenario: Scenario, situation: Situation) -> float:
    """The minutes for which damage without an estimate is expected to last.

    A fault that is only suspected keeps a whole cell dark until a crew is free to cut it clear.
    That time is known only for crews that announce their work.
    """
    crews, damage, now_min = scenario.crews, situation.period.damage, situation.memory.at_min
    given_min = scenario.controller.expected_outage_min
    unknown = damage.names.difference(damage.expected_repair_min)
    suspected = all(name.startswith(SUSPECTED) for name in unknown)
    if not (suspected and crews.total and crews.announce and crews.cut_clear):
        return given_min
    free_min = max(now_min, crews.start_min, *damage.expected_clear_min.values())
    cleared_min = free_min - now_min + (crews.travel_min or 0.0) + mean(crews.clear_min)
    return min(given_min, max(cleared_min, scenario.step_min))
