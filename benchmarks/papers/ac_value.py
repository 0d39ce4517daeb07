"""What AC physics is worth: a linear plan, the same with a blanket margin, and checked plans.

python -m benchmarks.papers.ac_value
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence

from gridmend.scenarios.load import load_case
from gridmend.studies.safe_margin import (
    NO_MARGIN,
    Margin,
    Shortfall,
    largest_margin,
    smallest_safe_margin,
)

from benchmarks.common.harness import in_new_process, measure, positive, print_hardware, print_table
from benchmarks.common.outages import TITLES, NoPlan, Planned, planned

LINEAR = "controller.benders.power_flow=linear"
UNCHECKED = (LINEAR, "controller.ac_check=false")
PROVABLE = ("tpc84-i", "das70-iii-a", "das70-iii-b", "tpc84-f6")
HEADINGS = (
    *("Plan", "Weighted unserved (kWh)", "Against mcb", "Hours with AC violations"),
    *("Least voltage margin (pu)", "Least current margin (A)", "CPU (s)", "Gap closed"),
)


def margins_tried(scenario: str, settings: Sequence[str]) -> dict[Margin, Planned]:
    """Every margin that was tried. The first is none; the last is safe, and a step less is not."""
    case = load_case(scenario)
    largest_a = max(case.scenario.limits.ratings_a.values())
    tried: dict[Margin, Planned] = {}

    def trial(margin: Margin) -> Shortfall | None:
        if margin not in tried:
            changes = margin.overrides(case, everywhere=True)
            tighter = [f"{key}={json.dumps(value)}" for key, value in changes.items()]
            tried[margin] = in_new_process(planned, scenario, [*settings, *UNCHECKED, *tighter])
            print(*row(str(margin), tried[margin], 0.0), sep=" | ", file=sys.stderr, flush=True)
        if not tried[margin].unsafe_hours("opendss"):
            return None
        margin_pu, margin_a = least_margins(tried[margin])
        return Shortfall(low_pu=-margin_pu, loading=-margin_a / largest_a)

    if (safe := smallest_safe_margin(trial, largest_margin(case))) is None:
        raise SystemExit(f"{scenario}: no margin makes the linear plan safe.")
    tried[safe] = tried.pop(safe)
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
    tried = margins_tried(scenario, settings)
    margin, mcb_kwh = list(tried)[-1], mcb.facts["weighted_unserved_kwh"]
    blanket = f"{margin.low_pu:.3f} pu and {100 * margin.loading:.0f} % of ratings"
    plans = {
        "Linear, unchecked": tried[NO_MARGIN],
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
