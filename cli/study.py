"""What the commands that run many cases share."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from . import terminal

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
