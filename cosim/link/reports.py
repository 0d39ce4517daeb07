"""What the plant's devices report, and when."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...feeders_dss.operation.solution import Solution
from ...feeders_dss.typing import Floats
from ..common.messages import DESK, Message
from ..plant.plant import Plant
from .channel import SAME_S
from .devices import Devices
from .meters import Meters
from .schema import Command

_REPEATS_S = (1.0, 3.0, 9.0)
"""The seconds after a change at which its report is sent again, since nobody may ask for it."""
_REPORTED_BY_DEVICES = (
    *("step", "state", "damage", "news", "tripped", "retripped", "memory", "stored_kwh"),
    *("load_scale", "available_kw", "trips"),
)
"""The plant's own knowledge, which the controller must work out from telemetry."""


class Reports:
    """Devices report as each step begins, when their status changes, and when they are asked."""

    def __init__(self, plant: Plant, devices: Devices, meters: Meters) -> None:
        self._plant, self._devices, self._meters = plant, devices, meters
        self._extra: Message = {}
        self._news_s: dict[str, float] = {}
        self._fault_s: dict[str, dict[str, float]] = {}
        self._overload_s: dict[str, float] = {}
        self._passed_s: dict[str, float] = {}
        self._actions = self._island_trips = 0
        """How many of the step's actions and island trips have been seen."""
        self._status: dict[str, Any] = {}
        self._sendings: dict[str, list[float]] = {}
        """The times at which each device is yet to report unasked."""
        self._read: tuple[Any, Any] | None = None

    def begin_step(self) -> None:
        self._actions = self._island_trips = 0

    def take_status(self, measurements: Mapping[str, Any], now_s: float) -> None:
        """Gives the desk what the plant's latest events have brought."""
        self._news_s |= dict.fromkeys(measurements["news"], now_s)
        self._extra = {
            key: value
            for key, value in measurements.items()
            if key not in _REPORTED_BY_DEVICES and value is not None
        }
        if earliest_min := measurements["memory"]["earliest_min"]:
            self._extra["earliest_min"] = earliest_min

    def take_trips(self, now_s: float) -> None:
        """Sets the indications for what protection has done since the last call."""
        ledger = self._plant.ledger
        overloaded = ledger.island_trips[self._island_trips :]
        cleared = []
        for action in ledger.actions[self._actions :]:
            name = action["element"]
            if action["by"] != "protection" or action["action"] not in ("open", "stop"):
                continue
            if name in overloaded:
                self._overload_s[name] = now_s
            else:
                device = self._devices.get(self._devices.name_of(name))
                teller = device.name if device and (device.is_switch or device.forms) else DESK
                self._fault_s[teller] = self._fault_s.get(teller, {}) | {name: now_s}
                cleared.append(name)
        self._passed_s |= dict.fromkeys(self._in_fault_paths(cleared), now_s)
        self._actions, self._island_trips = len(ledger.actions), len(ledger.island_trips)

    def take_state(self, solution: Solution | None, now_s: float, scan: bool) -> None:
        """Reads the meters in a new state, and lets the devices report that have news."""
        self.take_trips(now_s)
        self._read = (solution.v_pu, self._meters.powers_in(solution)) if solution else None
        for name, device in self._devices.items():
            if device.awaited:
                status = self.is_offline(name), self._standing(name)
                if self._status.setdefault(name, status) != status:
                    self._status[name] = status
                    self._announce(name, now_s)
            if scan and device.scanned:
                self._sendings[name] = sorted({now_s, *self._sendings.get(name, ())})

    @property
    def next_s(self) -> float:
        """When a device next reports unasked."""
        return min((times[0] for times in self._sendings.values()), default=math.inf)

    def due(
        self, now_s: float, asked: Sequence[Command], done: Sequence[Command]
    ) -> Iterator[tuple[str, int | None]]:
        """The devices that report now, each with the command that it answers, if any."""
        for command in done:
            self._announce(command.device, now_s)
        by_hand = {command.device for command in done if command.by_hand}
        answering = {command.device for command in asked}
        yield from ((command.device, command.sequence) for command in asked)
        for name, times in list(self._sendings.items()):
            later = [time_s for time_s in times if time_s > now_s + SAME_S]
            is_due = len(later) < len(times) and name not in answering
            if is_due and (name in by_hand or not self.is_offline(name)):
                yield name, None
            self._sendings[name] = later
            if not later:
                del self._sendings[name]

    def is_offline(self, name: str) -> bool:
        offline = self._plant.offline
        return bool(offline) and not offline.isdisjoint({name, *self._devices.elements(name)})

    def of(self, name: str, stored_kwh: Floats) -> Message:
        """The status, the settings and the readings of a device."""
        plant, device = self._plant, self._devices[name]
        fields = self._standing(name) | device.settings(plant.state)
        if device.der is not None:
            der = plant.case.feeder.ders[device.der]
            if der.stores_energy:
                fields["stored_kwh"] = float(stored_kwh[device.der])
            live = plant.network.supply(plant.state).buses[plant.network.der_bus[device.der]]
            if der.renewable and (live or der.external):
                fields["available_kw"] = float(plant.period.conditions.available_kw[device.der])
        if device.metered and self._read:
            fields |= self._meters.readings(name, *self._read)
        return fields

    def position(self, name: str) -> Message:
        """Whether a switch is closed, or a source forms an island."""
        state, device = self._plant.state, self._devices[name]
        fields: Message = {"forming": name in state.forming} if device.forms else {}
        if device.branch is not None:
            elements = self._devices.elements(name)
            fields["closed"] = bool(self._plant.network.supply(state).closed[device.branch])
            if (opened := elements & state.open) != (set() if fields["closed"] else elements):
                fields["open"] = sorted(opened)
        return fields

    def _in_fault_paths(self, cleared: list[str]) -> Iterator[str]:
        """The remote switches that carried a fault's current until these elements cleared it."""
        if not cleared:
            return
        network, damage = self._plant.network, self._plant.gear.damage
        before = self._devices.reclosed(self._plant.state, cleared)
        supply = network.supply(replace(before, open=before.open | damage.tripped))
        for bus in (supply.live_fault_bus(fault) for fault in damage.faulted):
            way = (network.branches[k].name for k, _ in (() if bus is None else supply.path(bus)))
            yield from filter(self._devices.is_remote, way)

    def _announce(self, name: str, now_s: float) -> None:
        self._sendings[name] = [now_s, *(now_s + wait_s for wait_s in _REPEATS_S)]

    def _standing(self, name: str) -> Message:
        """The part of a device's report whose change is news."""
        fields, state = self.position(name), self._plant.state
        if name in self._fault_s:
            fields["fault_s"] = self._fault_s[name]
        if name in self._passed_s:
            fields["passed_s"] = self._passed_s[name]
        if name in self._overload_s:
            fields["overload_s"] = self._overload_s[name]
        if name == DESK:
            fields |= {
                "damage": self._plant.gear.known.to_json(),
                "open": sorted(state.open - self._devices.switched),
                "news_s": dict(self._news_s),
                "extra": self._extra,
            }
        return fields
