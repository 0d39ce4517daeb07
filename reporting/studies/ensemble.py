"""The page of an ensemble."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...feeders_dss.grid.feeder import Feeder
from ...studies.ensemble import Ensemble, open_ensemble
from ..parts.chart import BLUE, GREY, INK, ORANGE, SYMBOLS, Axis, Chart, Series, colour, dash
from ..parts.page import Page, PageSection, PageTable, Tile
from ..parts.words import amount, count, named
from .common import (
    INDICES,
    MAX_TILES,
    applying,
    blame,
    feeder_facts,
    ranking,
    risk_map,
    safety,
    study_case,
    variant_facts,
)
from .which_is_better import by_storm, conclusion, leads

_MAX_POINTS = 1000
_MAX_BARS = 15
_LOST = "Energy lost (kWh)"
_WHICH = {"label": ("Strategy", ""), "seed": ("Seed", "d")}


def ensemble_page(folder: Path) -> Page:
    result = open_ensemble(folder)
    feeder = study_case(folder).feeder
    done = bool(result.summary["storms"].iloc[0])
    last_seed = result.first_seed + result.n - 1
    return Page(
        kind="Ensemble",
        name=result.name,
        subtitle=f"{count(result.n, 'storm')}, with the seeds {result.first_seed} to {last_seed}",
        answer=_answer(result) if done else "No storm was finished by every strategy.",
        tiles=list(_tiles(result)) if done else [],
        sections=[*(_sections(result, feeder) if done else ()), _incidents(result)],
        notices=[f"{count(result.failed, 'run')} failed; see Incidents."] if result.failed else [],
        facts=[
            *feeder_facts(folder, feeder),
            *variant_facts(result.variants),
            ("One storm in full", "gridmend run DIR/inputs/scenario.yaml --set seed=SEED"),
        ],
        warnings=result.warnings,
    )


def _tail(result: Ensemble) -> str:
    if round((1 - result.cvar_level) * result.summary["storms"].iloc[0], 9) <= 1:
        return "the worst storm"
    return f"the worst {100 * (1 - result.cvar_level):.4g} % of storms"


def _cvar_words(result: Ensemble) -> str:
    tail = _tail(result)
    return f"the {'mean' if tail.endswith('storms') else 'loss'} of {tail}"


def _answer(result: Ensemble) -> str:
    summary = result.summary
    best = summary.loc[summary["unserved_kwh"].idxmin()]
    text = (
        f"With {named(best.label)}, a storm costs {amount(best.unserved_kwh, 'kWh')} on average, "
        f"and {amount(best.cvar_kwh, 'kWh')} in {_tail(result)}."
    )
    safe = safety(summary, "No state broke a limit that the healthy feeder keeps.")
    return " ".join(filter(None, (conclusion(result), text, safe)))


def _interval(row: Any) -> str:
    if pd.isna(row.unserved_low_kwh):
        return "one storm"
    return f"95 % interval {row.unserved_low_kwh:,.0f} to {row.unserved_high_kwh:,.0f}"


def _tiles(result: Ensemble) -> Iterator[Tile]:
    summary = result.summary
    for lead in leads(by_storm(result))[1][:1]:
        saved = amount(float(lead.saved_kwh.mean()), "kWh")
        sure = "clear at 95 %" if lead.is_clear else "too few storms to tell"
        detail = f"a storm, against {named(lead.worse)}; {sure}"
        yield Tile(f"Saved by {named(lead.better)}", saved, detail)
    for row in summary.head(MAX_TILES - 2).itertuples():
        yield Tile(f"Mean loss, {row.label}", amount(row.unserved_kwh, "kWh"), _interval(row))
    if len(summary) == 1:
        yield Tile("CVaR", amount(row.cvar_kwh, "kWh"), _cvar_words(result))
        yield Tile("Worst storm", amount(row.worst_kwh, "kWh"), f"seed {row.worst_seed:.0f}")
    fallbacks = count(summary["fallbacks"].sum(), "fallback")
    if unsafe := summary["ac_violations"].sum():
        detail = f"in all runs; {fallbacks}"
        if "caused_violations" in summary and summary["caused_violations"].notna().all():
            detail = f"{summary['caused_violations'].sum():,.0f} by a controller, {detail}"
        value = count(unsafe, "step")
        yield Tile("Limits broken in", value, detail, "bad" if blame(summary)[0] else "warning")
    else:
        yield Tile("Safety", "No new violation", f"beside the healthy feeder's own; {fallbacks}")


def _sections(result: Ensemble, feeder: Feeder) -> Iterator[PageSection]:
    summary, storms = result.summary, result.storms
    kwh = by_storm(result)
    energy = {
        "label": _WHICH["label"],
        "unserved_kwh": ("Mean", ",.1f"),
        "unserved_low_kwh": ("Mean, 95 % from", ",.1f"),
        "unserved_high_kwh": ("Mean, 95 % to", ",.1f"),
        "cvar_kwh": ("CVaR", ",.1f"),
        "worst_kwh": ("Worst", ",.1f"),
        "worst_seed": ("Its seed", ".0f"),
        "weighted_unserved_kwh": ("Mean, weighted", ",.1f"),
        "weighted_unserved_low_kwh": ("Weighted, 95 % from", ",.1f"),
        "weighted_unserved_high_kwh": ("Weighted, 95 % to", ",.1f"),
    }
    if len(summary) > 1:
        summary = summary.copy()
        summary.loc[0, "difference_kwh":"difference_high_kwh"] = np.nan
        energy["difference_kwh"] = (f"Against {named(kwh.columns[0])}", "+z,.1f")
        energy["difference_low_kwh"] = ("Difference, 95 % from", "+z,.1f")
        energy["difference_high_kwh"] = ("Difference, 95 % to", "+z,.1f")
    service = {"label": _WHICH["label"], "outage_cost": INDICES["outage_cost"]}
    service["outage_cost_low"] = ("Cost, 95 % from", ",.0f")
    service["outage_cost_high"] = ("Cost, 95 % to", ",.0f")
    service |= INDICES
    if summary["not_restored"].any():  # such a storm counts only up to the end of its run
        service["time_to_90_min"] = ("90 % restored (min, at least)", ",.1f")
    service["not_restored"] = ("Storms that end below 90 %", ",d")
    service["switch_operations"] = ("Switch operations", ",.1f")
    each = _WHICH | {"failures": ("Failures", ",.0f"), "unserved_kwh": (_LOST, ",.1f"), **INDICES}
    costliest = storms.sort_values("unserved_kwh", ascending=False, kind="stable")
    yield PageSection(
        "Risk",
        charts=[_exceedance(kwh), _means(result), *_pairs(kwh)],
        tables=[
            PageTable(_LOST, summary, applying(summary, energy)),
            PageTable("Means for one storm", summary, applying(summary, service)),
            PageTable("Each storm", costliest, applying(storms, each), "storms.csv", folded=True),
        ],
    )
    label = summary["label"].iloc[0]
    lines = result.lines[(result.lines["label"] == label) & (result.lines["unserved_kwh"] > 0)]
    if len(lines):
        by_element = lines.set_index("element")["unserved_kwh"]
        notes = {
            row.element: f"{row.element}\n{amount(row.unserved_kwh, 'kWh')} a storm\n"
            f"Fails in {row.failures:,} of {count(len(kwh), 'storm')}"
            for row in lines.itertuples()
        }
        columns = {"label": _WHICH["label"], "element": ("Element", "")}
        columns |= {"failures": ("Failures", ",d"), "unserved_kwh": ("kWh a storm", ",.1f")}
        columns |= {"share": ("Share", ".1%"), "kwh_per_failure": ("kWh a failure", ",.1f")}
        yield PageSection(
            "Weak points",
            f"What each element's failures cost with {named(label)}, as a mean over all storms.",
            [
                *risk_map(feeder, "Where", dict(by_element), "kWh", notes),
                ranking("costliest", "The costliest", _LOST, by_element.head(_MAX_BARS)),
            ],
            [PageTable("Each element", result.lines, columns, "lines.csv", folded=True)],
        )


def _exceedance(kwh: pd.DataFrame) -> Chart:
    series = []
    for number, label in enumerate(kwh):
        ordered = np.sort(kwh[label])
        edges = np.unique([0.0, *ordered[:: -(1 + len(ordered) // _MAX_POINTS)]])
        above = 100 * (1 - np.searchsorted(ordered, edges, "right") / len(ordered))
        x = np.append(edges, max(kwh.max(axis=None), 1.0))
        series.append(Series(label, "steps", x, above, colour(number), dash=dash(number)))
    share = Axis("Storms that cost more (%)", low=0, high=100)
    return Chart(
        "exceedance",
        "How often a loss is exceeded",
        Axis(_LOST, low=0),
        share,
        series,
        wide=len(series) > 1,
    )


def _means(result: Ensemble) -> Chart:
    summary, y = result.summary, range(len(result.summary))
    low, high = summary["unserved_low_kwh"], summary["unserved_high_kwh"]
    series = [Series("95 % interval", "bars", high, y, BLUE, base=low, hollow=True, width=12)]
    for name, column, tint, symbol in (
        ("Mean", "unserved_kwh", BLUE, SYMBOLS[0]),
        ("CVaR", "cvar_kwh", ORANGE, SYMBOLS[1]),
        ("Worst storm", "worst_kwh", INK, SYMBOLS[2]),
    ):
        notes = [f"{k}\n{name}: {amount(v, 'kWh')}" for k, v in summary[["label", column]].values]
        series.append(Series(name, "points", summary[column], y, tint, symbol=symbol, notes=notes))
    rows, caption = Axis(rows=list(summary["label"])), f"The CVaR is {_cvar_words(result)}."
    return Chart("risk", "Mean and tail", Axis(_LOST, low=0), rows, series, caption)


def _pairs(kwh: pd.DataFrame) -> Iterator[Chart]:
    first, *others = kwh
    shown, span = kwh.head(_MAX_POINTS), [0, kwh.max(axis=None)]
    series = [Series("The same", "line", span, span, GREY, dash="dashed", width=1, quiet=True)]
    for number, label in enumerate(others, 1):
        notes = [
            f"Seed {seed}\n{first}: {amount(a, 'kWh')}\n{label}: {amount(b, 'kWh')}"
            for seed, a, b in shown[[first, label]].itertuples()
        ]
        x, y, symbol = shown[first], shown[label], SYMBOLS[number % len(SYMBOLS)]
        series.append(Series(label, "points", x, y, colour(number), symbol=symbol, notes=notes))
    if others:
        caption = f"The first {len(shown):,} storms." if len(shown) < len(kwh) else ""
        x_axis, y_axis = Axis(f"Lost with {named(first)} (kWh)", low=0), Axis(_LOST, low=0)
        yield Chart("pairs", "Storm by storm", x_axis, y_axis, series, caption)


def _incidents(result: Ensemble) -> PageSection:
    when, failed = _WHICH | {"time": ("Time", "")}, result.storms.query("error != ''")
    worst = {"worst_violation": ("The worst", "")}
    why = {"fallback": ("Fallback", ""), "reason": ("Because", "")}
    tables = [
        PageTable("Unsafe steps", result.violations, when | worst, "violations.csv"),
        PageTable("Fallbacks", result.fallbacks, when | why, "fallbacks.csv"),
        PageTable("Runs that failed", failed, _WHICH | {"error": ("Error", "")}, "storms.csv"),
    ]
    calm = all(table.frame.empty for table in tables)
    text = "No run broke a limit that the healthy feeder keeps, fell back or failed."
    return PageSection("Incidents", text if calm else "", tables=tables)
