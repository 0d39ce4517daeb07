"""The plant's switches and protection: how damage and commands change its state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...feeders_dss.grid.cells import operable_branches
from ...feeders_dss.grid.network import Network, Supply
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.operation.interlocks import Operation, devices, interlock, operate
from ...feeders_dss.operation.protection import Protection
from ...feeders_dss.typing import Bools
from ..common.messages import Message


class Switchgear:
    """Holds the true state and the true damage, and logs every change of either."""

    def __init__(self, network: Network, operable: frozenset[str], state: State) -> None:
        self.network, self.state = network, state
        self._elements = {element.name: element for element in network.feeder.elements}
        self.protection = Protection(network, operable)
        self._indicated = self.protection.as_indicated()
        self._beyond_control = self.protection.devices & ~operable_branches(network, operable)
        """The protective devices that the controller cannot operate."""
        self.damage = Damage()
        self._hidden: set[str] = set()
        """Faults that nobody has reported, and stuck switches that nobody has tried."""
        self._to_put_back: set[str] = set()
        """Open poles, neutrals and sides of loops, which the crew closes after the repair."""
        self.actions: list[Message] = []
        """What has happened since the plant last took them."""
        self.tripped: list[str] = []
        """The buses that protection cut off for an unreported fault, from the source outwards."""
        self.retripped: list[str] = []
        """The buses that protection cut off as they got supply, the nearest to the source first."""

    @property
    def known(self) -> Damage:
        return self.damage.without(self._hidden)

    def apply_event(self, event: Mapping[str, Any], name: str) -> None:
        kind, damage = event["kind"], self.damage
        repairs, clears = dict(damage.expected_repair_min), dict(damage.expected_clear_min)
        if kind == "announce":
            clears.pop(name, None)
        for expected, key in ((repairs, "expected_repair_min"), (clears, "expected_clear_min")):
            if event.get(key) is not None and name in {*damage.names, *_hit(event)}:
                expected[name] = event[key]
        self.damage = replace(damage, expected_repair_min=repairs, expected_clear_min=clears)
        if kind == "stuck":
            self.damage = replace(self.damage, stuck=damage.stuck | {name})
            self._hidden.add(name)
        elif kind == "planned":
            self.damage = replace(self.damage, planned=damage.planned | {name})
        elif kind != "announce":
            self._hidden.discard(name)
            if kind != "report":
                self._break_or_mend(kind, name, event.get("hidden", False))

    def _break_or_mend(self, kind: str, name: str, hidden: bool) -> None:
        network, damage = self.network, self.damage
        index = network.branch_of.get(name)
        if kind == "repair":
            self.damage = damage.without({name})
            self._put_back(name)
        elif (kind == "fault" and not self._is_pole(name)) or self._single_phases_all(name):
            self.damage = replace(
                damage, tripped=damage.tripped - {name}, faulted=damage.faulted | {name}
            )
            # A switch, a source or a DER shows its own fault.
            if hidden and index is not None and not self._indicated.devices[index]:
                self._hidden.add(name)
            before = self.state
            if self._protect(name) and name in self._hidden:
                self.tripped += self._cut_off(before, network.supply(before).buses)
            self._trip_ahead(name)
        else:
            # A pole that opens cuts its own fault off from both sides, so it is merely out.
            if kind == "fault" and name not in self.state.open:
                self.log("protection", "open", name)
            self.damage = replace(
                damage, tripped=damage.tripped | {name}, faulted=damage.faulted - {name}
            )
            out = self.state.open
            if index is not None:
                out |= {name}
                out |= set() if network.closed(out)[index] else network.branches[index].names
            elif name in self._elements:  # a neutral
                out |= {name}
            if name in out - self.state.open:
                self._to_put_back.add(name)
            self.state = replace(self.state, open=out, forming=self.state.forming - {name})

    def _is_pole(self, name: str) -> bool:
        """Whether this is one of several devices of a branch, and able to open."""
        index = self.network.branch_of.get(name)
        if index is None or not self._breaks(index):
            return False
        return len(self.network.branches[index].poles.keys() - self.damage.names - {name}) > 0

    def _single_phases_all(self, name: str) -> bool:
        """Whether this phase of a split bank leaves no load supplied that protection would drop.

        Protection then clears it like a fault.
        """
        network, index = self.network, self.network.branch_of.get(name)
        if index is None or not network.branches[index].split:
            return False
        supply, bus = network.supply(self.state), int(network.branch_bus[index])
        if not supply.buses[bus]:
            return False
        left = network.supply(replace(self.state, open=self.state.open | {name})).loads
        names = (network.branches[k].names for k in self._ways_in(supply, bus))
        cleared = network.supply(replace(self.state, open=self.state.open.union(*names))).loads
        return bool(np.any(cleared != supply.loads) and not np.any(left & ~cleared))

    def _put_back(self, repaired: str) -> None:
        """Closes what needs no plan: a pole beside closed ones, a neutral, or a side of a loop."""
        network, state = self.network, self.state
        closed = network.closed(state.open)
        waiting = (self._to_put_back | {repaired}) & state.open
        waiting -= self.damage.names | self.damage.stuck
        live = network.supply(state).loads
        for name in sorted(waiting):
            index = network.branch_of.get(name)
            if index is None and self._elements[name].normally_open:
                continue
            after = replace(self.state, open=self.state.open - {name})
            if index is not None and not closed[index]:
                after = operate(network, self.state, Operation("close", name), self.damage)
                if not network.looped[index] or np.any(network.supply(after).loads != live):
                    continue
            if interlock(network, after, self.damage) is None:
                for moved in sorted(self.state.open - after.open):
                    if moved != repaired or (index is not None and not closed[index]):
                        self.log("crew", "close", moved)
                self.state = after
        self._to_put_back &= self.state.open

    def _protect(self, name: str) -> bool:
        """Lets protection clear this fault, and returns whether anything tripped."""
        before = self.state
        self._take_trips(self.protection.cleared(before, self.damage, [name]))
        return (self.state.open, self.state.forming) != (before.open, before.forming)

    def _trip_ahead(self, name: str) -> None:
        """Opens a device beyond the controller's reach for a fault that has no supply yet.

        It would trip the moment that supply came back, and nobody could open it before.
        """
        network, before = self.network, self.state
        if not self._beyond_control.any():
            return
        normal = State.normal(network.feeder, Conditions.nominal(network.feeder))
        opened = self.protection.cleared(normal, self.damage, [name]).open - normal.open
        if all(self._beyond_control[network.branch_of[device]] for device in opened):
            after = replace(before, open=before.open | opened)
            if np.array_equal(network.supply(after).nodes, network.supply(before).nodes):
                self._take_trips(after)

    def _take_trips(self, after: State) -> None:
        network, before, self.state = self.network, self.state, after
        closed = network.closed(after.open)
        for index in sorted({network.branch_of[name] for name in after.open - before.open}):
            branch = network.branches[index]
            opened = [e.name for e in branch.elements if e.name in after.open - before.open]
            for name in opened:
                self.log("protection", "open", name)
            if closed[index] or branch.looped:
                self._to_put_back.update(opened)
        for name in sorted(before.forming - after.forming):
            self.log("protection", "stop", name)

    def _ways_in(self, supply: Supply, bus: int) -> list[int]:
        return self.protection.ways_in(supply, bus, self.protection.breaking(self.damage))

    def _breaks(self, branch: int) -> bool:
        return bool(self.protection.devices[branch]) and not self._stuck(branch)

    def _stuck(self, branch: int | None) -> frozenset[str]:
        return (
            frozenset()
            if branch is None
            else self.damage.stuck & self.network.branches[branch].names
        )

    def _defects(self, operation: Operation) -> frozenset[str]:
        """What makes an operation fail: its switch is stuck, or shows a fault as it is to close."""
        branch = self.network.branch_of.get(operation.name)
        if branch is None or operation.verb != "close":
            return self._stuck(branch)
        unreported = self.damage.faulted & self._hidden
        return self._stuck(branch) | (unreported & self.network.branches[branch].names)

    def command(self, operations: Sequence[Operation], settings: State) -> bool:
        """Makes the operations, with the settings that go with them. False if one failed."""
        network, before = self.network, self.state
        after = before.with_settings_of(settings)
        for operation in operations:
            after = operate(network, after, operation, self.damage)
        # A crew may give supply to a known fault that has a protective device of its own.
        by_crew = bool(operations) and all(operation.by == "crew" for operation in operations)
        left = self.protection.cleared(after, self.known) if by_crew else after
        blocked = interlock(network, left, self.known) is not None
        failing = [operation for operation in operations if self._defects(operation)]
        if failing and not blocked:
            for operation in failing:
                self._hidden -= self._defects(operation)
                self.log(operation.by, f"failed_{operation.verb}", operation.name)
            return False
        self.apply_settings(before.with_settings_of(settings), "controller")
        for operation in operations:
            if blocked:
                self.log("protection", f"block_{operation.verb}", operation.name)
            else:
                self.operate(operation)
        for name in sorted(self.known.faulted) if by_crew else ():
            self._protect(name)
        after, unknown = self.state, sorted(self._hidden & self.damage.faulted)
        if not sum(self._protect(name) for name in unknown):
            return True
        self.retripped = self._cut_off(after, ~network.supply(before).buses)
        return False

    def _cut_off(self, before: State, among: Bools) -> list[str]:
        """The buses `among` these that have lost supply since `before`, nearest first.

        They start behind the last remote switch that the unreported fault's current has passed.
        """
        supply, unknown = self.network.supply(before), self._hidden & self.damage.faulted
        among = (
            among
            & ~self.network.supply(self._indicated.cleared(before, self.damage, unknown)).buses
        )
        lost = np.flatnonzero(
            among & supply.buses & ~self.network.supply(self.state).buses
        ).tolist()
        return [
            self.network.bus_names[bus]
            for bus in sorted(lost, key=lambda bus: len(supply.path(bus)))
        ]

    def operate(self, operation: Operation) -> None:
        before, self.state = self.state, operate(self.network, self.state, operation, self.damage)
        for name in devices(self.network, before, self.state, operation):
            self.log(operation.by, operation.verb, name)

    def apply_settings(self, state: State, by: str) -> None:
        """Takes a state that differs in its settings only."""
        feeder, before, self.state = self.network.feeder, self.state, state
        for r in np.flatnonzero(before.taps != state.taps):
            self.log(by, "set_tap", feeder.regulators[r].name, float(state.taps[r]))
        for k in np.flatnonzero(before.shunts_on != state.shunts_on):
            self.log(by, "set_capacitor", feeder.shunts[k].name, float(state.shunts_on[k]))

    def log(self, by: str, action: str, element: str, value: float | None = None) -> None:
        self.actions.append({"by": by, "action": action, "element": element, "value": value})


def _hit(event: Mapping[str, Any]) -> Sequence[str]:
    return event["targets"] if event["kind"] in ("trip", "fault", "planned") else ()
