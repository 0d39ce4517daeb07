"""The time limit of a decision."""

from __future__ import annotations

import time


class SolverError(RuntimeError):
    """The solver gave neither a solution nor a proof that there is none."""


class Clock:
    """The time that is left for one decision."""

    def __init__(self, seconds: float) -> None:
        self._end = time.perf_counter() + seconds
        self.ran_out = False
        """Whether a solve was cut short, so that its result depends on the machine."""

    def share(self, share: float) -> float:
        """That share of the seconds that are left."""
        left = self._end - time.perf_counter()
        if left <= 0:
            self.ran_out = True
            raise SolverError("the time limit was reached")
        return share * left
