"""The rule by which crews choose their next task when they have no orders."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal

from .priority import Place, RepairTask, Zones
from .rules import CrewRules


@dataclass
class Ticket:
    """Reported damage at one place."""

    names: list[str]
    reported_min: float
    clear_min: float
    repair_min: float
    estimate_min: float
    """What the repair is thought to take, until a crew arrives to make it."""
    faulted: bool = False
    announced_min: float | None = None
    announced_clear_min: float | None = None

    def work_min(self, task: RepairTask) -> float:
        """The minutes that a task here really takes."""
        return self.clear_min if task.kind == "clear" else self.repair_min


class StandingRule:
    """Chooses by `crews.order`, and by the most load per hour where that names no task."""

    def __init__(self, rules: CrewRules, tickets: Mapping[Place, Ticket], controlled: bool) -> None:
        """Only if the feeder is `controlled` does anybody close a tie or isolate a fault."""
        self._rules, self._tickets, self.controlled = rules, tickets, controlled
        self._zones: Zones | None = None

    def forget(self) -> None:
        """Drops the zones of the known damage, which are kept while the tickets stay the same."""
        self._zones = None

    def choose(
        self, waiting: Mapping[RepairTask, float], free: set[Place], barred: set[Place]
    ) -> RepairTask | None:
        """The next of the `waiting` tasks for crews at the `free` places, outside the `barred`."""
        rules, settings = self._rules, self._rules.settings
        ready: dict[Place, RepairTask] = {}
        for task in waiting:  # It lists cutting clear before the repair.
            if task.place not in barred:
                ready.setdefault(task.place, task)
        if not ready:
            return None
        if listed := [ready[place] for place in rules.order if place in ready]:
            return listed[0]
        if settings.order == "reported":
            return ready[min(ready, key=lambda place: (self._tickets[place].reported_min, place))]

        @cache
        def trip_min(task: RepairTask) -> float | None:
            if ready.get(task.place) != task:
                return None
            return min(rules.trip_min(origin, task.place) for origin in free)

        if self._zones is None:
            frees: Literal["clear", "repair"] = "clear" if settings.cut_clear else "repair"
            faults = [RepairTask(place, frees) for place, t in self._tickets.items() if t.faulted]
            self._zones = Zones(rules.wiring, self._tickets, faults, self.controlled)
        return (
            (self._zones.best(waiting, trip_min, with_ties=True) if self.controlled else None)
            or self._zones.best(waiting, trip_min, with_ties=False)
            or min(ready.values(), key=lambda task: ((trip_min(task) or 0) + waiting[task], task))
        )
