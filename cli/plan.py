"""gridmend plan"""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..feeders_dss.collector import lasting_objects
from . import options, terminal
from .run import FALLBACKS
from .terminal import count

if TYPE_CHECKING:
    import pandas as pd

    from ..cosim.plan import Plan

_NUMBER = {"step": ("No.", "d")}
_STEPS = {
    "operation": ("Operation", ""),
    "served_kw": ("Served\nkW", "z,.0f"),
    "customers_out": ("Customers\nout", ",d"),
    "device_type": ("Type", ""),
    "by": ("By", ""),
}
_PARTS = {"switching": "Switching sheet", "return": "Switching sheet for the return to normal"}
_VOLTAGES = {"vmin_pu": ("Lowest\npu", ".4f"), "vmax_pu": ("Highest\npu", ".4f")}
_MARGINS: dict[str, terminal.Columns] = {
    "voltage_margin_pu": {
        **_VOLTAGES,
        "voltage_margin_pu": ("Voltage\nmargin", "z.4f"),
        "voltage_limit_pu": ("To\nlimit", ".4g"),
        "voltage_place": ("At", ""),
    },
    "loading_margin": {
        "loading_margin": ("Loading\nmargin", "z.1%"),
        "loading_limit": ("To\nlimit", ".0%"),
        "loading_place": ("At", ""),
    },
    "source_margin": {
        "source_margin": ("Source\nmargin", "z.1%"),
        "source_limit": ("To limit", ""),
        "source_place": ("At", ""),
    },
}
_FEW = 5
"""The number of items that a summary shows of a list."""
_MANY_LOADS = 500
"""On a feeder with more loads, only lists of a few rows are printed whole."""
_MOST_STEPS, _MOST_NOTES = 16, 8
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
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write the tables there, and the order to sign."
        ),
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
    everything: Annotated[
        bool, typer.Option("--all", help="Print every row of long lists, not their summary.")
    ] = False,
) -> None:
    """Show one decision as a switching sheet with its AC margins."""
    with lasting_objects():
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
    shown = plan.warnings if everything else plan.warnings[:_FEW]
    terminal.notify("warning", shown)
    if more := len(plan.warnings) - len(shown):
        terminal.notify("warning", [f"and {more:,} more, which --all prints"])
    show(plan, everything)
    if why:
        _show_candidates(plan)
    if output is not None:
        terminal.say_whole(f"The tables and the switching order are in {output}")


def show(plan: Plan, everything: bool = False) -> None:
    """Prints a plan. What would be a long list is summed up, unless `everything` is asked for."""
    terminal.notify("warning", plan.notices)
    terminal.say(f"{plan.name}: step {plan.step}, at {plan.time}", "bold")
    terminal.facts(_findings(plan, None if everything else _FEW))
    listing = _Listing(everything, _FEW if len(plan.loads) > _MANY_LOADS else terminal.MAX_ROWS)
    if len(plan.causes):
        terminal.heading("Why load stays out")
        listing.table(plan.causes, _CAUSES)
    _show_advice(plan)
    _show_sheets(plan.switching_order, listing)
    _show_margins(plan.switching_order, listing)
    _show_restoration(plan, listing)
    _show_settings(plan, listing)
    for name, table in plan.tables.items():
        if len(table):
            terminal.heading(_title(name))
            largest = table.select_dtypes("number").abs().max()
            specs = {k: "z,.0f" if x >= _SIX_DIGITS else "z,.6g" for k, x in largest.items()}
            listing.table(table, {key: (_title(key), specs.get(key, "")) for key in table})
    if listing.has_cut:
        terminal.say()
        terminal.say("This is a summary. --all prints every row, and -o DIR saves them.", "dim")


@dataclass
class _Listing:
    """Decides which lists are printed whole, and remembers whether any was not."""

    everything: bool
    most_rows: int
    has_cut: bool = False

    def fits(self, rows: Sized, most: int | None = None) -> bool:
        fits = self.everything or len(rows) <= (most or self.most_rows)
        self.has_cut |= not fits
        return fits

    def table(self, frame: pd.DataFrame, columns: terminal.Columns) -> None:
        shown = frame if self.fits(frame) else frame.head(_FEW)
        terminal.table(shown, columns)
        _say_more(len(frame) - len(shown))


def _say_more(rows: int) -> None:
    if rows:
        terminal.say(f"  ... and {rows:,} more", "dim")


def _show_settings(plan: Plan, listing: _Listing) -> None:
    loads, ders = plan.loads, plan.ders
    shed_kw = loads["demand_kw"] - loads["served_kw"]
    if len(shed := loads[loads["has_supply"] & (shed_kw > 1e-3)]):
        terminal.heading("Loads to shed")
        if listing.fits(shed):
            terminal.table(shed, _LOADS)
        else:
            terminal.say(f"  {shed_kw[shed.index].sum():,.1f} kW at {count(len(shed), 'load')}")
    if len(ders):
        terminal.heading("DER set-points")
        if listing.fits(ders):
            terminal.table(ders, _DERS)
        else:
            given = f"{ders['p_kw'].sum():z,.1f} kW and {ders['q_kvar'].sum():z,.1f} kvar"
            forming = terminal.some(ders.loc[ders["forming"], "der"].tolist(), 3) or "none"
            terminal.facts([(count(len(ders), "DER"), f"{given} in all; grid-forming: {forming}")])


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


def _show_margins(order: pd.DataFrame, listing: _Listing) -> None:
    """Prints the margins of the kinds of limit that the feeder has, two side by side."""
    states = order[order["served_kw"].notna()]
    kinds = {key: columns for key, columns in _MARGINS.items() if states[key].notna().any()}
    if kinds and not listing.fits(states):
        terminal.heading("Least margins in AC, over all operations")
        terminal.facts(_least_margin(states, key) for key in kinds)
        return
    if kinds:
        terminal.heading("Least margins in AC, after each operation")
    for first in range(0, len(kinds), 2):
        if first:
            terminal.say()
        pair = list(kinds.values())[first : first + 2]
        terminal.table(states, _NUMBER | {k: how for each in pair for k, how in each.items()})


def _least_margin(states: pd.DataFrame, key: str) -> tuple[str, str]:
    row, kind = states.loc[states[key].idxmin()], key.partition("_")[0]
    margin = format(row[key], _MARGINS[key][key][1]) + " pu" * key.endswith("_pu")
    return f"{kind.title()} margin", f"{margin} at {row[f'{kind}_place']}, after No. {row['step']}"


def _show_restoration(plan: Plan, listing: _Listing) -> None:
    """Prints when supply returns, if switching takes time. Many loads are summed by their time."""
    if not plan.sheet["after_min"].any():
        return
    late = {
        noun: table[table["restored_min"] != 0]
        .sort_values("restored_min", kind="stable")
        .replace({"restored_at": {"": "not restored"}})
        for noun, table in (("cell", plan.cells), ("load", plan.loads))
    }
    if not all(map(listing.fits, late.values())):
        by_time = late["load"].groupby("restored_at", sort=False, as_index=False)
        sums = by_time.agg(
            loads=("load", "size"),
            demand_kw=("demand_kw", "sum"),
            restored_min=("restored_min", "max"),
        )
        terminal.heading("Estimated time of restoration")
        listing.table(sums, {"loads": ("Loads", ",d"), **_RESTORED})
        return
    for noun, table in late.items():
        if len(table):
            terminal.heading(f"Estimated time of restoration, by {noun}")
            terminal.table(table, {noun: (noun.title(), ""), **_RESTORED})


def _title(name: str) -> str:
    words = [_UNITS.get(word, word) for word in name.split("_")]
    return " ".join([words[0][:1].upper() + words[0][1:], *words[1:]])


def _findings(plan: Plan, most: int | None) -> Iterator[tuple[str, str]]:
    """The headline facts, with at most so many names in each list."""

    def some(names: Sequence[str]) -> str:
        return terminal.some(names, most or len(names))

    yield "Damage", some(plan.damage) or "none"
    if plan.protection:
        yield "Protection", some(plan.protection)
    yield "Served", f"{plan.served_kw:,.1f} of {plan.demand_kw:,.1f} kW"
    dark = plan.loads[~plan.loads["has_supply"]]
    if len(dark):
        names = terminal.some(dark["load"].tolist(), 3)
        yield "Without supply", f"{dark['demand_kw'].sum():,.1f} kW: {names}"
    unsafe = int((plan.switching_order["violation"] != "").sum())
    if not plan.safe:
        yield "Safety", "LIMITS BROKEN in the final state"
    elif unsafe:
        yield "Safety", f"the final state is safe; LIMITS BROKEN in {count(unsafe, 'other one')}"
    elif (plan.switching_order["tolerated"] != "").any():
        lasting = "lasting " * bool(plan.switching_order["loop_current_a"].notna().any())
        yield "Safety", f"the plan causes no {lasting}violation in AC"
    else:
        yield "Safety", "every state is safe in AC"
    yield "Checked", plan.checked
    if plan.tolerated:
        limits = count(len(plan.tolerated), "normal limit")
        yield (
            "Still broken",
            f"{limits}, left by the fault or beyond control; worst {plan.tolerated[0]}",
        )
    if len(plan.isolation):
        yield "Isolated at", some(plan.isolation["point"].unique().tolist())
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
            text = terminal.cell(value, "z,.6g" if isinstance(value, float) else "")
            yield title, some(text.split(", ")) if name == "standby" else text


def _show_sheets(order: pd.DataFrame, listing: _Listing) -> None:
    operations = order["action"] + " " + order["device"]
    order = order.assign(
        operation=operations.where(order["device"] != "", "no switching"),
        device_type=order["device_type"].str.replace("_", "-"),
        by=order["by"].replace("control room", "remote").where(order["device"] != "", ""),
    )
    for part, steps in order.groupby("part", sort=False):
        terminal.heading(_PARTS[str(part)])
        shown = steps if listing.fits(steps, _MOST_STEPS) else steps.head(terminal.MAX_ROWS)
        times = _TIMES if order["after_min"].any() else {}
        terminal.table(shown, _NUMBER | times | _STEPS)
        _say_more(len(steps) - len(shown))
        if notes := _notes(steps):
            terminal.say()
            if not listing.fits(notes, _MOST_NOTES):
                notes.sort(key=lambda note: not note[1].startswith("UNSAFE"))
                notes, more = notes[:3], len(notes) - 3
                notes.append(("", f"... and {more:,} more notes"))
            terminal.facts((label, _shortened(text, listing)) for label, text in notes)


def _notes(steps: pd.DataFrame) -> list[tuple[str, str]]:
    """The remarks on these steps, each once, with the numbers of the steps that it is for."""
    numbers: dict[tuple[str, str], list[int]] = {}
    for row in steps.itertuples():
        limit = f"tolerated: {row.tolerated}" * bool(row.tolerated)
        limit = f"UNSAFE: {row.violation}" if row.violation else limit
        for label, text in (("No.", row.note), ("With", row.settings), ("After", limit)):
            if text:
                numbers.setdefault((label, text), []).append(row.step)
    return [(f"{label} {_numbers(own)}", text) for (label, text), own in numbers.items()]


def _numbers(steps: list[int]) -> str:
    is_range = len(steps) > 2 and steps[-1] - steps[0] == len(steps) - 1
    return f"{steps[0]}-{steps[-1]}" if is_range else terminal.some([*map(str, steps)], 3)


def _shortened(note: str, listing: _Listing) -> str:
    """A note with only the first of its many settings."""
    parts = note.split("; ")
    if listing.fits(parts, 2 * _FEW):
        return note
    return "; ".join([*parts[:3], f"and {len(parts) - 3} more settings"])
