"""gridmend reliability"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import options, study, terminal

if TYPE_CHECKING:
    from ..studies.planning.reliability import Reliability

_ROWS = 5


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


@study.command("Fault", show)
def command(
    scenario: options.Scenario,
    strategy: options.Strategy = None,
    **shared: Any,
) -> study.Result:
    """Give SAIFI, SAIDI and the energy not supplied in a year."""
    from ..studies.planning.reliability import reliability

    return reliability(scenario, strategy=strategy, **shared)
