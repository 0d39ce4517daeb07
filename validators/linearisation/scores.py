"""Collects the errors of the linear models against AC, and sums them up in tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...feeders_dss.grid.arrays import scatter
from ...feeders_dss.grid.network import Network
from ...feeders_dss.operation.solution import Flows
from ...feeders_dss.typing import Bools, Floats
from .models import LABELS

PARTS = ("primary", "secondary")
UNITS = {"voltage": "pu", "p": "kW", "q": "kvar", "loss": "kW", "total_loss": "kW"}
NODE_COLUMNS = ["state", "model", "node", "ac_pu", "error_pu"]

_PRIMARY_KV = 1 / np.sqrt(3)
_WORST_PLACES = 5
_KEYS = ["model", "part", "quantity", "unit"]
_WHERE = ["place", "configuration", "level"]


@dataclass(frozen=True, eq=False)
class Truth:
    """The AC solution of one state of a sweep."""

    flows: Flows
    safe: bool
    state: int
    configuration: int
    level: float


class _Tally:
    """All the errors of one model in one quantity, and the worst one at each place."""

    def __init__(self, places: int) -> None:
        self.errors: list[np.ndarray] = []
        self.size = np.full(places, -1.0)
        self.worst = np.zeros((places, 4))
        self.largest_if_safe = np.nan

    def add(self, value: Floats, true: Floats, scored: Bools, truth: Truth) -> None:
        error = value - true
        if truth.safe:
            self.largest_if_safe = np.fmax(self.largest_if_safe, np.abs(error[scored]).max())
        self.errors.append(error[scored].astype(np.float32))
        worse = scored & (np.abs(error) > self.size)
        self.size[worse] = np.abs(error[worse])
        self.worst[worse, :2] = truth.configuration, truth.level
        self.worst[worse, 2], self.worst[worse, 3] = error[worse], true[worse]


@dataclass(frozen=True, eq=False)
class _Quantity:
    values: Floats
    live: Bools
    primary: Bools


class Scores:
    """Collects each model's errors. An error is the model's value less that of AC."""

    def __init__(self, network: Network, own_models: Sequence[str]) -> None:
        self._network, nodes = network, network.feeder.nodes
        self._own_models = own_models
        self._voltages: list[tuple[int, str, Bools, Floats, Floats]] = []
        self._primary_node = network.base_kv > _PRIMARY_KV
        branches = len(network.branches)
        self._sum_in = scatter(network.inlet_branch, branches)
        self._sum_out = scatter(network.outlet_branch, branches)
        # A service transformer belongs to its secondary.
        self._primary_branch = self._sum_out @ self._primary_node[network.outlet_node] > 0
        flows = [
            f"{network.branches[branch].name} at {nodes[node]}"
            for branch, node in zip(network.inlet_branch, network.inlet_node, strict=True)
        ]
        self._places = {
            "voltage": list(nodes),
            "p": flows,
            "q": flows,
            "loss": [branch.name for branch in network.branches],
            "total_loss": ["all branches"] * len(PARTS),
        }
        self._tallies: dict[tuple[str, str, str], _Tally] = {}

    def add(self, model: str, flows: Flows, truth: Truth) -> None:
        """Scores one prediction. A user's model is scored on its voltages alone."""
        live, ac_pu = truth.flows.supply.nodes, truth.flows.v_pu
        self._voltages.append((truth.state, model, live, ac_pu, flows.v_pu))
        predicted = self._quantities(flows)
        for name, true in self._quantities(truth.flows).items():
            if model in self._own_models and name != "voltage":
                continue
            for part, inside in zip(PARTS, (true.primary, ~true.primary), strict=True):
                if (scored := true.live & inside).any():
                    if (key := (model, part, name)) not in self._tallies:
                        self._tallies[key] = _Tally(len(scored))
                    self._tallies[key].add(predicted[name].values, true.values, scored, truth)

    def errors(self) -> pd.DataFrame:
        rows = []
        for key, tally in self._ordered():
            errors = np.concatenate(tally.errors).astype(float)
            sizes = tally.size.max(), tally.largest_if_safe, np.percentile(np.abs(errors), 95)
            where = self._worst_of(key[2], tally)[0][: len(_WHERE)]
            rows.append((*key, len(errors), *sizes, errors.mean(), *where))
        columns = [*_KEYS, "samples", "max_error", "max_error_safe", "p95_error", "bias", *_WHERE]
        return pd.DataFrame(rows, columns=columns)

    def worst_places(self) -> pd.DataFrame:
        rows = [(*key, *row) for key, t in self._ordered() for row in self._worst_of(key[2], t)]
        return pd.DataFrame(rows, columns=[*_KEYS, *_WHERE, "error", "ac_value"])

    def nodes(self) -> pd.DataFrame:
        """The voltage error of every live node, in each state and by each model."""
        names = np.array(self._network.feeder.nodes, object)
        parts = [
            pd.DataFrame(
                {
                    "state": state,
                    "model": model,
                    "node": names[live],
                    "ac_pu": ac_pu[live],
                    "error_pu": (v_pu - ac_pu)[live],
                }
            )
            for state, model, live, ac_pu, v_pu in self._voltages
        ]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=NODE_COLUMNS)

    def _ordered(self) -> Iterator[tuple[tuple[str, str, str, str], _Tally]]:
        for part in PARTS:
            for quantity, unit in UNITS.items():
                for model in (*LABELS, *self._own_models):
                    if tally := self._tallies.get((model, part, quantity)):
                        yield (model, part, quantity, unit), tally

    def _worst_of(self, quantity: str, tally: _Tally) -> list[tuple[object, ...]]:
        order = np.argsort(-tally.size, kind="stable")[:_WORST_PLACES]
        return [
            (self._places[quantity][k], int(tally.worst[k, 0]), *tally.worst[k, 1:].tolist())
            for k in order[tally.size[order] >= 0]
        ]

    def _quantities(self, flows: Flows) -> dict[str, _Quantity]:
        live, primary = flows.supply.branches, self._primary_branch
        inlets = live[self._network.inlet_branch], primary[self._network.inlet_branch]
        loss_kw = self._sum_in @ flows.inlet_kva.real - self._sum_out @ flows.outlet_kva.real
        parts = np.array([live & primary, live & ~primary])
        return {
            "voltage": _Quantity(flows.v_pu, flows.supply.nodes, self._primary_node),
            "p": _Quantity(flows.inlet_kva.real, *inlets),
            "q": _Quantity(flows.inlet_kva.imag, *inlets),
            "loss": _Quantity(loss_kw, live, primary),
            "total_loss": _Quantity(
                parts @ loss_kw, parts.sum(axis=1) > 0, np.array([True, False])
            ),
        }
