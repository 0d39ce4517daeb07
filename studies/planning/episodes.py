"""One fault in the closed loop, from its trip until nothing changes any more."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...cosim.common.from_case import timing
from ...cosim.common.messages import Message
from ...cosim.unrecorded import UnrecordedLoop
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...feeders_dss.typing import Floats
from ...optimizer.strategy import Decision, Stage
from ...scenarios.case import Case
from ...scenarios.event_timeline import EventTimeline
from ...scenarios.events.event import Event
from ...scenarios.portable import Files
from ...scenarios.schema.crews import CrewSettings
from ..strategy_code import StrategyCode, with_code
from ..task import StudyTask
from .changes import Changes, changed_year
from .connectivity import Outage
from .course import Course
from .levels import LoadLevel, Steady
from .same_switching import SameSwitching
from .year import FaultGroup, Year

_MAX_STEPS = 24
"""The most steps until the repair. A longer repair gets longer steps."""
_OPERATIONS_IN_TURN = 4
"""A step leaves time for so many of the slowest operations, so that one decision mostly does."""


@dataclass(frozen=True)
class Episode:
    """What the closed loop made of one fault at one load level."""

    course: Course
    operations: Sequence[str]
    incident: str
    """The first violation that the controller caused, or its first fallback; empty if none."""

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"course": self.course.to_json()}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Episode:
        return cls(Course.from_json(data["course"]), data["operations"], data["incident"])


class _Step(NamedTuple):
    """One step of a run, and whether all later ones would be like its end."""

    record: Message
    stages: tuple[Stage, ...]
    fallback: str
    is_last: bool


def fault_task(group: FaultGroup, changes: Changes, code: StrategyCode | None) -> StudyTask:
    """The task that solves a group's fault at every load level."""
    arguments = {"changes": changes, "element": group.element, "repair_min": group.repair_min}
    return StudyTask(f"a fault on {group.element}", solve_fault, arguments, code)


def solve_fault(
    files: Files, changes: Changes, element: str, repair_min: float, code: str | None = None
) -> list[dict[str, Any]]:
    """Restores a fault at each load level, from the highest down.

    Switching that brings back all that ties can reach is tried again at the next level, where the
    plant checks it in AC. The strategy decides anew only if it causes a violation there.
    """
    year, episodes = changed_year(files, changes), []
    loop, sheet = loop_of(year), tuple[Stage, ...]()
    tripped = np.zeros(len(year.customers))
    tripped[year.switching.trip(Outage(element)).loads] = 1.0
    unreachable = year.left_dark(element)

    def is_complete(step: _Step) -> bool:
        on_grid = year.network.der_index.keys().isdisjoint(step.record["formers"])
        at_once = step.is_last and loop.decided_once and not step.fallback
        return at_once and on_grid and _ends_with(step.record, unreachable)

    for level in year.levels:
        case, steps = with_code(_one_fault(year, level, element, repair_min), code), []
        if sheet:
            run = loop.run(case, partial(SameSwitching, sheet))
            step = next(_until_settled(run, case, year, unreachable))
            steps = [step] if is_complete(step) and not step.record["caused_violations"] else []
        if not steps:
            steps = list(_until_settled(loop.run(case), case, year, unreachable))
            sheet = steps[0].stages if is_complete(steps[0]) else ()
        held = [entry for step in steps for entry in step.record["timeline"]]
        connected = year.network.load_connected
        states = [(e["at_min"], (1 - np.array(e["served"])) * connected) for e in held]
        operations = [
            f"{action['action']} {action['element']}"
            for step in steps
            for action in step.record["actions"]
            if action["by"] != "protection" and action["action"] in ("open", "close", "start")
        ]
        incidents = (text for s in steps for text in (*s.record["caused_violations"], s.fallback))
        course = Course.of([(0.0, tripped), *states])
        episodes.append(Episode(course, operations, next(filter(None, incidents), "")).to_json())
    return episodes


@lru_cache(1)
def loop_of(year: Year) -> UnrecordedLoop:
    """The closed loop on a year's network, whose circuits serve one run after another."""
    return UnrecordedLoop(year.network)


def _one_fault(year: Year, level: LoadLevel, element: str, repair_min: float) -> Case:
    """The case with this fault at its start, at a steady demand, and with no other event."""
    case, times = year.case, timing(year.case, year.network)
    step_min = max(case.scenario.step_min, repair_min / _MAX_STEPS)
    if not (times.remembers or (year.rations and year.forms_islands)):
        step_min = max(step_min, _OPERATIONS_IN_TURN * times.longest_min + 1)
    step_min = math.ceil(min(step_min, repair_min))
    steps = math.ceil(repair_min / step_min)
    alone: dict[str, Any] = {"events": (), "event_files": (), "hazards": (), "households": None}
    alone |= {"blackout_min": None, "crews": CrewSettings(), "mobile_generators": ()}
    alone |= {"step_min": float(step_min), "duration_min": float(steps * step_min)}
    return replace(
        case,
        scenario=case.scenario.model_copy(update=alone),
        events=(Event(0.0, 0, "fault", (element,), element, repair_min),),
        course=EventTimeline(),
        steps=steps,
        step_h=step_min / 60,
        schedule=Steady.at(level, case.schedule),
        homes=None,
    )


def _until_settled(
    run: Iterator[tuple[Message, Decision]], case: Case, year: Year, unreachable: Floats
) -> Iterator[_Step]:
    """The steps of a run, for as long as later ones could differ."""
    waits = timing(case, year.network).remembers or case.scenario.communication is not None
    stored_kwh = np.array([der.initial_kwh for der in case.feeder.ders])
    reserve_kwh = np.minimum([der.reserve_kwh for der in case.feeder.ders], stored_kwh)
    for step, (record, decision) in enumerate(run, 1):
        end_min = step * case.scenario.step_min - INSTANT_MIN
        switches = any(stage.at_min > end_min for stage in decision.stages)
        drawn_kwh, stored_kwh = stored_kwh - record["stored_kwh"], np.array(record["stored_kwh"])
        runs_out = np.any(stored_kwh - drawn_kwh * (case.steps - step) < reserve_kwh - 1e-3)
        may_gain = waits or decision.fallback or record["island_trips"]
        is_last = not (switches or runs_out or (may_gain and not _ends_with(record, unreachable)))
        fallback = f"{decision.fallback}: {decision.reason}" if decision.fallback else ""
        yield _Step(record, decision.stages, fallback, is_last)
        if is_last:
            return


def _ends_with(record: Message, dark: Floats) -> bool:
    """Whether a step ends with no more load dark than this."""
    return bool(np.all(1 - np.array(record["timeline"][-1]["served"]) <= dark + 1e-6))
