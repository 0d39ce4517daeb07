"""Keeps a forming source loaded enough for unmeasured loads to turn out low as well."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.operation.limits import Period
from ...feeders_dss.typing import Complexes, Floats
from ..local_search.search import QuickSearch
from ..problem import RestorationProblem, Situation
from ..strategy import Check, Decision
from .conclusion import with_last_settings

_OVERSHOOT = 1.05
"""Losses fall with the DERs' output, so they are turned down by a little more than the excess."""
_SHARES = (0.75, 0.5, 1.0)
"""Of that move, to try. Half of it only just suits the likely load, so more comes first."""


def with_footroom(problem: RestorationProblem, check: Check, decision: Decision) -> Decision:
    """Turns down the DERs that follow, where low loads would drive power into the source."""
    period, last, network = problem.situation.period, decision.stages[-1], problem.network
    if period.load_margin is None or not last.state.forming & network.der_index.keys():
        return decision
    low, expected = (_with_less_load(period, period.load_margin**k) for k in (2, 1))
    supply, der_kva = network.supply(last.state), last.state.der_kva.copy()
    for violation in check(last.state, period=low).violations:
        if violation.kind == "reverse_power":
            giving = supply.island[network.der_bus] == supply.island[violation.bus]
            giving &= der_kva.real > 0
            excess_kw = _OVERSHOOT * (violation.limit - violation.value)
            share = excess_kw / max(der_kva.real[giving].sum(), 1e-6)
            der_kva[giving] -= min(share, 1.0) * (der_kva.real * problem.kva_per_kw)[giving]
    if np.array_equal(der_kva, last.state.der_kva):
        return decision
    verdict = check(replace(last.state, der_kva=der_kva))
    if not verdict.safe:
        verdict = QuickSearch(replace(problem, situation=_capped(problem, der_kva)), check).settle(
            replace(last.state, der_kva=der_kva)
        )
    if verdict.safe and verdict.solution:
        return with_last_settings(problem, check, decision, verdict.solution.state)
    # There is no room for both high and low loads. It is set for the likely ones.
    likely = partial(check, period=expected)
    for share in _SHARES:
        middle_kva = last.state.der_kva + share * (der_kva - last.state.der_kva)
        if likely(middle := replace(last.state, der_kva=middle_kva)).safe:
            return with_last_settings(problem, likely, decision, middle)
    return decision


def _with_less_load(period: Period, divisor: Floats) -> Period:
    load_scale = period.conditions.load_scale / divisor
    return replace(period, conditions=replace(period.conditions, load_scale=load_scale))


def _capped(problem: RestorationProblem, der_kva: Complexes) -> Situation:
    """No DER may be turned up again."""
    situation = problem.situation
    period = replace(situation.period, following_kw=np.maximum(der_kva.real, 0.0))
    return replace(situation, period=period)
