"""One worker against two, on the same N-1 scan of `pge69-robust`.

python -m benchmarks.scale.workers
"""

from __future__ import annotations

import argparse
import os
import tempfile
import time

import pandas as pd
import psutil

import gridmend

from benchmarks.common.harness import in_new_process, positive, print_hardware, print_table

LINES = [f"line.l{number}" for number in range(9, 45)]
"""Without those near the substation, whose plans would take minutes in all."""
ORDER = (1, 2, 2, 1)
"""So a machine that speeds up or slows down meanwhile favours neither."""
IDLE_CORES = 0.2
"""With more than this in use beforehand, the times say nothing about the workers."""


def busy_seconds() -> float:
    """Of all cores, and so of every process of the cluster."""
    times = psutil.cpu_times()
    return times.user + times.system + getattr(times, "nice", 0.0)


def timed_scan(workers: int, draws: int) -> tuple[float, float, pd.DataFrame]:
    """The wall and processor times include starting the cluster and its processes."""
    scan = gridmend.scan  # loads the engines before the clock starts
    with tempfile.TemporaryDirectory() as folder:
        started, busy = time.perf_counter(), busy_seconds()
        result = scan(
            "pge69-robust", folder, strategies=["drom"], lines=LINES, draws=draws, workers=workers
        )
        seconds = time.perf_counter() - started, busy_seconds() - busy
        return *seconds, result.plans.drop(columns="decision_seconds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=positive, default=800)
    draws = parser.parse_args().draws
    print_hardware()
    if (cores := psutil.cpu_percent(2) / 100 * (os.cpu_count() or 1)) > IDLE_CORES:
        raise SystemExit(f"{cores:.1f} cores are in use already. Run this on an idle machine.")
    runs = [(workers, *in_new_process(timed_scan, workers, draws)) for workers in ORDER]
    same = all(plans.equals(runs[0][-1]) for *_, plans in runs)
    mean = pd.DataFrame([run[:3] for run in runs], columns=["workers", "wall", "cpu"])
    mean = mean.groupby("workers").mean()
    # The same work takes more or less processor time from run to run, which this leaves out.
    mean["cores"] = mean["cpu"] / mean["wall"]
    print_table(
        ("Workers", "Time (s)", "CPU (s)", "Speed-up", "At equal CPU time", "Same results"),
        (
            (
                *(row.Index, f"{row.wall:.1f}", f"{row.cpu:.1f}"),
                *(f"{mean['wall'][1] / row.wall:.2f}", f"{row.cores / mean['cores'][1]:.2f}"),
                "yes" if same else "NO",
            )
            for row in mean.itertuples()
        ),
    )


if __name__ == "__main__":
    main()
