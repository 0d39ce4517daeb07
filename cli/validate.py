"""gridmend validate"""

from __future__ import annotations

import math
import runpy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..feeders_dss.errors import InputError, did_you_mean
from . import options, report, terminal
from .terminal import count

if TYPE_CHECKING:
    from ..validators.linearisation.validate import Validation

_MARGINS = {
    "vmin": ("To the lower limit", "vmin_margin_pu", "{:+z.4f} pu", "vmin_margin_node"),
    "vmax": ("To the upper limit", "vmax_margin_pu", "{:+z.4f} pu", "vmax_margin_node"),
    "current": ("To a rating", "current_margin_a", "{:+z,.1f} A", "current_margin_branch"),
}
_GRADES = {
    "model": ("Model", ""),
    "grade": ("Trusted", ""),
    "error_pu": ("Error pu", ".2g"),
    "margin_pu": ("Margin pu", ".2g"),
}
_DECISIONS = {
    "model": ("Model", ""),
    "unsafe": ("Unsafe\nplans", "s"),
    "margin": ("Safe margin", ""),
    "unsafe_with_margin": ("Still\nunsafe", ",d"),
    "given_up_kw": ("Given up\nkW", "z,.0f"),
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
    as_json: Annotated[bool, typer.Option("--json", help="Print the tables as JSON.")] = False,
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
            help="Transfers of load to sweep, up to and past the limits. By default 8.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option("--seed", metavar="N", help="Draws their ties. By default the scenario's."),
    ] = None,
    settings: options.Settings = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the results that the folder holds.")
    ] = False,
    no_report: report.Skip = False,
    no_run: Annotated[
        bool, typer.Option("--no-run", help="Do not run the scenario for its states.")
    ] = False,
    model: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            metavar="FILE.py:FUNCTION",
            help="Score this function too, as NAME=... under that name. A module serves as well.",
        ),
    ] = None,
    outages: Annotated[
        str | None,
        typer.Option(
            "--outages",
            metavar="N",
            help="Plan so many outages, or all, with each model, and judge the plans in AC.",
        ),
    ] = None,
    line: Annotated[
        list[str] | None,
        typer.Option("--line", metavar="LINE", help="Plan this outage, in place of --outages."),
    ] = None,
) -> None:
    """Say whether the linear model can be trusted on a feeder."""
    from ..cosim.results.folder import new_folder
    from ..reporting.validation import files
    from ..studies.validation import open_source, validate_opened
    from ..validators.linearisation import validate as sweep
    from ..validators.linearisation.models import check_models

    factors = _levels(levels) if levels else sweep.LEVELS
    configurations = sweep.CONFIGURATIONS if configurations is None else configurations
    sweep.check_sweep(factors, configurations, seed)
    lines, models = _outages(outages, line), check_models(_models(model or ()))
    if output is not None:
        files.require_free(output, force)
    case, stored = open_source(source, settings or ())
    terminal.notify("warning", case.warnings)
    with _progress_bar() as progress:
        result = validate_opened(
            case, stored, factors, configurations, seed, progress, not no_run, models, lines
        )
    folder = output or new_folder(f"validate-{result.name}")
    files.write_validation(result, folder, force)
    if as_json:
        tables = {
            name: table.astype(object).where(table.notna(), None)
            for name, table in result.tables().items()
            if name != files.NODES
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


def _outages(count: str | None, lines: list[str] | None) -> int | str | list[str]:
    if lines and count is not None:
        raise InputError("--outages and --line both choose the outages. Give only one of them.")
    if count is None:
        return lines or 0
    if not (count.isdecimal() or count == "all"):
        raise InputError(f'--outages is "{count}". Give a whole number or all, or use --line.')
    return int(count) if count.isdecimal() else count


def _models(references: Sequence[str]) -> dict[str, Any]:
    """The functions that "[NAME=]FILE.py:FUNCTION" or "[NAME=]MODULE:FUNCTION" stand for."""
    found = {}
    for given in references:
        name, reference = given.split("=", 1) if "=" in given else ("", given)
        place, _, function = reference.rpartition(":")
        if not (place and function.isidentifier()):
            raise InputError(f'--model: "{given}" names no function. Write FILE.py:FUNCTION.')
        if (name := name or function) in found:
            raise InputError(f'--model: two are called "{name}". Write NAME= before one of them.')
        is_file = place.lower().endswith(".py")
        sys.path.append(str(Path(place).resolve().parent if is_file else Path.cwd()))
        try:
            names = runpy.run_path(place) if is_file else vars(import_module(place))
        except (Exception, SystemExit) as error:
            raise InputError(
                f'--model: "{place}" cannot be loaded ({type(error).__name__}: {error}). Name a '
                "Python file, or a module that is installed or in the working folder."
            ) from error
        if function not in names:
            hint = did_you_mean(function, names)
            raise InputError(f'--model: "{place}" has no function "{function}".{hint}')
        found[name] = names[function]
    return found


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    columns = ("Validating", MofNCompleteColumn(), BarColumn())
    out, hidden = terminal.console(stderr=True), not sys.stderr.isatty()
    with Progress(*columns, console=out, transient=True, disable=hidden) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def show(result: Validation) -> None:
    from ..reporting.validation import words

    trust = result.trust
    terminal.say(f"{result.name}: {trust.headline}", "bold")
    terminal.facts(_facts(result))
    if trust.grade != "unknown":
        terminal.heading("Each model near or within the limits")
        terminal.table(words.labelled(result.grades), _GRADES)
    _show_models(result)
    if len(result.decisions):
        terminal.heading("What the error costs in decisions")
        terminal.say(words.cost_in_decisions(result))
        terminal.table(words.decisions(result), _DECISIONS)
    if margins := list(_least_margins(result)):
        terminal.heading("Least margins in AC")
        terminal.facts(margins)


def _facts(result: Validation) -> Iterator[tuple[str, str]]:
    from ..reporting.validation.words import sweep_facts

    trust, states = result.trust, result.states
    if trust.switched:
        yield "Tried", trust.tried
    if trust.grade != "unknown":
        yield "It errs by", trust.where
        if trust.switched:
            yield "Covered by", trust.cover
        yield "Caution", trust.caveat
    yield from sweep_facts(result)
    unsolved = int((~states["converged"]).sum())
    solved = f"{len(states) - unsolved:,} solved in AC, {states['safe'].sum():,} of them safe"
    yield "States", solved + (f"; {count(unsolved, 'state')} did not converge" if unsolved else "")
    note, difference_pu = result.cross_check_note, result.cross_check_max_pu
    if difference_pu is None:  # the page and validation.json say why
        yield "Cross-check", note.partition(": ")[0]
    else:
        yield "Cross-check", f"{note}, within {difference_pu:.1e} pu"


def _show_models(result: Validation) -> None:
    from ..reporting.validation.words import labelled

    voltages = result.errors[result.errors["quantity"] == "voltage"]
    if len(voltages):
        largest = voltages.groupby("model", as_index=False)[["max_error", "max_error_safe"]].max()
        rows = result.verdicts.merge(largest, on="model")
        rows["accepts"] = [f"{r.accepted_unsafe} of {r.unsafe_states}" for r in rows.itertuples()]
        rows["refuses"] = [f"{r.refused_safe} of {r.safe_states}" for r in rows.itertuples()]
        terminal.heading("Each model's voltages and verdicts, in all states")
        terminal.table(labelled(rows), _MODELS)


def _least_margins(result: Validation) -> Iterator[tuple[str, str]]:
    from ..validators.linearisation.trust import state_words
    from ..validators.linearisation.validate import LIMIT_COLUMNS

    for kind, (label, margin, spec, place) in _MARGINS.items():
        if len(known := result.margins.dropna(subset=margin)):
            row = known.loc[known[margin].idxmin()]
            state = state_words(row["kind"], row["what"], row[f"{kind}_margin_level"])
            value, limit = spec.format(row[margin]), row.get(LIMIT_COLUMNS[kind], math.nan)
            of = "" if math.isnan(limit) else f" (limit {round(limit, 4 if limit < 2 else 1):,g})"
            yield label, f"{value} at {row[place]}{of}, {state}"
