"""`mcb` against its other cuts, `iao` and the two-stage baseline, and the margins of its plans.

python -m benchmarks.papers.benders [--only SCENARIO] [--method METHOD]
"""

from __future__ import annotations

import argparse
import sys

from benchmarks.common.harness import in_new_process, positive, print_hardware, print_table
from benchmarks.common.outages import TITLES, NoPlan, Planned, planned

METHODS = {
    "mcb": [],
    "no-cuts": ["controller.benders.cuts=none"],
    "paper-cuts": ["controller.benders.cuts=paper"],
    "iao": ["controller.strategy=iao"],
    "two-stage": ["controller.strategy=two-stage"],
}
HEADINGS = (
    *("Scenario", "Method", "Weighted unserved (kWh)", "Lower bound (kWh)", "Proven", "Stopped"),
    *("Iterations", "Switching (min)", "First plan (kWh)", "CPU (s)", "Peak memory (MB)"),
    "Unsafe hours: OpenDSS, pandapower",
)
MARGINS = ("Scenario", "Least voltage margin (pu)", "Least current margin (A)", "Cone gap")


def row(scenario: str, method: str, result: Planned) -> list[object]:
    """The first plan is the first to beat no switching. Iterations are of the first aim."""
    facts, idle_kwh = result.facts, result.bounds[0]["upper_kwh"]
    first = next((entry for entry in result.bounds if entry["upper_kwh"] != idle_kwh), None)
    bound = f"{facts['lower_bound_kwh']:,.0f}"
    return [
        TITLES[scenario],
        method,
        f"{facts['weighted_unserved_kwh']:,.0f}",
        f"({bound})" if facts["bound"].startswith("no proof") else bound,
        "yes" if facts["proven"] else "no",
        facts["stopped"],
        sum(entry["aim"] == "unserved energy" for entry in result.bounds),
        f"{facts['switching_min']:.0f}",
        f"{first['upper_kwh']:,.0f}" if first else "none",
        f"{result.seconds:.0f}",
        f"{result.peak_mb:.0f}",
        f"{result.unsafe_hours('opendss')}, {result.unsafe_hours('pandapower')}",
    ]


def margins(scenario: str, result: Planned) -> list[object]:
    voltage, current = result.least("voltage_margin_pu"), result.least("current_margin_a")
    return [
        TITLES[scenario],
        f"{voltage['voltage_margin_pu']:.5f} at bus {voltage['bus']}, {voltage['time']}",
        f"{current['current_margin_a']:.2f} in {current['line']}, {current['time']}",
        f"{result.facts.get('cone_gap', 0.0):.5f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", choices=TITLES, action="append", help="by default all five")
    parser.add_argument("--time-limit", type=positive, default=120, help="in seconds, for each")
    parser.add_argument("--method", choices=METHODS, action="append", help="by default all")
    arguments = parser.parse_args()
    limit = f"controller.time_limit={arguments.time_limit}s"
    print_hardware()
    rows, least = [], []
    for scenario in arguments.only or TITLES:
        for method in arguments.method or METHODS:
            try:
                result = in_new_process(planned, scenario, [*METHODS[method], limit])
            except NoPlan as error:
                rows.append([TITLES[scenario], method, error, *[""] * (len(HEADINGS) - 3)])
                continue
            rows.append(row(scenario, method, result))
            print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
            if method == "mcb":
                least.append(margins(scenario, result))
    print_table(HEADINGS, rows)
    print_table(MARGINS, least)


if __name__ == "__main__":
    main()
