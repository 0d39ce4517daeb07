"""One area: some sectors with their backbone, a twin of their own, and an `mpc` of their own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from opendssdirect import DSSException

from ...feeders_dss.grid.part import NotSeparable
from ...feeders_dss.grid.sectors import Sectors
from ...feeders_dss.linear.lindistflow import LinearModel
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.fault_findings import SwitchingFindings
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Complexes
from ...optimizer.problem import Situation
from ...optimizer.solvers.deadline import clocks_restarted
from ...optimizer.strategies.mpc import Mpc
from ...optimizer.strategy import Decision, Outlook, Setup
from ...optimizer.switching.sheet_times import LostLoad, timed
from ...validators.ac_check import AcCheck
from ..common.findings import with_findings
from ..common.from_case import control_scope
from .view import AreaView

Members = frozenset[int]
"""The sectors of an area, without their backbone."""

_SAME_PU = 5e-4
"""The most by which an area's own power flow may differ from that of the whole network."""


@dataclass(frozen=True, eq=False)
class AreaDecision:
    """A decision in the terms of its area, with the load that its sheet leaves out over time."""

    area: Area
    situation: Situation
    decision: Decision
    lost: LostLoad

    @property
    def served_now_kw(self) -> float:
        """The weighted load that the area serves before the decision."""
        return float(self.area.scope.value_kw(self.situation.period).sum()) - self.lost.kw[0]

    @property
    def dark_kw(self) -> float:
        """The weighted load that it leaves out although its own switches could reach it."""
        return float(self.decision.facts.get("gap_kw") or 0.0)

    def saved_kwh(self, span_min: float) -> float:
        """The weighted energy that it saves in the next minutes, against doing nothing."""
        return self.lost.kw[0] * span_min / 60 - self.lost.kwh(span_min)


class Area:
    """Decides for some sectors as if they were all the network. It may raise NotSeparable."""

    def __init__(self, whole: Setup, sectors: Sectors, members: Members) -> None:
        self.members, self._whole = members, whole.scope
        self.part = part = sectors.part(members)
        backbones = {sectors.backbone[sector] for sector in members & sectors.backbone.keys()}
        self._heads_left_out = [
            head
            for sector, head in sectors.heads.items()
            if sectors.backbone[sector] in backbones and sector not in members
        ]
        by_load = "weights", "sheddable", "customers", "critical"
        arrays = {name: getattr(whole.case, name)[part.loads] for name in by_load}
        case = replace(whole.case, feeder=part.network.feeder, **arrays)
        self.scope = scope = control_scope(case, part.network)
        try:
            self._twin = AcCheck(
                Circuit(part.network, scope.local), switchable_shunts=scope.switchable_shunts
            )
        except DSSException as error:
            raise NotSeparable(f"OpenDSS cannot build it alone: {error}") from error
        self._strategy = Mpc(Setup(case, scope, LinearModel(part.network)))
        self._findings = SwitchingFindings(self._twin.topology.study)
        self._agrees = False

    @property
    def affects_others(self) -> bool:
        """Whether it shares its backbone with sectors that it leaves out."""
        return bool(self._heads_left_out)

    def decide(self, whole: Situation, outlook: Outlook, present: Solution) -> AreaDecision:
        """The area's decision. `present` is the AC solution of the whole network as it stands."""
        part, scope = self.part, self.scope
        scope.times.retime(self._whole.times.operating_min[part.branches])
        view = AreaView(part, self._twin.engine, whole, outlook, self._boundary_kva(present))
        now = view.situation
        if not self._agrees:
            self._require_agreement(view.probe(part.state(present.state), 1.0), present)
        check = partial(self._twin, period=now.period, stored_kwh=now.stored_kwh)
        with clocks_restarted():
            decision = with_findings(self._strategy.decide(now, view, check), self._findings)
        self._strategy.rest()
        decision = replace(decision, stages=timed(scope, now, decision.stages))
        return AreaDecision(self, now, decision, LostLoad.of(scope, now, decision.stages))

    def _boundary_kva(self, present: Solution) -> Complexes | None:
        if not self.affects_others:
            return None
        whole = self.part.whole
        inlets = np.flatnonzero(np.isin(whole.inlet_branch, self._heads_left_out))
        drawn_kva = np.zeros(len(whole.node_bus), complex)
        np.add.at(drawn_kva, whole.inlet_node[inlets], present.inlet_kva[inlets])
        return drawn_kva[self.part.nodes].round(1)  # so that an unchanged draw is the same

    def _require_agreement(self, own: Solution | None, whole: Solution) -> None:
        if own is None or np.abs(own.v_pu - whole.v_pu[self.part.nodes]).max() > _SAME_PU:
            raise NotSeparable("its power flow differs from that of the whole network")
        self._agrees = True
