"""What protection alone would leave: the yardstick by which the controller does no harm."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..feeders_dss.grid.state import State
from ..feeders_dss.operation.controls import LocalControls
from ..feeders_dss.operation.interlocks import interlock
from ..feeders_dss.operation.limit_tiers import LimitTiers
from ..feeders_dss.operation.limits import Period, deliverable
from ..feeders_dss.operation.pickups import admitting_residuals
from ..feeders_dss.operation.protection import Protection
from ..feeders_dss.operation.solution import Solution
from ..feeders_dss.typing import Bools, Floats
from .healthy import Healthy
from .services import Services


@dataclass(eq=False)
class ProtectionAlone:
    """Solves the state that protection alone leaves, and fits a period's limits to it."""

    healthy: Healthy
    protection: Protection
    services: Services
    local: LocalControls
    sheddable: Bools
    """The loads that the scenario lets the controller drop."""
    black_start: bool = False
    """Whether the feeder has been dark since the start. All that has supply is then the
    controller's doing."""
    loads_go_cold: bool = False

    def note(self, present: State, normal: State) -> None:
        """Ends a black start once the feeder has been in its normal state."""
        self.black_start &= (present.open, present.forming) != (normal.open, normal.forming)

    def widened(self, period: Period, present: State) -> Period:
        """The period with the state of protection alone, and the limits that follow from it.

        What protection alone breaks changes as loads cool and warm up. So widened limits are
        fitted again to each state, at the coldness of its own minute.
        """
        widened = self._widened(period, present)
        if not self.loads_go_cold or (period.damage.names and period.scheduled is None):
            return widened
        known = {period.conditions.load_scale.tobytes(): widened}

        def refit(later: Period) -> Period:
            if not (tiers := LimitTiers.of(later)).are_widened:
                return later
            if (key := later.conditions.load_scale.tobytes()) not in known:
                then = replace(period, conditions=later.conditions, scheduled=later.scheduled)
                known[key] = self._widened(then, present)
            later = replace(later, unaided=known[key].protection_alone)
            return tiers.fitted_to(LimitTiers.of(known[key])).applied_to(later)

        return replace(widened, refit=refit)

    def _widened(self, period: Period, present: State) -> Period:
        tiers, network = self._with_services(period), self.healthy.network
        period = replace(period, residual_limits_a=admitting_residuals(self.healthy.solution))
        if self.black_start:
            return tiers.applied_to(period)
        if not (period.damage.names or period.scheduled is not None) and period.normal_is_safe:
            tiers = tiers.guarding(network.load_nodes.sum(axis=0) > 0)
            return tiers.applied_to(replace(period, unaided=period.normal))
        state = self.protection.left_alone(present, period.normal, period.damage)
        if interlock(network, state, period.damage):  # a tie is stuck closed
            return tiers.applied_to(period)
        state = self.local.resuming(state, present)
        if (alone := self._solve(state, period)) is None:
            return tiers.applied_to(replace(period, unaided=state))
        warm = None
        if period.scheduled is not None and np.any(alone.v_pu > tiers.normal.vmax_pu):
            warm = self._solve(state, period.warm())
        tiers = tiers.admitting_protection_alone(alone, warm)
        if period.scheduled is not None:
            tiers = tiers.admitting_parts(alone, self.services.customers_only)
        period = replace(period, residual_limits_a=admitting_residuals(alone))
        if tiers.tolerates_heavy_load and self.sheddable.any():
            lightest = replace(alone.state, pickup=np.where(self.sheddable, 0.0, 1.0))
            if solved := self._solve(lightest, period):
                tiers = tiers.with_shedding(solved)
        return tiers.applied_to(replace(period, unaided=alone.state))

    def _with_services(self, period: Period) -> LimitTiers:
        tiers, services = LimitTiers.of(period), self.services
        if not (services.with_set_points.any() or services.relievable.any()):
            return tiers
        natural = self.healthy.solution
        if natural is None or not natural.conditions.same_as(period.conditions):
            natural = self._solve(period.normal, period)
        lightest = natural
        if natural and np.any(services.relievable & (natural.loading > 1)):
            dropped = replace(period.normal, pickup=np.where(services.droppable, 0.0, 1.0))
            lightest = self._solve(dropped, period)
        if natural:
            tiers = tiers.limiting_set_points(services.with_set_points, natural)
        if natural and lightest:
            usual = tiers.normal.loading
            usual = usual if period.scheduled is None else self._without_surge(usual, natural)
            tiers = tiers.relieving(services.relievable, lightest, self.healthy.emergency, usual)
        return tiers

    def _without_surge(self, normal: Floats, natural: Solution) -> Floats:
        """The normal limits of loading, whose room for other voltages is none for a surge."""
        if not (warm := self.healthy.solution):
            return normal
        surge = np.maximum(natural.loading / np.maximum(warm.loading, 1e-9), 1.0)
        return np.clip(warm.loading, normal / surge, normal)

    def _solve(self, state: State, period: Period) -> Solution | None:
        """The solution with the feeder's own controls at work. It runs no battery down."""
        feeder = self.healthy.network.feeder
        state = deliverable(feeder, state, period, np.array([der.kwh for der in feeder.ders]))
        return self.healthy.circuit.solve(state, period.conditions)
