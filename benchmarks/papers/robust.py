"""What robustness costs in solving time.

python -m benchmarks.papers.robust [--every N] [--only CASE] [--mpc]
"""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import asdict

from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller
from gridmend.cosim.plant.plant import Plant

from benchmarks.common.harness import positive, print_hardware, print_table

CASES = {  # the baseline, the robust strategy, and the paper's seconds for each
    "pge69-robust": ("drom", "rrom", 2.3, 20.8),
    "double123-robust": ("drom", "rrom", 3.5, 130.3),
    "ieee13-drr": ("ddr", "drr", 0.78, 20.69),
    "ieee123-drr": ("ddr", "drr", 27.19, 1605.93),
}
TIMES = ("Case", "Outages", "Baseline (s)", "Robust (s)", "Ratio", "Paper (s)")


def decide(name: str, strategy: str, line: str | None) -> float:
    """The processor time of the decision alone."""
    overrides = ["controller.time_limit=1h"]
    overrides += [f"events=[{{at: 0, trip: {line}}}]"] if line else []
    case, network = prepare(name, strategy, overrides)
    controller = Controller(case, network)
    measurements = Plant(case, network).begin(0, map(asdict, case.events))
    started = time.process_time()
    controller.decide(measurements)
    seconds = time.process_time() - started
    print(f"{name} {line or ''} {strategy}: {seconds:.2f} s", file=sys.stderr)
    return seconds


def lines_to_trip(name: str, every: int) -> list[str | None]:
    """Of the lines behind which a tie can restore load; in a double feeder, those of the first."""
    if CASES[name][1] == "drr":
        return [None]
    case, network = prepare(name, None, ())
    lines = [
        branch.name
        for branch, reversible in zip(network.branches, network.reversible, strict=True)
        if reversible and not branch.normally_open and not branch.name.endswith("b")
    ]
    in_file_order: list[str | None] = [e.name for e in case.feeder.elements if e.name in lines]
    return in_file_order[every // 2 :: every]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=positive, default=6, help="trips every Nth line")
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--mpc", action="store_true", help="also times mpc, on standard error")
    options = parser.parse_args()
    print_hardware()
    decide("ieee13-drr", "drr", None)  # loads the libraries
    times = []
    for name in options.only or CASES:
        *strategies, paper_baseline_s, paper_robust_s = CASES[name]
        lines = lines_to_trip(name, options.every)
        for line in lines if options.mpc else ():
            decide(name, "mpc", line)
        seconds = [
            sum(decide(name, strategy, line) for line in lines) / len(lines)
            for strategy in strategies
        ]
        times.append(
            (
                f"`{name}`",
                len(lines),
                *(f"{spent:.2f}" for spent in seconds),
                f"{seconds[1] / seconds[0]:.1f}",
                f"{paper_baseline_s:,.1f} and {paper_robust_s:,.1f}",
                f"{paper_robust_s / paper_baseline_s:.0f}",
            )
        )
    print_table((*TIMES, "Paper's ratio"), times)


if __name__ == "__main__":
    main()
