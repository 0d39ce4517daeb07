"""Closed transitions that must pass through a state outside the normal limits of voltage.

While the work zone is still live, a tie may carry more than it will afterwards. A low voltage
between two operations that follow at once harms customers less than an interruption does.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...feeders_dss.operation.limit_tiers import LimitTiers
from ..problem import ControlScope, Situation
from ..strategy import Check, Stage
from .order import Planner, Policy
from .sheet_times import timed


def uninterrupted(
    scope: ControlScope, situation: Situation, stages: Sequence[Stage], check: Check, policy: Policy
) -> tuple[Stage, ...] | None:
    """Another sheet to the same state that interrupts fewer loads, or None if there is none.

    Its states keep to every rating. Those that only keep to the emergency limits of voltage are
    made at the last moment, so that none of them stands.
    """
    if not (count := _interrupted(scope, situation, stages)):
        return None
    period, tiers = situation.period, LimitTiers.of(situation.period)
    limits = replace(tiers.emergency, loading=tiers.binding.loading)
    lenient = replace(situation, period=replace(period, limits=limits, refit=None))
    policy = replace(policy, cuts_last=True, redispatch=None)
    way = list(Planner(scope, lenient, stages[-1].state, check, policy).run() or ())
    if not way or _interrupted(scope, situation, way) >= count:
        return None
    for k in reversed(range(len(way))):
        if check(way[k].state, period=period).safe:
            continue
        if k == len(way) - 1:
            return None
        way[k] = replace(way[k], at_min=way[k + 1].at_min)
    return timed(scope, situation, way)


def _interrupted(scope: ControlScope, situation: Situation, stages: Sequence[Stage]) -> int:
    """The number of loads that have supply before and after a sheet, but not throughout."""
    states = [situation.state, *(stage.state for stage in stages)]
    served = np.array([scope.network.supply(state).loads for state in states])
    return int(np.sum(served[0] & served[-1] & ~served.all(axis=0)))
