"""Planned work: the zone that must be dead for it, and its points of isolation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..grid.cells import operable_branches
from ..grid.network import Network
from ..grid.state import Conditions, Damage, State
from ..typing import Bools
from .interlocks import Operation, operate
from .live_switching import breaks_load

_SWITCH_M = 10.0
"""A switch that is longer than this stands for a line with a switch at each end."""


@dataclass(frozen=True)
class WorkZone:
    """What keeps one piece of planned work dead.

    Attributes:
        name: The element, source or DER that is worked on.
        switches: The branches that must be open on every side of it, each by its first element.
        sources: The sources within it that could energise it, and so must be off.
    """

    name: str
    switches: tuple[str, ...]
    sources: tuple[str, ...] = ()

    @property
    def points(self) -> tuple[str, ...]:
        """The switches and sources that isolate the zone."""
        return self.switches + self.sources


class WorkZones:
    """Finds the zones of planned work on one feeder. The plant and the controller share it."""

    def __init__(
        self, network: Network, operable: frozenset[str], fuses: frozenset[str] = frozenset()
    ) -> None:
        self.network, self._operable = network, operable
        self._fuses = fuses | {n for n, d in network.feeder.devices.items() if d.type == "fuse"}
        self._known: dict[tuple[str, frozenset[str]], WorkZone] = {}

    def of(self, state: State, damage: Damage) -> list[WorkZone]:
        """The zones of the work that is due. Each reaches past any switch that is stuck closed."""
        welded = damage.stuck - state.open
        for name in damage.planned:
            if (name, welded) not in self._known:
                self._known[name, welded] = self._zone(name, welded)
        return [self._known[name, welded] for name in sorted(damage.planned)]

    def still_to_do(self, zone: WorkZone, state: State) -> list[Operation]:
        """The operations that isolate a zone, with the disconnects last."""
        network, closed = self.network, self.network.closed(state.open)
        stops = [Operation("stop", name) for name in zone.sources if name in state.forming]
        names = [name for name in zone.switches if closed[network.branch_of[name]]]
        names.sort(key=lambda name: not breaks_load(network, name))
        return stops + [Operation("open", name) for name in names]

    def isolating(self, state: State, damage: Damage) -> list[Operation]:
        """The operations that isolate all the work that is due."""
        zones = self.of(state, damage)
        return list(dict.fromkeys(op for zone in zones for op in self.still_to_do(zone, state)))

    def isolated(self, state: State, damage: Damage) -> State:
        """The state after those operations, and no others."""
        for operation in self.isolating(state, damage):
            state = operate(self.network, state, operation, damage)
        return state

    def tagged(self, state: State, damage: Damage) -> Damage:
        """The damage in which the points of each isolated zone are out of service too.

        So nobody closes one, or starts a source within, before the work has ended.
        """
        network, tags, ends = self.network, dict[str, str](), dict[str, list[float | None]]()
        for zone in self.of(state, damage):
            if self.still_to_do(zone, state):
                continue
            poles = (network.branches[network.branch_of[name]].names for name in zone.switches)
            for name in frozenset(zone.sources).union(*poles):
                tags.setdefault(name, zone.name)
                own = [damage.expected_repair_min.get(name)] * (name in damage.names)
                ends.setdefault(name, own).append(damage.expected_repair_min.get(zone.name))
        if not tags:
            return damage
        expected = {n: at for n, at in damage.expected_repair_min.items() if n not in tags}
        expected |= {n: max(filter(None, at)) for n, at in ends.items() if all(at)}
        tripped = damage.tripped | (tags.keys() - damage.faulted)
        return replace(damage, tripped=tripped, expected_repair_min=expected, tagged=tags)

    def _zone(self, name: str, welded: frozenset[str]) -> WorkZone:
        network = self.network
        if name in network.der_index:  # it has a breaker of its own
            return WorkZone(name, (), (name,))
        index = network.branch_of.get(name)
        if name in network.grid_forming_sources:
            buses = [network.grid_forming_sources[name].bus]
        else:
            buses = list(next(e for e in network.feeder.elements if e.name == name).buses)
        ends = [network.bus_index[bus] for bus in buses]
        isolates = self._isolators(ends, welded)
        if index is not None and isolates[index] and self._has_own_isolators(index):
            return WorkZone(name, (network.branches[index].name,))
        section = network.components(~isolates)
        inside = np.isin(section, section[ends])
        crossing = np.unique(
            network.link_branch[inside[network.link_from] != inside[network.link_to]]
        )
        sources = network.grid_forming_sources
        return WorkZone(
            name,
            tuple(network.branches[k].name for k in crossing),
            tuple(n for n, source in sources.items() if inside[network.bus_index[source.bus]]),
        )

    def _isolators(self, ends: list[int], welded: frozenset[str]) -> Bools:
        """The branches that can bound work at these buses.

        A fuse is pulled only if the work lies behind it, or if a source could feed back through it.
        """
        network = self.network
        normal = network.supply(State.normal(network.feeder, Conditions.nominal(network.feeder)))
        could_feed = network.reversible.copy()
        could_feed[[k for bus in ends for k, _ in normal.path(bus)]] = True
        fuses = operable_branches(network, (self._fuses | self._operable) - welded) & could_feed
        return np.asarray(
            operable_branches(network, self._operable - welded) | fuses | network.normally_open
        )

    def _has_own_isolators(self, index: int) -> bool:
        """Whether opening a branch makes it dead. A plain switch stays live at its terminals."""
        feeder = self.network.feeder
        return all(
            not e.is_switch
            or e.transforms
            or (e.length_m or 0.0) > _SWITCH_M
            or feeder.device(e.name).type in ("breaker", "recloser", "fuse")
            for e in self.network.branches[index].elements
        )
