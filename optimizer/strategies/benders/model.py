"""Several periods in one configuration, on the shared builders.

unserved = sum over periods t and loads i of  weight_i demand_it hours_t (1 - pickup_it)
pickup_i(t-1) <= pickup_it <= live_i
LinDistFlow and its limits in each period, with the losses of `cones`
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from ....feeders_dss.operation.limits import Period
from ....feeders_dss.typing import Bools, Floats
from ...ac_feedback import AcFeedback
from ...builders.devices import live_at
from ...builders.period import PeriodBlock
from ...models.milp import Milp
from ...problem import RestorationProblem
from ...solvers.deadline import Clock
from ...solvers.rows import Rows, values, weighted
from .cones import Cones
from .outage import AggregatedPeriod, OutageProblem

_UNIT = 10
"""The unit of unserved energy in a model, in ties: one is then above solver tolerance."""
_LOSS_PRICE = 0.01
"""The price of losses, as a share of the least important load's.

It is enough to draw each current onto its cone.
"""
_ROUNDS = 60
"""The most rounds of tangent planes.

A round about halves the error of a current, so only a stalled solver needs them all.
"""
_NODES = 100
"""The branch-and-bound nodes for whole taps and capacitors, whose first solutions are good."""


class OutageModel:
    """The MILP of one configuration over several periods.

    `feedback` holds one entry for each stretch. Without `conic` buses the model has no cones.
    """

    def __init__(
        self,
        outage: OutageProblem,
        problem: RestorationProblem,
        stretches: Sequence[AggregatedPeriod],
        feedback: Sequence[AcFeedback],
        conic: Bools | None,
    ) -> None:
        self.outage, self.stretches = outage, stretches
        self.problem = replace(problem, outer_polygons=conic is not None)
        self.program = Milp(self.problem, feedback[0], outage.setup.settings.solver)
        self.period_models, self.session = self.program.period_models, self.program.session
        self.unit_kwh = _UNIT * outage.tie_kwh
        self.cones: list[Cones] = []
        with PauseGC():
            for stretch, own in zip(stretches, feedback, strict=True):
                self._add_period(stretch.period, own, conic)
        self.program.model.capped, self.program.model.rules = pyo.VarList(), pyo.ConstraintList()
        self.rules = self.program.model.rules
        whole = outage.setup.scope.shedding == "breaker"
        self.breakers = [
            v
            for period_model in self.period_models
            for v in period_model.block.pickup.values()
            if whole
        ]
        """The variables for loads that are served whole or not at all."""
        for breaker in self.breakers:
            breaker.domain = pyo.Binary
        self.devices = [
            variable
            for period_model in self.period_models
            for family in (
                period_model.block.tap,
                period_model.block.shunt_on,
                period_model.block.running,
            )
            for variable in family.values()
            if variable.is_integer()
        ]
        """The variables for whole taps, capacitors, and generators with a least output."""
        self._served = [self._served_by(period_model) for period_model in self.period_models]
        """The variable that is one while a load is served, by stretch and load."""
        self._keep_breakers_closed()

    def _add_period(self, period: Period, feedback: AcFeedback, conic: Bools | None) -> None:
        def add_cones(period_model: PeriodBlock) -> None:
            if conic is not None:
                self.cones.append(Cones(period_model, conic, feedback.allow_slack))

        self.program.feedback = feedback
        self.program.add_period(
            period,
            feedback.correction,
            exact=True,
            chained=self.outage.stores,
            like=self.period_models[0] if self.period_models else None,
            extend=add_cones,
        )
        if self.cones:
            self.cones[-1].attach(self.program.limits[-1].flow)

    def _served_by(self, period_model: PeriodBlock) -> list[Any]:
        served = [live_at(period_model, bus) for bus in self.problem.network.load_bus]
        for pickup, (load,) in zip(
            period_model.block.pickup.values(), period_model.load_groups, strict=True
        ):
            served[load] = pickup
        return served

    def _keep_breakers_closed(self) -> None:
        """Keeps a load served once it is picked up: pickup[t - 1] <= pickup[t]."""
        before: dict[int, Any] = {}
        with Rows(self.program.model, "stay_closed") as rows:
            for period_model, served in zip(self.period_models, self._served, strict=True):
                for (load,) in period_model.load_groups:
                    if load in before:
                        rows.at_most([(1, before[load]), (-1, served[load])])
                    before[load] = served[load]

    def unserved(self, loads: Bools) -> Any:
        """The weighted energy that these loads do not get, in units of `unit_kwh`."""
        total, terms = 0.0, []
        for stretch, served in zip(self.stretches, self._served, strict=True):
            value = self.outage.value_kwh[stretch.covers].sum(axis=0) * loads / self.unit_kwh
            total += float(value.sum())
            terms += [(-float(value[load]), served[load]) for load in np.flatnonzero(value)]
        return total + weighted(terms)

    def losses(self) -> Any:
        """The cost of the losses in `unit_kwh`, far below any load's; zero without cones."""
        price = _LOSS_PRICE * self.problem.scope.weights.min(initial=1.0) / self.unit_kwh
        terms = []
        for stretch, cones in zip(self.stretches, self.cones, strict=False):
            hours = sum(self.outage.periods[t].hours for t in stretch.covers)
            terms += [(price * hours * kw, current) for kw, current in cones.loss_kw]
        return weighted(terms)

    def cap(self, expression: Any) -> Any:
        """A new variable whose upper bound also bounds the given expression."""
        variable = self.program.model.capped.add()
        self.rules.add(expression <= variable)
        return variable

    def tighten(self, tolerance: float) -> bool:
        """Adds the planes and limits that the present point breaks; False if there are none."""
        added = [cones.tighten(tolerance) for cones in self.cones]
        return self.program.add_violated() or any(added)

    def converge(
        self,
        objective: Any,
        tolerance: float,
        clock: Clock,
        gap: float = 0.0,
        rounds: int = _ROUNDS,
    ) -> bool:
        """Solves and tightens until the point keeps to the tolerance; False if there is none."""
        for _ in range(rounds):
            if not self.session.solve(objective, gap, clock, share=1.0, nodes=_NODES):
                return False
            if not self.tighten(tolerance):
                break
        return True

    def pickups(self) -> Floats:
        """The share of each load that is served, by period of the outage."""
        shares = np.array([values(served) for served in self._served]).reshape(
            len(self.period_models), -1
        )
        shares = shares.repeat([len(stretch.covers) for stretch in self.stretches], axis=0)
        return shares.clip(0, 1).round(6) + 0.0

    def pins(self, pickups: Floats) -> list[tuple[Any, float]]:
        """Each load breaker's variable, with the value that these pickups give it."""
        return [
            (served[load], float(pickups[stretch.covers[-1], load]))
            for stretch, period_model, served in zip(
                self.stretches, self.period_models, self._served, strict=True
            )
            for (load,) in period_model.load_groups
        ]
