"""The figures of each kind of result, by name. Where it has a page, they are those of the page."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...feeders_dss.errors import InputError
from ..dispatch import dispatch_page
from ..parts.chart import BLUE, INK, ORANGE, Axis, Chart, Series, colour, dash
from ..parts.feeder_map import FeederMap
from ..parts.page import Page
from ..run.page import run_page
from ..studies.compare import compare_page
from ..studies.ensemble import ensemble_page
from ..studies.invest import invest_page
from ..studies.reliability import reliability_page
from ..studies.scan import scan_page
from ..studies.sweep import sweep_page
from ..validation.page import validation_page
from .feeder_chart import feeder_chart

if TYPE_CHECKING:
    from ...cosim.plan import Plan
    from ...cosim.results.run import Run
    from ...scenarios.case import Case
    from ...scenarios.pv_intervals.fit import PvFit
    from ...studies.replay import Replay

Figures = dict[str, Chart | FeederMap]
"""Maps names to figures. The first figure is drawn by default."""


def of_run(run: Run, case: Case, step: int | None) -> Figures:
    if step is not None and step not in range(run.summary.steps):
        raise InputError(f"step is {step!r}. Choose one from 0 to {run.summary.steps - 1}.")
    return _of_page(run_page(run, case, step), "resilience")


def recoloured(figures: Figures, colouring: Any) -> Figures:
    if colouring is None or not isinstance(drawn := figures.get("map"), FeederMap):
        return figures
    if colouring not in drawn.colourings:
        raise InputError(f"colouring is {colouring!r}. Choose from {', '.join(drawn.colourings)}.")
    return {"map": replace(drawn, colouring=colouring)}


def _of_page(page: Page, first: str = "") -> Figures:
    figures = _named(*sorted(page.charts, key=lambda chart: chart.name != first))
    return figures | ({"map": page.map} if page.map else {})


def _named(*charts: Chart) -> Figures:
    return {chart.name: chart for chart in charts}


def _of_plan(plan: Plan) -> Figures:
    assert plan.case and plan.state
    damaged = [entry.partition(" ")[2] for entry in plan.damage]
    title = f"{plan.name} at {plan.time}, after the plan"
    sheet = plan.sheet
    order = np.arange(len(sheet))
    served = Series("", "bars", sheet["served_kw"], order, width=14)
    rows = Axis(rows=[operation or "no switching" for operation in sheet["operation"]])
    return _named(
        feeder_chart(plan.case.feeder, title, plan.case.operable, plan.state, damaged),
        Chart("sheet", "Served after each operation", Axis("Served (kW)", low=0), rows, [served]),
    )


def _of_replay(replay: Replay) -> Figures:
    series = []
    for number, (label, timeline) in enumerate(replay.timelines.items()):
        end_min = (timeline["at_min"] + timeline["duration_min"]).max()
        edges, served_kw = np.append(timeline["at_min"], end_min), timeline["served_kw"]
        series.append(Series(label, "steps", edges, served_kw, colour(number), dash=dash(number)))
    time, power = Axis("Time from the start (min)", low=0), Axis("Served (kW)", low=0)
    return _named(Chart("resilience", "Resilience curves", time, power, series, wide=True))


def _of_pv_fit(fit: PvFit) -> Figures:
    rows, number = fit.intervals, np.arange(len(fit.intervals) + 1)
    series = [
        Series("Interval", "band", number, rows["high"], BLUE, base=rows["low"]),
        Series("Forecast", "steps", number, rows["forecast"], ORANGE, width=1),
        Series("Output", "steps", number, rows["output"], INK, width=1),
    ]
    x, y = Axis("Daylight rows of the held-out days", low=0), Axis("Share of the rating", low=0)
    return _named(Chart("intervals", "PV intervals", x, y, series, wide=True))


BY_KIND: dict[str, Callable[[Any], Figures]] = {
    "Plan": _of_plan,
    "Comparison": lambda study: _of_page(compare_page(study.folder), "resilience"),
    "Ensemble": lambda study: _of_page(ensemble_page(study.folder), "exceedance"),
    "Scan": lambda study: _of_page(scan_page(study.folder), "restored"),
    "Sweep": lambda study: _of_page(sweep_page(study.folder)),
    "Reliability": lambda study: _of_page(reliability_page(study.folder)),
    "Investment": lambda study: _of_page(invest_page(study.folder)),
    "Dispatch": lambda result: _of_page(dispatch_page(result), "map"),
    "Replay": _of_replay,
    "Validation": lambda validation: _of_page(validation_page(validation), "voltage-error"),
    "PvFit": _of_pv_fit,
    "Inspection": lambda found: _named(feeder_chart(found.feeder, found.name)),
    "Feeder": lambda feeder: _named(feeder_chart(feeder, feeder.name)),
    "Case": lambda case: _named(feeder_chart(case.feeder, case.name, case.operable)),
    "Bundled": lambda _: {},
}
"""Maps the name of a result's class to the function that makes its figures."""
