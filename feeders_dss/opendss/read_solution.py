"""Reads a solved OpenDSS circuit in bulk, into the arrays of a `Solution`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..grid.arrays import scatter
from ..grid.feeder import GROUND
from ..grid.network import Network, Supply
from ..grid.state import Conditions, State
from ..operation.solution import Solution
from ..typing import Complexes, Ints
from .probe import complex_array
from .state_commands import Commands

_STARVED = 1e-3
"""A load that draws less than this share of what it asks for has no supply to speak of."""


class _Conductors:
    """Where the engine's table of currents has those of each inlet and outlet."""

    def __init__(self, dss: Any, network: Network) -> None:
        feeder = network.feeder
        self.loads = _positions(dss.Circuit.AllElementNames(), [load.name for load in feeder.loads])
        self.load_numbers = _numbers(dss.Loads, [load.name for load in feeder.loads])
        first = first_conductors(dss, network)
        inlets, outlets = [], []
        for branch, ins, outs in zip(
            network.branches, network.inlets, network.outlets, strict=True
        ):
            inlet = dict(zip(branch.inlets, ins, strict=True))
            outlet = dict(zip(branch.outlets, outs, strict=True))
            for element in branch.elements:
                # An autotransformer reports its series current at both terminals; count it once.
                width, in_kva = len(element.nodes[0]), element.transforms
                listed = list(enumerate(sum(element.nodes, ()), first[element.name]))
                if in_kva and element.kind == "autotrans":
                    del listed[width // 2 : width]
                for k, node in listed:
                    if node in outlet:
                        outlets.append((k, outlet[node]))
                    elif node in inlet:
                        whole = element.series_terminal is None
                        rating_kva = network.rating_kva(element, node) if whole else np.inf
                        inlets.append((k, inlet[node], rating_kva, in_kva, True))
            # What loads an autotransformer is the current in its series winding and its jumpers.
            for unit in branch.autotransformers:
                for node in unit.terminals & inlet.keys():
                    inlets += [
                        (first[e.name] + k, inlet[node], amps * network.base_kv[node], False, False)
                        for e, k, amps in unit.ratings_a()
                    ]
        table = np.array(inlets, float).reshape(-1, 5).T
        self.into, self.in_port = table[:2].astype(int)
        self.rating_kva, self.rated_in_kva = table[2], table[3].astype(bool)
        self.out_of, out_port = np.array(outlets, int).reshape(-1, 2).T
        self.sum_in = scatter(self.in_port, len(network.inlet_node), table[4])
        self.sum_out = scatter(out_port, len(network.outlet_node))


def first_conductors(dss: Any, network: Network) -> dict[str, int]:
    """Where each element starts in the engine's tables of conductors."""
    first: dict[str, int] = network.shared.setdefault("first conductors", {})
    if network.feeder.elements and not first:
        widths = np.multiply(dss.PDElements.AllNumConductors(), dss.PDElements.AllNumTerminals())
        names = [name.lower() for name in dss.PDElements.AllNames()]
        first.update(zip(names, (np.cumsum(widths) - widths).tolist(), strict=False))
    return first


class Meter:
    """Reads the voltages, powers and loadings of one solved circuit."""

    def __init__(self, dss: Any, network: Network, commands: Commands) -> None:
        self._dss, self._network, self._commands = dss, network, commands
        self._nodes: Ints | None = None
        # What gridmend adds to a circuit comes last, so all circuits of a feeder share the table.
        if "conductors" not in network.shared:
            network.shared["conductors"] = _Conductors(dss, network)
        self._conductors: _Conductors = network.shared["conductors"]
        self.load_numbers = self._conductors.load_numbers
        self.generator_numbers = _numbers(dss.Generators, commands.generators)
        self._has_neutrals = bool(np.any(network.neutral != GROUND))

    def forget_node_order(self) -> None:
        """The engine numbers its nodes anew when anything is enabled or disabled."""
        self._nodes = None

    def read(
        self,
        state: State,
        conditions: Conditions,
        supply: Supply,
        asked_kva: Complexes,
        following_kva: Complexes,
    ) -> Solution:
        dss, network, table = self._dss, self._network, self._conductors
        if self._nodes is None:
            position = {name.lower(): k for k, name in enumerate(dss.Circuit.YNodeOrder())}
            self._nodes = np.array([position.get(name, 0) for name in network.feeder.nodes])
        kv = complex_array(dss.Circuit.YNodeVArray())[self._nodes] / 1e3
        # Reckoned from the neutral, the powers of the phases hold the neutral's losses too.
        kv = (network.from_neutral(kv) if self._has_neutrals else kv) * supply.nodes
        volts_pu = np.divide(kv, network.base_kv, out=np.zeros_like(kv), where=supply.nodes)
        amps = complex_array(dss.PDElements.AllCurrents() if network.branches else [])
        amps_in = amps[table.into] * supply.inlets[table.in_port]
        amps_out = -(table.sum_out @ amps[table.out_of])

        node = network.inlet_node[table.in_port]
        v_pu = np.abs(network.measure(volts_pu))
        used_kva = np.abs(amps_in) * network.base_kv[node]
        used_kva *= np.where(table.rated_in_kva, v_pu[node], 1.0)
        loading = np.zeros(len(network.inlet_node))
        np.maximum.at(loading, table.in_port, used_kva / table.rating_kva)

        former_kva = {name: self._given_kva(name) for name in supply.grid_forming_sources}
        der_kva = following_kva.copy()
        for index in self._commands.inverters:
            dss.Circuit.SetActiveElement(network.feeder.ders[index].name)
            der_kva[index] = -complex_array(dss.CktElement.TotalPowers())[0]
        for name in former_kva.keys() & network.der_index.keys():
            der_kva[network.der_index[name]] = former_kva[name].sum()
        load_kva = complex_array(dss.Circuit.AllElementLosses())[table.loads] * supply.loads
        starved = supply.loads & (np.abs(load_kva) < _STARVED * np.abs(asked_kva) - 1e-9)
        inlet_a = table.sum_in @ amps_in
        return Solution(
            v_pu=v_pu,
            inlet_kva=kv[network.inlet_node] * np.conj(inlet_a),
            inlet_a=inlet_a,
            outlet_kva=kv[network.outlet_node] * np.conj(amps_out) * supply.outlets,
            loading=loading,
            former_kva=former_kva,
            state=state,
            conditions=conditions,
            supply=supply,
            load_kva=load_kva,
            der_kva=der_kva,
            starved=starved if starved.any() else None,
            phasor_pu=volts_pu,
        )

    def _given_kva(self, grid_forming_source: str) -> Complexes:
        phases = []
        for name in self._commands.vsources[grid_forming_source]:
            self._dss.Circuit.SetActiveElement(name)
            powers = complex_array(self._dss.CktElement.Powers())
            phases.append(-powers[: len(powers) // 2])
        return np.concatenate(phases)


def _positions(among: list[str], names: list[str] | tuple[str, ...]) -> Ints:
    position = {name.lower(): index for index, name in enumerate(among)}
    return np.array([position[name] for name in names], int)


def _numbers(group: Any, names: list[str]) -> list[int]:
    """The engine's own numbers of these objects of one class."""
    return (_positions(group.AllNames(), [name.partition(".")[2] for name in names]) + 1).tolist()
