"""One step of a run as rows by node, line, load and DER."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import State
from ...feeders_dss.typing import Floats
from .causes import StepCauses

_BY_LOAD = ("demand_kw", "served_kw", "drawn_kw", "unserved_kwh", "outage_min", "interruptions")
_MODELS = ("checked", "linear", "corrected")


class StepTables:
    """Turns the plant's record of a step into the rows of the Parquet tables."""

    def __init__(self, network: Network, weights: Floats) -> None:
        self.network, feeder = network, network.feeder
        self._nodes = np.flatnonzero(network.modelled)
        self._fixed = {
            "nodes": {
                "node": _texts([feeder.nodes[node] for node in self._nodes]),
                "bus": _texts([network.bus_names[bus] for bus in network.node_bus[self._nodes]]),
                "line_to_line": network.partner[self._nodes] >= 0,
            },
            "lines": {
                "line": _texts([network.branches[k].name for k in network.inlet_branch]),
                "node": _texts([feeder.nodes[node] for node in network.inlet_node]),
            },
            "loads": {
                "load": _texts([load.name for load in feeder.loads]),
                "bus": _texts([load.connection.bus for load in feeder.loads]),
                "weight": weights,
            },
            "ders": {
                "der": _texts([der.name for der in feeder.ders]),
                "kind": _texts([der.kind for der in feeder.ders]),
            },
        }

    def of_step(
        self, step: int, record: Mapping[str, Any], expected: Mapping[str, Any], causes: StepCauses
    ) -> dict[str, pa.Table]:
        network, state = self.network, State.from_json(record["state"])
        island = np.array(record["island"])

        def numbers(key: str) -> Floats:
            return np.array(record[key], float)

        def by_model(quantity: str, unit: str) -> dict[str, Floats]:
            key = f"{quantity}_{unit}"
            actual = numbers(key)
            return {key: actual} | {
                f"{quantity}_{model}_{unit}": np.array(expected[model][key], float)
                if expected
                else np.full(len(actual), np.nan)
                for model in _MODELS
            }

        def source_of(buses: Any) -> pa.Array:
            return _texts([None, *record["formers"]]).take(island[buses] + 1)

        changing = {
            "nodes": {
                "source": source_of(network.node_bus[self._nodes]),
                **{key: values[self._nodes] for key, values in by_model("v", "pu").items()},
            },
            "lines": {
                "closed": network.closed(state.open)[network.inlet_branch],
                "loading": numbers("loading"),
                **by_model("p", "kw"),
                **by_model("q", "kvar"),
            },
            "loads": {key: numbers(key) for key in _BY_LOAD}
            | {key: _texts(texts) for key, texts in causes.columns(len(network.load_bus)).items()},
            "ders": {
                "source": source_of(network.der_bus),
                "forming": np.array(
                    [der.name in state.forming for der in network.feeder.ders], bool
                ),
                "p_kw": numbers("der_kw"),
                "q_kvar": numbers("der_kvar"),
                "available_kw": numbers("available_kw"),
                "stored_kwh": numbers("stored_kwh"),
            },
        }
        return {
            name: pa.table(
                {"step": np.full(len(next(iter(fixed.values()))), step)} | fixed | changing[name]
            )
            for name, fixed in self._fixed.items()
        }


def _texts(values: Sequence[str | None]) -> pa.Array:
    return pa.array(values, pa.string())
