"""The AC check of one decision, which solves no state twice and keeps to the deadline."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import interlock
from ...feeders_dss.operation.limits import Period, Verdict
from ...feeders_dss.typing import Floats
from ..problem import Situation
from ..solvers.deadline import Clock
from ..strategy import Check

_REMEMBERED = 48
"""The number of verdicts that are kept. One takes about a megabyte on the largest feeders."""


class RememberingCheck:
    """States that differ only in switches between dead buses share one power flow."""

    def __init__(self, check: Check, network: Network, situation: Situation) -> None:
        self._check, self._network, self._situation = check, network, situation
        self._verdicts: dict[tuple[object, ...], Verdict] = {}
        self._clock: Clock | None = None
        self._solves, self._seconds = 0, 0.0

    @property
    def mean_seconds(self) -> float:
        return self._seconds / max(self._solves, 1)

    @contextmanager
    def until(self, clock: Clock) -> Iterator[None]:
        """Within this block, a power flow raises OutOfTime once the clock has run out."""
        before, self._clock = self._clock, clock
        try:
            yield
        finally:
            self._clock = before

    def __call__(
        self, state: State, *, period: Period | None = None, stored_kwh: Floats | None = None
    ) -> Verdict:
        period = period or self._situation.period
        stored_kwh = self._situation.stored_kwh if stored_kwh is None else stored_kwh
        supply = self._network.supply(state)
        settings = state.pickup, state.der_kva, state.taps, state.shunts_on, state.home_kw
        arrays = (supply.branches, supply.open_poles, stored_kwh, *settings)
        key = (period, state.forming, *(None if a is None else a.tobytes() for a in arrays))
        known = self._verdicts.get(key)
        if known and known.solution:
            ac = known.solution
            if np.array_equal(ac.supply.closed, supply.closed):
                return known
            normal = period.normal.open in (state.open, ac.state.open)  # which is judged apart
            if not (normal or interlock(self._network, state, period.damage)):
                moved = replace(ac, state=replace(ac.state, open=state.open), supply=supply)
                return replace(known, solution=moved)
        if self._clock:
            self._clock.share()
        started = time.perf_counter()
        verdict = self._check(state, period=period, stored_kwh=stored_kwh)
        self._solves += 1
        self._seconds += time.perf_counter() - started
        if len(self._verdicts) >= _REMEMBERED:
            del self._verdicts[next(iter(self._verdicts))]
        self._verdicts[key] = verdict
        return verdict
