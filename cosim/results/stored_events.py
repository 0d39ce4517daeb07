"""The events of a stored run, read back from its table."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import get_args

from ...feeders_dss.errors import InputError, Problem
from ...scenarios.case import Case
from ...scenarios.events.event import Event, event_step
from ...scenarios.schema.scenario import EventKind
from .run import Run

_DAMAGE = ("trip", "fault", "stuck")


def took_orders(run: Run, case: Case) -> bool:
    """Whether the run's crews had orders, and met the damage that the case gives.

    Its repairs are then the controller's doing, and follow again from the same damage.
    """
    if not run.crews["ordered"].any():
        return False
    damage = run.events[run.events["kind"].isin(_DAMAGE)]
    first_min = {
        name: event.at_min
        for event in reversed(case.events)
        for name in event.targets
        if event.kind in _DAMAGE and event.step < run.summary.steps
    }
    return bool(damage.groupby("element")["at_min"].min().to_dict() == first_min)


def has_own_events(run: Run, case: Case) -> bool:
    """Whether events.csv holds the events that the case lists, and no others."""
    listed = (e for e in case.events if e.step < run.summary.steps)
    drawn = (replace(e, targets=(name,), label=name) for e in listed for name in e.targets)
    return tuple(drawn) == stored_events(run, case)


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
