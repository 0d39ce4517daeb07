"""The devices of a feeder that send telemetry and take commands."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...feeders_dss.grid.cells import operable_branches
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import Operation
from ...scenarios.case import Case
from ...scenarios.hazards.draws import Draws
from ...scenarios.schema.communication import CommunicationSettings
from ..common.messages import DESK, Message
from .schema import Command


def uses_link(case: Case) -> bool:
    """Whether the run goes by messages. Protection alone needs none."""
    return case.scenario.communication is not None and case.scenario.controller.strategy != "none"


def ticks_in_step(case: Case) -> int:
    """The units of time in a step of gridmend's own worlds: milliseconds, if it has a link."""
    return round(60_000 * case.scenario.step_min) if uses_link(case) else 1


def link_settings(case: Case) -> CommunicationSettings:
    return case.scenario.communication or CommunicationSettings()


def operation_of(command: Command) -> Operation | None:
    """The operation that a command orders, if it orders any."""
    if command.closed is not None:
        return Operation("close" if command.closed else "open", command.device, command.by)
    if command.forming is not None:
        return Operation("start" if command.forming else "stop", command.device, command.by)
    return None


@dataclass(frozen=True)
class Device:
    """One end of the link in the field, with its places in the network's arrays."""

    name: str
    branch: int | None = None
    der: int | None = None
    load: int | None = None
    regulator: int | None = None
    shunt: int | None = None
    is_switch: bool = False
    """Whether it is an operable switch. Other branches are moved by crews, and have no radio."""
    forms: bool = False
    """Whether it can hold the voltage of an island."""
    metered: bool = False
    awaited: bool = False
    """Whether its status can change by itself, so that a decision waits for its report."""

    @property
    def scanned(self) -> bool:
        """Whether it reports unasked as each step begins."""
        return self.awaited or self.metered

    def settings(self, state: State) -> Message:
        """The device's settings in a state, by the names of their fields."""
        found: Message = {}
        if self.der is not None:
            kva = complex(state.der_kva[self.der])
            found |= {"p_set_kw": kva.real, "q_set_kvar": kva.imag}
        if self.load is not None:
            found["pickup"] = float(state.pickup[self.load])
            if state.home_kw is not None:
                found["home_kw"] = float(state.home_kw[self.load])
        if self.regulator is not None:
            found["tap"] = round(float(state.taps[self.regulator]))
        if self.shunt is not None:
            found["on_share"] = float(state.shunts_on[self.shunt])
        return found

    def write(self, settings: Mapping[str, Any], state: State) -> None:
        """Writes those of its settings that are given into the arrays of a state."""
        places = {
            "p_set_kw": (state.der_kva.real, self.der),
            "q_set_kvar": (state.der_kva.imag, self.der),
            "pickup": (state.pickup, self.load),
            "home_kw": (state.home_kw, self.load),
            "tap": (state.taps, self.regulator),
            "on_share": (state.shunts_on, self.shunt),
        }
        for field, (values, index) in places.items():
            if settings.get(field) is not None and values is not None:
                values[index] = settings[field]


def writable(state: State) -> State:
    """A copy of a state whose arrays `Device.write` may change."""
    arrays: Message = {k: v.copy() for k, v in vars(state).items() if isinstance(v, np.ndarray)}
    return replace(state, **arrays)


class Devices(Mapping[str, Device]):
    """The devices of a scenario, by name. A bank or parallel elements go by their first's name."""

    def __init__(self, case: Case, network: Network) -> None:
        self.case, self.network = case, network
        feeder = case.feeder
        roles: dict[str, Message] = defaultdict(dict, {DESK: {"awaited": True}})
        operable = operable_branches(network, case.operable).tolist()
        for k, branch in enumerate(network.branches):
            roles[branch.name] |= {"branch": k, "is_switch": operable[k], "awaited": operable[k]}
        for name in network.grid_forming_sources:
            roles[name] |= {"forms": True, "metered": True, "awaited": True}
        for k, der in enumerate(feeder.ders):
            roles[der.name] |= {"der": k, "metered": True, "awaited": True}
        for k, load in enumerate(feeder.loads):
            roles[load.name] |= {"load": k, "awaited": case.homes is not None}
        for k, regulator in enumerate(feeder.regulators):
            roles[regulator.name] |= {"regulator": k, "awaited": True}
        for k, shunt in enumerate(feeder.shunts):
            roles[shunt.name] |= {"shunt": k, "awaited": True}
        switches = [b.name for b, on in zip(network.branches, operable, strict=True) if on]
        for name in (*self._drawn(switches), *self._drawn([load.name for load in feeder.loads])):
            roles[name]["metered"] = True
        for name in case.meters:
            roles[self.name_of(name)]["metered"] = True
        self._devices = {name: Device(name, **role) for name, role in roles.items()}
        self.known_names = frozenset(roles).union(element.name for element in feeder.elements)
        """The names of all devices and elements."""
        self.switched = frozenset[str]().union(*map(self.elements, switches))
        """The elements of the operable switches. The desk reports on all others."""

    def __getitem__(self, name: str) -> Device:
        return self._devices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._devices)

    def __len__(self) -> int:
        return len(self._devices)

    def name_of(self, element: str) -> str:
        """The name of the device that opens and closes an element, or else its own."""
        branch = self.network.branch_of.get(element)
        return element if branch is None else self.network.branches[branch].name

    def elements(self, name: str) -> frozenset[str]:
        """The elements that a device opens; none if it is no branch."""
        branch = self[name].branch
        return frozenset() if branch is None else self.network.branches[branch].names

    def is_remote(self, name: str) -> bool:
        """Whether a switch or a source is operated over the link, as long as it is online."""
        device, feeder = self[name], self.case.feeder
        return device.forms or (device.is_switch and not feeder.device(name).manual)

    def reclosed(self, state: State, names: Iterable[str]) -> State:
        """The state before protection opened or stopped these elements."""
        names = frozenset(names)
        sources = names & self.network.grid_forming_sources.keys()
        opened = frozenset[str]().union(*(self.elements(self.name_of(n)) for n in names - sources))
        return replace(state, open=state.open - opened, forming=state.forming | sources)

    def by_hand_min(self, operation: Operation) -> float:
        """The minutes that a crew needs for an operation that is normally made remotely."""
        remote = operation.by != "crew" and self.is_remote(self.name_of(operation.name))
        return self.case.scenario.switches.manual_min if remote else 0.0

    def _drawn(self, names: list[str]) -> list[str]:
        """The metered share of these. A larger share keeps the meters of a smaller one."""
        draws = Draws(self.case.scenario.seed, "communication/meters")
        count = round(link_settings(self.case).metered * len(names))
        return sorted(names, key=draws.uniform)[:count]
