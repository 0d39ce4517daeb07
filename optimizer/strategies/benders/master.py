"""Proposes configurations, for each of the three aims, and never the same one twice.

minimise    unserved energy, or switching time, or losses
subject to  a radial configuration y, in which all outside the outage area stays live
            the rows of `OutageModel`, for each of its periods
            unserved energy <= that of the best plan;  switching time likewise, for losses
            y differs from each configuration that was examined
            the optimality and feasibility cuts of `cuts`
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...builders import costs
from ...builders.topology import (
    assign_topology,
    exclude_topology,
    read_topology,
    topology_variables,
)
from ...problem import Topology
from ...solvers.deadline import Clock
from ...solvers.errors import OutOfTime, SearchStopped
from ...solvers.rows import weighted
from ...solvers.variables import fractional, pinned
from .model import OutageModel
from .outage import AggregatedPeriod, OutageProblem

EFFORT_TIE = 0.1
"""The switching effort, in operations, within which two plans tie.

It is less than the cheapest step, which is to reconnect a repaired line.
"""
_PER_MINUTE = 1000.0
"""The cost of a minute of switching, in operations. Their count then only breaks ties."""
_FIRST_SHARE_OF_TIME = 1 / 12
"""The share of the time that the master's first solve gets.

Doubled three times, the solves still leave time to examine what they find.
"""
_ROUNDS = 6
"""The rounds of tangent planes at each proposal. A round about halves the error of a current."""


class BendersMaster:
    """The master problem, which proposes configurations.

    With `whole` breakers and every period it is the integrated model, and else a relaxation. At
    each proposal its cones are tightened to `tolerance`; with None it has no cones.
    """

    def __init__(
        self,
        outage: OutageProblem,
        stretches: Sequence[AggregatedPeriod],
        whole: bool,
        tolerance: float | None,
    ) -> None:
        problem, conic = outage.problem, outage.conic and tolerance is not None
        feedback = [outage.first_feedback(conic)] * len(stretches)
        everywhere = np.ones(len(outage.area), bool)
        self.model = OutageModel(
            outage, problem, stretches, feedback, everywhere if conic else None
        )
        self.outage, self.period_model, self._tolerance = (
            outage,
            self.model.period_models[0],
            tolerance or 0.0,
        )
        self._fractions = self.model.devices + ([] if whole else self.model.breakers)
        self.bound_kwh = 0.0
        """The lower bound on the unserved kWh of every configuration that is yet to be proposed."""
        for cell in np.unique(problem.cells.of_bus[~outage.area]).tolist():
            self.period_model.block.live[cell].setlb(1)
        for name in problem.present.forming - problem.network.der_index.keys():
            if not outage.area[
                problem.network.bus_index[problem.network.grid_forming_sources[name].bus]
            ]:
                self.period_model.block.forms[name].setlb(1)

        self._unserved = self.model.unserved(problem.network.load_connected)
        self._effort, self._losses = self._switching(), self.model.losses()
        self._caps = self.model.cap(self._unserved), self.model.cap(self._effort)
        self._lowest = 0.0
        self._seconds = _FIRST_SHARE_OF_TIME * 60 * outage.setup.settings.time_limit_min

    def _switching(self) -> Any:
        """The time of the operations, and then their number and the islands, as in `mpc`."""
        period_model, problem = self.period_model, self.period_model.problem
        minutes = problem.scope.times.operating_min
        timed = [s for s, switch in problem.switches.items() if switch.operable]
        closed = problem.present.closed
        time = sum(minutes[s] for s in timed if s in closed) + weighted(
            (-minutes[s] if s in closed else minutes[s], period_model.block.closed[s])
            for s in timed
        )
        return (
            _PER_MINUTE * time
            + costs.switching_effort(period_model)
            + costs.abnormal_supply(period_model)
        )

    def effort(self, topology: Topology) -> float:
        for variable, value in assign_topology(self.period_model, topology):
            variable.set_value(value, skip_validation=True)  # the present one may be ruled out
        return float(pyo.value(self._effort))

    def exclude(self, topology: Topology) -> None:
        exclude_topology(self.period_model, topology)

    def less_unserved(self, most_kwh: float, gap_kwh: float, clock: Clock) -> Topology | None:
        unit_kwh = self.model.unit_kwh
        found = self._propose(self._unserved, gap_kwh / unit_kwh, most_kwh, np.inf, clock)
        self.bound_kwh = max(self.bound_kwh, self._lowest * unit_kwh if found else most_kwh)
        return found

    def less_switching(self, most_kwh: float, effort: float, clock: Clock) -> Topology | None:
        return self._propose(self._effort, EFFORT_TIE, most_kwh, effort - EFFORT_TIE, clock)

    def as_good(self, most_kwh: float, effort: float, clock: Clock) -> Topology | None:
        """A configuration with low losses, among those that may tie in the first two aims."""
        return self._propose(self._losses, np.inf, most_kwh, effort + EFFORT_TIE, clock)

    def _propose(
        self, objective: Any, gap: float, most_kwh: float, most_effort: float, clock: Clock
    ) -> Topology | None:
        model, (unserved, effort) = self.model, self._caps
        unserved.setub(most_kwh / model.unit_kwh)
        effort.setub(most_effort)
        with fractional(self._fractions):
            if not self._solve(objective, gap, clock):
                return None
        self._lowest, topology = model.session.bound, self._tidy(read_topology(self.period_model))
        model.tighten(self._tolerance)
        unserved.setub(None)
        chosen = [
            (variable, round(variable.value)) for variable in topology_variables(self.period_model)
        ]
        with pinned(chosen), fractional(model.devices + model.breakers):
            model.converge(self._unserved + self._losses, self._tolerance, clock, rounds=_ROUNDS)
        return topology

    def _solve(self, objective: Any, gap: float, clock: Clock) -> bool:
        """Solves the master. A long search is broken off, and the next one gets twice the time."""
        while True:
            left = clock.share(1.0)
            allowed, last = Clock(min(self._seconds, left)), left <= self._seconds
            try:
                return self.model.session.solve(objective, gap, allowed, share=1.0)
            except SearchStopped:
                if not allowed.ran_out:
                    raise
                if last:
                    raise OutOfTime from None
            finally:
                if allowed.ran_out:
                    self._seconds *= 2

    def _tidy(self, topology: Topology) -> Topology:
        """The topology with each switch between two dead cells left as it is."""
        problem = self.period_model.problem
        live = problem.feeding(topology).keys()
        idle = {s for s, switch in problem.switches.items() if live.isdisjoint(switch.cells)}
        closed = (topology.closed - idle) | (problem.present.closed & idle)
        return Topology(closed, topology.forming)
