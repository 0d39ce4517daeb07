"""gridmend compare"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import options, study, terminal
from .variants import OF_A_RUN, Strategies, Variants, by_label, side_by_side

if TYPE_CHECKING:
    from ..studies.compare import Comparison


def show(result: Comparison) -> None:
    terminal.say(f"{result.name}: {terminal.count(len(result.table), 'run')} compared", "bold")
    side_by_side(result.table, OF_A_RUN)


@study.command("Step", show)
def command(
    scenario: options.Scenario,
    strategies: Strategies = None,
    variants: Variants = None,
    workers: Annotated[
        int | None,
        typer.Option(
            "--workers", metavar="N", help="Local processes. By default, runs take turns."
        ),
    ] = None,
    **shared: Any,
) -> study.Result:
    """Run several strategies on the same events."""
    from ..studies.compare import compare

    return compare(
        scenario,
        strategies=strategies or (),
        variants=by_label(variants),
        workers=workers,
        **shared,
    )
