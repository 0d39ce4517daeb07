"""The plant's interlocks on the way to a state, and its account of closed transitions."""

from __future__ import annotations

from collections.abc import Sequence

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import Operation
from ...feeders_dss.operation.limits import Period, Violation
from ...feeders_dss.operation.live_switching import first_under_load, makes_before_break
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ...validators.healthy import NewCircuit
from ..common.from_case import loop_check, work_zones


class SwitchingRules:
    """Judges operations by how they are made, whereas `interlock` judges the state after them."""

    def __init__(self, case: Case, network: Network, new_circuit: NewCircuit) -> None:
        self._network, self._loops = network, loop_check(case, network, new_circuit)
        self.zones = work_zones(case, network)

    def forbid(self, state: State, damage: Damage, operations: Sequence[Operation]) -> bool:
        """Whether they open a loaded disconnect, undo an isolation, or make a forbidden loop."""
        network, tagged = self._network, self.zones.tagged(state, damage).tagged
        return (
            first_under_load(network, state, operations) is not None
            or any(op.verb in ("close", "start") and op.name in tagged for op in operations)
            or (self._loops is None and makes_before_break(network, state, operations))
        )

    def loop_violations(
        self, state: State, operations: Sequence[Operation], period: Period, stored_kwh: Floats
    ) -> tuple[Violation, ...]:
        """The limits that the loop of a closed transition breaks under the true load."""
        if self._loops is None or not makes_before_break(self._network, state, operations):
            return ()
        loop = self._loops(state, operations[0].name, period, stored_kwh)
        if loop.refusal and loop.verdict.solution is None:
            return (Violation("topology", f"{operations[0].name} closed although {loop.refusal}"),)
        return loop.verdict.violations
