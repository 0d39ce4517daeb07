"""Model predictive control: plan over the horizon, then make the first move exact and check it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ..feeders_dss.cells import Cells
from ..feeders_dss.limits import Period
from ..feeders_dss.linear import Correction, LinearModel
from ..feeders_dss.solution import Solution
from ..feeders_dss.state import State
from ..feeders_dss.trend import Trend
from ..scenarios import schema
from .builders import costs
from .builders.topology import exclude_topology, read_topology
from .exchange import least_losses
from .fallback import fall_back
from .horizon import later_periods, unchanging
from .lessons import Lessons, Watchlist
from .problem import Authority, Problem, Situation, Topology
from .program import GAP, Program
from .reduction import Reduction
from .search import Search
from .sequence import sequence
from .solver import Clock, SolverError
from .strategy import Check, Decision, Fallback, Outlook

_DISCOUNT_PER_H = 0.01
"""Forecasts are uncertain, so of two equal gains the earlier is taken."""
_HORIZON_GAP = 1e-3
"""As a share of the weighted demand over the horizon."""


@dataclass(frozen=True)
class Future:
    """What the plan for the later periods asks of the first."""

    topologies: tuple[Topology, ...] = ()
    reserved_kwh: dict[int, float] = field(default_factory=dict)
    heaviest: Period | None = None


def build_horizon(
    problem: Problem,
    lessons: Lessons,
    solver: str,
    periods: list[Period],
    corrections: list[Correction],
) -> Program:
    program = Program(problem, lessons, solver)
    horizon_h, elapsed_h = sum(period.hours for period in periods), 0.0
    for period, correction in zip(periods, corrections, strict=True):
        slot = program.add_period(period, correction, exact=False)
        share = period.hours / horizon_h * (1 - _DISCOUNT_PER_H) ** (elapsed_h + period.hours / 2)
        program.cost += share * (costs.unserved_load(slot) + costs.abnormal_supply(slot))
        program.cost += costs.switching_effort(slot)
        elapsed_h += period.hours
    return program


def build_first_move(problem: Problem, solver: str, future: Future, lessons: Lessons) -> Program:
    program = Program(problem, lessons, solver)
    slot = program.add_period(problem.situation.period, lessons.correction, exact=True)
    for topology in lessons.excluded:
        exclude_topology(slot, topology)
    program.cost = (
        costs.unserved_load(slot)
        + costs.dropped_load(slot)
        + costs.energy_shortfall(slot, future.reserved_kwh)
        + costs.abnormal_supply(slot)
        + costs.switching_effort(slot)
    )
    if future.topologies:
        program.cost += costs.switching_to_come(slot, future.topologies[1])
    program.effort = costs.dispatch_effort(slot, lessons.last.state if lessons.last else None)
    program.suggest([future.topologies[0] if future.topologies else problem.present])
    return program


class Mpc:
    def __init__(
        self,
        authority: Authority,
        model: LinearModel,
        settings: schema.Controller,
        horizon_steps: int,
    ) -> None:
        self.authority, self.settings, self.horizon_steps = authority, settings, horizon_steps
        self.model = model
        self._plain = settings.formulation == "plain"
        self._reduction: Reduction | None = None
        self._watchlist = Watchlist()
        self._future = Future()

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        with PauseGC():  # collecting while thousands of variables are made would double the time
            return self._decide(situation, outlook, check)

    def _decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        clock = Clock(60 * self.settings.time_limit_min)
        period = situation.period
        if not period.damage.names:
            normal = sequence(self.authority, situation, period.normal, check)
            if normal:
                return Decision(normal)
        problem = self._problem(situation)
        present = check(situation.state).solution if check else None
        correction = self.model.correct(present) if present else self.model.uncorrected
        lessons = Lessons(correction, self._watchlist)
        future, reason = Future(), ""
        try:
            future = self._look_ahead(problem, lessons, outlook, present, clock)
        except SolverError as error:
            reason = f"no plan for the later periods ({error})"
        build = partial(build_first_move, problem, self.settings.solver, future)
        if check is None:
            return self._unchecked(problem, build(lessons), clock)

        search = Search(problem, build, lessons, check, clock, self.settings.max_rounds)
        try:
            if not period.damage.names and (normal := search.order(period.normal)):
                return Decision(normal)
            search.run()
            self._lower_losses(search, future)
        except SolverError as error:
            reason = str(error)
        reason = reason or "the time limit was reached" * clock.ran_out
        rejections = tuple(search.rejections)
        if search.best is None:
            reason = reason or "the model allows no plan"
            return replace(fall_back(problem, check, reason), rejections=rejections)
        fallback: Fallback | None = "best_checked" if reason else None
        return Decision(
            search.best.stages, rejections, fallback, reason, search.best.proposal.correction
        )

    def _problem(self, situation: Situation) -> Problem:
        cells = Cells(self.authority.network, self.authority.operable, situation.state)
        if self._reduction is None or not np.array_equal(self._reduction.cut, cells.cut):
            self._reduction = Reduction(self.model, cells.cut, self._plain)
            self._future = Future()
        return Problem(self.authority, situation, cells, self._reduction)

    def _look_ahead(
        self,
        problem: Problem,
        lessons: Lessons,
        outlook: Outlook,
        present: Solution | None,
        clock: Clock,
    ) -> Future:
        periods = [
            problem.situation.period,
            *later_periods(outlook, self.horizon_steps, self._plain),
        ]
        stores = any(der.kind == "battery" for der in problem.feeder.ders)
        if len(periods) == 1 or (unchanging(periods) and not (stores or self._plain)):
            return Future()
        corrections = [lessons.correction] * len(periods)
        if present and not unchanging(periods):
            trend = Trend(self.model, present, partial(outlook.probe, present.state))
            corrections = [trend.at(period.conditions) for period in periods]
        program = build_horizon(problem, lessons, self.settings.solver, periods, corrections)
        last = self._future.topologies
        if not self._plain:
            program.suggest(
                [problem.present, *last[1:]]
                if len(last) == len(periods)
                else [problem.present] * len(periods)
            )
        demand = problem.value_kw(periods[0]).sum() / problem.operation_kw
        gap = max(GAP, _HORIZON_GAP * demand * (problem.authority.shedding != "none"))
        if program.choose(clock, gap, share=0.4) is None:
            return Future()
        stored = program.slots[0].block.stored
        self._future = Future(
            tuple(read_topology(slot) for slot in program.slots),
            {d: variable.value * problem.base_kva for d, variable in stored.items()},
            max(periods, key=lambda period: problem.value_kw(period).sum()),
        )
        return self._future

    def _unchecked(self, problem: Problem, program: Program, clock: Clock) -> Decision:
        try:
            proposal = program.choose(clock)
        except SolverError as error:
            return fall_back(problem, None, str(error))
        stages = proposal and sequence(self.authority, problem.situation, proposal.state, None)
        return Decision(stages) if stages else fall_back(problem, None, "the model allows no plan")

    def _lower_losses(self, search: Search, future: Future) -> None:
        best = search.best
        plan = best and best.stages[-1].verdict and best.stages[-1].verdict.solution
        if not (best and plan):
            return

        def strain(state: State) -> float:
            """How far the linear model puts a state outside its limits at the coming peak."""
            if future.heaviest is None:
                return 0.0
            limits = future.heaviest.limits
            flows = self.model.solve(state, future.heaviest.conditions, search.lessons.correction)
            sag_pu = (limits.vmin_pu - flows.v_pu)[flows.supply.nodes].max(initial=0.0)
            return float(sag_pu + (flows.loading - limits.loading).max(initial=0.0))

        leaner = least_losses(
            search.problem, plan, search.check, lambda s: strain(s) <= strain(plan.state)
        )
        if leaner is not plan and (stages := search.order(leaner.state)):
            search.best = replace(best, stages=stages)
