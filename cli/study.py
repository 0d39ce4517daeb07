"""What the commands that run many cases share."""

from __future__ import annotations

import inspect
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Protocol

import typer

from . import options, report, terminal

Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="DIR",
        help="The study's folder, which is resumed if it is there. By default a new one in runs/.",
    ),
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace the study that the folder holds, and start anew.")
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Local processes. By default one for each core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]


class Result(Protocol):
    """What the function of a study returns."""

    @property
    def folder(self) -> Path: ...
    @property
    def failed(self) -> int: ...
    @property
    def warnings(self) -> Sequence[str]: ...


def command(
    unit: str, show: Callable[[Any], None]
) -> Callable[[Callable[..., Result]], Callable[..., None]]:
    """Makes a command of a function that runs a study and takes the arguments `**shared`.

    The command has that function's own options, and then those of every study. It counts its
    progress in the `unit`, has `show` print the result, and writes the page.
    """

    def decorate(start: Callable[..., Result]) -> Callable[..., None]:
        def run(
            *,
            settings: options.Settings = None,
            output: Output = None,
            workers: Workers = None,
            scheduler: Scheduler = None,
            force: Force = False,
            **own: Any,
        ) -> None:
            shared = {"output": output, "workers": workers, "scheduler": scheduler, "force": force}
            with watching(unit) as progress:
                result = start(**own, **shared, overrides=settings or (), progress=progress)
            terminal.notify("warning", result.warnings)
            show(result)
            terminal.say()
            report.add_page(folder := output or terminal.from_here(result.folder))
            terminal.say_whole(f"Results are in {folder}")
            if result.failed:
                raise typer.Exit(1)

        own = _named_parameters(start)
        shared = [p for name, p in _named_parameters(run).items() if name not in own]
        vars(run)["__signature__"] = inspect.Signature([*own.values(), *shared])
        run.__annotations__, run.__doc__ = {}, start.__doc__  # Typer would prefer the annotations
        return run

    return decorate


def _named_parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    return {
        name: parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name, parameter in inspect.signature(function, eval_str=True).parameters.items()
        if parameter.kind != parameter.VAR_KEYWORD
    }


class _Warnings(logging.Handler):
    """Prints a study's log records as warnings on the terminal."""

    def emit(self, record: logging.LogRecord) -> None:
        terminal.notify("warning", [record.getMessage()])


@contextmanager
def watching(unit: str = "Case") -> Iterator[Callable[[int, int], None]]:
    """Gives the `progress` of a study, shows its warnings, and says how to resume after Ctrl-C."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    bar = Progress(
        *(unit, MofNCompleteColumn(), BarColumn(), TimeElapsedColumn()),
        console=terminal.console(stderr=True),
        transient=True,
        refresh_per_second=4,
    )
    task, log, handler = bar.add_task("", total=None), logging.getLogger("gridmend"), _Warnings()
    log.addHandler(handler)
    if sys.stderr.isatty():
        bar.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    except KeyboardInterrupt as stop:
        terminal.notify("stopped", [" ".join(["interrupted.", *getattr(stop, "__notes__", ())])])
        raise typer.Exit(1) from None
    finally:
        log.removeHandler(handler)
        if bar.live.is_started:
            bar.stop()
