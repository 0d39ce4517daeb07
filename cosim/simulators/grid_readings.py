"""What the entities of a Grid show of the last state that stood in a step."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...feeders_dss.grid.arrays import scatter
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Complexes, Floats
from ..common.messages import Message


class Readings:
    """The output attributes of the grid's entities, read from one AC solution."""

    def __init__(self, solution: Solution, record: Mapping[str, Any]) -> None:
        self._ac, self._record = solution, record
        self._supply, self._network = solution.supply, solution.supply.network

    @classmethod
    def within_step(
        cls,
        solution: Solution,
        scheduled: Floats,
        stored_kwh: Floats,
        finished: Mapping[str, Any] | None,
    ) -> Readings:
        """The readings of a state that still stands. Sums are those of the last `finished` step."""
        demand_kw = solution.supply.network.load_kva.real * scheduled
        present = {
            "demand_kw": demand_kw.tolist(),
            "served_kw": (demand_kw * solution.served).tolist(),
            "loss_kw": solution.loss_kw,
            "stored_kwh": stored_kwh.tolist(),
        }
        return cls(
            solution, {"unserved_kwh": [0.0], "violations": [], **(finished or {}), **present}
        )

    def of(self, model: str, index: int) -> Message:
        read = {
            "Grid": self._grid,
            "Bus": self._bus,
            "Load": self._load,
            "Der": self._der,
            "ExternalGrid": self._source,
            "Regulator": lambda r: {"tap": round(float(self._ac.state.taps[r]))},
            "Capacitor": lambda k: {"on": float(self._ac.state.shunts_on[k])},
        }
        return read.get(model, self._branch)(index)

    def _grid(self, _: int) -> Message:
        record = self._record
        return {
            "P_demand[MW]": sum(record["demand_kw"]) / 1e3,
            "P_served[MW]": sum(record["served_kw"]) / 1e3,
            "P_loss[MW]": record["loss_kw"] / 1e3,
            "E_unserved[MWh]": sum(record["unserved_kwh"]) / 1e3,
            "violations": record["violations"],
        }

    @cached_property
    def _bus_kva(self) -> Complexes:
        """What the branches bring to each bus, less what they take away."""
        network, ac = self._network, self._ac
        arrives, leaves = (
            scatter(network.node_bus[nodes], len(network.bus_names))
            for nodes in (network.outlet_node, network.inlet_node)
        )
        return np.asarray(arrives @ ac.outlet_kva - leaves @ ac.inlet_kva)

    def _bus(self, bus: int) -> Message:
        v_pu = self._ac.v_pu[self._network.live_nodes(self._network.bus_names[bus])].tolist() or [
            0.0
        ]
        return _power(self._bus_kva[bus]) | {
            "Vm[pu]": sum(v_pu) / len(v_pu),
            "Vm_min[pu]": min(v_pu),
            "Vm_max[pu]": max(v_pu),
            "supplied": bool(self._supply.buses[bus]),
        }

    def _branch(self, branch: int) -> Message:
        network, ac = self._network, self._ac
        inlets = list(network.inlets[branch])
        nodes, kva = network.inlet_node[inlets], ac.inlet_kva[inlets]
        kv = ac.v_pu[nodes] * network.base_kv[nodes]
        amps = np.divide(np.abs(kva), kv, out=np.zeros(len(kv)), where=kv > 0)
        rated = any(element.rating_a for element in network.branches[branch].elements)
        return _power(kva.sum()) | {
            "I[kA]": float(amps.max(initial=0.0)) / 1e3,
            "loading[%]": 100 * float(ac.loading[inlets].max(initial=0.0)) if rated else None,
            "closed": bool(self._supply.closed[branch]),
        }

    def _load(self, load: int) -> Message:
        return _power(self._ac.load_kva[load]) | {
            "P_demand[MW]": self._record["demand_kw"][load] / 1e3,
            "supplied": bool(self._supply.loads[load] and self._ac.state.pickup[load]),
            "pickup": float(self._ac.state.pickup[load]),
        }

    def _der(self, der: int) -> Message:
        set_point = _power(self._ac.state.der_kva[der])
        return _power(self._ac.der_kva[der]) | {
            **{name.replace("[", "_set["): value for name, value in set_point.items()},
            "E_stored[MWh]": self._record["stored_kwh"][der] / 1e3,
            "forming": self._network.feeder.ders[der].name in self._supply.grid_forming_sources,
        }

    def _source(self, source: int) -> Message:
        return _power(np.sum(self._ac.former_kva.get(self._network.feeder.sources[source].name, 0)))


def _power(kva: Any) -> Message:
    mva = complex(kva) / 1e3
    return {"P[MW]": mva.real, "Q[MVAr]": mva.imag, "Q[MVar]": mva.imag}
