"""What the controller infers about faults that nobody has reported, from protection tripping."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...feeders_dss.grid.cells import operable_branches
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import SUSPECTED, Damage, State
from ...feeders_dss.typing import Bools


class FaultInference:
    """Locates unreported faults: an area that tripped as it got supply has one in its first cell.

    For a fault further on, a device further on would have opened, or a remote switch would have
    shown its current. A manual switch does neither, so the cells behind one are suspected too. A
    cell stays dead until there is news from it, or from what is still joined to it, since a
    switch there may be stuck.
    """

    def __init__(self, network: Network, operable: Bools, recloses: bool) -> None:
        """Starts with no suspects.

        Unless it `recloses` on trial, it believes a first trip at once.
        """
        self._recloses = recloses
        self.network = network
        self._operable = operable
        devices = network.feeder.devices.values()
        silent = frozenset(d.name for d in devices if d.manual and not d.clears_faults)
        self._silent = operable & operable_branches(network, silent)
        """The switches that neither clear a fault nor show its current."""
        self._areas: dict[int, set[int]] = {}
        """The buses of each suspected area, by its first bus."""

    def added_to(self, damage: Damage, state: State, measurements: Mapping[str, Any]) -> Damage:
        network = self.network
        names = measurements["retripped"] + (
            [] if self._recloses else measurements.get("tripped", [])
        )
        if not (self._areas or names):
            return damage
        closed = network.closed(state.open)
        tripped = [network.bus_index[bus] for bus in names]
        for first, area in _by_first_bus(tripped, network.components(closed).tolist()).items():
            self._areas |= dict.fromkeys(self._suspects(first, tripped, closed), area)
        told = [name for name in measurements["news"] if name in network.branch_of]
        explained = {bus for name in told for bus in network.ends(name)}
        joined, live = network.components(closed | ~self._operable), network.supply(state).buses
        self._areas = {
            first: {bus for bus in area if joined[bus] == joined[first]}
            for first, area in self._areas.items()
            if not live[first] and area.isdisjoint(explained)
        }
        suspects = {SUSPECTED + network.bus_names[first] for first in self._areas}
        return replace(damage, faulted=damage.faulted | suspects)

    def _suspects(self, first: int, tripped: list[int], closed: Bools) -> list[int]:
        """The first bus of each cell that only silent switches part from the first of an area."""
        network, inside = self.network, closed & ~self._operable
        if not self._silent.any():
            return [first]
        zone = network.components(inside | (closed & self._silent))
        buses = [bus for bus in tripped if zone[bus] == zone[first]]
        return list(_by_first_bus(buses, network.components(inside).tolist()))


def _by_first_bus(buses: list[int], part_of_bus: list[int]) -> dict[int, set[int]]:
    """The buses of each connected part, by its first bus. Two faults leave two parts."""
    parts: dict[int, list[int]] = {}
    for bus in buses:
        parts.setdefault(part_of_bus[bus], []).append(bus)
    return {part[0]: set(part) for part in parts.values()}
