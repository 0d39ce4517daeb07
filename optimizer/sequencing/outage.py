"""What is left to restore, and how much energy a sequence leaves unserved."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..builders.arrival import earliest_min
from ..problem import Problem
from ..strategy import Stage


def soonest_min(problem: Problem) -> float:
    """No load that lacks supply can get it before then. Infinite if no route leads to any."""
    reached_min = earliest_min(problem)
    lacking = (problem.served_now < 1) & (problem.value_kw(problem.situation.period) > 0)
    cells = set(problem.cells.of_bus[problem.network.load_bus[lacking]].tolist())
    return float(min((reached_min.get(cell, np.inf) for cell in cells), default=np.inf))


def weighted_unserved_kwh(problem: Problem, stages: Sequence[Stage], horizon_min: float) -> float:
    """Until the horizon, at the present demand."""
    situation, network = problem.situation, problem.network
    value_kw, now_min = problem.value_kw(situation.period), situation.memory.at_min
    states = [situation.state, *(stage.state for stage in stages)]
    starts_min = np.minimum(
        [0.0, *(stage.at_min - now_min for stage in stages), np.inf], horizon_min
    )
    lost_kw = [value_kw @ (1 - state.pickup * network.supply(state).loads) for state in states]
    return float(np.diff(starts_min) @ lost_kw / 60)
