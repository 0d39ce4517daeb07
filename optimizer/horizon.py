"""The periods that a decision looks ahead over."""

from __future__ import annotations

from itertools import pairwise

from ..feeders_dss.limits import Period
from .strategy import Outlook


def later_periods(outlook: Outlook, horizon_steps: int, plain: bool) -> list[Period]:
    """The periods after the present step. Each is about three times as long as the last, unless the model is plain."""
    if plain:
        starts = set(range(1, horizon_steps))
    else:
        starts = {3**k for k in range(horizon_steps.bit_length())} | set(outlook.changes())
    bounds = sorted({step for step in starts if 0 < step < horizon_steps} | {horizon_steps})
    return [outlook.period(first, end - first) for first, end in pairwise(bounds)]


def unchanging(periods: list[Period]) -> bool:
    first = periods[0]
    return all(
        period.conditions.same_as(first.conditions) and period.damage.names == first.damage.names
        for period in periods[1:]
    )
