"""The way back to normal, where its own interruption makes load cold.

A transfer by hand leaves load dark for minutes. On a feeder without room, the surge after that
breaks a limit, and would keep the feeder out of its normal state for good.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.operation.limit_tiers import LimitTiers
from ..problem import RestorationProblem
from ..strategy import Check, Outlook
from ..switching.sequencer import Sequencer, Sheet, order_in

_DAY_MIN = 24 * 60


def way_through_surge(
    problem: RestorationProblem, check: Check, outlook: Outlook, steps_left: int
) -> Sheet | None:
    """The sheet to the normal state that keeps to the emergency limits, if waiting cannot help.

    Waiting helps if the lightest step of the next day would allow a safe way.
    """
    period = problem.situation.period
    if not (problem.scope.times.cold and period.protection_alone and check(period.normal).safe):
        return None
    lenient = LimitTiers.of(period).for_own_surge().applied_to(period)
    sheet = order_in(lenient, problem, check, period.normal)
    if sheet is None or _lighter_load_helps(problem, check, outlook, steps_left):
        return None
    return sheet


def _lighter_load_helps(
    problem: RestorationProblem, check: Check, outlook: Outlook, steps_left: int
) -> bool:
    now, load_kw = problem.situation, problem.network.load_kva.real
    # The last step is kept for a sheet that runs over the end of its own.
    steps = range(1, min(steps_left, round(_DAY_MIN / (60 * now.period.hours)) + 1))
    if not steps:
        return False
    later = outlook.period(min(steps, key=lambda k: load_kw @ outlook.conditions(k).load_scale), 1)
    warm = replace(now.memory, coldness=np.zeros_like(now.memory.coldness))
    then = replace(problem, situation=replace(now, period=later.warm(), memory=warm))
    sheet = Sequencer.tuning(then, partial(check, period=later.warm())).order(later.normal)
    return bool(sheet and np.all(sheet[-1].state.pickup == 1))
