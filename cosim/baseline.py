"""What protection alone would have served: a real run of the strategy `none`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import pandas as pd

from ..feeders_dss.grid.network import Network
from ..scenarios.case import Case
from .common.messages import Message
from .results.run import Run
from .results.stored_events import stored_events, took_orders
from .unrecorded import UnrecordedLoop

_COLUMNS = "at_min", "duration_min", "demand_kw", "served_kw", "weighted_unserved_kw"


def protection_alone(run: Run, case: Case) -> pd.DataFrame:
    """The timeline of the run's scenario under `none`, whose crews count on no tie.

    If the run had other events than its scenario gives, as a replay may, it keeps those. The table
    has `at_min`, `duration_min`, `served_kw`, `unserved_kwh` and `weighted_unserved_kwh`.
    """
    events = stored_events(run, case)
    drawn = {
        (e.step, e.kind, n) for e in case.events for n in e.targets if e.step < run.summary.steps
    }
    stored = {(event.step, event.kind, event.targets[0]) for event in events}
    if stored != drawn and not took_orders(run, case):
        case = replace(case, events=events)
    rows = pd.DataFrame(_timeline(case.with_strategy("none"), run.summary.steps))
    hours = rows["duration_min"] / 60
    return rows[["at_min", "duration_min", "served_kw"]].assign(
        unserved_kwh=hours * (rows["demand_kw"] - rows["served_kw"]),
        weighted_unserved_kwh=hours * rows["weighted_unserved_kw"],
    )


def _timeline(case: Case, steps: int) -> Iterator[Message]:
    """Runs the closed loop, and records nothing but the states that stood."""
    for record, _ in islice(UnrecordedLoop(Network(case.feeder)).run(case), steps):
        for entry in record["timeline"]:
            yield {key: entry[key] for key in _COLUMNS}
