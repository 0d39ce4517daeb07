"""When each element of a run was damaged."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...cosim.results.run import Run
from ...scenarios.case import Case

_STATES = {"trip": "out", "fault": "faulted", "clear": "cut clear", "stuck": "stuck"}
_STATES |= {"planned": "out for planned work"}


@dataclass(frozen=True)
class Spell:
    """The steps in which one element has one kind of damage."""

    element: str
    kind: str
    """The kind of event that began the spell."""
    first: int
    end: int
    """The first step after the spell."""
    is_planned: bool = False
    """Whether it is planned work, which is of the kind "trip" on a map."""

    def text(self, case: Case) -> str:
        state = _STATES["planned" if self.is_planned else self.kind]
        return f"{self.element} is {state} since {case.clock(self.first)}"


def damage_spells(run: Run) -> list[Spell]:
    spells: list[Spell] = []
    going: dict[tuple[str, bool], int] = {}
    for row in run.events.itertuples():
        key = (row.element, row.kind == "stuck")
        ended = [key] if row.kind in _STATES else []
        ended += [(row.element, False), (row.element, True)] if row.kind == "repair" else []
        for index in [going.pop(key) for key in ended if key in going]:
            spells[index] = replace(spells[index], end=row.step)
        if row.kind in _STATES:
            going[key] = len(spells)
            kind = "trip" if (is_planned := row.kind == "planned") else row.kind
            spells.append(Spell(row.element, kind, row.step, run.summary.steps, is_planned))
    return spells
