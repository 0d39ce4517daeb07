"""The hazards, the damage and the crews on the map."""

from __future__ import annotations

import pandas as pd

from ...cosim.results.run import Run
from ...feeders_dss.grid.coordinates import Point
from ...scenarios.case import Case
from ...scenarios.hazards.forces import Footprint
from ..parts import words
from ..parts.feeder_map import MapArea, Mark
from ..parts.places import Places
from .crew_days import crew_name
from .outages import Spell

_WORK = {
    "clear": "cuts {} clear",
    "repair": "repairs {}",
    "open": "opens {}",
    "close": "closes {}",
    "connect": "is being connected as {}",
}


def hazard_areas(case: Case, places: Places, steps: int) -> tuple[list[MapArea], list[list[int]]]:
    """Each different footprint, and for each step those that it shows."""
    shapes: dict[Footprint, int] = {}
    shown = [
        [shapes.setdefault(shape, len(shapes)) for shape in case.course.footprints(at_min)]
        for at_min in (step * case.scenario.step_min for step in range(steps))
    ]
    areas = [
        MapArea(
            ", ".join(filter(None, (shape.kind.capitalize(), shape.label))),
            [[places.project(point) for point in ring] for ring in shape.rings],
        )
        for shape in shapes
    ]
    return areas, shown


def damage_marks(case: Case, places: Places, spells: list[Spell], step: int) -> list[Mark]:
    return [
        Mark(spell.kind, places.of(spell.element), spell.text(case), name=spell.element)
        for spell in spells
        if spell.first <= step < spell.end
    ]


def crew_jobs(run: Run, case: Case) -> pd.DataFrame:
    """The jobs of a run. A folder that holds none, as an older one, had those of the case."""
    if len(run.crews) or len(run.crew_waits):
        return run.crews
    return pd.DataFrame([job.row() for job in case.course.jobs], columns=run.crews.columns)


def crew_marks(case: Case, places: Places, jobs: pd.DataFrame, step: int) -> list[Mark]:
    """A mark for each crew and unit that has set out. One that travels is on a straight line."""
    at_min, marks = step * case.scenario.step_min, []
    for crew, own in jobs[jobs["leave_min"] <= at_min].groupby("crew") if len(jobs) else ():
        *before, job = own.tail(2).itertuples()
        name, goal = crew_name(crew), places.of(job.element)
        if at_min < job.arrive_min:
            origin = places.of(before[0].element) if before else _depot(case, places, str(crew))
            share = (at_min - job.leave_min) / (job.arrive_min - job.leave_min)
            x, y = (a + share * (b - a) for a, b in zip(origin, goal, strict=True))
            text = f"{name} reaches {job.element} at {_minute(case, job.arrive_min)}"
            marks.append(Mark("crew", (x, y), text, goal))
        elif at_min < job.done_min and job.task in _WORK:
            work = _WORK[job.task].format(job.element)
            marks.append(Mark("crew", goal, f"{name} {work} until {_minute(case, job.done_min)}"))
        else:
            state = "is connected" if job.task == "connect" else "is free"
            marks.append(Mark("crew", goal, f"{name} {state}"))
    return marks


def _depot(case: Case, places: Places, crew: str) -> Point:
    rules = case.course.causes.crews
    assert rules is not None
    depots = {str(number): base.depot for number, base in enumerate(rules.crews, 1)}
    depots |= {unit.name: unit.depot for unit in rules.generators}
    point = places.points[places.bus[depots[crew][0]]]
    return point.real, point.imag


def _minute(case: Case, at_min: float) -> str:
    return words.clock(case, round(at_min))
