"""gridmend validate"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..feeders_dss.errors import InputError
from . import options, report, terminal
from .terminal import count

if TYPE_CHECKING:
    from ..validators.linearisation.validate import Validation

_MARGINS = {
    "vmin": ("To the lower limit", "vmin_margin_pu", "{:+z.4f} pu", "vmin_margin_node"),
    "vmax": ("To the upper limit", "vmax_margin_pu", "{:+z.4f} pu", "vmax_margin_node"),
    "current": ("To a rating", "current_margin_a", "{:+z,.1f} A", "current_margin_branch"),
}
_KINDS = {
    "situation": ("State", ""),
    "states": ("States", ",d"),
    "error_pu": ("Error pu", ".2g"),
    "node": ("At", ""),
}
_MODELS = {
    "model": ("Model", ""),
    "max_error": ("Largest\nerror pu", ".2g"),
    "max_error_safe": ("In safe\nstates", ".2g"),
    "accepts": ("Accepts\nunsafe", "s"),
    "refuses": ("Refuses\nsafe", "s"),
}


def command(
    source: Annotated[
        str,
        typer.Argument(metavar="SCENARIO_OR_FEEDER", help="A scenario, a feeder or a run folder."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print all tables as JSON.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="The folder for the tables and the figure. By default a new one in runs/.",
        ),
    ] = None,
    levels: Annotated[
        list[str] | None,
        typer.Option(
            "--levels",
            metavar="LIST",
            help="Multiples of the peak demand, between commas. By default 0.5,0.75,1.",
        ),
    ] = None,
    configurations: Annotated[
        int | None,
        typer.Option(
            "--configurations",
            metavar="N",
            help="Random radial configurations besides the normal one. By default 8.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option("--seed", metavar="N", help="Draws them. By default the scenario's seed."),
    ] = None,
    settings: options.Settings = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the results that the folder holds.")
    ] = False,
    no_report: report.Skip = False,
    no_run: Annotated[
        bool, typer.Option("--no-run", help="Do not run the scenario for its states.")
    ] = False,
) -> None:
    """Say whether the linear model can be trusted on a feeder."""
    from ..cosim.results.folder import new_folder
    from ..cosim.validation import open_source, run_states
    from ..reporting.validation import files
    from ..validators.linearisation import validate as sweep

    factors = _levels(levels) if levels else sweep.LEVELS
    configurations = sweep.CONFIGURATIONS if configurations is None else configurations
    sweep.check_sweep(factors, configurations, seed)
    if output is not None:
        files.require_free(output, force)
    case, stored = open_source(source, settings or ())
    terminal.notify("warning", case.warnings)
    with _progress_bar() as progress:
        states = [] if no_run else run_states(case, stored)
        result = sweep.validate_case(case, factors, configurations, seed, progress, states)
    folder = output or new_folder(f"validate-{result.name}")
    files.write_validation(result, folder, force)
    if as_json:
        tables = {
            name: table.astype(object).where(table.notna(), None)
            for name, table in result.tables().items()
        }
        terminal.print_json(files.summary(result) | {"folder": str(folder)} | tables)
    else:
        show(result)
        terminal.say()
    if not no_report:
        report.add_page(folder, quiet=as_json)
    if not as_json:
        terminal.say_whole(f"The tables and {files.FIGURE} are in {folder}")


def _levels(given: list[str]) -> list[float]:
    try:
        return [float(word) for word in " ".join(given).replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f'--levels: "{" ".join(given)}" is not a list of numbers. Write it as 0.5,1,1.25.'
        ) from None


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    columns = ("Configuration", MofNCompleteColumn(), BarColumn())
    out, hidden = terminal.console(stderr=True), not sys.stderr.isatty()
    with Progress(*columns, console=out, transient=True, disable=hidden) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def show(result: Validation) -> None:
    from ..validators.linearisation.trust import by_kind

    trust = result.trust
    terminal.say(f"{result.name}: {trust.headline}", "bold")
    terminal.facts(_facts(result))
    if trust.grade != "unknown":
        terminal.heading("The controller's model, near or within the limits")
        terminal.table(by_kind(result.states, result.predictions), _KINDS)
    _show_models(result)
    if margins := list(_least_margins(result)):
        terminal.heading("Least margins in AC")
        terminal.facts(margins)


def _facts(result: Validation) -> Iterator[tuple[str, str]]:
    from ..validators.linearisation.trust import swept_words

    trust, states = result.trust, result.states
    if trust.grade != "unknown":
        yield "It errs by", trust.where
        yield "Safe with a margin of", trust.cover
        if not trust.switched:
            yield "Untried", "no state after switching came near the limits"
    yield "Configurations", f"{swept_words(result.margins)}; seed {result.seed}"
    levels = ", ".join(f"{level:g}" for level in result.levels)
    yield "Load levels", f"{levels} of the peak, each also 10 % up and down"
    unsolved = int((~states["converged"]).sum())
    solved = f"{len(states) - unsolved:,} solved in AC, {states['safe'].sum():,} of them safe"
    yield "States", solved + (f"; {count(unsolved, 'state')} did not converge" if unsolved else "")
    note, difference_pu = result.cross_check_note, result.cross_check_max_pu
    if difference_pu is None:  # the page and validation.json say why
        yield "Cross-check", note.partition(": ")[0]
    else:
        yield "Cross-check", f"{note}, within {difference_pu:.1e} pu"


def _show_models(result: Validation) -> None:
    from ..validators.linearisation.scores import LABELS

    voltages = result.errors[result.errors["quantity"] == "voltage"]
    if len(voltages):
        largest = voltages.groupby("model", as_index=False)[["max_error", "max_error_safe"]].max()
        rows = result.verdicts.merge(largest, on="model")
        rows["accepts"] = [f"{r.accepted_unsafe} of {r.unsafe_states}" for r in rows.itertuples()]
        rows["refuses"] = [f"{r.refused_safe} of {r.safe_states}" for r in rows.itertuples()]
        terminal.heading("Each model's voltages and verdicts, in all states")
        terminal.table(rows.assign(model=rows["model"].map(LABELS)), _MODELS)


def _least_margins(result: Validation) -> Iterator[tuple[str, str]]:
    from ..validators.linearisation.validate import LIMIT_COLUMNS

    for kind, (label, margin, spec, place) in _MARGINS.items():
        if len(known := result.margins.dropna(subset=margin)):
            row = known.loc[known[margin].idxmin()]
            state = {
                "normal": "in the normal state",
                "exchange": "after",
                "island": "in the island",
            }
            what = " ".join(filter(None, (state.get(row["kind"], "in the run"), row["what"])))
            level = f"at {row[f'{kind}_margin_level']:g} of the peak"
            value, limit = spec.format(row[margin]), row.get(LIMIT_COLUMNS[kind], math.nan)
            of = "" if math.isnan(limit) else f" (limit {round(limit, 4 if limit < 2 else 1):,g})"
            yield label, f"{value} at {row[place]}{of}, {what}, {level}"
