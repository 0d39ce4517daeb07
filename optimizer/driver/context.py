"""What the driver gives a method for one decision, and where the method leaves its plans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...feeders_dss.operation.solution import Solution
from ..problem import RestorationProblem, Situation
from ..solvers.deadline import Clock
from ..solvers.errors import SearchStopped
from ..strategy import Check, Decision, Outlook
from ..switching.sequencer import Sequencer


@dataclass(eq=False)
class Context:
    """The inputs of a method's search, followed by its results."""

    problem: RestorationProblem
    outlook: Outlook
    check: Check | None
    clock: Clock
    sequencer: Sequencer
    """Orders a plan, with the quick search's settings for the states on the way."""
    first: Solution | None = None
    """The best safe state that the quick search found. None without the AC check."""
    offered: Decision | None = None
    """The method's own best plan so far. Every state of it has passed the check."""
    binding: bool = False
    """Whether the offer promises what the quick search's plan does not, such as robustness."""
    cut_short: SearchStopped | None = None
    """Why the method did not finish, if it did not."""
    rejections: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)

    @property
    def situation(self) -> Situation:
        return self.problem.situation

    def offer(self, decision: Decision) -> None:
        """Replaces the method's earlier offer. It stands if the method fails later."""
        self.offered = decision
