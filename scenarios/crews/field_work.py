"""Damage and the work in the field, step by step, as the events that the plant gets."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from ..events.event import Event, event_step, step_of
from ..events.merge import CREWS, Given, OutageMerger
from ..schema.scenario import EventKind, Scenario
from .board import Board
from .crews import Crews
from .fleet import Fleet
from .hours import WorkingHours
from .orders import Orders, checked_routes
from .safety import WorkingWeather
from .status import FieldStatus, UnsafeSpell


class FieldWork:
    """The crews and mobile generators of one run. Each step is `begin`, and then `work`.

    Without any orders this gives the events that a case lists when it is loaded. In the loop, the
    simulator `Crews` runs it with the controller's.
    """

    def __init__(self, scenario: Scenario, hours: WorkingHours, seed: int) -> None:
        self._scenario, self._hours, self._rules = scenario, hours, hours.rules
        self._outages, self._given = OutageMerger(), deque[Given]()
        board = Board(hours, scenario.step_min, scenario.controller.strategy != "none")
        self.crews, self.fleet = Crews(board, self._outages, seed), Fleet(hours)
        self._events: list[Event] = []
        """The events that have happened, and that the plant has yet to be given."""
        self._step, self._now_min, self._begun = 0, 0.0, False
        self._has_news = False
        """Whether anything has happened since the crews last revised their estimates."""

    def expect(self, given: Iterable[Given]) -> None:
        """Takes in damage and listed repairs. The crews see each only when its time has come."""
        self._given = deque(sorted([*self._given, *given], key=lambda entry: entry.event.at_min))

    def begin(self, step: int) -> list[Event]:
        """Lets time pass until a step starts, and returns the events that act then."""
        self._step = step
        while step_of(at_min := self._next_min(), self._scenario.step_min) <= step:
            self._happen(at_min)
        if not self._rules.planned:  # Planned crews have nothing to tell before their orders.
            self._announce()
        return self._due()

    def work(self, orders: Orders | None = None) -> list[Event]:
        """Takes the step's orders, lets the step pass, and returns the events that act within it.

        Raises:
            ValueError: If an order names a crew, damage or a site that there is not.
        """
        start_min, end_min = self._start_min, self._start_min + self._scenario.step_min
        if orders and (orders.routes or self._rules.switches):
            routes = checked_routes(orders.routes, self.status(), self._scenario)
            for name in (name for name in routes if isinstance(name, str)):
                self.fleet.send(name, routes[name])
            of_crews = {crew: route for crew, route in routes.items() if isinstance(crew, int)}
            self._now_min = max(self._now_min, start_min)
            self.crews.take(orders, of_crews, self._now_min)
            self._happen(self._now_min)
        self._announce()
        self.fleet.set_out(start_min, end_min)
        while (at_min := self._next_min()) < end_min - 1e-9 * self._scenario.step_min:
            self._happen(at_min)
        return self._due()

    def status(self) -> FieldStatus:
        """What the controller is told as the step begins."""
        now_min, unsafe = self._start_min, self._weather_reports()
        reports = tuple(self.crews.damage_reports(self._scenario.controller.foresight))
        theirs = {name for report in reports for name in report.elements}
        others = (
            name
            for name, outage in self._outages.standing.items()
            if not outage.hidden and (name not in theirs or outage.causes != {CREWS})
        )
        crews = tuple(self.crews.crew_status(now_min))
        return FieldStatus(now_min, crews, reports, self.fleet.status(), tuple(others), unsafe)

    def switchable_min(self, status: FieldStatus) -> dict[str, float]:
        """The first minute at which any crew could stand at each manual switch, as reported."""
        rules, work_min = self._rules, self._scenario.switches.manual_min
        free_min = {(crew.crew, crew.place): crew.free_min for crew in status.crews}
        weather, reached_min = WorkingWeather.as_reported(status.unsafe), {}
        for name in rules.switches:
            place, soonest_min = rules.places[name], math.inf
            for (crew, origin), ready_min in free_min.items():
                if ready_min < soonest_min:
                    trip_min = rules.trip_min(origin, place)
                    ready_min = self._hours.fitting_min(crew, ready_min, 0.0)
                    leave_min = weather.first_safe_min(place, ready_min, trip_min + work_min)
                    soonest_min = min(soonest_min, leave_min + trip_min)
            reached_min[name] = min(soonest_min, self._scenario.duration_min)
        return reached_min

    def log(self, is_last: bool) -> dict[str, list[dict[str, Any]]]:
        """The rows of crews.csv and crew_waits.csv since the last call.

        A crew's job is logged when it ends, and with the last step if it is still in hand.
        """
        crews, fleet = self.crews, self.fleet
        if is_last:
            crews.end_waits(self._start_min + self._scenario.step_min)
        jobs = [*crews.finished, *(crews.in_hand if is_last else ()), *fleet.jobs]
        waits, crews.finished, crews.waited, fleet.jobs = crews.waited, [], [], []
        return {"crews": [job.row() for job in jobs], "crew_waits": list(map(asdict, waits))}

    @property
    def _start_min(self) -> float:
        return self._step * self._scenario.step_min

    def _weather_reports(self) -> tuple[UnsafeSpell, ...]:
        """The wind and water at the damage, at the crews' switches and at the generators' sites."""
        rules, weather, now_min = self._rules, self._hours.weather, self._start_min
        if not weather.threatens(now_min):
            return ()
        switches = (rules.places[name] for name in sorted(rules.switches))
        jobs_min = dict.fromkeys(switches, self._scenario.switches.manual_min)
        jobs_min |= {(site,): unit.connect_min for unit in rules.generators for site in unit.ders}
        jobs_min |= self.crews.next_jobs_min(now_min)
        return tuple(weather.reports(jobs_min, now_min, self._scenario))

    def _next_min(self) -> float:
        """The minute of the next happening. It is finite, and may lie far beyond the run."""
        if not self._begun:
            return 0.0
        given_min = self._given[0].event.at_min if self._given else math.inf
        never_min = 1e3 * (self._scenario.duration_min + self._start_min)
        return max(min(given_min, self.crews.next_min(self._now_min), never_min), self._now_min)

    def _happen(self, now_min: float) -> None:
        """At one moment, work ends first, then damage comes, and then the crews choose."""
        self._now_min, self._begun, self._has_news = now_min, True, True
        for task, names in self.crews.finish(now_min):
            self._take(Given(self._event(now_min, task.kind, names), CREWS))
        while self._given and self._given[0].event.at_min <= now_min:
            self._take(self._given.popleft())
        self.crews.dispatch(now_min)

    def _announce(self) -> None:
        """Revises the estimates at the start of a step, when the controller can hear of them."""
        if self._has_news and self._rules.settings.announce and self._rules.crews:
            now_min = max(self._now_min, self._start_min)
            for names, repair_min, clear_min in self.crews.new_estimates(now_min):
                event = self._event(now_min, "announce", names)
                told = replace(event, expected_repair_min=repair_min, expected_clear_min=clear_min)
                self._take(Given(told, CREWS))
        self._has_news = False

    def _take(self, given: Given) -> None:
        self._events += self._outages.take(given)

    def _due(self) -> list[Event]:
        due = [event for event in self._events if event.step <= self._step]
        self._events = [event for event in self._events if event.step > self._step]
        return due

    def _event(self, at_min: float, kind: EventKind, names: tuple[str, ...]) -> Event:
        return Event(at_min, event_step(at_min, self._scenario), kind, names, names[0])
