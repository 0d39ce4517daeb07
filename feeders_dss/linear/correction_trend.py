"""How the correction of the linear model moves with the level of load."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from ..grid.state import Conditions
from ..operation.solution import Solution
from .lindistflow import Correction, LinearModel

PROBE = 0.05
"""The state is solved again with this share more load, and less."""
_TRUSTED = (0.5, 1.4)
"""The multiples of the anchor's load within which a curve through three near points holds."""


class Trend:
    """Losses grow faster than load, so a correction made at one level is wrong at another.

    Each of its terms is extended by the parabola through the anchor and two probes beside it.
    """

    def __init__(
        self, model: LinearModel, anchor: Solution, probe: Callable[[float], Solution | None]
    ) -> None:
        self._demand_kw = model.network.load_kva.real
        self._anchor_kw = float(self._demand_kw @ anchor.conditions.load_scale)
        self._middle = model.correct(anchor)
        lower, upper = probe(1 - PROBE), probe(1 + PROBE)
        self._sides = (model.correct(lower), model.correct(upper)) if lower and upper else None

    def at(self, conditions: Conditions) -> Correction:
        if self._sides is None or self._anchor_kw <= 0:
            return self._middle
        level = np.clip(self._demand_kw @ conditions.load_scale / self._anchor_kw, *_TRUSTED)
        x = (level - 1) / PROBE
        terms = {}
        for name in (field.name for field in fields(Correction) if field.name != "capacity_kva"):
            low, high, middle = (getattr(c, name) for c in (*self._sides, self._middle))
            terms[name] = middle + x * (high - low) / 2 + x**2 * (high - 2 * middle + low) / 2
        return replace(self._middle, **terms)
