"""The healthy feeder: the normal state at each time, and the limits that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Conditions, Damage, State
from ..feeders_dss.opendss.circuit import Circuit
from ..feeders_dss.operation.controls import LocalControls
from ..feeders_dss.operation.limit_tiers import LimitTiers, normal_limits
from ..feeders_dss.operation.limits import Limits, Period
from ..feeders_dss.operation.pickups import pickup_loading
from ..feeders_dss.operation.solution import Solution
from ..scenarios.schema import scenario as schema
from .services import service_branches, service_transformers

_EMERGENCY_LOADING = 1.5
"""The emergency rating over the normal one where the file has none, as in OpenDSS's defaults."""

NewCircuit = Callable[[Network, LocalControls], Circuit]


def stated_limits(network: Network, settings: schema.LimitSettings) -> Limits:
    nodes = len(network.node_bus)
    return Limits(
        np.full(nodes, settings.vmin_pu),
        np.full(nodes, settings.vmax_pu),
        np.minimum(pickup_loading(network), 1.0),
    )


def emergency_limits(network: Network, settings: schema.LimitSettings) -> Limits:
    given, nodes = settings.emergency, len(network.node_bus)
    loading = [
        given.loading
        or min(
            e.emergency_a / e.rating_a if e.emergency_a and e.rating_a else _EMERGENCY_LOADING
            for e in branch.elements
        )
        for branch in network.branches
    ]
    return Limits(
        np.full(nodes, given.vmin_pu),
        np.full(nodes, given.vmax_pu),
        np.minimum(pickup_loading(network), np.array(loading, float)[network.inlet_branch]),
    )


class Healthy:
    """An undamaged copy of the feeder that runs beside it, on its own controls."""

    def __init__(
        self, network: Network, settings: schema.LimitSettings, new_circuit: NewCircuit = Circuit
    ) -> None:
        self.network, self.settings = network, settings
        self.stated = stated_limits(network, settings)
        self.solution: Solution | None = None
        """The latest solution that `advance` found."""
        self._steps_down = service_transformers(network)[network.inlet_branch]
        self._service = service_branches(network)[network.inlet_branch]
        self.emergency = emergency_limits(network, settings)
        self.circuit = new_circuit(network, LocalControls(regulators=True, capacitors=True))

    def advance(self, hours: float, conditions: Conditions, damage: Damage) -> Period:
        """The next period in time. Taps and capacitors start where the last one left them."""
        solution = self._solve(conditions)
        self.solution = solution or self.solution
        return self._period(hours, conditions, damage, solution)

    def foresee(self, hours: float, conditions: Conditions, damage: Damage) -> Period:
        """A later period with its limits. The healthy feeder does not move on in time."""
        return self._period(hours, conditions, damage, self._solve(conditions))

    def _start(self, conditions: Conditions) -> State:
        state = State.normal(self.network.feeder, conditions)
        if self.solution is None:
            return state
        last = self.solution.state
        return replace(state, taps=last.taps, shunts_on=last.shunts_on)

    def _solve(self, conditions: Conditions) -> Solution | None:
        if self.solution and self.solution.conditions.same_as(conditions):
            return self.solution
        return self.circuit.solve(self._start(conditions), conditions)

    def _period(
        self, hours: float, conditions: Conditions, damage: Damage, healthy: Solution | None
    ) -> Period:
        # A load that even the healthy feeder cannot carry excuses nothing.
        excused, normal, given = False, self.stated, self.settings
        if healthy and given.excuse_healthy:
            room = given.healthy_tolerance_pu, given.healthy_tolerance_loading
            excused, normal = True, normal_limits(self.stated, healthy, self._steps_down, *room)
        state = healthy.state if healthy else self._start(conditions)
        period = Period(hours, conditions, normal, state, damage, normal_is_safe=excused)
        return LimitTiers.healthy(normal, self.emergency, self._service).applied_to(period)
