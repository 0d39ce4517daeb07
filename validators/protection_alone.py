"""What protection alone would leave: the yardstick by which the controller does no harm."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..feeders_dss.grid.state import State
from ..feeders_dss.operation.controls import LocalControls
from ..feeders_dss.operation.interlocks import interlock
from ..feeders_dss.operation.limit_tiers import LimitTiers
from ..feeders_dss.operation.limits import Period, deliverable
from ..feeders_dss.operation.protection import Protection
from ..feeders_dss.operation.solution import Solution
from ..feeders_dss.typing import Bools
from .healthy import Healthy


@dataclass(eq=False)
class ProtectionAlone:
    """Solves the state that protection alone leaves, and widens a period's limits to it."""

    healthy: Healthy
    protection: Protection
    local: LocalControls
    sheddable: Bools
    """The loads that the scenario lets the controller drop."""
    black_start: bool = False
    """Whether the feeder has been dark since the start. All that has supply is then the
    controller's doing."""

    def note(self, present: State, normal: State) -> None:
        """A black start is over once the feeder has been in its normal state."""
        self.black_start &= (present.open, present.forming) != (normal.open, normal.forming)

    def widened(self, period: Period, present: State) -> Period:
        """A violation that protection alone has too may stand, up to the emergency limit.

        One that the scenario's shedding can cure may not.
        """
        if self.black_start:
            return period
        if not (period.damage.names or period.scheduled is not None) and period.normal_is_safe:
            return replace(period, unaided=period.normal)
        network = self.healthy.network
        state = self.protection.left_alone(present, period.normal, period.damage)
        if interlock(network, state, period.damage):  # a tie is stuck closed
            return period
        if self.local.regulators:
            state = replace(state, taps=present.taps)
        if self.local.capacitors:
            state = replace(state, shunts_on=present.shunts_on)
        if (alone := self._solve(state, period)) is None:
            return replace(period, unaided=state)
        tiers = LimitTiers.of(period).admitting_protection_alone(alone)
        if tiers.tolerates_heavy_load and self.sheddable.any():
            lightest = replace(alone.state, pickup=np.where(self.sheddable, 0.0, 1.0))
            if solved := self._solve(lightest, period):
                tiers = tiers.with_shedding(solved)
        return tiers.applied_to(replace(period, unaided=alone.state))

    def _solve(self, state: State, period: Period) -> Solution | None:
        """Protection alone runs no battery, so it needs no stored energy."""
        feeder = self.healthy.network.feeder
        state = deliverable(feeder, state, period, np.array([der.kwh for der in feeder.ders]))
        return self.healthy.circuit.solve(state, period.conditions)
