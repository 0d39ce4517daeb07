"""gridmend sweep"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..feeders_dss.errors import InputError, Problem
from . import options, study, terminal
from .variants import Strategies

if TYPE_CHECKING:
    from ..studies.sweep import Sweep


def _grid(entries: Sequence[str]) -> dict[str, list[Any]]:
    """Reads each KEY=VALUES. The values are the entries of a YAML list, and so may be lists."""
    from ..scenarios.reading.findings import Findings
    from ..scenarios.reading.yaml_tree import parse_yaml

    grid: dict[str, list[Any]] = {}
    for entry in entries:
        key, equals, written = entry.partition("=")
        if not equals:
            message = f"{entry}: expected KEY=VALUES, as in crews.count=1,2,4."
            raise InputError(Problem(message, "--grid"))
        grid.setdefault(key.strip(), []).extend(parse_yaml(f"[{written}]", Findings("--grid")))
    return grid


def show(result: Sweep) -> None:
    from ..reporting.studies.sweep import answer, extent, shown_columns

    terminal.say(f"{result.name}: {extent(result)}", "bold")
    terminal.say(answer(result))
    terminal.say()
    terminal.table(result.summary, shown_columns(result), "see summary.csv")


@study.command("Run", show)
def command(
    scenario: options.Scenario,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A key and its values, as in crews.count=1,2,4. May be repeated.",
        ),
    ] = None,
    strategies: Strategies = None,
    n: Annotated[int, typer.Option("-n", "--seeds", metavar="N", help="The number of seeds.")] = 1,
    **shared: Any,
) -> study.Result:
    """Run a grid of settings, and give one table of the results."""
    from ..studies.sweep import sweep

    return sweep(scenario, grid=_grid(grid or ()), strategies=strategies or (), n=n, **shared)
