"""Works out what the controller needs and no device reports: demand, timers and stored energy."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.cells import Cells
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.operation.controls import LocalControls, following_kva
from ...feeders_dss.operation.limits import stored_after_kwh
from ...feeders_dss.operation.timing import INSTANT_MIN, TimingState
from ...feeders_dss.typing import Floats
from ...validators.healthy import NewCircuit
from ..common.messages import Message, powers_message, read_powers, to_list
from ..controller.controller import Controller
from .devices import link_settings
from .estimator import Estimator
from .meters import Meters
from .picture import Picture
from .ramps import ramping_by_step

_MISFIT_SIGMAS, _MISFIT_SHARE = 5.0, 0.01
"""An exact forecast of sun or wind is dropped for a reading this many deviations plus this share
away."""


class Assessment:
    """Turns the picture of the feeder into the `measurements` on which the controller decides."""

    def __init__(
        self,
        controller: Controller,
        meters: Meters,
        picture: Picture,
        new_circuit: NewCircuit,
    ) -> None:
        self._case = case = controller.case
        self._scope, self._network, self._picture = controller.scope, controller.network, picture
        self._noise = link_settings(case).noise
        self._circuit = new_circuit(self._network, LocalControls())
        self.estimator = Estimator(
            controller.model,
            meters,
            self._circuit.solve,
            case.schedule.load_streams,
            case.schedule.errors,
            self._noise,
        )
        dark_min = case.scenario.blackout_min or 0.0
        self.memory = self._scope.times.begin(picture.state, 0.0, case.scenario.step_min, dark_min)
        """The controller's own reckoning of cold loads and of generators that start."""
        self.demand_kw: Floats | None = None
        """The latest estimate of each load's demand."""
        self._first_kw, self._read_up_to = self.memory.output_kw, 0
        self._step = 0
        self._output: tuple[Message, Floats] | None = None
        """The latest state for which the DERs' output was worked out, and that output."""
        self._load_phases = (controller.model.load_split != 0).T @ 4**self._network.phase

    def begin_step(self, step: int) -> None:
        self.elapse(60 * step * self._case.scenario.step_min)
        self._first_kw, self.demand_kw = self.memory.output_kw, None
        self._step, self._output = step, None
        self.estimator.advance(step)

    def elapse(self, until_s: float) -> None:
        """Lets the pictured state stand until this time."""
        times, memory = self._scope.times, self.memory
        if (minutes := until_s / 60 - memory.at_min) > INSTANT_MIN:
            state, output_kw = self._picture.state, self._output_kw()
            self.memory = times.elapse(times.interrupt(memory, state), minutes, state, output_kw)

    def measurements(
        self, step: int, now_s: float, since_s: float, acts_s: float, silent: Collection[str]
    ) -> Message:
        """What is known now, from the readings since `since_s`. Orders will act at `acts_s`."""
        picture, case = self._picture, self._case
        self.elapse(now_s)
        state, forecast = picture.state, self._forecast(step)
        fresh = [r for r in picture.latest.values() if r.time_s >= since_s - 1e-6]
        unused = [report for report in fresh if report.sequence > self._read_up_to]
        self._read_up_to = max([self._read_up_to, *(report.sequence for report in fresh)])
        self.estimator.fit(state, self._drawn(forecast, 1.0), unused)
        factors = self.estimator.factors()
        self.demand_kw = self._network.load_kva.real * forecast.load_scale * factors
        self._output = None
        self.memory = replace(self.memory, output_kw=self._output_kw())
        available_kw, der_spread = self._available(forecast, 60 * step * case.scenario.step_min)
        known = picture.extra | picture.findings() | self._held(state, silent, forecast)
        return known | {
            "step": step,
            "state": state.to_json(),
            "memory": self.memory_for(now_s, acts_s).to_json(),
            "stored_kwh": self.stored_kwh(acts_s).tolist(),
            "load_scale": (forecast.load_scale * factors).tolist(),
            "available_kw": to_list(available_kw, ~np.isnan(available_kw)),
            "spread": self._joined(self._load_spread(forecast, 0), der_spread).tolist(),
            "silent": sorted(silent),
        }

    def spread_ahead(self, step: int) -> Floats:
        """The relative standard deviation of each load and each DER in the step after this one."""
        errors, weather = self.estimator.errors, self._case.schedule.renewable
        lasting = errors.correlation * min(self._noise, errors.deviation)
        of_ders = np.hypot(errors.deviation * (1 - errors.correlation**2) ** 0.5, lasting)
        of_loads = self._load_spread(self._case.forecast(step + 1), 1)
        return self._joined(of_loads, of_ders * weather)

    def stored_kwh(self, at_s: float) -> Floats:
        """What each DER will hold at this time, if it goes on as it is."""
        feeder, output_kw = self._case.feeder, self._output_kw()
        stored_kwh = np.array([der.initial_kwh for der in feeder.ders], float)
        hours = np.zeros(len(stored_kwh))
        for d, der in enumerate(feeder.ders):
            if (report := self._picture.latest.get(der.name)) and report.stored_kwh is not None:
                stored_kwh[d], hours[d] = report.stored_kwh, (at_s - report.time_s) / 3600
        for span_h in np.unique(hours[hours > 0]):
            later_kwh = stored_after_kwh(feeder, stored_kwh, output_kw, span_h)
            stored_kwh = np.where(hours == span_h, later_kwh, stored_kwh)
        return stored_kwh

    def memory_for(self, now_s: float, acts_s: float) -> TimingState:
        """The timers for a decision. Dark loads are as cold as they will be when it acts."""
        memory, state, cold = self.memory, self._picture.state, self._scope.times.cold
        if cold:
            served = state.pickup * self._network.supply(state).loads
            later = cold.after(memory.coldness, served, (acts_s - now_s) / 60)
            memory = replace(memory, coldness=np.maximum(memory.coldness, later))
        step_min = self._case.scenario.step_min
        memory = ramping_by_step(self._case.feeder, state, memory, self._first_kw, step_min)
        earliest_min = self._picture.extra.get("earliest_min", {})
        return replace(memory, at_min=round(now_s / 60, 9), earliest_min=earliest_min)

    def _joined(self, of_loads: Floats, of_ders: Floats) -> Floats:
        """The spreads as one array. A reserve on a DER curtails it, so one on the grid has none."""
        network, supply = self._network, self._network.supply(self._picture.state)
        off_grid = [supply.source_at(bus) in (None, *network.der_index) for bus in network.der_bus]
        return np.concatenate([of_loads, of_ders * off_grid])

    def _output_kw(self) -> Floats:
        """What each DER gives in the pictured state. That of an island takes a power flow."""
        network, state = self._network, self._picture.state
        if self._output is None or self._output[0] != state.to_json():
            ac = None
            if state.forming & network.der_index.keys():
                drawn = self._drawn(self._forecast(self._step), self.estimator.factors())
                ac = self._circuit.solve(state, drawn)
            kva = ac.der_kva if ac else following_kva(network, state, network.supply(state))
            self._output = state.to_json(), kva.real
        return self._output[1]

    def _forecast(self, step: int) -> Conditions:
        external_kva = read_powers(self._picture.extra.get("external_kva"))
        return replace(self._case.forecast(step), external_kva=external_kva)

    def _drawn(self, forecast: Conditions, factors: Floats | float) -> Conditions:
        """The conditions with these multiples of the forecast loads, and with their surge."""
        cold = self._scope.times.cold
        surge = 1 + (cold.peak - 1) * self.memory.coldness if cold else 1.0
        return replace(forecast, load_scale=forecast.load_scale * factors * surge)

    def _load_spread(self, forecast: Conditions, ahead: int) -> Floats:
        """The uncertainty of the loads, by the groups whose errors partly cancel.

        A cell's loads are picked up together. Where they can be shed singly, only those that are
        wholly served on the same phases of a cell form a group.
        """
        network, state = self._network, self._picture.state
        if not self.estimator.errors.deviation:
            return np.zeros(len(network.load_bus))
        groups = Cells(network, self._scope.operable, state).of_bus[network.load_bus]
        if self._scope.shedding != "none":
            served = state.pickup * network.supply(state).loads == 1
            alone = np.where(served, -1, np.arange(len(served)))
            keys = np.stack([groups, self._load_phases, alone], axis=1)
            groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return self.estimator.spread(groups, network.load_kva.real * forecast.load_scale, ahead)

    def _available(self, forecast: Conditions, since_s: float) -> tuple[Floats, Floats]:
        """What each DER has available, NaN if it has not said, and the spread of that value."""
        ders, noise, deviation = (
            self._case.feeder.ders,
            self._noise,
            self.estimator.errors.deviation,
        )
        available_kw, spread = np.full(len(ders), np.nan), np.zeros(len(ders))
        for d, der in enumerate(ders):
            report, expected_kw = self._picture.latest.get(der.name), forecast.available_kw[d]
            if report is None or report.available_kw is None or report.time_s < since_s - 1e-6:
                continue
            off = abs(report.available_kw - expected_kw) / max(expected_kw, 1e-9)
            room = _MISFIT_SIGMAS * np.hypot(noise, deviation) + _MISFIT_SHARE
            trust = 1.0
            if noise and not der.external and off <= room:
                trust = deviation**2 / (deviation**2 + noise**2)
            kw = expected_kw + trust * (report.available_kw - expected_kw)
            available_kw[d], spread[d] = max(kw, 0.0), noise * trust**0.5
        return available_kw, spread

    def _held(self, state: State, silent: Collection[str], forecast: Conditions) -> Message:
        """The damage and the external power, with silent DERs that follow the grid among both.

        Such a DER keeps its set-point, so a restoration can neither dispatch it nor overlook it.
        """
        network, damage = self._network, self._picture.damage
        names = (network.der_index.keys() & silent) - state.forming - damage.names
        if not (names and damage.names):
            return {"damage": damage.to_json()}
        external_kva = np.zeros(len(network.bus_names), complex)
        external_kva += 0 if forecast.external_kva is None else forecast.external_kva
        for d in (network.der_index[name] for name in sorted(names)):
            kw = min(state.der_kva[d].real, forecast.available_kw[d])
            external_kva[network.der_bus[d]] -= complex(kw, state.der_kva[d].imag)
        damage = replace(damage, tripped=damage.tripped | names)
        return {"damage": damage.to_json(), "external_kva": powers_message(external_kva)}
