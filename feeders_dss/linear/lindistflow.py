"""The linear three-phase power flow that every strategy uses, and its correction from AC.

With u the squared voltage of each node and s the power out of each branch outlet:

    power into the inlets    = share s + loss
    u at the outlets         = ratio u - Re(drop conj(s)) + gain (tap - reference tap) + offset
    power into a node        = power out of it + its loads - its generation + residue

Uncorrected, `loss` holds only line charging and magnetising, and `offset` and `residue` are zero.
For a line, `share` and `ratio` are the identity and drop[j, k] = 2 z[j, k] conj(V_j) V_k, with V
the nominal phasors: the linearised DistFlow equations with mutual coupling. Where the
normal state has loops, `loops.py` gives the flows that close them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..grid.arrays import Sparse, scatter, solve_sparse
from ..grid.external import external_node_kva
from ..grid.feeder import Source
from ..grid.network import Network, Supply
from ..grid.state import Conditions, State
from ..operation.controls import following_kva
from ..operation.solution import Flows, Solution
from ..typing import Bools, Complexes, Floats, Ints
from .coefficients import Coefficients, capacity_kva, drop, shunt_kva, split
from .loops import Loops, chords_of

LOADED = 0.05
"""Below this share of a rating, a flow says too little about the power that would reach it."""


@dataclass(frozen=True, eq=False)
class Correction:
    """The terms that make the linear model exact at one AC solution."""

    loss_kva: Complexes
    """The power that is lost beyond each inlet."""
    offset_pu2: Floats
    """What is added to the squared voltage of each outlet."""
    residue_kva: Complexes
    """What each node draws that the model does not account for."""
    source_offset_pu2: Floats
    """What is added to the squared voltage of each node while a source there holds it."""
    load_kva: Complexes
    """What each load draws at a scale of one."""
    shunt_pu2: Floats
    """The squared voltage that each shunt sees."""
    capacity_kva: Floats
    """The power at which each inlet reaches its rating, at nominal voltage."""
    drive_pu2: Complexes
    """What drives power round the loops that each outlet lies on, apart from taps."""


class LinearModel:
    """The matrices of a network's linear power flow, which it solves and corrects from AC."""

    def __init__(self, network: Network) -> None:
        self.network = network
        feeder = network.feeder
        nodes, outlets = len(feeder.nodes), len(network.outlet_node)
        self.reference_taps = np.array([r.normal_tap for r in feeder.regulators], float)
        self.at_outlet = scatter(network.outlet_node, nodes)
        self.at_inlet = scatter(network.inlet_node, nodes)
        found = Coefficients(network)
        self.share, self.ratio = found.share.matrix(), found.ratio.matrix().real
        self.drop, self.gain = found.drop.matrix(), found.gain.matrix().real
        self.balance: Sparse = sparse.csr_array(self.at_outlet - self.at_inlet @ self.share)
        """What each node gains from the flow of each outlet."""
        self._last_loops: tuple[tuple[bytes, tuple[int, ...]], Loops] | None = None
        self.mixes_phases = bool(np.any(np.abs(self.share.data.imag) > 1e-3))
        """Whether some transformer turns active power on one side into reactive on the other."""
        self.rating_slope = np.where(network.transforms[network.inlet_branch], 0.0, 0.5)
        self.load_split = split(network, [load.connection for load in feeder.loads])
        self.der_split = split(network, [der.connection for der in feeder.ders])
        self.shunt_kva = shunt_kva(network)
        self.unmanaged_kva: Complexes = split(
            network, [item.connection for item in feeder.unmanaged]
        ) @ np.array([complex(item.kw, item.kvar) for item in feeder.unmanaged], complex)
        self.source_drop = {
            name: self._source_drop(s) for name, s in network.grid_forming_sources.items()
        }
        self.uncorrected = Correction(
            loss_kva=found.idle_kva,
            offset_pu2=np.zeros(outlets),
            residue_kva=np.zeros(nodes, complex),
            source_offset_pu2=np.zeros(nodes),
            load_kva=network.load_kva,
            shunt_pu2=np.ones(len(feeder.shunts)),
            capacity_kva=capacity_kva(network),
            drive_pu2=self._unequal_ratios_pu2(),
        )

    @cached_property
    def balanced(self) -> bool:
        """Whether the three phases do the same in every state, so that one can stand for all."""
        network, feeder = self.network, self.network.feeder
        if feeder.unmanaged or any(
            len(source.nodes) != 3 for source in network.grid_forming_sources.values()
        ):
            return False
        if any(len(b.inlets) != 3 or len(b.outlets) != 3 for b in network.branches):
            return False
        nodes = np.flatnonzero(network.modelled)
        nodes = nodes[np.argsort(network.node_bus[nodes], kind="stable")]
        if set(np.bincount(network.node_bus[nodes]).tolist()) - {0, 3}:
            return False
        by_device = [m[nodes] for m in (self.load_split, self.der_split, self.shunt_kva)]
        by_branch = [m.sum(axis=1) for m in (self.drop, self.share, self.ratio)]
        by_branch += [inner.sum(axis=1) for inner in self.source_drop.values()]
        by_branch.append(1 / self.uncorrected.capacity_kva)
        return all(
            abs(m[0::3] - m[k::3]).sum() <= 1e-6 * abs(m).sum()
            for m in (*by_device, self.gain, *by_branch)
            for k in (1, 2)
        )

    def rating_scale(self, u_pu2: Floats) -> Floats:
        """A rating in amperes carries power in step with the voltage, which is near (1 + u) / 2."""
        return 1 + self.rating_slope * (u_pu2[self.network.inlet_node] - 1)

    def fixed_kva(self, conditions: Conditions) -> Complexes:
        """What each live node gives to equipment that the controller cannot set."""
        return self.unmanaged_kva + external_node_kva(self.network, conditions)

    def demand_kva(
        self, state: State, conditions: Conditions, supply: Supply, correction: Correction
    ) -> Complexes:
        """What each node gives to loads and shunts, less what following DERs bring."""
        load_kva = conditions.demand_kva(correction.load_kva) + state.added_kw
        return supply.nodes * (
            self.load_split @ (load_kva * state.pickup * supply.loads)
            + self.shunt_kva @ (correction.shunt_pu2 * state.shunts_on)
            - self.der_split @ following_kva(self.network, state, supply)
            + self.fixed_kva(conditions)
            + correction.residue_kva
        )

    def solve(self, state: State, conditions: Conditions, correction: Correction) -> Flows:
        """The linear power flow of a state that the interlocks allow."""
        network = self.network
        supply = network.supply(state)
        live, edges, grid_forming_sources, balance, system = self._equations(supply)
        loss_kva = correction.loss_kva * supply.inlets

        demand = self.demand_kva(state, conditions, supply, correction) + self.at_inlet @ loss_kva
        outlet_kva = self._loop_kva(supply, demand, self._drive_pu2(state, correction))
        powers = solve_sparse(balance, (demand - self.balance @ outlet_kva)[live])
        outlet_kva[edges] = powers[: len(edges)]
        given = np.split(
            powers[len(edges) :], np.cumsum([len(s.nodes) for s in grid_forming_sources])
        )
        former_kva = dict(zip(supply.grid_forming_sources, given, strict=False))

        known = [(self._rise_pu2(outlet_kva, state) + correction.offset_pu2)[edges]]
        known += [
            self._source_pu2(s, former_kva[s.name]) + correction.source_offset_pu2[list(s.nodes)]
            for s in grid_forming_sources
        ]
        u_pu2 = np.zeros(len(supply.nodes))
        u_pu2[live] = solve_sparse(system, np.concatenate(known))
        inlet_kva = self.share @ outlet_kva + loss_kva
        loading = np.abs(inlet_kva) / (correction.capacity_kva * self.rating_scale(u_pu2))
        v_pu = np.sqrt(np.maximum(u_pu2, 0))
        return Flows(supply, v_pu, inlet_kva, outlet_kva, loading, former_kva)

    def slopes(
        self, supply: Supply, demand_kva: Complexes, taps: Floats
    ) -> tuple[Floats, Complexes, dict[str, Complexes]]:
        """How each column of nodes' demands and of taps changes u, inlet and source powers."""
        live, edges, grid_forming_sources, balance, system = self._equations(supply)
        u_pu2 = np.zeros(demand_kva.shape)
        outlet_kva = np.zeros((len(self.network.outlet_node), demand_kva.shape[1]), complex)
        if not grid_forming_sources:
            return u_pu2, self.share @ outlet_kva, {}
        outlet_kva = self._loop_kva(supply, demand_kva, self.gain @ taps)
        powers = solve_sparse(balance, (demand_kva - self.balance @ outlet_kva)[live])
        outlet_kva[edges] = powers[: len(edges)]
        given = np.split(
            powers[len(edges) :], np.cumsum([len(s.nodes) for s in grid_forming_sources])
        )
        former_kva = dict(zip(supply.grid_forming_sources, given, strict=False))
        drops = [(self.drop @ outlet_kva.conj() - self.gain @ taps)[edges]]
        drops += [self.source_drop[name] @ kva.conj() for name, kva in former_kva.items()]
        u_pu2[live] = solve_sparse(system, -np.concatenate(drops).real)
        return u_pu2, self.share @ outlet_kva, former_kva

    def loops(self, conducting: Bools, starts: tuple[int, ...] = ()) -> Loops | None:
        """The loops that these outlets close, if any. Power enters at the nodes `starts`."""
        if not self.network.meshed or not len(chords_of(self.network, conducting)):
            return None
        key = conducting.tobytes(), starts
        if self._last_loops is None or self._last_loops[0] != key:
            loops = Loops(self.network, self.balance, self.ratio, self.drop, conducting, starts)
            self._last_loops = key, loops
        return self._last_loops[1]

    def _loops_of(self, supply: Supply) -> Loops | None:
        starts = tuple(
            node
            for name in supply.grid_forming_sources
            for node in self.network.grid_forming_sources[name].nodes
        )
        return self.loops(supply.outlets, starts)

    def _loop_kva(self, supply: Supply, demand_kva: Complexes, drive_pu2: Complexes) -> Complexes:
        """The flows of the outlets that close loops, and zero for all others."""
        outlet_kva = np.zeros((len(self.network.outlet_node), *demand_kva.shape[1:]), complex)
        if loops := self._loops_of(supply):
            outlet_kva[loops.chords] = loops.flows_kva(demand_kva, drive_pu2)
        return outlet_kva

    def _drive_pu2(self, state: State, correction: Correction) -> Complexes:
        return self.gain @ (state.taps - self.reference_taps) + correction.drive_pu2

    def _unequal_ratios_pu2(self) -> Complexes:
        network = self.network
        drive_pu2 = np.zeros(len(network.outlet_node), complex)
        if network.meshed:
            drive_pu2 += np.log(self.ratio.sum(axis=1).clip(min=1e-3))
        for k in np.flatnonzero(network.looped).tolist():
            branch = network.branches[k]
            arriving = network.two_ports[k].ratio @ network.phasor[list(branch.inlets)]
            turn = np.angle(arriving / network.phasor[list(branch.outlets)])
            drive_pu2[network.outlets[k]] -= 2j * turn
        return drive_pu2

    def _equations(self, supply: Supply) -> tuple[Ints, Ints, list[Source], Sparse, Sparse]:
        """The live nodes, outlets and sources, and the matrices that give their powers and u."""
        network, live = self.network, np.flatnonzero(supply.nodes)
        edges = np.flatnonzero(supply.outlets)
        if network.meshed:
            edges = np.setdiff1d(edges, chords_of(network, supply.outlets))
        grid_forming_sources = [
            network.grid_forming_sources[name] for name in supply.grid_forming_sources
        ]
        at_source = scatter(
            np.array([n for s in grid_forming_sources for n in s.nodes], int), len(supply.nodes)
        )
        balance = sparse.hstack([self.balance[:, edges], at_source])
        system = sparse.vstack([(self.at_outlet.T - self.ratio).tocsr()[edges], at_source.T])
        return (
            live,
            edges,
            grid_forming_sources,
            balance.tocsr()[live].astype(complex),
            system.tocsc()[:, live],
        )

    def correct(self, ac: Solution, base: Correction | None = None) -> Correction:
        """The correction that reproduces `ac`. What is dead there keeps its terms from `base`."""
        network, supply, base = self.network, ac.supply, base or self.uncorrected
        u_pu2 = ac.v_pu**2
        scale = ac.conditions.load_scale * ac.served
        own_kva = ac.load_kva - ac.state.added_kw * ac.served
        if ac.conditions.shaped is not None:
            own_kva = own_kva - 1j * ac.conditions.shaped.extra_kvar * scale
        on_shunt = abs(self.shunt_kva).T
        weight = on_shunt @ supply.nodes
        loaded = ac.loading > LOADED
        correction = replace(
            base,
            loss_kva=np.where(
                supply.inlets,
                ac.inlet_kva - self.share @ ac.outlet_kva,
                base.loss_kva,
            ),
            offset_pu2=np.where(
                supply.outlets,
                u_pu2[network.outlet_node]
                - self.ratio @ u_pu2
                - self._rise_pu2(ac.outlet_kva, ac.state),
                base.offset_pu2,
            ),
            residue_kva=np.zeros_like(base.residue_kva),
            source_offset_pu2=base.source_offset_pu2.copy(),
            load_kva=np.divide(own_kva, scale, out=base.load_kva.copy(), where=scale > 1e-3),
            shunt_pu2=np.divide(
                on_shunt @ u_pu2, weight, out=base.shunt_pu2.copy(), where=weight > 0
            ),
            capacity_kva=np.divide(
                np.abs(ac.inlet_kva),
                ac.loading * self.rating_scale(u_pu2),
                out=base.capacity_kva.copy(),
                where=loaded,
            ),
        )
        arriving_kva = self.at_outlet @ ac.outlet_kva - self.at_inlet @ ac.inlet_kva
        residue_kva = arriving_kva - self.demand_kva(ac.state, ac.conditions, supply, correction)
        for name, given_kva in ac.former_kva.items():
            source = network.grid_forming_sources[name]
            nodes = list(source.nodes)
            residue_kva[nodes] += given_kva
            correction.source_offset_pu2[nodes] = u_pu2[nodes] - self._source_pu2(source, given_kva)
        residue_kva = np.where(supply.nodes, residue_kva, base.residue_kva)
        return self._with_loop_flows(ac, replace(correction, residue_kva=residue_kva))

    def _with_loop_flows(self, ac: Solution, correction: Correction) -> Correction:
        if (loops := self._loops_of(ac.supply)) is None:
            return correction
        demand_kva = self.demand_kva(ac.state, ac.conditions, ac.supply, correction)
        demand_kva = demand_kva + self.at_inlet @ (correction.loss_kva * ac.supply.inlets)
        lacking_pu2 = loops.lacking_pu2(
            ac.outlet_kva[loops.chords], demand_kva, self._drive_pu2(ac.state, correction)
        )
        at_chords = scatter(loops.chords, len(correction.drive_pu2))
        return replace(correction, drive_pu2=correction.drive_pu2 + at_chords @ lacking_pu2)

    def _rise_pu2(self, outlet_kva: Complexes, state: State) -> Floats:
        return self.gain @ (state.taps - self.reference_taps) - (self.drop @ outlet_kva.conj()).real

    def _source_pu2(self, source: Source, given_kva: Complexes) -> Floats:
        return source.voltage_pu**2 - (self.source_drop[source.name] @ given_kva.conj()).real

    def _source_drop(self, source: Source) -> Complexes:
        nodes = list(source.nodes)
        impedance = source.z_ohm / (1e3 * self.network.base_kv[nodes[0]] ** 2)
        return drop(self.network, source.nodes, impedance, self.network.phasor[nodes])
