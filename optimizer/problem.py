"""All the data of one decision, looked up and ready for the model builders."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..feeders_dss.cells import Cells, Switch
from ..feeders_dss.circuit import LocalControls
from ..feeders_dss.limits import Period, power_range_kw
from ..feeders_dss.linear import LinearModel
from ..feeders_dss.model import Bools, Feeder, Floats
from ..feeders_dss.network import Network
from ..feeders_dss.state import State
from .reduction import Reduction

Shedding = Literal["none", "breaker", "continuous"]


@dataclass(frozen=True, eq=False)
class Authority:
    """What the controller may do on this feeder, and what the loads are worth."""

    network: Network
    operable: Bools
    """For each branch."""
    synchronising: frozenset[int]
    switchable_shunts: Bools
    local: LocalControls
    shedding: Shedding
    weights: Floats
    min_gain: float


@dataclass(frozen=True, eq=False)
class Situation:
    """What the controller knows now."""

    state: State
    stored_kwh: Floats
    period: Period
    """The step that starts now."""


@dataclass(frozen=True)
class Topology:
    closed: frozenset[int]
    """Indices in `Cells.switches`."""
    forming: frozenset[str]


@dataclass(frozen=True, eq=False)
class Problem:
    authority: Authority
    situation: Situation
    cells: Cells
    reduction: Reduction

    @property
    def network(self) -> Network:
        return self.authority.network

    @property
    def feeder(self) -> Feeder:
        return self.authority.network.feeder

    @property
    def model(self) -> LinearModel:
        return self.reduction.model

    @property
    def switches(self) -> tuple[Switch, ...]:
        return self.cells.switches

    @cached_property
    def present(self) -> Topology:
        return self.topology_of(self.situation.state)

    def topology_of(self, state: State) -> Topology:
        closed = self.network.closed(state.open)
        return Topology(
            frozenset(k for k, switch in enumerate(self.switches) if closed[switch.branch]),
            state.forming,
        )

    def usable(self, switch: Switch, period: Period) -> bool:
        branch = self.network.branches[switch.branch]
        return not branch.names & period.damage.faulted and branch.conducts(period.damage.tripped)

    def value_kw(self, period: Period) -> Floats:
        """The weighted demand of each load that a source can reach."""
        demand_kw = np.maximum(self.network.load_kva.real * period.conditions.load_scale, 0.0)
        return demand_kw * self.authority.weights * self.network.load_connected

    @cached_property
    def served_now(self) -> Floats:
        state = self.situation.state
        return state.pickup * self.network.supply(state).loads

    @cached_property
    def power_range_kw(self) -> tuple[Floats, Floats]:
        return power_range_kw(self.feeder, self.situation.period, self.situation.stored_kwh)

    @cached_property
    def base_kva(self) -> float:
        """The unit of power in the model, chosen to keep its numbers near one."""
        scale = self.situation.period.conditions.load_scale
        return max(float(np.abs(self.network.load_kva * scale).sum()) / 10, 1.0)

    @cached_property
    def operation_kw(self) -> float:
        """The weighted load that one switch operation is worth: far less than any load."""
        value_kw = self.value_kw(self.situation.period)
        total_kw = max(float(value_kw.sum()), 1e-3)
        if self.authority.shedding == "none":
            value_kw = np.bincount(self.cells.of_bus[self.network.load_bus], value_kw) * 1.0
        smallest_kw = value_kw[value_kw > 0].min(initial=total_kw)
        largest_share = 1e-3 if self.authority.shedding == "continuous" else 1e-4
        return float(np.clip(smallest_kw / 12, 2e-6 * total_kw, largest_share * total_kw))
