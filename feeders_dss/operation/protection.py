"""Protection alone: which devices trip for a fault, and what crews close when nobody switches.

The plant, the strategy `none` and the controller's yardstick all use these rules.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from ..grid.cells import operable_branches
from ..grid.network import Network, Supply
from ..grid.state import Damage, State
from ..typing import Bools
from .interlocks import Operation, interlock, operate, operations_between


class Protection:
    """The selective protection of a feeder.

    Only a breaker, a recloser or a fuse clears a fault. It trips when its fault is energised,
    whenever that fault came.
    """

    def __init__(self, network: Network, operable: frozenset[str]) -> None:
        self.network, self._operable = network, operable
        feeder = network.feeder
        declared, clearing = feeder.declared_switches(), feeder.fault_clearing(operable)
        self.devices = operable_branches(network, clearing)
        """The branches that open for a fault."""
        self._lone_poles = [
            name
            for branch in network.branches
            if branch.split and not branch.transforms
            if branch.names <= declared and branch.names <= clearing
            for name in sorted(branch.names)
        ]
        """The switches on phases that take separate ways, the nearest to the source first."""

    def as_indicated(self) -> Protection:
        """The same protection, in which every remote switch counts as a device.

        A remote switch reports whether fault current has passed it. So what this protection would
        cut off is what the control room knows of where a fault is.
        """
        indicated, feeder = copy(self), self.network.feeder
        remote = frozenset(name for name, device in feeder.devices.items() if not device.manual)
        indicated.devices = self.devices | operable_branches(self.network, remote & self._operable)
        return indicated

    def breaking(self, damage: Damage) -> Bools:
        """The devices that are not stuck."""
        breaks, branch_of = self.devices.copy(), self.network.branch_of
        breaks[[branch_of[name] for name in damage.stuck if name in branch_of]] = False
        return breaks

    def cleared(self, state: State, damage: Damage, faults: Collection[str] | None = None) -> State:
        """The state once these faults, by default all, are dead.

        The nearest device on each way from a fault to its source opens. Without one, the source
        stops. A faulted device opens by itself, with or without supply.
        """
        network, breaks = self.network, self.breaking(damage)
        faults = sorted(damage.faulted if faults is None else faults)
        for name in faults:
            if name in network.branch_of and breaks[network.branch_of[name]]:
                state = operate(network, state, Operation("open", name), damage)
        while True:
            supply, before = network.supply(state), state
            for name in faults:
                if (bus := supply.live_fault_bus(name)) is None:
                    continue
                if opened := self._opening(before, damage, name, bus):
                    state = replace(state, open=state.open | opened)
                else:
                    state = replace(state, forming=state.forming - {supply.source_at(bus)})
            if state is before:
                return state

    def ways_in(self, supply: Supply, bus: int, breaks: Bools) -> list[int]:
        """The devices through which a fault at a live bus is fed; none if its source is inside."""
        network = self.network
        if not network.meshed:
            return [k for k, _ in supply.path(bus) if breaks[k]][:1]
        section = network.components(supply.closed & ~breaks)
        inside, source = section == section[bus], supply.grid_forming_sources[supply.island[bus]]
        root = network.bus_index[network.grid_forming_sources[source].bus]
        if inside[root]:
            return []
        crossing = inside[network.link_from] != inside[network.link_to]
        border = network.link_branch[crossing & supply.closed[network.link_branch]].tolist()
        outside = supply.closed.copy()
        outside[border] = False
        part = network.components(outside)
        return [k for k in border if part[root] in part[network.ends(network.branches[k].name)]]

    def putting_back(
        self, state: State, normal: State, damage: Damage
    ) -> Iterator[tuple[Operation, State]]:
        """The crews' operations towards the normal state, each with the state that it leaves.

        They close no device with a known fault directly behind it. A fault further on has a
        device of its own, which trips when supply returns.
        """
        network = self.network
        for operation in operations_between(network, state, normal):
            after = operate(network, state, operation, damage)
            if operation.name in damage.stuck or not operations_between(network, state, after):
                continue
            if self._guards_fault(operation, state, damage):
                continue
            after = self.cleared(after, damage)
            held = operation in operations_between(network, state, after)
            if held and not interlock(network, after, damage):
                state = after
                yield replace(operation, by="crew"), state

    def left_alone(self, present: State, normal: State, damage: Damage) -> State:
        """The state that protection and crews would have reached under this damage.

        Switches between dead buses stay as they are in `present`.
        """
        network, state = self.network, replace(normal, open=present.open)
        # A faulted switch that clears no fault is open only because somebody has opened it.
        state = replace(state, open=state.open - self._opened_by_hand(normal, damage))
        for operation in operations_between(network, state, normal):
            if network.branches[network.branch_of[operation.name]].names.isdisjoint(damage.stuck):
                state = operate(network, state, operation, damage)
        state = self.cleared(replace(state, forming=normal.forming - damage.names), damage)
        live, opened = network.supply(state).buses, set(state.open)
        for name in (state.open ^ present.open) & network.branch_of.keys():
            if not live[network.ends(name)].any():
                opened ^= {name}
        return replace(state, open=frozenset(opened))

    def _opened_by_hand(self, normal: State, damage: Damage) -> frozenset[str]:
        return damage.faulted.difference(damage.stuck, damage.tagged, normal.open)

    def _guards_fault(self, operation: Operation, state: State, damage: Damage) -> bool:
        if operation.verb != "close" or not damage.faulted:
            return False
        network, closed = self.network, self.network.closed(state.open)
        section = network.components(closed & ~self.breaking(damage))
        near = section[network.branch_bus[network.branch_of[operation.name]]]
        beyond = set(section[network.ends(operation.name)]) - {near}
        return bool(np.isin(section[network.fault_buses(damage.faulted, closed)], [*beyond]).any())

    def _opening(self, state: State, damage: Damage, fault: str, bus: int) -> set[str]:
        """The elements that open for a live fault: single poles where that is enough."""
        network, breaks, supply = self.network, self.breaking(damage), self.network.supply(state)
        if self._lone_poles:
            section = network.components(supply.closed & ~breaks)
            near = [p for p in self._lone_poles if section[bus] in section[network.ends(p)]]
            if opened := self._fewest(state, [p for p in near if p not in damage.stuck], fault):
                return opened
        ways_in = [network.branches[k] for k in self.ways_in(supply, bus, breaks)]
        poles = sorted(ways_in[0].poles.keys() - state.open) if ways_in else []
        if len(poles) > 1 and 0 < len(opened := self._fewest(state, poles, fault)) < len(poles):
            return opened
        return {name for branch in ways_in for name in branch.names}

    def _fewest(self, state: State, poles: list[str], fault: str) -> set[str]:
        """The last of these poles on each conductor to the fault; none if they cannot clear it."""

        def clears(opened: set[str]) -> bool:
            supply = self.network.supply(replace(state, open=state.open | opened))
            return supply.live_fault_bus(fault) is None

        if not clears(opened := set(poles) - state.open):
            return set()
        for pole in poles:
            opened -= {pole} if clears(opened - {pole}) else set()
        return opened
