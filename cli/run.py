"""gridmend run"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options, report, terminal
from .metrics import metric_lines
from .terminal import count

if TYPE_CHECKING:
    from ..cosim.results.run import Run
    from ..scenarios.case import Case

FALLBACKS = {
    "best_checked": "took the best checked plan",
    "hold": "held the state",
    "shed": "shed load",
}


def command(
    scenario: options.Scenario,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The run folder. By default a new one in runs/."
        ),
    ] = None,
    strategy: options.Strategy = None,
    settings: options.Settings = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the run that the folder holds.")
    ] = False,
    no_report: report.Skip = False,
    separate: options.Separate = None,
) -> None:
    """Run a scenario in the closed loop and record it."""
    from ..cosim.remote.proxy import placements
    from ..cosim.run import prepare_run, run_case

    places = placements(separate or ())
    case, network, folder = prepare_run(scenario, output, strategy, settings or (), force, places)
    terminal.notify("warning", case.warnings)
    try:
        with _progress_bar(case.steps) as progress:
            run = run_case(case, network, folder, progress, places, force)
    except KeyboardInterrupt:
        terminal.notify("stopped", [f"interrupted. {_what_is_kept(folder)}"])
        raise typer.Exit(1) from None
    except Exception as error:
        error.add_note(_what_is_kept(folder))
        raise
    show(run, case)
    if not no_report:
        report.add_page(folder, case)
    terminal.say_whole(f"Results are in {folder}")


def show(run: Run, case: Case) -> None:
    notices = [f"at {case.clock_at(at_min)}: {text}" for text, at_min in run.notices.items()]
    terminal.notify("warning", notices)
    summary = run.summary
    span = f"{case.clock(0)} to {case.clock(summary.steps)}"
    steps = count(summary.steps, "step")
    if summary.steps < summary.steps_planned:
        steps = f"{summary.steps:,} of {count(summary.steps_planned, 'step')}"
    terminal.say(f"{summary.name}: {steps} from {span}, strategy {summary.strategy}", "bold")
    if summary.steps:
        terminal.facts(_findings(run, case))


@contextmanager
def _progress_bar(steps: int) -> Iterator[Callable[[int, int], None]]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = ("Step", MofNCompleteColumn(), BarColumn(), TimeElapsedColumn())
    out = terminal.console(stderr=True)
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    with Progress(*columns, console=out, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=steps)
        yield lambda done, total: bar.update(task, completed=done)


def _what_is_kept(folder: Path) -> str:
    from ..cosim.results.run import open_run
    from ..feeders_dss.errors import InputError

    try:
        summary = open_run(folder).summary
    except InputError:
        return "No step had finished."
    return f"The finished steps ({summary.steps} of {summary.steps_planned}) are kept in {folder}"


def _findings(run: Run, case: Case) -> Iterator[tuple[str, str]]:
    summary, steps = run.summary, run.steps
    lost = f"{summary.unserved_kwh:,.1f} of {summary.demand_kwh:,.1f} kWh"
    if summary.demand_kwh > 0:
        lost += f" ({summary.unserved_kwh / summary.demand_kwh:.1%})"
    if abs(summary.weighted_unserved_kwh - summary.unserved_kwh) > 0.05:
        lost += f"; weighted {summary.weighted_unserved_kwh:,.1f} kWh"
    yield "Energy lost", lost
    yield from _causes(run)
    last = steps.iloc[-1]
    yield "Served at the end", f"{last.served_kw:,.1f} of {last.demand_kw:,.1f} kW"
    yield from metric_lines(run.metrics)
    if summary.comfort_violations:
        homes = run.homes["home"][run.homes["discomfort_c"] > 0].nunique()
        lost = f"{summary.discomfort_degree_h:,.1f} degree-hours"
        yield "Comfort lost", f"{lost} outside the band, in {count(homes, 'home')}"
    yield "Switch operations", f"{summary.switch_operations:,}"
    if summary.messages_sent:
        link = f"{summary.messages_lost:,} of {summary.messages_sent:,} messages lost"
        silent = dict.fromkeys(" ".join(run.communication["silent"].dropna()).split())
        link += f", {summary.messages_late:,} late, {count(len(silent), 'device')} silent"
        yield "Link", link
    yield from _safety(run)
    yield "Checked", case.feeder.checked
    if summary.strategy != "none":
        rejected = f"{count(summary.ac_rejections, 'proposal')} turned down"
        yield "AC check", rejected if case.scenario.controller.ac_check else "switched off"
    yield from _fallbacks(run)
    if not summary.repeatable:
        cut = count(int(steps["time_limited"].sum()), "step")
        yield "Time limit", f"reached in {cut}, so the run is not exactly repeatable"
    if summary.healthy_violations:
        kinds = run.healthy_violations["kind"].value_counts()
        places = ", ".join(f"{kind} at {count(n, 'place')}" for kind, n in kinds.items())
        rows = run.healthy_violations
        worst = rows.loc[(rows["value"] - rows["limit"]).abs().idxmax()]
        figures = f"{worst['value']:.3f} against {worst['limit']:g} at {worst['place']}"
        yield "Healthy violations", f"{places}, even without damage; such as {figures}"
    median_s, max_s = summary.decision_seconds_median, summary.decision_seconds_max
    yield "Decision time", f"median {median_s:.3f} s, longest {max_s:.3f} s"


def _safety(run: Run) -> Iterator[tuple[str, str]]:
    steps, summary = run.steps, run.summary
    broken, caused = steps[steps["violations"] > 0], steps[steps["caused_violations"] > 0]
    if len(caused):
        first = f"first at {caused['time'].iloc[0]}: {caused['worst_caused_violation'].iloc[0]}"
        yield "Safety", f"the controller BROKE LIMITS in {count(len(caused), 'step')}, {first}"
    if len(left := broken.drop(caused.index)):
        whose = "" if summary.caused_violations is None else ", not by the controller"
        first = f"first at {left['time'].iloc[0]}: {left['worst_violation'].iloc[0]}"
        yield (
            "" if len(caused) else "Safety",
            f"LIMITS BROKEN in {count(len(left), 'step')}{whose}, {first}",
        )
    if broken.empty and steps["vmin_pu"].isna().all():
        yield "Safety", "no limit broken; nothing had supply"
    elif broken.empty:
        low_pu, high_pu = run.timeline["vmin_pu"].min(), run.timeline["vmax_pu"].max()
        span = f"voltages {low_pu:.3f} to {high_pu:.3f} pu"
        verdict = (
            "no worse than the healthy feeder"
            if summary.healthy_violations
            else "every step safe in AC"
        )
        yield "Safety", f"{verdict}; {span}"
    if summary.island_trips:
        first = steps.loc[steps["island_trips"] > 0, "time"].iloc[0]
        yield "Island trips", f"{summary.island_trips:,}, first at {first}"


def _causes(run: Run) -> Iterator[tuple[str, str]]:
    """The lines on the energy lost to each cause, with the places at which it cost the most."""
    if not (run.has_causes and run.summary.unserved_by_cause_kwh):
        return
    by_place = run.loads.groupby(["cause", "cause_place"], dropna=False)["unserved_kwh"].sum()
    for cause, kwh in run.summary.unserved_by_cause_kwh.items():
        places = by_place[cause].sort_values(ascending=False, kind="stable").index.dropna()
        where = f" at {terminal.some(list(places), 2)}" if len(places) else ""
        if abs(kwh) >= 0.05:
            unswitched = cause == "search" and run.summary.strategy == "none"
            yield f"  {'not switched' if unswitched else cause}", f"{kwh:,.1f} kWh{where}"


def _fallbacks(run: Run) -> Iterator[tuple[str, str]]:
    if not run.summary.fallbacks:
        yield "Fallbacks", "none"
        return
    fell_back = run.steps[run.steps["fallback"].notna()]
    groups = list(fell_back.groupby(["fallback", "fallback_reason"], sort=False, dropna=False))
    for number, ((kind, reason), steps) in enumerate(groups[:3]):
        when = f"{count(len(steps), 'step')}, first at {steps['time'].iloc[0]}"
        yield "" if number else "Fallbacks", f"{FALLBACKS[kind]} in {when}: {reason}"
    if len(groups) > 3:
        yield "", f"{run.summary.fallbacks} in all; see steps.csv"
