"""Examines configurations, holds the best checked plan, and logs the bounds."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....feeders_dss.grid.state import State
from ....feeders_dss.operation.limits import Verdict
from ...problem import Topology
from ...solvers.deadline import Clock
from ...strategy import Stage
from .clusters import Cluster, clusters
from .master import EFFORT_TIE, BendersMaster
from .outage import OutageProblem
from .subproblem import ClusterDispatch, ClusterSubproblem

Order = Callable[[State], tuple[Stage, ...] | None]

_LOSS_TIE = 1e-4
"""Losses that differ by less than this share are equal: it is the default accuracy of the cones."""


@dataclass(frozen=True, eq=False)
class Restoration:
    """A configuration, with its settings for every period of the outage."""

    states: tuple[State, ...]
    verdicts: tuple[Verdict, ...]
    """The AC verdict on each state; empty if the AC check is switched off."""
    parts: tuple[tuple[Cluster, ClusterDispatch], ...]
    unserved_kwh: float
    effort: float
    loss_kwh: float
    stages: tuple[Stage, ...] = ()
    """The way to the first state."""

    def beats(self, other: Restoration, tie_kwh: float) -> bool:
        """Whether this plan is better than another by the three aims, in strict order."""
        if abs(self.unserved_kwh - other.unserved_kwh) > tie_kwh:
            return self.unserved_kwh < other.unserved_kwh
        if abs(self.effort - other.effort) > EFFORT_TIE:
            return self.effort < other.effort
        return self.loss_kwh < other.loss_kwh * (1 - _LOSS_TIE)


class BendersState:
    """The incumbent, the bounds, and the sub-problems that have been solved."""

    def __init__(self, outage: OutageProblem, order: Order, started: float) -> None:
        self.outage, self._order, self._started = outage, order, started
        self.best: Restoration | None = None
        self.rejections: list[str] = []
        self.notice = ""
        """What the user should be warned of."""
        self.log: list[dict[str, Any]] = []
        self.subproblems: dict[Hashable, ClusterSubproblem] = {}
        self.remembered = 0
        """How often a cluster came up again."""
        self.lower_kwh = 0.0
        self._least_seen_kwh = np.inf
        """The least bound of the configurations that have been examined."""
        self.proposals = -1
        """The configurations that have been examined, other than the present one."""

    @property
    def upper_kwh(self) -> float:
        return self.best.unserved_kwh if self.best else np.inf

    @property
    def effort(self) -> float:
        return self.best.effort if self.best else np.inf

    @property
    def wanted_kwh(self) -> float:
        """The lower bound, in kWh, that would close the gap."""
        return self.upper_kwh * (1 - self.outage.settings.gap) - self.outage.tie_kwh

    @property
    def tied_kwh(self) -> float:
        """The unserved kWh up to which a plan ties with the best, and may win on the other aims."""
        return self.upper_kwh + self.outage.tie_kwh

    def raise_bound(self, unseen_kwh: float) -> None:
        """Updates the lower bound, given the bound on the configurations not yet examined."""
        self.lower_kwh = min(unseen_kwh, self._least_seen_kwh, self.upper_kwh)

    def note(self, aim: str) -> None:
        self.log.append(
            {
                "iteration": len(self.log),
                "seconds": round(time.perf_counter() - self._started, 3),
                "aim": aim,
                "lower_kwh": min(self.lower_kwh, self.upper_kwh),
                "upper_kwh": self.upper_kwh if self.best else None,
            }
        )

    def parts(self, state: State) -> list[ClusterSubproblem]:
        """A sub-problem for each cluster, the same one whenever the cluster comes up again."""
        found = []
        for cluster in clusters(self.outage.setup.model, state):
            if cluster.key not in self.subproblems:
                self.subproblems[cluster.key] = ClusterSubproblem(
                    self.outage, cluster, self.rejections
                )
            else:
                self.remembered += 1
            found.append(self.subproblems[cluster.key])
        return found

    def examine(
        self, master: BendersMaster, topology: Topology, clock: Clock
    ) -> list[ClusterSubproblem]:
        """Solves a configuration's clusters, small ones first, while it may still be the best."""
        outage, most_kwh = self.outage, self.tied_kwh
        state = outage.problem.with_topology(outage.situation.state, topology)
        dark_kwh = float(outage.value_kwh[:, ~outage.problem.network.supply(state).loads].sum())
        parts = sorted(self.parts(state), key=lambda part: (part.cluster.buses & outage.area).sum())

        def bound_kwh() -> float:
            return dark_kwh + sum(part.bound_kwh for part in parts)

        def promising() -> bool:
            return bool(np.isfinite(bound_kwh()) and bound_kwh() <= most_kwh)

        for part in (part for part in parts if promising()):
            part.bound(clock, most_kwh - bound_kwh() + part.bound_kwh)
        schedules = [
            (part.cluster, found)
            for part in parts
            if promising() and (found := part.schedule(clock))
        ]
        if len(schedules) == len(parts):
            self._offer(state, schedules, dark_kwh, master.effort(topology))
        self._least_seen_kwh = min(self._least_seen_kwh, bound_kwh())
        self.proposals += 1
        master.exclude(topology)
        return parts

    def _offer(
        self,
        state: State,
        parts: list[tuple[Cluster, ClusterDispatch]],
        dark_kwh: float,
        effort: float,
    ) -> None:
        """Joins the clusters into one plan, and checks it as a whole and on the way there."""
        outage = self.outage
        states = tuple(self._joined(state, parts, t) for t in range(len(outage.periods)))
        verdicts = tuple(outage.verdicts(states)) if outage.check else ()
        loss_kwh = sum(
            verdict.solution.loss_kw * period.hours
            for verdict, period in zip(verdicts, outage.periods, strict=False)
            if verdict.solution
        )
        unserved_kwh = dark_kwh + sum(schedule.unserved_kwh for _, schedule in parts)
        plan = Restoration(states, verdicts, tuple(parts), unserved_kwh, effort, loss_kwh)
        if self.best and not plan.beats(self.best, outage.tie_kwh):
            return
        reasons = [str(verdict.violations[0]) for verdict in verdicts if not verdict.safe]
        if not reasons and (stages := self._order(states[0])):
            self.best = replace(plan, stages=stages)
            return
        self.rejections += reasons[:1] or ["no order of its operations keeps every state safe"]

    def _joined(
        self, state: State, parts: Sequence[tuple[Cluster, ClusterDispatch]], t: int
    ) -> State:
        network = self.outage.problem.network
        state = replace(state, der_kva=np.zeros_like(state.der_kva), home_kw=None)
        for cluster, schedule in parts:
            own, buses = schedule.states[t], cluster.buses
            state = replace(
                state,
                pickup=np.where(buses[network.load_bus], own.pickup, state.pickup),
                der_kva=np.where(buses[network.der_bus], own.der_kva, state.der_kva),
                taps=np.where(cluster.branches[network.regulator_branch], own.taps, state.taps),
                shunts_on=np.where(buses[network.shunt_bus], own.shunts_on, state.shunts_on),
            )
        return state
