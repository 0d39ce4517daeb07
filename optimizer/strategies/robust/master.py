"""The master problem: the switching that does best in the worst of the points found so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....feeders_dss.grid.state import State
from ....feeders_dss.operation.interlocks import Operation, Verb
from ...ac_feedback import AcFeedback
from ...builders import costs, devices
from ...builders.arrival import wait_min
from ...builders.period import PeriodBlock
from ...builders.topology import exclude_topology, topology_variables
from ...models.milp import Milp
from ...problem import RestorationProblem
from ...solvers.deadline import Clock
from ...solvers.rows import Rows, values
from ...solvers.variables import fractional, pinned
from .columns import Column, RobustPeriod
from .exposure import UncertainPeriod
from .losses import Losses, LossSegments

_SLOWEST, _SLOW_MIN = 5.0, 30.0
"""The most that the longest wait costs, in operations, and the minutes at which it costs half."""
_CALLED_OFF = 0.5
"""The cost of calling off an operation that is under way, in operations.

It is more than the gap of a search, and less than the operation itself.
"""


@dataclass(frozen=True)
class Bound:
    """What one solve of the master shows."""

    cost: float
    """The cost of the best plan that the master found, in switch operations."""
    lost_kw: float
    """The lower bound on the weighted load that any plan loses, in kW."""
    proven: bool
    """Whether the search showed that no plan costs less, to within the tolerance."""


class CcgMaster(Milp):
    """The master problem of column-and-constraint generation, over the switching z:

        minimise    switching(z) + sum over periods t of share_t worst_t
        subject to  worst_t >= load lost(y_tk)               for each column k of period t
                    LinDistFlow and its limits (z, y_tk)     at that column's point
                    z is radial, and every firm load is served

    A column at which a plan had no recourse is a feasibility cut through its limits alone.
    """

    def __init__(
        self,
        problem: RestorationProblem,
        stretches: Sequence[RobustPeriod],
        losses: Losses | None,
        hold_topology: bool,
        solver: str,
        allow_slack: bool = False,
    ) -> None:
        super().__init__(problem, stretches[0].columns[0].feedback, solver)
        self._losses, self._allow_slack = losses, allow_slack
        self._shares = np.array([stretch.share for stretch in stretches])
        self._pieces: list[LossSegments] = []
        self.leaders: list[PeriodBlock] = []
        """Each period's first column, whose first-stage variables the other columns follow."""
        self.model.worst = pyo.Var(range(len(stretches)), within=pyo.NonNegativeReals)
        self.model.lost = pyo.ConstraintList()
        for stretch, worst in zip(stretches, self.model.worst.values(), strict=True):
            held = self.leaders[0] if hold_topology and self.leaders else None
            leader = self._add_column(stretch, stretch.columns[0], held, worst)
            for column in stretch.columns[1:]:
                follow(self._add_column(stretch, column, leader, worst), leader, stretch.exposure)
            for topology in stretch.excluded:
                exclude_topology(leader, topology)
            if held is None:
                before = self.leaders[-1] if self.leaders else None
                self.cost += costs.switching_effort(replace(leader, previous=before))
            self.cost += stretch.share * (worst + costs.abnormal_supply(leader))
            self.leaders.append(leader)
        if not problem.scope.times.instant:
            self.cost += slowest_operation(self.leaders[0]) + called_off(self.leaders[0])

    def propose(self, clock: Clock, gap: float, nodes: int) -> Bound | None:
        """Finds topologies that keep every limit in every column; None if there are none.

        Unlike `choose`, it does not search again when limits that were missing turn out to cost
        load. The next iteration does so, and then has the corrections from AC as well.
        """
        whole = False
        while True:
            with fractional([] if whole else self._steps()):
                if not self.session.solve(self.cost, gap, clock, nodes=nodes):
                    return None
            cost = float(pyo.value(self.cost))
            unproven = max(cost - self.session.bound - gap, 0.0) if np.isfinite(gap) else np.inf
            least_kw = max(self.lost_kw - unproven * self.problem.operation_kw, 0.0)
            bound = Bound(cost, least_kw, proven=unproven <= self.problem.tolerance)
            chosen = [v for period_model in self.leaders for v in topology_variables(period_model)]
            with pinned((variable, round(variable.value)) for variable in chosen):
                limited = self.add_violated()
                solved, limited_again = self._dispatch(clock)
            if solved:
                return bound
            if not (limited or limited_again):
                if whole:
                    return None
                whole = True

    @property
    def lost_kw(self) -> float:
        """The weighted kW that are lost in the worst columns, as a mean over the horizon."""
        worst = values(self.model.worst.values())
        return max(float(worst @ self._shares), 0.0) * self.problem.operation_kw

    def add_violated(self) -> bool:
        added = [super().add_violated(), *(pieces.add_violated() for pieces in self._pieces)]
        return any(added)

    @property
    def has_steps(self) -> bool:
        """Whether the first stage has more to it than the topology."""
        families = [(s.block.shunt_on, s.block.pickup, s.block.running) for s in self.leaders]
        free = (v for own in families for family in own for v in family.values() if v.lb != v.ub)
        return any(variable.is_integer() for variable in free)

    def states(self) -> list[State]:
        return [self.proposal(leader).state for leader in self.leaders]

    def _add_column(
        self, stretch: RobustPeriod, column: Column, like: PeriodBlock | None, worst: Any
    ) -> PeriodBlock:
        self.feedback = replace(column.feedback, allow_slack=self._allow_slack)
        extend = partial(self._extend, stretch.exposure, column)
        period_model = self.add_period(
            column.period, self.feedback.correction, True, chained=False, like=like, extend=extend
        )
        self.model.lost.add(worst >= costs.unserved_load(period_model))
        self.effort += stretch.share * costs.dispatch_effort(period_model, None)
        if self._losses:
            self._pieces.append(LossSegments(self._losses, self.limits[-1].flow, column.pieces))
        return period_model

    def _extend(self, exposure: UncertainPeriod, column: Column, period_model: PeriodBlock) -> None:
        for tap in () if column.misses else period_model.block.tap.values():
            tap.domain = pyo.Reals  # each column has its own, which the judge makes whole
        serve_firm_loads(period_model, exposure)
        keep_allowances(period_model, exposure)
        hold_local_controls(period_model, column.feedback)
        if self._losses:
            self._losses.add_squares(period_model)


def slowest_operation(period_model: PeriodBlock) -> Any:
    """Breaks ties in favour of the switching that is done first."""
    block, problem = period_model.block, period_model.problem
    block.slowest = pyo.Var(within=pyo.NonNegativeReals)

    def price(verb: Verb, what: int | str) -> float:
        minutes = wait_min(problem, verb, what)
        return _SLOWEST * minutes / (minutes + _SLOW_MIN)

    with Rows(block, "slowest_operation") as rows:
        for s, closed in block.closed.items():
            if s in problem.present.closed:
                rows.at_most([(-price("open", s), closed), (-1, block.slowest)], -price("open", s))
            else:
                rows.at_most([(price("close", s), closed), (-1, block.slowest)])
        for name in sorted(set(block.forms) - problem.present.forming):
            rows.at_most([(price("start", name), block.forms[name]), (-1, block.slowest)])
    return block.slowest


def called_off(period_model: PeriodBlock) -> Any:
    """The cost of calling off operations, so that of two equal plans the one under way stands."""
    block, problem = period_model.block, period_model.problem
    left_undone = {Operation("start", name): 1 - forms for name, forms in block.forms.items()}
    for s, closed in block.closed.items():
        left_undone[Operation("open", problem.switches[s].name)] = closed
        left_undone[Operation("close", problem.switches[s].name)] = 1 - closed
    ordered = problem.situation.memory.ordered_min
    return _CALLED_OFF * sum(term for op, term in left_undone.items() if str(op) in ordered)


def serve_firm_loads(period_model: PeriodBlock, exposure: UncertainPeriod) -> None:
    """Keeps every load outside the outage area served: live = pickup = 1."""
    network = period_model.problem.network
    firm = ~exposure.outage & network.load_connected & (network.load_kva != 0)
    for bus in np.unique(network.load_bus[firm]):
        devices.live_at(period_model, bus).setlb(1)
    for pickup, (load,) in zip(
        period_model.block.pickup.values(), period_model.load_groups, strict=True
    ):
        if firm[load]:
            pickup.setlb(1)


def keep_allowances(period_model: PeriodBlock, exposure: UncertainPeriod) -> None:
    """Limits each battery's discharge to the period's even share of its energy."""
    block, problem = period_model.block, period_model.problem
    with Rows(block, "allowances") as rows:
        for d in block.discharge:
            if np.isfinite(allowed_kw := exposure.allowance_kw[d]):
                rows.at_most([(1, block.discharge[d])], allowed_kw / problem.base_kva)


def hold_local_controls(period_model: PeriodBlock, feedback: AcFeedback) -> None:
    """Holds locally controlled devices where they last came to rest in AC at this point."""
    block, network, local, ac = (
        period_model.block,
        period_model.problem.network,
        period_model.problem.scope.local,
        feedback.last,
    )
    if ac is None:
        return
    held = []
    if local.regulators:
        held.append((block.tap, ac.state.taps, network.regulator_bus))
    if local.capacitors:
        held.append((block.shunt_on, ac.state.shunts_on.round(), network.shunt_bus))
    with Rows(block, "local_controls") as rows:
        for family, settings, buses in held:
            for k in (k for k in family if ac.supply.buses[buses[k]]):
                rows.equal(
                    [(1, family[k]), (-settings[k], devices.live_at(period_model, buses[k]))]
                )


def follow(period_model: PeriodBlock, leader: PeriodBlock, exposure: UncertainPeriod) -> None:
    """Ties what is on or off to the leading column, since it is set before the deviations are
    known.
    """
    block, local = period_model.block, period_model.problem.scope.local
    pairs = [(block.running[d], leader.block.running[d]) for d in block.running]
    if not local.capacitors:
        pairs += [(block.shunt_on[k], leader.block.shunt_on[k]) for k in block.shunt_on]
    leads = {load: leader.block.pickup[g] for g, (load,) in enumerate(leader.load_groups)}
    for g, (load,) in enumerate(period_model.load_groups):
        if exposure.outage[load] and not exposure.free[load] and load in leads:
            pairs.append((block.pickup[g], leads[load]))
    with Rows(block, "first_stage") as rows:
        for own, given in pairs:
            own.domain = pyo.Reals
            rows.equal([(1, own), (-1, given)])
