"""The hazards, the damage and the crews on the map."""

from __future__ import annotations

from ...scenarios.case import Case
from ...scenarios.hazards.forces import Footprint
from ..parts import words
from ..parts.feeder_map import MapArea, Mark
from ..parts.places import Places
from .outages import Spell

_WORK = {"clear": "cuts {} clear", "repair": "repairs {}"}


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


def crew_marks(case: Case, places: Places, step: int) -> list[Mark]:
    """A mark for each crew that has set out. One that travels is on a straight line."""
    at_min = step * case.scenario.step_min
    latest = {job.crew: job for job in case.course.jobs if job.leaves_min <= at_min}
    marks = []
    for crew, job in sorted(latest.items()):
        goal = places.of(job.element)
        if at_min < job.arrives_min:
            origin = places.project(job.origin) if job.origin else goal
            share = (at_min - job.leaves_min) / (job.arrives_min - job.leaves_min)
            x, y = (a + share * (b - a) for a, b in zip(origin, goal, strict=True))
            text = f"Crew {crew} reaches {job.element} at {_minute(case, job.arrives_min)}"
            marks.append(Mark("crew", (x, y), text, goal))
        elif at_min < job.done_min:
            work = _WORK[job.task].format(job.element)
            marks.append(
                Mark("crew", goal, f"Crew {crew} {work} until {_minute(case, job.done_min)}")
            )
        else:
            marks.append(Mark("crew", goal, f"Crew {crew} is free"))
    return marks


def _minute(case: Case, at_min: float) -> str:
    return words.clock(case, round(at_min))
