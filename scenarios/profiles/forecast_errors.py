"""By what factor each forecast misses.

    forecast / truth = 1 + deviation (sqrt(1 - independent) z[profile] + sqrt(independent) z[load])

Each z is standard normal. It is a sum of the draws of this step and of earlier ones, with weights
that make its correlation over k steps `correlation` ** k.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...feeders_dss.typing import Floats, Ints
from ..schema.forecast import ForecastSettings

_NORMAL = NormalDist()
_FORGOTTEN, _MOST_STEPS = 0.01, 500
"""The weight down to which an earlier draw counts, and the most steps for which it does."""


@dataclass(frozen=True)
class ForecastErrors:
    """The size of the forecast errors, and how they hang together."""

    deviation: float = 0.0
    independent: float = 0.0
    correlation: float = 0.0
    """The correlation of the errors from one step to the next."""

    @classmethod
    def of(cls, settings: ForecastSettings, step_min: float) -> ForecastErrors:
        lasts_min = settings.persistence_min
        correlation = math.exp(-step_min / lasts_min) if lasts_min else 0.0
        return cls(settings.error, settings.independent, correlation)

    def factors(self, seed: int, step: int, streams: Sequence[str], members: Ints) -> Floats:
        """The forecast over the truth, for loads and DERs that follow these of the streams."""
        weights = self.correlation ** np.arange(_MOST_STEPS)
        weights = weights[weights > _FORGOTTEN]
        steps, weights = range(step, step - len(weights), -1), weights / np.linalg.norm(weights)
        z = (weights @ [[_draw(seed, t, stream) for stream in streams] for t in steps])[members]
        if self.independent:
            own = weights @ [_draws(seed, t, len(members)) for t in steps]
            z = math.sqrt(1 - self.independent) * z + math.sqrt(self.independent) * own
        return np.asarray(np.maximum(1 + self.deviation * z, 0.0))


def _draw(seed: int, step: int, stream: str) -> float:
    """A standard normal number that depends on the seed, the step and the stream alone."""
    digest = hashlib.sha256(f"{seed}/{step}/{stream}".encode()).digest()
    return _NORMAL.inv_cdf(((int.from_bytes(digest[:8], "big") >> 12) + 0.5) / 2**52)


def _draws(seed: int, step: int, count: int) -> Floats:
    return np.random.default_rng([seed, step + _MOST_STEPS]).standard_normal(count)
