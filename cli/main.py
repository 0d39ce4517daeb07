"""The `gridmend` command. Each command imports its engines only when it runs."""

from __future__ import annotations

import atexit
import gc
import importlib.util
import io
import logging
import sys
from collections.abc import Callable, Sequence
from copy import copy
from functools import wraps
from typing import Annotated, Any

import typer

from ..cosim.common.progress import activity_shown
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
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""With Python's own 700, the garbage collector takes a tenth of the time to start and to load."""


def _optimising(command: Callable[..., None]) -> Callable[..., None]:
    """Prepares the imports of a command that needs Pyomo, once its options have been read."""

    @wraps(command)
    def prepared(**options: Any) -> None:
        _import_scipy_and_pyomo()
        command(**options)

    return prepared


def _import_scipy_and_pyomo() -> None:
    """Imports both in the one order that leaves out `scipy.stats`, a quarter of the start-up.

    Pyomo imports that if SciPy is loaded before it, or is looked for after it. So SciPy is looked
    for before Pyomo, and loaded after. Pyomo still completes its import if it ever uses SciPy.
    """
    if sys.modules.keys() & {"scipy", "pyomo"}:
        return
    if (spec := importlib.util.find_spec("scipy")) and spec.loader:
        importlib.import_module("pyomo")
        sys.modules["scipy"] = scipy = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(scipy)


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="To start: gridmend run tiny",
)
app.command("run")(_optimising(run.command))
app.command("plan")(_optimising(plan.command))
app.command("dispatch")(_optimising(dispatch.command))
app.command("scan")(_optimising(scan.command))
app.command("report")(report.command)
app.command("replay")(_optimising(replay.command))
app.command("compare")(_optimising(compare.command))
app.command("ensemble")(_optimising(ensemble.command))
app.command("sweep")(_optimising(sweep.command))
app.command("reliability")(_optimising(reliability.command))
app.command("invest")(_optimising(invest.command))
app.command("export")(export.command)
app.command("list")(listing.command)
app.command("inspect")(inspect.command)
app.command("init")(init.command)
app.command("schema")(schema.command)
app.command("validate")(validate.command)
app.command("fit-pv")(fit_pv.command)
app.command("serve")(_optimising(serve.command))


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


def _with_only(arguments: Sequence[str]) -> typer.Typer:
    """The app with only the command that is named, since Typer is slow to prepare them all."""
    named = [command for command in app.registered_commands if command.name in arguments[:1]]
    chosen = copy(app)
    chosen.registered_commands = named or app.registered_commands
    return chosen


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 2 for bad input and 1 for anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # asyncio would list each task that mosaik leaves pending when a run is cut short.
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    if arguments is None:  # the process is ours
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # Python would take a second to collect what its end frees
    needed = _with_only(sys.argv[1:] if arguments is None else arguments)
    try:
        with activity_shown(bool(sys.stderr and sys.stderr.isatty())):
            needed(arguments, prog_name="gridmend")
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
