"""Whether any tap, capacitor or DER could lower an overvoltage. The AC engine is asked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Conditions, State
from ..feeders_dss.operation.controls import (
    NEGLIGIBLE_PU,
    LocalControls,
    raising_step,
    same_settings,
)
from ..feeders_dss.operation.limits import Period, deliverable, power_range_kw
from ..feeders_dss.operation.solution import Solution
from ..feeders_dss.typing import Bools, Complexes, Floats

_NUDGE = 0.1
"""The share of its full move at which a DER is tried, since all could collapse the voltage."""
_CHARGING = 0.7
"""The power at which a battery is tried charging, as a share of its kVA rating.

That leaves as much again for absorbing reactive power.
"""


class VoltageLowering:
    """Finds out, by AC power flows, which overvoltages a tap, a capacitor or a DER could lower."""

    def __init__(
        self, network: Network, local: LocalControls, switchable_shunts: Bools | None
    ) -> None:
        """Notes which devices can be set. By default, the shunts with a control are switchable."""
        self._network, self._local = network, local
        if switchable_shunts is None:
            switchable_shunts = np.array([bool(s.controls) for s in network.feeder.shunts], bool)
        self._switchable = switchable_shunts & (not local.capacitors)

    def can_lower(
        self,
        solve: Callable[[State, Conditions], Solution | None],
        ac: Solution,
        high: Bools,
        period: Period,
        stored_kwh: Floats,
    ) -> Bools:
        """Whether the controller has a remedy left for each node whose voltage is too `high`."""
        network, state = self._network, ac.state
        steps = self._tap_steps(ac)
        lowerable = high & self.regulated(ac)
        reactors = np.array([s.name.startswith("reactor.") for s in network.feeder.shunts], bool)
        switched = self._switchable & ac.supply.buses[network.shunt_bus]
        stepped = replace(
            state, taps=state.taps + steps, shunts_on=np.where(switched, reactors, state.shunts_on)
        )
        lowest = replace(state, der_kva=self._absorbing_kva(ac, period, stored_kwh))
        way_kva = deliverable(network.feeder, lowest, period, stored_kwh).der_kva - state.der_kva
        nudged = replace(state, der_kva=state.der_kva + _NUDGE * way_kva)
        for tried, share in ((nudged, _NUDGE), (stepped, 1.0)):
            if np.array_equal(lowerable, high) or same_settings(tried, state):
                continue
            if (lowered := solve(tried, ac.conditions)) is None:
                return high
            fall_pu = (ac.v_pu - lowered.v_pu) / share
            lowerable |= high & (fall_pu > NEGLIGIBLE_PU)
        return lowerable

    def _tap_steps(self, ac: Solution) -> Floats:
        """The tap step of each regulator that lowers the voltage it feeds; zero if there is none.

        One on its own control is beyond the controller, unless the controller's switching feeds it
        from behind and so has locked it on a tap that raises the voltage.
        """
        network, taps = self._network, ac.state.taps
        steps = np.zeros(len(taps))
        for r, regulator in enumerate(network.feeder.regulators):
            branch = int(network.regulator_branch[r])
            if branch < 0 or not ac.supply.branches[branch]:
                continue
            back_fed = ac.supply.back_fed(branch)
            step = -raising_step(network, r) * (-1 if back_fed else 1)
            locked_high = back_fed and not regulator.reversible and step * taps[r] < 0
            in_range = regulator.min_tap <= taps[r] + step <= regulator.max_tap
            if in_range and (locked_high or not self._local.regulators):
                steps[r] = step
        return steps

    def regulated(self, ac: Solution) -> Bools:
        """The nodes that get their supply through a bank whose every tap has a step left."""
        network, joined, steps = self._network, ac.supply.closed.copy(), self._tap_steps(ac)
        free = np.setdiff1d(
            network.regulator_branch[steps != 0], network.regulator_branch[steps == 0]
        )
        if not len(free):
            return np.zeros(len(ac.v_pu), bool)
        joined[free] = False
        zone = network.components(joined)
        at_source = [
            zone[network.bus_index[network.grid_forming_sources[n].bus]]
            for n in ac.supply.grid_forming_sources
        ]
        return ~np.isin(zone, at_source)[network.node_bus]

    def _absorbing_kva(self, ac: Solution, period: Period, stored_kwh: Floats) -> Complexes:
        """The set-points at which the live DERs give least and absorb most."""
        network, feeder = self._network, self._network.feeder
        low_kw, _ = power_range_kw(feeder, period, stored_kwh)
        absorbed_kvar = np.array([der.kva * der.reactive_control for der in feeder.ders], float)
        forms = np.array([der.name in ac.state.forming for der in feeder.ders], bool)
        follows = ac.supply.buses[network.der_bus] & ~forms
        return np.where(follows, _CHARGING * low_kw - 1j * absorbed_kvar, ac.state.der_kva)
