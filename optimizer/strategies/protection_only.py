"""The baseline: protection alone. Crews put back what they repair, and nobody reconfigures."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.operation.protection import Protection
from ..problem import Situation
from ..strategy import Capabilities, Check, Decision, Outlook, Setup, Stage


class ProtectionOnly:
    """The strategy `none`, under which protection trips and nobody reconfigures the feeder."""

    capabilities = Capabilities()

    def __init__(self, setup: Setup) -> None:
        self._protection = Protection(setup.scope.network, setup.case.operable)

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        normal, damage = situation.period.normal, situation.period.damage
        state = replace(situation.state, der_kva=normal.der_kva)
        way = self._protection.putting_back(state, normal, damage)
        stages = tuple(Stage((operation,), after, None) for operation, after in way)
        return Decision(stages or (Stage((), state, None),))
