"""gridmend invest"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import options, study, terminal

if TYPE_CHECKING:
    from ..studies.planning.invest import Investment


def show(result: Investment) -> None:
    from ..reporting.studies.invest import answer, basis, by_ratio, method

    terminal.say(f"{result.name}: {basis(result)}", "bold")
    terminal.say(answer(result))
    terminal.heading("Each option alone, in a year")
    columns = {
        "name": ("Option", ""),
        "annual_cost": ("Costs", ",.0f"),
        "avoided_cost_per_year": ("Avoids", "z,.0f"),
        "avoided_kwh_per_year": ("kWh", "z,.0f"),
        "benefit_cost_ratio": ("Ratio", "z.2f"),
    }
    table = by_ratio(result)
    if result.n:
        ends = zip(table["ratio_low"], table["ratio_high"], strict=True)
        table["interval"] = ["..".join(terminal.cell(end, "z.2f") for end in pair) for pair in ends]
        columns["interval"] = ("95 % interval", "s")
    terminal.table(table, columns | {"confirmed": ("Confirmed", "")}, "see options.csv")
    terminal.say()
    terminal.say(method(result))


@study.command("Case", show)
def command(
    scenario: options.Scenario,
    budget: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="The most capital that the best set may cost."),
    ] = None,
    n: Annotated[
        int, typer.Option("-n", "--storms", metavar="N", help="The number of storms.")
    ] = 100,
    sets: Annotated[
        int | None, typer.Option(metavar="N", help="The most sets of options to screen.")
    ] = None,
    confirm: Annotated[
        int | None,
        typer.Option(metavar="N", help="The most options, and sets, to run in the closed loop."),
    ] = None,
    confirm_storms: Annotated[
        int, typer.Option(metavar="N", help="The storms that each meets in the closed loop.")
    ] = 4,
    **shared: Any,
) -> study.Result:
    """Weigh investments, and find the best set within a budget."""
    from ..studies.planning.invest import invest

    return invest(
        scenario,
        budget=budget,
        n=n,
        sets=sets,
        confirm=confirm,
        confirm_storms=confirm_storms,
        **shared,
    )
