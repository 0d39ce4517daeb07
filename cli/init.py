"""gridmend init"""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from . import options, terminal


def command(
    feeder: options.Feeder,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The file to write. By default NAME.yaml."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented scenario for a feeder, ready to run."""
    from ..scenarios.starter import init

    path = init(feeder, output, force=force)
    terminal.say_whole(f"Wrote {path}")
    terminal.say_whole(f"Run it with: gridmend run {shlex.quote(str(path))}")
