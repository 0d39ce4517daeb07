"""One worker against two, on the same N-1 scan of `pge69-robust`.

python benchmarks/workers.py
"""

from __future__ import annotations

import argparse
import tempfile
import time

import pandas as pd
from harness import in_new_process, positive, print_hardware, print_table

import gridmend

LINES = [f"line.l{number}" for number in range(9, 45)]
"""Without those near the substation, whose plans would take minutes in all."""


def timed_scan(workers: int, draws: int) -> tuple[float, pd.DataFrame]:
    """The time includes starting the cluster and its processes."""
    scan = gridmend.scan  # loads the engines before the clock starts
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = scan(
            "pge69-robust", folder, strategies=["drom"], lines=LINES, draws=draws, workers=workers
        )
        return time.perf_counter() - started, result.plans.drop(columns="decision_seconds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=positive, default=800)
    draws = parser.parse_args().draws
    print_hardware()
    runs = {workers: in_new_process(timed_scan, workers, draws) for workers in (1, 2)}
    alone_s, plans = runs[1]
    print_table(
        ("Workers", "Cases", "Time (s)", "Speed-up", "Same results"),
        (
            (n, len(own), f"{s:.1f}", f"{alone_s / s:.2f}", "yes" if own.equals(plans) else "NO")
            for n, (s, own) in runs.items()
        ),
    )


if __name__ == "__main__":
    main()
