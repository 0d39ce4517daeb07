"""What 350 households add to the run time of `ieee123-tornado`, and what they change.

python -m benchmarks.papers.households
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import gridmend

from benchmarks.common.harness import in_new_process, positive, print_hardware, print_table

Measured = tuple[float, gridmend.Summary]

HEADINGS = (
    *("Strategy", "Households", "Run (CPU s)", "Added", "Unserved (kWh)"),
    *("Discomfort (°C h)", "Violations", "Fallbacks"),
)
CASES = {
    "none": ("ieee123-tornado", []),
    "350, none flexible": ("ieee123-tornado-homes", ["households.flexible=0"]),
    "350, 197 flexible": ("ieee123-tornado-homes", []),
}


def measure(scenario: str, overrides: list[str]) -> Measured:
    run_scenario = gridmend.run  # loads the engines before the clock starts
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        run = run_scenario(scenario, Path(folder) / "run", overrides=overrides)
        return time.process_time() - started, run.summary


def row(strategy: str, name: str, result: Measured, without: Measured) -> list[object]:
    seconds, summary = result
    return [
        f"`{strategy}`",
        name,
        f"{seconds:.1f}",
        f"{100 * (seconds / without[0] - 1):+.0f} %",
        f"{summary.unserved_kwh:.0f}",
        f"{summary.discomfort_degree_h:.0f}",
        summary.ac_violations,
        summary.fallbacks,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=positive, default=3, help="the quickest run counts")
    repeats = parser.parse_args().repeats
    print_hardware()
    rows = []
    for strategy in ("mpc", "heuristic"):
        runs: dict[str, list[Measured]] = {name: [] for name in CASES}
        for _ in range(repeats):
            for name, (scenario, keys) in CASES.items():
                overrides = [*keys, f"controller.strategy={strategy}"]
                runs[name].append(in_new_process(measure, scenario, overrides))
        best = {name: min(runs[name], key=lambda run: run[0]) for name in CASES}
        rows += [row(strategy, name, result, best["none"]) for name, result in best.items()]
    print_table(HEADINGS, rows)


if __name__ == "__main__":
    main()
