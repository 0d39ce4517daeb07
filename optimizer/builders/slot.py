"""One period of a model: its Pyomo block, and the data that the builders need for it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ...feeders_dss.limits import Period
from ...feeders_dss.linear import Correction
from ..problem import Problem


@dataclass(eq=False)
class Slot:
    block: Any
    problem: Problem
    period: Period
    correction: Correction
    exact: bool
    """True for the move to be made now. For looking ahead, taps and breakers may be fractions."""
    previous: Slot | None = None
    load_groups: list[list[int]] = field(default_factory=list)
    """The loads behind each variable of `block.pickup`."""
