"""Reads a solved OpenDSS circuit in bulk, into the arrays of a `Solution`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..grid.arrays import Ranges, scatter
from ..grid.feeder import GROUND, Element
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
        elements = [element for branch in network.branches for element in branch.elements]
        conductors = [_carrying(element) for element in elements]
        sizes = np.array(list(map(len, conductors)), int)
        owner, nodes = np.repeat(np.arange(len(sizes)), sizes), np.fromiter(chain(*conductors), int)
        starts = np.array([first[element.name] for element in elements], int)
        place = np.arange(len(nodes)) + (starts - Ranges(sizes).starts)[owner]
        branch = np.array([network.branch_of[element.name] for element in elements], int)[owner]
        outlet = _ports(network.outlet_branch, network.outlet_node, branch, nodes)
        inlet = _ports(network.inlet_branch, network.inlet_node, branch, nodes)
        leaves, enters = outlet >= 0, (inlet >= 0) & (outlet < 0)
        transforms = np.array([element.transforms for element in elements], bool)[owner]
        in_kva = transforms & ~np.array([e.has_own_current_limit for e in elements], bool)[owner]
        ratings = np.array([_rating(network, element) for element in elements], float)[owner]
        rating_kva = ratings * np.where(transforms, 1.0, network.base_kv[nodes])
        rows = np.column_stack([place, inlet, rating_kva, in_kva, enters])[enters]
        table = np.vstack([rows, *_autotransformer_rows(network, first)]).T
        self.into, self.in_port = table[:2].astype(int)
        self.rating_kva, self.rated_in_kva = table[2].copy(), table[3].astype(bool)
        self.out_of = place[leaves]
        self.sum_in = scatter(self.in_port, len(network.inlet_node), table[4])
        self.sum_out = scatter(outlet[leaves], len(network.outlet_node))


def _carrying(element: Element) -> tuple[int, ...]:
    """The node of each conductor, or `GROUND` for one whose current does not count."""
    nodes, width = sum(element.nodes, ()), len(element.nodes[0])
    if element.name.startswith("autotrans."):  # it reports its series current at both terminals
        return (*nodes[: width // 2], *[GROUND] * (width - width // 2), *nodes[width:])
    return nodes


def _rating(network: Network, element: Element) -> float:
    """What each conductor may carry: amperes, or in a transformer kVA."""
    if element.series_terminal is not None or element.full_load_a is None:
        return np.inf
    return network.rating_kva(element, GROUND) if element.transforms else element.full_load_a


def _ports(port_branch: Ints, port_node: Ints, branch: Ints, node: Ints) -> Ints:
    """The number of the port that each branch has at each node, or -1. Ports are in that order."""
    size = max(port_node.max(initial=0), node.max(initial=0)) + 2
    keys, wanted = np.append(port_branch * size + port_node, -size), branch * size + node
    found = np.searchsorted(keys[:-1], wanted)
    return np.where(keys[found] == wanted, found, -1)


def _autotransformer_rows(network: Network, first: dict[str, int]) -> Iterator[tuple[float, ...]]:
    """What loads an autotransformer is the current in its series winding and its jumpers."""
    for index in np.flatnonzero(network.transforms).tolist():
        branch = network.branches[index]
        for unit in branch.autotransformers:
            for node in unit.terminals.intersection(branch.inlets):
                inlet = network.inlets[index][branch.inlets.index(node)]
                for element, k, amps in unit.ratings_a():
                    yield first[element.name] + k, inlet, amps * network.base_kv[node], 0, 0


def first_conductors(dss: Any, network: Network) -> dict[str, int]:
    """Where each element starts in the engine's tables of conductors."""
    if not network.feeder.elements:
        return {}
    widths = np.multiply(dss.PDElements.AllNumConductors(), dss.PDElements.AllNumTerminals())
    names = map(str.lower, dss.PDElements.AllNames())
    return dict(zip(names, (np.cumsum(widths) - widths).tolist(), strict=False))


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
