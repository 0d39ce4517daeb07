"""The `gridmend` command. Each command imports its engines only when it runs."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from ..cosim.common.version import VERSION
from ..feeders_dss.errors import InputError
from . import (
    compare,
    dispatch,
    ensemble,
    export,
    fit_pv,
    init,
    inspect,
    invest,
    listing,
    plan,
    reliability,
    replay,
    report,
    run,
    scan,
    schema,
    serve,
    sweep,
    terminal,
    validate,
)

_TYPER_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="To start: gridmend run tiny",
)
app.command("run")(run.command)
app.command("plan")(plan.command)
app.command("dispatch")(dispatch.command)
app.command("scan")(scan.command)
app.command("report")(report.command)
app.command("replay")(replay.command)
app.command("compare")(compare.command)
app.command("ensemble")(ensemble.command)
app.command("sweep")(sweep.command)
app.command("reliability")(reliability.command)
app.command("invest")(invest.command)
app.command("export")(export.command)
app.command("list")(listing.command)
app.command("inspect")(inspect.command)
app.command("init")(init.command)
app.command("schema")(schema.command)
app.command("validate")(validate.command)
app.command("fit-pv")(fit_pv.command)
app.command("serve")(serve.command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridmend {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Closed-loop restoration of distribution feeders, with every plan checked in AC."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 2 for bad input and 1 for anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # asyncio would list each task that mosaik leaves pending when a run is cut short.
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    if arguments is None:  # Python would take a second to collect what the process's end frees
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="gridmend")
    except InputError as error:
        terminal.error(*error.problems)
        sys.exit(2)
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and stop.code != _TYPER_INTERRUPTED:
            raise
        terminal.notify("stopped", ["interrupted."])
        sys.exit(1)
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            terminal.error(f"{error.filename}: {error.strerror}.")
        else:
            terminal.error(f"{type(error).__name__}: {' '.join(str(error).split())[:500]}")
        terminal.notify("note", getattr(error, "__notes__", ()))
        sys.exit(1)
