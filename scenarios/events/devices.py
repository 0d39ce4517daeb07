"""Where the fault is when a log names only the protective device that opened."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING

from ...feeders_dss.grid.feeder import Feeder
from ..reading.definitions import definitions

if TYPE_CHECKING:
    from ...feeders_dss.grid.branches import Branch

_CONTROLS = ("fuse", "recloser", "relay", "swtcontrol")


class ProtectiveDevices:
    """The switches, breakers, reclosers and fuses of a feeder file."""

    def __init__(self, feeder: Feeder, switching: frozenset[str]) -> None:
        """Finds the feeder's devices.

        `switching` has the further elements that can open: operable lines and lateral fuses.
        """
        self._feeder = feeder
        self._devices = {e.name for e in feeder.elements if e.is_switch and not e.normally_open}
        self._switching = switching | self._devices

    def __contains__(self, name: str) -> bool:
        return name in self._devices

    def opened_by(self, written: str) -> str | None:
        """The element that a Fuse, Recloser, Relay or SwtControl of this name opens."""
        return self._controlled.get(written.lower())

    def fault_behind(self, device: str) -> tuple[str, ...]:
        """The elements to fault, so that the device opens and the section behind it stays dark.

        That is the first line of the section. A section that is only a bus has none, and there
        every switch around it is out.
        """
        branch = next((b for b in self._branches if device in b.names), None)
        if branch is None:
            return (device,)
        return self._fault_at(branch.buses[-1], device)

    def faults_beside(self, switch: str) -> tuple[str, ...]:
        """The elements to fault, so that the sections on both sides of a switch stay dark.

        Any other element is itself the one to fault.
        """
        element = next((e for e in self._feeder.elements if e.name == switch), None)
        if element is None or not element.is_switch:
            return (switch,)
        sides = (name for bus in element.buses for name in self._fault_at(bus, switch))
        return tuple(dict.fromkeys((switch, *sides)))

    def _fault_at(self, bus: str, device: str) -> tuple[str, ...]:
        around = self._at_bus[bus]
        inside = [b for b in around if not b.normally_open and not b.names & self._switching]
        if inside:
            return (min(inside, key=lambda b: b.transforms).name,)
        return (device, *(name for b in around for name in sorted(b.names - {device})))

    @cached_property
    def _branches(self) -> list[Branch]:
        from ...feeders_dss.grid.network import Network

        return list(Network(self._feeder).branches)

    @cached_property
    def _at_bus(self) -> dict[str, list[Branch]]:
        at_bus = defaultdict(list)
        for branch in self._branches:
            for bus in branch.buses:
                at_bus[bus].append(branch)
        return at_bus

    @cached_property
    def _controlled(self) -> dict[str, str]:
        controlled = {}
        for name, properties in definitions(self._feeder.script, *_CONTROLS).items():
            given = dict(properties)
            if target := given.get("switchedobj") or given.get("monitoredobj") or given.get(""):
                controlled[name] = controlled[name.partition(".")[2]] = target
        return controlled
