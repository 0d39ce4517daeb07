"""The page of a year's reliability."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...feeders_dss.grid.feeder import Feeder
from ...studies.planning.reliability import Reliability, open_reliability
from ..parts.chart import Chart
from ..parts.page import Page, PageSection, PageTable, Tile
from ..parts.words import amount, count, named, percent
from .common import Columns, applying, feeder_facts, ranking, risk_map, study_case

_MAX_BARS = 15
_INDICES: Columns = {
    "saifi": ("SAIFI", ".4f"),
    "saidi_min": ("SAIDI (min)", ",.2f"),
    "caidi_min": ("CAIDI (min)", ",.1f"),
    "maifi": ("MAIFI", ".4f"),
    "eens_kwh": ("Not supplied (kWh)", ",.1f"),
    "outage_cost": ("Cost", ",.0f"),
}


def reliability_page(folder: Path) -> Page:
    result, feeder = open_reliability(folder), study_case(folder).feeder
    notices = [f"{count(result.failed, 'fault')} could not be solved."] if result.failed else []
    if result.default_share:
        share = percent(result.default_share)
        notices.append(f"{share} of the faults come from OpenDSS's default rate, not from data.")
    levels = (
        f"{amount(level.demand_kw, 'kW')} for {percent(level.share)} of the year"
        for level in result.levels.itertuples()
    )
    return Page(
        kind="Reliability",
        name=result.name,
        subtitle=f"A year of everyday faults, restored by {named(result.strategy)}",
        answer=_answer(result),
        tiles=list(indices(result)),
        sections=[_loads(result, feeder), _faults(result, feeder)],
        notices=notices,
        facts=[*feeder_facts(folder, feeder), ("Demand", "; ".join(levels))],
        warnings=result.warnings,
    )


def indices(result: Reliability) -> Iterator[Tile]:
    """The system's figures, as the page and the terminal give them."""

    def costing(cost: float | None) -> str:
        return "a year" if cost is None else f"a year, at a cost of {cost:,.0f}"

    yield Tile("SAIFI", f"{result.saifi:,.3f}", "interruptions a year")
    yield Tile("SAIDI", f"{result.saidi_min:,.1f} min", "a year")
    if result.caidi_min is not None:
        yield Tile("CAIDI", f"{result.caidi_min:,.1f} min", "an interruption")
    yield Tile("MAIFI", f"{result.maifi:,.3f}", "momentary interruptions a year")
    yield Tile("ASAI", f"{100 * result.asai:.4f} %", "of the year with supply")
    yield Tile("Not supplied", amount(result.eens_kwh, "kWh"), costing(result.outage_cost))
    if result.limits_kwh:
        yield Tile("Due to limits", amount(result.limits_kwh, "kWh"), costing(result.limits_cost))


def method(result: Reliability) -> str:
    """How many faults there are, and how many of them were solved."""
    limits = "" if result.limits_kwh or not result.solved else " Limits on ties cost nothing."
    return (
        f"{count(len(result.faults), 'element')} have {result.faults_per_year:,.2f} permanent "
        f"faults a year, with {count(result.effects, 'different effect')}. Switching matters for "
        f"{result.solved:,} of those, which ran in the closed loop.{limits}"
    )


def _answer(result: Reliability) -> str:
    text = (
        f"In a year, a customer has {result.saifi:,.2f} interruptions and is without supply for "
        f"{amount(result.saidi_min, 'min')}, and {amount(result.eens_kwh, 'kWh')} are not supplied."
    )
    if worst := [row for row in result.faults.head(1).itertuples() if row.eens_kwh > 0]:
        share = percent(worst[0].eens_kwh, result.eens_kwh)
        text += f" The costliest element is {worst[0].element}, with {share} of that energy."
    return text


def _loads(result: Reliability, feeder: Feeder) -> PageSection:
    loads = result.load_points.sort_values("saidi_min", ascending=False, kind="stable")
    notes = {
        row.load: f"{row.load}: {count(row.customers, 'customer')}\n{row.saifi:,.3f} interruptions "
        f"and {amount(row.saidi_min, 'min')} a year\n{amount(row.eens_kwh, 'kWh')} not supplied"
        for row in loads.itertuples()
    }

    def maps(column: str, title: str, unit: str) -> Iterator[Chart]:
        values = loads.set_index("load")[column]
        for chart in risk_map(feeder, title, dict(values), unit, notes, values.min()):
            yield replace(chart, name=f"{column.partition('_')[0]}-map")

    columns = {"load": ("Load", ""), "customers": ("Customers", ",d"), **_INDICES}
    return PageSection(
        "Loads",
        charts=[
            *maps("saidi_min", "Minutes without supply in a year", "min"),
            *maps("saifi", "Interruptions in a year", "a year"),
        ],
        tables=[PageTable("Each load", loads, applying(loads, columns), "load_points.csv", True)],
    )


def _faults(result: Reliability, feeder: Feeder) -> PageSection:
    faults = result.faults
    kwh = faults.set_index("element")["eens_kwh"].sort_values(ascending=False, kind="stable")
    notes = {
        row.element: f"{row.element}\n{row.faults_per_year:.3g} faults and "
        f"{amount(row.eens_kwh, 'kWh')} a year\nCleared by {row.cleared_by}"
        for row in faults.itertuples()
    }
    columns = {"element": ("Element", ""), "faults_per_year": ("Faults", ".4f")}
    columns |= {"repair_min": ("Repair (min)", ",.0f"), "rate_from": ("Rate from", ""), **_INDICES}
    columns |= {"limits_kwh": ("Due to limits (kWh)", ",.1f")} if result.limits_kwh else {}
    columns |= {"cleared_by": ("Cleared by", ""), "switching": ("Switching", "")}
    columns |= {"incident": ("Incident", "")}
    return PageSection(
        "Faults",
        method(result),
        [
            *risk_map(feeder, "Energy not supplied in a year", dict(kwh), "kWh", notes),
            ranking("costliest", "The costliest", "kWh a year", kwh.head(_MAX_BARS)),
        ],
        [PageTable("Each element", faults, applying(faults, columns), "faults.csv", folded=True)],
    )
