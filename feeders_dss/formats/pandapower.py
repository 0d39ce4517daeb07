"""Convert a pandapower network to a script that has the same power flow."""

from __future__ import annotations

import cmath
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

from ..errors import InputError, Problem
from ..script.script import Script
from .balanced_writer import BalancedNetwork, UnitLimits, Winding, safe_name
from .pandapower_left_out import left_out
from .pandapower_profiles import Profiles
from .pandapower_protection import device_type, grid_fault_ohm, unit_reactance_pu
from .pandapower_tables import NetRow, NetTables, RowError

_MAX_PROBLEMS = 20
_UNLIMITED_KA = 1000.0
_UNLIMITED_KVAR = 1e9
_STANDBY_POWER_FACTOR = 0.8
_KINDS = {
    "pv": re.compile(r"^pv|solar|photovolt"),
    "wind": re.compile(r"^(?:wp|wt)|wind"),
    "water or biomass": re.compile(r"hydro(?!gen)|river|biomass|biogas"),
    "mixed": re.compile(r"(?<![a-z])res(?![a-z])|renewable"),
}
"""Renewables by their `type`, or else by SimBench's `phys_type`."""
_SWITCH_R_OVER_X = 2.0  # as in runpp
_BRANCH_OF_SWITCH = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_UNSUPPORTED = (
    *("dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("line_dc", "load_dc", "source_dc"),
)


def convert_pandapower(
    tables: NetTables, name: str, path: str, checksums: Mapping[str, str]
) -> Script:
    return _Converter(tables, name, path).script(checksums)


class _OutOfService(Exception):
    """The row's bus is out of service, and so is the row."""


class _Converter:
    def __init__(self, tables: NetTables, name: str, path: str) -> None:
        self.tables = tables
        self.network = BalancedNetwork(
            tables.settings.get("name") or name, path, 50.0, "pandapower"
        )
        self.profiles = Profiles(tables, self.network)
        self.problems: list[Problem] = []
        self.buses: dict[float, str | None] = {}
        self.switches: dict[tuple[str, float], list[NetRow]] = defaultdict(list)
        self.named = {table for table, rows in tables.rows.items() if _has_own_names(rows)}

    def script(self, checksums: Mapping[str, str]) -> Script:
        self.convert(self.tables.settings, self.settings)
        # These keep their rows that are out of service: branches among them become open ties.
        for table, add in (
            ("bus", self.bus),
            ("bus_geodata", self.old_position),
            ("switch", self.note_switch),
            ("line", self.line),
            ("switch", self.bus_switch),
            ("impedance", self.impedance),
            ("trafo", self.trafo),
        ):
            for row in self.tables[table]:
                self.convert(row, add)
        for table, add in (
            ("trafo3w", self.trafo3w),
            ("ext_grid", self.ext_grid),
            ("load", self.load),
            ("motor", self.motor),
            ("asymmetric_load", self.asymmetric),
            ("asymmetric_sgen", self.asymmetric),
            ("ward", self.ward),
            ("xward", self.ward),
            ("shunt", self.shunt),
            ("sgen", self.sgen),
            ("gen", self.gen),
            ("storage", self.storage),
        ):
            for row in self.in_service(table):
                self.convert(row, add)
        for message in left_out(self.tables):
            self.network.warn(message)
        for table in (*_UNSUPPORTED, "controller"):
            if count := len(self.in_service(table)):
                self.network.warn(
                    f"{count} row(s) of {table} cannot be converted and are left out."
                )
        if not self.problems and not self.network.has_source:
            message = "the network has no ext_grid in service. Add one where it is supplied."
            self.problems.append(Problem(message, self.network.path))
        if self.problems:
            raise InputError(*self.problems)
        return self.network.script(checksums)

    def in_service(self, table: str) -> list[NetRow]:
        return [row for row in self.tables[table] if row.flag("in_service")]

    def convert(self, row: NetRow, add: Callable[[NetRow], None]) -> None:
        try:
            if not isinstance(row.index, int | float | str):
                raise RowError("each row needs a whole number as its index.")
            add(row)
        except _OutOfService:
            pass
        except RowError as error:
            if len(self.problems) < _MAX_PROBLEMS:
                self.problems.append(Problem(f"{row}: {error}", self.network.path))

    def name(self, row: NetRow) -> str:
        if row.table in self.named:
            return str(row.get("name"))
        return str(row.index) if row.table == "bus" else f"{row.table}{row.index}"

    def at(self, row: NetRow, column: str = "bus") -> str:
        index = row.number(column)
        if index not in self.buses:
            raise RowError(f"{column} is {index:g}, and there is no such bus. Correct it.")
        if (bus := self.buses[index]) is None:
            raise _OutOfService
        return bus

    def settings(self, row: NetRow) -> None:
        self.network.frequency_hz = row.positive("f_hz", 50.0)

    def bus(self, row: NetRow) -> None:
        if not isinstance(row.index, int | float) or row.index in self.buses:
            raise RowError("each bus needs a whole number of its own as its index.")
        self.buses[row.index] = None
        if row.flag("in_service"):
            self.buses[row.index] = bus = self.network.bus(self.name(row), row.positive("vn_kv"))
            if position := _position(row.get("geo")):
                self.network.coordinates[bus] = position

    def old_position(self, row: NetRow) -> None:
        position = _position({"coordinates": [row.get("x"), row.get("y")]})
        if position and (bus := self.buses.get(row.index)):
            self.network.coordinates[bus] = position

    # Branches

    def note_switch(self, row: NetRow) -> None:
        if table := _BRANCH_OF_SWITCH.get(str(row.get("et"))):
            self.switches[table, row.number("element")].append(row)

    def switches_at(self, row: NetRow, column: str) -> list[NetRow]:
        own = self.switches[row.table, row.index]
        return [switch for switch in own if switch.get("bus") == row.get(column)]

    def line(self, row: NetRow) -> None:
        buses = self.at(row, "from_bus"), self.at(row, "to_bus")
        if not math.isclose(*(self.network.bus_kv[bus] for bus in buses), rel_tol=1e-6):
            raise RowError("its buses differ in vn_kv. Correct them, or use a transformer.")
        parallel = row.positive("parallel", 1)
        z_ohm = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
        z0_ohm = complex(row.number("r0_ohm_per_km", 0), row.number("x0_ohm_per_km", 0))
        c0_nf = row.number("c0_nf_per_km", 0) * parallel
        rating_ka = row.limit("max_i_ka") * row.number("df", 1) * parallel
        ratings_ka = [rating_ka, *(s.limit("in_ka") for s in self.switches["line", row.index])]
        rating_ka = min((ka for ka in ratings_ka if ka > 0), default=0.0)
        first, second = (
            not row.flag("in_service") or not all(switch.flag("closed") for switch in switches)
            for switches in (self.switches_at(row, "from_bus"), self.switches_at(row, "to_bus"))
        )
        self.network.line(
            self.name(row),
            buses,
            z_ohm / parallel,
            c_nf=row.number("c_nf_per_km", 0) * parallel,
            g_siemens=1e-6 * row.number("g_us_per_km", 0) * parallel,
            zero_sequence=(z0_ohm / parallel, c0_nf) if z0_ohm else None,
            length_km=row.number("length_km"),
            rating_a=1000 * rating_ka if rating_ka < _UNLIMITED_KA else None,
            is_switch=bool(self.switches["line", row.index]),
            device=device_type(*self.switches["line", row.index]),
            underground=row.get("type") == "cs",
            open_ends=(first, second),
        )

    def bus_switch(self, row: NetRow) -> None:
        if row.get("et") == "b":
            self.network.line(
                self.name(row),
                (self.at(row), self.at(row, "element")),
                cmath.rect(row.number("z_ohm", 0), math.atan(1 / _SWITCH_R_OVER_X)),
                rating_a=1000 * row.limit("in_ka"),
                is_switch=True,
                device=device_type(row),
                open_ends=(not row.flag("closed"), False),
            )

    def impedance(self, row: NetRow) -> None:
        z_pu = complex(row.number("rft_pu"), row.number("xft_pu"))
        if z_pu != complex(row.number("rtf_pu", z_pu.real), row.number("xtf_pu", z_pu.imag)):
            self.network.warn(f"{row} differs by direction; rft_pu and xft_pu are used for both.")
        kva = 1000 * row.positive("sn_mva")
        buses = self.at(row, "from_bus"), self.at(row, "to_bus")
        self.network.branch(self.name(row), buses, kva, z_pu, closed=row.flag("in_service"))
        for bus, end in zip(buses, "ft", strict=True):
            if row.flag("in_service"):
                drawn_pu = complex(row.number(f"g{end}_pu", 0), -row.number(f"b{end}_pu", 0))
                self.network.shunt(f"{self.name(row)}_{end}", bus, drawn_pu * kva)

    def trafo(self, row: NetRow) -> None:
        high, low = self.winding(row, "hv"), self.winding(row, "lv")
        if not row.flag("in_service"):
            low = replace(low, bus=self.network.behind_switch(self.name(row), low.bus, False))
        unit_kva = 1000 * row.positive("sn_mva")
        kva = unit_kva * row.positive("parallel", 1)
        self.network.transformer(
            self.name(row),
            (high, low),
            kva,
            _short_circuit_pu(row, ""),
            # Out of service it is still live from one side, and must draw nothing.
            magnetising_pu=_magnetising_pu(row, unit_kva) if row.flag("in_service") else 0,
            rating_kva=kva * row.number("df", 1),
            shift_degree=row.number("shift_degree", 0),
        )

    def trafo3w(self, row: NetRow) -> None:
        """Three two-winding transformers that meet at a star point, as in pandapower."""
        sides = ("hv", "mv", "lv")
        windings = [self.winding(row, side) for side in sides]
        kva = [1000 * row.positive(f"sn_{side}_mva") for side in sides]
        # Each short-circuit voltage is to the next winding, on the lesser of the two ratings.
        pairs = [
            _short_circuit_pu(row, f"_{side}") / min(kva[i], kva[(i + 1) % 3])
            for i, side in enumerate(sides)
        ]
        star_bus = self.network.bus(f"{self.name(row)}_star", self.network.bus_kv[windings[0].bus])
        for i, (side, outer) in enumerate(zip(sides, windings, strict=True)):
            star = Winding(star_bus, windings[0].kv)
            if row.flag("tap_at_star_point", False):
                star, outer = replace(star, tap=1 / outer.tap), replace(outer, tap=1)
            self.network.transformer(
                f"{self.name(row)}_{side}",
                (star, outer) if i else (outer, star),
                kva[i],
                (sum(pairs) / 2 - pairs[(i + 1) % 3]) * kva[i],
                magnetising_pu=0 if i else _magnetising_pu(row, kva[0]),
                rating_kva=kva[i],
                shift_degree=row.number(f"shift_{side}_degree", 0),
            )

    def winding(self, row: NetRow, side: str) -> Winding:
        bus = self.at(row, f"{side}_bus")
        for switch in self.switches_at(row, f"{side}_bus"):
            closed, rating_a = switch.flag("closed"), 1000 * switch.limit("in_ka")
            bus = self.network.behind_switch(
                self.name(switch), bus, closed, rating_a, device_type(switch)
            )
        ratio = math.prod(self.tap_ratio(row, changer, side) for changer in ("tap", "tap2"))
        return Winding(bus, row.positive(f"vn_{side}_kv"), ratio)

    def tap_ratio(self, row: NetRow, changer: str, side: str) -> float:
        if row.get(f"{changer}_side") != side or row.get(f"{changer}_pos") is None:
            return 1.0
        if row.get(f"{changer}_neutral") is None:
            if row.number(f"{changer}_pos"):
                self.network.warn(f"{row} has no {changer}_neutral, so, as in runpp, no tap acts.")
            return 1.0
        steps = row.number(f"{changer}_pos") - row.number(f"{changer}_neutral")
        if f"{changer}_changer_type" in row.cells:
            kind = row.get(f"{changer}_changer_type")
        else:  # before pandapower 3
            kind = "Ideal" if row.flag(f"{changer}_phase_shifter", False) else "Ratio"
        angle = math.radians(row.number(f"{changer}_step_degree", 0))
        if row.flag("tap_dependency_table", False) or row.flag("tap_dependent_impedance", False):
            self.network.warn(f"{row}: its tap table is left out; tap_step_percent is used.")
        elif steps and (kind == "Ideal" or angle):
            self.network.warn(f"{row}: the phase shift of its tap changer is left out.")
        if kind in (None, "Ideal"):
            return 1.0
        return abs(1 + cmath.rect(steps * row.number(f"{changer}_step_percent", 0) / 100, angle))

    # Sources, loads and generation

    def ext_grid(self, row: NetRow) -> None:
        voltage_pu, angle_deg = row.positive("vm_pu", 1), row.number("va_degree", 0)
        fault_ohm = grid_fault_ohm(row, self.network.bus_kv[self.at(row)])
        self.network.source(self.name(row), self.at(row), voltage_pu, angle_deg, fault_ohm)

    def load(self, row: NetRow) -> None:
        shares = []
        for power in "pq":
            z, i = (
                row.number(f"const_{part}_{power}_percent", row.number(f"const_{part}_percent", 0))
                for part in "zi"
            )
            shares += [z / 100, i / 100, 1 - (z + i) / 100]
        constant_power = shares == [0, 0, 1] * 2
        element = self.network.load(
            self.name(row), self.at(row), _kva(row), None if constant_power else shares
        )
        self.network.follow(element, self.profiles.followed_by(row))

    def motor(self, row: NetRow) -> None:
        share = row.number("loading_percent", 100) / row.positive("efficiency_percent", 100)
        kw = 1000 * row.number("pn_mech_mw") * share * row.number("scaling", 1)
        kvar = kw * math.tan(math.acos(min(row.positive("cos_phi"), 1)))
        self.network.load(self.name(row), self.at(row), complex(kw, kvar))

    def asymmetric(self, row: NetRow) -> None:
        sign = -1 if row.table == "asymmetric_sgen" else 1
        for number, phase in enumerate("abc", 1):
            if kva := sign * _kva(row, f"p_{phase}_mw", f"q_{phase}_mvar"):
                delta = row.get("type") == "delta"
                self.network.phase_load(
                    f"{self.name(row)}_{phase}", self.at(row), number, kva, delta
                )
        self.network.warn(
            f"{row.table} becomes single-phase loads. Sources are stiff and transformers are "
            "grounded wye-wye, so the unbalance may differ from that of runpp_3ph."
        )

    def ward(self, row: NetRow) -> None:
        self.network.load(self.name(row), self.at(row), _kva(row, "ps_mw", "qs_mvar"))
        self.network.shunt(f"{self.name(row)}_z", self.at(row), _kva(row, "pz_mw", "qz_mvar"))
        if row.table == "xward":
            name, bus = self.name(row), self.at(row)
            inner = self.network.bus(f"{name}_inner", self.network.bus_kv[bus])
            self.network.line(name, (bus, inner), complex(row.number("r_ohm"), row.number("x_ohm")))
            self.network.generator(name, inner, 0j, UnitLimits(0), row.positive("vm_pu", 1))

    def shunt(self, row: NetRow) -> None:
        bus = self.at(row)
        kv = self.network.bus_kv[bus]
        if row.flag("step_dependency_table", False):
            self.network.warn(f"{row}: its step table is left out; every step is of one size.")
        scale = row.number("step", 1) * (kv / row.positive("vn_kv", kv)) ** 2
        self.network.shunt(self.name(row), bus, _kva(row) * scale)

    def sgen(self, row: NetRow) -> None:
        kva, rating_kva = _kva(row), 1000 * row.limit("sn_mva")
        peak_kw, kind = 1000 * row.number("p_mw") or rating_kva, _renewable_kind(row)
        name, bus = self.name(row), self.at(row)
        if kva.real < 0:
            element = self.network.load(name, bus, -kva)
        elif kind in ("pv", "mixed") and peak_kw > 0:
            element = self.network.pv(name, bus, kva, peak_kw, rating_kva)
        elif kind in ("wind", "water or biomass"):
            if kind != "wind":
                self.network.warn(
                    "hydro and biomass plants count as kind wind: they give what is available, "
                    "and can be curtailed. To dispatch one, give it kind: diesel under ders."
                )
            limits = UnitLimits(kva.real, rating_kva, wind=True)
            element = self.network.generator(name, bus, kva, limits)
        else:
            element = self.network.generator(name, bus, kva, _limits(row, False))
        if row.number("p_mw"):
            self.network.follow(element, self.profiles.followed_by(row))

    def gen(self, row: NetRow) -> None:
        if row.flag("slack", False):
            self.ext_grid(row)
            return
        limits, voltage_pu = _limits(row, True), row.positive("vm_pu", 1)
        element = self.network.generator(
            self.name(row), self.at(row), _kva(row), limits, voltage_pu
        )
        self.network.follow(element, self.profiles.followed_by(row))

    def storage(self, row: NetRow) -> None:
        kva, kwh = -_kva(row), 1000 * row.limit("max_e_mwh")
        limits_mw = (abs(row.limit(column)) for column in ("sn_mva", "max_p_mw", "min_p_mw"))
        rating_kw = max(abs(kva.real), 1000 * abs(row.number("p_mw")), 1000 * max(limits_mw))
        if kwh <= 0 or rating_kw == 0:
            self.network.warn(f"{row} lacks max_e_mwh or a power rating; it keeps its set power.")
            element = self.network.load(self.name(row), self.at(row), -kva)
            self.network.follow(element, self.profiles.followed_by(row))
            return
        if row.get("soc_percent") is None:
            self.network.warn(f"{row} has no soc_percent; it starts half full.")
        energy_kwh = (kwh, kwh * row.number("soc_percent", 50) / 100, 1000 * row.limit("min_e_mwh"))
        element = self.network.battery(self.name(row), self.at(row), kva, rating_kw, energy_kwh)
        if kva.real:
            shape = self.profiles.followed_by(row, 1 if kva.real > 0 else -1)
            self.network.follow(element, shape, abs(kva.real))


def _renewable_kind(row: NetRow) -> str | None:
    words = (str(row.get(column)).lower() for column in ("type", "phys_type"))
    return next((kind for word in words for kind in _KINDS if _KINDS[kind].search(word)), None)


def _limits(row: NetRow, controllable: bool) -> UnitLimits:
    """`max_p_mw` rates a unit, or else `p_mw`, which is scaled unless it is controllable."""
    kw, kva, scaling = (
        1000 * row.number("p_mw"),
        1000 * row.limit("sn_mva"),
        row.number("scaling", 1),
    )
    controllable = row.flag("controllable", controllable)
    if row.get("max_p_mw") not in (None, math.inf) and (controllable or scaling):
        kw = 1000 * row.number("max_p_mw")
    else:
        kw = (kw or _STANDBY_POWER_FACTOR * kva) if controllable else kw * scaling
    limits_mvar = [row.get(column) for column in ("min_q_mvar", "max_q_mvar")]
    max_kvar = None
    if not any(limit in (None, math.inf, -math.inf) for limit in limits_mvar):
        max_kvar = 1000 * max(abs(row.number("min_q_mvar")), abs(row.number("max_q_mvar")))
    elif not (kw or controllable):
        max_kvar = 0.0
    kva = kva or math.hypot(kw, max_kvar if max_kvar and max_kvar < _UNLIMITED_KVAR else 0.0)
    least_kw = 1000 * row.limit("min_p_mw") or None
    return UnitLimits(kw, kva, least_kw, max_kvar, subtransient_pu=unit_reactance_pu(row))


def _has_own_names(rows: list[NetRow]) -> bool:
    names = {safe_name(row.get("name")) for row in rows}
    return len(names) == len(rows) and "" not in names


def _kva(row: NetRow, p_mw: str = "p_mw", q_mvar: str = "q_mvar") -> complex:
    return 1000 * complex(row.number(p_mw), row.number(q_mvar, 0)) * row.number("scaling", 1)


def _short_circuit_pu(row: NetRow, side: str) -> complex:
    z, r = row.number(f"vk{side}_percent") / 100, row.number(f"vkr{side}_percent") / 100
    if abs(r) > abs(z) or z == 0:
        raise RowError(f"vk{side}_percent must be above zero and at least vkr{side}_percent.")
    return complex(r, math.copysign(math.sqrt(z**2 - r**2), z))


def _magnetising_pu(row: NetRow, kva: float) -> complex:
    g, y = row.number("pfe_kw", 0) / kva, row.number("i0_percent", 0) / 100
    return complex(g, -math.sqrt(max(y**2 - g**2, 0)))


def _position(geo: object) -> tuple[float, float] | None:
    """The coordinates of a GeoJSON point, if that is what `geo` is."""
    try:
        point = json.loads(geo) if isinstance(geo, str) else geo
        x, y = map(float, point["coordinates"][:2])  # type: ignore[index]
    except (KeyError, RecursionError, TypeError, ValueError):
        return None
    return (x, y) if math.isfinite(x + y) else None
