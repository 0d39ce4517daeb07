"""What the households at each load can draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..typing import Floats


@dataclass(frozen=True, eq=False)
class Offer:
    """What homes can draw on top of their load while it has supply. Negative is generation.

    Each array has an entry for each load, or a row of them for each of the steps ahead.
    """

    low_kw: Floats
    preferred_kw: Floats
    high_kw: Floats

    def granted_kw(self, set_points_kw: Floats | None) -> Floats:
        """What the homes draw when told this; when told nothing, what they prefer."""
        if set_points_kw is None:
            return self.preferred_kw
        return np.clip(set_points_kw, self.low_kw, self.high_kw)

    def fixed(self) -> Offer:
        """Nothing but what the homes prefer."""
        return Offer(self.preferred_kw, self.preferred_kw, self.preferred_kw)

    def during(self, first: int, steps: int = 1) -> Offer:
        """The mean of these rows. Beyond the last, the homes stay at what they then prefer."""
        last = len(self.preferred_kw) - 1
        rows = np.arange(first, first + steps)
        offered, rows = (rows <= last)[:, None], rows.clip(max=last)
        preferred_kw = self.preferred_kw[rows]
        return Offer(
            *(np.where(offered, kw[rows], preferred_kw).mean(axis=0) for kw in self._arrays())
        )

    def same_as(self, other: Offer | None) -> bool:
        return other is not None and all(map(np.array_equal, self._arrays(), other._arrays()))

    def to_json(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Offer:
        return cls(*(np.array(data[field.name], float) for field in fields(cls)))

    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        return self.low_kw, self.preferred_kw, self.high_kw
