"""The page of a study of investments."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...studies.planning.invest import Investment, open_investment
from ..parts.chart import BLUE, GREY, INK, ORANGE, Axis, Chart, Series
from ..parts.page import Page, PageSection, PageTable, Tile
from ..parts.words import amount, count, listed, percent
from .common import Columns, applying, feeder_facts, study_case

_NONE = "no option"
_FIGURES: Columns = {
    "cost": ("Capital", ",.0f"),
    "annual_cost": ("Cost a year", ",.0f"),
    "avoided_cost_per_year": ("Avoids a year", "z,.0f"),
    "avoided_kwh_per_year": ("Avoids (kWh)", "z,.0f"),
    "storm_kwh": ("Of that in storms (kWh)", "z,.0f"),
    "avoided_saidi_min": ("SAIDI falls by (min)", "z,.1f"),
    "benefit_cost_ratio": ("Benefit over cost", "z.2f"),
    "ratio_low": ("95 % from", "z.2f"),
    "ratio_high": ("95 % to", "z.2f"),
    "confirmed": ("Confirmed", ""),
}
_OF_STORMS = ("storm_kwh", "ratio_low", "ratio_high", "storm_screened_kwh")
_SCREENING: Columns = {
    "name": ("Set", ""),
    "everyday_screened_kwh": ("Everyday, screened (kWh)", ",.0f"),
    "everyday_kwh": ("Everyday, closed loop (kWh)", ",.0f"),
    "storm_screened_kwh": ("A storm, screened (kWh)", ",.0f"),
    "storm_kwh": ("A storm, closed loop (kWh)", ",.0f"),
    "cost_error": ("Error in the yearly cost", "+z.1%"),
}


def invest_page(folder: Path) -> Page:
    result, case = open_investment(folder), study_case(folder)

    def table(title: str, name: str, columns: Columns, folded: bool = False) -> PageTable:
        frame = by_ratio(result) if name == "options" else getattr(result, name)
        frame = frame.replace({"name": {"": _NONE}})
        kept = {key: how for key, how in columns.items() if result.n or key not in _OF_STORMS}
        return PageTable(title, frame, applying(frame, kept), f"{name}.csv", folded)

    options = {"name": ("Option", ""), **_FIGURES, "builds": ("Builds", "")}
    overlap = "Options overlap, so a set saves less, or more, than its options do alone."
    if losing := len(result.sets) - len(_gaining(result)):
        overlap += f" The first chart leaves out {count(losing, 'set')} below zero."
    return Page(
        kind="Investment",
        name=result.name,
        subtitle=basis(result),
        answer=answer(result),
        tiles=list(_tiles(result)),
        sections=[
            PageSection(
                "Benefit and cost",
                overlap,
                [_frontier(result), *_ratios(result)],
                [
                    table("Each option alone", "options", options),
                    table("Each set", "sets", {"name": ("Set", ""), **_FIGURES}, folded=True),
                ],
            ),
            PageSection(
                "Screening", method(result), tables=[table("Confirmed", "screening", _SCREENING)]
            ),
        ],
        notices=[f"{count(result.failed, 'case')} ended in an error."] if result.failed else [],
        facts=[
            *feeder_facts(folder, case.feeder),
            *([("Scenario", case.scenario.description)] if case.scenario.description else ()),
            ("Discount rate", percent(case.scenario.reliability.discount_rate)),
        ],
        warnings=result.warnings,
    )


def by_ratio(result: Investment) -> pd.DataFrame:
    """The options, with the one that gives most for its yearly cost first."""
    return result.options.sort_values("benefit_cost_ratio", ascending=False, kind="stable")


def basis(result: Investment) -> str:
    """What the options were weighed against."""
    text = f"{count(len(result.options), 'option')} against everyday faults"
    if result.n:
        text += f", and {count(result.n, 'storm')} at {result.storms_per_year:g} a year"
    return text


def answer(result: Investment) -> str:
    """The best set, what it gives, and whether it pays."""
    if not result.best and result.budget is None:
        return "No option avoids more than it costs in a year."
    if not result.best:
        return f"No option within {result.budget:,.0f} avoids more than its running cost."
    best, names = _best(result), listed(result.best, len(result.best))
    which = "choice that pays best"
    if result.budget is not None:
        which = f"best choice for up to {result.budget:,.0f}"
    text = (
        f"The {which} is {names}, at {best.cost:,.0f}. "
        f"In a year it avoids {amount(best.avoided_kwh_per_year, 'kWh')} worth "
        f"{best.avoided_cost_per_year:,.0f}, and costs {best.annual_cost:,.0f}."
    )
    sets = result.sets[result.sets["confirmed"] & (result.sets["cost"] <= (result.budget or 0))]
    paying = sets.loc[sets["net_benefit_per_year"].idxmax()]
    if best.net_benefit_per_year < 0:
        text += " So it does not pay for itself."
    if paying["name"] and paying["net_benefit_per_year"] > best.net_benefit_per_year + 1:
        text += (
            f" Spending {paying['cost']:,.0f} on {paying['name']} pays better: in a year, that "
            f"avoids {paying['avoided_cost_per_year']:,.0f} and costs {paying['annual_cost']:,.0f}."
        )
    return text


def method(result: Investment) -> str:
    """How many sets were screened and confirmed, and how far the screening erred."""
    sets, error = result.sets[result.sets["name"] != ""], result.screening_error
    scope = "every one" if result.exhaustive else "not every one"
    erred = f"was up to {percent(abs(error))} too {'low' if error < 0 else 'high'} on"
    return (
        f"A model of connections screened {count(len(sets), 'set')}, {scope} that "
        f"{'there is' if result.budget is None else 'fits the budget'}. The closed loop confirmed "
        f"{sets['confirmed'].sum():,}. The screening {erred if error else 'matched'} their yearly "
        "cost of outages."
    )


def _best(result: Investment) -> Any:
    return next(result.sets[result.sets["best"]].itertuples())


def _tiles(result: Investment) -> Iterator[Tile]:
    now = f"a year, for {amount(result.eens_kwh, 'kWh')}"
    yield Tile("Outages cost now", f"{result.outage_cost:,.0f}", now)
    if not result.best:
        return
    best = _best(result)
    share = percent(best.avoided_cost_per_year, result.outage_cost)
    yield Tile("The best set costs", f"{best.cost:,.0f}", f"or {best.annual_cost:,.0f} a year")
    yield Tile(
        "It avoids", f"{best.avoided_cost_per_year:,.0f}", f"a year: {share} of the cost now"
    )
    if pd.notna(best.benefit_cost_ratio):
        interval = f"95 % interval {best.ratio_low:z.2f} to {best.ratio_high:z.2f}" * bool(result.n)
        tile = Tile("Benefit over cost", f"{best.benefit_cost_ratio:z.2f}", interval)
        if best.benefit_cost_ratio < 1:
            tile = replace(tile, tone="warning")
        yield replace(tile, tone="good") if best.ratio_low >= 1 else tile


def _gaining(result: Investment) -> pd.DataFrame:
    """The sets that avoid their running cost. The others would flatten the chart of them all."""
    sets = result.sets
    return sets[sets["best"] | (sets["avoided_cost_per_year"].round(6) >= sets["cost_per_year"])]


def _frontier(result: Investment) -> Chart:
    sets = _gaining(result).replace({"name": {"": _NONE}})
    capital, avoided = sets["cost"], sets["avoided_cost_per_year"] - sets["cost_per_year"]
    most = avoided.groupby(capital).max().cummax()
    edges = np.append(most.index, 1.05 * max(capital.max(), result.budget or 0, 1))
    series = [Series("The most for a budget", "steps", edges, most, BLUE, quiet=True)]
    for name, shown, tint, size in (
        ("Screened", ~sets["confirmed"], GREY, 1.2),
        ("Confirmed", sets["confirmed"] & ~sets["best"], BLUE, 2),
        ("Best", sets["best"], ORANGE, 3),
    ):
        notes = [
            f"{row.name}\nCosts {row.cost:,.0f}\nAvoids {row.avoided_cost_per_year:z,.0f} a year"
            + f", and needs {row.cost_per_year:,.0f} to run" * bool(row.cost_per_year)
            for row in sets[shown].itertuples()
        ]
        x, y, hollow = capital[shown], avoided[shown], name == "Screened"
        series += [
            Series(name, "points", x, y, tint, hollow=hollow, width=size, notes=notes)
        ] * bool(notes)
    if result.budget is not None:
        x, y = [result.budget] * 2, [0, most.max()]
        series.append(Series("Budget", "line", x, y, INK, dash="dashed", width=1, quiet=True))
    benefit = "Avoided, less running cost" if sets["cost_per_year"].any() else "Outage cost avoided"
    axes = Axis("Capital", low=0), Axis(f"{benefit}, in a year", low=0)
    return Chart("budget", "Benefit against budget", *axes, series, wide=True)


def _ratios(result: Investment) -> Iterator[Chart]:
    options = by_ratio(result).dropna(subset="benefit_cost_ratio")
    if options.empty:
        return
    y, ratios = range(len(options)), options["benefit_cost_ratio"]
    notes = [f"{name}\n{ratio:z.2f}" for name, ratio in zip(options["name"], ratios, strict=True)]
    series = [Series("Ratio", "points", ratios, y, BLUE, notes=notes)]
    if result.n:
        low, high = options["ratio_low"], options["ratio_high"]
        series.insert(0, Series("95 % interval", "bars", high, y, base=low, hollow=True, width=12))
    x = Axis("Yearly benefit over yearly cost; from 1 it pays", low=0, high=1)
    yield Chart(
        "ratios", "Each option alone", x, Axis(rows=list(options["name"])), series, wide=True
    )
