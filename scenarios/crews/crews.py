"""Crews at work. They see the outages as they stand, and know the weather but no later damage."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..events.merge import CREWS, OutageMerger
from ..hazards.draws import Draws, to_second
from .board import Board, Crew
from .orders import Orders, read_task
from .priority import Place, RepairTask
from .standing_rule import Ticket
from .status import CrewStatus, DamageReport, Job, Wait, WaitReason

FORESEEN_TASKS = 20
"""The number of tasks beyond the work in hand that get an estimate.

This bounds the cost of estimates in a large storm.
"""
_SAME_MIN = 1e-6


class Estimate(NamedTuple):
    """The minutes of the run at which some elements are expected to be repaired and cut clear."""

    names: tuple[str, ...]
    repair_min: float | None
    clear_min: float | None


class Crews:
    """The real crews: they draw the true times of their work, take orders, and keep a log."""

    def __init__(self, board: Board, outages: OutageMerger, seed: int) -> None:
        self._board, self._rules, self._outages = board, board.rules, outages
        self._draws = Draws(seed, "crews")
        self._visits: Counter[Place] = Counter()
        self._waits: dict[int, tuple[float, WaitReason]] = {}
        """Since when, and why, each crew without a job has had none."""
        self.jobs: list[Job] = []
        """All jobs, in the order in which the crews set out for them."""
        self.finished: list[Job] = []
        self.waited: list[Wait] = []

    @property
    def in_hand(self) -> list[Job]:
        return [crew.job for crew in self._board.crews if crew.job]

    def next_min(self, now_min: float) -> float:
        """The minute at which a crew next starts work, arrives or finishes."""
        arrivals = (job.arrives_min for job in self.in_hand if job.arrives_min > now_min)
        return min([self._board.next_min(now_min), *arrivals])

    def finish(self, now_min: float) -> list[tuple[RepairTask, tuple[str, ...]]]:
        """The cutting clear and repairs that end now, each with the elements that it concerns."""
        board, done = self._board, []
        for crew in board.crews:
            if crew.job and crew.job.done_min <= now_min:
                self.finished.append(crew.job)
                if task := crew.task:
                    done.append((task, tuple(board.tickets[task.place].names)))
                board.release(crew)
                if task and task.kind == "repair":
                    self._close_ticket(task.place)
        return done

    def dispatch(self, now_min: float) -> None:
        """Takes note of the reported damage, and gives every free crew a task."""
        board = self._board
        self._read_outages(now_min)
        waiting = {} if all(crew.job for crew in board.crews) else board.waiting()
        self.jobs += board.assign(now_min, waiting)
        for crew in board.crews:
            reason = None if crew.job else board.reason(crew, now_min, waiting)
            if reason != self._waits.get(crew.number, (0.0, None))[1]:
                self._end_wait(crew.number, now_min)
                self._waits |= {crew.number: (now_min, reason)} if reason else {}

    def end_waits(self, now_min: float) -> None:
        """Puts the spells of waiting that still last into the log."""
        for number in list(self._waits):
            self._end_wait(number, now_min)

    def take(self, orders: Orders, routes: Mapping[int, Sequence[str]], now_min: float) -> None:
        """Takes new routes and switching. A crew that was just about to set out chooses again."""
        board = self._board
        for crew in board.crews:
            if crew.job and self._is_setting_out(crew, now_min):
                self.jobs.remove(crew.job)
                board.switched_min.pop((crew.job.task, crew.job.element), None)
                crew.job, crew.place = None, crew.came_from
        given = {number: tuple(self._tasks(route)) for number, route in routes.items()}
        taken = {task for route in given.values() for task in route}
        for crew in board.crews:
            crew.route = given.get(crew.number, tuple(t for t in crew.route if t not in taken))
        self._take_switching(orders, now_min)

    def crew_status(self, now_min: float) -> Iterator[CrewStatus]:
        """Each crew as it stands before the orders of this minute."""
        board = self._board
        for crew in board.crews:
            job = None if self._is_setting_out(crew, now_min) else crew.job
            left = (task for task in crew.route if not job or task != crew.task)
            yield CrewStatus(
                crew.number,
                crew.came_from if crew.job and not job else crew.place,
                job.task if job else None,
                job.element if job else None,
                board.expected(job, crew.place, now_min).done_min if job else now_min,
                tuple(f"{task.kind} {board.tickets[task.place].names[0]}" for task in left),
            )

    def damage_reports(self, true_times: bool) -> Iterator[DamageReport]:
        """The reported damage, with its estimates or else with the `true_times` of repair."""
        for place, ticket in self._board.tickets.items():
            repair_min = ticket.repair_min if true_times else ticket.estimate_min
            yield DamageReport(
                tuple(ticket.names),
                place,
                ticket.reported_min,
                ticket.faulted,
                ticket.clear_min,
                repair_min,
            )

    def next_jobs_min(self, now_min: float) -> dict[Place, float]:
        """The length of the job for which a free crew would set out now, or 0, by damaged place."""
        return dict.fromkeys(self._board.tickets, 0.0) | self._board.next_jobs_min(now_min)

    def switched_min(self) -> dict[str, float]:
        """When each switch for which a crew has set out is operated."""
        return {name: done_min for (_, name), done_min in self._board.switched_min.items()}

    def new_estimates(self, now_min: float) -> list[Estimate]:
        """The new estimates of the elements whose expected times have changed."""
        changed, foreseen = [], self._foresee(now_min)
        for place in dict.fromkeys(task.place for task in foreseen):
            ticket, standing = self._board.tickets[place], self._outages.standing
            ours = tuple(name for name in ticket.names if standing[name].causes == {CREWS})
            repair_min, clear_min = (
                foreseen.get(RepairTask(place, kind)) for kind in ("repair", "clear")
            )
            moved = ticket.faulted and clear_min != ticket.announced_clear_min
            if ours and (moved or repair_min != ticket.announced_min):
                ticket.announced_min, ticket.announced_clear_min = repair_min, clear_min
                changed.append(Estimate(ours, repair_min, clear_min))
        return changed

    def _is_setting_out(self, crew: Crew, now_min: float) -> bool:
        return crew.job is not None and crew.job.leaves_min > now_min - _SAME_MIN

    def _end_wait(self, number: int, now_min: float) -> None:
        if (wait := self._waits.pop(number, None)) and wait[0] < now_min - _SAME_MIN:
            self.waited.append(Wait(number, wait[0], now_min, wait[1]))

    def _tasks(self, route: Sequence[str]) -> Iterator[RepairTask]:
        for wanted, element in map(read_task, route):
            for kind in ("clear", "repair"):
                place = self._rules.places[element]
                cuts = self._board.tickets[place].faulted and self._rules.settings.cut_clear
                if wanted in (None, kind) and (cuts or kind == "repair"):
                    yield RepairTask(place, kind)

    def _take_switching(self, orders: Orders, now_min: float) -> None:
        """Keeps the jobs at switches that are still wanted, and calls the others off."""
        board = self._board
        board.switching, board.switching_first = orders.switching, orders.switching_first
        turns_min = {(o.verb, o.element): o.not_before_min for o in orders.switching}
        # An operation that was due in an earlier step, and was not made, needs a new visit.
        board.switched_min = {
            key: done_min
            for key, done_min in board.switched_min.items()
            if key in turns_min and done_min > now_min - _SAME_MIN
        }
        for crew in board.crews:
            if (job := crew.job) and job.task in ("open", "close"):
                if (key := (job.task, job.element)) in turns_min:
                    board.switched_min[key] = max(job.done_min, turns_min[key])
                    crew.job = replace(job, done_min=board.switched_min[key])
                else:
                    done_min = max(now_min, job.arrives_min)
                    crew.job = replace(job, task="called_off", done_min=done_min)
                self.jobs[self.jobs.index(job)] = crew.job

    def _read_outages(self, now_min: float) -> None:
        board, reported = self._board, defaultdict(list)
        for name, outage in self._outages.standing.items():
            if CREWS in outage.causes and not outage.hidden and name in self._rules.places:
                reported[self._rules.places[name]].append(name)
        for place, names in reported.items():
            if place not in board.tickets:
                board.tickets[place] = self._open_ticket(place, now_min)
                board.rule.forget()
            ticket = board.tickets[place]
            ticket.names = names
            # A faulted switch that trips, or that the controller opens, is cut clear by that.
            opening = self._rules.wiring.isolating[board.rule.controlled]
            faulted = any(self._outages.standing[n].faulted and n not in opening for n in names)
            if faulted != ticket.faulted:
                ticket.faulted = faulted
                board.rule.forget()

    def _open_ticket(self, place: Place, now_min: float) -> Ticket:
        settings, draws = self._rules.settings, self._draws
        self._visits[place] += 1
        which = f"{'/'.join(place)}/{self._visits[place]}"
        bounds = self._rules.repair_min.get(place, settings.repair_min)
        repair_min = draws.minutes(bounds, f"repair/{which}")
        miss = math.exp(settings.estimate_error * draws.normal(f"estimate/{which}"))
        clear_min = draws.minutes(settings.clear_min, f"clear/{which}")
        estimate_min = to_second(repair_min * miss)
        true_min = estimate_min if self._rules.estimates_hold else repair_min
        return Ticket([], now_min, clear_min, true_min, estimate_min)

    def _close_ticket(self, place: Place) -> None:
        del self._board.tickets[place]
        self._board.rule.forget()
        for crew in self._board.crews:
            crew.route = tuple(task for task in crew.route if task.place != place)

    def _foresee(self, now_min: float) -> dict[RepairTask, float]:
        """When the tasks would end if the estimates held and nothing more were reported."""
        jobs, all_done_min = self._board.foresee(now_min, FORESEEN_TASKS)
        # An estimate that has dropped out of sight must not stand.
        foreseen = {
            RepairTask(place, "repair"): all_done_min
            for place, ticket in self._board.tickets.items()
            if (ticket.announced_min, ticket.announced_clear_min) != (None, None)
        }
        for job, place in jobs:
            if job.task == "clear" or job.task == "repair":
                foreseen[RepairTask(place, job.task)] = job.done_min
        return foreseen
