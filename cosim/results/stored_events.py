"""The events of a stored run, read back from its table."""

from __future__ import annotations

import math
from pathlib import Path
from typing import get_args

from ...feeders_dss.errors import InputError, Problem
from ...scenarios.case import Case
from ...scenarios.events.event import Event, event_step
from ...scenarios.schema.scenario import EventKind
from .run import Run


def stored_events(run: Run, case: Case) -> tuple[Event, ...]:
    """The events in events.csv, one for each element. Nothing is drawn again."""
    feeder, file = case.feeder, str(Path(run.folder or "", "events.csv"))
    known = {part.name for part in feeder.elements} | {part.name for part in feeder.sources}
    known |= {der.name for der in feeder.ders}
    events, problems = [], []
    for index, row in run.events.to_dict("index").items():
        try:
            kind, name, at_min = row["kind"], row["element"], float(row["at_min"])
            repair_min, clear_min = (
                None if math.isnan(told_min := float(row[column])) else told_min
                for column in ("expected_repair_min", "expected_clear_min")
            )
            if name not in known or kind not in get_args(EventKind):
                raise ValueError(f'"{kind} {name}" is no event on feeder {feeder.name}')
            if row["step"] != (step := event_step(at_min, case.scenario)):
                raise ValueError(f"minute {at_min:g} belongs to step {step}, not {row['step']}")
            hidden = str(row["hidden"]).lower() == "true"
            events.append(Event(at_min, step, kind, (name,), name, repair_min, hidden, clear_min))
        except (KeyError, ValueError, OverflowError) as error:
            what = f"the column {error} is missing" if isinstance(error, KeyError) else error
            problems.append(Problem(f"{what}. Restore the file.", file, index + 2))
    if problems:
        raise InputError(*problems[:10])
    return tuple(events)
