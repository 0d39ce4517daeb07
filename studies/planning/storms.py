"""The losses of seeded storms: by the quick model of connections, and in the closed loop."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ...scenarios.events.event import Event
from ...scenarios.portable import Files
from ..strategy_code import with_code
from .changes import Changes, changed_year, tree_of
from .connectivity import Outage, Zones
from .episodes import loop_of
from .levels import demand_kw
from .year import Year

_CHANGING_SUPPLY = ("fault", "trip", "planned", "clear", "repair")


def screen(files: Files, changes: Changes, first_seed: int, storms: int) -> dict[str, Any]:
    """A changed scenario by the quick model: the totals of its year, and each storm's kWh and cost.

    If the changes make no valid scenario, the result says why as `invalid`.
    """
    try:
        year = changed_year(files, _unannounced(files, changes) if storms else changes)
    except InputError as error:
        return {"invalid": str(error)}
    quick = StormScreen(year)
    losses = [quick.loss(seed) for seed in range(first_seed, first_seed + storms)]
    return {"year": year.losses({}).total, "storms": losses, "unfinished": quick.unfinished}


def run_storm(files: Files, changes: Changes, seed: int, code: str | None = None) -> list[float]:
    """The kWh and the cost that one storm comes to in the closed loop."""
    year = changed_year(files, changes)
    case = with_code(year.case.with_seed(seed), code)
    unserved_kwh = np.sum([record["unserved_kwh"] for record, _ in loop_of(year).run(case)], axis=0)
    return _valued(case, np.maximum(unserved_kwh, 0) * year.network.load_connected)


def _unannounced(files: Files, changes: Changes) -> Changes:
    """The changes with crews that announce no estimates, which take long and change no repair."""
    crews = dict(changes.get("crews") or tree_of(files)["crews"], announce="false")
    return {**changes, "crews": crews}


def _valued(case: Case, kwh: Floats) -> list[float]:
    assert case.lost_load_per_kwh is not None
    return [float(kwh.sum()), float(kwh @ case.lost_load_per_kwh)]


class StormScreen:
    """Follows the damage and the crews' repairs of a seed through the quick model."""

    def __init__(self, year: Year) -> None:
        self._year, case = year, year.case
        self._demand_kw = np.array([demand_kw(case, case.realised(s)) for s in range(case.steps)])
        self._by_step_kwh = np.cumsum(self._demand_kw, axis=0) * case.step_h
        self.unfinished = 0
        """The storms so far that left load dark at the end of the run."""

    def loss(self, seed: int) -> list[float]:
        """The kWh that this seed's storm leaves unserved within the run, and their cost."""
        case, kwh = self._year.case, np.zeros(len(self._year.customers))
        events = case.course.causes.draw(seed).events
        zones = Zones(self._year.switching, {name for event in events for name in event.targets})
        spells = list(self._spells(events, zones))
        end_min, hours = (
            case.scenario.duration_min,
            case.scenario.controller.expected_outage_min / 60,
        )
        times_min = {until_min for _, _, until_min in spells} | {end_min}
        for outage, from_min, until_min in spells:
            later = (outage.since_min + delay_min for delay_min in zones.delays_min(outage))
            times_min.update([from_min], (t for t in later if from_min < t < until_min))
        dark = np.zeros(len(kwh))
        for from_min, until_min in pairwise(sorted(t for t in times_min if t <= end_min)):
            standing = [outage for outage, first, end in spells if first <= from_min < end]
            now_kw = self._demand_kw[int(from_min / case.scenario.step_min)]
            dark = zones.dark(standing, from_min, now_kw, hours)
            kwh += dark * (self._kwh_until(until_min) - self._kwh_until(from_min))
        self.unfinished += bool(dark.any())
        return _valued(case, kwh)

    def _kwh_until(self, at_min: float) -> Floats:
        scenario = self._year.case.scenario
        step = min(int(at_min / scenario.step_min), len(self._demand_kw) - 1)
        ahead_h = ((step + 1) * scenario.step_min - at_min) / 60
        return self._by_step_kwh[step] - ahead_h * self._demand_kw[step]

    def _spells(
        self, events: Sequence[Event], zones: Zones
    ) -> Iterator[tuple[Outage, float, float]]:
        """Each outage, from when until when it keeps load dark.

        A fault lasts beyond its end for as long as the switch towards its source takes to close.
        If that switch stays open when the fault is cut clear, the repair must wait for it instead.
        """
        scenario, left_open_min = self._year.case.scenario, dict[str, float]()
        standing: dict[str, tuple[Outage, float]] = {}
        for event in (e for e in events if e.kind in _CHANGING_SUPPLY):
            exact = scenario.event_timing == "exact"
            at_min = event.at_min if exact else event.step * scenario.step_min
            for name in event.targets:
                outage, closing_min = Outage(name, at_min, event.kind == "fault"), 0.0
                if name in standing:
                    earlier, from_min = standing.pop(name)
                    closing_min, age_min = left_open_min.pop(name, 0.0), at_min - earlier.since_min
                    if earlier.faulted:
                        closing_min = zones.closing_min(earlier, age_min)
                        if event.kind == "clear" and zones.stays_open(earlier, age_min):
                            left_open_min[name] = closing_min
                    yield earlier, from_min, at_min + closing_min
                    outage = replace(outage, since_min=earlier.since_min)
                if event.kind != "repair":
                    standing[name] = outage, at_min + closing_min
        yield from ((outage, at_min, scenario.duration_min) for outage, at_min in standing.values())
