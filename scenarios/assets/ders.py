"""The scenario's DERs: new ones, and changes to those of the feeder file."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import GROUND, Bus, Connection, Der, DerKind, Feeder
from ..reading.findings import Findings, Key
from ..schema.ders import DerSettings
from .fuel import with_fuel
from .lookup import NameLookup, phase_nodes

_PLACE = ("name", "bus", "phases", "connection")
_ISLAND = ("phase_kva", "voltage_pu", "load_step_kw")
_ENGINE = ("subtransient_pu", "min_kw", "start_up_min", "ramp_kw_per_min")
_ENERGY = ("kwh", "soc", "min_soc", "efficiency", "fault_current_pu")
_FUEL = ("fuel_kwh", "fuel_level", "idle_fuel_kw", "expected_refuel_min")
_WEATHER = ("profile", "external", "power_factor", "fault_current_pu")
_KEYS_BY_KIND: dict[DerKind, tuple[str, ...]] = {
    "diesel": (*_ISLAND, *_ENGINE, *_FUEL),
    "battery": (*_ISLAND, *_ENERGY),
    "pv": _WEATHER,
    "wind": _WEATHER,
}


def idle_keys(kind: DerKind) -> list[str]:
    """The settings that mean nothing for this kind."""
    keys = (*_ISLAND, *_ENGINE, *_ENERGY, *_FUEL, *_WEATHER)
    return [key for key in keys if key not in _KEYS_BY_KIND[kind]]


def _in_file(field: str) -> str:
    return DerSettings.model_fields[field].alias or field


def keys_to_save(settings: DerSettings) -> set[str]:
    """What the user set, and for an added DER the defaults that have an effect."""
    given = {key for key in DerSettings.model_fields if settings.given(key)}
    if settings.element is not None or settings.kind is None:
        return set(map(_in_file, given))
    idle = {*idle_keys(settings.kind), *(() if settings.forming else _ISLAND)}
    return set(map(_in_file, given | (set(DerSettings.model_fields) - idle)))


def check_der_keys(ders: tuple[DerSettings, ...], findings: Findings) -> None:
    """What can be said of the entries without the feeder."""
    seen: set[str] = set()
    for i, settings in enumerate(ders):
        key = ("ders", i)
        if settings.element is not None:
            for name in filter(settings.given, _PLACE):
                findings.error(
                    (*key, name), "is the feeder file's to say for an element. Leave it out."
                )
            continue
        missing = [name for name in ("name", "kind", "bus") if not settings.given(name)]
        missing += ["kw or kva"] if settings.kw is None and settings.kva is None else []
        missing += ["kwh"] if settings.kind == "battery" and settings.kwh is None else []
        missing = [
            names
            for names in missing
            if not any(findings.failed(*key, name) for name in ("element", *names.split(" or ")))
        ]
        if missing and (settings.model_fields_set or not findings.failed(*key)):
            findings.error(key, f"a new DER needs {', '.join(missing)}.")
        if settings.name in seen:
            findings.error((*key, "name"), f'another DER is already named "{settings.name}".')
        if settings.name is not None:
            seen.add(settings.name)
        if settings.kind is not None:
            _check_kind(settings, settings.kind, settings.forming, key, findings)


def _check_kind(
    settings: DerSettings,
    kind: DerKind,
    forming: bool,
    key: Key,
    findings: Findings,
    smart: bool = False,
) -> None:
    """PV with a `smart` inverter can form an island."""
    idle = [name for name in idle_keys(kind) if not (smart and name in _ISLAND)]
    for name in filter(settings.given, idle):
        kinds = " and ".join(k for k, keys in _KEYS_BY_KIND.items() if name in keys)
        message = f"applies to {kinds}, and this is {kind}. Leave it out."
        findings.error((*key, _in_file(name)), message)
    if kind in ("pv", "wind") and not smart:
        if forming:
            findings.error(
                (*key, "forming"), f"{kind} cannot form an island. Add a battery or a diesel."
            )
        return
    for name in filter(settings.given, () if forming else _ISLAND):
        findings.warn((*key, name), "has no effect unless forming is true.")
    if settings.kw and settings.kva and settings.kw > settings.kva:
        findings.error((*key, "kw"), f"{settings.kw:g} kW is more than its {settings.kva:g} kVA.")


def apply_ders(
    feeder: Feeder, entries: tuple[DerSettings, ...], names: NameLookup, findings: Findings
) -> tuple[Feeder, dict[str, tuple[int, DerSettings]]]:
    """The feeder with these DERs, and by full name each entry's index and completed settings."""
    ders = {der.name: der for der in feeder.ders}
    of_file = ders | {der.name: der for der in feeder.standby}
    applied: dict[str, tuple[int, DerSettings]] = {}
    for i, settings in enumerate(entries):
        key = ("ders", i)
        der = None
        if settings.element is not None:
            with findings.at(*key, "element"):
                _refuse_unmanaged(feeder, settings.element)
                (name,) = names.find(settings.element, of_file, "Generator, Storage or PVSystem")
                if name in applied:
                    raise InputError(f"ders[{applied[name][0]}] already amends {name}.")
                der = _amended(of_file[name], settings, key, findings)
        elif settings.bus is not None:
            with findings.at(*key, "bus"):
                settings, der = _added(names.bus(settings.bus), settings, key, findings)
        if settings.name is not None:
            names.add(f"der.{settings.name}")
        if der is not None:
            der = _with_power_factor(der, settings.power_factor)
            own = filter(
                settings.given, (*_ENGINE, "external", "kvar", "load_step_kw", "fault_current_pu")
            )
            der = replace(der, **{name: getattr(settings, name) for name in own})
            der = with_fuel(der, settings, key, findings)
            _check_der(der, feeder, key, findings)
            ders[der.name] = der
            applied[der.name] = (i, settings)
    return replace(feeder, ders=tuple(ders.values())), applied


def _refuse_unmanaged(feeder: Feeder, written: str) -> None:
    for item in feeder.unmanaged:
        if written.lower() in (item.name, item.name.partition(".")[2]):
            raise InputError(
                f"{item.name} runs as the feeder file has it: it is under a StorageController or "
                "GenDispatcher, draws power, or is no DER. Disable its control in the file."
            )


def _added(
    bus: Bus, settings: DerSettings, key: Key, findings: Findings
) -> tuple[DerSettings, Der | None]:
    available = phase_nodes(bus)
    if not available:
        raise InputError(f"bus {bus.name} has no phase conductor.")
    letters = settings.phases or "".join(available)
    if set(letters) - set(available):
        findings.error((*key, "phases"), f"bus {bus.name} has only {''.join(available)}.")
        return settings, None
    nodes = [available[letter] for letter in letters]
    if settings.connection == "wye":
        pairs = [(node, bus.neutral) for node in nodes]
    elif len(nodes) == 1:
        findings.error((*key, "connection"), f"delta needs two or three phases, not {letters}.")
        return settings, None
    else:
        pairs = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))[: 3 if len(nodes) == 3 else 1]
    kw, kva = settings.kw or settings.kva, settings.kva or settings.kw
    if settings.kind is None or kw is None or kva is None:
        return settings, None
    der = Der(
        name=f"der.{settings.name}",
        kind=settings.kind,
        connection=Connection(bus.name, tuple(pairs)),
        kw=kw,
        kva=kva,
        phase_kva=settings.phase_kva,
        forming=settings.forming,
        voltage_pu=settings.voltage_pu,
    )
    filled = {"phases": letters, "kw": kw, "kva": kva}
    if der.renewable:
        filled["profile"] = settings.profile or der.kind
    return settings.model_copy(update=filled), _with_energy(der, settings)


def _amended(der: Der, settings: DerSettings, key: Key, findings: Findings) -> Der:
    changes = {
        name: getattr(settings, name)
        for name in ("kind", "kw", "kva", "phase_kva", "forming", "voltage_pu")
        if settings.given(name)
    }
    # One new rating moves the other only as far as it must.
    if settings.kva is None and settings.kw is not None:
        changes["kva"] = max(der.kva, settings.kw)
    new = replace(der, **changes)
    if new.kind != der.kind:
        new = replace(new, own_inverter=False, smart=False, array=None, idle_kw=0.0)
        new = replace(new, has_tank=False, kwh=0.0)
    elif (new.kw, new.kva) != (der.kw, der.kva):
        new = replace(new, array=None)
    if settings.kw is None and settings.kva is not None and not new.renewable:
        new = replace(new, kw=min(der.kw, settings.kva))
    if not findings.failed(*key, "kind"):
        _check_kind(settings, new.kind, new.forming, key, findings, new.smart)
    if new.kind == "battery" and not (settings.kwh or new.kwh or findings.failed(*key, "kwh")):
        findings.error(key, "a battery needs kwh.")
    return _with_energy(_with_normal_output(new, der), settings)


def _with_normal_output(new: Der, old: Der) -> Der:
    """The output on the healthy feeder, kept within the new kind and ratings."""
    if new.renewable:
        kvar = old.normal_kvar * (new.kw / old.kw) if old.kw else 0.0  # The same power factor.
        return replace(new, normal_kw=0.0, normal_kvar=kvar)
    same_kind = new.kind == old.kind
    kw = min(max(old.normal_kw, -new.kw), new.kw) if same_kind else 0.0
    kvar = old.normal_kvar
    if (new.kw, new.kva) != (old.kw, old.kva):
        room_kvar = max(new.kva**2 - kw**2, 0.0) ** 0.5
        kvar = min(max(kvar, -room_kvar), room_kvar)
    new = replace(new, normal_kw=kw, normal_kvar=kvar, shape=old.shape if same_kind else None)
    return replace(new, reactive_control=not new.own_inverter)


def _with_power_factor(der: Der, power_factor: float | None) -> Der:
    """The kVA rating rises as far as full output needs."""
    if power_factor is None or not der.renewable:
        return der
    kva = der.kw / power_factor
    kvar = (kva**2 - der.kw**2) ** 0.5
    der = replace(der, kva=max(der.kva, kva), normal_kvar=kvar)
    return replace(der, reactive_control=False, own_inverter=False)


def _with_energy(der: Der, settings: DerSettings) -> Der:
    """A battery of the feeder file keeps its shares and efficiency unless the entry sets them."""
    if der.has_tank:
        return der
    if der.kind != "battery":
        return replace(der, kwh=0.0, initial_kwh=0.0, reserve_kwh=0.0, efficiency=1.0)
    kwh = settings.kwh or der.kwh

    def energy_kwh(key: str, of_file_kwh: float) -> float:
        if der.kwh and not settings.given(key):
            return of_file_kwh * (kwh / der.kwh)
        return float(getattr(settings, key) * kwh)

    own = der.kwh and not settings.given("efficiency")
    return replace(
        der,
        kwh=kwh,
        initial_kwh=energy_kwh("soc", der.initial_kwh),
        reserve_kwh=energy_kwh("min_soc", der.reserve_kwh),
        efficiency=der.efficiency if own else settings.efficiency,
    )


def _check_der(der: Der, feeder: Feeder, key: Key, findings: Findings) -> None:
    if der.kind == "battery" and der.initial_kwh < der.reserve_kwh - 1e-9:
        findings.error(
            (*key, "soc"),
            f"the battery starts at {der.initial_kwh / der.kwh:g} of its capacity, below its "
            f"reserve of {der.reserve_kwh / der.kwh:g}. Raise soc or lower min_soc.",
        )
    if der.min_kw > der.kw:
        findings.error((*key, "min_kw"), f"{der.min_kw:g} kW is more than its {der.kw:g} kW.")
    if not der.forming or (der.renewable and not der.smart):
        return
    bus = feeder.buses[der.connection.bus]
    phases = phase_nodes(bus)
    used = {node for pair in der.connection.pairs for node in pair}
    delta = any(set(pair) <= set(phases.values()) for pair in der.connection.pairs)
    if delta and not _needs_no_earth(der, feeder):
        findings.error(
            (*key, "forming"),
            "a DER connected between phases (delta) gives an island no earth reference. "
            "Only one in wye can form, or one behind a transformer in delta and earthed wye.",
        )
    elif lacking := "".join(letter for letter, node in phases.items() if node not in used):
        findings.error(
            (*key, "forming"),
            f"a forming DER needs every phase of bus {bus.name}, and this one lacks {lacking}.",
        )


def _needs_no_earth(der: Der, feeder: Feeder) -> bool:
    """Whether it lies in an ungrounded section, and every grounded one above earths itself."""
    from ...feeders_dss.grid.network import Network

    network = Network(feeder)
    nodes = [node for node, _ in der.connection.pairs]
    if len(nodes) < 3 or GROUND in network.partner[nodes]:
        return False
    section = {der.connection.bus}
    for branch, port in reversed(list(zip(network.branches, network.two_ports, strict=True))):
        if branch.normally_open or section.isdisjoint(branch.buses[1:]):
            continue
        if network.partner[branch.inlets[0]] == GROUND:
            return port.earths
        section.add(branch.buses[0])
    return False
