"""The true future, for a controller that serves as a yardstick."""

from __future__ import annotations

import math
from dataclasses import replace

from ...feeders_dss.grid.state import Damage
from ...scenarios.case import Case
from ...scenarios.events.merge import OutageMerger

_NEVER_MIN = 1e9
"""The time, in minutes, of a repair that never comes. It is finite, since JSON stores it."""


class Foresight:
    """The scenario's true events, as a controller with `foresight` is told them."""

    def __init__(self, case: Case) -> None:
        course, events, crews = case.course, case.events, case.course.causes.crews
        self._crews_tell = bool(
            crews and (crews.planned or crews.switches) and events == course.events
        )
        """Whether the crews' times follow from orders, so that only the crews can tell them."""
        if self._crews_tell:
            outages = OutageMerger()
            events = tuple(event for given in course.given for event in outages.take(given))
        kinds = ("trip", "fault", "clear", "repair", *("report",) * self._crews_tell)
        self._events = [event for event in events if event.kind in kinds]
        self.refuels: dict[str, tuple[float, ...]] = {}
        """The minutes at which each generator gets fuel."""
        for event in (event for event in case.events if event.kind == "refuel"):
            for name in event.targets:
                self.refuels[name] = (*self.refuels.get(name, ()), event.at_min)
        self._exact = case.scenario.event_timing == "exact"
        self._step_min = case.scenario.step_min

    def told(self, damage: Damage, now_min: float, step: int) -> Damage:
        """The damage with its unreported faults, and with the true times of clearing and repair."""
        times_min: dict[str, dict[str, float]] = {"clear": {}, "repair": {}}
        latest = {}
        for event in self._events:
            if event.step < step or (
                event.step == step and (event.at_min <= now_min or not self._exact)
            ):
                is_known = self._crews_tell and not event.hidden
                latest.update(dict.fromkeys(event.targets, "report" if is_known else event.kind))
            elif event.kind in times_min:
                for name in event.targets:
                    times_min[event.kind].setdefault(name, event.at_min)
        hidden = {name for name, kind in latest.items() if kind == "fault"} - damage.names
        damage = replace(damage, faulted=damage.faulted | hidden)
        repair_min, clear_min = (
            {name: at_min for name, at_min in times_min[kind].items() if name in damage.names}
            for kind in ("repair", "clear")
        )
        never = dict.fromkeys(damage.names, _NEVER_MIN)
        if self._crews_tell:
            repair_min = {**damage.expected_repair_min, **repair_min}
            clear_min = {**damage.expected_clear_min, **clear_min}
        return replace(
            damage,
            expected_repair_min=never | repair_min,
            expected_clear_min=clear_min,
        )

    def steps(self, step: int) -> list[int]:
        """The later steps, from this one, at whose start the damage differs."""
        return sorted(
            {self._first_step(event.at_min) - step for event in self._events} - {*range(-step, 1)}
        )

    def later(self, damage: Damage, step: int, until: int) -> Damage:
        """The damage plus all that comes after this step and still stands at step `until`."""
        new: dict[str, str] = {}
        for event in self._events:
            if step < self._first_step(event.at_min) <= until:
                for name in event.targets:
                    if event.kind in ("trip", "fault") or (name in new and event.kind != "report"):
                        new[name] = event.kind
        tripped = {name for name, kind in new.items() if kind in ("trip", "clear")}
        faulted = {name for name, kind in new.items() if kind == "fault"}
        return replace(damage, tripped=damage.tripped | tripped, faulted=damage.faulted | faulted)

    def _first_step(self, at_min: float) -> int:
        return math.ceil(round(at_min / self._step_min, 9))
