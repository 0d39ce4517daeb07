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
from ..problem import RestorationProblem, Topology
from ..solvers.deadline import Clock
from ..solvers.errors import SolverError
from ..strategy import Outlook, Stage
from ..switching.fallback import make_safe, unaided, way_to_best
from ..switching.ways import at_once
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
        der.renewable and supply.source_at(bus) not in (None, *network.der_index)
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
        self.sets_floor = True
        """Whether other plans must serve as much."""
        if not present.safe or self._best_kw() < self.unaided_kw - 1e-6:
            starts = [present, *unaided(search)]
            if problem.is_large and not search.found:  # a cure could take minutes, and be in vain
                _require_fair_limits(period)
            make_safe(search, starts, clock.is_half_over)
            if period.unaided and any(
                v.kind in SOURCE_KINDS for v in check(period.unaided).violations
            ):
                self.sets_floor = False  # left alone, the source would trip
        loads = problem.network.supply(self.solution.state).loads
        if period.unaided and np.any(problem.network.supply(period.unaided).loads & ~loads):
            _require_fair_limits(period)
        self._at_first = len(search.found)
        self._stages: tuple[Stage, ...] | None = None
        self._unreachable: set[Topology] = set()
        self._given_up: list[Verdict] = []
        self.is_at_once = False

    @property
    def floor_kw(self) -> float:
        """The least that a plan may serve: `unaided_kw`, less what emergencies or shedding take."""
        problem, best_kw = self.search.problem, self._best_kw()
        if not self.sets_floor:
            return 0.0
        if best_kw < self.unaided_kw - 1e-6:
            return best_kw - problem.tolerance * problem.operation_kw
        return self.unaided_kw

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

    def give_up(self, unreachable: set[Topology]) -> None:
        """Sets the plans in these topologies aside, unless it held them from the start."""
        self._unreachable, topology_of = unreachable, self.search.problem.topology_of
        later = self.search.found[self._at_first :]
        self._given_up = [
            v for v in later if v.solution and topology_of(v.solution.state) in unreachable
        ]
        self.search.found[self._at_first :] = [v for v in later if v not in self._given_up]

    def stages(self) -> tuple[Stage, ...]:
        """To its best state, or to the first one if the time limit leaves no other way.

        If no order keeps as much as is served now, or by protection alone, the operations to the
        nearest plan that does are made at once.
        """
        if self._stages is None:
            problem = self.search.problem
            plans = {v.solution.state: v for v in self.search.found + self._given_up if v.solution}
            held_kw = max(self.unaided_kw, problem.served_kw(problem.situation.state))
            least_kw = min(held_kw, max(map(problem.served_kw, plans)))
            least_kw -= problem.tolerance * problem.operation_kw
            self._stages = stages = self._in_order()
            if not stages or problem.served_kw(stages[-1].state) < least_kw:
                enough = (state for state in plans if problem.served_kw(state) >= least_kw)
                self._stages = at_once(problem, plans[min(enough, key=problem.operations_to)])
                self.is_at_once = True
        return self._stages

    def _in_order(self) -> tuple[Stage, ...]:
        with suppress(SolverError), self._check.until(self._clock):
            return way_to_best(self.search, self._check, self._unreachable)
        del self.search.found[self._at_first :]
        if self.search.problem.has_many_nodes:
            return ()
        return way_to_best(self.search, self._check, self._unreachable)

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
