"""gridmend report"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import terminal

if TYPE_CHECKING:
    from ..scenarios.case import Case

Skip = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, a study or a validation.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE.html", help="The page. By default DIR/report.html."
        ),
    ] = None,
    figures: Annotated[
        str | None,
        typer.Option(
            "--figures",
            metavar="FORMAT",
            help="Also write each figure as svg, png or pdf, to figures/ beside the page.",
        ),
    ] = None,
    step: Annotated[
        int | None,
        typer.Option("--step", metavar="N", help="The step on the map. By default the worst."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace figures, and a file that is no earlier page.")
    ] = False,
) -> None:
    """Write the page of a run, a study or a validation again."""
    from ..reporting.commands import FIGURES, report

    path = report(folder, output, figures=figures, step=step, force=force)
    if figures:
        terminal.say_whole(f"The figures are in {path.parent / FIGURES}")
    _announce(path)


def add_page(folder: Path, case: Case | None = None, *, quiet: bool = False) -> None:
    """Writes the page of fresh results, and says where it is."""
    from ..reporting import commands

    path = commands.add_page(folder, lambda text: terminal.notify("warning", [text]), case)
    if path and not quiet:
        _announce(path)


def _announce(path: Path) -> None:
    terminal.say_whole(f"The report is {path}")
