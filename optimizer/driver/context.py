"""What the driver gives a method for one decision, and where the method leaves its plans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...feeders_dss.operation.solution import Solution
from ..problem import RestorationProblem, Situation, Topology
from ..solvers.deadline import Clock
from ..strategy import Check, Decision, Outlook


@dataclass(eq=False)
class Context:
    problem: RestorationProblem
    outlook: Outlook
    check: Check | None
    clock: Clock
    first: Solution | None = None
    """The best safe state that the quick search found. None without the AC check."""
    offered: Decision | None = None
    """The method's own best plan so far. Every state of it has passed the check."""
    binding: bool = False
    """Whether that plan promises what the first one does not, such as to hold in the worst case."""
    cut_short: str = ""
    """Why the method did not finish, if it did not."""
    unreachable: set[Topology] = field(default_factory=set)
    """Those to which no safe order of operations has been found, and none is sought again."""
    rejections: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)

    @property
    def situation(self) -> Situation:
        return self.problem.situation

    def offer(self, decision: Decision) -> None:
        """Replaces the method's earlier offer. It stands if the method fails later."""
        self.offered = decision
