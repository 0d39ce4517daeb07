"""What AC physics is worth: a linear plan, the same with a blanket margin, and checked plans.

python -m benchmarks.papers.ac_value
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Sequence
from functools import cache

from gridmend.scenarios.load import load_case

from benchmarks.common.harness import in_new_process, measure, positive, print_hardware, print_table
from benchmarks.common.outages import TITLES, NoPlan, Planned, planned

LINEAR = "controller.benders.power_flow=linear"
UNCHECKED = (LINEAR, "controller.ac_check=false")
PROVABLE = ("tpc84-i", "das70-iii-a", "das70-iii-b", "tpc84-f6")
STEP_PU, STEP_LOADING = 0.001, 0.01
HEADINGS = (
    *("Plan", "Weighted unserved (kWh)", "Against mcb", "Hours with AC violations"),
    *("Least voltage margin (pu)", "Least current margin (A)", "CPU (s)", "Gap closed"),
)

Margin = tuple[int, int]
"""In steps of the lowest voltage, and of every rating."""


def smallest_safe_margin(scenario: str, settings: Sequence[str]) -> dict[Margin, Planned]:
    """Every margin that was tried. The first is none; the last is safe, and a step less is not."""
    limits = load_case(scenario).scenario.limits
    tried: dict[Margin, Planned] = {}

    @cache
    def attempt(margin: Margin) -> Planned:
        scale = 1 - margin[1] * STEP_LOADING
        ratings = ", ".join(f"{name}: {amps * scale}" for name, amps in limits.ratings_a.items())
        tighter = [
            f"limits.vmin_pu={limits.vmin_pu + margin[0] * STEP_PU}",
            f"limits.ratings_a={{{ratings}}}",
            "limits.excuse_healthy=false",
        ]
        tried[margin] = in_new_process(planned, scenario, [*settings, *UNCHECKED, *tighter])
        print(*row(f"margin {margin}", tried[margin], 0.0), sep=" | ", file=sys.stderr, flush=True)
        return tried[margin]

    margin, step_a = (0, 0), STEP_LOADING * max(limits.ratings_a.values())
    while (result := attempt(margin)).unsafe_hours("opendss"):
        # By half of what is missing, as a tighter plan also has smaller losses.
        short_pu, short_a = (-least / 2 for least in least_margins(result))
        more = max(math.ceil(short_pu / STEP_PU), 0), max(math.ceil(short_a / step_a), 0)
        margin = (margin[0] + more[0], margin[1] + more[1])
    while True:
        less = [m for m in ((margin[0] - 1, margin[1]), (margin[0], margin[1] - 1)) if min(m) >= 0]
        if (
            safe := next((m for m in less if not attempt(m).unsafe_hours("opendss")), None)
        ) is None:
            break
        margin = safe
    tried[margin] = tried.pop(margin)
    return tried


def least_margins(result: Planned) -> tuple[float, float]:
    voltage, current = "voltage_margin_pu", "current_margin_a"
    return result.least(voltage)[voltage], result.least(current)[current]


def row(name: str, result: Planned, mcb_kwh: float) -> list[object]:
    unserved_kwh, (margin_pu, margin_a) = (
        result.facts["weighted_unserved_kwh"],
        least_margins(result),
    )
    return [
        name,
        f"{unserved_kwh:,.0f}",
        against(unserved_kwh, mcb_kwh),
        f"{result.unsafe_hours('opendss')} of {len(result.hours)}",
        f"{margin_pu:.5f}",
        f"{margin_a:.2f}",
        f"{result.seconds:.0f}",
        "yes" if result.closed else "NO",
    ]


def against(kwh: float, mcb_kwh: float) -> str:
    return f"{100 * (kwh / mcb_kwh - 1):+.1f} %" if mcb_kwh else ""


def closed_loop_row(scenario: str, settings: Sequence[str], mcb_kwh: float) -> list[object]:
    """With instant switches, as the plans' energies take them to be."""
    result = measure(scenario, [*settings, "controller.strategy=mpc", "switches.manual_time=0"])
    summary = result.summary
    return [
        f"`mpc`, free to act anywhere each hour: {summary.switch_operations} operations, "
        f"{summary.fallbacks} fallbacks",
        f"{summary.weighted_unserved_kwh:,.0f}",
        against(summary.weighted_unserved_kwh, mcb_kwh),
        f"{summary.ac_violations} of {summary.steps}",
        *("", "", "", ""),
    ]


def compare(scenario: str, settings: Sequence[str], also: Sequence[str]) -> None:
    mcb = in_new_process(planned, scenario, settings)
    tried = smallest_safe_margin(scenario, settings)
    margin, mcb_kwh = list(tried)[-1], mcb.facts["weighted_unserved_kwh"]
    blanket = f"{margin[0] * STEP_PU:.3f} pu and {100 * margin[1] * STEP_LOADING:.0f} % of ratings"
    plans = {
        "Linear, unchecked": tried[0, 0],
        f"Linear, with the smallest safe margin: {blanket}": tried[margin],
        "`mcb`": mcb,
    }
    if "corrected" in also:
        plans["Linear, corrected in AC"] = in_new_process(planned, scenario, [*settings, LINEAR])
    rows = [row(name, result, mcb_kwh) for name, result in plans.items()]
    print(f"Scenario {TITLES[scenario]}; {len(tried)} margins were tried\n")
    if "mpc" in also:
        rows.append(closed_loop_row(scenario, settings, mcb_kwh))
    print_table(HEADINGS, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "--only", choices=TITLES, action="append", help="by default all but tpc84-ii"
    )
    parser.add_argument(
        "--time-limit", type=positive, default=900, help="in seconds, for each plan"
    )
    parser.add_argument("--also", choices=("corrected", "mpc"), action="append", default=[])
    arguments = parser.parse_args()
    print_hardware()
    for scenario in arguments.only or PROVABLE:
        try:
            compare(scenario, [f"controller.time_limit={arguments.time_limit}s"], arguments.also)
        except NoPlan as error:
            raise SystemExit(f"{scenario}: {error}. Raise --time-limit.") from None


if __name__ == "__main__":
    main()
