"""The AC check of the loop that a closed transition makes for a moment."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..feeders_dss.grid.feeder import GROUND
from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import State
from ..feeders_dss.opendss.circuit import Circuit
from ..feeders_dss.operation.controls import LocalControls
from ..feeders_dss.operation.interlocks import Operation, operate
from ..feeders_dss.operation.limit_tiers import admitting
from ..feeders_dss.operation.limits import (
    ROUNDING,
    Period,
    Verdict,
    Violation,
    deliverable,
    worst_first,
)
from ..feeders_dss.operation.live_switching import Loop
from ..feeders_dss.operation.pickups import residual_violations
from ..feeders_dss.operation.solution import Solution
from ..feeders_dss.typing import Floats
from ..scenarios.schema.scenario import Scenario
from .ac_check import network_violations
from .healthy import NewCircuit, emergency_limits


class LoopCheck:
    """Solves a feeder just before and just after a switch closes between two live buses.

    The loop stands too briefly for a tap or a capacitor to move. It keeps to every rating and
    pickup, and to the emergency limits of voltage.
    """

    def __init__(
        self, network: Network, scenario: Scenario, new_circuit: NewCircuit = Circuit
    ) -> None:
        self.network, self._limits, self._new_circuit = network, scenario.switches.loop, new_circuit
        self._emergency = emergency_limits(network, scenario.limits)

    @cached_property
    def _circuit(self) -> Circuit:
        return self._new_circuit(self.network, LocalControls())

    def __call__(self, state: State, closing: str, period: Period, stored_kwh: Floats) -> Loop:
        network, most = self.network, self._limits
        supply = network.supply(state)
        for source in (supply.source_at(bus) for bus in network.ends(closing)):
            if source in network.der_index:
                return _refused(f"one side is an island on {source}, whose angle is unknown")
        state = deliverable(network.feeder, state, period, stored_kwh)
        if (before := self._circuit.solve(state, period.conditions)) is None:
            return _refused("the power flow has no solution")
        if (angle_deg := self._angle_deg(before, closing)) > most.angle_deg:
            why = f"the voltages across it are {angle_deg:.1f} degrees apart"
            return _refused(f"{why} (switches.loop.angle_deg is {most.angle_deg:g})", angle_deg)
        looped = operate(network, state, Operation("close", closing), period.damage)
        if (closed := self._circuit.solve(looped, period.conditions)) is None:
            return _refused("the power flow of the loop has no solution", angle_deg)
        if (current_a := self._current_a(closed, closing)) > most.current_a:
            why = f"it would carry {current_a:,.0f} A"
            why += f" (switches.loop.current_a is {most.current_a:g})"
            return _refused(why, angle_deg, current_a)
        limits = replace(self._emergency.widest(period.limits), loading=period.limits.loading)
        limits = admitting(limits, before)
        broken = list(worst_first(network_violations(network, closed, limits)))
        broken += _ground_trips(before, closed, period)
        refusal = f"the loop would break a limit ({broken[0]})" if broken else ""
        beyond = network_violations(network, closed, period.normal_limits or period.limits)
        tolerated = () if broken else worst_first(beyond)
        return Loop(angle_deg, current_a, Verdict(closed, tuple(broken), tolerated), refusal)

    def _angle_deg(self, ac: Solution, name: str) -> float:
        """The greatest angle between the contacts of one pole. It is NaN across a transformer."""
        branch, live = self.network.branches[self.network.branch_of[name]], ac.supply.nodes
        if branch.transforms or ac.phasor_pu is None:
            return np.nan
        angles = [
            abs(np.angle(ac.phasor_pu[near] / ac.phasor_pu[far], deg=True))
            for element in branch.elements
            for near, far in zip(*element.nodes, strict=True)
            if GROUND not in (near, far) and live[near] and live[far]
        ]
        return float(max(angles, default=np.nan))

    def _current_a(self, ac: Solution, name: str) -> float:
        assert ac.inlet_a is not None
        inlets = self.network.inlet_branch == self.network.branch_of[name]
        return float(np.abs(ac.inlet_a[inlets]).max(initial=0.0))


def _ground_trips(before: Solution, closed: Solution, period: Period) -> list[Violation]:
    """The ground pickups that the loop passes, since its phases share their load unevenly."""
    passed = {v.place for v in residual_violations(before, period, ROUNDING)}
    return [v for v in residual_violations(closed, period, ROUNDING) if v.place not in passed]


def _refused(why: str, angle_deg: float = np.nan, current_a: float = np.nan) -> Loop:
    return Loop(angle_deg, current_a, Verdict(None, (Violation("topology", why),)), why)
