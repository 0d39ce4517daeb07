"""Why a run lost energy, and how that stands beside protection alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...cosim.results.run import Run
from ..parts.chart import BLUE, GREY, Axis, Chart, Series
from ..parts.colourings import causes_under
from ..parts.page import PageSection, PageTable, Tile, Tone
from ..parts.words import amount, percent
from .charts import RunCharts

_NOISE_KWH = 0.05
_IN_A_SENTENCE = {
    "damage": "in faulted cells",
    "no_path": "for want of a path to a source",
    "voltage": "to a voltage limit",
    "loading": "to a loading limit",
    "source": "to the limit of a source",
    "protection": "to a device's pickup or reach, or for want of an earth",
    "switching": "while switching was under way",
    "held_back": "where load was held back",
    "search": "where load was in reach, but not picked up",
}


def chief_cause(run: Run) -> str:
    """A sentence on the cause that cost the most. Empty if nothing was lost, or none is known."""
    cause, kwh = next(iter(run.summary.unserved_by_cause_kwh.items()), ("", 0.0))
    if kwh < _NOISE_KWH or cause not in _IN_A_SENTENCE:
        return ""
    share = percent(kwh, run.summary.unserved_kwh).replace("100 %", "all")
    places = _by_place(run).query("cause == @cause")["cause_place"]
    if places.empty:
        return ""
    place = f"node {places.iloc[0]}" if cause == "voltage" else places.iloc[0]
    where = f"at {place}" if len(places) == 1 else f"above all at {place}"
    why = _IN_A_SENTENCE[cause]
    if (cause, run.summary.strategy) == ("search", "none"):
        why = "because nobody switches"
    return f"Of that energy, {share} was lost {why}, {where}."


def beside_protection(run: Run, alone: pd.DataFrame) -> Tile:
    summary, alone_kwh = run.summary, alone["unserved_kwh"].sum()
    saved_kwh = alone_kwh - summary.unserved_kwh
    weighted_kwh = alone["weighted_unserved_kwh"].sum() - summary.weighted_unserved_kwh
    detail = "would have been lost: the same"
    if abs(saved_kwh) > _NOISE_KWH:
        verb = "saved" if saved_kwh > 0 else "lost a further"
        detail = f"would have been lost; {summary.strategy} {verb} {amount(abs(saved_kwh), 'kWh')}"
    tone: Tone = "warning" if weighted_kwh < -_NOISE_KWH else "plain"
    return Tile("With protection alone", amount(alone_kwh, "kWh"), detail, tone)


def causes_section(
    run: Run, charts: RunCharts, alone: pd.DataFrame | None
) -> Iterator[PageSection]:
    by_cause = {c: kwh for c, kwh in run.summary.unserved_by_cause_kwh.items() if kwh > _NOISE_KWH}
    if not by_cause:
        return
    text = (
        "A cause is what stands in the way first. Lift it, and the load returns or shows its next."
    )
    if not run.has_causes:
        text = "This folder has no causes. gridmend replay DIR -o NEW finds them."
    places = _by_place(run)
    columns = {
        "name": ("Cause", ""),
        "unserved_kwh": ("Lost (kWh)", ",.1f"),
        "cause_place": ("At", ""),
    }
    columns |= {"time": ("Worst at", ""), "cause_detail": ("Why, at that time", "")}
    places = places.assign(
        name=[causes_under(run.summary.strategy)[cause][0] for cause in places["cause"]],
        time=[charts.case.clock(step) for step in places["step"]],
    )
    yield PageSection(
        "Causes",
        text,
        [_totals(run, by_cause, alone), _over_time(run, charts, by_cause)],
        [PageTable("Lost energy by cause and place", places, columns, "loads.parquet")],
    )


def _by_place(run: Run) -> pd.DataFrame:
    """The lost energy by cause and place, with the words of the step in which it was most."""
    place, loads = ["cause", "cause_place"], run.loads.dropna(subset="cause_place")
    rows = loads.groupby([*place, "step", "cause_detail"], as_index=False)["unserved_kwh"].sum()
    rows = rows.sort_values("unserved_kwh", ascending=False, kind="stable")
    sums = {"unserved_kwh": "sum", "step": "first", "cause_detail": "first"}
    rows = rows.groupby(place, as_index=False).agg(sums)
    return rows.sort_values("unserved_kwh", ascending=False, kind="stable")


def _totals(run: Run, by_cause: dict[str, float], alone: pd.DataFrame | None) -> Chart:
    causes = causes_under(run.summary.strategy)
    bars = [(*causes[cause], kwh, False) for cause, kwh in by_cause.items()]
    if alone is not None:
        bars.append((f"In all, with {run.summary.strategy}", BLUE, run.summary.unserved_kwh, True))
        bars.append(("With protection alone", GREY, alone["unserved_kwh"].sum(), True))
    series = [
        Series(
            "",
            "bars",
            [kwh],
            [row],
            colour,
            hollow=total,
            width=14,
            labels=[amount(kwh, "").strip()],
        )
        for row, (_, colour, kwh, total) in enumerate(bars)
    ]
    rows = Axis(rows=[name for name, *_ in bars])
    return Chart("causes", "Lost energy by cause", Axis("Energy (kWh)", low=0), rows, series)


def _over_time(run: Run, charts: RunCharts, by_cause: dict[str, float]) -> Chart:
    kwh = run.loads.groupby(["cause", "step"])["unserved_kwh"].sum()
    series, below_kw = [], np.zeros(run.summary.steps)
    for cause in by_cause:
        own_kw = kwh[cause].reindex(range(len(below_kw)), fill_value=0.0) / charts.case.step_h
        name, colour = causes_under(run.summary.strategy)[cause]
        top_kw = below_kw + own_kw.to_numpy()
        series.append(Series(name, "band", charts.edges, top_kw, colour, base=below_kw, solid=True))
        below_kw = top_kw
    axis = Axis("Load out, mean of each step (kW)", low=0)
    return Chart("causes-over-time", "Load out by cause", charts.time, axis, series)
