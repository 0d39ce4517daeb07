"""The healthy feeder: the normal state at each time, and the limits that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Conditions, Damage, State
from ..feeders_dss.opendss.circuit import Circuit
from ..feeders_dss.operation.controls import LocalControls
from ..feeders_dss.operation.limits import Limits, Period
from ..feeders_dss.operation.solution import Solution
from ..feeders_dss.typing import Bools
from ..scenarios.schema import scenario as schema

# Less than this beyond a limit is the engine's rounding.
ROUNDING = 1e-6
_LOW_VOLTAGE_KV = 0.6
"""To earth, so 1 kV between phases. A transformer that steps down below it is a service's."""
_EMERGENCY_LOADING = 1.5
"""Where the file has no emergency rating: the ratio of OpenDSS's own defaults, 600 A to 400 A."""

NewCircuit = Callable[[Network, LocalControls], Circuit]


def stated_limits(network: Network, settings: schema.LimitSettings) -> Limits:
    nodes = len(network.node_bus)
    return Limits(
        np.full(nodes, settings.vmin_pu),
        np.full(nodes, settings.vmax_pu),
        np.ones(len(network.inlet_node)),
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
        np.array(loading, float)[network.inlet_branch],
    )


def service_branches(network: Network) -> Bools:
    """Service transformers and the drops below them, whose load no control can lower.

    A tie, a battery or a generator behind one makes it a branch like any other.
    """
    below: set[str] = set()
    service = np.zeros(len(network.branches), bool)
    for k, branch in enumerate(network.branches):
        low = network.base_kv[branch.outlets[0]] < _LOW_VOLTAGE_KV
        if low and not network.reversible[k] and (branch.transforms or branch.buses[0] in below):
            service[k] = True
            below.update(branch.buses[1:])
    dispatched = {der.connection.bus for der in network.feeder.ders if not der.renewable}
    for k in np.flatnonzero(service)[::-1]:
        if dispatched.intersection(network.branches[k].buses[1:]):
            service[k] = False
            dispatched.add(network.branches[k].buses[0])
    return service


class Healthy:
    """An undamaged copy of the feeder that runs beside it, on its own controls."""

    def __init__(
        self, network: Network, settings: schema.LimitSettings, new_circuit: NewCircuit = Circuit
    ) -> None:
        self.network, self.settings = network, settings
        self.stated = stated_limits(network, settings)
        self.solution: Solution | None = None
        """The latest one that `advance` found."""
        steps_down = [
            branch.transforms and network.base_kv[branch.outlets[0]] < _LOW_VOLTAGE_KV
            for branch in network.branches
        ]
        self._steps_down = (np.array(steps_down, bool) & ~network.reversible)[network.inlet_branch]
        self._service = service_branches(network)[network.inlet_branch]
        self._emergency = emergency_limits(network, settings)
        self.circuit = new_circuit(network, LocalControls(regulators=True, capacitors=True))

    def advance(self, hours: float, conditions: Conditions, damage: Damage) -> Period:
        """The next period in time. Taps and capacitors start where the last one left them."""
        solution = self._solve(conditions)
        self.solution = solution or self.solution
        return self._period(hours, conditions, damage, solution)

    def foresee(self, hours: float, conditions: Conditions, damage: Damage) -> Period:
        """A later period; time does not move on."""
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
        excused = healthy is not None and self.settings.excuse_healthy
        normal = self._excusing(healthy) if healthy and excused else self.stated
        limits = replace(normal, loading=np.where(self._service, np.inf, normal.loading))
        return Period(
            hours,
            conditions,
            limits,
            healthy.state if healthy else self._start(conditions),
            damage,
            normal_is_safe=excused,
            normal_limits=normal,
            emergency=limits.widest(self._emergency),
        )

    def _excusing(self, healthy: Solution) -> Limits:
        stated, settings = self.stated, self.settings
        v_pu, live, loading = healthy.v_pu, healthy.supply.nodes, healthy.loading
        low, high = live & (v_pu < stated.vmin_pu), live & (v_pu > stated.vmax_pu + ROUNDING)
        held = loading * (1 + settings.healthy_tolerance_loading)
        # No switching adds load to a service transformer; only its customers' voltage does.
        inlet_pu = np.where(live, v_pu, 1.0)[self.network.inlet_node]
        at_vmax = held * np.maximum(settings.vmax_pu / inlet_pu, 1.0) ** 2
        return Limits(
            np.where(low, v_pu - settings.healthy_tolerance_pu, stated.vmin_pu),
            np.where(high, v_pu + settings.healthy_tolerance_pu, stated.vmax_pu),
            np.where(self._steps_down, np.maximum(at_vmax, 1.0), np.where(loading > 1, held, 1.0)),
        )
