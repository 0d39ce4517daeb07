"""The page of a run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ...cosim.baseline import protection_alone
from ...cosim.results.metrics import Metrics
from ...cosim.results.run import Run
from ...scenarios.case import Case
from ..parts import words
from ..parts.page import Page, PageSection, PageTable, Tile
from ..parts.words import amount, count, duration, percent
from . import strategy_section as strategy
from .causes import beside_protection, causes_section, chief_cause
from .charts import RunCharts
from .columns import LargeTables
from .crew_days import crews_section
from .endurance import endurance_sections
from .fuel import fuel_charts, fuel_left_kwh
from .limits import limits_section, safety_tile, verdict
from .map import run_map, worst_step
from .storm_track import track_sections
from .switching import switching_section, with_times

_NEGLIGIBLE, _NEGLIGIBLE_KW = 1e-3, 1.0
"""A state counts as fully served if it lacks less than this share of the demand, and less than
these kW. On a large feeder, the share alone would hide whole customers."""
_TIME = {"time": ("Time", "")}


def run_page(run: Run, case: Case, step: int | None = None) -> Page:
    """The page of a run, whose map opens on `step`, or by default on the worst step."""
    summary = run.summary
    page = Page(
        kind="Run",
        name=summary.name,
        subtitle=case.scenario.description or "",
        answer="No step finished.",
        tiles=[],
        sections=[],
        notices=list(_notices(run, case)),
        facts=list(_facts(run, case)),
        warnings=run.warnings,
    )
    if not summary.steps:
        return page
    alone = None
    if summary.strategy != "none" and (len(run.events) or summary.unserved_kwh):
        alone = protection_alone(run, case)
    return replace(
        page,
        answer=_answer(run, case),
        tiles=list(_tiles(run, case, alone)),
        sections=list(_sections(run, case, step, alone)),
    )


def _short(run: Run) -> pd.DataFrame:
    """The rows of the timeline in which load is out."""
    rows = run.timeline.assign(
        out_kw=run.timeline["demand_kw"] - run.timeline["served_kw"],
        end_min=run.timeline["at_min"] + run.timeline["duration_min"],
    )
    negligible_kw = (_NEGLIGIBLE * rows["demand_kw"].abs()).clip(upper=_NEGLIGIBLE_KW)
    return rows[rows["out_kw"] > negligible_kw]


def _answer(run: Run, case: Case) -> str:
    summary, short = run.summary, _short(run)
    energy = amount(summary.unserved_kwh, "kWh")
    if short.empty:
        lost = f"Almost no load was lost: {energy}." if energy != "0 kWh" else "No load was lost."
    else:
        last = short.iloc[-1]
        ending = f"all load was back at {words.clock(case, last.end_min)}"
        if last.name == run.timeline.index[-1]:
            ending = f"{amount(last.out_kw, 'kW')} were still out at the end"
        lost = f"{energy} were lost over {duration(short['duration_min'].sum())}, and {ending}."
    return " ".join(filter(None, (lost, chief_cause(run), verdict(run))))


def _tiles(run: Run, case: Case, alone: pd.DataFrame | None) -> Iterator[Tile]:
    summary, short = run.summary, _short(run)
    detail = f"{percent(summary.unserved_kwh, summary.demand_kwh)} of the demand"
    if abs(summary.weighted_unserved_kwh - summary.unserved_kwh) > 0.05:
        detail += f"; {amount(summary.weighted_unserved_kwh, 'kWh')} weighted"
    yield Tile("Energy lost", amount(summary.unserved_kwh, "kWh"), detail)
    if alone is not None:
        yield beside_protection(run, alone)

    if short.empty:
        span = duration(summary.steps * case.scenario.step_min)
        yield Tile("Time with load out", "None", f"in {span}")
    else:
        first, end = (words.clock(case, m) for m in (short["at_min"].min(), short["end_min"].max()))
        span = duration(short["duration_min"].sum())
        yield Tile("Time with load out", span, f"between {first} and {end}")
        worst = short.loc[short["out_kw"].round(3).idxmax()]
        share = percent(worst.out_kw, worst.demand_kw)
        detail = f"at {words.clock(case, worst.at_min)}: {share} of the demand"
        yield Tile("Most load out", amount(worst.out_kw, "kW"), detail)
    yield safety_tile(run)


def _notices(run: Run, case: Case) -> Iterator[str]:
    summary = run.summary
    if summary.steps < summary.steps_planned:
        yield (
            f"This run was cut short after {summary.steps:,} of "
            f"{count(summary.steps_planned, 'step')}. The page covers those that finished."
        )
    if not case.scenario.controller.ac_check and summary.strategy != "none":
        yield "The AC check was off, so states between two switch operations were not checked."
    if not summary.repeatable:
        yield "A decision reached its time limit, so another run may differ."
    if summary.fallbacks:
        yield f"The controller fell back in {count(summary.fallbacks, 'step')}; see Decisions."
    yield from strategy.notices(run, case)


def _sections(
    run: Run, case: Case, step: int | None, alone: pd.DataFrame | None
) -> Iterator[PageSection]:
    summary, steps, charts = run.summary, run.steps, RunCharts(run, case)
    tables = LargeTables(run)
    yield PageSection(
        "Map", map=run_map(run, case, tables, worst_step(run) if step is None else step)
    )
    yield from causes_section(run, charts, alone)
    yield from track_sections(case)
    yield from endurance_sections(run, case, tables.nodes)

    yield PageSection(
        "Supply",
        charts=[charts.resilience(alone)],
        tables=[
            _events(run, case),
            _loads(run),
        ],
        tiles=list(_indices(run.metrics)),
    )

    yield from crews_section(run, case)
    yield switching_section(run, case, charts)
    yield limits_section(run, case, charts, tables, step)

    if ders := list(charts.ders()):
        yield PageSection("DERs", charts=ders + fuel_charts(charts), tables=[_ders(run, case)])

    if case.homes:
        comfort = "Every home stayed in its comfort band."
        if summary.comfort_violations:
            times = count(summary.comfort_violations, "time")
            comfort = (
                f"A home ended a step outside its comfort band {times}, "
                f"by {amount(summary.discomfort_degree_h, 'degree-hours')} in all."
            )
        yield PageSection("Homes", comfort, charts.homes())

    fell = steps[steps["fallback"].notna()].replace({"fallback": words.FALLBACKS})
    fallbacks = {"fallback": ("The controller", ""), "fallback_reason": ("Because", "")}
    yield PageSection(
        "Decisions",
        f"The AC check turned down {count(summary.ac_rejections, 'proposal')}, and "
        f"{count(summary.fallbacks, 'step') if summary.fallbacks else 'no step'} ended in a "
        "fallback.",
        [*charts.errors(), charts.decisions()],
        [
            PageTable("Fallbacks", fell, _TIME | fallbacks, "steps.csv"),
            PageTable(
                "Rejected proposals",
                run.rejections,
                _TIME | {"reason": ("Reason", "")},
                "rejections.csv",
            ),
        ],
    )
    yield from strategy.strategy_section(run, case)


def _indices(metrics: Metrics) -> Iterator[Tile]:
    if metrics.outage_cost is not None:
        yield Tile("Outage cost", f"{metrics.outage_cost:,.0f}", "at the value of lost load")
    if metrics.recorded_customer_min is not None:
        recorded = f"simulated; the log records {metrics.recorded_customer_min:,.0f}"
        yield Tile("Customer-minutes", f"{metrics.customer_min:,.0f}", recorded)
    if metrics.caidi_min is not None:
        customers = count(metrics.customers, "customer")
        yield Tile("SAIDI", f"{metrics.saidi_min:,.1f} min", f"outage, as a mean of {customers}")
        yield Tile("SAIFI", f"{metrics.saifi:.2f}", "interruptions for each customer")
        yield Tile("CAIDI", f"{metrics.caidi_min:,.1f} min", "the mean length of an interruption")
    if metrics.maifi:
        yield Tile("MAIFI", f"{metrics.maifi:.2f}", "momentary interruptions for each customer")
    if metrics.onset_min is not None:
        minutes = metrics.time_to_90_min
        after = "Not reached" if minutes is None else duration(minutes) if minutes else "At once"
        yield Tile("90 % restored", after, "from the first damage, and for good")
    if metrics.critical_outage_min is not None:
        loads = count(metrics.critical_loads, "critical load")
        yield Tile("Critical outage", duration(metrics.critical_outage_min), f"summed over {loads}")


def _events(run: Run, case: Case) -> PageTable:
    events = run.events.assign(what=[words.event(row) for row in run.events.itertuples()])
    acted_min = events["step"] * case.scenario.step_min
    if case.scenario.event_timing == "exact":
        acted_min = acted_min.clip(lower=events["at_min"])
    events, when = with_times(events, acted_min, case)
    return PageTable("Events", events, when | {"what": ("Event", "")}, "events.csv", folded=True)


def _loads(run: Run) -> PageTable:
    loads = run.loads
    totals = (
        loads[loads["unserved_kwh"] > 1e-6]
        .groupby(["load", "bus", "weight"], as_index=False)[["unserved_kwh", "outage_min"]]
        .sum()
        .sort_values("unserved_kwh", ascending=False, kind="stable")
    )
    columns = {"load": ("Load", ""), "bus": ("Bus", ""), "weight": ("Weight", "g")}
    columns |= {"unserved_kwh": ("Lost (kWh)", ",.1f"), "outage_min": ("Out (min)", ",.0f")}
    return PageTable("Loads that lost energy", totals, columns, "loads.parquet", folded=True)


def _ders(run: Run, case: Case) -> PageTable:
    ders = run.ders.assign(
        given_kwh=run.ders["p_kw"].clip(lower=0) * case.step_h,
        forming_h=run.ders["forming"] * case.step_h,
    )
    totals = ders.groupby(["der", "kind"], as_index=False, sort=False).agg(
        {"given_kwh": "sum", "p_kw": "max", "forming_h": "sum"}
    )
    columns = {"der": ("DER", ""), "kind": ("Kind", ""), "given_kwh": ("Gave (kWh)", "z,.1f")}
    columns |= {"p_kw": ("Peak (kW)", "z,.1f"), "forming_h": ("Formed an island (h)", ".2f")}
    totals = totals.assign(fuel_kwh=fuel_left_kwh(run, case))
    columns |= (
        {"fuel_kwh": ("Fuel left (kWh)", "z,.0f")} if totals["fuel_kwh"].notna().any() else {}
    )
    return PageTable("Each DER", totals, columns, "ders.parquet", folded=True)


def _facts(run: Run, case: Case) -> Iterator[tuple[str, str]]:
    summary, feeder = run.summary, case.feeder
    manifest = run.manifest
    size = f"{count(len(feeder.buses), 'bus', 'buses')}, {count(len(feeder.loads), 'load')}"
    yield (
        "Feeder",
        f"{manifest.get('feeder', feeder.name)}: {size}, {count(len(feeder.ders), 'DER')}",
    )
    steps = f"{count(summary.steps, 'step')} of {duration(case.scenario.step_min)}"
    yield "Time", f"{case.clock(0)} to {case.clock(summary.steps)}, in {steps}"
    if started := words.date_and_time(case, 0):
        yield "Start", f"{started} {case.scenario.time_zone or ''}".strip()
    yield "Strategy", summary.strategy
    yield "Checked", feeder.checked
    yield "Load shedding", case.scenario.loads.shedding
    yield "Seed", str(case.scenario.seed)
    median_s, max_s = summary.decision_seconds_median, summary.decision_seconds_max
    yield "Decision time", f"median {median_s:.3f} s, longest {max_s:.3f} s"
    yield "Versions", ", ".join(f"{name} {number}" for name, number in manifest["versions"].items())
