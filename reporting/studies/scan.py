"""The page of an N-1 scan."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...feeders_dss.grid.feeder import Feeder
from ...studies.folder import read_manifest
from ...studies.scan_results import Scan, open_scan
from ..parts.chart import GREY, RED, SYMBOLS, Axis, Chart, Series, colour, dash
from ..parts.page import Page, PageSection, PageTable, Tile, Tone
from ..parts.words import amount, count, listed, named, percent
from .common import MAX_TILES, applying, feeder_facts, risk_map, study_case

_STRATEGY = {"strategy": ("Strategy", "")}
_LINE = {"line": ("Line", ""), "buses": ("Buses", ""), **_STRATEGY}
_STAYS_OUT = {"lost_kw": ("Stays out (kW)", "z,.1f")}
_MAX_CURVES = 6
_MAX_BARS = 12
_NAMED = 3
"""The number of worst outages that lead the page."""
_SEVERE = 0.5
"""The share of the demand from which an outage is shown in red."""
_NOISE_KW = 0.05


def scan_page(folder: Path) -> Page:
    scan = open_scan(folder)
    done, errors = len(scan.strategies) > 0, scan.errors
    tried = list(pd.concat([scan.plans["line"], errors["line"]]).unique())
    lines = listed(tried) if len(tried) <= _NAMED else count(len(tried), "line")
    case = study_case(folder)
    scale = case.realised(read_manifest(folder)["settings"]["step"]).load_scale
    demand_kw = float(scale @ [load.kw for load in case.feeder.loads])
    sections = list(_sections(scan, case.feeder)) if done else []
    if len(errors):
        columns = applying(errors, _LINE | {"budget": ("Budget", ".0f"), "error": ("Error", "")})
        sections.append(
            PageSection("Errors", tables=[PageTable("Cases", errors, columns, "errors.csv")])
        )
    return Page(
        kind="N-1 scan",
        name=scan.name,
        subtitle=f"A {scan.damage} of {lines} in turn, at {scan.time}",
        answer=_answer(scan, demand_kw) if done else "No line has a plan of every strategy.",
        tiles=list(_tiles(scan, demand_kw)) if done else [],
        sections=sections,
        notices=[f"{count(len(errors), 'case')} ended in an error."] if len(errors) else [],
        facts=[
            *feeder_facts(folder, case.feeder),
            ("Uncertainty", "loads or PV may stray" if scan.uncertain else "none"),
            ("Restorable", "the load that a path could reach, whatever the limits"),
            ("A plan fails", "if no set-points keep its limits in AC"),
        ],
        warnings=scan.warnings,
    )


def _case(scan: Scan) -> str:
    return " in the worst case" if scan.uncertain else ""


def _totals(scan: Scan) -> pd.DataFrame:
    totals = scan.strategies
    return totals.assign(failed=totals["failures"] + totals["other_failures"])


def best_strategy(scan: Scan) -> str:
    """The strategy that restores the most, among those with the fewest failures."""
    totals = _totals(scan)
    safest = totals[totals["failed"] == totals["failed"].min()]
    return str(safest.loc[safest["worst_restored_kw"].round().idxmax(), "strategy"])


def worst_outages(scan: Scan) -> pd.DataFrame:
    """The best strategy's plans that leave load out, with `lost_kw`. The most is first."""
    plans = scan.plans[scan.plans["strategy"] == best_strategy(scan)]
    plans = plans.assign(lost_kw=plans["outage_kw"] - plans["worst_restored_kw"])
    return plans[plans["lost_kw"] > _NOISE_KW].sort_values(
        "lost_kw", ascending=False, kind="stable"
    )


def _equal_outages(scan: Scan) -> pd.DataFrame:
    """`worst_outages` with one row for all `lines` that cost the same, as those of a cell do."""
    worst = worst_outages(scan)
    groups = worst.groupby([worst["lost_kw"].round(1), worst["outage_kw"].round(1)], sort=False)
    first = groups.head(1)
    return first.assign(
        lines=[list(own["line"]) for _, own in groups],
        name=[
            _name(row) + f" and {len(own) - 1:,} more" * (len(own) > 1)
            for row, (_, own) in zip(first.itertuples(), groups, strict=True)
        ],
    )


def _name(plan: Any) -> str:
    """A plan's line with its buses, by which an engineer knows it: "line.l52 (52-53)"."""
    return f"{plan.line} ({plan.buses})"


def _of_the_feeder(lost_kw: float, demand_kw: float) -> str:
    whole = lost_kw >= demand_kw - _NOISE_KW
    return "the whole feeder" if whole else f"{percent(lost_kw, demand_kw)} of the demand"


def _answer(scan: Scan, demand_kw: float) -> str:
    totals, worst = _totals(scan), worst_outages(scan)
    best = totals.set_index("strategy", drop=False).loc[best_strategy(scan)]
    text = (
        f"No {scan.damage} of the {count(best.lines, 'line')} tried leaves load out{_case(scan)}."
    )
    if len(worst):
        first, *others = _equal_outages(scan).head(_NAMED).itertuples()
        text = (
            f"A {scan.damage} of {first.line} leaves {amount(first.lost_kw, 'kW')} out"
            f"{_case(scan)}: {_of_the_feeder(first.lost_kw, demand_kw)}."
        )
        if same := first.lines[1:]:
            text += f" The same holds for {listed(same)}."
        if others:
            costs = [f"{row.line} ({amount(row.lost_kw, 'kW')})" for row in others]
            text += f" Next {'come' if len(others) > 1 else 'comes'} {listed(costs)}."
        text += f" Load stays out for {len(worst):,} of {count(best.lines, 'line')}."
    if best.restorable_kw > 0:
        outage_kw = scan.plans.loc[scan.plans["strategy"] == best.strategy, "outage_kw"].sum()
        text += (
            f" {named(best.strategy)} restores {percent(best.worst_restored_kw, outage_kw)} of the "
            f"load that is cut off, and {percent(best.worst_restored_kw, best.restorable_kw)} of "
            "what switching can reach."
        )
    elif len(worst):
        text += " No switching can reach any of it."
    failing = scan.plans[~scan.plans["worst_safe"]].groupby("strategy")["line"].agg(list)
    plans = [
        f"{row.failed:,} of the {count(row.lines, 'plan')} of {named(row.strategy)}, "
        f"for {listed(failing[row.strategy])}"
        for row in totals.itertuples()
        if row.failed
    ]
    return (
        f"{text} These fail in AC: {'; '.join(plans)}."
        if plans
        else f"{text} Every plan is safe in AC."
    )


def _tiles(scan: Scan, demand_kw: float) -> Iterator[Tile]:
    totals, worst = _totals(scan), worst_outages(scan)
    for row in _equal_outages(scan).head(_NAMED).itertuples():
        detail = f"stay out{_case(scan)}: {_of_the_feeder(row.lost_kw, demand_kw)}"
        tone: Tone = "bad" if row.lost_kw >= _SEVERE * demand_kw else "warning"
        yield Tile(
            f"{scan.damage.capitalize()} of {row.name}", amount(row.lost_kw, "kW"), detail, tone
        )
    for row in totals.head(MAX_TILES - _NAMED).itertuples():
        verdict = (
            f"{row.failed:,} of {count(row.lines, 'plan')} unsafe"
            if row.failed
            else "every plan safe"
        )
        restored = amount(row.worst_restored_kw, "kW")
        detail = (
            f"of {amount(row.restorable_kw, 'kW')} in reach, over all lines; {verdict}{_case(scan)}"
        )
        tone = "bad" if row.failed else "plain" if len(worst) else "good"
        yield Tile(f"Restored by {named(row.strategy)}", restored, detail, tone)


def _sections(scan: Scan, feeder: Feeder) -> Iterator[PageSection]:
    plans = scan.plans.assign(lost_kw=scan.plans["outage_kw"] - scan.plans["worst_restored_kw"])
    totals = _STRATEGY | {
        "nominal_restored_kw": ("Restored (kW)", ",.1f"),
        "nominal_failures": ("Failures", ",d"),
    }
    each = _LINE | {"outage_kw": ("Outage (kW)", ",.1f"), "restorable_kw": ("Restorable", ",.1f")}
    each |= {"nominal_restored_kw": ("Restored", "z,.1f"), "nominal_safe": ("Safe", "")}
    if scan.uncertain:
        worst = {"worst_restored_kw": ("Worst case (kW)", "z,.1f")}
        draws = {"draw_success_rate": ("Safe draws", ".2%")}
        totals |= worst | {"failed": ("Failures in it", ",d")} | draws
        totals |= {"mean_restored_kw": ("Mean of draws (kW)", ",.1f")}
        totals |= {"best_lines": ("Best on lines", ",d")}
        each |= worst | {"worst_safe": ("Safe in it", "")} | draws
    totals["fallbacks"] = ("Fallbacks", ",d")
    each |= {"switching": ("Switching", ""), "fallback": ("Fallback", ""), "notice": ("Notice", "")}
    unsafe, why = plans[~plans["worst_safe"]], {"worst_violation": ("Why", "")}
    by_loss = plans.sort_values("lost_kw", ascending=False, kind="stable")
    label = best_strategy(scan)
    own = plans[plans["strategy"] == label].assign(element=lambda t: t["line"].str.split().str[0])
    notes = {
        row.element: f"{row.line}\n{row.lost_kw:,.0f} of {row.outage_kw:,.0f} kW stay out"
        for row in own.itertuples()
    }
    lost_kw = dict(zip(own["element"], own["lost_kw"], strict=True))
    title = f"Load that stays out with {named(label)}{_case(scan)}"
    if charts := [*_worst_chart(scan), *risk_map(feeder, title, lost_kw, "kW", notes)]:
        columns = {key: each[key] for key in ("line", "buses", "outage_kw")} | _STAYS_OUT
        columns = applying(worst_outages(scan), columns | {"switching": each["switching"]})
        table = PageTable("Lines that leave load out", worst_outages(scan), columns, "plans.csv")
        yield PageSection("Worst outages", charts=charts, tables=[table])
    yield PageSection(
        "Restoration",
        charts=list(_by_line(scan)),
        tables=[
            PageTable("Each strategy", _totals(scan), applying(_totals(scan), totals)),
            PageTable(f"Plans that fail{_case(scan)}", unsafe, _LINE | why, "plans.csv"),
            PageTable("Each plan", by_loss, applying(plans, each), "plans.csv", folded=True),
        ],
    )
    if len(scan.budgets):
        columns = _LINE | {"budget": ("Budget", "d"), "guaranteed_kw": ("Guaranteed (kW)", "z,.1f")}
        columns |= {"worst_restored_kw": ("Worst case (kW)", "z,.1f"), "worst_safe": ("Safe", "")}
        columns = applying(scan.budgets, columns | {"switching": ("Switching", "")})
        yield PageSection(
            "Budgets",
            "Plans that were made for other budgets of uncertainty.",
            list(_by_budget(scan.budgets)),
            [PageTable("Each plan", scan.budgets, columns, "budgets.csv", folded=True)],
        )


def _worst_chart(scan: Scan) -> Iterator[Chart]:
    worst = _equal_outages(scan).head(_MAX_BARS)
    if len(worst):
        rows, labels = range(len(worst)), [amount(kw, "").strip() for kw in worst["lost_kw"]]
        notes = [
            f"{listed(row.lines, _MAX_BARS)}\n"
            f"{row.lost_kw:,.0f} of {row.outage_kw:,.0f} kW stay out"
            for row in worst.itertuples()
        ]
        ends_kw = np.maximum(worst["outage_kw"], worst["lost_kw"])
        series = [
            Series("Stays out", "bars", worst["lost_kw"], rows, RED, width=12, notes=notes),
            Series(
                "Restored",
                "bars",
                ends_kw,
                rows,
                GREY,
                base=worst["lost_kw"],
                hollow=True,
                width=12,
                labels=labels,
            ),
        ]
        axes = Axis("Power (kW)", low=0), Axis(rows=list(worst["name"]))
        caption = "The number is what stays out. Lines that cost the same share a bar."
        yield Chart("worst-outages", "The worst", *axes, series, caption)


def _by_line(scan: Scan) -> Iterator[Chart]:
    plans = scan.plans[scan.plans["restorable_kw"] > 0]
    if plans.empty:
        return
    restorable_kw = plans.groupby("line", sort=False)["restorable_kw"].max()
    restorable_kw = restorable_kw.sort_values(ascending=False, kind="stable")
    rank = {line: number for number, line in enumerate(restorable_kw.index)}
    edges = [number - 0.5 for number in range(len(rank) + 1)]
    series = [Series("Restorable", "band", edges, restorable_kw, GREY, quiet=True)]
    strategies = list(plans.groupby("strategy", sort=False))
    for number, (strategy, own) in enumerate(strategies):
        shift = 0.6 * (number - (len(strategies) - 1) / 2) / len(strategies)
        for safe, rows in own.groupby("worst_safe", sort=False):
            notes = [
                f"{_name(row)}\n{strategy} restores {row.worst_restored_kw:z,.0f} "
                f"of {row.restorable_kw:,.0f} kW\n{row.worst_violation}".strip()
                for row in rows.itertuples()
            ]
            series.append(
                Series(
                    strategy if safe else f"{strategy}, fails",
                    "points",
                    rows["line"].map(rank) + shift,
                    rows["worst_restored_kw"],
                    colour(number) if safe else RED,
                    symbol=SYMBOLS[number % len(SYMBOLS)],
                    hollow=not safe,
                    notes=notes,
                )
            )
    x = Axis("Lines, by restorable load", rows=list(rank))
    title = f"Restored load{_case(scan)}"
    yield Chart("restored", title, x, Axis("Power (kW)", low=0), series, wide=True)


def _by_budget(budgets: pd.DataFrame) -> Iterator[Chart]:
    for number, (strategy, own) in enumerate(budgets.groupby("strategy", sort=False), 1):
        kw = own.pivot(index="budget", columns="line", values="worst_restored_kw")
        lines = (kw.max() - kw.min()).nlargest(_MAX_CURVES).index
        series = []
        for k, line in enumerate(lines):
            series.append(Series(line, "line", kw.index, kw[line], colour(k), dash=dash(k)))
            series.append(Series("", "points", kw.index, kw[line], colour(k)))
        cut = f"The {len(lines)} lines on which the budget matters most."
        yield Chart(
            f"budgets-{number}",
            f"Restored by {strategy} in the worst case",
            Axis("Budget", whole=True),
            Axis("Power (kW)", low=0),
            series,
            cut if len(lines) < kw.shape[1] else "",
        )
