"""The baseline from information gap decision theory, which needs no bounds on the loads.

    maximise    alpha
    subject to  restored(z, a) >= delta * (the most that any plan restores at the forecast)
                for all a with   |load - forecast| <= alpha forecast
                                 PV and wind >= (1 - beta) forecast

The sets grow with alpha, so a plan's own alpha is found by bisection. A robust search then looks
for a plan that bears one step more, until there is none.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from ....scenarios.assets.uncertainty_set import UncertaintySet
from ...driver.context import Context
from ...strategy import Decision
from .budgets import BudgetSearch
from .columns import RobustPeriod
from .exposure import UncertainPeriod
from .generation import Candidate, RobustContext
from .judge import WorstCaseEvaluator
from .strategies import Drom

_ALPHAS = (1.02 ** np.arange(117) - 1).tolist()
"""The load errors that are tried, each 2 % more load than the last.

They end at ten times the forecast, as in `uncertainty`.
"""
_TOO_LITTLE = (
    "No plan was found that restores controller.robust.igdt_restored with so little PV and wind. "
    "This is the plan for the forecast."
)


class Igdt(Drom):
    """The switching that bears the largest error of the loads, and still restores a set share."""

    def plan(self, context: Context) -> None:
        task = self._task(context)
        _, search = self._search(task, context.outlook, 1, context.clock)
        self._conclude(context, None, search)
        if not (plan := search.chosen and search.chosen.best):
            return
        usual = UncertainPeriod.of(task.setup, task.problem.situation)
        outage_kw = float(task.problem.value_kw(usual.situation.period)[usual.outage].sum())
        demanded_kw = self.settings.robust.igdt_restored * (outage_kw - plan.lost_kw)
        task = replace(task, most_lost_kw=outage_kw - demanded_kw + task.problem.operation_kw)
        beta = self.settings.robust.igdt_shortfall
        exposures = [replace(usual, set=envelope(usual, alpha, beta)) for alpha in _ALPHAS]

        log: list[dict[str, Any]] = []
        borne = 0
        while True:
            borne = _first_failure(context, task, plan, exposures, borne)
            alpha, expected = _ALPHAS[borne - 1] if borne else None, plan.judges[0].expected
            log.append({"alpha": alpha, "open": " ".join(sorted(expected.state.open))})
            context.facts = {"alpha": alpha, "restored_kw": expected.restored_kw}
            context.tables = {"plans": log}
            context.offer(Decision(plan.stages))
            if not borne:
                context.facts["notice"] = _TOO_LITTLE
            if borne == len(exposures):
                return
            search = BudgetSearch(task, [exposures[borne]], context.clock)
            search.meets(exposures[borne].set.budget, 1.0)
            context.cut_short = context.cut_short or search.reason
            better = search.chosen and search.chosen.best
            if not better or better.lost_kw > task.most_lost_kw:
                return
            plan, borne = better, borne + 1


def _first_failure(
    context: Context,
    task: RobustContext,
    plan: Candidate,
    exposures: list[UncertainPeriod],
    borne: int,
) -> int:
    """The index of the first set in which the plan restores too little.

    The plan is known to bear the first `borne` sets.
    """

    def fails(exposure: UncertainPeriod) -> bool:
        state, heaviest = plan.stages[-1].state, RobustPeriod(exposure, 1.0).heaviest()
        judge = WorstCaseEvaluator(task.setup, exposure.situation, state, task.check, exposure)
        worst = judge.respond(heaviest)
        if worst.safe and worst.lost_kw <= task.most_lost_kw:
            worst = judge.assess(context.clock, (heaviest,), any_failure=True).outcomes[0]
        return not worst.safe or worst.lost_kw > task.most_lost_kw

    return bisect_left(exposures, True, lo=borne, key=fails)


def envelope(usual: UncertainPeriod, alpha: float, beta: float) -> UncertaintySet:
    """Every load that is no set-point within `alpha` of its forecast, and PV `beta` below it."""
    forecast, network = usual.set.forecast, usual.setup.scope.network
    loads = np.flatnonzero(~usual.free & (network.load_kva * forecast.load_scale != 0))
    renewable = np.array([der.renewable for der in network.feeder.ders], bool)
    ders = np.flatnonzero(renewable & (forecast.available_kw > 0))
    scale, available_kw = forecast.load_scale[loads], forecast.available_kw[ders]
    low = np.append(scale - min(alpha, 1.0) * np.abs(scale), (1 - beta) * available_kw)
    high = np.append(scale + alpha * np.abs(scale), available_kw)
    return UncertaintySet(forecast, loads, ders, low, high, len(loads), len(ders), len(low))
