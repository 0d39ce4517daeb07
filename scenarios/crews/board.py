"""The work board: which crew goes where next. It serves the real crews and their forecasts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

from ..events.event import step_of
from ..hazards.draws import to_second
from .hours import WorkingHours
from .orders import SwitchingOrder
from .priority import Place, RepairTask
from .standing_rule import StandingRule, Ticket
from .status import FieldStatus, Job, TaskKind, WaitReason


@dataclass
class Crew:
    """One crew, with where it is, the job that it has in hand and the tasks that it is to do."""

    number: int
    place: Place
    job: Job | None = None
    route: tuple[RepairTask, ...] = ()
    came_from: Place = ()
    held_min: float = -math.inf
    """Until when it stays where it has finished, for the switching that may follow."""

    @property
    def task(self) -> RepairTask | None:
        """The cutting clear or repair that it has in hand."""
        if self.job and (self.job.task == "clear" or self.job.task == "repair"):
            return RepairTask(self.place, self.job.task)
        return None


class Board:
    """The known damage, the crews, and their orders.

    A free crew first makes urgent switching, then follows its route, and without a route takes the
    standing rule's choice among the tasks that are on no route.
    """

    def __init__(self, hours: WorkingHours, step_min: float, controlled: bool) -> None:
        self.hours, self.rules, self._step_min = hours, hours.rules, step_min
        self.crews = [Crew(n, base.depot) for n, base in enumerate(self.rules.crews, 1)]
        self.tickets: dict[Place, Ticket] = {}
        self.rule = StandingRule(self.rules, self.tickets, controlled)
        self.switching: tuple[SwitchingOrder, ...] = ()
        self.switching_first = True
        self.switched_min: dict[tuple[str, str], float] = {}
        """When each operation that has a crew is made, by its verb and switch."""
        self._real = True

    @classmethod
    def reported(
        cls, status: FieldStatus, hours: WorkingHours, step_min: float, controlled: bool
    ) -> Board:
        """The board as a status shows it, without routes. Its true times are the estimates."""
        board, now_min = cls(hours, step_min, controlled), status.at_min
        for report in status.damage:
            times = report.reported_min, report.clear_min, report.repair_min, report.repair_min
            board.tickets[report.place] = Ticket(list(report.elements), *times, report.faulted)
        for crew, told in zip(board.crews, status.crews, strict=True):
            crew.place = told.place
            if told.task and told.element:
                span_min = now_min, now_min, told.free_min
                crew.job = Job(crew.number, told.element, told.task, *span_min, None, None)
        return board

    def waiting(self) -> dict[RepairTask, float]:
        """The tasks that nobody has begun, and how long each is thought to take."""
        begun = {task.place: task.kind for crew in self.crews if (task := crew.task)}
        waiting = {}
        for place, ticket in self.tickets.items():
            if ticket.faulted and self.rules.settings.cut_clear and place not in begun:
                waiting[RepairTask(place, "clear")] = ticket.clear_min
            if begun.get(place) != "repair":
                waiting[RepairTask(place, "repair")] = ticket.estimate_min
        return waiting

    def expected(self, job: Job, place: Place, now_min: float) -> Job:
        """The job with its estimated end. A repair's true length is known only on the spot."""
        if job.task != "repair" or job.arrives_min <= now_min:
            return job
        return replace(job, done_min=to_second(job.arrives_min + self.tickets[place].estimate_min))

    def release(self, crew: Crew) -> None:
        """Frees a crew whose job is done. It waits for the next step if switching may follow."""
        if crew.job and (task := crew.task):
            crew.route = tuple(other for other in crew.route if other != task)
            if self.rules.needs_switching(task.place):
                crew.held_min = step_of(crew.job.done_min, self._step_min) * self._step_min
        crew.job = None

    def next_min(self, now_min: float) -> float:
        """The minute at which a job next ends, or a crew without one may become able to work."""
        later = [self.hours.weather.next_min(now_min)]
        for crew in self.crews:
            if crew.job:
                later.append(crew.job.done_min)
            else:
                later.append(self.hours.next_change_min(crew.number, now_min))
                later += [crew.held_min] if crew.held_min > now_min else []
        return min(later)

    def assign(self, now_min: float, waiting: dict[RepairTask, float]) -> list[Job]:
        """Gives the free crews jobs, and takes their tasks out of `waiting`."""
        jobs = list(self._switch(now_min, self._free(now_min))) if self.switching_first else []
        for crew in self._free(now_min):
            task = self._next_on_route(crew, now_min, waiting)
            if task and not self._obstacle(crew, task, now_min, waiting):
                jobs.append(self._begin(crew, task, now_min, waiting, ordered=True))
        jobs += self._by_rule(now_min, waiting)
        return jobs + list(self._switch(now_min, self._without_route(now_min, waiting)))

    def foresee(self, now_min: float, most: float) -> tuple[list[tuple[Job, Place]], float]:
        """The jobs in hand and the `most` next, if the estimates held and no more were reported.

        It also returns a rough minute by which all the others would be done.
        """
        board, waiting, begun = self._on_paper(now_min), self.waiting(), 0
        crews, settings = board.crews, self.rules.settings
        jobs: dict[Job, Place] = {}
        cycle_min = (settings.shift_min or 0.0) + settings.rest_min
        now_min = active_min = max(now_min, min(base.start_min for base in self.rules.crews))
        while True:
            begun += len(board.assign(now_min, waiting))
            jobs |= {crew.job: crew.place for crew in crews if crew.job}
            if not waiting or begun >= most or math.isinf(next_min := board.next_min(now_min)):
                break
            if any(c.job for c in crews) or math.isfinite(self.hours.weather.next_min(now_min)):
                active_min = next_min
            elif now_min > active_min + cycle_min:  # a whole round of shifts found nothing safe
                break
            now_min = next_min
            for crew in crews:
                if crew.job and crew.job.done_min <= now_min:
                    board.release(crew)
        return list(jobs.items()), to_second(now_min + sum(waiting.values()) / len(crews))

    def reason(self, crew: Crew, now_min: float, waiting: dict[RepairTask, float]) -> WaitReason:
        """Why a crew without a job has none."""
        if not self.hours.on_duty(crew.number, now_min):
            arrived = now_min >= self.rules.crews[crew.number - 1].start_min
            return "rest" if arrived else "not yet on duty"
        if crew.held_min > now_min:
            return "switching orders"
        if task := self._next_on_route(crew, now_min, waiting):
            return self._obstacle(crew, task, now_min, waiting) or "another crew"
        taken = self._busy() | self._routed(waiting)
        for task in (task for task in waiting if task.place not in taken):
            return self._obstacle(crew, task, now_min, waiting) or "wind or water"
        if any((order.verb, order.element) not in self.switched_min for order in self.switching):
            return "wind or water"
        return "no work"

    def next_jobs_min(self, now_min: float) -> dict[Place, float]:
        """The length of the next job on each free crew's route, by its place."""
        waiting = self.waiting()
        return {
            task.place: self.rules.trip_min(crew.place, task.place) + waiting[task]
            for crew in self._free(now_min)
            if (task := self._next_on_route(crew, now_min, waiting))
        }

    def _on_paper(self, now_min: float) -> Board:
        board = copy(self)
        board._real, board.switched_min = False, dict(self.switched_min)
        board.crews = [
            replace(crew, job=crew.job and self.expected(crew.job, crew.place, now_min))
            for crew in self.crews
        ]
        return board

    def _free(self, now_min: float) -> list[Crew]:
        return [
            crew
            for crew in self.crews
            if not crew.job
            and crew.held_min <= now_min
            and self.hours.on_duty(crew.number, now_min)
        ]

    def _without_route(self, now_min: float, waiting: dict[RepairTask, float]) -> list[Crew]:
        return [c for c in self._free(now_min) if not self._next_on_route(c, now_min, waiting)]

    def _busy(self) -> set[Place]:
        return {crew.place for crew in self.crews if crew.task}

    def _routed(self, waiting: dict[RepairTask, float]) -> set[Place]:
        return {task.place for crew in self.crews for task in crew.route if task in waiting}

    def _next_on_route(
        self, crew: Crew, now_min: float, waiting: dict[RepairTask, float]
    ) -> RepairTask | None:
        """The first task of a route that is still to do, and not at a place that stays unsafe."""
        weather = self.hours.weather
        for task in (task for task in crew.route if task in waiting):
            if math.isfinite(weather.first_safe_min(task.place, now_min, waiting[task])):
                clear = RepairTask(task.place, "clear")
                is_left = clear in waiting and not any(clear in c.route for c in self.crews)
                return clear if is_left else task
        return None

    def _obstacle(
        self, crew: Crew, task: RepairTask, now_min: float, waiting: dict[RepairTask, float]
    ) -> WaitReason | None:
        """What keeps a crew on duty from setting out for a task now, if anything does."""
        uncleared = task.kind == "repair" and RepairTask(task.place, "clear") in waiting
        if uncleared or task.place in self._busy():
            return "another crew"
        job_min = self.rules.trip_min(crew.place, task.place) + waiting[task]
        if self.hours.weather.first_safe_min(task.place, now_min, job_min) > now_min:
            return "wind or water"
        return None if self._fits(crew, now_min, job_min) else "too little of the shift left"

    def _fits(self, crew: Crew, now_min: float, job_min: float) -> bool:
        return self.hours.fitting_min(crew.number, now_min, job_min) <= now_min + 1e-6

    def _by_rule(self, now_min: float, waiting: dict[RepairTask, float]) -> Iterator[Job]:
        """Sends the nearest crew without a route to each task that the standing rule chooses."""
        trip_min, routed = self.rules.trip_min, self._routed(waiting)
        while free := self._without_route(now_min, waiting):
            left = {t: minutes for t, minutes in waiting.items() if t.place not in routed}
            origins = {crew.place for crew in free}
            barred = self._busy() | self._unsafe(now_min, left, origins)
            while task := self.rule.choose(left, origins, barred):
                jobs_min = ((c, trip_min(c.place, task.place) + left[task]) for c in free)
                if able := [
                    crew for crew, job_min in jobs_min if self._fits(crew, now_min, job_min)
                ]:
                    break
                barred.add(task.place)
            else:
                return
            place = task.place
            crew = min(able, key=lambda crew: trip_min(crew.place, place))
            yield self._begin(crew, task, now_min, waiting, ordered=False)

    def _unsafe(
        self, now_min: float, waiting: dict[RepairTask, float], origins: set[Place]
    ) -> set[Place]:
        """The places whose next task could not be finished before wind or water came."""
        weather = self.hours.weather
        if not weather.threatens(now_min):
            return set()
        work_min: dict[Place, float] = {}
        for task in waiting:
            work_min.setdefault(task.place, self.tickets[task.place].work_min(task))
        unsafe = {place for place in work_min if not weather.allows(place, now_min, now_min + 1)}
        for place in work_min.keys() - unsafe:
            trip_min = min(self.rules.trip_min(origin, place) for origin in origins)
            if not weather.allows(place, now_min, now_min + trip_min + work_min[place]):
                unsafe.add(place)
        return unsafe

    def _switch(self, now_min: float, free: list[Crew]) -> Iterator[Job]:
        """Sends the nearest free crew to each operation in turn. There it waits for its turn."""
        trip_min, turn_min = self.rules.trip_min, now_min
        for order in self.switching:
            key, place = (order.verb, order.element), self.rules.places[order.element]
            if key not in self.switched_min:
                trips_min = {k: trip_min(c.place, place) for k, c in enumerate(free) if not c.job}
                if not trips_min:
                    return
                crew = free[nearest := min(trips_min, key=trips_min.__getitem__)]
                job_min = trips_min[nearest] + order.work_min
                if self.hours.weather.first_safe_min(place, now_min, job_min) > now_min:
                    return
                done_min = max(to_second(now_min + job_min), turn_min, order.not_before_min)
                self.switched_min[key] = done_min
                yield self._send(crew, place, order.element, order.verb, now_min, done_min, True)
            turn_min = max(turn_min, self.switched_min[key])

    def _begin(
        self,
        crew: Crew,
        task: RepairTask,
        now_min: float,
        waiting: dict[RepairTask, float],
        ordered: bool,
    ) -> Job:
        ticket, work_min = self.tickets[task.place], waiting.pop(task)
        work_min = ticket.work_min(task) if self._real else work_min
        arrives_min = to_second(now_min + self.rules.trip_min(crew.place, task.place))
        done_min = to_second(arrives_min + work_min)
        return self._send(crew, task.place, ticket.names[0], task.kind, now_min, done_min, ordered)

    def _send(
        self,
        crew: Crew,
        place: Place,
        element: str,
        kind: TaskKind,
        now_min: float,
        done_min: float,
        ordered: bool,
    ) -> Job:
        rules = self.rules
        times = now_min, to_second(now_min + rules.trip_min(crew.place, place)), done_min
        positions = rules.position(crew.place), rules.position(place)
        crew.job = Job(crew.number, element, kind, *times, *positions, ordered)
        crew.came_from, crew.place = crew.place, place
        return crew.job
