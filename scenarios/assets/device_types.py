"""Gives every switch its type, from the scenario, the feeder file or its place in the feeder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.devices import PROTECTIVE, Device, DeviceType
from ...feeders_dss.grid.feeder import Feeder
from ..schema.scenario import Scenario
from .laterals import LOW_VOLTAGE_KV, MAX_DISTRIBUTION_KV, line_kv
from .lookup import NameLookup

if TYPE_CHECKING:
    from ...feeders_dss.grid.branches import Branch

_STEP_DOWN = 1.5
"""The least ratio of a substation's transformer. A regulator or a booster has less."""


def find_devices(written: str, feeder: Feeder, names: NameLookup) -> tuple[str, ...]:
    """The elements that a key stands for: a line, a bus pair, or a Relay, Recloser or Fuse."""
    among = names.of_kind("line") | {e.name for e in feeder.elements if e.is_switch}
    word = written.lower()
    opened = {
        device.name
        for device in feeder.devices.values()
        for control in device.controls
        if word in (control, control.partition(".")[2])
    }
    if opened and not {word, f"line.{word}"} & among:
        return tuple(sorted(opened))
    return names.find(written, among, "switch or line")


def with_stated_types(feeder: Feeder, scenario: Scenario, names: NameLookup) -> Feeder:
    """The feeder with the types that `switches.types` gives, in place of the file's."""
    stated: dict[str, Device] = {}
    for written, kind in scenario.switches.types.items():
        with names.findings.at("switches", "types", written):
            for name in find_devices(written, feeder, names):
                device = Device(name, kind, "scenario")
                if kind in PROTECTIVE:
                    device = replace(feeder.device(name), type=kind, basis="scenario")
                if stated.setdefault(name, device).type != kind:
                    raise InputError(f"another entry makes {name} a {stated[name].type}.")
    return replace(feeder, devices={**feeder.devices, **stated})


def with_default_types(
    feeder: Feeder,
    default_type: DeviceType | None,
    operable: frozenset[str],
    manual: Collection[str],
    in_file: Mapping[str, Device],
) -> Feeder:
    """The feeder with a device for every switch. `in_file` are those that its file describes."""
    declares = any(device.type in ("breaker", "recloser") for device in in_file.values())
    switches = {e.name for e in feeder.elements if e.name in operable or e.is_switch}
    locked = {e.name for e in feeder.elements if e.locked} - operable
    first = _first_switches(feeder, switches - locked - feeder.devices.keys(), manual)
    devices = {}
    for name in (e.name for e in feeder.elements if e.name in switches or e.name in feeder.devices):
        if name in feeder.devices:
            device = feeder.devices[name]
        elif name in first:
            device = Device(name, "breaker", "first switch")
        elif name in locked:
            device = Device(name, "load_break")
        else:
            assumed = not declares and name not in manual
            kind = default_type or ("switch" if assumed else "load_break")
            device = Device(name, kind)
        devices[name] = replace(device, manual=name in manual or device.type == "fuse")
    return replace(feeder, devices=devices)


def with_isolating_fuses(feeder: Feeder, fuses: frozenset[str]) -> tuple[Feeder, frozenset[str]]:
    """The feeder with some lateral fuses as devices, and the other lateral fuses.

    A fuse that has a load-break switch behind it can be replaced before the repair, once that
    switch has isolated the fault. So it is a device like a fuse of the file.
    """
    from ...feeders_dss.grid.network import Network

    isolating = {name for name, device in feeder.devices.items() if not device.clears_faults}
    if not (fuses and isolating):
        return feeder, fuses
    behind, found = set[str](), set[str]()
    for branch in (b for b in reversed(Network(feeder).branches) if not b.normally_open):
        isolates = not (behind.isdisjoint(branch.buses[1:]) and isolating.isdisjoint(branch.names))
        if isolates and branch.names <= fuses:
            found |= branch.names
        elif isolates and (branch.names <= isolating or branch.names.isdisjoint(feeder.devices)):
            behind.add(branch.buses[0])
    devices = {name: Device(name, "fuse", manual=True) for name in sorted(found)}
    return replace(feeder, devices={**feeder.devices, **devices}), fuses - found


@dataclass(frozen=True)
class _Way:
    """What lies between a bus and its substation."""

    on_line: bool = False
    """Whether the way has left the busbar."""
    at_head: bool = True
    """Whether all the load of its feeder is still to come."""
    behind_device: bool = False
    behind_manual_breaker: bool = False


def _first_switches(feeder: Feeder, undescribed: set[str], manual: Collection[str]) -> set[str]:
    """The switches without a type that are the first of their feeder, and so its breaker.

    A manual switch counts only at the head, where it carries all the load of its feeder, and
    takes nothing from a remote switch there. So adding one further out changes no other type.
    """
    from ...feeders_dss.grid.network import Network

    if not undescribed:
        return set()
    closed = [b for b in Network(feeder).branches if not b.normally_open]
    leaving = Counter(branch.buses[0] for branch in closed)
    loaded = {load.connection.bus for load in feeder.loads}
    ways = {source.bus: _Way() for source in feeder.sources}
    first: set[str] = set()
    for branch in closed:
        if (way := ways.get(near := branch.buses[0])) is None:
            continue
        if way.on_line and way.at_head and (near in loaded or leaving[near] > 1):
            way = replace(way, at_head=False)
        if way.behind_device:
            pass
        elif any(feeder.devices[n].clears_faults for n in branch.names & feeder.devices.keys()):
            way = replace(way, behind_device=True)
        elif own := branch.names & undescribed:
            if own.isdisjoint(manual):
                if way.at_head or not way.behind_manual_breaker:
                    first |= own
                    way = replace(way, behind_device=True)
            elif way.at_head and not way.behind_manual_breaker:
                first |= own
                way = replace(way, behind_manual_breaker=True)
        if _is_substation(feeder, branch):
            way = _Way()
        elif not way.on_line and branch.name.startswith("line."):
            way = replace(way, on_line=True)
        for bus in branch.buses[1:]:
            ways.setdefault(bus, way)
    return first


def _is_substation(feeder: Feeder, branch: Branch) -> bool:
    """Whether a branch steps down from sub-transmission to the voltage of feeders."""
    if not branch.transforms:
        return False
    high_kv, low_kv = (line_kv(feeder, branch.buses[end]) for end in (0, -1))
    return high_kv > MAX_DISTRIBUTION_KV and LOW_VOLTAGE_KV < low_kv < high_kv / _STEP_DOWN
