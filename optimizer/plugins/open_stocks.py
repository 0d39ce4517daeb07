"""A user's own stocks, such as gas or water, carried from the look-ahead into the first move."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import pyomo.core as pyo

from ..models.milp import Milp

_OVERDRAWN = 1.5
"""The cost of using twice what the step was allotted, as a multiple of all its weighted demand."""


class OwnStocks:
    """The stocks of one decision, with what the look-ahead allots to its first step."""

    def __init__(self) -> None:
        self.declared = False
        self._planned: dict[str, tuple[float, list[Any]]] = {}
        """Each stock's level now, and the look-ahead's expressions for what its periods use."""

    def forget_plan(self) -> None:
        self._planned = {}

    def add(self, milp: Milp, name: str, level: float, used: Sequence[Any]) -> list[Any]:
        """Keeps a stock from running below zero, and returns its level after each period."""
        self.declared, own = True, milp.model.open
        levels = [level * own.one - total for total in accumulate(used)]
        for left in levels:
            own.rows.add(left >= 0)
        if len(used) > 1:
            self._planned[name] = level, list(used)
        elif (allotted := self._allotted(name)) is not None:
            overdrawn = own.variables.add()
            overdrawn.bounds = (0, None)
            own.rows.add(used[0] <= allotted + abs(allotted) * overdrawn)
            value_kw = milp.problem.value_kw(milp.period_models[0].period).sum()
            milp.cost += _OVERDRAWN * value_kw / milp.problem.operation_kw * overdrawn
        return levels

    def _allotted(self, name: str) -> float | None:
        """What the first step may use: its planned share, and all that no later period needs."""
        level, used = self._planned.get(name, (0.0, []))
        amounts = [pyo.value(amount, exception=False) for amount in used]
        if not amounts or None in amounts:
            return None
        return float(amounts[0] + max(level - max(accumulate(amounts)), 0.0))
