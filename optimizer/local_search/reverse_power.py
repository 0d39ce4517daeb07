"""Keeps a grid-forming source loaded enough for unmeasured loads to turn out low as well."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.typing import Floats
from ..problem import RestorationProblem
from ..strategy import Check
from .search import QuickSearch

_OVERSHOOT = 1.05
"""The DERs' reduction as a multiple of the excess, since losses fall with their output."""
_SHARES = (0.75, 0.5, 1.0)
"""The shares of the DERs' reduction to try. Half of it only just suits the likely load."""


def settings_with_margin(
    problem: RestorationProblem, check: Check, state: State
) -> tuple[State, Period] | None:
    """The state with grid-following DERs turned down, and the period in which that is safe.

    It is None if low loads would drive no power into a source, or if nothing helps.
    """
    now, period, network = problem.situation, problem.situation.period, problem.network
    if period.load_margin is None or not state.forming & network.der_index.keys():
        return None
    low, likely = (_with_less_load(period, period.load_margin**k) for k in (2, 1))
    supply, der_kva = network.supply(state), state.der_kva.copy()
    for violation in check(state, period=low).violations:
        if violation.kind == "reverse_power":
            giving = supply.island[network.der_bus] == supply.island[violation.bus]
            giving &= der_kva.real > 0
            excess_kw = _OVERSHOOT * (violation.limit - violation.value)
            share = excess_kw / max(der_kva.real[giving].sum(), 1e-6)
            der_kva[giving] -= min(share, 1.0) * (der_kva.real * problem.kva_per_kw)[giving]
    if np.array_equal(der_kva, state.der_kva):
        return None
    capped = replace(now, period=replace(period, following_kw=np.maximum(der_kva.real, 0.0)))
    verdict = QuickSearch(replace(problem, situation=capped), check).settle(
        replace(state, der_kva=der_kva)
    )
    if verdict.safe and verdict.solution:
        return verdict.solution.state, period
    # There is no room for both high and low loads, so it is set for the likely ones.
    for share in _SHARES:
        middle = replace(state, der_kva=state.der_kva + share * (der_kva - state.der_kva))
        if check(middle, period=likely).safe:
            return middle, likely
    return None


def _with_less_load(period: Period, divisor: Floats) -> Period:
    load_scale = period.conditions.load_scale / divisor
    return replace(period, conditions=replace(period.conditions, load_scale=load_scale))
