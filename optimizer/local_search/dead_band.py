"""Plans that hold wherever in their dead bands the feeder's own regulators come to rest.

A search solves each plan straight from the present taps. Operation by operation, the regulators can
end on others, and a plan at the edge of its voltage limit then has no safe order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.operation.limit_tiers import LimitTiers
from ...feeders_dss.operation.solution import Solution
from ..problem import RestorationProblem
from ..solvers.deadline import Clock
from ..strategy import Check
from .search import QuickSearch

_MARGINS_PU = (1 / 120, 2 / 120)
"""Half of the usual band of 2 V in 120 V, and all of it."""


def plans_with_margin(
    problem: RestorationProblem, check: Check, clock: Clock, start: Solution
) -> Iterator[Solution]:
    """Plans that serve more than a safe `start`, ever further above the lowest voltage allowed."""
    tiers = LimitTiers.of(problem.situation.period)
    vmin_pu, v_pu = tiers.binding.vmin_pu, np.where(start.supply.nodes, start.v_pu, np.inf)
    for margin_pu in _MARGINS_PU:
        raised_pu = np.clip(v_pu - margin_pu, vmin_pu, vmin_pu + margin_pu)
        strict = problem.with_limits(
            replace(tiers, binding=replace(tiers.binding, vmin_pu=raised_pu))
        )
        search = QuickSearch(strict, partial(check, period=strict.situation.period))
        if search.start_at(start.state).safe:
            search.restore(clock)
            best = search.found[-1].solution
            if best and problem.is_behind(start.state, best.state):
                yield best
