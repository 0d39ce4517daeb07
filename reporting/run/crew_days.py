"""Each crew's day as a chart: its trips, its work, and its waiting with the reason."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ...cosim.results.run import Run
from ...scenarios.case import Case
from ...scenarios.reading.calendar import RunClock
from ..parts import words
from ..parts.chart import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Axis, Chart, Series
from ..parts.page import PageSection, PageTable

_WORK = {
    "clear": ("Cutting clear", ORANGE),
    "repair": ("Repair", BLUE),
    "open": ("Switching", PURPLE),
    "close": ("Switching", PURPLE),
    "connect": ("Connecting", GREEN),
}
_WAITS = {
    "wind or water": RED,
    "rest": INK,
    "too little of the shift left": SKY,
    "not yet on duty": GREEN,
    "another crew": ORANGE,
    "switching orders": PURPLE,
    "no work": GREY,
}
_TRAVEL, _TURN = "Travel", "Waiting (its turn on the sheet)"


def crew_name(crew: object) -> str:
    """A crew by its number, as in "Crew 2", or a mobile generator by its name."""
    return f"Crew {crew}" if str(crew).isdecimal() else str(crew)


def crews_section(run: Run, case: Case) -> Iterator[PageSection]:
    """The section on the work in the field, if there was any."""
    jobs, waits = run.crews, run.crew_waits
    if jobs.empty and waits[waits["reason"] != "no work"].empty:
        return
    end_min = run.summary.steps * case.scenario.step_min
    spells = _spells(case, jobs, waits, end_min)
    minutes = (spells["to_min"] - spells["from_min"]).groupby(spells["what"]).sum()
    shares = ", ".join(
        f"{str(what).lower()} {words.percent(own, minutes.sum())}"
        for what, own in minutes.sort_values(ascending=False).items()
    )
    yield PageSection(
        "Crews",
        f"{words.count(len(jobs), 'task')}. The time went to {shares}.",
        [crew_chart(case, jobs, waits, 0.0, end_min)],
        [job_table(case, jobs, "crews.csv")],
    )


def crew_chart(
    case: Case, jobs: pd.DataFrame, waits: pd.DataFrame | None, start_min: float, end_min: float
) -> Chart:
    """A row of bars for each crew and mobile generator. Waiting is hatched."""
    spells = _spells(case, jobs, waits, end_min)
    names = sorted(set(spells["crew"]), key=lambda n: (not n.startswith("Crew "), len(n), n))
    series = [
        Series(
            str(what),
            "bars",
            own["to_min"],
            own["crew"].map(names.index),
            own["colour"].iloc[0],
            base=own["from_min"],
            hollow=str(what).startswith("Waiting"),
            width=5 if what == _TRAVEL else 14,
            notes=[
                f"{row.crew}: {row.note}, {words.clock(case, round(row.from_min))} to "
                f"{words.clock(case, round(row.to_min))}"
                for row in own.itertuples()
            ],
        )
        for what, own in spells.groupby("what", sort=False)
    ]
    time = Axis.of_time(RunClock.of(case.scenario), end_min)
    time = Axis(low=start_min, high=end_min, clock=time.clock)
    return Chart("crews", "Each crew's day", time, Axis(rows=names), series, wide=True)


def job_table(case: Case, jobs: pd.DataFrame, file: str, folded: bool = True) -> PageTable:
    times = {
        key: ["" if pd.isna(at_min) else words.clock(case, round(at_min)) for at_min in jobs[key]]
        for key in ("leave_min", "arrive_min", "done_min")
    }
    headings = "Crew", "Task", "Element", "Leaves", "Arrives", "Done"
    keys = "crew", "task", "element", *times
    columns = {key: (heading, "") for key, heading in zip(keys, headings, strict=True)}
    return PageTable("Tasks", jobs.assign(**times), columns, file, folded)


def _spells(
    case: Case, jobs: pd.DataFrame, waits: pd.DataFrame | None, end_min: float
) -> pd.DataFrame:
    rows = []
    for job in jobs.itertuples():
        crew, begins_min = crew_name(job.crew), job.arrive_min
        rows.append((crew, _TRAVEL, GREY, job.leave_min, job.arrive_min, f"to {job.element}"))
        if job.task in ("open", "close"):
            begins_min = max(job.done_min - case.operating_min.get(job.element, 0.0), begins_min)
            rows.append((crew, _TURN, BLUE, job.arrive_min, begins_min, "waits for its turn"))
        if job.task in _WORK:
            note = f"{job.task} {job.element}"
            rows.append((crew, *_WORK[job.task], begins_min, job.done_min, note))
    for wait in () if waits is None else waits.itertuples():
        what, tint = f"Waiting ({wait.reason})", _WAITS.get(wait.reason, GREY)
        rows.append((crew_name(wait.crew), what, tint, wait.from_min, wait.to_min, what.lower()))
    spells = pd.DataFrame(rows, columns=["crew", "what", "colour", "from_min", "to_min", "note"])
    spells["to_min"] = spells["to_min"].clip(upper=end_min)
    return spells[spells["to_min"] > spells["from_min"] + 1e-6]
