"""The formulation by cells against the plain one, in the closed loop of `ieee123-tornado`.

python benchmarks/formulations.py
"""

from __future__ import annotations

import argparse

from harness import Measured, measure, positive, print_hardware, print_table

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
    cells = measure(arguments.scenario, [*shorter, "controller.formulation=cells"])
    plain = measure(
        arguments.scenario, [*shorter, "controller.formulation=plain", "controller.time_limit=1d"]
    )
    print_table(HEADINGS, [row("cells", cells), row("plain", plain)])
    fast, slow = cells.summary, plain.summary
    print(
        f"plain / cells: {slow.decision_seconds_median / fast.decision_seconds_median:.1f} for the",
        f"median decision, {slow.decision_seconds_max / fast.decision_seconds_max:.1f} for the",
        "longest",
    )
    if slow.weighted_unserved_kwh:
        excess = fast.weighted_unserved_kwh / slow.weighted_unserved_kwh - 1
        print(f"Weighted unserved energy of cells against plain: {100 * excess:+.2f} %")


if __name__ == "__main__":
    main()
