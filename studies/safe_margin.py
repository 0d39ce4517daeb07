"""A blanket margin on the limits, and the search for the smallest one that makes plans safe."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..scenarios.case import Case

STEP_PU, STEP_LOADING = 0.001, 0.01


class Shortfall(NamedTuple):
    """How far a plan passes the lower and upper voltage limits, and a rating as a share of it."""

    low_pu: float = 0.0
    high_pu: float = 0.0
    loading: float = 0.0


class Margin(NamedTuple):
    """By how many steps the lower and upper voltage limits and every rating are tightened."""

    low: int = 0
    high: int = 0
    ratings: int = 0

    @property
    def low_pu(self) -> float:
        return round(self.low * STEP_PU, 9)

    @property
    def high_pu(self) -> float:
        return round(self.high * STEP_PU, 9)

    @property
    def loading(self) -> float:
        return round(self.ratings * STEP_LOADING, 9)

    def raised(self, short: Shortfall, most: Margin) -> Margin:
        """The margin with half of what is missing added, as a tighter plan also loses less."""
        steps = zip(self, short, (STEP_PU, STEP_PU, STEP_LOADING), most, strict=True)
        return Margin(*(min(n + max(math.ceil(by / 2 / s), 0), top) for n, by, s, top in steps))

    def lowered(self) -> Iterator[Margin]:
        """The margins that are one step smaller."""
        for name, steps in self._asdict().items():
            if steps:
                yield self._replace(**{name: steps - 1})

    def overrides(self, case: Case, everywhere: bool) -> dict[str, Any]:
        """The scenario keys that tighten its limits.

        Unless the margin binds `everywhere`, what the healthy feeder has inside it already may
        stay there, but get no worse.
        """
        limits, feeder, share = case.scenario.limits, case.feeder, 1 - self.loading
        changes: dict[str, Any] = {"limits.excuse_healthy": False} if everywhere else {}
        if self.low or self.high:
            changes["limits.vmin_pu"] = limits.vmin_pu + self.low_pu
            changes["limits.vmax_pu"] = limits.vmax_pu - self.high_pu
            changes["limits.healthy_tolerance_pu"] = 0
        if self.ratings:
            rated = (element for element in feeder.elements if element.rating_a)
            changes["limits.ratings_a"] = {e.name: share * (e.rating_a or 0) for e in rated}
            changes["limits.sources_kva"] = {s.name: share * s.kva for s in feeder.sources if s.kva}
            changes["limits.healthy_tolerance_loading"] = 0
        return changes


Trial = Callable[[Margin], Shortfall | None]
"""Plans with a margin, and says by how much the result is unsafe; None if it is safe."""
NO_MARGIN = Margin()


def largest_margin(case: Case) -> Margin:
    """The widest margin that is tried: 45 % of the voltage band at each end, and half a rating."""
    limits = case.scenario.limits
    steps = int(0.45 * (limits.vmax_pu - limits.vmin_pu) / STEP_PU)
    return Margin(steps, steps, int(0.5 / STEP_LOADING))


def first_safe_margin(trial: Trial, most: Margin, margin: Margin = NO_MARGIN) -> Margin | None:
    """Raises the margin until the trial is safe. None if no margin up to `most` helps."""
    while (short := trial(margin)) is not None:
        margin, before = margin.raised(short, most), margin
        if margin == before:
            return None
    return margin


def smallest_safe_margin(trial: Trial, most: Margin, start: Margin = NO_MARGIN) -> Margin | None:
    """A margin that is safe, while one step less of any of its parts is not."""
    margin = first_safe_margin(trial, most, start)
    while margin is not None:
        if (less := next((m for m in margin.lowered() if trial(m) is None), None)) is None:
            break
        margin = less
    return margin
