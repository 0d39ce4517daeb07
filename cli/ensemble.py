"""gridmend ensemble"""

from __future__ import annotations

import shlex
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import options, study, terminal
from .terminal import count
from .variants import INDICES, Figures, Strategies, Variants, by_label, if_any, number, side_by_side

if TYPE_CHECKING:
    from ..studies.ensemble import Ensemble

_LINES = 5


def show(result: Ensemble) -> None:
    from ..reporting.studies.which_is_better import conclusion

    storms = f"{count(result.n, 'storm')} from seed {result.first_seed}"
    terminal.say(f"{result.name}: {storms}; means for one storm", "bold")
    if text := conclusion(result):
        terminal.say(text)
    side_by_side(result.summary, _figures(result))
    _show_lines(result)
    _show_incidents(result)
    if result.summary["storms"].iloc[0]:
        terminal.say()
        terminal.say(f"To run the worst storm of {result.variants[0].label} in full:")
        terminal.say_whole(f"  {_rerun(result)}")


def _figures(result: Ensemble) -> Figures:
    def interval(stem: str) -> Callable[[Mapping[str, Any]], str]:
        def words(row: Mapping[str, Any]) -> str:
            low, high = (number(f"{stem}_{end}_kwh", ",.0f")(row) for end in ("low", "high"))
            return (
                "-" if low == "-" or (stem == "difference" and is_first(row)) else f"{low}..{high}"
            )

        return words

    def is_first(row: Mapping[str, Any]) -> bool:
        return bool(row["label"] == result.variants[0].label)

    difference = number("difference_kwh", "+,.1f")
    return {
        "Energy lost, kWh": number("unserved_kwh"),
        "  95 % interval": interval("unserved"),
        "  against the first": lambda row: "-" if is_first(row) else difference(row),
        "    95 % interval": interval("difference"),
        f"  CVaR at {100 * result.cvar_level:g} %": number("cvar_kwh"),
        "  weighted": number("weighted_unserved_kwh"),
        **INDICES,
        "90 % restored, min": lambda r: ">" * bool(r["not_restored"]) + number("time_to_90_min")(r),
        "  not by the end": number("not_restored", ","),
        "Switch operations": number("switch_operations"),
        "AC violations, all": number("ac_violations", ","),
        "  by the controller": if_any("caused_violations", "ac_violations"),
        "Island trips, all": if_any("island_trips"),
        "Fallbacks, all": number("fallbacks", ","),
        "Runs at time limit": lambda row: f"{row['time_limited'] or '-'}",
        "Runs that failed": lambda row: f"{row['failed'] or '-'}",
    }


def _show_lines(result: Ensemble) -> None:
    label = result.variants[0].label
    lines = result.lines[(result.lines["label"] == label) & (result.lines["unserved_kwh"] > 0)]
    if len(lines):
        terminal.heading(f"Costliest failures under {label}")
        columns = {
            "element": ("Element", ""),
            "failures": ("Failures", ","),
            "unserved_kwh": ("kWh a storm", ",.1f"),
            "share": ("Share", ".1%"),
            "kwh_per_failure": ("kWh a failure", ",.1f"),
        }
        terminal.table(lines.head(_LINES), columns)


def _show_incidents(result: Ensemble) -> None:
    where = {"label": ("Label", ""), "seed": ("Seed", "d"), "time": ("Time", "")}
    if len(result.violations):
        terminal.heading("AC violations")
        worst = {"worst_violation": ("Worst", "")}
        terminal.table(result.violations, where | worst, "see violations.csv")
    if len(result.fallbacks):
        terminal.heading("Fallbacks")
        why = {"fallback": ("Fallback", ""), "reason": ("Reason", "")}
        terminal.table(result.fallbacks, where | why, "see fallbacks.csv")


def _rerun(result: Ensemble) -> str:
    variant, seed = result.variants[0], int(result.summary["worst_seed"].iloc[0])
    words = ["gridmend", "run", str(terminal.from_here(result.folder) / "inputs" / "scenario.yaml")]
    words += ["--strategy", variant.strategy]
    for setting in (f"seed={seed}", *variant.overrides):
        words += ["--set", setting]
    return shlex.join(words)


@study.command("Case", show)
def command(
    scenario: options.Scenario,
    n: Annotated[
        int, typer.Option("-n", "--storms", metavar="N", help="The number of storms.")
    ] = 100,
    strategies: Strategies = None,
    variants: Variants = None,
    cvar_level: Annotated[
        float,
        typer.Option(metavar="SHARE", help="At 0.95, the CVaR is the mean of the worst 5 %."),
    ] = 0.95,
    **shared: Any,
) -> study.Result:
    """Run many seeded storms, and give the risk."""
    from ..studies.ensemble import ensemble

    return ensemble(
        scenario,
        n=n,
        strategies=strategies or (),
        variants=by_label(variants),
        cvar_level=cvar_level,
        **shared,
    )
