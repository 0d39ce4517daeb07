"""The limits of a decision: on its work, which is counted, and on its time."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import OutOfTime, OutOfWork

SOLVE_SHARE = 0.7
"""The share of the remaining time that one solve may take. The rest is for checking its plan."""

_decision: ContextVar[tuple[float, list[Clock]]] = ContextVar("decision")


class Clock:
    """The time that is left for one decision, or for a part of it."""

    def __init__(self, seconds: float) -> None:
        self.limit_s = seconds
        self._end = time.perf_counter() + seconds
        self._middle = self._end - seconds / 2
        self.ran_out = False
        """Whether a solve was cut short, so that its result depends on the machine."""
        self.work_left = math.inf
        self.work_ran_out = False
        """Whether a solve reached the limit of work, which gives the same result on any machine."""
        _decision.get((0.0, []))[1].append(self)

    @classmethod
    def of_decision(cls, seconds: float) -> Clock:
        """The clock of a whole decision, which has been running since the measurements came in."""
        now = time.perf_counter()
        clock = cls(seconds - (now - _decision.get((now, []))[0]))
        clock.limit_s = seconds
        return clock

    def share(self, share: float = 1.0) -> float:
        """A share of the seconds that are left. Raises OutOfTime if none are."""
        left = self._end - time.perf_counter()
        if left <= 0:
            self.ran_out = True
            raise OutOfTime
        return share * left

    def is_half_over(self) -> bool:
        """Whether half of the time is gone. The caller then hurries, so `ran_out` is set."""
        late = time.perf_counter() > self._middle
        self.ran_out |= late
        return late

    def work(self, amount: float) -> None:
        """Books work that is about to be done. Raises OutOfWork if none is left."""
        if self.work_left <= 0:
            self.work_ran_out = True
            raise OutOfWork("the limit of work was reached")
        self.work_left -= amount

    @contextmanager
    def working(self, amount: float) -> Iterator[None]:
        """Limits the work that may be booked within this block."""
        self.work_left, self.work_ran_out = amount, False
        try:
            yield
        finally:
            self.work_left = math.inf

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Books no work within this block, which has its own limit and is needed by the rest."""
        left, self.work_left = self.work_left, math.inf
        try:
            yield
        finally:
            self.work_left = left

    @contextmanager
    def keeping(self, seconds: float) -> Iterator[None]:
        """Ends so much earlier for a while, which leaves that time to what follows."""
        self._end -= seconds
        try:
            yield
        finally:
            self._end += seconds


@contextmanager
def clocks_started(at: float) -> Iterator[list[Clock]]:
    """Collects the clocks of a decision that began `at` that reading of `time.perf_counter`."""
    token = _decision.set((at, clocks := list[Clock]()))
    try:
        yield clocks
    finally:
        _decision.reset(token)


@contextmanager
def clocks_restarted() -> Iterator[None]:
    """Gives a separate problem of the decision the whole time limit. Its clocks still count."""
    token = _decision.set((time.perf_counter(), _decision.get((0.0, []))[1]))
    try:
        yield
    finally:
        _decision.reset(token)
