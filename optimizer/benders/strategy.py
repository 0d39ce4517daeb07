"""What `mcb` and `iao` share: the three aims in turn, and a plan that is kept while it holds."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...feeders_dss.state import State
from .. import search as first_move
from ..clock import Clock, SolverError
from ..fallback import fall_back
from ..horizon import Future
from ..lessons import Lessons, Watchlist
from ..mpc import build_first_move
from ..problem import Framer, Situation, Topology
from ..sequence import sequence
from ..strategy import Check, Decision, Outlook, Setup, Stage
from . import report
from .master import OUT_OF_TIME, Master
from .outage import Outage
from .search import Restoration, Search
from .subproblem import Subproblem

_FIRST_AIM_SHARE = 0.9
"""Of the time limit. The rest is for switching time and losses."""
_TIES = 12
"""So many configurations that may tie in the first two aims are compared for their losses."""


class OneConfiguration(ABC):
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.held: tuple[Outage, Restoration] | None = None
        """The plan that is being carried out."""
        self._framer = Framer(setup.model, setup.settings.formulation == "plain")

    @abstractmethod
    def master(self, outage: Outage) -> Master: ...

    def learn(self, master: Master, solved: Subproblem) -> None:  # noqa: B027
        """Called once for each cluster that has a bound, and again if that changes."""

    def doubt(self, outage: Outage) -> str | None:
        """Why the lower bound is no proof; None if it is one."""
        return None if outage.exact else "the model only approximates this feeder's AC power flow"

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        started, seconds = time.perf_counter(), 60 * self.setup.settings.time_limit_min
        clock, first_clock = Clock(seconds), Clock(_FIRST_AIM_SHARE * seconds)
        order = partial(self._order, situation, check, clock)
        with suppress(SolverError):
            if not situation.period.damage.names and (stages := order(situation.period.normal)):
                self.held = None
                return Decision(stages)
            for state in self._planned(situation):
                if (check is None or check(state).safe) and (stages := order(state)):
                    return Decision(stages, facts={"plan": "kept"})

        self.held = None
        search = Search(Outage.ahead(self.setup, situation, outlook, check), order, started)
        reason = ""
        try:
            if not all(part.schedule(clock) for part in search.parts(search.outage.untouched)):
                everywhere = replace(search.outage, area=np.ones_like(search.outage.area))
                search = Search(everywhere, order, started)
            self._optimise(search, first_clock, clock)
        except SolverError as error:
            reason = str(error)
        if clock.ran_out or (first_clock.ran_out and search.lower_kwh < search.wanted_kwh):
            reason = OUT_OF_TIME
        rejections = tuple(search.rejections)
        if search.best is None:
            problem = self._framer.frame(self.setup.authority, situation)
            safe = fall_back(problem, check, reason or "the model allows no plan")
            return replace(safe, rejections=rejections)
        if len(search.log) > 1 or not reason:  # one that never got to look is not worth keeping
            self.held = (search.outage, search.best)
        return Decision(
            search.best.stages,
            rejections,
            "best_checked" if reason else None,
            reason,
            facts=report.facts(search, search.best, self.doubt(search.outage)),
            tables=report.tables(search, search.best),
        )

    def _optimise(self, search: Search, first_clock: Clock, clock: Clock) -> None:
        outage, master = search.outage, self.master(search.outage)
        learnt: dict[Subproblem, float] = {}

        def examine(topology: Topology, aim: str) -> None:
            for solved in search.examine(master, topology, clock):
                if learnt.get(solved) != solved.bound_kwh:
                    learnt[solved] = solved.bound_kwh
                    self.learn(master, solved)
            search.note(aim)

        examine(outage.problem.present, "no switching")
        try:
            while (wanted_kwh := search.wanted_kwh) > search.lower_kwh:
                topology = master.less_unserved(wanted_kwh, self._gap_kwh(search), first_clock)
                search.raise_bound(master.bound_kwh)
                if topology is None:
                    search.note("unserved energy")
                    break
                examine(topology, "unserved energy")
        except SolverError:
            if not first_clock.ran_out:
                raise
        if search.best is None:
            return
        while topology := master.less_switching(search.tied_kwh, search.best.effort, clock):
            examine(topology, "switching time")
        for _ in range(_TIES if outage.check else 0):
            if not (topology := master.as_good(search.tied_kwh, search.best.effort, clock)):
                break
            examine(topology, "losses")

    def _gap_kwh(self, search: Search) -> float:
        """The master is solved no more closely than the bounds warrant."""
        outage = search.outage
        if len(search.log) == 1:
            return 1e-3 * float(outage.demand_kwh.sum())
        upper_kwh = min(search.upper_kwh, float(outage.value_kwh.sum()))
        return max(outage.settings.gap / 2 * upper_kwh, (upper_kwh - search.lower_kwh) / 10)

    def _planned(self, situation: Situation) -> list[State]:
        """The held plan's state for this step: with today's sun and wind, then as planned."""
        if self.held is None:
            return []
        outage, plan = self.held
        then, now = outage.situation.period.damage, situation.period.damage
        elapsed = situation.step - outage.situation.step
        if (
            replace(then, expected_repair_min=now.expected_repair_min) != now
            or elapsed >= outage.steps[-1].stop
        ):
            return []
        t = next(t for t, steps in enumerate(outage.steps) if elapsed in steps)
        state, normal = plan.states[t], situation.period.normal
        renewable = np.array([der.renewable for der in self.setup.case.feeder.ders], bool)
        in_full = renewable & (
            state.der_kva.real > outage.periods[t].conditions.available_kw - 0.01
        )
        more_kva = np.where(in_full, normal.der_kva - outage.periods[t].normal.der_kva, 0)
        return (
            [replace(state, der_kva=state.der_kva + more_kva), state] if more_kva.any() else [state]
        )

    def _order(
        self, situation: Situation, check: Check | None, clock: Clock, target: State
    ) -> tuple[Stage, ...] | None:
        """Where a state on the way needs settings of its own, the model of `mpc` finds them."""
        setup = self.setup
        stages = sequence(setup.authority, situation, target, check)
        if stages or check is None or not check(target).safe:
            return stages
        problem, ac = (
            self._framer.frame(setup.authority, situation),
            check(situation.state).solution,
        )
        lessons = Lessons(setup.model.correct(ac) if ac else setup.model.uncorrected, Watchlist())
        build = partial(build_first_move, problem, setup.settings.solver, Future())
        rounds = setup.settings.max_rounds
        return first_move.Search(problem, build, lessons, check, clock, rounds).order(target)
