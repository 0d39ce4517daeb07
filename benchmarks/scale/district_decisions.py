"""Decisions in a generated district: one fault in each variant, and a day's storm.

    python -m benchmarks.scale.district_decisions faults --substations 20
    python -m benchmarks.scale.district_decisions storm --substations 20

A substation has about 5,000 nodes, ten faults of the storm and one crew. Times are the processor's.
"""

from __future__ import annotations

import argparse
import random
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import gridmend

from benchmarks.common.district import VARIANTS, district, one_fault
from benchmarks.common.harness import (
    in_new_process,
    peak_memory_mb,
    positive,
    print_hardware,
    print_table,
)
from benchmarks.common.plain_solve import switching_seconds

SWITCH, SOLVES = "line.s0f0_sw0", 10
FAULTS_EACH, STORM_HOURS = 10, 6


def whole_solve_seconds(script: str) -> float:
    """The time in which plain OpenDSS moves one breaker and solves the whole district."""
    clear, circuit, *rest = script.splitlines()
    commands = [clear, circuit, "set allowduplicates=yes", *rest, "solve"]
    return in_new_process(switching_seconds, commands, SWITCH, SOLVES, time.process_time)


def decided(file: Path) -> tuple[float, list[object]]:
    """The seconds of the decision after one fault, and what came of it."""
    simulation = gridmend.Simulation(one_fault(file))
    started = time.process_time()
    decision = simulation.propose()
    seconds, facts = time.process_time() - started, decision.facts
    operations = sum(len(stage.operations) for stage in decision.stages)
    nodes = f"{facts.get('area_nodes', 0):,} of {len(simulation.case.feeder.nodes):,}"
    return seconds, [nodes, operations, f"{facts['gap_kw']:.0f}", facts["stopped"]]


def storm(file: Path, substations: int) -> dict[str, Any]:
    """Faults on lines that are drawn by their length, in the first hours of a summer day."""
    spans = re.findall(r"New (Line\.\S+) .*length=([\d.]+) units=m$", file.read_text(), re.M)
    rng = random.Random(1)
    spans.sort(key=lambda span: rng.expovariate(float(span[1])))
    faults = [(rng.randrange(STORM_HOURS), name) for name, _ in spans[: FAULTS_EACH * substations]]
    return one_fault(file) | {
        "duration": "24h",
        "step": "1h",
        "loads": {"profile": "rts-summer-weekday"},
        "events": [{"at": f"{hour}h", "fault": name} for hour, name in sorted(faults)],
        "crews": {"count": substations, "repair_time": ["1h", "2h"]},
    }


def weathered(scenario: dict[str, Any], folder: Path) -> list[object]:
    started = time.process_time()
    summary = gridmend.run(scenario, folder, report=False).summary
    return [
        len(scenario["events"]),
        f"{(time.process_time() - started) / 60:.1f}",
        f"{peak_memory_mb():,.0f}",
        f"{summary.unserved_kwh:,.0f}",
        summary.switch_operations,
        summary.fallbacks,
        summary.caused_violations,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("work", choices=("faults", "storm"))
    parser.add_argument("--substations", type=positive, default=20)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS)
    given = parser.parse_args()
    print_hardware()
    rows = []
    for name in given.variants or (VARIANTS if given.work == "faults" else ["plain"]):
        with tempfile.TemporaryDirectory() as folder:
            file, script = (
                Path(folder) / "district.dss",
                district(given.substations, VARIANTS[name]),
            )
            file.write_text(script)
            if given.work == "storm":
                scenario = storm(file, given.substations)
                rows.append([name, *in_new_process(weathered, scenario, Path(folder) / "run")])
                continue
            solve_s = whole_solve_seconds(script)
            seconds, outcome = in_new_process(decided, file)
            rows.append([name, f"{seconds:.1f}", f"{seconds / solve_s:.1f}", *outcome])
    if given.work == "storm":
        headings = ["Faults", "CPU min", "Peak MB", "Unserved kWh", "Operations", "Fallbacks"]
        print_table(["Variant", *headings, "Caused"], rows)
    else:
        headings = ["Decision, CPU s", "In solves", "Nodes in areas", "Operations", "Gap, kW"]
        print_table(["Variant", *headings, "Stopped"], rows)


if __name__ == "__main__":
    main()
