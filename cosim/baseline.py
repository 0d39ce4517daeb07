"""What protection alone would have served: a real run of the strategy `none`."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from ..scenarios.case import Case
from .results.run import Run
from .results.stored_events import stored_events
from .simulation import Simulation


def protection_alone(run: Run, case: Case) -> pd.DataFrame:
    """The timeline of the run's scenario under `none`, whose crews count on no tie.

    If the run had other events than its scenario gives, as a replay may, it keeps those. The table
    has `at_min`, `duration_min`, `served_kw`, `unserved_kwh` and `weighted_unserved_kwh`.
    """
    events = stored_events(run, case)
    drawn = {
        (e.step, e.kind, n) for e in case.events for n in e.targets if e.step < run.summary.steps
    }
    if {(event.step, event.kind, event.targets[0]) for event in events} != drawn:
        case = replace(case, events=events)
    simulation = Simulation(case, strategy="none")
    for _ in range(run.summary.steps):
        simulation.step()
    rows = simulation.result().timeline
    hours = rows["duration_min"] / 60
    return rows[["at_min", "duration_min", "served_kw"]].assign(
        unserved_kwh=hours * (rows["demand_kw"] - rows["served_kw"]),
        weighted_unserved_kwh=hours * rows["weighted_unserved_kw"],
    )
