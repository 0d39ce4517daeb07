"""Chooses a fault and a storm for a first scenario, from the feeder's connections alone."""

from __future__ import annotations

from bisect import bisect_left
from functools import cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..feeders_dss.errors import InputError
from ..feeders_dss.grid.cells import Cells
from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Conditions, State
from ..feeders_dss.typing import Bools
from .hazards import fragility
from .hazards.draws import Draws
from .hazards.hazard import Hazard
from .hazards.origins import Typed
from .hazards.survey import survey
from .schema.hazards import FragilitySettings, GeographySettings, HazardSettings

STORM = {"at": "30min", "duration": "1h", "heading_deg": 45, "speed_kmh": 60}
STORM |= {"radius_m": 15000, "offset_m": 15000}
"""The example storm's size and place: the wall of its eye crosses the feeder in the first hour."""
DARK_SHARE = 0.25
"""The share of the load that the examples aim to cut off: enough to matter, and far from all."""
_ONE_TIE_SHARE = 0.05
"""The share of the load that a trip aims to cut off, since a single tie must carry it whole."""
_SLIGHT_SHARE, _NEARLY_ALL = 0.01, 0.9
"""The least and the most of the load that an example may cut off, as shares.

Less would not show in a chart, and more would leave nothing to decide.
"""
_WINDS_M_S = range(35, 66)
"""The winds to try: from where the default poles hardly ever fail to where most of them do."""
_SEEDS = range(12)
"""The seeds of the storms to try. In one alone, a single trunk line may decide all."""


class Outages:
    """What the loss of a line costs, in kW of the feeder file."""

    def __init__(self, network: Network, operable: Bools) -> None:
        feeder, self.network, self._operable = network.feeder, network, operable
        state = State.normal(feeder, Conditions.nominal(feeder))
        self._supply, self._cells = network.supply(state), Cells(network, operable, state)
        load_kw = np.maximum(network.load_kva.real, 0.0) * self._supply.loads
        self._bus_kw = np.bincount(network.load_bus, load_kw, len(network.bus_names))
        self._sources = [network.bus_index[source.bus] for source in feeder.sources]
        self.total_kw = float(load_kw.sum())
        self.lines = [
            index
            for index, branch in enumerate(network.branches)
            if self._supply.branches[index] and branch.elements[0].kind == "line"
            if not (branch.split or branch.looped)
        ]
        self._guard: dict[int, int | None] = {}
        """The nearest switch on each closed branch's way to its source, itself included."""
        of_bus: dict[str, int | None] = {}
        for index, branch in enumerate(network.branches):
            if self._supply.branches[index]:
                self._guard[index] = index if operable[index] else of_bus.get(branch.buses[0])
                of_bus.update(dict.fromkeys(branch.buses[1:], self._guard[index]))

    def dark_kw(self, opened: list[int | None]) -> float:
        """The load that is dark with these branches open. None is the source's own breaker."""
        if None in opened:
            return self.total_kw
        closed = self._supply.closed.copy()
        closed[[index for index in opened if index is not None]] = False
        return self._cut_off_kw(closed)

    def guard(self, line: int) -> int | None:
        """The switch that protection opens for a fault on this line."""
        return self._guard.get(line, line)

    def lost_kw(self, switch: int, *, with_cell: bool) -> float:
        """What no tie can bring back when a switch, or the cell behind it too, is out."""
        network, cells = self.network, self._cells
        usable = self._supply.closed.copy()
        usable[[s.branch for s in cells.switches if s.operable and all(s.feeds)]] = True
        usable[switch] = False
        if with_cell:
            cell = cells.of_bus[network.bus_index[network.branches[switch].buses[1]]]
            usable[[s.branch for s in cells.switches if cell in s.cells]] = False
        return self._cut_off_kw(usable)

    def _cut_off_kw(self, closed: Bools) -> float:
        part = self.network.components(closed)
        return float(self._bus_kw[~np.isin(part, part[self._sources])].sum())


class Example(NamedTuple):
    """The damage to one line that a first scenario shows."""

    kind: str
    target: str
    all_restorable: bool
    """Whether switching brings all load back, so that only the time that it takes costs any."""


def example_event(outages: Outages) -> Example:
    """Damage that cuts load off, of which a tie can restore some, and if possible not all.

    Where a fault would keep nearly all of the feeder dark, it is a trip.
    """
    network, total_kw = outages.network, outages.total_kw
    carried_kw, slight_kw = _carried_kw(network), _SLIGHT_SHARE * total_kw
    if not outages.lines:
        return Example("trip", network.feeder.sources[0].name, False)

    @cache
    def lost_kw(switch: int, with_cell: bool) -> float:
        return outages.lost_kw(switch, with_cell=with_cell)

    def outcome(line: int) -> tuple[str, float, float]:
        """The kind, the load that protection cuts off, and that which stays out."""
        guard = outages.guard(line)
        if guard is not None and lost_kw(guard, guard != line) < _NEARLY_ALL * total_kw:
            return "fault", carried_kw[guard], lost_kw(guard, guard != line)
        return "trip", carried_kw[line], lost_kw(line, False) if carried_kw[line] > slight_kw else 0

    def merit(line: int) -> tuple[float, ...]:
        branch, (kind, dark_kw, left_kw) = network.branches[line], outcome(line)
        return (
            dark_kw > slight_kw,
            len(branch.elements) == 1,
            left_kw < dark_kw - slight_kw,
            left_kw > slight_kw,
            len(branch.inlets),
            not branch.elements[0].is_switch,
            kind == "fault",
            -abs(dark_kw - total_kw * (DARK_SHARE if kind == "fault" else _ONE_TIE_SHARE)),
            carried_kw[line],
        )

    best = max(outages.lines, key=merit)
    kind, dark_kw, left_kw = outcome(best)
    return Example(kind, network.branches[best].name, left_kw <= slight_kw < dark_kw)


def _carried_kw(network: Network) -> list[float]:
    """The load behind each branch."""
    at_bus = dict.fromkeys(network.bus_names, 0.0)
    for load in network.feeder.loads:
        at_bus[load.connection.bus] += max(load.kw, 0.0)
    carried_kw = [0.0] * len(network.branches)
    for index, branch in reversed(list(enumerate(network.branches))):
        if not (branch.normally_open or branch.closing):
            # Taken, not read: a bus whose phases come by several branches counts once.
            for bus in branch.buses[1:]:
                carried_kw[index] += at_bus[bus]
                at_bus[bus] = 0.0
            at_bus[branch.buses[0]] += carried_kw[index]
    return carried_kw


def example_storm(outages: Outages) -> tuple[int, int] | None:
    """The peak wind in m/s and the seed of a storm that cuts off a part of the load.

    None if the feeder has no coordinates with a scale.
    """
    network, wanted_kw = outages.network, DARK_SHARE * outages.total_kw
    cables = frozenset(e.name for e in network.feeder.elements if e.underground)
    try:
        site = survey(GeographySettings(), network.feeder, cables)
    except InputError:
        return None
    curve = fragility.make_fragility(FragilitySettings(curve="pole_40y"), None)

    @cache
    def dark_kw(wind_m_s: int, seed: int) -> float:
        settings = HazardSettings.model_validate(
            STORM | {"kind": "hurricane", "peak_wind_m_s": wind_m_s}
        )
        hazard = Hazard(settings, site, curve, Typed(site))
        force = hazard.force(Draws(seed, "hazards/0/force"))
        broken = hazard.broken(force, Draws(seed, "hazards/0/lines"))
        lines = [network.branch_of[name] for name in broken if name in network.branch_of]
        return outages.dark_kw([outages.guard(line) for line in lines])

    def mean_kw(wind_m_s: int) -> float:
        return fmean(dark_kw(wind_m_s, seed) for seed in _SEEDS)

    wind_m_s = _WINDS_M_S[min(bisect_left(_WINDS_M_S, wanted_kw, key=mean_kw), len(_WINDS_M_S) - 1)]

    def off_target(seed: int) -> tuple[bool, float]:
        return dark_kw(wind_m_s, seed) == 0, abs(dark_kw(wind_m_s, seed) - wanted_kw)

    return wind_m_s, min(_SEEDS, key=off_target)
