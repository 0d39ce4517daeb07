"""Solves configurations at several levels of load, in AC and with each model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.linear.correction_trend import Trend
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.controls import LocalControls
from ...feeders_dss.operation.limits import Limits, Period
from ...feeders_dss.operation.solution import Flows, Solution
from ...scenarios.case import Case
from ..ac_check import network_violations
from ..cross_check.pandapower_engine import (
    PandapowerEngine,
    largest_difference_pu,
    why_not_pandapower,
)
from ..healthy import Healthy
from .islands import islands
from .models import Models, OwnModels
from .scores import Scores, Truth
from .transfers import Fits, Switching, Transfers, moved_and_dark_kw
from .trust import NEAR_PU, TRUSTED_PU, state_words

LOAD_CHANGE = 0.1
_MAX_OUTAGES = 2
_SLIGHT_PU = TRUSTED_PU / 5
"""An outage with a smaller error says nothing new of the model."""
_MAX_RUN_STATES = 24
"""A run with more changes of topology than this is sampled at every second or third one."""
_NOT_FROM_VOLTAGES = ("loss_kw", "current_margin_a", "current_margin_branch", "current_limit_a")

Row = dict[str, Any]


class Sweep:
    """Fills a row for each configuration, each state and each prediction of a state."""

    def __init__(self, case: Case, levels: Sequence[float], own_models: OwnModels) -> None:
        self.network = network = Network(case.feeder)
        self._models, self._circuit = Models(network, own_models), Circuit(network, LocalControls())
        self._case, self._levels = case, levels
        self._healthy = Healthy(network, case.scenario.limits)
        peak = case.realised(peak_step(case))
        self._demand_kw = network.load_kva.real * peak.load_scale * network.load_connected
        self._periods: dict[tuple[float, float], Period] = {
            (level, change): self._healthy.foresee(
                case.step_h, _scaled(peak, level * change), Damage()
            )
            for level in levels
            for change in (1, 1 - LOAD_CHANGE, 1 + LOAD_CHANGE)
        }
        self.no_cross_check = why_not_pandapower(network, LocalControls())
        self._second = None if self.no_cross_check else PandapowerEngine(network, LocalControls())
        self._normal: dict[float, Solution | None] = {}
        """The AC solution of the normal configuration at each level, where models are corrected."""
        self.scores = Scores(network, list(own_models))
        self.configurations: list[Row] = []
        self.states: list[Row] = []
        self.predictions: list[Row] = []
        self.topologies: list[State] = []
        """A state of each configuration."""

    @property
    def peak_kw(self) -> float:
        """The demand at level 1."""
        return float(self._demand_kw.sum())

    def normal(self) -> None:
        """Sweeps the normal configuration, which the others are corrected at."""
        self._begin("normal", "", self._periods[self._levels[0], 1].normal, previous=None)
        for level in self._levels:
            self._normal[level] = self._at_level(level, self._periods[level, 1].normal, None)

    def transfers(self, count: int, seed: int) -> Iterator[None]:
        """Sweeps up to `count` transfers, yielding after each, and then the harder outages."""
        top = self._periods[self._levels[-1], 1]
        ways = Transfers(self.network, self._case.operable, top.normal, abs(self._demand_kw))

        @cache
        def room(transfer: Switching, level: float) -> tuple[float, float]:
            """The least room to the lower voltage limits in pu, and to the ratings."""
            period = self._periods[level, 1]
            if (ac := self._settled(transfer, period)) is None:
                return -np.inf, -np.inf
            room_pu = (ac.v_pu - period.limits.vmin_pu)[ac.supply.nodes].min()
            return room_pu, (period.limits.loading - ac.loading).min()

        def near_at(level: float) -> Fits:
            return lambda transfer: room(transfer, level)[0] >= -NEAR_PU

        levels = sorted({self._levels[0], self._levels[-1]}, reverse=True)
        chosen = ways.chosen(
            [near_at(level) for level in levels], lambda t: min(room(t, levels[0])) >= 0, seed
        )
        for transfer in islice(chosen, count):
            self._switch("exchange", transfer)
            yield
        if len(self.configurations) > 1:
            self._harder_outages(ways.outages())

    def islands(self) -> None:
        """Sweeps an island for each grid-forming DER."""
        network, top = self.network, self._periods[self._levels[-1], 1]
        peak_kw = network.load_kva.real * top.conditions.load_scale
        for name, state in islands(network, self._case.operable, top.normal, peak_kw):
            self._begin("island", f"of {name}", state)
            for level in self._levels:
                self._at_level(level, state, self._normal[level])

    def follow(self, run: Sequence[tuple[int, State, Conditions]]) -> None:
        """Scores the states of a run that differ from the step before, which is their anchor."""
        normal = self._periods[self._levels[0], 1].normal
        before = [normal, *(state for _, state, _ in run)]
        changed = [
            k for k, (_, state, _) in enumerate(run)
            if (state.open, state.forming) != (before[k].open, before[k].forming)
        ]  # fmt: skip
        for k in changed[:: 1 + (len(changed) - 1) // _MAX_RUN_STATES or 1]:
            step, state, conditions = run[k]
            if not self.network.supply(state).nodes.any():
                continue
            period = self._healthy.foresee(self._case.step_h, conditions, Damage())
            anchor = self._circuit.solve(*(run[k - 1][1:] if k else (period.normal, conditions)))
            self._begin("run", f"at {self._case.clock(step)}", state, previous=None)
            demand_kw = self.network.load_kva.real * self.network.load_connected
            level = demand_kw @ conditions.load_scale / (self.peak_kw or 1.0)
            self._compare(round(level, 3), state, period, anchor)

    def _harder_outages(self, outages: Sequence[Switching]) -> None:
        """Sweeps the outages after which the corrected model errs more than after any transfer."""
        period, anchor = self._periods[self._levels[-1], 1], self._normal[self._levels[-1]]
        if anchor is None:
            return
        errors_pu = {}
        for outage in outages:
            if ac := self._settled(outage, period):
                correction = self._models.correction(anchor)
                flows = self._models.linear.solve(ac.state, ac.conditions, correction)
                errors_pu[outage] = largest_difference_pu(ac, flows)
        known_pu = max(
            (
                row["v_error_max_pu"]
                for row in self.predictions
                if row["model"] == "corrected_neighbour"
                and self.states[row["state"]]["vmin_margin_pu"] >= -NEAR_PU
            ),
            default=0.0,
        )
        for outage in sorted(errors_pu, key=lambda outage: -errors_pu[outage])[:_MAX_OUTAGES]:
            if errors_pu[outage] > max(known_pu, _SLIGHT_PU):
                self._switch("outage", outage)

    def _begin(self, kind: str, what: str, state: State, previous: int | None = 0) -> Row:
        moved_kw, dark_kw = moved_and_dark_kw(self.network, state, self._demand_kw)
        row: Row = {"configuration": len(self.configurations), "previous": previous}
        row |= {"closes": None, "opens": None, "kind": kind, "what": what}
        row |= {"moved_kw": moved_kw, "dark_kw": dark_kw}
        self.configurations.append(row)
        self.topologies.append(state)
        return row

    def _settled(self, switching: Switching, period: Period) -> Solution | None:
        """The switched feeder, once its regulators and capacitors have answered."""
        state = replace(period.normal, open=switching.open)
        return self._healthy.circuit.solve(state, period.conditions)

    def _switch(self, kind: str, switching: Switching) -> None:
        topology = replace(self.topologies[0], open=switching.open)
        row = self._begin(kind, str(switching), topology)
        row |= {"closes": switching.closes, "opens": switching.opens}
        for level in self._levels:
            period = self._periods[level, 1]
            settled = self._settled(switching, period)
            state = settled.state if settled else topology.with_settings_of(period.normal)
            self._at_level(level, state, self._normal[level])

    def _at_level(self, level: float, state: State, anchor: Solution | None) -> Solution | None:
        if ac := self._compare(level, state, self._periods[level, 1], anchor):
            self._change_load(level, ac)
        return ac

    def _compare(
        self, level: float, state: State, period: Period, anchor: Solution | None
    ) -> Solution | None:
        """Scores the models that have not seen this state."""
        ac, row = self._truth(level, 1, state, period)
        if ac is None:
            return None
        if self._second and (second := self._second.solve(state, period.conditions)):
            row["v_cross_check_max_pu"] = largest_difference_pu(ac, second)
        where = state_words(row["kind"], self.configurations[-1]["what"], level)
        for model in self._models.names(anchored=anchor is not None):
            flows = self._models.predict(model, state, period.conditions, anchor, ac, where)
            self._score(row, ac, period.limits, model, flows)
        return ac

    def _change_load(self, level: float, anchor: Solution) -> None:
        state, model = anchor.state, self._models.linear
        trend = Trend(
            model, anchor, lambda by: self._circuit.solve(state, _scaled(anchor.conditions, by))
        )
        for change in (1 - LOAD_CHANGE, 1 + LOAD_CHANGE):
            period = self._periods[level, change]
            ac, row = self._truth(level, change, state, period)
            if ac is None:
                continue
            for name, correction in (
                ("corrected_trend", trend.at(ac.conditions)),
                ("corrected_anchor", self._models.correction(anchor)),
            ):
                flows = model.solve(state, ac.conditions, correction)
                self._score(row, ac, period.limits, name, flows)

    def _truth(
        self, level: float, change: float, state: State, period: Period
    ) -> tuple[Solution | None, Row]:
        """Solves a state of the latest configuration in AC, and adds its row."""
        ac, configuration = self._circuit.solve(state, period.conditions), self.configurations[-1]
        row: Row = {
            "state": len(self.states),
            "configuration": configuration["configuration"],
            "kind": configuration["kind"],
            "level": round(level * change, 12),
            "load_change": round(change - 1.0, 12),
            "converged": ac is not None,
        }
        if ac is not None:
            row |= dict(zip(("vmin_pu", "vmax_pu"), ac.v_range_pu, strict=True))
            row |= self._judge(ac, period.limits)
        self.states.append(row)
        return ac, row

    def _score(
        self, truth: Row, ac: Solution, limits: Limits, model: str, flows: Flows | None
    ) -> None:
        row = {key: truth[key] for key in ("state", "configuration", "level")}
        if flows is not None:
            self.scores.add(model, flows, Truth(ac, truth["safe"], **row))
            row |= self._judge(flows, limits) | {"v_error_max_pu": largest_difference_pu(ac, flows)}
            node = np.abs(flows.v_pu - ac.v_pu)[ac.supply.nodes].argmax()
            row["v_error_node"] = self.network.feeder.nodes[np.flatnonzero(ac.supply.nodes)[node]]
        if model in self._models.own:
            row = {key: value for key, value in row.items() if key not in _NOT_FROM_VOLTAGES}
        self.predictions.append(row | {"model": model, "converged": flows is not None})

    def _judge(self, flows: Flows, limits: Limits) -> Row:
        """Whether the state keeps its limits, and the least room that is left to them."""
        network = self.network
        row: Row = {
            "safe": not network_violations(network, flows, limits),
            "loss_kw": flows.loss_kw,
        }
        for limit, limit_pu, room_pu in (
            ("vmin", limits.vmin_pu, flows.v_pu - limits.vmin_pu),
            ("vmax", limits.vmax_pu, limits.vmax_pu - flows.v_pu),
        ):
            node = np.where(flows.supply.nodes, room_pu, np.inf).argmin()
            row[f"{limit}_margin_pu"] = float(room_pu[node])
            row[f"{limit}_margin_node"] = network.feeder.nodes[node]
            row[f"{limit}_limit_pu"] = float(limit_pu[node])
        capacity_kva = self._models.linear.uncorrected.capacity_kva
        rating_a = capacity_kva / network.base_kv[network.inlet_node]
        rated = np.flatnonzero(np.isfinite(rating_a) & flows.supply.branches[network.inlet_branch])
        if len(rated):
            room_a = (limits.loading - flows.loading)[rated] * rating_a[rated]
            inlet = rated[room_a.argmin()]
            branch = network.branches[network.inlet_branch[inlet]]
            row["current_limit_a"] = float(limits.loading[inlet] * rating_a[inlet])
            row |= {"current_margin_a": float(room_a.min()), "current_margin_branch": branch.name}
        return row


def _scaled(conditions: Conditions, factor: float) -> Conditions:
    return replace(conditions, load_scale=conditions.load_scale * factor)


def peak_step(case: Case) -> int:
    """The first step with the highest demand."""
    load_kw = np.array([load.kw for load in case.feeder.loads])
    return max(range(case.steps), key=lambda step: load_kw @ case.realised(step).load_scale)
