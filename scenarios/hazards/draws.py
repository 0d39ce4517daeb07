"""Random numbers that depend on the seed and on what they are for, and on no other draw."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from statistics import NormalDist

from ..schema.hazards import Range

_NORMAL = NormalDist()


@dataclass(frozen=True)
class Draws:
    """One stream of random numbers. The forecast errors have streams of their own."""

    seed: int
    stream: str

    def uniform(self, purpose: str) -> float:
        """A random number between 0 and 1, and never either."""
        digest = hashlib.sha256(f"{self.seed}/{self.stream}/{purpose}".encode()).digest()
        return ((int.from_bytes(digest[:8], "big") >> 12) + 0.5) / 2**52

    def normal(self, purpose: str) -> float:
        return _NORMAL.inv_cdf(self.uniform(purpose))

    def within(self, bounds: Range, purpose: str) -> float:
        low, high = bounds
        return low + (high - low) * self.uniform(purpose)

    def minutes(self, bounds: Range, purpose: str) -> float:
        return to_second(self.within(bounds, purpose))


def to_second(minutes: float) -> float:
    """A time in minutes, rounded to whole seconds so that sums compare as they do on paper."""
    return round(minutes * 60) / 60
