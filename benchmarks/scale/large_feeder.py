"""Decisions on the IEEE 9500-node feeder: one trip, and a storm with ten faults.

    python -m benchmarks.scale.large_feeder ieee9500/Master-unbal-initial-config.dss

The decision after the trip, with model building and AC checks, is set against one switching and
solve in plain OpenDSS.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

import gridmend

from benchmarks.common.harness import in_new_process, measure, positive, print_hardware, print_table
from benchmarks.common.plain_solve import switching_seconds
from benchmarks.common.storm import storm

TRIP = "line.ln05534967_sw"
SOLVES = 20


def report_trip(master: Path, script: str) -> None:
    commands = [*script.splitlines(), "solve", "set controlmode=off"]
    solve_s = in_new_process(switching_seconds, commands, TRIP, SOLVES, time.perf_counter)
    result = measure(
        {
            "feeder": str(master),
            "duration": "15min",
            "events": [{"at": "0min", "trip": TRIP}],
            "controller": {"horizon": "15min"},
        }
    )
    summary = result.summary
    figures = {
        "Decision (s)": f"{summary.decision_seconds_max:.2f}",
        "OpenDSS switching and solve (s)": f"{solve_s:.4f}",
        "Ratio": f"{summary.decision_seconds_max / solve_s:.0f}",
        "Unserved (kWh)": f"{summary.unserved_kwh:.0f}",
        "Switch operations": summary.switch_operations,
        "Violations": summary.ac_violations,
        "Fallbacks": summary.fallbacks,
        "Peak memory (MB)": f"{result.peak_mb:.0f}",
    }
    print_table([f"Trip of {TRIP}", "Value"], figures.items())


def report_storm(scenario: dict[str, Any]) -> None:
    result = measure(scenario)
    summary = result.summary
    figures = {
        "Median decision (s)": f"{summary.decision_seconds_median:.2f}",
        "Longest decision (s)": f"{summary.decision_seconds_max:.2f}",
        "Most islands": result.most_islands,
        "Most DER islands": result.most_der_islands,
        "Unserved (% of demand)": f"{100 * summary.unserved_kwh / summary.demand_kwh:.1f}",
        "Violations": summary.ac_violations,
        "Fallbacks": summary.fallbacks,
        "Peak memory (MB)": f"{result.peak_mb:.0f}",
    }
    print_table([f"Storm of {summary.steps} steps", "Value"], figures.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("master", type=Path, help="the feeder's master file")
    parser.add_argument("--steps", type=positive, default=24, help="steps of the storm")
    parser.add_argument("--only", choices=("trip", "storm"), help="run one of the two")
    parser.add_argument("--write-storm", type=Path, metavar="FILE", help="save it; run nothing")
    arguments = parser.parse_args()
    from gridmend.scenarios.load import load_case

    try:
        feeder = load_case({"feeder": str(arguments.master), "duration": "15min"}).feeder
        scenario = storm(arguments.master, feeder, arguments.steps)
    except (gridmend.InputError, ValueError) as error:
        parser.exit(2, f"{error}\n")
    if arguments.write_storm:
        YAML().dump(scenario, arguments.write_storm)
        return
    print_hardware()
    if arguments.only != "storm":
        report_trip(arguments.master, feeder.script.text())
    if arguments.only != "trip":
        report_storm(scenario)


if __name__ == "__main__":
    main()
