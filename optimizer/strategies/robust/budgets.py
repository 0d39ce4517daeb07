"""Meets the budget that was asked for, or else finds the largest that can be met."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...solvers.deadline import Clock
from ...solvers.errors import OutOfTime, SearchStopped
from .exposure import UncertainPeriod
from .generation import ColumnConstraintGeneration, RobustContext

_ASKED_SHARE, _ZERO_SHARE, _BETWEEN_SHARE = 0.7, 0.6, 0.3
"""The shares of the remaining time for the budget asked for, for zero, and for each between.

The first usually succeeds, the second is the last resort, and the third comes several times.
"""


class BudgetSearch:
    """Runs one search for each uncertainty budget that is tried."""

    def __init__(
        self, task: RobustContext, exposures: Sequence[UncertainPeriod], clock: Clock
    ) -> None:
        self._task, self._exposures, self._clock = task, exposures, clock
        self.runs: list[ColumnConstraintGeneration] = []
        self.reason: SearchStopped | None = None
        """Why the first search that was cut short ended; None if none was."""

    @property
    def chosen(self) -> ColumnConstraintGeneration | None:
        """The last run that met the largest budget."""
        found = [run for run in reversed(self.runs) if run.best]
        return max(found, key=lambda run: run.budget, default=None)

    def run(self, asked: int) -> None:
        """Searches for the largest budget up to `asked` that a plan can meet.

        Each attempt gets a share of the time that is left, so that some plan is found.
        """
        if self.meets(asked, _ASKED_SHARE if asked else 1.0) or not asked:
            return
        if not self.meets(0, _ZERO_SHARE, any_plan=True):
            return
        met, failed = 0, asked
        while failed - met > 1:
            # A plan is found sooner than it is ruled out, so the search works upward.
            budget = min(2 * met + 1, (met + failed) // 2)
            if self.meets(budget, _BETWEEN_SHARE, any_plan=True):
                met = budget
            else:
                failed = budget
        self.meets(met, 1.0)

    def meets(self, budget: int, share: float, any_plan: bool = False) -> bool:
        """Whether a search with this share of the time finds a plan for that budget."""
        exposures = [replace(e.capped(budget), losses=self._task.losses) for e in self._exposures]
        run = None
        try:
            run = ColumnConstraintGeneration(self._task, exposures, Clock(self._clock.share(share)))
            self.runs.append(run)
            run.run(any_plan)
        except SearchStopped as error:
            self.reason = self.reason or error
        if run and run.clock.ran_out:
            self.reason = OutOfTime()
        return bool(run and run.best)
