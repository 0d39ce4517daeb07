"""The controller as it decides on estimates, and round devices that do not answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.linear.lindistflow import LinearModel
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.controls import same_settings
from ...feeders_dss.operation.limits import Period
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.operation.timing import TimingState
from ...feeders_dss.typing import Floats
from ...optimizer.local_search.reverse_power import settings_with_margin
from ...optimizer.local_search.search import QuickSearch
from ...optimizer.problem import ProblemFactory, Situation
from ...optimizer.solvers.threads import one_thread
from ...optimizer.strategy import Decision, Stage
from ...scenarios.case import Case
from ...scenarios.profiles.forecast_errors import ForecastErrors
from ...validators.ac_check import Engine
from ...validators.healthy import NewCircuit
from ..controller.controller import Controller, DecisionInput
from .devices import Device, Devices, writable

_SWING_PU, _MOST_MARGIN_PU = 0.15, 0.005
"""The margin from the voltage limits for each unit of the loads' relative standard deviation, and
the most. The first is three deviations of a load whose drop is 0.05 pu."""


class _HoldingEngine:
    """A power flow in which silent devices keep their settings, whatever a plan asks of them."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.network, self.local = engine, engine.network, engine.local
        self.held: list[tuple[Device, Mapping[str, Any]]] = []

    def solve(self, state: State, conditions: Conditions) -> Solution | None:
        state = writable(state) if self.held else state
        for device, settings in self.held:
            device.write(settings, state)
        return self._engine.solve(state, conditions)


class RemoteController(Controller):
    """A controller whose `measurements` also give their own `spread`, and who is `silent`.

    A silent switch takes as long as a manual one, so the strategies prefer a way round it.
    """

    def __init__(
        self,
        case: Case,
        network: Network,
        new_circuit: NewCircuit = Circuit,
        model: LinearModel | None = None,
    ) -> None:
        super().__init__(case, network, new_circuit, model)
        self.devices = Devices(self.case, network)
        self.errors: ForecastErrors = self.case.schedule.errors
        """The errors of the forecasts: as declared, or as the meters have shown them to be."""
        self.twin.engine = self._holding = _HoldingEngine(self.twin.engine)
        self._remote_min = self.scope.times.operating_min.copy()
        self._problems = ProblemFactory(self.model, plain=False)
        self._spread: Floats = np.zeros(0)
        self._question: DecisionInput | None = None

    def observe(self, measurements: Mapping[str, Any]) -> DecisionInput:
        silent = [self.devices[name] for name in measurements["silent"]]
        state, minutes = State.from_json(measurements["state"]), self._remote_min.copy()
        manual = [self.network.branch_of[device.name] for device in silent if device.is_switch]
        minutes[manual] = np.maximum(minutes[manual], self.case.scenario.switches.manual_min)
        self.scope.times.retime(minutes)
        out = measurements["damage"]["tripped"]
        held = ((d, d.settings(state)) for d in silent if d.name not in out)
        self._holding.held = [(device, settings) for device, settings in held if settings]
        self._spread = np.array(measurements["spread"], float)
        self._estimates.doubt(self._spread, self.errors)
        self._question = super().observe(measurements)
        return self._question

    @one_thread()
    def settings_ahead(
        self, state: State, stored_kwh: Floats, memory: TimingState, spread: Floats, hours: float
    ) -> tuple[State, State] | None:
        """The state as the next step will find it, and with the settings that keep it safe then.

        The step's first orders take some `hours` to act, and demand and weather do not wait for
        them. It is None if no settings will do.
        """
        assert self._question is not None
        now, coming = self._question.situation, self._question.outlook.period(1, 1)
        conditions = replace(coming.conditions, load_scale=coming.scheduled_scale)
        period = self._foresee(hours, conditions, now.period.damage)
        period = self.scope.times.period(period, memory)
        state = replace(state, home_kw=period.normal.home_kw)
        if self._is_normal(state, now.period):  # it follows the healthy feeder
            renewable, normal = self.case.schedule.renewable, period.normal
            return state, replace(
                normal, der_kva=np.where(renewable, normal.der_kva, state.der_kva)
            )
        if self._keeps_reserve:
            exempt = np.zeros(len(state.pickup), bool)
            if period.protection_alone:
                exempt = self.network.supply(period.protection_alone).loads
            period = self._estimates.reserving(self._with_margin(period, spread), spread, exempt)
        then = Situation(state, stored_kwh, period, memory, now.step + 1)
        problem = self._problems.frame(self.scope, then)
        check = partial(self.twin, period=period, stored_kwh=stored_kwh)
        verdict = QuickSearch(problem, check).settle(state)
        if not (verdict.safe and verdict.solution):
            return None
        with_margin = settings_with_margin(problem, check, verdict.solution.state)
        return state, with_margin[0] if with_margin else verdict.solution.state

    def _with_reserve(self, period: Period, state: State) -> Period:
        return super()._with_reserve(self._with_margin(period, self._spread), state)

    def _with_margin(self, period: Period, spread: Floats) -> Period:
        """The period with voltage limits that leave room for the error of the estimate.

        Load that protection alone serves has no reserve, since it must not be shed for one. So the
        limits move instead, but never past the voltages that protection alone has.
        """
        of_loads, alone = spread[: len(self.network.load_bus)], period.protection_alone
        ac = self.twin.engine.solve(alone, period.conditions) if alone and of_loads.any() else None
        if ac is None:
            return period
        limits, live = period.limits, ac.supply.nodes
        margin_pu = min(_SWING_PU * float(np.sqrt(np.mean(of_loads**2))), _MOST_MARGIN_PU)
        vmin_pu = limits.vmin_pu + live * (ac.v_pu - limits.vmin_pu).clip(0.0, margin_pu)
        vmax_pu = limits.vmax_pu - live * (limits.vmax_pu - ac.v_pu).clip(0.0, margin_pu)
        return replace(period, limits=replace(limits, vmin_pu=vmin_pu, vmax_pu=vmax_pu))

    def _is_normal(self, state: State, period: Period) -> bool:
        """Whether nothing is damaged, and all but the DERs are as on the healthy feeder."""
        normal = self.scope.local.resuming(period.normal, state)
        normal = replace(normal, der_kva=state.der_kva, home_kw=state.home_kw)
        same_switching = (state.open, state.forming) == (normal.open, normal.forming)
        return same_switching and same_settings(state, normal) and not period.damage.names

    @property
    def _keeps_reserve(self) -> bool:
        return self.strategy.capabilities.keeps_reserve and not self._estimates.are_exact

    def _to_measure(self, situation: Situation, decision: Decision) -> Stage | None:
        """The stage to measure after, if the sheet gives supply to anything that has none now."""
        before, after = (
            np.append(state.pickup * (supply := self.network.supply(state)).loads > 0, supply.ders)
            for state in (situation.state, decision.stages[-1].state)
        )
        return super()._to_measure(situation, decision) if np.any(after & ~before) else None
