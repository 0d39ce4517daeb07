"""What every strategy is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from ..feeders_dss.limits import Period, Verdict
from ..feeders_dss.linear import Correction
from ..feeders_dss.solution import Solution
from ..feeders_dss.state import State
from ..feeders_dss.switching import Operation
from .problem import Situation

Check = Callable[[State], Verdict]
"""The AC check, for the step that starts now."""

Fallback = Literal["best_checked", "hold", "shed"]


class Outlook(Protocol):
    """The forecast, in steps from now."""

    def period(self, first: int, steps: int) -> Period:
        """These steps as one period, with their mean conditions."""

    def changes(self) -> list[int]:
        """The steps at which announced repairs are due."""

    def probe(self, state: State, load_factor: float) -> Solution | None:
        """The AC solution of a state now, with every load multiplied."""


@dataclass(frozen=True, eq=False)
class Stage:
    """Operations made at one instant, and the state that they and its settings lead to."""

    operations: tuple[Operation, ...]
    state: State
    verdict: Verdict | None
    """None if the AC check is switched off."""


@dataclass(frozen=True, eq=False)
class Decision:
    stages: tuple[Stage, ...]
    """In order. The last is the state for this step; it may differ only in its settings."""
    rejections: tuple[str, ...] = ()
    """Why AC turned each proposal down."""
    fallback: Fallback | None = None
    reason: str = ""
    """Why the fallback was needed."""
    correction: Correction | None = None
    """What the linear model was corrected with when it proposed this; None if it was not."""


class Strategy(Protocol):
    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision: ...
