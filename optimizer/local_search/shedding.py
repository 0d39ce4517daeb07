"""Sheds the loads that relieve a state most for what they are worth, and no more of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.arrays import scatter
from ...feeders_dss.operation.limits import Verdict
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Floats
from ..problem import RestorationProblem
from ..strategy import Check
from .anchoring import anchored, tree_of, unloaded
from .forest import Forest
from .settings import tuned, violation_norm
from .trunk_model import TrunkModel

_ROUNDS = 6
"""The most AC checks in one shedding. By the last, the back-off has grown to 1 % of a rating."""
_BACK_OFF = 3e-4
"""The first back-off from the limits, in pu squared or as a share of a rating.

It doubles in each round.
"""
_BATCHES = 40
"""The rough number of batches in which loads are shed. They are ranked anew after each."""
_STEP = 0.8
"""The share of the excess that one batch aims to remove.

Losses fall too, so shedding relieves more than its slope says.
"""
_PUT_BACK = 24
"""The number of shed loads that are tried again, the most valuable first."""
_IN_VAIN, _FAR_OUT = 0.8, 0.1
"""Shedding is given up if it leaves this share of the violation norm and this excess in pu.

Such a state has lost a phase, which no shedding cures.
"""


class Shedding:
    """Chooses loads to shed by the trunk model, and checks each choice in AC."""

    def __init__(self, problem: RestorationProblem, check: Check) -> None:
        self._problem, self._check = problem, check
        self._trunk = trunk = TrunkModel(problem, every_bus=True)
        period = problem.situation.period
        self._unloaded = unloaded(trunk, period.limits)
        load_kva = period.conditions.demand_kva(problem.network.load_kva)
        by_place = scatter(trunk.node_place, trunk.size * trunk.phases)
        self._demand_kva = (by_place @ problem.model.load_split).multiply(load_kva).tocsr()
        """The kVA that each load draws, by vertex and phase."""
        self._value_kw = problem.value_kw(period) * (
            1 + problem.scope.min_gain * problem.served_now
        )

    def cured(self, verdict: Verdict) -> Verdict:
        """A safe verdict if shedding gives one; else the last that was tried."""
        best, back_off = verdict, _BACK_OFF
        for _ in range(_ROUNDS):
            if (ac := verdict.solution) is None:
                break
            pickup = self._pickup(ac, back_off)
            gain_kw = self._value_kw @ (pickup - ac.state.pickup)
            enough = verdict.safe and gain_kw < self._problem.tolerance_kw
            if enough or np.array_equal(pickup, ac.state.pickup):
                break
            before, verdict = violation_norm(verdict), self._check(replace(ac.state, pickup=pickup))
            if not best.safe and violation_norm(verdict) > max(_IN_VAIN * before, _FAR_OUT**2):
                return verdict
            if any(v.kind in ("overvoltage", "reverse_power") for v in verdict.violations):
                verdict = tuned(self._problem, self._check, verdict)
            if not best.safe or (verdict.safe and self._served_kw(verdict) > self._served_kw(best)):
                best = verdict
            elif not verdict.safe:
                break
            back_off *= 1 if verdict.safe else 2
        return best

    def _served_kw(self, verdict: Verdict) -> float:
        return float(self._value_kw @ verdict.solution.served) if verdict.solution else 0.0

    def _pickup(self, ac: Solution, back_off: float) -> Floats:
        """The largest load pickup that the trunk model allows, anchored at this AC solution."""
        problem, trunk = self._problem, self._trunk
        tree = tree_of(trunk, ac)
        base = anchored(trunk, self._unloaded, ac, problem.situation.period.limits)
        base = replace(
            base,
            least_pu2=base.least_pu2 + back_off,
            capacity_kva=base.capacity_kva * (1 - back_off),
        )

        def solved(pickup: Floats) -> Forest:
            more_kva = (self._demand_kva @ (pickup - ac.state.pickup)).reshape(-1, trunk.phases)
            return Forest(tree, replace(base, demand_kva=base.demand_kva + more_kva))

        free = problem.scope.sheddable & ac.supply.loads & (self._value_kw > 0)
        pickup = np.where(free, 1.0, ac.state.pickup)
        continuous = problem.scope.shedding == "continuous"
        for _ in range(3 * _BATCHES):
            if not (forest := solved(pickup)).excess:
                break
            marginal = np.zeros(base.demand_kva.shape, complex)
            marginal[tree.vertex] = forest.marginal_excess()
            relief = (self._demand_kva.T @ marginal.conj().ravel()).real * free * pickup
            helping = np.flatnonzero(relief > 1e-12)
            if not len(helping):
                break
            worth = (self._value_kw * pickup)[helping] / relief[helping]
            batch = helping[np.argsort(worth.round(6), kind="stable")][: 1 + free.sum() // _BATCHES]
            curing = helping[relief[helping] >= forest.excess]
            if not continuous and len(curing) and relief[batch[0]] >= forest.excess:
                batch = curing[[np.argmin(self._value_kw[curing])]]
            needed = (
                _STEP * forest.excess + back_off / 10 - (relief[batch].cumsum() - relief[batch])
            )
            share = np.clip(needed / relief[batch], 0.0, 1.0)
            pickup[batch] *= 1 - (share if continuous else np.ceil(share))
        shed = np.flatnonzero(free & (pickup == 0)) if not continuous else np.zeros(0, int)
        for load in shed[np.argsort(-self._value_kw[shed], kind="stable")][:_PUT_BACK]:
            pickup[load] = 1.0
            pickup[load] = float(not solved(pickup).excess)
        return pickup.round(6)
