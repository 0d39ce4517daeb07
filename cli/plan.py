"""gridmend plan"""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..feeders_dss.collector import collector_paused
from . import options, terminal
from .run import FALLBACKS
from .terminal import count

if TYPE_CHECKING:
    from ..cosim.plan import Plan

_SHEET = {
    "order": ("No.", "d"),
    "operation": ("Operation", ""),
    "served_kw": ("Served\nkW", "z,.0f"),
    "vmin_pu": ("Lowest\npu", ".4f"),
    "vmax_pu": ("Highest\npu", ".4f"),
}
_MARGINS: dict[str, terminal.Columns] = {
    "voltage_margin_pu": {
        "voltage_margin_pu": ("Voltage\npu", "z.4f"),
        "voltage_limit_pu": ("To\nlimit", ".4g"),
        "voltage_place": ("At", ""),
    },
    "loading_margin": {
        "loading_margin": ("Line\nloading", "z.1%"),
        "loading_limit": ("To\nlimit", ".0%"),
        "loading_place": ("At", ""),
    },
    "source_margin": {
        "source_margin": ("Source", "z.1%"),
        "source_limit": ("To limit", ""),
        "source_place": ("At", ""),
    },
}
_CAUSES = {
    "unserved_kw": ("kW", ",.1f"),
    "loads": ("Loads", ",d"),
    "cause": ("Cause", ""),
    "cause_detail": ("Why", ""),
}
_STOPPED = {"proven": "the plan is proven best", "finished": "finished"}
_UNITS = {"kw": "kW", "kwh": "kWh", "kva": "kVA", "a": "A", "ac": "AC", "pv": "PV", "der": "DER"}
_SIX_DIGITS = 999_999.5
"""The number from which six significant digits would print as a power of ten."""
_TIMES = {"time": ("Time", ""), "after_min": ("After\nmin", "g")}
_RESTORED = {
    "demand_kw": ("Demand kW", ",.1f"),
    "restored_min": ("After min", "g"),
    "restored_at": ("Time", ""),
}
_LOADS = {
    "load": ("Load", ""),
    "weight": ("Weight", "g"),
    "demand_kw": ("Demand kW", ",.1f"),
    "served_kw": ("Keep kW", "z,.1f"),
}
_DERS = {
    "der": ("DER", ""),
    "forming": ("Forms an island", ""),
    "p_kw": ("kW", "z,.1f"),
    "q_kvar": ("kvar", "z,.1f"),
}


def command(
    scenario: options.Scenario,
    step: Annotated[
        int | None,
        typer.Option(
            "--step", metavar="N", help="The step, from 0. By default that of the first event."
        ),
    ] = None,
    strategy: options.Strategy = None,
    settings: options.Settings = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Write the tables there as CSV files."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files of the same names.")
    ] = False,
    advise: Annotated[
        bool, typer.Option("--advise", help="Also try changes that may restore more load.")
    ] = False,
    why: Annotated[
        bool, typer.Option("--why", help="Also list the plans that were considered, and the rules.")
    ] = False,
    repaired: Annotated[
        list[str] | None,
        typer.Option("--repaired", metavar="NAME", help="Plan as if it were. May be repeated."),
    ] = None,
) -> None:
    """Show one decision as a switching sheet with its AC margins."""
    with collector_paused():
        from ..cosim.plan import plan as decide

    plan = decide(
        scenario,
        step=step,
        strategy=strategy,
        overrides=settings or (),
        output=output,
        force=force,
        advise=advise,
        repaired=repaired or (),
    )
    terminal.notify("warning", plan.warnings)
    show(plan)
    if why:
        _show_candidates(plan)
    if output is not None:
        terminal.say_whole(f"The tables are in {output}")


def show(plan: Plan) -> None:
    terminal.notify("warning", filter(None, [plan.facts.get("notice")]))
    terminal.say(f"{plan.name}: step {plan.step}, at {plan.time}", "bold")
    terminal.facts(_findings(plan))
    if len(plan.causes):
        terminal.heading("Why load stays out")
        terminal.table(plan.causes, _CAUSES, "-o writes them all")
    _show_advice(plan)
    _show_sheet(plan)
    _show_margins(plan)
    _show_restoration(plan)
    loads = plan.loads
    shed = loads[loads["has_supply"] & (loads["demand_kw"] - loads["served_kw"] > 1e-3)]
    if len(shed):
        terminal.heading("Loads to shed")
        terminal.table(shed, _LOADS)
    if len(plan.ders):
        terminal.heading("DER set-points")
        terminal.table(plan.ders, _DERS)
    for name, table in plan.tables.items():
        if len(table):
            terminal.heading(_title(name))
            largest = table.select_dtypes("number").abs().max()
            specs = {k: "z,.0f" if x >= _SIX_DIGITS else "z,.6g" for k, x in largest.items()}
            columns = {key: (_title(key), specs.get(key, "")) for key in table}
            terminal.table(table, columns, "-o writes them all")


def _show_candidates(plan: Plan) -> None:
    terminal.heading("Plans that were considered")
    if plan.candidates.empty:
        terminal.say_whole("  This strategy makes one plan, and compares it with no other.")
    for row in plan.candidates.itertuples():
        figures = f"{row.served_kw:,.1f} weighted kW in {count(row.operations, 'operation')}"
        ruling = f"{'Chosen' if row.chosen else 'Not chosen'}: {row.reason.rstrip('.')}"
        terminal.facts(
            [
                (
                    f"{row.source:<16}",
                    f"{figures}. {ruling}" + f" ({row.rule})" * bool(row.rule) + ".",
                )
            ]
        )


def _show_advice(plan: Plan) -> None:
    if plan.advice is None:
        return
    terminal.heading("What would help, each alone and checked in AC")
    if plan.advice.empty:
        tried = "No change that was tried restores more." if len(plan.causes) else "All is served."
        terminal.say_whole(f"  {tried}")
    for row in plan.advice.itertuples():
        terminal.facts([(f"{row.restored_kw:>+10,.1f} kW", row.change)])
        flags = [word for setting in row.overrides for word in ("--set", setting)]
        flags += [word for name in row.repaired for word in ("--repaired", name)]
        terminal.say_whole(f"{'':17}{shlex.join(flags)}")


def _show_margins(plan: Plan) -> None:
    """Prints the margins of the kinds of limit that the feeder has, two side by side."""
    kinds = [columns for key, columns in _MARGINS.items() if plan.sheet[key].notna().any()]
    if kinds:
        terminal.heading("Least margins in AC, after each operation")
    for first in range(0, len(kinds), 2):
        if first:
            terminal.say()
        shown = {key: how for columns in kinds[first : first + 2] for key, how in columns.items()}
        terminal.table(plan.sheet, {"order": _SHEET["order"], **shown})


def _show_restoration(plan: Plan) -> None:
    """Prints when supply returns, if switching takes time."""
    if plan.sheet["after_min"].any():
        for noun, table in (("cell", plan.cells), ("load", plan.loads)):
            late = table[table["restored_min"] != 0].sort_values("restored_min", kind="stable")
            if len(late):
                terminal.heading(f"Estimated time of restoration, by {noun}")
                late = late.assign(restored_at=late["restored_at"].replace("", "not restored"))
                terminal.table(late, {noun: (noun.title(), ""), **_RESTORED})


def _title(name: str) -> str:
    words = [_UNITS.get(word, word) for word in name.split("_")]
    return " ".join([words[0][:1].upper() + words[0][1:], *words[1:]])


def _findings(plan: Plan) -> Iterator[tuple[str, str]]:
    yield "Damage", ", ".join(plan.damage) or "none"
    if plan.protection:
        yield "Protection", ", ".join(plan.protection)
    yield "Served", f"{plan.served_kw:,.1f} of {plan.demand_kw:,.1f} kW"
    dark = plan.loads[~plan.loads["has_supply"]]
    if len(dark):
        names = terminal.some(dark["load"].tolist(), 3)
        yield "Without supply", f"{dark['demand_kw'].sum():,.1f} kW: {names}"
    unsafe = int((plan.sheet["violation"] != "").sum())
    if not plan.safe:
        yield "Safety", "LIMITS BROKEN in the final state"
    elif unsafe:
        yield "Safety", f"the final state is safe; LIMITS BROKEN in {count(unsafe, 'earlier one')}"
    elif (plan.sheet["tolerated"] != "").any():
        yield "Safety", "the plan causes no violation in AC"
    else:
        yield "Safety", "every state is safe in AC"
    if plan.tolerated:
        limits = count(len(plan.tolerated), "normal limit")
        yield (
            "Still broken",
            f"{limits}, left by the fault or beyond control; worst {plan.tolerated[0]}",
        )
    if plan.fallback:
        yield "Fallback", f"{FALLBACKS[plan.fallback]}: {plan.fallback_reason}"
    rejected = count(len(plan.rejections), "proposal")
    yield "Decision", f"{plan.decision_seconds:.3f} s; {rejected} turned down in AC"
    if stopped := plan.facts.get("stopped"):
        search = _STOPPED.get(stopped, f"stopped early ({stopped})")
        if covers := plan.facts.get("proof_covers"):
            search += f" in {covers}"
        if (gap_kw := plan.facts.get("gap_kw") or 0.0) >= 0.05:
            search += f"; in AC, a better plan could add at most {gap_kw:,.1f} kW, weighted"
        yield "Search", search
    for name, value in plan.facts.items():
        if name != "notice" and not (stopped and name in ("stopped", "gap_kw", "proof_covers")):
            title = "Bounds met" if name == "search_finished" else _title(name)
            yield title, terminal.cell(value, "z,.6g" if isinstance(value, float) else "")


def _show_sheet(plan: Plan) -> None:
    terminal.heading("Switching sheet")
    sheet = plan.sheet
    columns = _SHEET
    if sheet["after_min"].any():
        columns = {"order": _SHEET["order"], **_TIMES, **_SHEET}
    terminal.table(sheet.assign(operation=sheet["operation"].replace("", "no switching")), columns)
    notes = []
    for row in sheet.itertuples():
        if row.settings:
            notes.append((f"With {row.order}", row.settings))
        if row.violation:
            notes.append((f"After {row.order}", f"UNSAFE: {row.violation}"))
        elif row.tolerated:
            notes.append((f"After {row.order}", f"tolerated: {row.tolerated}"))
    if notes:
        terminal.say()
        terminal.facts(notes)
