"""The page of a comparison."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from ruamel.yaml import YAML

from ...cosim.results.folder import SCENARIO
from ...cosim.results.run import Run
from ...scenarios.reading.calendar import RunClock
from ...scenarios.reading.findings import Findings
from ...scenarios.reading.yaml_tree import parse_yaml
from ...scenarios.schema.scenario import Scenario
from ...studies.compare import RUNS, open_comparison
from ..parts.chart import GREY, RED, Axis, Chart, Series, colour, dash
from ..parts.colourings import CAUSES, NOT_SWITCHED, causes_under
from ..parts.page import Page, PageSection, PageTable, Tile
from ..parts.words import amount, count, named, percent
from ..run.healthy_excess import slight_excess_of
from .common import INDICES, MAX_TILES, applying, blame, ranking, safety, variant_facts

_COLUMNS = {
    "label": ("Run", ""),
    "unserved_kwh": ("Lost (kWh)", ",.1f"),
    "weighted_unserved_kwh": ("Weighted (kWh)", ",.1f"),
    **INDICES,
    "switch_operations": ("Switch operations", ",.0f"),
    "ac_rejections": ("Rejected proposals", ",.0f"),
    "ac_violations": ("Steps with a limit broken", ",.0f"),
    "caused_violations": ("By the controller", ",.0f"),
    "island_trips": ("Island trips", ",.0f"),
    "fallbacks": ("Fallbacks", ",.0f"),
    "decision_seconds_median": ("Median decision (s)", ".3f"),
}


def compare_page(folder: Path) -> Page:
    result = open_comparison(folder)
    done = result.table[result.table["error"] == ""]
    failed = result.table[result.table["error"] != ""]
    notices = [f"{named(row.label)} failed: {row.error}" for row in failed.itertuples()]
    if limited := list(done.loc[done["repeatable"].eq(False), "label"]):
        notices.append(f"A time limit was reached, so another run may differ: {named(*limited)}.")
    runs = result.runs
    return Page(
        kind="Comparison",
        name=result.name,
        subtitle=f"{count(len(result.table), 'run')} on the same events{_on_feeder(runs)}",
        answer=_answer(done, runs) if len(done) else "Every run failed.",
        tiles=list(_tiles(done)),
        sections=list(_sections(runs, done)) if len(done) else [],
        notices=notices,
        facts=[
            *_origin(runs),
            *variant_facts(result.variants),
            ("One run in full", f"gridmend report DIR/{RUNS}/LABEL"),
        ],
        warnings=result.warnings,
    )


def _on_feeder(runs: dict[str, Run]) -> str:
    names = dict.fromkeys(filter(None, (run.manifest.get("feeder") for run in runs.values())))
    return f", on feeder {', '.join(names)}" if names else ""


def _origin(runs: dict[str, Run]) -> Iterator[tuple[str, str]]:
    """Each different feeder and set of versions, as the runs may have been made on workers."""
    manifests = [run.manifest for run in runs.values()]
    yield from dict.fromkeys(("Feeder", m["feeder"]) for m in manifests if "feeder" in m)
    versions = (", ".join(map(" ".join, manifest["versions"].items())) for manifest in manifests)
    yield from dict.fromkeys(("Versions", text) for text in versions)


def _answer(done: pd.DataFrame, runs: dict[str, Run]) -> str:
    kwh = done.set_index("label")["unserved_kwh"]
    best = list(kwh.index[kwh < kwh.min() + 0.05])
    lost = f"{named(*best)} lost {amount(kwh.min(), 'kWh')}"
    if len(best) < len(kwh):
        lost += f", {percent(kwh.max() - kwh.min(), kwh.max())} less than {named(kwh.idxmax())}"
    weighted_kwh = done.set_index("label")["weighted_unserved_kwh"]
    if weighted_kwh[best].min() > weighted_kwh.min() + 0.05:
        lost += f"; weighted by priority, {named(weighted_kwh.idxmin())} lost least"
    calm = "Every state of every run was safe in AC."
    if excused := max(run.summary.healthy_violations for run in runs.values()):
        calm = f"The feeder breaks {count(excused, 'limit')} even without damage; no run added one."
        if all(slight_excess_of(run) for run in runs.values() if run.summary.healthy_violations):
            calm = "No state was less safe in AC than the healthy feeder."
    return f"{lost}. {safety(done, calm)}"


def _tiles(done: pd.DataFrame) -> Iterator[Tile]:
    caused, left = blame(done)
    for row in done.head(MAX_TILES).itertuples():
        detail = f"lost: {percent(row.unserved_kwh, row.demand_kwh)} of the demand"
        if abs(row.weighted_unserved_kwh - row.unserved_kwh) > 0.05:
            detail += f"; {amount(row.weighted_unserved_kwh, 'kWh')} weighted"
        if row.ac_violations:
            detail += f"; limits broken in {count(int(row.ac_violations), 'step')}"
        lost = amount(row.unserved_kwh, "kWh")
        yield Tile(
            row.label,
            lost,
            detail,
            "bad" if row.label in caused else "warning" if row.label in left else "plain",
        )


def _by_cause(runs: dict[str, Run]) -> Iterator[Chart]:
    by_run = []
    for run in runs.values():
        causes, lost_kwh = causes_under(run.summary.strategy), run.summary.unserved_by_cause_kwh
        by_run.append({causes[cause][0]: kwh for cause, kwh in lost_kwh.items()})
    kwh = pd.DataFrame(by_run).fillna(0.0)
    series, before_kwh = [], np.zeros(len(runs))
    for name, tint in (shown for shown in (*CAUSES.values(), NOT_SWITCHED) if shown[0] in kwh):
        notes = [
            f"{label}\n{name}: {amount(own, 'kWh')}"
            for label, own in zip(runs, kwh[name], strict=True)
        ]
        ends_kwh = before_kwh + kwh[name].to_numpy()
        series.append(
            Series(
                name,
                "bars",
                ends_kwh,
                range(len(runs)),
                tint,
                base=before_kwh,
                width=14,
                notes=notes,
            )
        )
        before_kwh = ends_kwh
    if series and all(run.has_causes for run in runs.values()):
        axes = Axis("Energy (kWh)", low=0), Axis(rows=list(runs))
        yield Chart("causes", "Lost energy by cause", *axes, series, wide=True)


def _limit_lines(runs: dict[str, Run], key: str, end_min: float) -> list[Series]:
    """A line for each different value of a limit, since a variant may change it."""
    files = (run.folder / SCENARIO for run in runs.values())
    values = dict.fromkeys(YAML(typ="safe").load(file)["limits"][key] for file in files)
    return [
        Series(
            f"Limit {y:g}", "line", [0, end_min], [y, y], RED, dash="long", width=1.2, quiet=True
        )
        for y in values
    ]


def _clock(run: Run) -> RunClock:
    """A run's local clock, from the few keys that set it. Loading its feeder would be slow."""
    tree = parse_yaml((run.folder / SCENARIO).read_text(encoding="utf-8"), Findings(None))
    keys = ("feeder", "duration", "date", "start", "time_zone")
    return RunClock.of(Scenario.model_validate({key: tree[key] for key in keys if tree.get(key)}))


def _sections(runs: dict[str, Run], done: pd.DataFrame) -> Iterator[PageSection]:
    by_label = done.set_index("label")
    first = next(iter(runs.values()))
    timeline = first.timeline
    end_min = (timeline["at_min"] + timeline["duration_min"]).max()
    time = Axis.of_time(_clock(first), end_min)

    def curve(label: str, run: Run, column: str, number: int) -> Series:
        x, y = np.append(run.timeline["at_min"], end_min), run.timeline[column]
        return Series(label, "steps", x, y, colour(number), dash=dash(number))

    def curves(column: str) -> list[Series]:
        return [curve(label, run, column, k) for k, (label, run) in enumerate(runs.items())]

    demand = replace(curve("Demand", first, "demand_kw", 0), kind="band", colour=GREY)
    power, served = Axis("Served (kW)", low=0), [demand, *curves("served_kw")]
    yield PageSection(
        "Supply",
        charts=[
            Chart("resilience", "Resilience curves", time, power, served, wide=True),
            ranking("energy-lost", "Energy lost", "Energy (kWh)", by_label["unserved_kwh"]),
            ranking("operations", "Switching", "Switch operations", by_label["switch_operations"]),
            *_by_cause(runs),
        ],
        tables=[PageTable("Side by side", done, applying(done, _COLUMNS))],
    )
    voltage = Axis("Voltage (pu)")
    lowest, highest = (
        curves(key) + _limit_lines(runs, key, end_min) for key in ("vmin_pu", "vmax_pu")
    )
    yield PageSection(
        "Voltages",
        charts=[
            Chart("lowest-voltage", "Lowest voltage", time, voltage, lowest),
            Chart("highest-voltage", "Highest voltage", time, voltage, highest),
        ],
    )
