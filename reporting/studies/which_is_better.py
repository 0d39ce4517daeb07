"""Which strategy of an ensemble is better, by how much, and whether its storms can tell."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd
from scipy.special import bdtr

from ...feeders_dss.typing import Floats
from ...studies.ensemble import Ensemble
from ...studies.risk import CONFIDENCE, mean_interval
from ..parts.words import amount, count, named, percent

_NOISE_KWH = 0.05
_FEWEST_STORMS = 6
"""The fewest storms that can tell two strategies apart.

Winning five of five happens by chance more often than once in twenty, either way.
"""
_Z_SUM = 1.96 + 0.84
"""The normal quantiles for a 95 % interval that excludes zero in four samples of five."""


@dataclass(frozen=True, eq=False)
class Lead:
    """What one strategy saves beside another, in the same storms."""

    better: str
    worse: str
    saved_kwh: Floats
    """The saving in each storm."""
    worse_kwh: float
    """The mean loss of the worse strategy."""

    @property
    def interval_kwh(self) -> tuple[float, float]:
        """The 95 % interval of the mean saving, by Student's t on the paired storms."""
        return mean_interval(self.saved_kwh)[1:]

    @property
    def is_clear(self) -> bool:
        return len(self.saved_kwh) >= _FEWEST_STORMS and self.interval_kwh[0] > 0

    @property
    def wins_and_losses(self) -> tuple[int, int]:
        return int((self.saved_kwh > _NOISE_KWH).sum()), int((self.saved_kwh < -_NOISE_KWH).sum())

    @property
    def wins_beyond_chance(self) -> bool:
        """Whether the sign test finds the lead significant.

        The interval alone would not do, since one huge storm widens it even where every storm is
        won.
        """
        wins, losses = self.wins_and_losses
        return 2 * bdtr(losses, wins + losses, 0.5) < 1 - CONFIDENCE

    @property
    def size(self) -> str:
        mean_kwh = float(self.saved_kwh.mean())
        return f"{amount(mean_kwh, 'kWh')} ({percent(mean_kwh, self.worse_kwh)})"

    @property
    def certainty(self) -> str:
        """A sentence on whether the storms are enough to tell the two apart."""
        storms, mean_kwh = len(self.saved_kwh), float(self.saved_kwh.mean())
        if storms == 1:
            return "One storm is too few to tell."
        low, high = (amount(end, "").strip() for end in self.interval_kwh)
        interval = f"the 95 % interval of the saving is {low} to {high} kWh"
        if self.is_clear:
            return f"These storms are enough to tell: {interval}."
        text = f"That is too few storms to tell: {interval}."
        if self.wins_beyond_chance:
            text = f"So many wins are no chance, but their size is uncertain: {interval}."
        elif self.interval_kwh[0] > 0:
            return f"That is too few storms to tell, although {interval}."
        if mean_kwh < _NOISE_KWH:
            return text
        # The 2 makes up for Student's t being wider than the normal distribution.
        needed = math.ceil((_Z_SUM * self.saved_kwh.std(ddof=1) / mean_kwh) ** 2) + 2
        needed = max(needed, storms + 1, _FEWEST_STORMS)
        return f"{text} At this spread it takes about {float(f'{needed:.2g}'):,.0f} storms."


def by_storm(result: Ensemble, column: str = "unserved_kwh") -> pd.DataFrame:
    """A column for each label, and a row for each seed that all of them finished."""
    kwh = result.storms.pivot(index="seed", columns="label", values=column)
    return kwh[list(result.summary["label"])].dropna()


def leads(kwh: pd.DataFrame) -> tuple[list[str], list[Lead]]:
    """The best label with those that match it in every storm, and its lead over each other one.

    `kwh` is from `by_storm`. The runner-up comes first.
    """
    best, *others = kwh.mean().sort_values(kind="stable").index
    same = [label for label in others if (kwh[label] - kwh[best]).abs().max() < _NOISE_KWH]
    return [best, *same], [
        Lead(best, label, (kwh[label] - kwh[best]).to_numpy(float), float(kwh[label].mean()))
        for label in others
        if label not in same
    ]


def conclusion(result: Ensemble) -> str:
    """A few sentences, or none if there are no two strategies to compare."""
    kwh = by_storm(result)
    if kwh.empty or kwh.shape[1] < 2:
        return ""
    best, found = leads(kwh)
    if not found:
        storms = "the one storm" if len(kwh) == 1 else f"each of the {len(kwh):,} storms"
        text = f"Neither is better so far: {named(*best)} lost the same in {storms}."
        text = text if len(best) == 2 else text.replace("Neither", "No strategy", 1)
    else:
        lead, verb = found[0], "is" if len(best) == 1 else "are"
        wins, losses = lead.wins_and_losses
        standing = f"{verb} better than" if lead.is_clear else f"{verb} ahead of"
        text = (
            f"{named(*best)} {standing} {named(lead.worse)} by {lead.size} a storm on average, "
            f"with less lost in {wins:,} of {count(len(kwh), 'storm')}"
            f"{f' and more in {losses:,}' if losses else ''}. {lead.certainty}"
        )
        if len(found) > 1:
            last = found[-1]
            sure = "which is clear" if last.is_clear else "which these storms cannot confirm"
            text += f" The lead over {named(last.worse)} is {last.size}, {sure}."
    weighted_kwh = by_storm(result, "weighted_unserved_kwh").mean()
    if weighted_kwh[best].min() > weighted_kwh.min() + _NOISE_KWH:
        text += f" Weighted by priority, {named(weighted_kwh.idxmin())} loses least."
    return text
