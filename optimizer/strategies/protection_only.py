"""The baseline: protection only. Crews put back what they repair, and nobody reconfigures."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import Operation, interlock, operate, operations_between
from ..problem import Situation
from ..strategy import Capabilities, Check, Decision, Outlook, Setup, Stage


class ProtectionOnly:
    """The strategy `none`."""

    capabilities = Capabilities()

    def __init__(self, setup: Setup) -> None:
        self.network = setup.scope.network

    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        normal, damage = situation.period.normal, situation.period.damage
        state = replace(situation.state, der_kva=normal.der_kva)
        stages = []
        for operation in operations_between(self.network, state, normal):
            after = operate(self.network, state, operation, damage)
            changed = operations_between(self.network, state, after)
            possible = changed and operation.name not in damage.stuck
            possible = possible and not self._leads_to_fault(operation, state, damage)
            if possible and not interlock(self.network, after, damage):
                state = after
                stages.append(Stage((replace(operation, by="crew"),), state, None))
        return Decision(tuple(stages) or (Stage((), state, None),))

    def _leads_to_fault(self, operation: Operation, state: State, damage: Damage) -> bool:
        """Closed while the feeder is dead, it would keep all dark until that fault is mended."""
        if operation.verb != "close" or not damage.faulted:
            return False
        network, closed = self.network, self.network.closed(state.open)
        part = network.components(closed)
        near = part[network.branch_bus[network.branch_of[operation.name]]]
        beyond = set(part[network.ends(operation.name)]) - {near}
        return not beyond.isdisjoint(part[network.fault_buses(damage.faulted, closed)])
