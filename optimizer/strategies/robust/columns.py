"""The points of the set that the master problem holds, and what AC has shown about each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ....feeders_dss.linear.lindistflow import Correction
from ....feeders_dss.operation.limits import Period, Verdict
from ....feeders_dss.operation.solution import Solution
from ....feeders_dss.typing import Floats
from ...ac_feedback import AcFeedback, backed_off, rejections_of
from ...problem import Topology
from .exposure import UncertainPeriod
from .losses import Piece


@dataclass(eq=False)
class Column:
    """A point of the set, which gets its own power flow and recourse in the master."""

    deviation: Floats
    period: Period
    feedback: AcFeedback
    pieces: set[Piece] = field(default_factory=set)
    misses: int = 0
    """How often the present topology has failed here."""

    def learn(
        self, verdict: Verdict, correct: Callable[[Solution], Correction], lossless: bool
    ) -> None:
        """Corrects the column at an AC verdict.

        From the second miss on, the master aims inside the limit, by more each time.
        """
        ac, back_off, rejections = (
            verdict.solution,
            self.feedback.back_off,
            self.feedback.rejections,
        )
        if ac is None or (verdict.safe and self.misses):  # a milder state would undo what it showed
            return
        if self.misses:
            back_off = backed_off(back_off, verdict.violations)
        if lossless:  # a rejection is measured against the model without pieces
            rejections += rejections_of(verdict)
        self.misses += not verdict.safe
        self.feedback = replace(
            self.feedback, correction=correct(ac), rejections=rejections, back_off=back_off, last=ac
        )

    def leave_topology(self) -> None:
        self.feedback, self.misses = replace(self.feedback, back_off={}), 0


@dataclass(eq=False)
class RobustPeriod:
    """One period of the horizon, and what has been learnt about it."""

    exposure: UncertainPeriod
    share: float
    """The period's share of the horizon."""
    columns: list[Column] = field(default_factory=list)
    excluded: list[Topology] = field(default_factory=list)

    def add(self, deviation: Floats, feedback: AcFeedback) -> None:
        if not any(np.array_equal(column.deviation, deviation) for column in self.columns):
            self.columns.append(Column(deviation, self.exposure.period_at(deviation), feedback))

    def heaviest(self) -> Floats:
        """The point that adds most to the net demand."""
        members, network = self.exposure.set, self.exposure.setup.scope.network
        load_kva = np.pad(np.abs(network.load_kva[members.loads]), (0, len(members.ders)))
        is_der = np.arange(members.size) >= len(members.loads)
        return members.farthest(
            load_kva * (members.high - members.nominal), is_der * (members.nominal - members.low)
        )
