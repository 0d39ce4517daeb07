"""The switching of a run: its timeline, its log of operations, and every action."""

from __future__ import annotations

import pandas as pd

from ...cosim.results.run import Run
from ...scenarios.case import Case
from ..parts import words
from ..parts.page import PageSection, PageTable
from ..parts.words import count
from .charts import RunCharts


def switching_section(run: Run, case: Case, charts: RunCharts) -> PageSection:
    rows = list(run.actions.itertuples())
    actions = run.actions.assign(
        what=[words.action(row) for row in rows],
        who=[words.actor(row) for row in rows],
        operation=[words.operation(row) for row in rows],
    )
    actions, when = with_times(actions, actions["at_min"], case)
    switching = actions[[not row.action.startswith("set_") for row in rows]] if rows else actions
    log = when | {"operation": ("Operation", ""), "element": ("Element", ""), "who": ("By", "")}
    if "date" in log:  # the second time goes last, so that a phone shows the element
        log["time"] = log.pop("time")
    everything = when | {"what": ("Action", "")}
    return PageSection(
        "Switching",
        f"The controller made {count(run.summary.switch_operations, 'switch operation')}.",
        list(charts.switching()),
        [
            PageTable("Switching log", switching, log, "actions.csv"),
            PageTable(
                "All actions, with taps and capacitors", actions, everything, "actions.csv", True
            ),
        ],
    )


def with_times(
    rows: pd.DataFrame, at_min: pd.Series, case: Case
) -> tuple[pd.DataFrame, dict[str, tuple[str, str]]]:
    """The rows with their time, and their date if the scenario has one, and those columns."""
    rows = rows.assign(time=[words.clock(case, minute) for minute in at_min])
    if not case.scenario.date:
        return rows, {"time": ("Time", "")}
    rows = rows.assign(date=[words.date_and_time(case, minute) for minute in at_min])
    zone = f" ({case.scenario.time_zone})" if case.scenario.time_zone else ""
    return rows, {"date": (f"Date and time{zone}", ""), "time": ("In the charts", "")}
