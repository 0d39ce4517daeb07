"""Looks ahead: the plan over the whole horizon, and what it asks of the first move."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.linear.correction_trend import Trend
from ...feeders_dss.linear.lindistflow import Correction
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools, Floats
from ..ac_feedback import AcFeedback
from ..builders import costs
from ..builders.homes import home_effort
from ..builders.topology import read_topology
from ..problem import GAP, ProblemFactory, RestorationProblem, Topology
from ..solvers.deadline import Clock
from ..solvers.errors import OutOfWork
from ..strategy import Check, Outlook, Setup
from .clearing import as_if_cut, as_if_switches, clears_due, lines_to_break
from .energy_model import EnergyModel
from .expected_outage import OutageHistory, chance_of_lasting
from .milp import Milp
from .rationing import Ration
from .rotation import Turns

_GROWTH = 3
"""The factor by which each period starts later than the one before: four cover a day in hours."""
_NEAR = _GROWTH**0.5
"""The factor within which a repair is near a period's start, and takes its place."""
_TIME_SHARE = 0.4
"""The look-ahead's share of the time that is left.

The first move, which is essential, gets more.
"""
_ANNOUNCED_REPAIRS = 3
"""The number of announced repairs, nearest first, that start a period of their own.

The others count from the next period.
"""
_DISCOUNT_PER_H, _MOST_DISCOUNT = 0.01, 0.1
"""The discount on later gains. Forecasts are uncertain, so the earlier of two is taken."""
_LONGEST_H = 4.0
"""The longest period where sun or wind meet a stock. A longer one would average day and night."""
_MOST_PERIODS = 24
"""The number of periods beyond which they grow longer than that all the same."""
_GAP_SHARE = 1e-3
"""The look-ahead's gap, as a share of the weighted demand: far less than forecasts err by."""
_ALIKE = 0.1
"""The share by which demand and weather may differ in steps that count as alike."""
_DELIVERED = 0.95
"""The share of a battery's output that is taken to reach loads."""


@dataclass(frozen=True)
class Future:
    """What the plan for the later periods asks of the first."""

    topologies: tuple[Topology, ...] = ()
    reserved_kwh: dict[int, float] = field(default_factory=dict)
    heaviest: Period | None = None
    worth_min: Floats | None = None
    """The wait, in minutes, beyond which switching gains a cell nothing; None if it is instant."""
    ration: Ration | None = None
    turns: Turns | None = None

    @property
    def holds_back(self) -> bool:
        """Whether it may be right to serve less now than could be: for later, or for fairness."""
        return bool(self.ration or self.turns)

    @property
    def is_empty(self) -> bool:
        """Whether the first move is judged by this step alone."""
        return not (self.reserved_kwh or self.holds_back) and self.worth_min is None


def build_horizon(
    problem: RestorationProblem,
    feedback: AcFeedback,
    solver: str,
    periods: list[Period],
    corrections: list[Correction],
    outage_h: float = np.inf,
    beyond: EnergyModel | None = None,
) -> Milp:
    """The MILP of these periods, followed by the energy model of the time `beyond` them."""
    program, counts = Milp(problem, feedback, solver), shares(periods, outage_h)
    for period, correction, share in zip(periods, corrections, counts, strict=True):
        period_model = program.add_period(period, correction, exact=False)
        program.cost += share * (
            costs.unserved_load(period_model) + costs.abnormal_supply(period_model)
        )
        program.cost += costs.switching_effort(period_model)
        if period_model.previous and problem.scope.shedding == "none":
            program.cost += share * _DELIVERED * costs.early_end(period_model)
        program.effort += share * home_effort(period_model)
    if beyond:
        discount = _discount(np.array(sum(period.hours for period in periods)))
        per_kwh = float(discount) * counts[0] / periods[0].hours / problem.operation_kw
        program.cost += per_kwh * beyond.attach(program.period_models[-1])
    return program


def _discount(hours: Floats) -> Floats:
    return np.maximum((1 - _DISCOUNT_PER_H) ** hours, 1 - _MOST_DISCOUNT)


def shares(periods: list[Period], outage_h: float = np.inf) -> list[float]:
    """How much each period counts: its hours, times the chance that it comes as it is planned.

    Damage without an estimate ends after `outage_h` on average. Energy that is kept for a later
    period is then needed only if that damage lasts.
    """
    hours, damage = np.array([period.hours for period in periods]), periods[0].damage
    middle_h = hours.cumsum() - hours / 2
    chance = _discount(middle_h)
    if damage.names.difference(damage.expected_repair_min):
        chance *= chance_of_lasting(middle_h, outage_h)
        return list((hours * chance / (hours @ chance)).tolist())
    return list((hours / hours.sum() * chance).tolist())


class Horizon:
    """Builds and solves the look-ahead model, and keeps its plan while the forecast holds."""

    def __init__(
        self,
        setup: Setup,
        steps: int,
        extend: Callable[[Milp], None] | None = None,
        every_switch: bool = False,
    ) -> None:
        self._extend, self._every_switch = extend, every_switch
        self.model, self.steps, self.step_h = setup.model, steps, setup.case.step_h
        self.solver, self.plain = setup.settings.solver, setup.settings.formulation == "plain"
        case = setup.case
        self.history = OutageHistory(case.scenario)
        self.has_other_stock = False
        """Whether `extend` adds a stock of its own, which links the periods as a battery does."""
        self._last_step = case.steps if setup.settings.foresight else sys.maxsize
        """The step after which nothing counts. Only with foresight is it the end of the run."""
        exact = not (case.scenario.forecast.error or case.homes or setup.scope.times.remembers)
        self._keeps = exact and not (extend or self.plain or setup.settings.prove)
        self._planned: dict[int, Future] = {}
        """What the last plan asks of each later step."""
        self._planned_for: tuple[Damage, Conditions] | None = None
        self._problems = ProblemFactory(self.model, self.plain)
        self._last: tuple[frozenset[str], tuple[Topology, ...]] | None = None

    def plan(
        self,
        problem: RestorationProblem,
        feedback: AcFeedback,
        outlook: Outlook,
        present: Solution | None,
        clock: Clock,
        guess: Topology,
        beyond: EnergyModel | None = None,
    ) -> Future:
        """Solves the look-ahead, and returns what it asks of the first move.

        `guess` is a good topology for this step alone, and `present` its AC solution.
        """
        if kept := self._kept(problem):
            return kept
        clears = clears_due(problem, self.step_h)
        periods, corrections = self.periods(problem, feedback, outlook, present, clears.values())
        if len(periods) == 1:
            return Future()

        damage = problem.situation.period.damage.names
        earlier = self._last[1] if self._last and self._last[0] == damage else None
        narrowed = problem
        if foreseen := lines_to_break(problem, periods):
            scope, situation, periods = as_if_switches(problem, foreseen, periods)
            narrowed = self._problems.frame(scope, situation)
        if clears:
            situation, periods = as_if_cut(narrowed, clears, periods, self.step_h)
            narrowed = self._problems.frame(narrowed.scope, situation)
        large = problem.effort.narrows_models and not (self.plain or self._every_switch)
        if large and not foreseen:
            narrowed = self._narrowed(narrowed, guess)
        outage_h = self.history.expected_min(problem.situation) / 60
        program = build_horizon(
            narrowed, feedback, self.solver, periods, corrections, outage_h, beyond
        )
        if self._extend:
            self._extend(program)
        if earlier and len(earlier) == len(periods):
            program.suggest([guess, *earlier[1:]])
        else:
            program.suggest([guess] * len(periods))
        gap = GAP
        if large or problem.scope.shedding != "none":
            gap = max(GAP, _GAP_SHARE * narrowed.value_kw(periods[0]).sum() / narrowed.operation_kw)
        proposal = None
        with suppress(OutOfWork):
            proposal = program.choose(clock, gap, _TIME_SHARE)
        if proposal is None:
            return Future()

        held = problem.present.closed - narrowed.switches.keys()
        topologies = tuple(
            replace(t, closed=t.closed | held) for t in map(read_topology, program.period_models)
        )
        self._last = (damage, topologies)
        first_kwh, second_kwh = (
            {
                d: variable.value * problem.base_kva
                for d, variable in period_model.block.stored.items()
            }
            for period_model in program.period_models[:2]
        )
        heaviest = max(periods, key=lambda period: problem.value_kw(period).sum())
        self._planned, steps = {}, round(periods[1].hours / self.step_h)
        # A battery that runs out in that period is better used early in it than evenly.
        least_kwh = {d: problem.feeder.ders[d].reserve_kwh + 0.01 for d in first_kwh}
        runs_out = any(second_kwh[d] < least_kwh[d] < first_kwh[d] for d in first_kwh)
        keeps = self._keeps and len(periods) > 2 and not runs_out
        for k in range(1, steps + 1) if keeps else ():
            kwh = {d: kwh + k / steps * (second_kwh[d] - kwh) for d, kwh in first_kwh.items()}
            ahead = (topologies[1], topologies[1 + (k == steps)])
            self._planned[problem.situation.step + k] = Future(ahead, kwh, heaviest)
        self._planned_for = problem.situation.period.damage, periods[1].conditions
        return Future(topologies, first_kwh, heaviest)

    def if_it_lasts(
        self, problem: RestorationProblem, outlook: Outlook, check: Check, plan: State, buses: Bools
    ) -> Future | None:
        """The future of a plan that serves all at these buses, if it stays safe there.

        No model could then gain any load later, so none is solved.
        """
        later = self._later_periods(problem, outlook)
        later.sort(key=lambda period: -problem.value_kw(period).sum())
        violations = (v for period in later for v in check(plan, period=period).violations)
        if any(v.bus < 0 or buses[v.bus] for v in violations):
            return None
        return Future(heaviest=later[0] if later else None)

    def _kept(self, problem: RestorationProblem) -> Future | None:
        """What the last plan asks of this step, if it still holds.

        A plan serves through its second period, while all goes as it foresaw.
        """
        now, then = problem.situation.period, self._planned_for
        future = self._planned.get(problem.situation.step)
        if future is None or then is None or then[0].to_json() != now.damage.to_json():
            return None
        rated_kw = np.array([der.kw for der in problem.feeder.ders])
        weather_kw = np.abs(now.conditions.available_kw - then[1].available_kw)
        alike = np.allclose(now.conditions.load_scale, then[1].load_scale, rtol=_ALIKE, atol=0)
        if not alike or np.any(weather_kw > _ALIKE * rated_kw):
            return None
        planned, present = (_supplied(problem, t) for t in (future.topologies[0], problem.present))
        return future if planned == present and now.conditions.external_kva is None else None

    def periods(
        self,
        problem: RestorationProblem,
        feedback: AcFeedback,
        outlook: Outlook,
        present: Solution | None,
        other_changes: Collection[int] = (),
    ) -> tuple[list[Period], list[Correction]]:
        """The periods of the horizon and their corrections; only the present if none differs from
        it.
        """
        has_stock = problem.stores_energy or self.has_other_stock
        periods = [problem.situation.period, *self._later_periods(problem, outlook, other_changes)]
        steady = all(_alike(periods[0], period) for period in periods[1:])
        if len(periods) == 1 or (steady and not (has_stock or self.plain)):
            return periods[:1], [feedback.correction]
        corrections = [feedback.correction] * len(periods)
        if present and not steady:
            trend = Trend(self.model, present, partial(outlook.probe, present.state))
            corrections = [trend.at(period.conditions) for period in periods]
        return periods, corrections

    def worth_min(self, problem: RestorationProblem, outlook: Outlook) -> Floats:
        """The minutes until an announced repair gives each cell its normal supply.

        Without one, the time lies beyond the horizon.
        """
        cells, now = problem.cells, problem.situation
        longest_min = problem.scope.times.longest_min
        step_min = 60 * self.step_h
        beyond_min = 2 * longest_min + now.memory.longest_delay_min
        worth_min = np.full(cells.count, self.steps * step_min + beyond_min)
        normal = problem.topology_of(now.period.normal)
        for step in reversed(outlook.changes()):
            damage = outlook.damage(step)
            faulted = cells.faulted(damage.faulted)
            closed = [
                s
                for s in normal.closed
                if problem.usable(problem.switches[s], damage)
                and faulted.isdisjoint(problem.switches[s].cells)
            ]
            fed = problem.feeding(Topology(frozenset(closed), normal.forming - damage.names))
            due_min = (now.step + step) * step_min - now.memory.at_min
            back = [cell for cell in fed if cell not in faulted]
            worth_min[back] = np.minimum(worth_min[back], due_min)
        return worth_min

    def _later_periods(
        self, problem: RestorationProblem, outlook: Outlook, other_changes: Collection[int] = ()
    ) -> list[Period]:
        """The periods after the present one, which start 1, 3, 9, ... steps from now.

        A change near such a start takes its place, and where sun or wind meet a stock a long period
        is divided. The plain model has a period for each step.
        """
        longest = steps = min(self.steps, self._last_step - problem.situation.step)
        has_stock = problem.stores_energy or self.has_other_stock
        if has_stock and any(der.renewable for der in problem.feeder.ders):
            longest = max(int(_LONGEST_H / self.step_h), math.ceil(steps / _MOST_PERIODS), 1)
        starts = set(range(1, steps))
        if not self.plain:
            changes = sorted({*outlook.changes(), *other_changes})
            repairs = [step for step in changes if step < steps][:_ANNOUNCED_REPAIRS]
            starts = {1, *repairs} | {
                start
                for start in (_GROWTH**k for k in range(steps.bit_length()))
                if not any(start / _NEAR <= repair <= start * _NEAR for repair in repairs)
            }
        bounds = sorted({step for step in starts if step < steps} | {steps})
        for first, end in list(pairwise(bounds)):
            parts = math.ceil((end - first) / longest)
            bounds += [first + k * (end - first) // parts for k in range(1, parts)]
        bounds.sort()
        return [outlook.period(first, end - first) for first, end in pairwise(bounds)]

    def _narrowed(self, problem: RestorationProblem, topology: Topology) -> RestorationProblem:
        """Holds closed the switches inside what the grid feeds; the first move may open them."""
        fed = _supplied(problem, topology)[0]
        held = [
            s
            for s in topology.closed & problem.present.closed
            if problem.switches[s].cells[0] in fed
        ]
        operable = problem.scope.operable.copy()
        operable[held] = False
        behind = np.isin(problem.cells.of_bus[problem.network.load_bus], list(fed))
        scope = replace(problem.scope, operable=operable, behind_held_switches=behind)
        return self._problems.frame(scope, problem.situation)


def _supplied(problem: RestorationProblem, topology: Topology) -> tuple[set[int], set[int]]:
    """The cells that the grid feeds, and all that have supply."""
    grid = replace(topology, forming=topology.forming - problem.network.der_index.keys())
    return set(problem.feeding(grid)), set(problem.feeding(topology))


def _alike(one: Period, other: Period) -> bool:
    return one.conditions.same_as(other.conditions) and one.damage.names == other.damage.names
