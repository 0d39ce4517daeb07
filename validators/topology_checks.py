"""The checks of protection that depend on the topology alone: earthing, and each device's reach."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..feeders_dss.grid.network import Network, Supply
from ..feeders_dss.grid.state import State
from ..feeders_dss.operation.earth_reference import EarthReference
from ..feeders_dss.operation.fault_study import FaultStudy
from ..feeders_dss.operation.limits import Period, Violation
from ..feeders_dss.typing import Bools

_REMEMBERED = 64


class TopologyChecks:
    """Finds what no setting can cure. A topology that comes up again is not studied twice."""

    def __init__(self, network: Network) -> None:
        self._network, self._earth = network, EarthReference(network)
        self._known: dict[tuple[frozenset[str], ...], tuple[Bools, list[Violation]]] = {}

    @cached_property
    def study(self) -> FaultStudy:
        return FaultStudy(self._network)

    def __call__(self, state: State, period: Period) -> tuple[list[Violation], list[Violation]]:
        """The violations that forbid a state, and those that protection alone leaves too."""
        unearthed, unseen = self._findings(state)
        if not unearthed.any():
            return unseen, []
        supply, excused = self._network.supply(state), np.zeros_like(unearthed)
        if alone := period.protection_alone:
            excused = unearthed & self._findings(alone)[0]
            usual = self._network.supply(alone)
            for bus in np.flatnonzero(excused).tolist():
                excused[bus] = usual.source_at(bus) == supply.source_at(bus)
        return self._no_earth(supply, unearthed & ~excused) + unseen, self._no_earth(
            supply, excused
        )

    def _findings(self, state: State) -> tuple[Bools, list[Violation]]:
        """The buses that lack an earth, and with `protection.enforce` the unseen faults."""
        if (key := (state.open, state.forming)) not in self._known:
            if len(self._known) >= _REMEMBERED:
                del self._known[next(iter(self._known))]
            enforced = self._network.feeder.enforces_reach
            unseen = [
                Violation(
                    "unseen_fault", r.device, r.margin, 1.0, -1, r.bus, (r.current_a, r.needed_a)
                )
                for r in (self.study.newly_unseen(state) if enforced else ())
            ]
            self._known[key] = self._earth.lacking(self._network.supply(state)), unseen
        return self._known[key]

    def _no_earth(self, supply: Supply, buses: Bools) -> list[Violation]:
        """A violation for each section with any of these buses, at the first from its source."""
        section, first = self._earth.sections(supply.closed), dict[int, int]()
        for bus in sorted(np.flatnonzero(buses).tolist(), key=lambda bus: len(supply.path(bus))):
            first.setdefault(int(section[bus]), bus)
        names = self._network.bus_names
        return [Violation("no_earth", names[bus], 0.0, 1.0, bus=bus) for bus in first.values()]
