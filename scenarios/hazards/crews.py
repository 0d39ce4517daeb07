"""Crews at work. They see the outages as they stand, and know the weather but no later damage."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple

from ...feeders_dss.grid.coordinates import Point
from ..events.merge import CREWS, OutageMerger
from .crew_rules import CrewRules
from .draws import Draws, to_second
from .priority import Place, RepairTask, Zones
from .safety import WorkingWeather

FORESEEN_TASKS = 20
"""The number of tasks beyond the work in hand that get an estimate.

This bounds the cost of estimates in a large storm.
"""


@dataclass(frozen=True)
class Job:
    """One visit of a crew. Times count from the start of the run, and may lie beyond its end."""

    crew: int
    """The crew's number, counted from 1."""
    element: str
    task: Literal["clear", "repair"]
    leaves_min: float
    arrives_min: float
    done_min: float
    origin: Point | None
    position: Point | None
    """Where the job is, in the feeder's coordinates; None if the feeder has none."""


class Estimate(NamedTuple):
    """The minutes of the run at which some elements are expected to be repaired and cut clear."""

    names: tuple[str, ...]
    repair_min: float | None
    clear_min: float | None


@dataclass
class _Ticket:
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


@dataclass
class _Crew:
    """One crew, with where it is and the job that it has in hand."""

    number: int
    place: Place
    job: Job | None = None


class Crews:
    """Sends free crews to the reported damage, and keeps their estimates."""

    def __init__(
        self,
        rules: CrewRules,
        outages: OutageMerger,
        seed: int,
        weather: WorkingWeather,
        ties_close: bool,
    ) -> None:
        """Sets the crews up.

        A repair is put off because a tie can serve its load only if `ties_close`.
        """
        self._weather, self._ties_close = weather, ties_close
        self._rules, self._settings, self._outages = rules, rules.settings, outages
        self._draws = Draws(seed, "crews")
        self._crews = [_Crew(n + 1, rules.depot) for n in range(rules.settings.count)]
        self._tickets: dict[Place, _Ticket] = {}
        self._visits: Counter[Place] = Counter()
        self._zones: Zones | None = None
        """The zones of the known damage, which are kept while the tickets stay as they are."""
        self.jobs: list[Job] = []

    def next_min(self, now_min: float) -> float:
        """The minute at which a crew next starts work, arrives or finishes."""
        jobs = [crew.job for crew in self._crews if crew.job]
        later = [
            self._settings.start_min,
            self._weather.next_min(now_min),
            *(job.arrives_min for job in jobs),
        ]
        later = [at_min for at_min in later if at_min > now_min]
        return min([*later, *(job.done_min for job in jobs)], default=math.inf)

    def finish(self, now_min: float) -> list[tuple[Job, tuple[str, ...]]]:
        """The jobs that end now, each with the elements that it concerns."""
        done = []
        for crew in self._crews:
            if crew.job and crew.job.done_min <= now_min:
                done.append((crew.job, tuple(self._tickets[crew.place].names)))
                if crew.job.task == "repair":
                    del self._tickets[crew.place]
                    self._zones = None
                crew.job = None
        return done

    def dispatch(self, now_min: float) -> None:
        """Takes note of the reported damage, and gives every free crew a task."""
        self._read_outages(now_min)
        if now_min >= self._settings.start_min and not all(crew.job for crew in self._crews):
            self.jobs += self._assign(now_min, self._crews, self._waiting(), really=True)

    def new_estimates(self, now_min: float) -> list[Estimate]:
        """The new estimates of the elements whose expected times have changed."""
        changed, foreseen = [], self._foresee(now_min)
        for place in dict.fromkeys(task.place for task in foreseen):
            ticket, standing = self._tickets[place], self._outages.standing
            ours = tuple(name for name in ticket.names if standing[name].causes == {CREWS})
            repair_min, clear_min = (
                foreseen.get(RepairTask(place, kind)) for kind in ("repair", "clear")
            )
            moved = ticket.faulted and clear_min != ticket.announced_clear_min
            if ours and (moved or repair_min != ticket.announced_min):
                ticket.announced_min, ticket.announced_clear_min = repair_min, clear_min
                changed.append(Estimate(ours, repair_min, clear_min))
        return changed

    def _read_outages(self, now_min: float) -> None:
        reported = defaultdict(list)
        for name, outage in self._outages.standing.items():
            if CREWS in outage.causes and not outage.hidden and name in self._rules.places:
                reported[self._rules.places[name]].append(name)
        for place, names in reported.items():
            if place not in self._tickets:
                self._tickets[place], self._zones = self._open_ticket(place, now_min), None
            ticket = self._tickets[place]
            ticket.names = names
            # A faulted switch opens, which cuts it clear.
            faulted = any(
                self._outages.standing[name].faulted and name not in self._rules.operable
                for name in names
            )
            if faulted != ticket.faulted:
                ticket.faulted, self._zones = faulted, None

    def _open_ticket(self, place: Place, now_min: float) -> _Ticket:
        settings, draws = self._settings, self._draws
        self._visits[place] += 1
        which = f"{'/'.join(place)}/{self._visits[place]}"
        bounds = self._rules.repair_min.get(place, settings.repair_min)
        repair_min = draws.minutes(bounds, f"repair/{which}")
        miss = math.exp(settings.estimate_error * draws.normal(f"estimate/{which}"))
        clear_min = draws.minutes(settings.clear_min, f"clear/{which}")
        return _Ticket([], now_min, clear_min, repair_min, to_second(repair_min * miss))

    def _waiting(self) -> dict[RepairTask, float]:
        """The tasks that nobody has begun, and how long each is thought to take."""
        begun = {crew.place: crew.job.task for crew in self._crews if crew.job}
        waiting = {}
        for place, ticket in self._tickets.items():
            if ticket.faulted and self._settings.cut_clear and place not in begun:
                waiting[RepairTask(place, "clear")] = ticket.clear_min
            if begun.get(place) != "repair":
                waiting[RepairTask(place, "repair")] = ticket.estimate_min
        return waiting

    def _assign(
        self, now_min: float, crews: list[_Crew], waiting: dict[RepairTask, float], *, really: bool
    ) -> list[Job]:
        """Moves tasks from `waiting` to the nearest free crews. Only real jobs take real times."""
        rules, jobs = self._rules, []
        while free := [crew for crew in crews if crew.job is None]:
            busy = {crew.place for crew in crews if crew.job}
            origins = {crew.place for crew in free}
            busy |= self._unsafe(now_min, waiting, origins)
            if (task := self._choose(waiting, origins, busy)) is None:
                break
            ticket, work_min = self._tickets[task.place], waiting.pop(task)
            if really and task.kind == "repair":
                work_min = ticket.repair_min
            crew = min(free, key=lambda crew: rules.trip_min(crew.place, task.place))
            arrives_min = to_second(now_min + rules.trip_min(crew.place, task.place))
            times = now_min, arrives_min, to_second(arrives_min + work_min)
            positions = rules.position(crew.place), rules.position(task.place)
            crew.job = Job(crew.number, ticket.names[0], task.kind, *times, *positions)
            crew.place = task.place
            jobs.append(crew.job)
        return jobs

    def _unsafe(
        self, now_min: float, waiting: dict[RepairTask, float], origins: set[Place]
    ) -> set[Place]:
        """The places whose next task could not be finished before wind or water came."""
        if not self._weather.threatens(now_min):
            return set()
        work_min: dict[Place, float] = {}
        for task in waiting:
            ticket = self._tickets[task.place]
            work_min.setdefault(
                task.place, ticket.clear_min if task.kind == "clear" else ticket.repair_min
            )
        unsafe = {
            place for place in work_min if not self._weather.allows(place, now_min, now_min + 1)
        }
        for place in work_min.keys() - unsafe:
            trip_min = min(self._rules.trip_min(origin, place) for origin in origins)
            if not self._weather.allows(place, now_min, now_min + trip_min + work_min[place]):
                unsafe.add(place)
        return unsafe

    def _choose(
        self, waiting: dict[RepairTask, float], free: set[Place], busy: set[Place]
    ) -> RepairTask | None:
        """Chooses the next task.

        `free` and `busy` are the places of the free and the busy crews.
        """
        ready: dict[Place, RepairTask] = {}
        for task in waiting:  # It lists cutting clear before the repair.
            if task.place not in busy:
                ready.setdefault(task.place, task)
        if not ready:
            return None
        if listed := [ready[place] for place in self._rules.order if place in ready]:
            return listed[0]
        if self._settings.order == "reported":
            return ready[min(ready, key=lambda place: (self._tickets[place].reported_min, place))]

        @cache
        def trip_min(task: RepairTask) -> float | None:
            if ready.get(task.place) != task:
                return None
            return min(self._rules.trip_min(origin, task.place) for origin in free)

        if self._zones is None:
            frees: Literal["clear", "repair"] = "clear" if self._settings.cut_clear else "repair"
            faults = [RepairTask(place, frees) for place, t in self._tickets.items() if t.faulted]
            self._zones = Zones(self._rules.wiring, self._tickets, faults)
        return (
            (self._zones.best(waiting, trip_min, with_ties=True) if self._ties_close else None)
            or self._zones.best(waiting, trip_min, with_ties=False)
            or min(ready.values(), key=lambda task: ((trip_min(task) or 0) + waiting[task], task))
        )

    def _foresee(self, now_min: float) -> dict[RepairTask, float]:
        """When the tasks would end if the estimates held and nothing more were reported."""
        crews = [replace(crew) for crew in self._crews]
        for crew in crews:
            if (job := crew.job) and job.task == "repair" and job.arrives_min > now_min:
                done_min = job.arrives_min + self._tickets[crew.place].estimate_min
                crew.job = replace(job, done_min=to_second(done_min))
        waiting, foreseen, tasks = self._waiting(), {}, 0
        now_min = max(now_min, self._settings.start_min)
        while True:
            tasks += len(self._assign(now_min, crews, waiting, really=False))
            jobs = {crew.place: crew.job for crew in crews if crew.job}
            foreseen.update(
                {RepairTask(place, job.task): job.done_min for place, job in jobs.items()}
            )
            if not waiting or tasks >= FORESEEN_TASKS:
                break
            ends_min = [self._weather.next_min(now_min), *(job.done_min for job in jobs.values())]
            if math.isinf(min(ends_min)):
                break
            now_min = min(ends_min)
            for crew in crews:
                crew.job = crew.job if crew.job and crew.job.done_min > now_min else None
        # An estimate that has dropped out of sight must not stand.
        all_done_min = to_second(now_min + sum(waiting.values()) / len(crews))
        told = (
            RepairTask(place, "repair")
            for place, ticket in self._tickets.items()
            if (ticket.announced_min, ticket.announced_clear_min) != (None, None)
        )
        return dict.fromkeys(told, all_done_min) | foreseen
