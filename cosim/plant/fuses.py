"""Fuses at the heads of laterals. They only protect: the controller cannot operate them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import Operation
from ...feeders_dss.typing import Bools
from ...scenarios.case import Case
from .switchgear import Switchgear


def switchgear_of(case: Case, network: Network, state: State) -> Switchgear:
    """The switchgear of a case in this state, with its lateral fuses if it has any."""
    if case.fuses:
        return FusedSwitchgear(network, case.operable, state, case.fuses)
    return Switchgear(network, case.operable, state)


class FusedSwitchgear(Switchgear):
    """Switchgear with lateral fuses, each of which blows for a fault with no switch in between.

    It blows on a dead feeder too, as it would the moment that supply came back. While the fault
    is joined to it, its branch counts as tripped, so it adds no choice to a decision. After that
    it is like a repaired line, which a crew closes once that is safe.
    """

    def __init__(
        self, network: Network, operable: frozenset[str], state: State, fuses: frozenset[str]
    ) -> None:
        super().__init__(network, operable, state)
        self._fuses = {network.branch_of[name] for name in fuses if name in network.branch_of}
        self._blown: frozenset[str] = frozenset()
        """The elements that count as tripped only because of their fuse."""
        self._feeding = {
            network.bus_index[bus]: index
            for index, branch in enumerate(network.branches)
            if not (branch.normally_open or branch.closing)
            for bus in branch.buses[1:]
        }

    def apply_event(self, event: Mapping[str, Any], name: str) -> None:
        if event["kind"] in ("announce", "report", "stuck"):
            super().apply_event(event, name)
            return
        if self.network.branch_of.get(name) in self._fuses:  # The blown fuse shows where it is.
            event = {**event, "hidden": False}
        self.damage = replace(self.damage, tripped=self.damage.tripped - self._blown)
        self._blown = frozenset()
        super().apply_event(event, name)
        self._blow(self.damage.faulted)

    def _protect(self, name: str) -> bool:
        blew = self._blow(frozenset({name}))
        return super()._protect(name) or blew

    def _blow(self, faults: frozenset[str]) -> bool:
        """Opens the fuses of these faults, and returns whether any of them was still whole."""
        closed = self.network.closed(self.state.open)
        fuses = sorted(set(self._fuses_of(faults, closed)))
        for fuse in fuses:
            branch = self.network.branches[fuse]
            if closed[fuse]:
                self.operate(Operation("open", branch.name, "protection"))
            self._blown |= branch.names - self.damage.names
        self.damage = replace(self.damage, tripped=self.damage.tripped | self._blown)
        return bool(closed[fuses].any())

    def _fuses_of(self, faults: frozenset[str], closed: Bools) -> Iterator[int]:
        network = self.network
        for name in faults:
            branch = network.branch_of.get(name)
            if branch is None:
                buses = network.fault_buses(frozenset({name}), closed)
                branch = self._feeding.get(buses[0]) if buses else None
            while branch is not None and branch not in self._fuses:
                if not closed[branch] or self._breaks(branch):
                    break
                branch = self._feeding.get(int(network.branch_bus[branch]))
            if branch is not None and branch in self._fuses:
                yield branch
