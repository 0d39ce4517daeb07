"""All the data of one decision, looked up and ready for the model builders."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from ..feeders_dss.grid.arrays import scatter
from ..feeders_dss.grid.cells import Cells, Switch
from ..feeders_dss.grid.feeder import Feeder
from ..feeders_dss.grid.graphs import mesh_sizes
from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Damage, State
from ..feeders_dss.linear.lindistflow import LinearModel
from ..feeders_dss.operation.controls import LocalControls
from ..feeders_dss.operation.fuel import dry
from ..feeders_dss.operation.interlocks import Operation, operate
from ..feeders_dss.operation.limit_tiers import LimitTiers
from ..feeders_dss.operation.limits import Period, power_range_kw
from ..feeders_dss.operation.live_switching import Loop
from ..feeders_dss.operation.timing import Timing, TimingState
from ..feeders_dss.typing import Bools, Complexes, Floats
from ..scenarios.crews.status import FieldStatus
from .effort import Effort
from .reduction import Reduction

Shedding = Literal["none", "breaker", "continuous"]

GAP = 0.45
"""The MILP's absolute gap, in operations. It is under a half, so their count is proven least."""
ISLAND = 8.0
"""The cost of an island, in operations: more than those that return it to the grid."""
GRID_SOURCE_OFF = 2.0
"""The cost of leaving a grid source off, in operations: more than it costs to start it."""
RECONNECT, RECONNECTED_LIVE = 0.2, -0.8
"""The costs, in operations, that put a repaired line back only where it can carry power."""
_FEW_BREAKERS = 24
"""The number of load breakers up to which every choice of loads is searched."""
_TOLERANCE = {"continuous": 2e-3, "breaker": 5e-3}
"""The least gain that is sought with fine shedding, as a share of the weighted demand."""
_SLACK_PU2, _SLACK_SHARE = 0.006, 0.03
"""What a model that was corrected in one topology errs by in another: 0.003 pu, 3 % of a flow."""
_OPERATIONS_A_LOAD = 12
"""The smallest load is worth more operations than a plan would take to reach it."""
_LEAST_OPERATION = 2e-6
"""The least price of an operation, as a share of the weighted demand: the solver's tolerance."""
_MOST_OPERATION, _MOST_OPERATION_FINE = 1e-4, 1e-3
"""The greatest price of an operation, as a share of the weighted demand.

It is higher where load is shed finely, since an operation should gain more than a sliver.
"""


@dataclass(frozen=True, eq=False)
class ControlScope:
    """What the controller may do on this feeder, and what the loads are worth."""

    network: Network
    operable: Bools
    """Whether the controller can switch each branch."""
    synchronising: frozenset[int]
    switchable_shunts: Bools
    local: LocalControls
    shedding: Shedding
    sheddable: Bools
    """The loads that `shedding` applies to."""
    weights: Floats
    times: Timing
    min_gain: float
    behind_held_switches: Bools | None = None
    """Loads that a narrowed model may shed, in place of the switches that it holds closed."""
    effort: Effort | None = None
    """The search budgets to use; None chooses them from the network's size."""
    loops: Callable[[State, str, Period, Floats], Loop] | None = None
    """Solves the loop that closing a switch would make; None if transfers must break first."""
    switching_crews: float = np.inf
    """The number of manual switches at which crews can stand at one time."""
    operation_cost_kwh: float = 0.0
    """The weighted energy that moving a switch from its normal position must save."""
    expected_outage_min: float = 240.0
    """How long damage without an estimate is taken to last, when that saving is reckoned."""

    @property
    def has_local_controls(self) -> bool:
        """Whether any device runs on its own control, so that the way to a state matters."""
        feeder = self.network.feeder
        capacitors = self.local.capacitors and any(shunt.controls for shunt in feeder.shunts)
        return bool(capacitors or (self.local.regulators and feeder.regulators))

    def value_kw(self, period: Period) -> Floats:
        """The weighted demand of each load that a source can reach."""
        demand_kw = np.maximum(self.network.load_kva.real * period.scheduled_scale, 0.0)
        return demand_kw * self.weights * self.network.load_connected


@dataclass(frozen=True, eq=False)
class Situation:
    """What the controller knows now.

    Attributes:
        state: The switches and settings as they stand, after what protection did.
        stored_kwh: The charge of each battery, and the fuel of each generator with a tank.
        period: The step that starts now, or what is left of it.
        memory: The time, how cold each load is, and the operations under way.
        step: The number of the present step in the run.
        crews: What the crews and mobile generators reported as the step began; None without any.
    """

    state: State
    stored_kwh: Floats
    period: Period
    memory: TimingState
    step: int = 0
    crews: FieldStatus | None = None

    @property
    def der_kw(self) -> Floats:
        """What each DER gave just before now, whether it formed an island or followed."""
        return self.memory.output_kw

    @property
    def der_kwh(self) -> Floats:
        """The energy that each DER has given since the start of the run, less what it took."""
        return 0 * self.der_kw if self.memory.given_kwh is None else self.memory.given_kwh


@dataclass(frozen=True)
class Topology:
    """The switch positions and the grid-forming sources of a state."""

    closed: frozenset[int]
    """The branch indices of the closed switches."""
    forming: frozenset[str]


@dataclass(frozen=True, eq=False)
class RestorationProblem:
    """One decision's data: the cells, the switches between them, and what a plan is worth."""

    scope: ControlScope
    situation: Situation
    cells: Cells
    model: LinearModel
    reduce: Callable[[], Reduction]
    outer_polygons: bool = False
    """Whether the polygons of DERs lie around their circles, for a strategy that trims them."""
    whole: RestorationProblem | None = None
    """The problem that this one narrows, whose prices it keeps so that their costs compare."""

    @property
    def network(self) -> Network:
        return self.scope.network

    @property
    def feeder(self) -> Feeder:
        return self.scope.network.feeder

    @cached_property
    def reduction(self) -> Reduction:
        """The linear model reduced to the cells. It is made on first use, since many decisions
        need no MILP."""
        return self.reduce()

    @cached_property
    def switches(self) -> dict[int, Switch]:
        """The switches that can be used now or after an announced repair, by branch.

        A faulted switch that cannot clear its own fault is among them until it has been opened.
        """
        damage = self.situation.period.damage
        later = damage.without(damage.expected_repair_min)
        closed = self.network.closed(self.situation.state.open)
        return {
            s.branch: s
            for s in self.cells.switches
            if self.usable(s, later) or (closed[s.branch] and not self.stuck(s.branch, damage))
        }

    @cached_property
    def able_sources(self) -> frozenset[str]:
        """The sources that reach every phase of their cell."""
        grid_forming_sources = self.network.grid_forming_sources
        return frozenset(
            n for n, source in grid_forming_sources.items() if self.cells.energises(source.nodes)
        )

    @cached_property
    def sources_in_service(self) -> list[str]:
        damage = self.situation.period.damage
        faulted = self.cells.faulted(damage.faulted)
        empty = dry(self.feeder, self.situation.stored_kwh, self.situation.period.hours)
        unfuelled = {self.feeder.ders[d].name for d in np.flatnonzero(empty)}
        sound = sorted(self.able_sources - damage.names - unfuelled)
        return [name for name in sound if self.cells.of_source(name) not in faulted]

    @cached_property
    def barred_cells(self) -> set[int]:
        """The cells that must stay dead now: faulted, or joined to a fault by a stuck switch."""
        damage = self.situation.period.damage
        barred = self.cells.faulted(damage.faulted)
        welded = [self.switches[s].cells for s in self.present.closed if self.stuck(s, damage)]
        while more := {cell for pair in welded if barred & {*pair} for cell in pair} - barred:
            barred |= more
        return barred

    @cached_property
    def mesh_size(self) -> dict[int, int]:
        """The number of cells in the mesh of each switch that lies on a loop."""
        return mesh_sizes({s: switch.cells for s, switch in self.switches.items()})

    @cached_property
    def present(self) -> Topology:
        return self.topology_of(self.situation.state)

    @cached_property
    def fed_now(self) -> dict[int, int | str]:
        return self.feeding(self.present)

    def topology_of(self, state: State) -> Topology:
        closed = self.network.closed(state.open)
        return Topology(frozenset(s for s in self.switches if closed[s]), state.forming)

    def with_topology(self, state: State, wanted: Topology) -> State:
        for s in sorted(wanted.closed ^ self.topology_of(state).closed):
            operation = Operation("close" if s in wanted.closed else "open", self.switches[s].name)
            state = operate(self.network, state, operation, self.situation.period.damage)
        return replace(state, forming=wanted.forming)

    def feeding(self, topology: Topology) -> dict[int, int | str]:
        """The switch or the source that feeds each live cell."""
        neighbours = defaultdict(list)
        for s in topology.closed & self.switches.keys():
            near, far = self.switches[s].cells
            neighbours[near].append((far, s))
            neighbours[far].append((near, s))
        parents: dict[int, int | str] = {self.cells.of_source(n): n for n in topology.forming}
        todo = list(parents)
        while todo:
            for cell, s in neighbours[todo.pop()]:
                if cell not in parents:
                    parents[cell] = s
                    todo.append(cell)
        return parents

    def usable(self, switch: Switch, damage: Damage) -> bool:
        branch = self.network.branches[switch.branch]
        return not branch.names & damage.faulted and branch.conducts(damage.tripped)

    def stuck(self, s: int, damage: Damage) -> bool:
        return not damage.stuck.isdisjoint(self.network.branches[s].names)

    @cached_property
    def load_kinds(self) -> list[tuple[int, float, int]]:
        """The cell, the weight and a code for the phases of each load."""
        phases = (self.model.load_split != 0).T @ 4**self.network.phase
        cells = self.cells.of_bus[self.network.load_bus]
        return list(zip(cells.tolist(), self.scope.weights, phases.tolist(), strict=True))

    @cached_property
    def kva_per_kw(self) -> Complexes:
        return np.array([der.kva_per_kw for der in self.feeder.ders], complex)

    def value_kw(self, period: Period) -> Floats:
        return self.scope.value_kw(period)

    def served_kw(self, state: State) -> float:
        """The weighted load that a state serves now."""
        served = state.pickup * self.network.supply(state).loads
        return float(self.value_kw(self.situation.period) @ served)

    def connected_kw(self, state: State) -> Floats:
        """The weighted demand of each load that a state supplies, whether it is shed or not."""
        return self.value_kw(self.situation.period) * self.network.supply(state).loads

    def with_limits(self, tiers: LimitTiers) -> RestorationProblem:
        period = tiers.applied_to(self.situation.period)
        return replace(self, situation=replace(self.situation, period=period))

    @cached_property
    def passable(self) -> list[int]:
        """The switches that could carry power now: they are sound, and touch no fault."""
        damage = self.situation.period.damage
        return [
            s
            for s, switch in self.switches.items()
            if self.usable(switch, damage) and self.barred_cells.isdisjoint(switch.cells)
        ]

    @cached_property
    def transfer_switches(self) -> frozenset[int]:
        """The passable switches that lie on a loop, and so can move load between ways of supply."""
        return frozenset(self.mesh_size.keys() & self.passable)

    @cached_property
    def reachable_loads(self) -> Bools:
        """The loads that some source could reach, whatever the limits."""
        reached = self.feeding(
            Topology(frozenset(self.passable), frozenset(self.sources_in_service))
        )
        return np.isin(self.cells.of_bus[self.network.load_bus], list(reached))

    @cached_property
    def reachable_kw(self) -> float:
        """The weighted load that some source could reach, whatever the limits."""
        return float(self.value_kw(self.situation.period) @ self.reachable_loads)

    def dark_kw(self, state: State) -> float:
        """The weighted load within reach that a state leaves out. No other plan can add more."""
        return round(max(self.reachable_kw - self.served_kw(state), 0.0), 3)

    def cost(self, state: State) -> float:
        """The cost of going to a state and staying there, in operations. See `builders.costs`."""
        value_kw, served = self.value_kw(self.situation.period), self.network.supply(state).loads
        lost_kw = value_kw * (1 - state.pickup * served)
        lost_kw += (
            self.scope.min_gain * value_kw * (self.served_now - state.pickup * served).clip(0)
        )
        wanted, present = self.topology_of(state), self.present
        live = self.network.supply(state).branches
        effort = sum(
            1.0 if self.switches[s].operable else RECONNECT + RECONNECTED_LIVE * live[s]
            for s in wanted.closed ^ present.closed
        )
        effort += sum(self.operation_prices.get(s, 0.0) for s in wanted.closed ^ present.closed)
        effort += len(wanted.forming - present.forming)
        effort += ISLAND * len(wanted.forming & self.network.der_index.keys())
        effort += GRID_SOURCE_OFF * sum(s.name not in wanted.forming for s in self.feeder.sources)
        return float(lost_kw.sum() / self.operation_kw + effort)

    @cached_property
    def outage_h(self) -> float:
        """The hours until the last repair is expected, and at least until the step ends."""
        scope, now, damage = self.scope, self.situation, self.situation.period.damage
        unknown_min = now.memory.at_min + scope.expected_outage_min
        ends_min = [damage.expected_repair_min.get(name, unknown_min) for name in damage.names]
        return max((max(ends_min, default=unknown_min) - now.memory.at_min) / 60, now.period.hours)

    @cached_property
    def operation_price(self) -> float:
        """The user's price of an operation as a cost: the load that repays it before the repair."""
        return self.scope.operation_cost_kwh / self.outage_h / self.operation_kw

    @cached_property
    def operation_prices(self) -> dict[int, float]:
        """The switches that cost `operation_price` to move: those in their normal position.

        The others must be put back sooner or later, and doing so never waits for a saving.
        """
        return {
            s: self.operation_price
            for s, switch in (self.switches.items() if self.scope.operation_cost_kwh else ())
            if switch.operable and (s in self.present.closed) != self.network.normally_open[s]
        }

    def operations_to(self, state: State) -> int:
        """The number of switches that the controller must operate to reach a state."""
        moved = self.topology_of(state).closed ^ self.present.closed
        return sum(self.switches[s].operable for s in moved)

    def is_behind(self, state: State, other: State) -> bool:
        """Whether a state costs more than another by enough to matter, for this step alone."""
        return self.cost(state) > self.cost(other) + self.tolerance

    @cached_property
    def served_now(self) -> Floats:
        state = self.situation.state
        return state.pickup * self.network.supply(state).loads

    @cached_property
    def power_range_kw(self) -> tuple[Floats, Floats]:
        return power_range_kw(self.feeder, self.situation.period, self.situation.stored_kwh)

    @cached_property
    def slack_bound(self) -> tuple[float, float]:
        """How far outside a limit the model may put a safe plan: in squared voltage, and in power.

        Most of it is loads that draw less as the voltage sags, which the model does not foresee.
        An impedance draws 2 sag less, which would spare 4 sag^2 of the fall in u. It is taken as 3,
        since loads nearer the source sag less.
        """
        size_kva = np.abs(self.network.load_kva)
        yielding = [not load.constant_power for load in self.feeder.loads]
        share = float(size_kva[yielding].sum() / max(size_kva.sum(), 1e-9)) if yielding else 0.0
        sag_pu = max(1 - float(np.median(self.situation.period.limits.vmin_pu)), 0.0)
        return _SLACK_PU2 + 3 * share * sag_pu**2, _SLACK_SHARE + 2 * share * sag_pu

    @cached_property
    def depends_on_past(self) -> bool:
        """Whether earlier states decide what is safe now: by storage, cold loads or generators."""
        return self.scope.times.remembers or self.stores_energy

    @cached_property
    def effort(self) -> Effort:
        """The budgets of this decision: the scope's, or else those for the network's size."""
        return self.scope.effort or Effort.of(len(self.switches), len(self.feeder.nodes))

    @cached_property
    def has_settings(self) -> bool:
        """Whether the controller can set anything but switches."""
        scope, feeder = self.scope, self.feeder
        taps = feeder.regulators and not scope.local.regulators
        loads = scope.shedding != "none" or self.situation.period.conditions.homes
        return bool(taps or loads or feeder.ders or scope.switchable_shunts.any())

    @cached_property
    def stores_energy(self) -> bool:
        return any(der.stores_energy for der in self.feeder.ders)

    @cached_property
    def fine_grained(self) -> bool:
        """Whether load is shed in such small parts that plans are judged within a tolerance."""
        shedding = self.scope.shedding
        many = len(self.feeder.loads) > _FEW_BREAKERS
        return shedding == "continuous" or (shedding == "breaker" and many)

    @cached_property
    def tolerance(self) -> float:
        """The gain, in switch operations, that is worth looking further for."""
        share = _TOLERANCE[self.scope.shedding] if self.fine_grained else 0.0
        return max(
            GAP, share * float(self.value_kw(self.situation.period).sum()) / self.operation_kw
        )

    @property
    def tolerance_kw(self) -> float:
        """The weighted load that is worth as much as `tolerance`."""
        return self.tolerance * self.operation_kw

    @cached_property
    def base_kva(self) -> float:
        """The unit of power in the model, chosen to keep its numbers near one."""
        scale = self.situation.period.conditions.load_scale
        return max(float(np.abs(self.network.load_kva * scale).sum()) / 10, 1.0)

    @cached_property
    def operation_kw(self) -> float:
        """The weighted load that one switch operation is worth: far less than any load."""
        if self.whole:
            return self.whole.operation_kw
        value_kw = self.value_kw(self.situation.period)
        total_kw = max(float(value_kw.sum()), 1e-3)
        if self.scope.shedding == "none":
            value_kw = (
                scatter(self.cells.of_bus[self.network.load_bus], self.cells.count) @ value_kw
            )
        smallest_kw = value_kw[value_kw > 0].min(initial=total_kw)
        most_kw = total_kw * (_MOST_OPERATION_FINE if self.fine_grained else _MOST_OPERATION)
        return float(
            np.clip(smallest_kw / _OPERATIONS_A_LOAD, total_kw * _LEAST_OPERATION, most_kw)
        )


class ProblemFactory:
    """Makes problems, and keeps their reduction for as long as the cells stay the same."""

    def __init__(self, model: LinearModel, plain: bool) -> None:
        self._model, self._plain = model, plain
        self._reduction: Reduction | None = None

    def frame(self, scope: ControlScope, situation: Situation) -> RestorationProblem:
        faulted = situation.period.damage.faulted
        cells = Cells(scope.network, scope.operable, situation.state, faulted)
        return RestorationProblem(
            scope, situation, cells, self._model, partial(self._reduced, cells.cut)
        )

    def forget(self) -> None:
        """Frees the reduction, which takes about 2 MB for a thousand nodes."""
        self._reduction = None

    def _reduced(self, cut: Bools) -> Reduction:
        if self._reduction is None or not np.array_equal(self._reduction.cut, cut):
            self._reduction = Reduction(self._model, cut, self._plain)
        return self._reduction
