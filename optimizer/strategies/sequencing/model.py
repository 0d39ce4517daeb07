"""What the two sequence models have in common: their inputs, their interface and their solve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from ...ac_feedback import AcFeedback
from ...models.milp import Milp
from ...problem import GAP, RestorationProblem
from ...solvers.deadline import Clock
from .schedule import SwitchingSequence

TIE_KWH = 1e-6
"""The kWh within which two sequences leave the same energy unserved: only rounding."""


@dataclass(frozen=True, eq=False)
class SequenceContext:
    """What either model is built from."""

    problem: RestorationProblem
    solver: str
    horizon_min: float
    """The minutes for which unserved energy counts. No cell gets its supply later."""
    step_min: float
    """The grid of the fixed steps. To the variable ones it is the least wait for another cell."""


class SequenceModel(Protocol):
    """What the search asks of either model."""

    def propose(self, feedback: AcFeedback, clock: Clock) -> SwitchingSequence | None:
        """The best sequence; None if the model allows not even the present state."""

    def learn(self, schedule: SwitchingSequence, failed: int, exclude: bool) -> None:
        """Records that AC found no safe settings for a waypoint, and bars it if `exclude`."""

    def facts(self) -> dict[str, Any]: ...


def solve(program: Milp, setting: SequenceContext, clock: Clock) -> bool:
    """Solves a sequence model, and says whether it has a solution.

    Costs are in operations, of which one is worth `operation_kw` for one step.
    """
    problem, gap = program.problem, GAP
    if problem.fine_grained:
        gap = problem.tolerance * max(problem.scope.times.longest_min / setting.step_min, 1)
    return program.choose(clock, gap) is not None
