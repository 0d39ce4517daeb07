"""Solves configurations at several levels of load, in AC and with each linear model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.linear.correction_trend import Trend
from ...feeders_dss.linear.lindistflow import Correction, LinearModel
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
from .chord_losses import ChordLosses
from .exchanges import Exchange, Exchanges
from .islands import islands
from .scores import Scores, Truth

LOAD_CHANGE = 0.1
_PLAUSIBLE_PU = 0.05
"""The walk goes on only from a configuration that comes this near its limits at some level."""
_MAX_RUN_STATES = 24
"""Of a run with more switching, every second or third such step is taken."""

Row = dict[str, Any]


@dataclass(eq=False)
class _Visit:
    number: int
    kind: str
    onward: Iterator[Exchange] = field(default_factory=lambda: iter(()))
    corrections: dict[float, Correction] = field(default_factory=dict)
    plausible: bool = False


class Sweep:
    """Taps and capacitors stay where the healthy feeder's controls put them at each level."""

    def __init__(self, case: Case, levels: Sequence[float], seed: int) -> None:
        self._network = network = Network(case.feeder)
        self._model, self._circuit = LinearModel(network), Circuit(network, LocalControls())
        self._chords = ChordLosses(self._model)
        self._exchanges = Exchanges(network, case.operable, seed)
        self._case, self._levels, self._operable = case, levels, case.operable
        healthy, peak = Healthy(network, case.scenario.limits), _peak(case, network)
        self._healthy, self._peak_kw = (
            healthy,
            float(network.load_kva.real @ peak.load_scale) or 1.0,
        )
        self._periods: dict[tuple[float, float], Period] = {
            (level, change): healthy.foresee(case.step_h, _scaled(peak, level * change), Damage())
            for level in levels
            for change in (1, 1 - LOAD_CHANGE, 1 + LOAD_CHANGE)
        }
        self.no_cross_check = why_not_pandapower(network, LocalControls())
        self._second = None if self.no_cross_check else PandapowerEngine(network, LocalControls())
        self.scores = Scores(network)
        self.configurations: list[Row] = []
        self.states: list[Row] = []
        self.predictions: list[Row] = []

    def walk(self, count: int) -> Iterator[int]:
        """Visits the normal configuration and up to `count` others, and yields their numbers."""
        normal = self._periods[self._levels[0], 1].normal
        self._normal = self._visit(normal, None, None)
        seen, trail = {normal.open}, [self._normal]
        yield 0
        while trail and len(seen) <= count:
            exchange = next((e for e in trail[-1].onward if e.open not in seen), None)
            if exchange is None:
                trail.pop()
                continue
            seen.add(exchange.open)
            visit = self._visit(replace(normal, open=exchange.open), trail[-1], exchange)
            if visit.plausible:
                trail.append(visit)
            yield visit.number

    def islands(self) -> None:
        """Each is judged by the model that was corrected in the normal configuration."""
        network, top = self._network, self._periods[self._levels[-1], 1]
        peak_kw = network.load_kva.real * top.conditions.load_scale
        for name, state in islands(network, self._operable, top.normal, peak_kw):
            visit = self._begin("island", f"of {name}", self._normal)
            for level in self._levels:
                self._at_level(visit, self._normal, level, state)

    def follow(self, run: Sequence[tuple[int, State, Conditions]]) -> None:
        """The states of a run that differ from the step before, by the model corrected there."""
        normal = self._periods[self._levels[0], 1].normal
        before = (
            [replace(normal, der_kva=run[0][1].der_kva), *(s for _, s, _ in run)] if run else []
        )
        changed = [
            k for k, (_, state, _) in enumerate(run)
            if (state.open, state.forming) != (before[k].open, before[k].forming)
        ]  # fmt: skip
        for k in changed[:: 1 + (len(changed) - 1) // _MAX_RUN_STATES or 1]:
            step, state, conditions = run[k]
            period = self._healthy.foresee(self._case.step_h, conditions, Damage())
            earlier = (
                self._circuit.solve(*run[k - 1][1:])
                if k
                else self._circuit.solve(period.normal, conditions)
            )
            if not self._network.supply(state).nodes.any():
                continue
            visit = self._begin("run", f"at {self._case.clock(step)}", None)
            level = self._network.load_kva.real @ conditions.load_scale / self._peak_kw
            correction = self._model.correct(earlier) if earlier else None
            self._compare(visit, round(level, 3), state, period, correction)

    def _begin(
        self, kind: str, what: str, before: _Visit | None, exchange: Exchange | None = None
    ) -> _Visit:
        visit = _Visit(len(self.configurations), kind)
        self.configurations.append(
            {
                "configuration": visit.number,
                "previous": before and before.number,
                "closes": exchange and exchange.closes,
                "opens": exchange and exchange.opens,
                "kind": kind,
                "what": what,
            }
        )
        return visit

    def _visit(self, topology: State, before: _Visit | None, exchange: Exchange | None) -> _Visit:
        what = f"close {exchange.closes}, open {exchange.opens}" if exchange else ""
        visit = self._begin("exchange" if exchange else "normal", what, before, exchange)
        visit.onward = self._exchanges.from_state(topology)
        for level in self._levels:
            self._at_level(
                visit, before, level, topology.with_settings_of(self._periods[level, 1].normal)
            )
        return visit

    def _at_level(self, visit: _Visit, before: _Visit | None, level: float, state: State) -> None:
        earlier = before.corrections.get(level) if before else None
        if ac := self._compare(visit, level, state, self._periods[level, 1], earlier):
            visit.corrections[level] = self._model.correct(ac)
            self._change_load(visit, level, ac)

    def _compare(
        self, visit: _Visit, level: float, state: State, period: Period, earlier: Correction | None
    ) -> Solution | None:
        """Scores the models that have not seen this state."""
        ac, row = self._truth(visit, level, 1, state, period)
        if ac is None:
            return None
        visit.plausible |= min(row["vmin_margin_pu"], row["vmax_margin_pu"]) > -_PLAUSIBLE_PU
        if self._second and (second := self._second.solve(state, period.conditions)):
            row["v_cross_check_max_pu"] = largest_difference_pu(ac, second)
        linear = partial(self._model.solve, state, period.conditions)
        score = partial(self._score, row, ac, period.limits)
        score("lossless", linear(self._model.uncorrected))
        score("piecewise_linear", self._chords.solve(state, period.conditions))
        if earlier:
            score("corrected_neighbour", linear(earlier))
        return ac

    def _change_load(self, visit: _Visit, level: float, anchor: Solution) -> None:
        state, model = anchor.state, self._model
        trend = Trend(
            model, anchor, lambda by: self._circuit.solve(state, _scaled(anchor.conditions, by))
        )
        for change in (1 - LOAD_CHANGE, 1 + LOAD_CHANGE):
            period = self._periods[level, change]
            ac, row = self._truth(visit, level, change, state, period)
            if ac is None:
                continue
            linear = partial(model.solve, state, ac.conditions)
            score = partial(self._score, row, ac, period.limits)
            score("corrected_trend", linear(trend.at(ac.conditions)))
            score("corrected_anchor", linear(visit.corrections[level]))

    def _truth(
        self, visit: _Visit, level: float, change: float, state: State, period: Period
    ) -> tuple[Solution | None, Row]:
        ac = self._circuit.solve(state, period.conditions)
        row: Row = {
            "state": len(self.states),
            "configuration": visit.number,
            "kind": visit.kind,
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
        row |= {"model": model, "converged": flows is not None}
        if flows is not None:
            self.scores.add(
                model, flows, Truth(ac, truth["safe"], row["configuration"], row["level"])
            )
            row |= self._judge(flows, limits) | {"v_error_max_pu": largest_difference_pu(ac, flows)}
            node = np.abs(flows.v_pu - ac.v_pu)[ac.supply.nodes].argmax()
            row["v_error_node"] = self._network.feeder.nodes[np.flatnonzero(ac.supply.nodes)[node]]
        self.predictions.append(row)

    def _judge(self, flows: Flows, limits: Limits) -> Row:
        """Whether the state keeps its limits, and the least room that is left to them."""
        network = self._network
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
        rating_a = self._model.uncorrected.capacity_kva / network.base_kv[network.inlet_node]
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


def _peak(case: Case, network: Network) -> Conditions:
    """The conditions of the first step with the highest demand."""
    steps = map(case.realised, range(case.steps))
    return max(steps, key=lambda conditions: network.load_kva.real @ conditions.load_scale)
