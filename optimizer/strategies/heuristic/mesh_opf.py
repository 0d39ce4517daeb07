"""The optimal power flow of a given topology over the horizon: a linear program.

    minimise    sum over periods and loads of  share weight demand (1 - pickup)
    subject to  LinDistFlow and its limits in each period,   0 <= pickup <= live
    in a mesh:  sum of r P = sum of r Q = 0 around each loop, which makes sum of r (P^2 + Q^2) least

A loop's sums are priced, not required, so that a limit can force another flow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....feeders_dss.grid.arrays import scatter
from ....feeders_dss.linear.lindistflow import Correction
from ....feeders_dss.operation.limits import Period
from ....feeders_dss.typing import Floats
from ...ac_feedback import AcFeedback
from ...builders import costs, mesh
from ...builders.homes import home_effort
from ...builders.period import PeriodBlock
from ...models.look_ahead import shares
from ...models.milp import Milp
from ...problem import GAP, RestorationProblem, Topology
from ...solvers.deadline import Clock
from ...solvers.rows import values, weighted
from ...solvers.variables import fractional
from .rounding import integer_variables

_FIRM = 5.0
"""The least worth of a load that may not be shed, as a multiple of any that may."""
_WHOLE = 1 - 1e-6
"""The pickup above which a load counts as whole, to the solver's tolerance."""
_LOSSES = 1e-2
"""The price of an imbalance around a loop, as a share of what the least important load is worth."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The optimal power flow of one tree. Its cost is in switch operations."""

    cost: float
    served_kw: Floats
    """The weighted load that each cell gets now, in kW."""
    short: frozenset[int]
    """The live cells that shed a load now, although the scenario does not allow that."""
    reserved_kwh: dict[int, float]
    """What each battery holds after this step, if later periods count on that."""


class RelaxedFlow:
    """The optimal power flow of any given topology, as one linear program.

    Taps and breakers are fractions, and any load may be shed. If it sheds a load that the scenario
    does not let it, the topology has too many cells.
    """

    def __init__(
        self,
        problem: RestorationProblem,
        feedback: AcFeedback,
        solver: str,
        horizon: tuple[list[Period], list[Correction]],
        clock: Clock,
    ) -> None:
        any_load = np.ones(len(problem.feeder.loads), bool)
        scope = replace(problem.scope, behind_held_switches=any_load, sheddable=any_load)
        self.problem, self._clock = replace(problem, scope=scope), clock
        self._program = program = Milp(self.problem, feedback, solver)
        periods, corrections = horizon
        program.model.given = pyo.Block(concrete=True)
        self._given = PeriodBlock(
            program.model.given, self.problem, periods[0], corrections[0], False
        )
        mesh.add_given_topology(self._given)
        self._shares = shares(periods)
        for period, correction, share in zip(periods, corrections, self._shares, strict=True):
            period_model = program.add_period(
                period, correction, not program.period_models, like=self._given
            )
            program.cost += share * costs.unserved_load(period_model)
            program.effort += share * home_effort(period_model)
        now = program.period_models[0]
        program.cost += self._shares[0] * costs.dropped_load(now)
        program.cost += costs.abnormal_supply(now) + costs.switching_effort(now)
        firm = ~problem.scope.sheddable | (scope.shedding == "none")
        self._firm = [
            (load, now.block.pickup[g]) for g, (load,) in enumerate(now.load_groups) if firm[load]
        ]
        spread = scope.weights.max(initial=1.0) / scope.weights.min(initial=1.0)
        price = _FIRM * spread * problem.value_kw(now.period) / problem.operation_kw
        program.effort += weighted((-float(price[load]), pickup) for load, pickup in self._firm)
        self._steps = integer_variables(program.model)

    def dispatch(self, tree: Topology) -> Dispatch | None:
        """The optimal power flow of a tree; None if no shedding keeps it within the limits."""
        program, problem = self._program, self.problem
        mesh.give_topology(self._given, tree, meshed=False)
        if not self._solve(program.cost + program.effort):
            return None
        now, cell_of = program.period_models[0], problem.cells.of_bus[problem.network.load_bus]
        served = np.zeros(len(cell_of))
        for pickup, loads in zip(now.block.pickup.values(), now.load_groups, strict=True):
            served[loads] = pickup.value
        shed = {int(cell_of[load]) for load, pickup in self._firm if pickup.value < _WHOLE}
        stored = now.block.stored.items() if len(program.period_models) > 1 else ()
        return Dispatch(
            float(pyo.value(program.cost)),
            scatter(cell_of, problem.cells.count) @ (served * problem.value_kw(now.period)),
            frozenset(shed & problem.feeding(tree).keys()),
            {d: variable.value * problem.base_kva for d, variable in stored},
        )

    def energy_kwh(self, meshed: Topology) -> Floats:
        """The active energy through each branch of the mesh in kWh, either way and on all phases.

        All are zero if the mesh has no solution, as when it joins sources of very different
        voltages.
        """
        program, problem = self._program, self.problem
        network, (effort, imbalances) = problem.network, self._losses
        idle = (problem.switches.keys() - meshed.closed) | (
            network.grid_forming_sources.keys() - meshed.forming
        )
        losses = weighted((price, part) for way, price, part in imbalances if way not in idle)
        mesh.give_topology(self._given, meshed, meshed=True)
        energy_kwh = np.zeros(len(network.branches))
        if self._solve(program.cost + effort + losses):
            for period_model in program.period_models:
                flow_kw = values(period_model.block.flow_p.values()) * problem.base_kva
                carried_kwh = np.abs(flow_kw) * period_model.period.hours * problem.reduction.phases
                np.add.at(
                    energy_kwh, network.outlet_branch[list(period_model.block.flow_p)], carried_kwh
                )
        return energy_kwh

    @cached_property
    def _losses(self) -> tuple[Any, list[tuple[int | str, float, Any]]]:
        """What keeps the DERs as they normally run, and each imbalance with its price."""
        problem, effort, imbalances = self.problem, 0, []
        per_kw = problem.scope.weights.min(initial=1.0) * problem.base_kva / problem.operation_kw
        for limits, share in zip(self._program.limits, self._shares, strict=True):
            effort += share * costs.dispatch_effort(limits.period_model, None)
            parts = mesh.add_least_loss_flows(limits.flow)
            imbalances += [(way, share * _LOSSES * per_kw, part) for way, part in parts]
        return effort, imbalances

    def _solve(self, objective: Any) -> bool:
        with fractional(self._steps):
            while self._program.session.solve(objective, GAP, self._clock):
                if not self._program.add_violated():
                    return True
        return False
