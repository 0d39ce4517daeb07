"""The known damage as milestones, joined to a model of the supply that each brings back."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.operation.protection import Protection
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Bools, Floats, Ints
from ...scenarios.crews.priority import RepairTask
from ...scenarios.crews.status import Job
from ..problem import Situation
from ..strategy import Setup
from .losses import Losses, Toggle
from .routes import Tasks
from .supply import Needs, SupplyModel
from .trunk import Trunk

_FEW_PLACES, _FEW_SWITCHES = 10, 40
"""Up to so many damaged places, and switches, those on laterals are modelled like the trunk's."""
_AFTER_THE_RUN = 0.05
"""What a kWh that is lost after the end of the run counts."""
_SAMPLED_STEPS = 48
"""The most steps whose forecast is read."""


class RestorationOutlook:
    """What the known damage costs, by when its tasks are done and where mobile generators are.

    The milestones are the `tasks`, and then the repairs of damage that is not the crews'.
    """

    def __init__(
        self,
        setup: Setup,
        tasks: Tasks,
        situation: Situation,
        healthy: Solution | None,
        span_min: float,
    ) -> None:
        """`span_min` is about how long the work will take, and `healthy` the feeder's solution."""
        self._setup, self._network, self._tasks = setup, setup.scope.network, tasks
        self._situation, self._scenario = situation, setup.case.scenario
        self.now_min, self._span_min = tasks.status.at_min, span_min
        self._controlled = setup.settings.strategy != "none"
        self._needs, self._other_min = Needs(), list[float]()
        self._read_damage()
        self.der_bit = {
            der.name: 1 << (len(tasks.all) + len(self._other_min) + d)
            for d, der in enumerate(self._network.feeder.ders)
        }
        """The bit of a state that says that a DER is in place and has energy."""
        self.transfer_bit = 1 << (len(tasks.all) + len(self._other_min) + len(self.der_bit))
        """The bit of a state that lets ties and islands be used."""
        self._needs.transfers = self.transfer_bit
        for name, bit in self.der_bit.items():
            self._needs.sources[name] |= bit
        conditions, clock = self._forecast()
        model, period = setup.model, situation.period
        normal = State.normal(self._network.feeder, conditions).with_settings_of(period.normal)
        flows = model.solve(
            normal, conditions, model.correct(healthy) if healthy else model.uncorrected
        )
        limits, der_kw = period.normal_limits or period.limits, self._der_kw(conditions)
        self.trunk = self._trunk()
        supply = SupplyModel(
            self.trunk, setup.scope, self._needs, normal, flows, conditions, limits, der_kw
        )
        self.losses = Losses(supply, len(tasks.all) + len(self._other_min), clock, self.now_min)
        self.clock = clock
        self.standing = list(self._standing_ders())
        """When the DERs that do not move come into service, and when they run out of energy."""

    def milestones_min(self, done_min: Sequence[float], in_steps: bool = True) -> list[float]:
        """When each milestone brings supply back. `in_steps` heeds that events wait for a step."""
        switching_min = self._tasks.switching_min
        times_min = [*done_min, *self._other_min]
        if in_steps and self._scenario.event_timing != "exact":
            step_min = self._scenario.step_min
            times_min = [
                math.ceil(at_min / step_min - 1e-9) * step_min if at_min < math.inf else at_min
                for at_min in times_min
            ]
        if any(switching_min):
            times_min[: len(done_min)] = map(sum, zip(times_min, switching_min, strict=False))
        return times_min

    def visits(self, jobs: Sequence[Job], fuel_kwh: float) -> list[Toggle]:
        """When a mobile generator on these jobs is at work, as long as its fuel surely lasts."""
        step_min, toggles = self._scenario.step_min, []
        for job, later in zip(jobs, [*jobs[1:], None], strict=False):
            der = self._network.feeder.ders[self._network.der_index[job.element]]
            start_min = max(math.ceil(job.done_min / step_min - 1e-9) * step_min, self.now_min)
            end_min = min(
                later.leaves_min if later else math.inf, start_min + 60 * fuel_kwh / der.kw
            )
            if end_min > start_min:
                fuel_kwh -= der.kw * (end_min - start_min) / 60
                toggles += [(at_min, self.der_bit[job.element]) for at_min in (start_min, end_min)]
        return toggles

    def area_heads(self) -> Ints:
        """The first bus of each load's area; -1 for a load that no source can reach.

        An area ends at operable switches, at damage, and at the fuse of a fault.
        """
        trunk, needs, heads = self.trunk, self._needs, list[int]()
        faulted = {trunk.zone_of[bus] for bus in needs.buses}
        for zone, bus in enumerate(trunk.zone_head):
            above, branch = trunk.parent[bus], trunk.feeding[bus]
            is_apart = above < 0 or self._setup.scope.operable[branch] or needs.branches[branch]
            heads.append(bus if is_apart or zone in faulted else heads[trunk.zone_of[above]])
        return np.array([*heads, -1])[trunk.zone_of[self._network.load_bus]]

    def _read_damage(self) -> None:
        tasks, damage = self._tasks, self._situation.period.damage
        for report in tasks.status.damage:
            repair = tasks.index[RepairTask(report.place, "repair")]
            freeing = tasks.index.get(RepairTask(report.place, "clear"), repair)
            for name in report.elements:
                self._add_damage(name, repair, freeing if report.faulted else None)
        for name in tasks.status.other_damage:
            repair = len(tasks.all) + len(self._other_min)
            due_min = damage.expected_repair_min.get(name, math.inf)
            self._other_min.append(due_min if due_min > self.now_min else math.inf)
            opening = tasks.hours.rules.wiring.isolating[self._controlled]
            is_fault = name in damage.faulted and name not in opening
            self._add_damage(name, repair, repair if is_fault else None)

    def _add_damage(self, name: str, repair: int, freeing: int | None) -> None:
        network, needs = self._network, self._needs
        if name in network.branch_of:
            needs.branches[network.branch_of[name]] |= 1 << repair
            buses = network.ends(name)
        else:
            needs.sources[name] |= 1 << repair
            buses = network.fault_buses(frozenset({name}), ~network.normally_open)
        for bus in buses if freeing is not None else ():
            needs.buses[bus] |= 1 << (freeing or 0)

    def _trunk(self) -> Trunk:
        network, case = self._network, self._setup.case
        damage, closed = self._situation.period.damage, network.closed(self._situation.state.open)

        def branches(names: frozenset[str]) -> Bools:
            found = [network.branch_of[name] for name in names if name in network.branch_of]
            return np.isin(np.arange(len(network.branches)), found)

        stuck = branches(damage.stuck)
        operable = self._setup.scope.operable & ~stuck & self._controlled
        damaged = np.isin(np.arange(len(stuck)), list(self._needs.branches))
        protective = (Protection(network, case.operable).devices | branches(case.fuses)) & ~stuck
        detailed = damaged & (damaged.sum() <= _FEW_PLACES)
        detailed |= operable & (operable.sum() <= _FEW_SWITCHES)
        ties = network.normally_open & (operable | (stuck & closed))
        return Trunk(self._setup.model, operable | protective | damaged, ties, detailed)

    def _forecast(self) -> tuple[Conditions, tuple[Floats, Floats]]:
        """The mean conditions while the work lasts, and a clock that runs with the demand."""
        case, step_min, first = self._setup.case, self._scenario.step_min, self._situation.step
        count = max(min(case.steps - first, math.ceil(2 * self._span_min / step_min)), 1)
        steps = np.unique(np.linspace(first, first + count - 1, _SAMPLED_STEPS).round()).astype(int)
        forecasts = [case.forecast(step) for step in steps.tolist()]
        during = np.searchsorted(steps * step_min, self.now_min + self._span_min, "right")
        mean = Conditions.mean(forecasts[: max(int(during), 1)])
        value_kw = self._network.load_kva.real.clip(0) * self._setup.scope.weights
        rates = [value_kw @ forecast.load_scale for forecast in forecasts]
        rates = [rate / max(value_kw @ mean.load_scale, 1e-9) for rate in rates]
        end_min = case.steps * step_min
        knots_min = [*(steps * step_min), (first + count) * step_min, end_min]
        knots_min.append(end_min + 10 * self._span_min)
        hours = np.diff(knots_min) / 60 * [*rates, 1.0, _AFTER_THE_RUN]
        return mean, (np.array(knots_min, float), np.concatenate([[0.0], hours.cumsum()]))

    def _stocks_kwh(self) -> Mapping[int, float]:
        """The energy that is left to each DER that stays in place and has a limited stock."""
        return {
            d: max(self._situation.stored_kwh[d] - der.reserve_kwh, 0.0) * der.efficiency
            for d, der in enumerate(self._network.feeder.ders)
            if der.stores_energy and not der.mobile
        }

    def _der_kw(self, conditions: Conditions) -> Floats:
        """What each DER gives. Where load can be shed, a stock is spread over the outage."""
        der_kw = conditions.available_kw * self._controlled
        if self._setup.scope.shedding != "none":
            for d, stock_kwh in self._stocks_kwh().items():
                der_kw[d] = min(der_kw[d], stock_kwh / (self._span_min / 60 / 2))
        return der_kw

    def _standing_ders(self) -> Iterator[Toggle]:
        """Where no load can be shed, a stock lasts as long as the DER's own zone draws on it."""
        network, zone_of = self._network, self.trunk.zone_of
        if self._controlled:
            yield self.now_min, self.transfer_bit
            yield (
                self.now_min,
                sum(self.der_bit[d.name] for d in network.feeder.ders if not d.mobile),
            )
        if not self._controlled or self._setup.scope.shedding != "none":
            return
        load_kw = network.load_kva.real * self._situation.period.scheduled_scale
        for d, stock_kwh in self._stocks_kwh().items():
            der = network.feeder.ders[d]
            own_kw = load_kw[zone_of[network.load_bus] == zone_of[network.der_bus[d]]].sum()
            draw_kw = own_kw if 0 < own_kw < der.kw else der.kw
            yield self.now_min + 60 * stock_kwh / max(draw_kw, 1e-9), self.der_bit[der.name]
