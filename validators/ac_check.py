"""The one AC check: a full power flow of a state, judged against every limit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Conditions, State
from ..feeders_dss.operation.controls import LocalControls
from ..feeders_dss.operation.fuel import dry
from ..feeders_dss.operation.interlocks import interlock
from ..feeders_dss.operation.limit_tiers import LimitTiers
from ..feeders_dss.operation.limits import (
    ROUNDING,
    Limits,
    Period,
    Verdict,
    Violation,
    deliverable,
    power_range_kw,
    worst_first,
)
from ..feeders_dss.operation.pickups import above_pickup, residual_limits_a, residual_violations
from ..feeders_dss.operation.solution import Flows, Solution
from ..feeders_dss.typing import Bools, Floats
from .lowering import VoltageLowering
from .topology_checks import TopologyChecks


class Engine(Protocol):
    """An AC power flow solver, such as OpenDSS, as the AC check needs it."""

    network: Network
    local: LocalControls

    def solve(self, state: State, conditions: Conditions) -> Solution | None: ...


class AcCheck:
    """Solves a state and judges it. A value may pass its limit by `tolerance`, in per unit."""

    def __init__(
        self, engine: Engine, tolerance: float = ROUNDING, switchable_shunts: Bools | None = None
    ) -> None:
        self.engine, self.network, self.tolerance = engine, engine.network, tolerance
        self.thorough = False
        """Whether a state that fails anyway is still solved, and its overvoltages looked into."""
        self.topology = TopologyChecks(self.network)
        self._lowering = VoltageLowering(self.network, engine.local, switchable_shunts)

    def __call__(self, state: State, period: Period, stored_kwh: Floats) -> Verdict:
        network = self.network
        if breach := interlock(network, state, period.damage):
            return Verdict(None, (breach,))
        if not self.thorough and (barring := self.topology(state, period)[0]):
            return Verdict(None, tuple(barring), barred=network.supply(state))
        state = deliverable(network.feeder, state, period, stored_kwh)
        solution = self.engine.solve(state, period.conditions)
        if solution is None:
            return Verdict(None, (Violation("no_convergence", "the power flow has no solution"),))
        return self.judged(solution, period, stored_kwh)

    def judged(self, solution: Solution, period: Period, stored_kwh: Floats) -> Verdict:
        """The verdict on a state that has been solved."""
        network, violations = self.network, list(self._sources(solution, period, stored_kwh))
        if self._is_normal(solution.state, period):
            return Verdict(solution, worst_first(violations))
        limits, low = period.limits, solution.v_pu < period.limits.vmin_pu - self.tolerance
        if self.thorough or not (violations or np.any(low & solution.supply.nodes)):
            limits = self._beyond_control(solution, period, stored_kwh)
        violations += network_violations(network, solution, limits, self.tolerance)
        tolerated = _tolerated(solution, period.normal_limits or limits, limits, self.tolerance)
        barring, left = self.topology(solution.state, period)
        for violation in residual_violations(solution, period, 10 * self.tolerance):
            binds = violation.limit == residual_limits_a(network, period)[violation.index]
            (violations if binds else tolerated).append(violation)
        return Verdict(solution, worst_first(barring + violations), worst_first(left + tolerated))

    def _beyond_control(self, solution: Solution, period: Period, stored_kwh: Floats) -> Limits:
        """The period's limits, with the emergency limit for overvoltages that nothing can lower."""
        tiers = LimitTiers.of(period)
        high = (solution.v_pu > period.limits.vmax_pu + self.tolerance) & tiers.excusable
        if not high.any() or (
            not self.thorough and np.any(high & self._lowering.regulated(solution))
        ):
            return period.limits
        lowerable = self._lowering.can_lower(self.engine.solve, solution, high, period, stored_kwh)
        return tiers.excusing(high & ~lowerable)

    def _is_normal(self, state: State, period: Period) -> bool:
        """Whether this is the healthy feeder, wherever in their dead band its controls rest."""
        normal, local = period.normal, self.engine.local
        own = np.array([local.capacitors and bool(s.controls) for s in self.network.feeder.shunts])
        return bool(
            (state.open, state.forming) == (normal.open, normal.forming)
            and period.normal_is_safe
            and period.scheduled is None
            and np.all(state.pickup == 1)
            and np.allclose(state.der_kva, normal.der_kva)
            and np.allclose(state.added_kw, normal.added_kw)
            and (local.regulators or np.array_equal(state.taps, normal.taps))
            and np.all(own.astype(bool) | (state.shunts_on == normal.shunts_on))
        )

    def _sources(
        self, solution: Solution, period: Period, stored_kwh: Floats
    ) -> Iterator[Violation]:
        network = self.network
        low_kw, high_kw = power_range_kw(network.feeder, period, stored_kwh)
        for name, phases_kva in solution.former_kva.items():
            source, total_kva = network.grid_forming_sources[name], phases_kva.sum()
            if source.kva is None:
                continue
            slack_kva, bus = 10 * self.tolerance * source.kva, network.bus_index[source.bus]
            if abs(total_kva) > source.kva + slack_kva:
                yield Violation("source_kva", name, abs(total_kva), source.kva, bus=bus)
            if name not in network.der_index:
                continue
            index = network.der_index[name]
            phase_kva = network.feeder.ders[index].phase_limit_kva
            if (worst_kva := np.abs(phases_kva).max()) > phase_kva + slack_kva:
                yield Violation("source_phase_kva", name, worst_kva, phase_kva, bus=bus)
            if total_kva.real > high_kw[index] + slack_kva:
                yield Violation("source_kw", name, total_kva.real, high_kw[index], bus=bus)
            elif dry(network.feeder, stored_kwh, period.hours)[index]:  # it cannot even idle
                yield Violation("source_kw", name, slack_kva, 0.0, bus=bus)
            if total_kva.real < low_kw[index] - slack_kva:
                yield Violation("reverse_power", name, total_kva.real, low_kw[index], bus=bus)
            step_kw = np.inf if period.forming_kw is None else period.forming_kw[index]
            if total_kva.real > step_kw + slack_kva:
                yield Violation("load_step", name, total_kva.real, step_kw, bus=bus)


def _tolerated(flows: Flows, normal: Limits, binding: Limits, tolerance: float) -> list[Violation]:
    """What passes the normal limits but keeps to the binding ones."""
    v_pu = flows.v_pu
    only_those = Limits(
        np.where(v_pu < binding.vmin_pu - tolerance, 0.0, normal.vmin_pu),
        np.where(v_pu > binding.vmax_pu + tolerance, np.inf, normal.vmax_pu),
        np.where(flows.loading > binding.loading + 10 * tolerance, np.inf, normal.loading),
    )
    return network_violations(flows.supply.network, flows, only_those, tolerance)


def network_violations(
    network: Network, flows: Flows, limits: Limits, tolerance: float = ROUNDING
) -> list[Violation]:
    """The voltages and loadings beyond their limits."""
    names, v_pu, live = network.feeder.nodes, flows.v_pu, flows.supply.nodes
    found = [
        Violation("undervoltage", names[n], v_pu[n], limits.vmin_pu[n], n, network.node_bus[n])
        for n in np.flatnonzero(live & (v_pu < limits.vmin_pu - tolerance)).tolist()
    ]
    found += [
        Violation("overvoltage", names[n], v_pu[n], limits.vmax_pu[n], n, network.node_bus[n])
        for n in np.flatnonzero(live & (v_pu > limits.vmax_pu + tolerance)).tolist()
    ]
    for k in np.flatnonzero(flows.loading > limits.loading + 10 * tolerance).tolist():
        branch = network.inlet_branch[k]
        name, bus = network.branches[branch].name, network.branch_bus[branch]
        value, limit = flows.loading[k], limits.loading[k]
        amperes = above_pickup(network, k, value, limit)
        found.append(Violation("overload", name, value, limit, k, bus, amperes))
    return found
