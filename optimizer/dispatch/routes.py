"""The tasks that are to be done, and when crews on given routes would finish them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial

from ...scenarios.crews.board import Board
from ...scenarios.crews.hours import WorkingHours
from ...scenarios.crews.orders import read_task
from ...scenarios.crews.priority import Place, RepairTask
from ...scenarios.crews.status import FieldStatus, Job
from ...scenarios.events.event import step_of
from ...scenarios.schema.scenario import Scenario

Routes = list[list[int]]
"""The tasks of each crew in order, by their index in `Tasks.all`."""


class Tasks:
    """The cutting clear and the repairs that the reported damage needs, begun or not."""

    def __init__(self, status: FieldStatus, hours: WorkingHours, scenario: Scenario) -> None:
        self.status, self.hours, self._rules = status, hours, hours.rules
        self._scenario, self.step_min = scenario, scenario.step_min
        board = Board.reported(status, hours, self.step_min, controlled=False)
        waiting = board.waiting()
        in_hand = {
            task: crew.job.done_min for crew in board.crews if crew.job and (task := crew.task)
        }
        self.all = [*waiting, *in_hand]
        self.index = {task: k for k, task in enumerate(self.all)}
        self.elements = {report.place: report.elements for report in status.damage}
        self.work_min = list(waiting.values())
        self.open = [
            k
            for k, (task, minutes) in enumerate(waiting.items())
            if math.isfinite(hours.weather.first_safe_min(task.place, status.at_min, minutes))
        ]
        """The tasks that nobody has begun, without those at places that stay unsafe for good."""
        self._open = {self.all[k]: k for k in self.open}
        self._given_min: list[float | None] = [*[math.inf] * len(waiting), *in_hand.values()]
        for k in self.open:
            self._given_min[k] = None
        self.after = [
            self.index.get(RepairTask(task.place, "clear"), -1) if task.kind == "repair" else -1
            for task in self.all
        ]
        """The task that must be done before each; -1 if there is none."""
        self._places = [*(task.place for task in self.all), *(c.place for c in status.crews)]
        self._trip_min = cache(lambda a, b: self._rules.trip_min(self._places[a], self._places[b]))
        self.switching_min = [
            scenario.switches.manual_min * self._rules.needs_switching(task.place)
            for task in self.all
        ]
        """The manual switching that is likely to follow each task."""
        self._free_min = [
            self._left_min(self.index[task], told.free_min)
            if (task := crew.task)
            else max(told.free_min, base.start_min)
            for crew, told, base in zip(board.crews, status.crews, self._rules.crews, strict=True)
        ]
        self._waits = bool(self._rules.settings.shift_min) or hours.weather.threatens(status.at_min)

    def done_min(self, routes: Routes, jobs: list[Job] | None = None) -> list[float] | None:
        """When each task is done; None if crews would wait for each other for ever.

        The visits are added to `jobs` if that is given.
        """
        done, work_min = self._given_min.copy(), self.work_min
        after, trips_min, first_crew = self.after, self._trip_min, len(self.all)
        going = [
            (c, 0, first_crew + c, self._free_min[c]) for c, route in enumerate(routes) if route
        ]
        while going:
            blocked = []
            for c, first, at, ready_min in going:
                for position in range(first, len(route := routes[c])):
                    task = route[position]
                    if after[task] >= 0:
                        if (cleared_min := done[after[task]]) is None:
                            blocked.append((c, position, at, ready_min))
                            break
                        ready_min = max(ready_min, cleared_min)
                    trip_min = trips_min(at, task)
                    job_min = trip_min + work_min[task]
                    if self._waits and ready_min < math.inf:
                        ready_min = self.hours.leave_min(
                            c + 1, self._places[task], ready_min, job_min
                        )
                    if jobs is not None and ready_min < math.inf:
                        jobs.append(self._job(c, at, task, ready_min, trip_min, job_min))
                    ready_min = done[task] = ready_min + job_min
                    if self.switching_min[task]:
                        ready_min = self._left_min(task, ready_min)
                    at = task
            if blocked == going:
                return None
            going = blocked
        return done  # type: ignore[return-value]  # Every open task is on a route.

    def done_if_min(self, routes: Routes, work_min: Sequence[float]) -> list[float]:
        """When each task is done if the work takes these minutes, and not the estimates.

        A task that slips into a later shift goes to the crew that can be there first.
        """
        planned_min, done = self.done_min(routes), self.without_crews()
        assert planned_min is not None
        free_min = list(self._free_min)
        at = [len(self.all) + c for c in range(len(routes))]

        def arrives_min(c: int, k: int) -> float:
            ready_min = max(free_min[c], done[self.after[k]] if self.after[k] >= 0 else 0.0)
            trip_min = self._trip_min(at[c], k)
            if self._waits and ready_min < math.inf:
                job_min = trip_min + self.work_min[k]
                ready_min = self.hours.leave_min(c + 1, self._places[k], ready_min, job_min)
            return ready_min + trip_min

        routed = [(k, c) for c, route in enumerate(routes) for k in route]
        for k, c in sorted(routed, key=lambda entry: planned_min[entry[0]]):
            if math.isfinite(planned_min[k]):
                shift_ends_min = self.hours.shift(c + 1, planned_min[k] - self.work_min[k])[1]
                if arrives_min(c, k) > max(shift_ends_min, planned_min[k]):
                    c = min(range(len(routes)), key=partial(arrives_min, k=k))
                done[k] = arrives_min(c, k) + work_min[k]
                free_min[c], at[c] = self._left_min(k, done[k]), k
        return done

    def by_rule(self, controlled: bool) -> Routes:
        """The routes that the crews' standing rule would take."""
        routes: Routes = [[] for _ in self.status.crews]
        if routes:
            board = Board.reported(self.status, self.hours, self.step_min, controlled)
            for job, place in board.foresee(self.status.at_min, math.inf)[0]:
                routes[int(job.crew) - 1] += self._found(place, job.task)
        return self.completed(routes)

    def as_ordered(self) -> Routes:
        """The routes that the crews have now, which may lack tasks."""
        return [
            [
                k
                for kind, element in map(read_task, crew.route)
                for k in self._found(self._rules.places[element], kind)
            ]
            for crew in self.status.crews
        ]

    def completed(self, routes: Routes) -> Routes:
        """The routes, with the tasks that they lack at the end of those with the least work."""
        routes, routed = [list(route) for route in routes], {k for r in routes for k in r}
        ends_min = [
            free_min + sum(self.work_min[k] for k in route)
            for free_min, route in zip(self._free_min, routes, strict=True)
        ]
        crew_at: dict[Place, int] = {}
        for k in (k for k in self.open if k not in routed and routes):
            c = crew_at.setdefault(self.all[k].place, ends_min.index(min(ends_min)))
            routes[c].append(k)
            ends_min[c] += self.work_min[k]
        return routes

    def orders(self, routes: Routes) -> Iterator[tuple[int, list[str]]]:
        """Each crew's number, and its route in the words of an order."""
        for crew, route in enumerate(routes, 1):
            tasks = (self.all[k] for k in route)
            yield crew, [f"{task.kind} {self.elements[task.place][0]}" for task in tasks]

    def without_crews(self) -> list[float]:
        """When each task is done if there is nobody to begin one."""
        return [math.inf if given is None else given for given in self._given_min]

    def _found(self, place: Place, kind: str | None) -> list[int]:
        """The open task of this kind at a place, if there is one."""
        tasks = (RepairTask(place, own) for own in ("clear", "repair") if own == kind)
        return [self._open[task] for task in tasks if task in self._open]

    def _left_min(self, task: int, done_min: float) -> float:
        """When a crew is free again after a task, and the switching that may follow it."""
        if not self.switching_min[task] or math.isinf(done_min):
            return done_min
        return step_of(done_min, self.step_min) * self.step_min + self.switching_min[task]

    def _job(
        self, c: int, at: int, k: int, leaves_min: float, trip_min: float, job_min: float
    ) -> Job:
        task, position = self.all[k], self._rules.position
        times = leaves_min, leaves_min + trip_min, leaves_min + job_min
        ends = position(self._places[at]), position(task.place)
        return Job(c + 1, self.elements[task.place][0], task.kind, *times, *ends, True)
