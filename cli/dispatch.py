"""gridmend dispatch"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..feeders_dss.collector import lasting_objects
from . import options, terminal
from .terminal import count

if TYPE_CHECKING:
    from ..cosim.dispatch import Dispatch

_MOST_ROWS, _ROUTE_LETTERS = 8, 40
"""The rows of each table that fit on a screen, and the room for the first tasks of a route."""


def command(
    scenario: options.Scenario,
    step: Annotated[
        int | None,
        typer.Option(
            "--step",
            metavar="N",
            help="The step that is now. By default the last with news before a crew sets out.",
        ),
    ] = None,
    strategy: options.Strategy = None,
    settings: options.Settings = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Write the tables and a page there."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace files of the same names.")
    ] = False,
    rehearse: Annotated[
        bool | None,
        typer.Option(
            "--rehearse/--no-rehearse",
            help="Run the closed loop ahead for the times. By default on small feeders.",
        ),
    ] = None,
) -> None:
    """Plan the crews' routes, and estimate when each area has supply again."""
    with lasting_objects():
        from ..reporting.dispatch import dispatch

    result = dispatch(
        scenario,
        output,
        step=step,
        strategy=strategy,
        overrides=settings or (),
        force=force,
        rehearse=rehearse,
    )
    terminal.notify("warning", result.warnings)
    show(result)
    if output is not None:
        terminal.say_whole(f"The tables and the page are in {output}")


def show(result: Dispatch) -> None:
    from ..reporting.dispatch import dark_areas, with_range

    terminal.notify("warning", result.notices)
    terminal.say(f"{result.name}: step {result.step}, at {result.time}", "bold")
    terminal.facts(_findings(result))
    if len(result.crews):
        terminal.heading("Routes")
        routes = list(_routes(result))
        terminal.facts(routes[:_MOST_ROWS])
        _say_rest(len(routes), "crew")
    if len(dark := with_range(dark_areas(result), result.case)):
        terminal.heading(
            "Estimated time of restoration" + ", largest areas" * (len(dark) > _MOST_ROWS)
        )
        columns = {"area": ("Area", ""), "customers": ("Customers", ",d")}
        columns |= {"demand_kw": ("kW", ",.1f"), "restored_at": ("Expected", "")}
        columns |= {"range": ("Range", "")} if dark["range"].any() else {}
        terminal.table(
            dark.loc[dark["demand_kw"].nlargest(_MOST_ROWS).index.sort_values()], columns
        )
        _say_rest(len(dark), "area")


def _say_rest(rows: int, noun: str) -> None:
    if rows > _MOST_ROWS:
        terminal.say(
            f"  ... and {count(rows - _MOST_ROWS, f'more {noun}')}; -o writes them all", "dim"
        )


def _findings(result: Dispatch) -> Iterator[tuple[str, str]]:
    from ..reporting.dispatch import basis, outlook

    yield "Damage", terminal.some(result.damage, 3) or "none is known"
    yield "Supply", outlook(result)
    operations = [f"{o.action} {o.element} at {o.at}" for o in result.switching.itertuples()]
    yield "Switching", terminal.some(operations, 3) or "none"
    if result.case.scenario.mobile_generators:
        journeys = [
            f"{j.generator} at bus {j.site} from {j.connected_at}"
            for j in result.generators.itertuples()
        ]
        yield "Generators", terminal.some(journeys, 3) or "none would add any load"
    yield "Times", basis(result)


def _routes(result: Dispatch) -> Iterator[tuple[str, str]]:
    for crew, jobs in result.crews.groupby("crew"):
        tasks = [f"{job.task} {job.element}" for job in jobs.itertuples()]
        named = 2 if len(", ".join(tasks[:2])) <= _ROUTE_LETTERS else 1
        yield (
            f"Crew {crew}",
            f"{terminal.some(tasks, named)}, until {jobs['done_at'].iloc[-1]}",
        )
