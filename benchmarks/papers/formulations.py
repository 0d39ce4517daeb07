"""The formulation by cells against the plain one, in the closed loop of `ieee123-tornado`.

python -m benchmarks.papers.formulations
"""

from __future__ import annotations

import argparse

from benchmarks.common.harness import Measured, measure, positive, print_hardware, print_table

HEADINGS = (
    *("Formulation", "Median decision (s)", "Longest decision (s)", "Weighted unserved (kWh)"),
    *("Violations", "Fallbacks", "Peak memory (MB)"),
)


def row(name: str, result: Measured) -> list[object]:
    summary = result.summary
    return [
        name,
        f"{summary.decision_seconds_median:.2f}",
        f"{summary.decision_seconds_max:.2f}",
        f"{summary.weighted_unserved_kwh:.1f}",
        summary.ac_violations,
        summary.fallbacks,
        f"{result.peak_mb:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("scenario", nargs="?", default="ieee123-tornado", help="a file or a name")
    parser.add_argument("--steps", type=positive, help="run only so many steps of 15 minutes")
    arguments = parser.parse_args()
    shorter = [f"duration={15 * arguments.steps}min"] if arguments.steps else []
    print_hardware()
    rows = []
    for label, horizon in (("one period", ["controller.horizon=0min"]), ("the horizon", [])):
        for formulation in ("cells", "plain"):
            keys = [f"controller.formulation={formulation}", "controller.time_limit=1d"]
            result = measure(arguments.scenario, [*shorter, *horizon, *keys])
            rows.append(row(f"`{formulation}`, {label}", result))
    print_table(HEADINGS, rows)


if __name__ == "__main__":
    main()
