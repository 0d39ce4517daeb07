"""The plan that a decision holds before its method has run: safe, and no worse than no control."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limits import SOURCE_KINDS, Period, Verdict
from ...feeders_dss.operation.solution import Solution
from ..local_search.lost_phases import restore_phases
from ..local_search.search import QuickSearch
from ..problem import RestorationProblem
from ..solvers.deadline import Clock
from ..solvers.errors import SolverError
from ..strategy import Outlook, Stage
from ..switching.fallback import make_safe, unaided, way_to_best
from .checks import RememberingCheck

_CHECKS_TO_ORDER = 12
"""For each operation, in time: a state on the way may need settings of its own."""
_ROOM_PU = 2e-3
"""Other plans near this one raise such a voltage by less."""


def _following_the_weather(problem: RestorationProblem) -> State:
    """The present state, in which PV and wind on the grid give what is available now."""
    now, network = problem.situation, problem.network
    supply = network.supply(now.state)
    free = [
        der.renewable and supply.former_at(bus) not in (None, *network.der_index)
        for der, bus in zip(problem.feeder.ders, network.der_bus.tolist(), strict=True)
    ]
    return replace(now.state, der_kva=np.where(free, now.period.normal.der_kva, now.state.der_kva))


class TooStrictError(Exception):
    """Shedding was to keep the normal limits, and cannot. The period has the limits to use."""

    def __init__(self, period: Period) -> None:
        self.period = period


def _require_fair_limits(period: Period) -> None:
    """No switch is opened on customers for a limit that protection alone would break too."""
    if not (period.unaided_limits and period.emergency):
        return
    fair, limits = period.unaided_limits.narrowest(period.emergency), period.limits
    if np.any(limits.vmin_pu > fair.vmin_pu) or np.any(limits.loading < fair.loading):
        raise TooStrictError(replace(period, limits=fair))


class FirstPlan:
    """Making one takes some power flows, ignores the time limit, and may raise TooStrictError."""

    def __init__(
        self, problem: RestorationProblem, check: RememberingCheck, outlook: Outlook, clock: Clock
    ) -> None:
        period, self._check, self._clock = problem.situation.period, check, clock
        healthy = partial(outlook.probe, period.normal, 1.0)
        self.search = search = QuickSearch(problem, check, healthy)
        present = search.settle(_following_the_weather(problem))
        self.unaided_kw = problem.served_kw(period.unaided) if period.unaided else 0.0
        """The weighted load that protection alone serves."""
        self.floor_kw = self.unaided_kw
        """The least that a plan may serve: that, less what an emergency or shedding takes."""
        if not present.safe or self._best_kw() < self.unaided_kw - 1e-6:
            starts = [present, *unaided(search)]
            if problem.is_large and not search.found:  # a cure could take minutes, and be in vain
                _require_fair_limits(period)
            make_safe(search, starts, clock.is_half_over)
            self.floor_kw = min(self.unaided_kw, self._best_kw())
            if period.unaided and any(
                v.kind in SOURCE_KINDS for v in check(period.unaided).violations
            ):
                self.floor_kw = 0.0  # left alone, the source would trip
        if self.floor_kw < self.unaided_kw - 1e-6:
            self.floor_kw -= problem.tolerance * problem.operation_kw
        loads = problem.network.supply(self.solution.state).loads
        if period.unaided and np.any(problem.network.supply(period.unaided).loads & ~loads):
            _require_fair_limits(period)
        self._at_first = len(search.found)
        self._stages: tuple[Stage, ...] | None = None

    @property
    def verdict(self) -> Verdict:
        return self.search.found[-1]

    @property
    def solution(self) -> Solution:
        assert self.verdict.solution is not None
        return self.verdict.solution

    def improve(self, clock: Clock) -> None:
        """Restores what it can. Raises SolverError at the time limit, and keeps what it has."""
        clock.share()
        self.search.restore(clock)
        restore_phases(self.search)

    def give_up(self, unreachable: list[Solution]) -> None:
        """Forgets these, unless it held them from the start."""
        later = self.search.found[self._at_first :]
        self.search.found[self._at_first :] = [v for v in later if v.solution not in unreachable]

    def stages(self) -> tuple[Stage, ...]:
        """To its best state, or to the first one if the time limit leaves no other way."""
        if self._stages is None and len(self.search.found) > self._at_first:
            with suppress(SolverError), self._check.until(self._clock):
                self._stages = way_to_best(self.search)
        if self._stages is None:
            del self.search.found[self._at_first :]
            self._stages = way_to_best(self.search)
        return self._stages

    @property
    def seconds_to_order(self) -> float:
        """An estimate, from the operations of its best state and the time of a power flow."""
        operations = self.search.problem.operations_to(self.solution.state)
        return _CHECKS_TO_ORDER * (operations + 4) * self._check.mean_seconds

    def admitting(self, problem: RestorationProblem) -> RestorationProblem:
        """With room in the model for the overvoltages of this plan that no control can lower."""
        period, v_pu = problem.situation.period, self.solution.v_pu
        high = v_pu > period.limits.vmax_pu + 1e-6
        if not high.any() or not self.verdict.tolerated:
            return problem
        limits = replace(
            period.limits, vmax_pu=np.where(high, v_pu + _ROOM_PU, period.limits.vmax_pu)
        )
        situation = replace(problem.situation, period=replace(period, limits=limits))
        return replace(problem, situation=situation)

    def _best_kw(self) -> float:
        states = (verdict.solution.state for verdict in self.search.found if verdict.solution)
        return max(map(self.search.problem.served_kw, states), default=-np.inf)
