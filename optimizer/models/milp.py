"""Solves a model in two passes, adding the limits that it breaks, and reads the plan from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...feeders_dss.grid.state import State
from ...feeders_dss.linear.lindistflow import Correction
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.operation.solution import Solution
from ..ac_feedback import AcFeedback
from ..builders import devices, homes, topology
from ..builders.costs import TAP_STEP
from ..builders.limits import NetworkLimits
from ..builders.lost_phases import add_lost_phases
from ..builders.period import PeriodBlock
from ..builders.power_flow import PowerFlow
from ..builders.rejections import add_rejections
from ..problem import GAP, RestorationProblem, Topology
from ..solvers.deadline import SOLVE_SHARE, Clock
from ..solvers.rows import values
from ..solvers.session import open_session
from ..solvers.variables import fractional, pinned

_DISPATCH_NODES = 150
"""The branch-and-bound nodes allowed for a dispatch.

Whole taps are found early, and the rest of the search would only prove them best.
"""
_DISPATCH_GAP = 0.02
"""The optimality gap of a dispatch, in switch operations. It is worth two tap steps."""
_RETRIES = 5
"""The most topologies that are excluded for keeping to a limit only by the solver's tolerance."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """The first move of a solved model."""

    state: State
    topology: Topology
    cost: float
    correction: Correction
    """What the linear model was corrected with when it made this proposal."""
    uses_slack: bool
    """Whether the linear model puts the proposal just outside a limit."""


class Milp:
    """A model of one or more periods. Its maker sets `cost` and `effort`."""

    def __init__(
        self,
        problem: RestorationProblem,
        feedback: AcFeedback,
        solver: str,
        share_limits: bool = False,
    ) -> None:
        """Starts an empty model.

        With `share_limits`, a limit that one period breaks is added to all.
        """
        self._share_limits = share_limits
        self.problem, self.feedback = problem, feedback
        self.model = pyo.ConcreteModel()
        self.period_models: list[PeriodBlock] = []
        self.cost: Any = 0
        """The part of the objective that decides the topology, in switch operations."""
        self.effort: Any = 0
        """The smaller part of the objective, which is added to `cost` to decide the set-points."""
        self.limits: list[NetworkLimits] = []
        self.bound = -np.inf
        """The lower bound on the cost of any solution, which `choose` sets."""
        self._relaxed_cost = np.inf
        self.session = open_session(solver, self.model)

    def add_period(
        self,
        period: Period,
        correction: Correction,
        exact: bool,
        *,
        chained: bool = True,
        like: PeriodBlock | None = None,
        extend: Callable[[PeriodBlock], None] | None = None,
    ) -> PeriodBlock:
        """Adds a period's model, which follows the last period if `chained`, and else the present.

        It may keep the topology of another, `like`. `extend` is called before the power flow is
        built, to add `extras`.
        """
        block = pyo.Block(concrete=True)
        self.model.add_component(f"period_{len(self.period_models)}", block)
        previous = self.period_models[-1] if self.period_models and chained else None
        period_model = PeriodBlock(block, self.problem, period, correction, exact, previous)
        if like is None:
            topology.add_radial_topology(period_model)
        else:
            topology.add_same_topology(period_model, like)
        add_lost_phases(period_model)
        devices.add_load_pickup(period_model)
        homes.add_homes(period_model)
        devices.add_der_dispatch(period_model)
        devices.add_storage(period_model)
        devices.add_fuel(period_model)
        devices.add_regulators(period_model)
        devices.add_capacitors(period_model)
        if extend:
            extend(period_model)
        self.limits.append(NetworkLimits(PowerFlow(period_model), self.feedback))
        add_rejections(self.limits[-1])
        self.period_models.append(period_model)
        return period_model

    def suggest(self, topologies: Sequence[Topology]) -> None:
        """Gives the solver a first guess of each period's topology."""
        for period_model, guess in zip(self.period_models, topologies, strict=True):
            for variable, value in topology.assign_topology(period_model, guess):
                variable.set_value(value, skip_validation=True)

    def choose(self, clock: Clock, gap: float = GAP, share: float = SOLVE_SHARE) -> Proposal | None:
        """The best topology and its set-points; None if the model allows none.

        The topology is first chosen with taps as fractions. It stands if whole taps, and the
        limits that it turns out to break, cost no more than the problem's tolerance.
        """
        steps, retries = self._steps(), _RETRIES * (len(self.period_models) == 1)
        while True:
            with fractional(steps):
                if not self.session.solve(self.cost, gap, clock, share):
                    return None
            bound, self.bound = pyo.value(self.cost), self.session.bound
            chosen = [
                v
                for period_model in self.period_models
                for v in topology.topology_variables(period_model)
            ]
            with pinned((v, round(v.value)) for v in chosen), clock.uncounted():
                limited = self.add_violated()
                solved, limited_again = self._dispatch(clock)
            cost = self._relaxed_cost if self.problem.fine_grained else pyo.value(self.cost)
            stopped = clock.ran_out or clock.work_ran_out
            if solved and (stopped or cost <= bound + max(gap, self.problem.tolerance)):
                return self.proposal()
            clock.work(0)
            if limited or limited_again:
                continue
            if solved and (not steps or self.problem.fine_grained):
                return self.proposal()
            if not steps:  # it kept to a limit only by the solver's tolerance for whole numbers
                if (retries := retries - 1) < 0:
                    return None
                topology.exclude_topology(
                    self.period_models[0], topology.read_topology(self.period_models[0])
                )
            steps = []

    def sketch(self, clock: Clock, given: Topology | None = None) -> Proposal | None:
        """The best topology, or a given one, with taps and breakers merely rounded; or None."""
        pins = topology.assign_topology(self.period_models[0], given) if given else []
        with fractional(self._steps()), pinned(pins):
            while self.session.solve(self.cost + self.effort, self.problem.tolerance, clock):
                if given is None:
                    self.bound = max(self.bound, self.session.bound - abs(pyo.value(self.effort)))
                if clock.work_ran_out or not self.add_violated():
                    break
            else:
                return None
        return self.proposal()

    def dispatch(self, given: Topology, clock: Clock) -> Proposal | None:
        """The best set-points in a given topology; None if none keeps to the limits."""
        period_model, settled = self.period_models[0], self.feedback.last
        pins: list[tuple[Any, float]] = list(topology.assign_topology(period_model, given))
        if settled:
            pins += local_settings(period_model, settled)
        with pinned(pins), clock.uncounted():
            return self.proposal() if self._dispatch(clock)[0] else None

    def _dispatch(self, clock: Clock) -> tuple[bool, bool]:
        """Solves for set-points, and returns whether it found any and whether it added limits.

        Limits are found on the relaxation, which is quick. Then taps become whole, then breakers.
        """
        problem, steps = self.problem, self._steps()
        pickups = {
            id(pickup)
            for period_model in self.period_models
            for pickup in period_model.block.pickup.values()
        }
        breakers = [variable for variable in steps if id(variable) in pickups]
        devices = [variable for variable in steps if id(variable) not in pickups]
        limited = False

        def within_limits(gap: float, nodes: int | None = None) -> bool:
            nonlocal limited
            while self.session.solve(self.cost + self.effort, gap, clock, nodes=nodes):
                if not self.add_violated():
                    return True
                limited = True
            return False

        with fractional(steps):
            solved = within_limits(GAP if devices else _DISPATCH_GAP)
        self._relaxed_cost = pyo.value(self.cost) if solved else np.inf
        if solved and devices:
            # Where whole taps cost load or call for slack, the last fraction is not worth a search.
            coarse = problem.fine_grained or any(
                s.block.limit_slack.value > 0 for s in self.period_models
            )
            gap = max(GAP if coarse else _DISPATCH_GAP, TAP_STEP * len(problem.feeder.regulators))
            with fractional(breakers):
                solved = within_limits(gap, _DISPATCH_NODES)
        if solved and breakers:
            with pinned((variable, round(variable.value)) for variable in devices):
                solved = within_limits(problem.tolerance / 2, _DISPATCH_NODES)
            if devices and not solved:  # those taps suit only a part of some load
                solved = within_limits(problem.tolerance / 2, _DISPATCH_NODES)
        return solved, limited

    def _steps(self) -> list[Any]:
        """The variables for whole taps; with fine shedding, for capacitors and breakers too."""
        names = ("tap", "shunt_on", "pickup") if self.problem.fine_grained else ("tap",)
        steps = [
            v
            for period_model in self.period_models
            for name in names
            for v in getattr(period_model.block, name).values()
        ]
        return [variable for variable in steps if variable.is_integer()]

    def add_violated(self) -> bool:
        added = sum(limits.add_violated() for limits in self.limits) > 0
        for limits in self.limits if added and self._share_limits else ():
            limits.add_watched()
        return added

    def proposal(self, period_model: PeriodBlock | None = None) -> Proposal:
        """What the solved model says of a period: by default the first."""
        period_model = period_model or self.period_models[0]
        chosen, live = (
            topology.read_topology(period_model),
            values(period_model.block.live.values()) > 0.5,
        )
        return Proposal(
            read_state(period_model, chosen, live),
            chosen,
            float(pyo.value(self.cost)),
            period_model.correction,
            uses_slack=period_model.block.limit_slack.value > 1e-6,
        )


def local_settings(period_model: PeriodBlock, settled: Solution) -> list[tuple[Any, float]]:
    """The variables of what runs on its own controls, each with where AC left it."""
    local, network = period_model.problem.scope.local, period_model.problem.network
    pins: list[tuple[Any, float]] = []
    if local.regulators:
        live = settled.supply.buses[network.regulator_bus]
        pins += zip(period_model.block.tap.values(), settled.state.taps * live, strict=True)
    if local.capacitors:
        on = settled.state.shunts_on.round() * settled.supply.buses[network.shunt_bus]
        pins += [(variable, on[k]) for k, variable in period_model.block.shunt_on.items()]
    return pins


def read_state(period_model: PeriodBlock, chosen: Topology, live: Any) -> State:
    """What is dead, and what runs on its own controls, keeps its present setting."""
    block, problem = period_model.block, period_model.problem
    network, now, local = problem.network, problem.situation.state, problem.scope.local
    live_bus = live[problem.cells.of_bus]

    pickup = np.ones(len(now.pickup))
    for variable, loads in zip(block.pickup.values(), period_model.load_groups, strict=True):
        pickup[loads] = (
            np.clip(round(variable.value, 0 if variable.is_integer() else 6), 0, 1) + 0.0
        )
    pickup = np.where(live_bus[network.load_bus], pickup, now.pickup)

    der_kva = (values(block.der_p.values()) * problem.kva_per_kw).astype(complex)
    der_kva[list(block.der_q)] += 1j * values(block.der_q.values())
    der_kva = (der_kva * problem.base_kva).round(4) + 0.0

    taps, shunts_on = now.taps, now.shunts_on.copy()
    if not local.regulators:
        moved = live_bus[network.regulator_bus]
        taps = np.where(moved, values(block.tap.values()).round() + 0.0, taps)
    for k, variable in block.shunt_on.items():
        if problem.scope.switchable_shunts[k] and live_bus[network.shunt_bus[k]]:
            shunts_on[k] = round(variable.value)
    home_kw = homes.read_homes(period_model, pickup)
    state = State(now.open, now.forming, pickup, der_kva, taps, shunts_on, home_kw)
    return problem.with_topology(state, chosen)
