"""The OpenDSS commands that put a circuit into a state. Plant, twin and export all use them."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..grid.feeder import GROUND, Der, Shunt
from ..grid.network import Network, Supply
from ..grid.state import Conditions, State
from ..typing import Complexes

_FLAT_CURVE = "gridmend_flat"
_BOND_OHM = 1e-4
"""A bond's resistance: solid to a power flow, and large enough to keep the matrix regular."""
_DARK_PERCENT = 1e-6
"""An inverter is off below this share of its rating: what is available already has its cut-in."""


class Commands:
    """Writes the commands that put one network's circuit into any state."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.feeder = feeder = network.feeder
        self.generators = [f"generator.{_stand_in(k, der)}" for k, der in enumerate(feeder.ders)]
        """The Generator that stands for each DER while it follows."""
        self.inverters = [k for k, der in enumerate(feeder.ders) if der.own_inverter]
        """The DERs whose own element follows, in place of that Generator."""
        self.vsources = {s.name: [part.name for part in s.phases or (s,)] for s in feeder.sources}
        """The Vsources that stand for each grid-forming source: a DER has one a phase."""
        self._bonds: dict[str, str] = {}
        """What joins the neutral of a grid-forming source's bus to its earthed star point."""
        for index, der in enumerate(feeder.ders):
            if der.forming:
                self.vsources[der.name] = [
                    f"vsource.{_stand_in(index, der)}_{phase + 1}"
                    for phase in range(len(der.connection.pairs))
                ]
                if feeder.buses[der.connection.bus].neutral != GROUND:
                    self._bonds[der.name] = f"reactor.{_stand_in(index, der)}_neutral"
        self._elements = {element.name: element for element in feeder.elements}
        self._idle_kw = np.array([der.idle_kw for der in feeder.ders], float)

    def setup(self) -> Iterator[str]:
        """What follows the feeder's script, once."""
        network, feeder = self.network, self.feeder
        yield from feeder.setup
        if self.inverters:
            yield f"new xycurve.{_FLAT_CURVE} npts=2 xarray=[0 1] yarray=[1 1]"
        for der, name in zip(feeder.ders, self.generators, strict=True):
            if der.own_inverter:
                yield _taken_over(der)
            elif not der.name.startswith("der."):
                yield f'edit "{der.name}" enabled=no'
            yield f"new {name} {self._connection(der)} kw={der.kw:.9g} pf=1 vminpu=0.3 vmaxpu=3"
            if der.forming:
                source = network.grid_forming_sources[der.name]
                x_ohm = f"{source.z_ohm[0, 0].imag:.9g}"
                for vsource, node in zip(self.vsources[der.name], source.nodes, strict=True):
                    yield (
                        f'new {vsource} phases=1 bus1="{feeder.nodes[node]}" '
                        f"basekv={network.base_kv[node]:.12g} pu={source.voltage_pu:.9g} "
                        f"angle={np.angle(network.phasor[node], deg=True):.9g} "
                        f"r1=0 x1={x_ohm} r0=0 x0={x_ohm}"
                    )
            if bond := self._bonds.get(der.name):
                neutral = feeder.nodes[feeder.buses[der.connection.bus].neutral]
                yield f'new {bond} phases=1 bus1="{neutral}" r={_BOND_OHM} x=0'

    def script(
        self, state: State, conditions: Conditions, floating: frozenset[str] = frozenset()
    ) -> Iterator[str]:
        """All that follows the feeder's script to solve one state, with comments."""
        feeder, supply = self.feeder, self.network.supply(state)
        yield "\n! Ties in the circuit, protection off, and a Generator or Vsource for each DER."
        yield from self.setup()
        yield "\n! The state of this step. Taps and capacitors stay where they were recorded."
        for names in [r.controls for r in feeder.regulators] + [s.controls for s in feeder.shunts]:
            yield from (f'edit "{control}" enabled=no' for control in names)
        normally_open = {element.name for element in feeder.elements if element.normally_open}
        for name in sorted(state.open | normally_open):
            yield from self.switch(name, "open" if name in state.open else "close")
        if floating:
            yield "! These are dead and have no way to earth. Closed, they leave no solution."
            yield from (line for name in sorted(floating) for line in self.switch(name, "open"))
        for lines in self.devices(state, supply, conditions).values():
            yield from lines
        injections = [load.name for load in feeder.loads] + self.generators
        powers = [*self.load_kva(state, supply, conditions), *self.generator_kva(state, supply)]
        for name, kva in zip(injections, powers, strict=True):
            yield f'edit "{name}" kw={kva.real:.10g} kvar={kva.imag:.10g}'
        yield "solve"

    def devices(
        self, state: State, supply: Supply, conditions: Conditions | None = None
    ) -> dict[str, tuple[str, ...]]:
        """The commands for each source, regulator, shunt, inverter and unmanaged injection."""
        feeder, commands = self.feeder, {}
        conditions = conditions or Conditions.nominal(feeder)
        scales = conditions.shaped.source_scale if conditions.shaped else ()
        for index, (grid_forming_source, vsources) in enumerate(self.vsources.items()):
            source = self.network.grid_forming_sources[grid_forming_source]
            held_pu = [part.own_pu or part.voltage_pu for part in source.phases]
            held_pu = held_pu or [source.own_pu or source.voltage_pu] * len(vsources)
            # An open Vsource still leaks enough current to lift a bus that is cut off.
            verb, scale = "open", 0.0
            if grid_forming_source in state.forming:
                verb, scale = "close", scales[index] if index < len(scales) else 1.0
            commands[grid_forming_source] = tuple(
                command
                for name, pu in zip(vsources, held_pu, strict=True)
                for command in (f'edit "{name}" pu={pu * scale:.12g}', f'{verb} "{name}" 1')
            )
            if bond := self._bonds.get(grid_forming_source):
                commands[bond] = (f"{verb} {bond} 1",)
        for regulator, tap in zip(feeder.regulators, state.taps.tolist(), strict=True):
            ratio = regulator.ratio(tap)
            commands[regulator.name] = (
                f'edit "{regulator.name}" wdg={regulator.terminal + 1} tap={ratio:.12g}',
            )
        for shunt, share in zip(feeder.shunts, state.shunts_on.tolist(), strict=True):
            commands[shunt.name] = self._shunt(shunt, round(share * shunt.steps))
        for index in self.inverters:
            der = feeder.ders[index]
            follows = supply.ders[index] and der.name not in state.forming
            kw = state.der_kva[index].real
            setting = _following(der, index, kw, conditions) if follows else "enabled=no"
            commands[f"inverter {der.name}"] = (f'edit "{der.name}" {setting}',)
        for item, bus in zip(feeder.unmanaged, self.network.unmanaged_bus, strict=True):
            # Not "close": after that command a Generator gives nothing.
            enabled = "yes" if supply.buses[bus] else "no"
            commands[item.name] = (f'edit "{item.name}" enabled={enabled}',)
        return commands

    def load_kva(self, state: State, supply: Supply, conditions: Conditions) -> Complexes:
        """What each load asks for. One that has lost some of its phases drops out."""
        network = self.network
        kva = (conditions.demand_kva(network.load_kva) + state.added_kw) * state.pickup
        if supply.open_poles is not None:
            kva = kva * (supply.loads | (network.load_nodes @ supply.nodes == 0))
        return np.asarray(kva)

    def generator_kva(self, state: State, supply: Supply) -> Complexes:
        """What each of `generators` gives."""
        follows = supply.ders.copy()
        follows[self.inverters] = False
        follows[[k for name, k in self.network.der_index.items() if name in state.forming]] = False
        return np.asarray((state.der_kva - self._idle_kw * (state.der_kva.real == 0)) * follows)

    def switch(self, name: str, verb: str) -> list[str]:
        """Opens or closes every terminal. A tie opens where its file has it open."""
        element = self._elements[name]
        terminals = range(1, len(element.buses) + 1)
        if verb == "open":
            return [f'open "{name}" {end}' for end in element.open_terminals or terminals]
        return [f'close "{name}" {end}' for end in terminals] + self._broken(name)

    def _broken(self, name: str) -> list[str]:
        return [f'open "{name}" {t} {c}' for t, c in self.feeder.open_conductors.get(name, ())]

    def _shunt(self, shunt: Shunt, on: int) -> tuple[str, ...]:
        position = [f'open "{shunt.name}" 1']
        if on:
            position = [f'close "{shunt.name}" 1', *self._broken(shunt.name)]
        if not shunt.name.startswith("capacitor."):
            return tuple(position)
        steps = shunt.normal_steps
        if sum(steps) != on or not steps:
            steps = tuple(step < on for step in range(shunt.steps))
        return (f'edit "{shunt.name}" states=[{" ".join(f"{s:d}" for s in steps)}]', *position)

    def _connection(self, der: Der) -> str:
        pairs, bus = der.connection.pairs, der.connection.bus
        base_kv = self.feeder.buses[bus].base_kv

        def number(node: int) -> str:
            return "0" if node == GROUND else self.feeder.nodes[node].rpartition(".")[2]

        # Constant power in wye has no stable neutral on an ungrounded bus.
        floats = len(pairs) == 3 and self.network.partner[pairs[0][0]] != GROUND
        delta = floats or (len(pairs) > 1 and pairs[0][1] == pairs[1][0])
        nodes = [node for node, _ in pairs] + ([] if delta and len(pairs) == 3 else [pairs[-1][1]])
        between_phases = len(pairs) > 1 or (
            pairs[0][1] != GROUND and self.network.modelled[pairs[0][1]]
        )
        return (
            f'phases={len(pairs)} bus1="{bus}.{".".join(map(number, nodes))}" '
            f"conn={'delta' if delta else 'wye'} "
            f"kv={base_kv * (3**0.5 if between_phases else 1):.9g}"
        )


def _taken_over(der: Der) -> str:
    """gridmend keeps the account of sun and stored energy, so the element must not."""
    common = f'edit "{der.name}" kva={der.kva:.9g} effcurve={_FLAT_CURVE}'
    if der.kind == "battery":
        energy = f"kwhrated={der.kwh:.9g} %stored=50 %reserve=0 dispmode=external"
        return f"{common} kwrated={der.kw:.9g} %kwrated=100 {energy} %cutin=0 %cutout=0"
    cut = f"%cutin={_DARK_PERCENT:f} %cutout={_DARK_PERCENT:f}"
    return f"{common} pmpp={_pmpp_kw(der):.9g} p-tcurve={_FLAT_CURVE} {cut}"


def _following(der: Der, index: int, kw: float, conditions: Conditions) -> str:
    """An inverter's curves see its sun and its own limit, even where those are beyond its kVA."""
    if der.kind == "battery":
        return f"enabled=yes kw={kw:.9g}"
    sun_kw = available_kw = conditions.available_kw[index]
    if array := der.array:
        if kw > available_kw - 1e-3:
            kw = array.limit_kw
        if available_kw > array.most_kw - 1e-3:
            shaped_kw = conditions.shaped.sun_kw[index] if conditions.shaped else np.nan
            nominal_kw = array.ac_kw(array.dc_kw(1.0, array.temperature))
            sun_kw = max(sun_kw, nominal_kw if np.isnan(shaped_kw) else shaped_kw)
    sun, limit = sun_kw / _pmpp_kw(der), 100 * kw / _pmpp_kw(der)
    return f"enabled=yes irradiance={sun:.9g} %pmpp={limit:.9g}"


def _pmpp_kw(der: Der) -> float:
    return (der.array.pmpp_kw if der.array else der.kw) or der.kva


def _stand_in(index: int, der: Der) -> str:
    return f"gridmend{index}_{re.sub(r'[^a-z0-9_]', '_', der.name.partition('.')[2].lower())}"
