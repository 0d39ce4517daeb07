"""The scenario's switches, ratings and capacitors, applied to the feeder."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import GROUND, Element, Feeder
from ...feeders_dss.script.script import Command, Script
from ..reading.findings import Findings, Key
from ..schema.fields import Target
from ..schema.scenario import CapacitorSettings, Scenario
from ..schema.switches import AddedSwitch, SubstationSettings, SwitchSettings
from .lookup import NameLookup, phase_nodes
from .ties import conductor_properties, with_conductor

MIN_SWITCH_OHM = 1e-6
"""The least impedance of a switch. Less swamps the rest of the network in double precision."""
_STIFF = "r1=0 x1=0.0001 r0=0 x0=0.0001"


def read_script(script: Script, compare: bool = True) -> Feeder:
    from ...feeders_dss.opendss.read_feeder import read_feeder

    return read_feeder(script, compare)


def check_served(feeder: Feeder, scenario: Scenario, findings: Findings) -> None:
    """Refuses a healthy plant that serves less than its file, unless the scenario accepts that."""
    if not (feeder.comparison and (lost := feeder.comparison.shortfalls)):
        return
    kw = sum(load.in_file - load.in_plant for load in lost)
    others = f", and {len(lost) - 1:,} more loads fall short" if len(lost) > 1 else ""
    message = f"the healthy plant serves {kw:,.1f} kW less than the file: {lost[0]}{others}."
    if scenario.accept_unserved:
        findings.warn(("accept_unserved",), message)
    else:
        remedy = "`gridmend inspect` shows where. Mend the feeder, or set `accept_unserved: true`."
        findings.error(("feeder",), f"{message} {remedy}")


def add_switches(
    feeder: Feeder, scenario: Scenario, names: NameLookup, findings: Findings
) -> tuple[Feeder, dict[str, AddedSwitch]]:
    """The feeder with the new substations and switches, and the latter, completed, by full name."""
    added: dict[str, AddedSwitch] = {}
    commands = [
        Command(text, findings.file, findings.lines.get(("substations", i)))
        for i, substation in enumerate(scenario.substations)
        if not findings.failed("substations", i)
        for text in _substation(substation, ("substations", i), names, findings)
    ]
    for i, switch in enumerate(scenario.switches.add):
        key = ("switches", "add", i)
        switch = with_conductor(switch, key, findings)
        if math.hypot(switch.r_ohm, switch.x_ohm) < MIN_SWITCH_OHM:
            findings.error(key, f"needs an impedance of at least {MIN_SWITCH_OHM:f} ohm.")
        placed = None if findings.failed(*key, "between") else _place(switch, key, names, findings)
        if placed is not None and not findings.failed(*key):
            with findings.at(*key, "linecode"):
                texts, line = _commands(placed, feeder), findings.lines.get(key)
                commands += [Command(text, findings.file, line) for text in texts]
                added[f"line.{placed.name}"] = placed
        if placed is not None:
            names.add(f"line.{placed.name}", placed.between)
        elif switch.name:
            names.add(f"line.{switch.name}")
    if commands:
        with findings.at("switches", "add"):
            script = replace(feeder.script, commands=(*feeder.script.commands, *commands))
            extended = read_script(script, compare=False)
            warnings = tuple(dict.fromkeys((*feeder.warnings, *extended.warnings)))
            feeder = replace(extended, warnings=warnings, comparison=feeder.comparison)
    return feeder, added


def _substation(
    substation: SubstationSettings, key: Key, names: NameLookup, findings: Findings
) -> list[str]:
    name = substation.name
    taken = name in names.feeder.buses or f"vsource.{name}" in names or f"line.to_{name}" in names
    if taken:
        findings.error(
            (*key, "name"), f'a bus or a source is already named "{name}". Give another.'
        )
    names.add(f"vsource.{name}")
    with findings.at(*key, "bus"):
        bus = names.bus(substation.bus)
        names.add(f"line.to_{name}", (name, bus.name))
        if len(phase_nodes(bus)) < 3:
            raise InputError(
                f"bus {bus.name} has only {''.join(phase_nodes(bus))}. Name one with three phases."
            )
        kv = f"{bus.base_kv * math.sqrt(3):.12g}"
        switch = AddedSwitch(between=(name, bus.name), name=f"to_{name}", phases="ABC")
        source = f"New Vsource.{name} bus1={name} basekv={kv} pu={substation.voltage_pu!r} {_STIFF}"
        return (
            []
            if taken
            else [
                source,
                *_commands(switch, names.feeder),
                "MakeBusList",
                f"SetkVBase bus={name} kVLL={kv}",
            ]
        )
    return []


def _place(
    switch: AddedSwitch, key: Key, names: NameLookup, findings: Findings
) -> AddedSwitch | None:
    with findings.at(*key, "between"):
        a, b = names.bus_pair(switch.between)
        shared = "".join(letter for letter in phase_nodes(a) if letter in phase_nodes(b))
        if a is b:
            raise InputError(f"both ends are bus {a.name}. Name two different buses.")
        if not math.isclose(a.base_kv, b.base_kv, rel_tol=0.05):
            raise InputError(
                f"bus {a.name} is at {a.base_kv:.4g} kV and bus {b.name} at {b.base_kv:.4g} kV, "
                "line to neutral. A switch joins buses of one voltage level."
            )
        if not shared:
            raise InputError(f"buses {a.name} and {b.name} have no phase in common.")
        if set(switch.phases or "") - set(shared):
            findings.error((*key, "phases"), f"buses {a.name} and {b.name} share only {shared}.")
        default = re.sub(r"[^a-z0-9_-]", "_", f"sw_{a.name}_{b.name}")[:64]
        name = switch.name or default
        if f"line.{name}" in names:
            findings.error((*key, "name"), f"there is already a line.{name}. Give another name.")
        elif parallel := names.between(a.name, b.name):
            findings.warn(
                key,
                f"this switch lies in parallel with {parallel[0]}. To switch an existing line, "
                "list it in switches.operable instead.",
            )
        filled = {"between": (a.name, b.name), "name": name, "phases": switch.phases or shared}
        return switch.model_copy(update=filled)
    return None


def _commands(switch: AddedSwitch, feeder: Feeder) -> list[str]:
    """The commands for a switch. A neutral gets a pole, which meets earth on a bus without one."""
    letters = switch.phases or ""
    nodes = "".join(f".{'ABC'.index(letter) + 1}" for letter in letters)
    neutrals = [feeder.buses[b].neutral if b in feeder.buses else GROUND for b in switch.between]
    ends, poles = [bus + nodes for bus in switch.between], len(letters)
    if max(neutrals) != GROUND:
        numbers = ["0" if n == GROUND else feeder.nodes[n].rpartition(".")[2] for n in neutrals]
        ends, poles = [f"{end}.{n}" for end, n in zip(ends, numbers, strict=True)], poles + 1
    bus1, bus2 = map(_as_one_word, ends)
    define = (
        f"New Line.{switch.name} phases={poles} bus1={bus1} bus2={bus2} switch=yes "
        + conductor_properties(switch, poles, feeder.script)
    )
    return [define, f"Open Line.{switch.name} 1"] if switch.normally == "open" else [define]


def _as_one_word(bus: str) -> str:
    """Quotes a bus name of the feeder with marks that it does not contain."""
    if re.fullmatch(r"[\w.-]+", bus):
        return bus
    left, right = next(marks for marks in ('""', "''", "()", "[]", "{}") if marks[1] not in bus)
    return f"{left}{bus}{right}"


def element_names(feeder: Feeder, names: NameLookup) -> set[str]:
    """The feeder's elements, with the added switches that a mistake kept out of it."""
    return {element.name for element in feeder.elements} | names.of_kind("line")


def choose_switches(
    feeder: Feeder, switches: SwitchSettings, names: NameLookup, findings: Findings
) -> tuple[frozenset[str], frozenset[str]]:
    """The operable elements, and those of them that can synchronise."""
    lines = names.of_kind("line")
    added = lines - {element.name for element in names.feeder.elements}
    declared = {e.name for e in feeder.elements if e.is_switch} | feeder.devices.keys()
    locked = {e.name for e in feeder.elements if e.locked or _is_closed_fuse(feeder, e)}
    if isinstance(switches.operable, str):
        operable = lines | declared if switches.operable == "all_lines" else declared | added
        operable -= locked
    else:
        key = ("switches", "operable")
        listed = _listed(switches.operable, key, lines | declared, declared - locked, "line", names)
        operable = listed | added
    synchronising: set[str] = set()
    for i, target in enumerate(switches.synchronising):
        with findings.at("switches", "synchronising", i):
            found = names.find(target, lines | declared, "line")
            synchronising.update(found)
            fixed = [name for name in found if name not in operable]
            if fixed and not findings.failed("switches", "operable"):
                raise InputError(f"{fixed[0]} is not operable. Add it to switches.operable.")
    return frozenset(operable), frozenset(synchronising)


def _is_closed_fuse(feeder: Feeder, element: Element) -> bool:
    return feeder.device(element.name).type == "fuse" and not element.normally_open


def _switch_names(feeder: Feeder, operable: frozenset[str], names: NameLookup) -> frozenset[str]:
    known = operable.union(feeder.devices, (e.name for e in feeder.elements if e.is_switch))
    return known | names.of_kind("line") if names.findings.failed("switches", "operable") else known


def manual_switches(
    feeder: Feeder, switches: SwitchSettings, operable: frozenset[str], names: NameLookup
) -> Collection[str]:
    """The switches that `switches.manual` names."""
    known = _switch_names(feeder, operable, names)
    if isinstance(switches.manual, str):
        return known
    return _listed(switches.manual, ("switches", "manual"), known, known, "switch", names)


def operating_times(
    feeder: Feeder, switches: SwitchSettings, operable: frozenset[str], names: NameLookup
) -> dict[str, float]:
    """The minutes that each switch takes to operate, for those that take any time."""
    known = _switch_names(feeder, operable, names)
    manual = {name for name in known if feeder.device(name).manual}
    own = _by_name(switches.times_min, ("switches", "times"), known, "switch", names)
    usual = {n: switches.manual_min if n in manual else switches.remote_min for n in sorted(known)}
    return {name: minutes for name, minutes in (usual | own).items() if minutes}


def choose_capacitors(
    feeder: Feeder, capacitors: CapacitorSettings, names: NameLookup, findings: Findings
) -> frozenset[str]:
    """The shunts that the controller may switch: none if they run on their own controls."""
    key = ("capacitors", "switchable")
    chosen = {shunt.name for shunt in feeder.shunts if shunt.controls}
    if capacitors.switchable == "all":
        chosen |= {shunt.name for shunt in feeder.shunts if shunt.name.startswith("capacitor.")}
    elif not isinstance(capacitors.switchable, str):
        shunts = {shunt.name for shunt in feeder.shunts}
        chosen = _listed(capacitors.switchable, key, shunts, chosen, "capacitor", names)
    if capacitors.control == "controller":
        return frozenset(chosen)
    if capacitors.switchable != "declared":
        findings.warn(key, "has no effect while capacitors.control is local.")
    return frozenset()


def _listed(
    targets: tuple[Target, ...],
    key: Key,
    among: Collection[str],
    declared: Collection[str],
    noun: str,
    names: NameLookup,
) -> set[str]:
    chosen: set[str] = set()
    for i, target in enumerate(targets):
        with names.findings.at(*key, i):
            is_keyword = isinstance(target, str) and target.lower() == "declared"
            chosen.update(declared if is_keyword else names.find(target, among, noun))
    return chosen


def apply_ratings(
    feeder: Feeder, scenario: Scenario, added: Mapping[str, AddedSwitch], names: NameLookup
) -> Feeder:
    limits = scenario.limits
    elements = element_names(feeder, names)
    own = {name: s.rating_a for name, s in added.items() if s.rating_a or not s.linecode}
    amps = own | _by_name(
        limits.ratings_a, ("limits", "ratings_a"), elements, "line or transformer", names
    )
    kva = _by_name(
        limits.sources_kva, ("limits", "sources_kva"), names.of_kind("vsource"), "source", names
    )
    return replace(
        feeder,
        elements=tuple(
            replace(e, rating_a=amps[e.name], emergency_a=None, rating_is_stated=True)
            if e.name in amps
            else e
            for e in feeder.elements
        ),
        sources=tuple(replace(s, kva=kva[s.name]) if s.name in kva else s for s in feeder.sources),
    )


def _by_name(
    entries: Mapping[str, float], key: Key, among: Collection[str], noun: str, names: NameLookup
) -> dict[str, float]:
    result: dict[str, float] = {}
    for written, value in entries.items():
        with names.findings.at(*key, written):
            for name in names.find(written, among, noun):
                if result.setdefault(name, value) != value:
                    raise InputError(f"another entry gives {name} the value {result[name]:g}.")
    return result
