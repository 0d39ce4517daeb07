"""What the plant owes to people on site: manual switching, and mobile generators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...feeders_dss.operation.interlocks import Operation
from ...feeders_dss.operation.timing import Timing, TimingState
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ...scenarios.crews.priority import place_of
from ...scenarios.crews.safety import WorkingWeather
from ...scenarios.events.event import step_end_min
from ..common.messages import Message


class FieldHands:
    """Holds manual switches back for the weather or for a crew, and moves mobile units' fuel."""

    def __init__(self, case: Case, times: Timing) -> None:
        self._times, self._network, self._weather = times, times.network, case.course.weather
        self._scenario = case.scenario
        self._manual = {
            branch.name: place_of(branch.elements[0])
            for branch in (self._network.branches if self._weather.threatens(0.0) else ())
            if case.feeder.device(branch.name).manual
        }
        rules = case.course.causes.crews
        self._sites = {
            unit.name: [self._network.der_index[der] for der in unit.ders.values()]
            for unit in (rules.generators if rules else ())
        }
        self._fuel_kwh = {name: case.feeder.ders[own[0]].kwh for name, own in self._sites.items()}
        self._connected: dict[str, int | None] = dict.fromkeys(self._sites)
        """The DER that holds the fuel of each unit; None while it is on the road."""
        self._work: Mapping[str, Any] = {}

    @property
    def log(self) -> Message:
        """The crews' rows for the record of the step."""
        return dict(self._work.get("log", {}))

    def is_new(self, work: Mapping[str, Any]) -> bool:
        """Takes a message of the crews, and returns whether it is another than the last."""
        is_new, self._work = work["number"] != self._work.get("number"), work
        return bool(is_new)

    def timed(self, memory: TimingState) -> TimingState:
        """The memory with the minute at which work can begin at each manual switch."""
        crewed: Mapping[str, float] = self._work.get("switch_start_min", {})
        if not (crewed or self._manual):
            return memory
        ordered = {key.partition(" ")[2]: key for key in memory.ordered_min}
        earliest_min = dict(crewed)
        for name in sorted(self._manual.keys() - crewed.keys()):
            start_min = memory.ordered_min[ordered[name]] if name in ordered else memory.at_min
            work_min = self._times.takes_min(Operation("open", name))
            safe_min = self._weather.first_safe_min(self._manual[name], start_min, work_min)
            if safe_min > start_min:
                earliest_min[name] = self._as_told_min(name, safe_min, work_min, memory.at_min)
        begun_min = {key: crewed[name] for name, key in ordered.items() if name in crewed}
        return replace(
            memory, earliest_min=earliest_min, ordered_min={**memory.ordered_min, **begun_min}
        )

    def fuelled(self, stored_kwh: Floats) -> Floats:
        """The stored energy with each unit's fuel at the site where it is connected, if any.

        Fuel that an event has brought to another of its sites goes into its tank.
        """
        stored_kwh = stored_kwh.copy() if self._sites else stored_kwh
        for name, sites in self._sites.items():
            on_board_kwh = self._fuel_kwh[name] if self._connected[name] is None else 0.0
            self._fuel_kwh[name] = max(on_board_kwh, stored_kwh[sites].max())
            stored_kwh[sites] = 0.0
            der = self._work.get("connected", {}).get(name)
            self._connected[name] = at = self._network.der_index.get(der)
            if at is not None:
                stored_kwh[at] = self._fuel_kwh[name]
        return stored_kwh

    def _as_told_min(self, name: str, safe_min: float, work_min: float, now_min: float) -> float:
        """When the weather lets work at a switch begin. After this step, it is what is expected."""
        scenario, place = self._scenario, self._manual[name]
        if safe_min > (end_min := step_end_min(now_min, scenario.step_min)):
            spells = self._weather.reports({place: work_min}, now_min, scenario)
            expected_min = WorkingWeather.as_reported(spells).first_safe_min(
                place, now_min, work_min
            )
            safe_min = max(expected_min, end_min)
        return min(safe_min, scenario.duration_min)
