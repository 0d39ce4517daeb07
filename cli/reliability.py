"""gridmend reliability"""

from __future__ import annotations

from typing import TYPE_CHECKING

import typer

from . import options, report, study, terminal

if TYPE_CHECKING:
    from ..studies.planning.reliability import Reliability

_ROWS = 5


def command(
    scenario: options.Scenario,
    strategy: options.Strategy = None,
    settings: options.Settings = None,
    output: study.Output = None,
    workers: study.Workers = None,
    scheduler: study.Scheduler = None,
    force: study.Force = False,
) -> None:
    """Give SAIFI, SAIDI and the energy not supplied in a year."""
    from ..studies.planning.reliability import reliability

    with study.watching("Fault") as progress:
        result = reliability(
            scenario,
            output,
            strategy=strategy,
            overrides=settings or (),
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    terminal.notify("warning", result.warnings)
    show(result)
    report.conclude(output or terminal.from_here(result.folder))
    if result.failed:
        raise typer.Exit(1)


def show(result: Reliability) -> None:
    from ..reporting.studies.reliability import indices, method

    terminal.say(f"{result.name}: reliability in a year under {result.strategy}", "bold")
    terminal.facts((tile.label, f"{tile.value} {tile.detail}") for tile in indices(result))
    terminal.say(method(result))
    cost = {} if result.outage_cost is None else {"outage_cost": ("Cost", ",.0f")}
    shared = {"saidi_min": ("SAIDI, min", ",.2f"), "eens_kwh": ("kWh", ",.1f"), **cost}
    terminal.heading("The elements that cost most in a year")
    rate = {"element": ("Element", ""), "faults_per_year": ("Faults", ".4f")}
    terminal.table(result.faults.head(_ROWS), rate | shared)
    terminal.heading("The loads that are served worst")
    worst = result.load_points.sort_values("saidi_min", ascending=False, kind="stable")
    terminal.table(worst.head(_ROWS), {"load": ("Load", ""), "saifi": ("SAIFI", ".3f")} | shared)
