"""The best breakers and set-points of one cluster, and the AC check of every period.

    bound:     minimise unserved(cluster), over whole breakers, in the periods that bind
    schedule:  minimise unserved(cluster) + losses, with those breakers, in every period

Both are an `OutageModel` whose switches are fixed, so that it needs no big M.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....feeders_dss.grid.network import Network
from ....feeders_dss.grid.state import Damage, State
from ....feeders_dss.operation.limits import Period, Verdict
from ....feeders_dss.typing import Floats
from ...ac_feedback import FIRST_BACK_OFF_SHARE, AcFeedback, backed_off
from ...builders import costs
from ...builders.topology import assign_topology
from ...models.milp import local_settings, read_state
from ...problem import RestorationProblem
from ...solvers.deadline import Clock
from ...solvers.rows import values, weighted
from ...solvers.variables import fractional, pinned
from .clusters import Cluster
from .model import OutageModel
from .outage import AggregatedPeriod, OutageProblem

_NODES = 1000
"""The branch-and-bound nodes for choosing breakers.

That is a knapsack, whose last fraction of a percent is slow to prove.
"""
_BEYOND = 1.01
"""The factor by which a useless cluster is bounded further, which spares a second look."""
_ROUGH = 1e-2
"""The tolerance of the cones while breakers are still fractions."""
_VOLTAGE_ROOM = 0.2
"""The room kept above the lowest voltage, in pu for each unit of the cones' tolerance.

It is more than the losses that the tolerance lets go can drop.
"""
_CORRECTIONS = 8
"""The most AC corrections of one cluster. One that has not passed by then is given up."""
_WHOLE = 1e-4
"""The distance from one within which a breaker is closed: a scaled solver's tolerance."""
_KEPT_PRICE = 0.005
"""The price of using sun, wind and stored energy, as a share of the least important load's.

Losses cost twice as much.
"""
_SLACK_PRICE = 100.0
"""The price of slack, in a model's units.

It equals a thousandth of the load, and so far more than any saving in losses.
"""
_SOURCE_LIMITS: tuple[str, ...] = ("source_kw", "source_kva", "source_phase_kva", "load_step")


@dataclass(frozen=True, eq=False)
class ClusterDispatch:
    """The load pickup and set-points of one cluster, over the restorative period."""

    states: tuple[State, ...]
    """The state in each period. Only the settings within the cluster count."""
    unserved_kwh: float
    """The weighted energy that the cluster's loads do not get, in kWh."""
    cone_gap: float | None = None


class ClusterSubproblem:
    """The sub-problem of one cluster, solved on demand: for its bound, and perhaps its schedule.

    The cones come first. Without them, or where AC disagrees, the linear model is corrected.
    """

    def __init__(self, outage: OutageProblem, cluster: Cluster, rejections: list[str]) -> None:
        self.outage, self.cluster, self.rejections = outage, cluster, rejections
        self.loads = cluster.buses[outage.setup.scope.network.load_bus]
        self.bound_kwh = 0.0
        """The model's lower bound on the cluster's unserved kWh; infinite without a schedule."""
        self._conic = outage.conic
        self._back_off = {(kind, cluster.source): FIRST_BACK_OFF_SHARE for kind in _SOURCE_LIMITS}
        first = replace(outage.first_feedback(self._conic), back_off=self._back_off)
        self._feedback = [first] * len(outage.periods)
        self._kept = frozenset(range(len(outage.periods))) if outage.stores else outage.heaviest
        self._pickups = np.ones(outage.value_kwh.shape)
        self._schedule: ClusterDispatch | None = None
        self._chosen = self._scheduled = False

    def bound(self, clock: Clock, most_kwh: float = np.inf) -> float:
        """The lower bound on the cluster's unserved kWh. Work stops once it is above `most_kwh`."""
        if self._chosen or self.bound_kwh > most_kwh:
            return self.bound_kwh
        if schedule := self._left_alone():
            self._schedule, self._chosen, self._scheduled = schedule, True, True
        else:
            cap_kwh = most_kwh * _BEYOND + self.outage.tie_kwh
            found_kwh = self._choose_breakers(clock, cap_kwh)
            self.bound_kwh = max(self.bound_kwh, found_kwh)
            self._chosen = found_kwh < cap_kwh or np.isinf(found_kwh)
        return self.bound_kwh

    def schedule(self, clock: Clock) -> ClusterDispatch | None:
        """The cluster's dispatch that passes the AC check in every period; None if none does."""
        if np.isfinite(self.bound(clock)) and not self._scheduled:
            self._schedule, self._scheduled = self._checked(clock), True
            if not self.outage.exact:
                self.bound_kwh = self._schedule.unserved_kwh if self._schedule else np.inf
        return self._schedule

    def _left_alone(self) -> ClusterDispatch | None:
        """The normal settings of a feeder that the outage does not touch, if they are safe."""
        outage, cluster = self.outage, self.cluster
        if outage.value_kwh[:, self.loads].any() or cluster.source in self._network.der_index:
            return None
        states = tuple(cluster.alone.with_settings_of(period.normal) for period in outage.periods)
        safe = outage.check is None or all(verdict.safe for verdict in outage.verdicts(states))
        return ClusterDispatch(states, 0.0) if safe else None

    def _checked(self, clock: Clock) -> ClusterDispatch | None:
        """The best schedule that passes the AC check.

        A corrected model errs both ways, so it is corrected at a safe schedule too and solved
        again.
        """
        outage, best = self.outage, None
        for _ in range(_CORRECTIONS):
            found = self._dispatch(clock)
            if found is None or outage.check is None:
                return best or found
            verdicts = outage.verdicts(found.states)
            if failed := [verdict for verdict in verdicts if not verdict.safe]:
                self.rejections.append(str(failed[0].violations[0]))
            elif best and found.unserved_kwh >= best.unserved_kwh:
                break
            else:
                best = found
                if (self._conic and outage.exact) or found.unserved_kwh <= outage.tie_kwh:
                    break
            self._learn(verdicts)
            wanted_kwh = best.unserved_kwh * (1 - outage.settings.gap) if best else np.inf
            if self._choose_breakers(clock, wanted_kwh) >= wanted_kwh:
                break
        return best

    def _choose_breakers(self, clock: Clock, cap_kwh: float = np.inf) -> float:
        """Outer approximation: a MILP chooses, and the cones either admit that or gain planes.

        Returns the bound, or at least `cap_kwh` if no choice stays below that. Taps and
        capacitors are fractions here.
        """
        outage, tolerance = self.outage, self.outage.settings.cone_tolerance
        model = self._model(outage.only(self._kept))
        session, unserved, losses = model.session, model.unserved(self.loads), model.losses()
        with fractional(model.devices):
            with fractional(model.breakers):
                rough = _ROUGH if model.breakers else tolerance
                if not model.converge(unserved + losses, rough, clock):
                    return np.inf
                session.solve(unserved, 0.0, clock, share=1.0)
            bound_kwh, self._pickups = max(session.bound, 0.0) * model.unit_kwh, model.pickups()
            if not model.breakers or bound_kwh >= cap_kwh:
                return bound_kwh
            model.cap(unserved).setub(cap_kwh / model.unit_kwh)
            gap, tried = outage.settings.gap / 2 * bound_kwh / model.unit_kwh, set()
            while session.solve(unserved, gap, clock, share=1.0, nodes=_NODES):
                bound_kwh = max(bound_kwh, session.bound * model.unit_kwh)
                self._pickups = model.pickups().round()
                if self._pickups.tobytes() in tried:  # it lies within the solver's own tolerance
                    return bound_kwh
                tried.add(self._pickups.tobytes())
                with pinned(model.pins(self._pickups)):
                    if model.converge(losses, tolerance, clock):
                        return bound_kwh
        return cap_kwh

    def _dispatch(self, clock: Clock) -> ClusterDispatch | None:
        """Solves for every period's set-points.

        A period that cannot serve the chosen loads is added to the choice of breakers.
        """
        outage, model = self.outage, self._model(self.outage.whole)
        whole = bool(model.breakers)
        objective = model.unserved(self.loads) + self._effort(model)
        tolerance = outage.settings.cone_tolerance
        gap = max(outage.tie_kwh, outage.settings.gap / 2 * self.bound_kwh) / model.unit_kwh
        while True:
            wanted = _staying_closed(np.floor(self._pickups + _WHOLE))
            for variable, share in model.pins(wanted) if whole else ():
                variable.setub(share)
            with fractional(model.breakers):
                with fractional(model.devices):
                    solved = model.converge(objective, tolerance, clock)
                if solved and model.devices:
                    solved = model.converge(objective, tolerance, clock, gap)
            if not solved:
                return None
            self._pickups = model.pickups()
            short = np.flatnonzero((self._pickups < wanted - _WHOLE)[:, self.loads].any(axis=1))
            if not (whole and len(short)):
                return self._read(model, wanted if whole else self._pickups)
            if short[-1] not in self._kept:
                self._kept |= {int(short[-1])}
                if np.isinf(bound_kwh := self._choose_breakers(clock)):
                    return None
                if self._conic:
                    self.bound_kwh = max(self.bound_kwh, bound_kwh)

    def _effort(self, model: OutageModel) -> Any:
        """The tie-breaking cost: the losses if the model has them, and else `mpc`'s dispatch
        effort.
        """
        problem = model.problem
        if not self._conic:
            return sum(
                costs.dispatch_effort(period_model, own.last.state if own.last else None)
                * (problem.operation_kw * period_model.period.hours / model.unit_kwh)
                for period_model, own in zip(model.period_models, self._feedback, strict=True)
            )
        price = _KEPT_PRICE * problem.scope.weights.min(initial=1.0) / model.unit_kwh
        kept = [(1.0, stored) for stored in model.period_models[-1].block.stored.values()]
        for d in (d for d, der in enumerate(problem.feeder.ders) if der.renewable):
            kept += [
                (period_model.period.hours, period_model.block.der_p[d])
                for period_model in model.period_models
            ]
        slack_cost = weighted(
            (_SLACK_PRICE, period_model.block.limit_slack) for period_model in model.period_models
        )
        return model.losses() + slack_cost - price * problem.base_kva * weighted(kept)

    def _read(self, model: OutageModel, pickups: Floats) -> ClusterDispatch:
        problem, states = model.problem, []
        for period_model, shares in zip(model.period_models, pickups, strict=True):
            state = read_state(
                period_model, problem.present, values(period_model.block.live.values()) > 0.5
            )
            states.append(replace(state, pickup=np.where(self.loads, shares, state.pickup)))
        unserved_kwh = float((self.outage.value_kwh * (1 - pickups))[:, self.loads].sum())
        cone_gap = max((cones.gap() for cones in model.cones), default=None)
        return ClusterDispatch(tuple(states), unserved_kwh, cone_gap)

    def _learn(self, verdicts: Sequence[Verdict]) -> None:
        """Corrects each period at its own AC solution, and aims inside what was missed."""
        missed = (v for verdict in verdicts if verdict.solution for v in verdict.violations)
        self._back_off = backed_off(self._back_off, missed)
        outage, start = self.outage, self.outage.correction(conic=False)
        self._conic = False
        self._feedback = [
            AcFeedback(
                outage.setup.model.correct(ac, start) if ac else start,
                outage.active_limits,
                back_off=self._back_off,
                last=ac,
            )
            for ac in (verdict.solution for verdict in verdicts)
        ]

    @property
    def _network(self) -> Network:
        return self.outage.setup.scope.network

    @cached_property
    def _problem(self) -> RestorationProblem:
        """The cluster's own problem, whose only switches are its closed ties.

        What is open counts as out of service.
        """
        now = self.outage.situation
        alone = replace(now, state=self.cluster.alone, period=self._cut_off(now.period))
        ties = self.cluster.branches & [branch.normally_open for branch in self._network.branches]
        return self.outage.frame(ties, alone, self.loads)

    def _cut_off(self, period: Period) -> Period:
        damage = Damage(period.damage.tripped | self.cluster.alone.open, period.damage.faulted)
        return replace(period, damage=damage)

    def _inside_tolerance(self, period: Period) -> Period:
        tolerance = self.outage.settings.cone_tolerance if self._conic else 0.0
        limits = period.limits
        vmin_pu = limits.vmin_pu + _VOLTAGE_ROOM * tolerance
        limits = replace(limits, vmin_pu=vmin_pu, loading=limits.loading * (1 - tolerance))
        return replace(period, limits=limits)

    def _model(self, stretches: Sequence[AggregatedPeriod]) -> OutageModel:
        own = [
            replace(s, period=self._inside_tolerance(self._cut_off(s.period))) for s in stretches
        ]
        feedback = [self._feedback[stretch.covers[-1]] for stretch in own]
        live = self._network.supply(self.cluster.alone).buses
        model = OutageModel(
            self.outage, self._problem, own, feedback, live if self._conic else None
        )
        for period_model, learnt in zip(model.period_models, feedback, strict=True):
            pins: list[tuple[Any, float]] = [*assign_topology(period_model, self._problem.present)]
            for variable, value in pins + (
                local_settings(period_model, learnt.last) if learnt.last else []
            ):
                variable.bounds = (value, value)
        return model


def _staying_closed(pickups: Floats) -> Floats:
    """The pickups, lowered so that none is above that of any later period."""
    return np.minimum.accumulate(pickups[::-1])[::-1]
