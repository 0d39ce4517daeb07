"""What 350 households add to the run time of `ieee123-tornado`, and what they change.

python benchmarks/households.py
"""

from __future__ import annotations

import argparse

from harness import Measured, measure, positive, print_hardware, print_table

HEADINGS = (
    *("Strategy", "Households", "Run (s)", "Against none", "Unserved (kWh)"),
    *("Discomfort (°C h)", "Violations", "Fallbacks"),
)
CASES = {
    "none": ("ieee123-tornado", []),
    "350, none flexible": ("ieee123-tornado-homes", ["households.flexible=0"]),
    "350, 197 flexible": ("ieee123-tornado-homes", []),
}


def row(strategy: str, name: str, result: Measured, without: Measured) -> list[object]:
    summary = result.summary
    return [
        f"`{strategy}`",
        name,
        f"{result.seconds:.1f}",
        f"{100 * (result.seconds / without.seconds - 1):+.0f} %",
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
                runs[name].append(measure(scenario, [*keys, f"controller.strategy={strategy}"]))
        best = {name: min(runs[name], key=lambda run: run.seconds) for name in CASES}
        rows += [row(strategy, name, result, best["none"]) for name, result in best.items()]
    print_table(HEADINGS, rows)


if __name__ == "__main__":
    main()
