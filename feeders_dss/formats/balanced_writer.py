"""Write a balanced network, given by its single-line data, as an OpenDSS script."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import networkx as nx

from ..errors import Problem
from ..grid.devices import DeviceType
from ..opendss.compile import MICRO_OHM
from ..script.script import Command, Script
from ..script.syntax import split
from ..typing import Floats
from .pv_buses import HeldVoltage, hold_voltages

Value = str | float | list[str] | list[float]

_MAX_NAME_CHARS = 60
_SOURCE_PU_ON_1_MVA = 1e-8
_LEAST_KVA = 0.001  # in place of the 1,200 kVA that OpenDSS would assume
_ANY_VOLTAGE: dict[str, Value] = {"vminpu": 0.5, "vmaxpu": 1.5}


def safe_name(text: object) -> str:
    """Letters, digits and underscores only, so that a name can never act as a command."""
    plain = unicodedata.normalize("NFKD", "" if text is None else str(text)).casefold()
    plain = "".join(char for char in plain if not unicodedata.combining(char))
    return re.sub(r"\W+", "_", plain)[:_MAX_NAME_CHARS].strip("_")


@dataclass(frozen=True)
class Winding:
    """One side of a transformer: its bus, its rated kV and its tap ratio."""

    bus: str
    kv: float
    tap: float = 1.0


@dataclass(frozen=True)
class UnitLimits:
    """How far a generator can be dispatched."""

    max_kw: float
    kva: float = 0.0
    min_kw: float | None = None
    max_kvar: float | None = None
    wind: bool = False
    subtransient_pu: float | None = None


class BalancedNetwork:
    """Collects equipment. Voltages are line to line, and powers those of all three phases."""

    def __init__(self, name: str, path: str, frequency_hz: float, origin: str) -> None:
        self.name = safe_name(name) or "network"
        self.path = path
        self.frequency_hz = frequency_hz
        self.bus_kv: dict[str, float] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.line_number: int | None = None
        """Where in the file the equipment now being added stands."""
        self._sources: list[Command] = []
        self._equipment: list[Command] = []
        self._shapes: list[Command] = []
        self._openings: list[Command] = []
        self._shifts: list[tuple[str, tuple[str, str], float]] = []
        """Each closed branch with its buses, and by how much the second lags."""
        self._held: list[HeldVoltage] = []
        self._idle_batteries: list[str] = []
        self._warnings: list[Problem] = []
        self._notes: dict[str, dict[str, str]] = {"circuit": {"origin": origin}}
        self._names: set[tuple[str, str]] = set()

    def warn(self, message: str) -> None:
        self._warnings.append(Problem(message, self.path, self.line_number))

    @property
    def has_source(self) -> bool:
        return bool(self._sources)

    def _check_shifts(self) -> None:
        """Phase shifts are left out. That matters only where they do not cancel round a loop."""
        if not any(degrees % 360 for *_, degrees in self._shifts):
            return
        graph = nx.MultiGraph()
        for what, (near, far), degrees in self._shifts:
            graph.add_edge(near, far, what=what, lag={far: degrees, near: -degrees})
        lag = dict.fromkeys(graph, 0.0)
        for near, far in nx.dfs_edges(graph):
            lag[far] = lag[near] + graph[near][far][0]["lag"][far]
        uneven = {
            near
            for near, far, own in graph.edges(data="lag")
            if abs((lag[far] - lag[near] - own[far] + 180) % 360 - 180) > 1e-6
        }
        bridges = {frozenset(edge) for edge in nx.bridges(graph)} if uneven else set()
        for what, buses, degrees in self._shifts if uneven else ():
            if degrees % 360 and frozenset(buses) not in bridges:
                message = (
                    f"the phase shift of {what} is left out, which changes the flow in its loop."
                )
                self._warnings.append(Problem(message, self.path))

    def bus(self, name: str, kv: float) -> str:
        name = self._unique("bus", name)
        self.bus_kv[name] = kv
        return name

    def source(
        self,
        name: str,
        bus: str,
        voltage_pu: float,
        angle_deg: float,
        fault_ohm: Sequence[complex] = (),
    ) -> None:
        """A stiff source. `fault_ohm` is its impedance in the weakest and the strongest fault."""
        kv = self.bus_kv[bus]
        x_ohm = _SOURCE_PU_ON_1_MVA * kv**2
        element = f"Vsource.{self._unique('Vsource', name if self._sources else 'source')}"
        for case, z in zip(("weak", "strong"), fault_ohm, strict=False):
            note = self._notes.setdefault(element.lower(), {})
            note |= {f"{case}_r_ohm": f"{z.real:.9f}", f"{case}_x_ohm": f"{z.imag:.9f}"}
        element = element if self._sources else f"Circuit.{self.name}"
        voltage = _written({"bus1": bus, "basekv": kv, "pu": voltage_pu, "angle": angle_deg})
        impedance = _written({"r1": 0, "x1": x_ohm, "r0": 0, "x0": x_ohm})
        self._sources.append(self._command(f"New {element} {voltage} {impedance}"))

    def line(
        self,
        name: str,
        buses: tuple[str, str],
        z_ohm: complex,
        *,
        c_nf: float = 0.0,
        g_siemens: float = 0.0,
        zero_sequence: tuple[complex, float] | None = None,
        length_km: float | None = None,
        rating_a: float | None = None,
        emergency_a: float | None = None,
        is_switch: bool = False,
        device: DeviceType | None = None,
        underground: bool = False,
        open_ends: tuple[bool, bool] = (False, False),
        shift_degree: float = 0.0,
    ) -> None:
        """Impedance and admittance are per km if there is a length, and else the whole line's."""
        z0_ohm, c0_nf = zero_sequence or (z_ohm, c_nf)
        if sum(open_ends) == 1 and c_nf:
            # A tie is opened at both ends, so a capacitor draws its charging at the closed one.
            bus = buses[open_ends.index(False)]
            siemens = 2e-9 * math.pi * self.frequency_hz * c_nf * (length_km or 1)
            self.shunt(f"{name}_charging", bus, -1e3j * siemens * self.bus_kv[bus] ** 2)
            c_nf = c0_nf = 0.0
        for bus, is_open in zip(buses, open_ends, strict=True):
            share = 0 if is_open else 1 if any(open_ends) else 0.5
            kw = 1e3 * g_siemens * (length_km or 1) * self.bus_kv[bus] ** 2
            self.conductance(f"{name}_leakage", bus, share * kw)
        properties: dict[str, Value] = {"bus1": buses[0], "bus2": buses[1]}
        if is_switch or any(open_ends):
            properties["switch"] = "yes"  # before the impedance, which it resets
        if z_ohm == 0 or length_km == 0:
            properties |= {name: value for name, value, _ in split(MICRO_OHM)}
        else:
            properties |= {"r1": z_ohm.real, "x1": z_ohm.imag, "r0": z0_ohm.real, "x0": z0_ohm.imag}
            properties |= {"c1": c_nf, "c0": c0_nf, "length": length_km or 1}
            properties["units"] = "km" if length_km else "none"
        if underground:
            properties["linetype"] = "ug"
        if rating_a:
            properties["normamps"] = rating_a
        if emergency_a:
            properties["emergamps"] = emergency_a
        element = self._add("Line", name, properties)
        if device:
            self._notes[element.lower()] = {"kind": device}
        if not any(open_ends):
            self._shifts.append((name, buses, shift_degree))
        for terminal, is_open in enumerate(open_ends, 1):
            if is_open:
                self._openings.append(self._command(f"Open {element} term={terminal}"))

    def behind_switch(
        self,
        name: str,
        bus: str,
        closed: bool,
        rating_a: float = 0.0,
        device: DeviceType | None = None,
    ) -> str:
        """A new bus that a switch joins to `bus`, for equipment that cannot be a switch itself."""
        inner = self.bus(f"{bus}_{name}", self.bus_kv[bus])
        if bus in self.coordinates:
            self.coordinates[inner] = self.coordinates[bus]
        self.line(
            name,
            (bus, inner),
            0,
            rating_a=rating_a,
            is_switch=True,
            device=device,
            open_ends=(not closed, False),
        )
        return inner

    def transformer(
        self,
        name: str,
        windings: tuple[Winding, Winding],
        kva: float,
        z_pu: complex,
        *,
        magnetising_pu: complex = 0,
        rating_kva: float | None = None,
        emergency_kva: float | None = None,
        shift_degree: float = 0.0,
    ) -> None:
        """A grounded wye-wye transformer, with its magnetising admittance midway (the T model)."""
        first, second = windings
        # OpenDSS has that admittance at the second winding. This ratio makes up for it.
        taps = [first.tap, second.tap * abs(1 + z_pu * magnetising_pu / 2)]
        properties: dict[str, Value] = {
            "buses": [first.bus, second.bus],
            "kvs": [first.kv, second.kv],
            "kvas": [kva, kva],
            "taps": taps,
            "%rs": [50 * z_pu.real] * 2,
            "xhl": 100 * z_pu.imag or 1e-6,
            "%noloadloss": 100 * magnetising_pu.real,
            "%imag": -100 * magnetising_pu.imag,
            "ppm_antifloat": 0,
            "normhkva": rating_kva or 0,
            "emerghkva": emergency_kva or 0,
        }
        self._add("Transformer", name, properties)
        self._shifts.append((name, (first.bus, second.bus), shift_degree))

    def branch(
        self,
        name: str,
        buses: tuple[str, str],
        base_kva: float,
        z_pu: complex,
        *,
        b_pu: float = 0.0,
        tap: float = 1.0,
        rating_kva: float = 0.0,
        emergency_kva: float = 0.0,
        closed: bool = True,
        shift_degree: float = 0.0,
    ) -> None:
        """A branch in per unit: a line, or a transformer if it changes the voltage."""
        first, second = buses
        kv = self.bus_kv[first]
        if tap == 1 and kv == self.bus_kv[second]:
            base_ohm = 1000 * kv**2 / base_kva
            c_nf = 1e9 * b_pu / base_ohm / (2 * math.pi * self.frequency_hz)
            self.line(
                name,
                buses,
                z_pu * base_ohm,
                c_nf=c_nf,
                rating_a=rating_kva / (math.sqrt(3) * kv),
                emergency_a=emergency_kva / (math.sqrt(3) * kv),
                open_ends=(not closed, not closed),
                shift_degree=shift_degree,
            )
            return
        if closed:
            self.shunt(f"{name}_from", first, -0.5j * b_pu * base_kva / tap**2)
            self.shunt(f"{name}_to", second, -0.5j * b_pu * base_kva)
        else:
            second = self.behind_switch(name, second, closed=False)
        windings = Winding(first, kv, tap), Winding(second, self.bus_kv[second])
        self.transformer(
            name,
            windings,
            base_kva,
            z_pu,
            rating_kva=rating_kva,
            emergency_kva=emergency_kva,
            shift_degree=shift_degree,
        )

    def shape(self, name: str, step_s: float, of_kw: Floats, of_kvar: Floats | None) -> str:
        """Adds a load shape of multipliers, and returns its name."""
        name = self._unique("LoadShape", name)
        text = f"New LoadShape.{name} npts={len(of_kw)} sinterval={step_s:g}"
        for key, values in (("mult", of_kw), ("qmult", of_kvar)):
            if values is not None:
                text += f" {key}=[{' '.join(map('{:.6g}'.format, values.tolist()))}]"
        self._shapes.append(self._command(text))
        return name

    def follow(self, element: str, shape: Mapping[str, str], shaped_kw: float = 0.0) -> None:
        """Gives an element its daily or yearly shape. A battery's multiplies `shaped_kw`."""
        if shape:
            self._equipment.append(self._command(f"Edit {element} {_written(shape)}"))
            if shaped_kw:
                self._notes[element.lower()] = {"shaped_kw": f"{shaped_kw:f}"}

    def load(self, name: str, bus: str, kva: complex, zip_shares: list[float] | None = None) -> str:
        """`zip_shares` are impedance, current and power, first of kW and then of kvar."""
        model: dict[str, Value] = {"model": 8, "zipv": [*zip_shares, 0]} if zip_shares else {}
        return self._add("Load", name, self._injection(bus, kva) | {"vlowpu": 0.4} | model)

    def phase_load(self, name: str, bus: str, phase: int, kva: complex, delta: bool) -> None:
        """A load from a phase (1 to 3) to earth, or in delta to the next phase."""
        nodes = f"{bus}.{phase}.{phase % 3 + 1}" if delta else f"{bus}.{phase}"
        kv = self.bus_kv[bus] / (1 if delta else math.sqrt(3))
        where: dict[str, Value] = {"bus1": nodes, "kv": kv, "conn": "delta" if delta else "wye"}
        self._add("Load", name, {"phases": 1} | self._injection(bus, kva) | where)

    def shunt(self, name: str, bus: str, kva: complex) -> None:
        """A constant impedance that draws `kva` at the bus's nominal voltage."""
        if kva.imag:
            kind = "Reactor" if kva.imag > 0 else "Capacitor"
            self._add(kind, name, {"bus1": bus, "kv": self.bus_kv[bus], "kvar": abs(kva.imag)})
        if kva.real:
            self._add("Load", name, self._injection(bus, kva.real) | {"model": 2})

    def conductance(self, name: str, bus: str, kw: float) -> None:
        """A loss to earth, which is no customer's load."""
        if kw:
            self._add("Reactor", name, {"bus1": bus, "r": 1e3 * self.bus_kv[bus] ** 2 / kw, "x": 0})

    def generator(
        self, name: str, bus: str, kva: complex, limits: UnitLimits, voltage_pu: float | None = None
    ) -> str:
        """Adds a generator, whose kvar holds any `voltage_pu` on the healthy feeder."""
        rating: dict[str, Value] = {"kva": max(limits.kva, limits.max_kw, abs(kva), _LEAST_KVA)}
        rating |= {"xdpp": limits.subtransient_pu} if limits.subtransient_pu else {}
        element = self._add("Generator", name, self._injection(bus, kva) | rating)
        given = {"max_kw": limits.max_kw, "min_kw": limits.min_kw, "max_kvar": limits.max_kvar}
        note = {key: f"{max(value, 0):f}" for key, value in given.items() if value is not None}
        self._notes[element.lower()] = note | ({"kind": "wind"} if limits.wind else {})
        if voltage_pu is not None:
            self._held.append(HeldVoltage(element, bus, voltage_pu))
        return element

    def pv(self, name: str, bus: str, kva: complex, peak_kw: float, rating_kva: float) -> str:
        properties: dict[str, Value] = {
            "bus1": bus,
            "kv": self.bus_kv[bus],
            "kva": max(rating_kva, peak_kw, abs(kva)),
            "pmpp": max(peak_kw, kva.real),
            "irradiance": kva.real / max(peak_kw, kva.real),
            "kvar": kva.imag,
        }
        return self._add("PVSystem", name, properties | {"%cutin": 0, "%cutout": 0} | _ANY_VOLTAGE)

    def battery(
        self, name: str, bus: str, kva: complex, rating_kw: float, energy_kwh: tuple[float, ...]
    ) -> str:
        """A battery that gives `kva`. `energy_kwh` is its capacity, its charge and its reserve."""
        capacity, stored, reserve = energy_kwh
        if (kva.real < 0 and stored >= capacity) or (kva.real > 0 and stored <= reserve):
            self._idle_batteries.append(f"storage {name} is {'full' if kva.real < 0 else 'empty'}")
        properties: dict[str, Value] = {
            "kwrated": rating_kw,
            "kva": max(rating_kw, abs(kva)),
            "kwhrated": capacity,
            "kwhstored": stored,
            "%reserve": 100 * reserve / capacity,
            "%idlingkw": 0,
            "dispmode": "external",
        }
        return self._add("Storage", name, properties | self._injection(bus, kva))

    def script(self, checksums: Mapping[str, str]) -> Script:
        self._check_shifts()
        if idle := self._idle_batteries:
            others = f" So do {len(idle) - 1:,} more." if len(idle) > 1 else ""
            message = f"{idle[0]}, so it idles, where runpp lets it run at its p_mw.{others}"
            self._warnings.append(Problem(f"{message} Change soc_percent or p_mw.", self.path))
        levels = sorted(set(self.bus_kv.values()), reverse=True)
        bases = [f"Set {_written({'voltagebases': levels})}", "CalcVoltageBases"]
        if len(levels) > 1:
            bases += [f"SetkVBase bus={bus} kvll={kv:.12g}" for bus, kv in self.bus_kv.items()]
        commands = (
            Command("Clear"),
            Command(f"Set defaultbasefrequency={self.frequency_hz:g}"),
            *self._sources,
            *self._shapes,
            *self._equipment,
            *map(Command, ("Set maxiterations=100", "Set tolerance=1e-7", *bases)),
            *self._openings,
        )
        warnings = tuple(dict.fromkeys(self._warnings))
        script = Script(
            self.name, self.path, commands, self.coordinates, checksums, warnings, self._notes
        )
        return hold_voltages(script, self._held) if self._held else script

    def _injection(self, bus: str, kva: complex) -> dict[str, Value]:
        return {
            "bus1": bus,
            "kv": self.bus_kv[bus],
            "kw": kva.real,
            "kvar": kva.imag,
            **_ANY_VOLTAGE,
        }

    def _add(self, kind: str, name: str, properties: Mapping[str, Value]) -> str:
        element = f"{kind}.{self._unique(kind, name)}"
        self._equipment.append(self._command(f"New {element} {_written(properties)}"))
        return element

    def _command(self, text: str) -> Command:
        return Command(text, self.path, self.line_number)

    def _unique(self, kind: str, text: str) -> str:
        name = stem = safe_name(text) or kind.lower()
        copy = 1
        while (kind, name) in self._names:
            copy += 1
            name = f"{stem}_{copy}"
        self._names.add((kind, name))
        return name


def _written(properties: Mapping[str, Value]) -> str:
    def word(value: Value) -> str:
        if isinstance(value, list):
            return f"[{' '.join(map(word, value))}]"
        return value if isinstance(value, str) else f"{value + 0:.12g}"

    return " ".join(f"{name}={word(value)}" for name, value in properties.items())
