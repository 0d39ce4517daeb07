"""The result of an AC power flow, and the sums that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..grid.network import Supply
from ..grid.state import Conditions, State
from ..typing import Bools, Complexes, Floats


@dataclass(frozen=True, eq=False)
class Flows:
    """Voltages and powers of one state, from any model. What is dead holds zeros.

    Attributes:
        supply: The islands, and what has supply.
        v_pu: The voltage of each node: to its neutral or earth, or line to line on an ungrounded
            bus.
        inlet_kva: Power into each inlet of each branch, in kW + j kvar.
        outlet_kva: Power out of each outlet.
        loading: The share of each inlet's rating that is used; zero where it has none.
        former_kva: What each voltage-forming source gives, by phase.
    """

    supply: Supply
    v_pu: Floats
    inlet_kva: Complexes
    outlet_kva: Complexes
    loading: Floats
    former_kva: Mapping[str, Complexes]

    @property
    def loss_kw(self) -> float:
        """The active losses in all lines, transformers and neutrals, in kW."""
        return float(self.inlet_kva.real.sum() - self.outlet_kva.real.sum())


@dataclass(frozen=True, eq=False)
class Solution(Flows):
    """An AC solution that converged. It has the fields of `Flows` too.

    Attributes:
        state: The state, with the taps and capacitors where their own controls left them.
        conditions: The demand and weather that it was solved for.
        load_kva: What each load draws, in kW + j kvar.
        der_kva: What each DER gives, forming or following.
        starved: The loads that have supply and yet draw nothing, for want of a neutral or of
            voltage; None if there are none.
        phasor_pu: The complex voltage of each node to its neutral or earth; None unless OpenDSS
            solved the state.
        inlet_a: The current into each inlet, as a phasor; None from a balanced engine.
    """

    state: State
    conditions: Conditions
    load_kva: Complexes
    der_kva: Complexes
    starved: Bools | None = None
    phasor_pu: Complexes | None = None
    inlet_a: Complexes | None = None

    @property
    def served(self) -> Floats:
        """The share of each load's scheduled demand that has supply."""
        served = self.state.pickup * self.supply.loads
        return served if self.starved is None else served * ~self.starved

    @property
    def v_range_pu(self) -> tuple[float, float]:
        """The lowest and highest voltage of the live nodes; NaN in a blackout."""
        live = self.v_pu[self.supply.nodes]
        return (float(live.min()), float(live.max())) if len(live) else (np.nan, np.nan)
