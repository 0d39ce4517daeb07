"""How a run stood to its limits: whose doing a violation was, and where the margins were least."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...cosim.results.run import Run
from ...scenarios.case import Case
from ..parts import words
from ..parts.chart import Chart
from ..parts.page import PageSection, PageTable, Tile, Tone
from ..parts.profile import voltage_profile
from ..parts.words import count
from .charts import RunCharts
from .columns import LargeTables, in_step
from .healthy_excess import SLIGHT_PU, slight_excess_of, worst_first

_ON_A_LIMIT = 1e-4
"""The plant's tolerance on a voltage limit, in pu."""


def verdict(run: Run) -> str:
    """A sentence or two on the safety of the run, for the first lines of its page."""
    summary, caused = run.summary, run.summary.caused_violations
    steps = count(summary.ac_violations, "step")
    limits = count(summary.healthy_violations, "limit")
    healthy = f"The feeder breaks {limits} even without damage"
    if slight := slight_excess_of(run):
        healthy = f"Even without damage the feeder is {slight}"
    if not summary.ac_violations:
        if slight:
            return "No state was less safe in AC than the healthy feeder."
        if summary.healthy_violations:
            return f"{healthy}, and no state was worse than that."
        return "Every state was safe in AC."
    text = f"Limits were broken in {steps}"
    if caused:
        text += f", by the controller in {caused:,}"
        if summary.island_trips:
            text += f", and {count(summary.island_trips, 'island')} tripped"
    elif caused is not None:
        text += ". The fault left that, or no control can relieve it"
    return (
        f"{text}. {healthy}, which that count leaves out."
        if summary.healthy_violations
        else f"{text}."
    )


def safety_tile(run: Run) -> Tile:
    summary, steps, timeline = run.summary, run.steps, run.timeline
    if summary.caused_violations:
        first = steps[steps["caused_violations"] > 0].iloc[0]
        detail = f"caused by the controller; first at {first.time}: {first.worst_caused_violation}"
        return Tile("Safety", f"{count(summary.caused_violations, 'step')} unsafe", detail, "bad")
    if summary.ac_violations:
        first, known = steps[steps["violations"] > 0].iloc[0], summary.caused_violations is not None
        detail = (
            f"{'not by the controller; ' * known}first at {first.time}: {first.worst_violation}"
        )
        return Tile(
            "Limits broken in",
            count(summary.ac_violations, "step"),
            detail,
            "warning" if known else "bad",
        )
    if pd.isna(low_pu := timeline["vmin_pu"].min()):
        return Tile("Safety", "No limit broken", "nothing had supply")
    detail = f"voltages {low_pu:.3f} to {timeline['vmax_pu'].max():.3f} pu"
    if not summary.healthy_violations:
        return Tile("Safety", "All safe", detail, "good")
    if slight := slight_excess_of(run):
        return Tile("Safety", "No new violation", f"{detail}; the healthy feeder is {slight}")
    worst = worst_first(run.healthy_violations).iloc[0]
    excess = f"{words.against(worst.value, worst.limit)} at {worst.time}"
    detail = f"Even without damage: {worst.kind} at {worst.place}, {excess}. In this run, {detail}"
    return Tile("Safety", "No new violation", detail, "warning")


def limits_section(
    run: Run, case: Case, charts: RunCharts, tables: LargeTables, step: int | None
) -> PageSection:
    """The section on limits, with the voltage profile of `step` or else of the lowest voltage."""
    step = int(run.steps["vmin_pu"].fillna(np.inf).round(4).argmin()) if step is None else step
    broken = {"time": ("Time", ""), "violations": ("Limits broken", ",d")}
    broken |= {
        "caused_violations": ("By the controller", ",.0f"),
        "island_trips": ("Island trips", ",d"),
    }
    broken |= {"worst": ("The worst; that of the controller if any", "")}
    unsafe = run.steps[run.steps["violations"] > 0]
    unsafe = unsafe.assign(
        worst=unsafe["worst_violation"].where(
            unsafe["worst_caused_violation"].isna(), unsafe["worst_caused_violation"]
        )
    )
    excused = {"kind": ("Kind", ""), "place": ("At", ""), "time": ("First at", "")}
    excused |= {"value": ("Value then", ".4f"), "limit": ("Limit", ".4f")}
    text = "Where the healthy feeder breaks a limit, that place is held to no worse."
    return PageSection(
        "Limits",
        text if run.summary.healthy_violations else "",
        [charts.voltage(), *_profile(run, case, tables, step)],
        [
            PageTable("Steps that broke a limit", unsafe, broken, "steps.csv"),
            PageTable(
                "Limits that the healthy feeder breaks",
                worst_first(run.healthy_violations),
                excused,
                "healthy_violations.csv",
                folded=True,
            ),
        ],
        tiles=[
            *_voltage_margins(run, case, tables.nodes),
            *_loading_margin(run, case, tables.lines),
        ],
    )


def _voltage_margins(run: Run, case: Case, nodes: pd.DataFrame) -> Iterator[Tile]:
    v_pu = np.where(nodes["source"].notna(), nodes["v_pu"], np.nan)
    if np.isnan(v_pu).all():
        return
    limits, timeline, rows = case.scenario.limits, run.timeline, len(nodes) // run.summary.steps
    for label, side, column in (
        ("Lowest voltage", -1, "vmin_pu"),
        ("Highest voltage", 1, "vmax_pu"),
    ):
        row, limit_pu = int(np.nanargmax(side * v_pu)), getattr(limits, column)
        value_pu, where = v_pu[row], f"at {nodes['node'].iloc[row]}, {case.clock(row // rows)}"
        held = timeline.loc[(side * timeline[column]).idxmax()]
        if side * (held[column] - value_pu) > _ON_A_LIMIT:  # only a step's last state has its nodes
            value_pu, where = (
                held[column],
                f"between two operations, {words.clock(case, held.at_min)}",
            )
        room_pu = side * (limit_pu - value_pu)
        beyond = room_pu < -_ON_A_LIMIT
        spec = ".4f" if beyond and room_pu > -1e-3 else ".3f"
        side_of = "beyond" if beyond else "within"
        margin = f"{abs(room_pu):{spec}} pu {side_of} the limit of {limit_pu:g}"
        alarming = beyond and (run.summary.ac_violations > 0 or room_pu < -SLIGHT_PU)
        yield Tile(label, f"{value_pu:{spec}} pu", f"{where}: {margin}", _tone(alarming))


def _loading_margin(run: Run, case: Case, lines: pd.DataFrame) -> Iterator[Tile]:
    loading = lines["loading"].to_numpy()
    if loading.any():
        row = int(loading.argmax())
        when = case.clock(row // (len(lines) // run.summary.steps))
        detail = f"of the rating of {lines['line'].iloc[row]}, {when}"
        yield Tile(
            "Highest loading",
            words.percent(loading[row]),
            detail,
            _tone(loading[row] > 1 + 10 * _ON_A_LIMIT),
        )


def _tone(beyond: bool) -> Tone:
    return "warning" if beyond else "plain"


def _profile(run: Run, case: Case, tables: LargeTables, step: int) -> Iterator[Chart]:
    feeder, limits = case.feeder, case.scenario.limits
    nodes, lines = (
        in_step(table, step, run.summary.steps) for table in (tables.nodes, tables.lines)
    )
    v_pu = nodes["v_pu"].set_axis(nodes["node"].astype(str)).reindex(feeder.nodes, fill_value=0.0)
    buses = {source.name: source.bus for source in feeder.sources}
    buses |= {der.name: der.connection.bus for der in feeder.ders}
    # A bank is recorded under its first element, and its others are open with it.
    recorded = dict(zip(lines["line"].astype(str), lines["closed"], strict=True))
    cut = {frozenset(e.buses) for e in feeder.elements if not recorded.get(e.name, True)}
    opened = {
        e.name for e in feeder.elements if not recorded.get(e.name, frozenset(e.buses) not in cut)
    }
    return voltage_profile(
        feeder,
        v_pu.to_numpy(),
        opened,
        [buses[name] for name in nodes["source"].dropna().unique()],
        (limits.vmin_pu, limits.vmax_pu),
        f"Voltage profile at {case.clock(step)}",
    )
