"""One state of a feeder as a power-flow problem, in the form that a user's own model gets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...feeders_dss.grid.arrays import Blocks, Sparse, diagonal
from ...feeders_dss.grid.feeder import GROUND, Connection, Feeder
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.opendss.compile import rebuild
from ...feeders_dss.opendss.probe import complex_array
from ...feeders_dss.operation.controls import LocalControls
from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Complexes, Floats, Ints
from ..cross_check.load_laws import LoadLaws

_LIGHTER = 0.9
"""A state that follows no other is anchored at itself with this share of its load."""
_BOND_SIEMENS = 1e4
"""A grid-forming DER earths the neutral of its bus solidly."""
_LEAK_SIEMENS = 1e-9
"""Keeps a conductor that nothing ties to earth from making the matrix singular."""


class PowerFlowEngine:
    """What all the states of one feeder share. Each part is built when a model first needs it."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.volts = lru_cache(maxsize=8)(self._volts)

    @cached_property
    def laws(self) -> LoadLaws:
        return LoadLaws(self.network.feeder)

    @cached_property
    def circuit(self) -> Circuit:
        feeder = self.network.feeder
        self._dss = rebuild(feeder.script, feeder.replays_solves)
        return Circuit(self.network, LocalControls(), self._dss)

    def _volts(self, state: State, conditions: Conditions) -> Complexes:
        """OpenDSS's phasors of all nodes to earth. What is dead or unsolved has nominal ones."""
        network = self.network
        nominal = 1e3 * network.base_kv * network.phasor * network.modelled
        if (ac := self.circuit.solve(state, conditions)) is None:
            return nominal
        circuit = self._dss.Circuit
        names = (name.lower() for name in circuit.YNodeOrder())
        found = dict(zip(names, complex_array(circuit.YNodeVArray()), strict=True))
        volts = np.array([found.get(name, 0) for name in network.feeder.nodes], complex)
        solved = np.where(network.modelled, ac.supply.nodes, ac.supply.buses[network.node_bus])
        return np.where(solved, volts, nominal)


@dataclass(frozen=True)
class _Pair:
    """The two nodes between which one phase of a load or a generator is connected."""

    device: str
    nodes: tuple[int, int]
    kva: complex
    load: int = -1
    """The index of the load; -1 for a generator."""
    phase: int = 0
    base_volts: float = 1.0
    """The voltage between the two nodes that the load's law takes for 1 pu."""


class PowerFlowState:
    """One state as a power-flow problem: what a function in `validate(models=)` gets.

    With v the voltages to earth of `nodes + other_nodes` in volts, the AC equations are

        admittance_siemens @ v = source_amps - incidence.T @ drawn_amps(incidence @ v)

    A connection is one phase of a load or of a following DER, between two nodes or to earth.
    Taps and capacitors are fixed. The arguments `engine`, `state`, `conditions`, `anchor` and
    `der_kva` are given by `validate`.

    Attributes:
        nodes: The names of the live phase nodes, such as "67.1". The model gives their voltages.
        other_nodes: Neutrals, star points and dead phases on live buses. Most feeders have none.
    """

    def __init__(
        self,
        engine: PowerFlowEngine,
        state: State,
        conditions: Conditions,
        anchor: Solution | None,
        der_kva: Complexes,
    ) -> None:
        self._engine, self._network = engine, engine.network
        self._state, self._conditions, self._anchor = state, conditions, anchor
        self._supply, self._der_kva = engine.network.supply(state), der_kva
        live, names = self._supply.nodes, self.feeder.nodes
        other = self._supply.buses[self._network.node_bus] & ~live
        self._order: Ints = np.r_[np.flatnonzero(live), np.flatnonzero(other)]
        self._place = np.full(len(names) + 1, -1)  # GROUND is the last
        self._place[self._order] = np.arange(len(self._order))
        self.nodes = tuple(names[node] for node in np.flatnonzero(live))
        self.other_nodes = tuple(names[node] for node in np.flatnonzero(other))

    def __repr__(self) -> str:
        return f"<PowerFlowState of {self.feeder.name}: {len(self.nodes):,} live nodes>"

    @property
    def feeder(self) -> Feeder:
        """The equipment: `buses`, `elements` with their primitive admittances, `loads` and more."""
        return self._network.feeder

    @property
    def open(self) -> frozenset[str]:
        """The names of the elements that are open."""
        return self._state.open

    @property
    def base_volts(self) -> Floats:
        """The nominal voltage to earth of each of `nodes + other_nodes`."""
        return 1e3 * self._network.base_kv[self._order]

    @property
    def anchor_volts(self) -> Complexes:
        """The AC voltages, with their angles, of the operating point before this state.

        That is where the controller's model is corrected. The normal configuration has itself at
        10 % less load. A node that was dead has its nominal phasor.
        """
        if self._anchor:
            return self._engine.volts(self._anchor.state, self._anchor.conditions)[self._order]
        lighter = replace(self._conditions, load_scale=_LIGHTER * self._conditions.load_scale)
        return self._engine.volts(self._state, lighter)[self._order]

    @cached_property
    def admittance_siemens(self) -> Sparse:
        """The sparse nodal matrix of lines, transformers, capacitors and source impedances."""
        size = len(self._order)
        total = Blocks(size + 1, size + 1)
        for nodes, y_siemens in self._primitives():
            places = (self._place[list(nodes)] % (size + 1)).tolist()
            total.add(places, places, y_siemens)
        leak = diagonal(_LEAK_SIEMENS * (np.arange(size) >= len(self.nodes)))
        return sparse.csr_array(total.matrix()[:size, :size] + leak, dtype=complex)

    @cached_property
    def source_amps(self) -> Complexes:
        """The Norton currents of the substations and of the DERs that form an island."""
        network, amps = self._network, np.zeros(len(self._order), complex)
        shaped = self._conditions.shaped
        scales = dict(zip(network.grid_forming_sources, shaped.source_scale if shaped else ()))  # noqa: B905 - DERs have none
        for name in self._supply.grid_forming_sources:
            source = network.grid_forming_sources[name]
            nodes = list(source.nodes)
            held_pu = np.array([part.voltage_pu for part in source.phases or (source,)])
            volts = 1e3 * network.base_kv[nodes] * network.phasor[nodes] * held_pu
            amps[self._place[nodes]] += np.linalg.solve(source.z_ohm, volts * scales.get(name, 1))
        return amps

    @property
    def connections(self) -> tuple[str, ...]:
        """The name of the load or generator that each connection belongs to."""
        return tuple(pair.device for pair in self._pairs)

    @property
    def demand_kva(self) -> Complexes:
        """The kW + j kvar that each connection draws at its rated voltage; negative for a DER."""
        return np.array([pair.kva for pair in self._pairs], complex)

    @cached_property
    def incidence(self) -> Sparse:
        """The sparse matrix that turns the nodes' voltages into those across the connections."""
        size = len(self._order)
        found = Blocks(len(self._pairs), size + 1)
        for row, pair in enumerate(self._pairs):
            found.add([row], (self._place[list(pair.nodes)] % (size + 1)).tolist(), [1.0, -1.0])
        return sparse.csr_array(found.matrix()[:, :size], dtype=float)

    def drawn_amps(self, across_volts: ArrayLike) -> Complexes:
        """The current of each connection at these voltages across them, by its load's model."""
        volts, kva = np.asarray(across_volts, complex), self.demand_kva
        load, phase = np.array([(p.load, p.phase) for p in self._pairs], int).reshape(-1, 2).T
        v_pu = np.abs(volts) / np.array([pair.base_volts for pair in self._pairs])
        for number in np.unique(phase[load >= 0]):
            own = (load >= 0) & (phase == number)
            asked_kva = np.zeros(len(self.feeder.loads), complex)
            load_pu = np.ones(len(asked_kva))
            asked_kva[load[own]], load_pu[load[own]] = kva[own], v_pu[own]
            kva[own] = self._engine.laws.drawn_kva(asked_kva, load_pu)[load[own]]
        return np.conj(1e3 * kva / volts)

    def to_pu(self, volts: ArrayLike) -> dict[str, float]:
        """The answer of a model, from the complex voltages to earth of `nodes + other_nodes`.

        They are measured as the limits are: to the neutral where there is one, and between phases
        on an ungrounded bus.
        """
        network = self._network
        kv = np.zeros(len(self.feeder.nodes), complex)
        kv[self._order] = np.asarray(volts) / 1e3
        live = self._supply.nodes
        volts_pu = np.divide(network.from_neutral(kv), network.base_kv, out=0 * kv, where=live)
        return dict(zip(self.nodes, np.abs(network.measure(volts_pu))[live].tolist(), strict=True))

    @cached_property
    def script(self) -> str:
        """An OpenDSS script that solves this state and needs no other file, for another engine."""
        circuit, given = self._engine.circuit, (self._state, self._conditions)
        lines = circuit.commands.script(*given, circuit.floating(*given))
        return self.feeder.script.text() + "".join(f"{line}\n" for line in lines)

    def _primitives(self) -> Iterator[tuple[tuple[int, ...], Complexes]]:
        """The nodes and the admittance matrix of each piece of equipment that is in service."""
        feeder, state = self.feeder, self._state
        taps = {r.name: (r, tap) for r, tap in zip(feeder.regulators, state.taps, strict=True)}
        for element in feeder.elements:
            if element.name in state.open:
                continue
            y_siemens = element.y_siemens
            if element.name in taps:
                regulator, tap = taps[element.name]
                scale = np.ones((len(element.nodes), len(element.nodes[0])))
                scale[regulator.terminal] /= regulator.ratio(tap)
                y_siemens = y_siemens * np.outer(scale, scale)
            yield sum(element.nodes, ()), y_siemens
        for shunt, share in zip(feeder.shunts, state.shunts_on, strict=True):
            yield shunt.nodes, share * shunt.y_siemens
        for name in self._supply.grid_forming_sources:
            source = self._network.grid_forming_sources[name]
            yield source.nodes, np.asarray(np.linalg.inv(source.z_ohm), complex)
            if name in self._network.der_index:
                yield (feeder.buses[source.bus].neutral,), np.array([[_BOND_SIEMENS + 0j]])

    @cached_property
    def _pairs(self) -> list[_Pair]:
        network, feeder, state, supply = self._network, self.feeder, self._state, self._supply
        load_kva = (self._conditions.demand_kva(network.load_kva) + state.added_kw) * state.pickup
        pairs = []
        for index in np.flatnonzero(supply.loads).tolist():
            load = feeder.loads[index]
            own = load.connection.pairs
            in_wye = len(own) > 1 and own[0][1] == own[1][1]
            base_volts = 1e3 * feeder.buses[load.connection.bus].base_kv * (1 if in_wye else 3**0.5)
            pairs += [
                _Pair(load.name, nodes, load_kva[index] / len(own), index, phase, base_volts)
                for phase, nodes in enumerate(own)
            ]
        for der, kva, live in zip(feeder.ders, self._der_kva, supply.ders, strict=True):
            if live and der.name not in state.forming:
                own = self._generator_pairs(der.connection)
                pairs += [_Pair(der.name, nodes, -kva / len(own)) for nodes in own]
        for item, bus in zip(feeder.unmanaged, network.unmanaged_bus, strict=True):
            own = item.connection.pairs if supply.buses[bus] else ()
            pairs += [_Pair(item.name, n, complex(item.kw, item.kvar) / len(own)) for n in own]
        return pairs

    def _generator_pairs(self, connection: Connection) -> tuple[tuple[int, int], ...]:
        """On an ungrounded bus the plant connects a three-phase generator in delta."""
        partner = self._network.partner
        if len(connection.pairs) == 3 and partner[connection.pairs[0][0]] != GROUND:
            return tuple((node, int(partner[node])) for node, _ in connection.pairs)
        return connection.pairs
