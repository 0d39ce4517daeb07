"""The controller's picture of the feeder, made of its devices' latest reports."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.network import Supply
from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import Operation, interlock, operate
from ...feeders_dss.operation.protection import Protection
from ...feeders_dss.typing import Bools
from ..common.messages import DESK, Message
from .devices import Devices, writable
from .schema import Telemetry

_DEAD_PU = 0.1
"""The voltage below which a meter shows that its place has no supply."""


class Picture:
    """What has been reported, and what follows from it for devices that are silent."""

    def __init__(self, devices: Devices, first: State) -> None:
        self._devices, self._network = devices, devices.network
        self._protection = Protection(self._network, devices.case.operable)
        self.reported = first
        """The state as the reports have it."""
        self.damage = Damage()
        self.extra: Message = {}
        self.latest: dict[str, Telemetry] = {}
        """Each device's latest report that told its status."""
        self._assumed: set[str] = set()
        """The devices that protection must have opened or stopped, though they have not said so."""
        self._news_s: dict[str, float] = {}
        self._fault_s: dict[str, float] = {}
        self._news: list[str] = []
        self._cleared: set[str] = set()
        """What protection has opened or stopped for a fault since the last decision."""
        self._passed: set[str] = set()
        """The switches whose fault indicators have been set since then."""
        self._island_trips = 0
        self._live_before: Bools | None = None
        """The buses that had supply before the latest closing."""

    @property
    def state(self) -> State:
        """The likeliest state, with which the controller plans."""
        opened = (self._devices.elements(name) for name in self._assumed)
        state = self.reported
        return replace(state, open=state.open.union(*opened), forming=state.forming - self._assumed)

    def take(self, report: Telemetry) -> set[str]:
        """Takes a report in, and returns the devices whose position or news it changes."""
        name, before, latest = report.device, self.state, self.latest.get(report.device)
        device, reported = self._devices[name], self.reported
        told = report.closed is not None or report.forming is not None
        if not (told or report.settings or report.p_kw or name == DESK):
            return set()
        self.latest[name] = report
        news = self._take_indications(report, latest)
        if name == DESK:
            news |= self._take_desk(report)
        if told:
            self._assumed.discard(name)
        if report.closed is not None and not self._left_to_desk(report):
            elements = self._devices.elements(name)
            opened = report.open or (() if report.closed else elements)
            self.reported = replace(reported, open=(reported.open - elements).union(opened))
        if report.forming is not None:
            forming = (reported.forming - {name}).union([name] * report.forming)
            self.reported = replace(self.reported, forming=forming)
        if any(device.settings(reported).get(k) != v for k, v in report.settings.items()):
            self.reported = writable(self.reported)
            if report.home_kw is not None and self.reported.home_kw is None:
                self.reported = replace(self.reported, home_kw=np.zeros(len(reported.pickup)))
            device.write(report.settings, self.reported)
        after = self.state
        moved = (before.open ^ after.open) | (before.forming ^ after.forming)
        return {self._devices.name_of(n) for n in moved} | ({DESK} if news else set())

    def note_closing(self) -> None:
        """Notes what has supply before a closing, so that a trip can be put down to it."""
        self._live_before = self._network.supply(self.state).buses

    def infer(self, silent: Collection[str], since_s: float) -> None:
        """Takes those devices to have tripped that known damage or dead meters point at."""
        out = {self._devices.name_of(n) for n in self.damage.tripped} & set(silent)
        self._assumed |= {name for name in out if self._is_out(name)}
        state = self.state
        cleared = self._protection.cleared(state, self.damage)
        moved = (cleared.open - state.open) | (state.forming - cleared.forming)
        self._assumed |= {self._devices.name_of(name) for name in moved}
        while silent and (name := self._above_dead_meter(silent, since_s)):
            self._assumed.add(name)
            self._cleared.add(name)

    def findings(self) -> Message:
        """The news and the trips since the last call, as the controller's `measurements` have them.

        `tripped` and `retripped` are the buses that protection cut off for no known fault: those
        that had supply, and those that a closing was to give it to.
        """
        network, state = self._network, self.state
        found: Message = {"news": self._news, "trips": self._island_trips}
        found |= {"tripped": [], "retripped": []}
        if self._cleared:
            before = self._devices.reclosed(state, self._cleared - self.damage.tripped)
            supply = network.supply(self._protection.cleared(before, self.damage))
            dark = supply.buses & ~network.supply(state).buses & ~self._ahead_of_faults(supply)
            lost = np.flatnonzero(dark).tolist()
            lost.sort(key=lambda bus: len(supply.path(bus)))
            had = self._live_before
            anew = [bus for bus in lost if had is not None and not had[bus]]
            found["retripped" if anew else "tripped"] = [network.bus_names[b] for b in anew or lost]
        self._news, self._island_trips, self._live_before = [], 0, None
        self._cleared, self._passed = set(), set()
        return found

    def at_worst(self, unconfirmed: Iterable[Operation]) -> State:
        """The state in which all is closed and running that has not been confirmed otherwise."""
        state = self.reported
        for operation in unconfirmed:
            state = operate(self._network, state, operation, Damage())
        return replace(
            state,
            open=state.open | (self.damage.tripped & self._network.branch_of.keys()),
            forming=state.forming - self.damage.names,
        )

    def allows(self, worst: State, operations: Iterable[Operation]) -> bool:
        """Whether these operations pass the interlocks even from the `worst` state.

        A fault that seems live already has tripped a device that has yet to say so.
        """
        network, damage, after = self._network, self.damage, worst
        supply = network.supply(worst)
        dead = frozenset(name for name in damage.faulted if supply.live_fault_bus(name) is None)
        damage = replace(damage, faulted=dead, tripped=damage.names - dead)
        for operation in operations:
            after = operate(network, after, operation, self.damage)
            if operation.by == "crew":  # it may give supply to a fault that has its own device
                after = self._protection.cleared(after, damage)
        return interlock(network, after, damage) is None

    def _ahead_of_faults(self, supply: Supply) -> Bools:
        """The buses that a fault's current has passed through, as the indicators behind show."""
        network, ahead = self._network, np.zeros(len(supply.buses), bool)
        passed = [network.branch_of[name] for name in self._passed]
        closed = supply.closed.copy()
        closed[passed] = False
        part = network.components(closed)
        for branch in passed:
            ends = network.ends(network.branches[branch].name)
            ahead |= part == part[min(ends, key=lambda bus: len(supply.path(bus)))]
        return ahead

    def _is_out(self, name: str) -> bool:
        return (self._devices.elements(name) or {name}) <= self.damage.tripped

    def _left_to_desk(self, report: Telemetry) -> bool:
        """Whether the desk has since told the position of this line, which is no switch."""
        desk = self.latest.get(DESK)
        is_later = desk is not None and desk.open is not None and desk.sequence > report.sequence
        return is_later and not self._devices[report.device].is_switch

    def _take_indications(self, report: Telemetry, latest: Telemetry | None) -> bool:
        new = {n for n, at_s in (report.fault_s or {}).items() if at_s > self._fault_s.get(n, -1.0)}
        self._fault_s |= report.fault_s or {}
        self._cleared |= new
        if report.passed_s not in (None, latest and latest.passed_s):
            self._passed.add(report.device)
        overloaded = report.overload_s not in (None, latest and latest.overload_s)
        self._island_trips += overloaded
        return bool(new) or overloaded

    def _take_desk(self, report: Telemetry) -> bool:
        before = self.damage.to_json(), self.extra, self._news_s
        if report.damage is not None:
            self.damage = Damage.from_json(Damage().to_json() | report.damage.model_dump())
        if report.extra is not None:
            self.extra = report.extra
        if report.news_s is not None:
            self._news += [n for n, at_s in report.news_s.items() if self._news_s.get(n) != at_s]
            self._news_s = report.news_s
        if report.open is not None:
            told_later = (
                self._devices.elements(name)
                for name, own in self.latest.items()
                if own.closed is not None and own.sequence > report.sequence
            )
            kept = self._devices.switched.union(*told_later)
            opened = (self.reported.open & kept) | (frozenset(report.open) - kept)
            self.reported = replace(self.reported, open=opened)
        return before != (self.damage.to_json(), self.extra, self._news_s)

    def _above_dead_meter(self, silent: Collection[str], since_s: float) -> str | None:
        """The silent switch or source nearest to a meter that should have voltage and has none."""
        network, supply = self._network, self._network.supply(self.state)
        for name, report in self.latest.items():
            if not report.v_pu or max(report.v_pu) > _DEAD_PU or report.time_s < since_s:
                continue
            device = self._devices[name]
            if device.branch is not None:
                bus = int(network.branch_bus[device.branch])
            elif device.der is not None:
                bus = int(network.der_bus[device.der])
            else:
                continue
            way = [network.branches[k].name for k, _ in supply.path(bus)]
            for above in (*way, supply.source_at(bus)):
                if above is not None and above in silent and above not in self._assumed:
                    return above
        return None
