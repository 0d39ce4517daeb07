"""One fault in the closed loop, from its trip until nothing changes any more."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...cosim.common.from_case import timing
from ...cosim.common.messages import Message
from ...cosim.unrecorded import UnrecordedLoop
from ...feeders_dss.operation.timing import INSTANT_MIN
from ...feeders_dss.typing import Floats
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


def fault_task(group: FaultGroup, changes: Changes, code: StrategyCode | None) -> StudyTask:
    """The task that solves a group's fault at every load level."""
    arguments = {"changes": changes, "element": group.element, "repair_min": group.repair_min}
    return StudyTask(f"a fault on {group.element}", solve_fault, arguments, code)


def solve_fault(
    files: Files, changes: Changes, element: str, repair_min: float, code: str | None = None
) -> list[dict[str, Any]]:
    """Restores a fault at each load level, from the highest down.

    A sheet that brings back all that ties can reach is tried again at the next level, where the
    plant checks it in AC. The strategy decides anew only if it causes a violation there.
    """
    year, episodes = changed_year(files, changes), []
    sheet: list[Message] | None = None
    loop, size = loop_of(year), len(year.customers)
    tripped = np.zeros(size)
    tripped[year.switching.trip(Outage(element)).loads] = 1.0
    unreachable = year.left_dark(element)
    for level in year.levels:
        case = with_code(_one_fault(year, level, element, repair_min), code)
        record = loop.carry_out(case, sheet) if sheet else None
        if record and not record["caused_violations"] and _ends_with(record, unreachable):
            steps = [(record, "")]
        else:
            steps, sheet = list(_restore(loop, case, year, unreachable)), None
            on_grid = year.network.der_index.keys().isdisjoint(steps[0][0]["formers"])
            if len(steps) == 1 and on_grid and _ends_with(steps[0][0], unreachable):
                sheet = loop.only_sheet
        held = [entry for record, _ in steps for entry in record["timeline"]]
        connected = year.network.load_connected
        states = [(e["at_min"], (1 - np.array(e["served"])) * connected) for e in held]
        operations = [
            f"{action['action']} {action['element']}"
            for record, _ in steps
            for action in record["actions"]
            if action["by"] != "protection" and action["action"] in ("open", "close", "start")
        ]
        incidents = (text for record, why in steps for text in (*record["caused_violations"], why))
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


def _restore(
    loop: UnrecordedLoop, case: Case, year: Year, unreachable: Floats
) -> Iterator[tuple[Message, str]]:
    """The record of each step and the reason for its fallback, while later steps could differ."""
    waits = timing(case, year.network).remembers or case.scenario.communication is not None
    stored_kwh = np.array([der.initial_kwh for der in case.feeder.ders])
    reserve_kwh = np.minimum([der.reserve_kwh for der in case.feeder.ders], stored_kwh)
    for step, (record, decision) in enumerate(loop.run(case), 1):
        yield record, f"{decision.fallback}: {decision.reason}" if decision.fallback else ""
        end_min = step * case.scenario.step_min - INSTANT_MIN
        switches = any(stage.at_min > end_min for stage in decision.stages)
        drawn_kwh, stored_kwh = stored_kwh - record["stored_kwh"], np.array(record["stored_kwh"])
        runs_out = np.any(stored_kwh - drawn_kwh * (case.steps - step) < reserve_kwh - 1e-3)
        may_gain = waits or decision.fallback or record["island_trips"]
        if not (switches or runs_out or (may_gain and not _ends_with(record, unreachable))):
            return


def _ends_with(record: Message, dark: Floats) -> bool:
    """Whether a step ends with no more load dark than this."""
    return bool(np.all(1 - np.array(record["timeline"][-1]["served"]) <= dark + 1e-6))
