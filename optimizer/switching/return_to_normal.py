"""The return to the normal state, once nothing is damaged."""

from __future__ import annotations

from collections.abc import Callable

from ..problem import RestorationProblem
from ..strategy import Decision, Stage
from .sheet_times import weighted_unserved_kwh

_A_WEEK_MIN = 7 * 24 * 60
"""Longer than any sheet."""


def normal_or(
    problem: RestorationProblem, normal: tuple[Stage, ...] | None, restore: Callable[[], Decision]
) -> Decision:
    """The way to the normal state, unless the strategy's own plan loses less energy first.

    A plan that switches only puts the return off until the step after it is done, so the two are
    compared up to then. One that leaves the switches alone would put it off for good.
    """
    if normal is None:
        return restore()
    if problem.scope.times.instant or not weighted_unserved_kwh(problem, normal, _A_WEEK_MIN):
        return Decision(normal)
    own, now, span_min = restore(), problem.situation, _A_WEEK_MIN * 1.0
    if any(stage.operations for stage in own.stages):
        takes_min = sum(way[-1].at_min - now.memory.at_min for way in (own.stages, normal))
        span_min = takes_min + 60 * now.period.hours
    normal_kwh, own_kwh = (
        weighted_unserved_kwh(problem, way, span_min) for way in (normal, own.stages)
    )
    return Decision(normal) if normal_kwh <= own_kwh + 1e-9 else own
