"""pandapower as a second AC engine, for balanced feeders.

Every line, transformer and source impedance becomes a pi section in pandapower's `impedance`
table. Phase shifts are left out, since they change no magnitude in a radial state.
"""

from __future__ import annotations

import warnings
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from ...feeders_dss.grid.arrays import diagonal, scatter
from ...feeders_dss.grid.feeder import is_transformer
from ...feeders_dss.grid.network import Network, Supply
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.opendss.state_commands import Commands
from ...feeders_dss.operation.controls import LocalControls
from ...feeders_dss.operation.solution import Flows, Solution
from ...feeders_dss.typing import Complexes, Floats
from .single_line import NotRepresentable, single_line

# Rounding in a stiffer branch would keep the power mismatch from falling below the tolerance.
_STIFFEST_MVA = 1e8
_WEAKEST_MVA = 1e-9
_TOLERANCE_MVA = 5e-7
_LOAD_TOLERANCE = 1e-7
_MAX_ITERATIONS = 50


def why_not_pandapower(network: Network, local: LocalControls) -> str | None:
    """Why pandapower cannot stand in for OpenDSS on this feeder; None if it can."""
    try:
        single_line(network, local)
    except NotRepresentable as error:
        return f"pandapower cannot represent feeder {network.feeder.name}: {error}"
    return None


def largest_difference_pu(one: Flows, other: Flows) -> float:
    """Between the voltages that two engines or models give for one state."""
    return float(np.abs(one.v_pu - other.v_pu)[one.supply.nodes].max(initial=0.0))


class PandapowerEngine:
    """Raises NotRepresentable where `why_not_pandapower` gives a reason."""

    def __init__(self, network: Network, local: LocalControls) -> None:
        self.network = network
        self.local = local if network.feeder.controls_on else LocalControls()
        self._line = line = single_line(network, local)
        self._commands = Commands(network)
        buses = len(network.bus_names)
        # The parts are the elements, then the sources, each with an inner bus behind it.
        self._names = [element.name for element in line.elements] + list(line.source_mva)
        self._y_mva = list(line.elements.values())
        self._y_mva += [y * np.array([[1, -1], [-1, 1]]) for y in line.source_mva.values()]
        part_buses = [[network.bus_index[bus] for bus in e.buses] for e in line.elements]
        part_buses += [
            [network.bus_index[source.bus], buses + k]
            for k, source in enumerate(network.grid_forming_sources.values())
        ]
        self._part = {name: part for part, name in enumerate(self._names)}
        self._terminal_bus = np.concatenate(part_buses)
        self._first_terminal = np.cumsum([0, *map(len, part_buses)])
        sections = [
            (part, *(self._first_terminal[part] + np.array(pair)))
            for part, ends in enumerate(part_buses)
            for pair in combinations(range(len(ends)), 2)
        ]
        self._section_part, self._from, self._to = np.array(sections).T
        self._sections = np.vstack([_pi_sections(y_mva) for y_mva in self._y_mva])
        self._index_ports()
        self._net = self._new_net()

    def solve(self, state: State, conditions: Conditions) -> Solution | None:
        """The AC solution of a state, or None if the power flow does not converge."""
        network, laws = self.network, self._line.laws
        supply = network.supply(state)
        scheduled_kva = conditions.demand_kva(network.load_kva) + state.added_kw
        scheduled_kva = scheduled_kva * state.pickup * supply.loads
        der_kva = self._commands.generator_kva(state, supply)
        self._apply(state, supply, der_kva)
        held_pu = np.array([source.voltage_pu for source in network.grid_forming_sources.values()])
        if conditions.shaped is not None:
            held_pu[: len(network.feeder.sources)] *= conditions.shaped.source_scale
        self._net.ext_grid["vm_pu"] = held_pu
        self._draw_external(conditions.external_kva)
        # runpp blends the ZIP shares of all that a bus holds, so each load's own law is iterated.
        load_kva, start_pu = scheduled_kva, self._no_load_pu()
        for _ in range(_MAX_ITERATIONS):
            v_pu = (
                self._run(load_kva, start_pu)
                if supply.grid_forming_sources
                else np.zeros(len(start_pu))
            )
            if v_pu is None:
                return None
            drawn_kva = laws.drawn_kva(
                scheduled_kva, np.where(supply.loads, v_pu[network.load_bus], 1.0)
            )
            if np.allclose(drawn_kva, load_kva, rtol=_LOAD_TOLERANCE, atol=0):
                return self._read(state, conditions, supply, v_pu, load_kva, der_kva)
            load_kva = np.asarray(drawn_kva)
        return None

    def _index_ports(self) -> None:
        """Each phase of a terminal carries a third of its power, into an inlet or an outlet."""
        network, inlets, outlets = self.network, [], []
        for part, element in enumerate(self._line.elements):
            index = network.branch_of[element.name]
            branch = network.branches[index]
            inlet = dict(zip(branch.inlets, network.inlets[index], strict=True))
            outlet = dict(zip(branch.outlets, network.outlets[index], strict=True))
            base_kv = network.feeder.buses[element.buses[0]].base_kv
            in_kva = is_transformer(element) and not element.has_own_current_limit
            rating = ((element.full_load_a or np.inf) * base_kv, in_kva)
            for terminal, nodes in enumerate(element.nodes, self._first_terminal[part]):
                outlets += [(terminal, outlet[node]) for node in nodes if node in outlet]
                inlets += [(terminal, inlet[node], *rating) for node in nodes if node in inlet]
        table = np.array(inlets, float).reshape(-1, 4).T
        self._in_terminal, self._in_port = table[:2].astype(int)
        self._rating_kva, self._rated_in_kva = table[2], table[3].astype(bool)
        self._out_terminal, self._out_port = np.array(outlets, int).reshape(-1, 2).T

    def _new_net(self) -> Any:
        network, feeder = self.network, self.network.feeder
        sources = list(network.grid_forming_sources.values())
        base_kv = [bus.base_kv for bus in feeder.buses.values()]
        base_kv += [feeder.buses[source.bus].base_kv for source in sources]
        with warnings.catch_warnings(action="ignore"):
            import pandapower as pp

            net = pp.create_empty_network(sn_mva=1.0)
            pp.create_buses(net, len(base_kv), np.sqrt(3) * np.array(base_kv))
            for bus, source in enumerate(sources, len(feeder.buses)):
                pp.create_ext_grid(net, bus, vm_pu=source.voltage_pu)
            ends = self._terminal_bus[self._from], self._terminal_bus[self._to]
            pp.create_impedances(net, *ends, rft_pu=1.0, xft_pu=1.0, sn_mva=1.0)
            if feeder.loads:
                pp.create_loads(net, network.load_bus, p_mw=0.0)
            if feeder.ders:
                pp.create_sgens(net, network.der_bus, p_mw=0.0)
            for bus, mva in zip(network.shunt_bus, self._line.shunt_mva, strict=True):
                pp.create_shunt(net, bus, q_mvar=mva.imag, p_mw=mva.real)
        return net

    def _apply(self, state: State, supply: Supply, der_kva: Complexes) -> None:
        net, feeder = self._net, self.network.feeder
        forming = np.array([name in state.forming for name in self.network.grid_forming_sources])
        net.bus["in_service"] = live = np.append(supply.buses, forming)
        net.ext_grid["in_service"] = forming
        closed = np.array([name not in state.open for name in self._names])
        closed[-len(forming) :] = forming
        net.impedance["in_service"] = (
            closed[self._section_part]
            & live[self._terminal_bus[self._from]]
            & live[self._terminal_bus[self._to]]
        )
        for regulator, tap in zip(feeder.regulators, state.taps, strict=True):
            if (part := self._part.get(regulator.name)) is not None:
                scale = np.ones(len(self._y_mva[part]))
                scale[regulator.terminal] /= regulator.turns(tap)
                tapped = scale[:, None] * self._y_mva[part] * scale
                self._sections[self._section_part == part] = _pi_sections(tapped)
        z_pu, from_pu, to_pu = self._sections.T
        for real, imag, values in (
            ("rft", "xft", z_pu), ("rtf", "xtf", z_pu), ("gf", "bf", from_pu), ("gt", "bt", to_pu),
        ):  # fmt: skip
            net.impedance[f"{real}_pu"], net.impedance[f"{imag}_pu"] = values.real, values.imag
        steps = np.array([shunt.steps for shunt in feeder.shunts])
        _set_powers(net.shunt, self._line.shunt_mva * np.round(state.shunts_on * steps) / steps)
        _set_powers(net.sgen, der_kva / 1e3)

    def _draw_external(self, external_kva: Complexes | None) -> None:
        """Through a storage unit at each bus, as the tables of loads and generators are taken."""
        if external_kva is not None and self._net.storage.empty:
            import pandapower as pp

            with warnings.catch_warnings(action="ignore"):
                pp.create_storages(self._net, range(len(external_kva)), p_mw=0.0, max_e_mwh=0.0)
        if not self._net.storage.empty:
            none = np.zeros(len(self._net.storage), complex)
            _set_powers(self._net.storage, none if external_kva is None else external_kva / 1e3)

    def _no_load_pu(self) -> Floats:
        """The start of the iteration. From a flat one, a regulator off its centre tap diverges."""
        net, size = self._net, len(self._net.bus)
        closed = net.impedance["in_service"].to_numpy(bool)
        z_pu, from_pu, to_pu = self._sections[closed].T
        near, far = (scatter(self._terminal_bus[t[closed]], size) for t in (self._from, self._to))
        y_pu = (near - far) @ diagonal(1 / z_pu) @ (near - far).T
        y_pu += diagonal(near @ from_pu + far @ to_pu)
        held_pu = np.ones(size, complex)
        held_pu[net.ext_grid["bus"]] = net.ext_grid["vm_pu"]
        free = net.bus["in_service"].to_numpy(bool, copy=True)
        free[net.ext_grid["bus"]] = False
        system = diagonal(free) @ y_pu + diagonal(~free)
        return np.abs(spsolve(system.tocsc(), held_pu * ~free))

    def _run(self, load_kva: Complexes, start_pu: Floats) -> Floats | None:
        """The voltage of each bus."""
        import pandapower as pp

        _set_powers(self._net.load, load_kva / 1e3)
        with warnings.catch_warnings(action="ignore"):
            try:
                pp.runpp(
                    self._net,
                    init_vm_pu=start_pu,
                    init_va_degree="flat",
                    max_iteration=_MAX_ITERATIONS,
                    tolerance_mva=_TOLERANCE_MVA,
                    voltage_depend_loads=False,
                    numba=False,
                    lightsim2grid=False,
                )
            except pp.LoadflowNotConverged:
                return None
        return np.nan_to_num(self._net.res_bus["vm_pu"].to_numpy(float))

    def _phase_kva(self, supply: Supply) -> Complexes:
        """The power into each terminal, for one phase."""
        kva = np.zeros(len(self._terminal_bus), complex)
        results = self._net.res_impedance
        for end, terminals in (
            (("from", self._from), ("to", self._to)) if supply.grid_forming_sources else ()
        ):
            mva = results[f"p_{end}_mw"].to_numpy() + 1j * results[f"q_{end}_mvar"].to_numpy()
            np.add.at(kva, terminals, np.where(self._net.impedance["in_service"], mva, 0) * 1e3 / 3)
        return kva

    def _read(
        self,
        state: State,
        conditions: Conditions,
        supply: Supply,
        bus_v_pu: Floats,
        load_kva: Complexes,
        der_kva: Complexes,
    ) -> Solution:
        network, kva = self.network, self._phase_kva(supply)
        in_kva, in_v_pu = kva[self._in_terminal], bus_v_pu[self._terminal_bus[self._in_terminal]]
        used_kva = np.abs(in_kva) / np.where(self._rated_in_kva | (in_v_pu == 0), 1.0, in_v_pu)
        loading = np.zeros(len(network.inlet_node))
        np.maximum.at(loading, self._in_port, used_kva / self._rating_kva)
        former_kva = {
            name: np.full(3, -kva[self._first_terminal[self._part[name]]])
            for name in supply.grid_forming_sources
        }
        for name in former_kva.keys() & network.der_index.keys():
            der_kva[network.der_index[name]] = former_kva[name].sum()
        return Solution(
            supply=supply,
            v_pu=bus_v_pu[network.node_bus] * supply.nodes,
            inlet_kva=scatter(self._in_port, len(network.inlet_node)) @ in_kva,
            outlet_kva=scatter(self._out_port, len(network.outlet_node)) @ -kva[self._out_terminal],
            loading=loading,
            former_kva=former_kva,
            state=state,
            conditions=conditions,
            load_kva=load_kva,
            der_kva=der_kva,
        )


def _pi_sections(y_mva: Complexes) -> Complexes:
    """A row for each pair of terminals: the series impedance, and the admittance at each end."""
    y_mva = y_mva * min(1.0, _STIFFEST_MVA / np.abs(y_mva).max())
    shunt = y_mva.sum(axis=1) / (len(y_mva) - 1)
    return np.array(
        [
            (-1 / (y_mva[a, b] or _WEAKEST_MVA), shunt[a], shunt[b])
            for a, b in combinations(range(len(y_mva)), 2)
        ]
    )


def _set_powers(table: Any, mva: Complexes) -> None:
    table["p_mw"], table["q_mvar"] = mva.real, mva.imag
