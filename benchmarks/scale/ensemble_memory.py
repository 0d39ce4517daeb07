"""The memory of an ensemble against its number of storms, under `mpc` on the tiny feeder."""

import argparse
import tempfile

import psutil

import gridmend

from benchmarks.common.harness import in_new_process, positive, print_hardware, print_table

SCENARIO = {
    "feeder": "tiny",
    "duration": "1h",
    "geography": {"metres_per_unit": 1000},
    "hazards": [
        {
            "kind": "earthquake",
            "at": "15min",
            "pga_g": 0.5,
            "fragility": {"points": [[0, 0], [0.01, 0.2]], "span_m": 1000},
        }
    ],
}


def measure(n: int) -> tuple[float, float, float]:
    """The peaks of this process and of its one worker in MB, and the mean failures of a storm."""
    own_mb = worker_mb = 0.0

    def look(done: int, total: int) -> None:
        nonlocal own_mb, worker_mb
        own_mb = max(own_mb, psutil.Process().memory_info().rss / 2**20)
        for child in psutil.Process().children():
            worker_mb = max(worker_mb, child.memory_info().rss / 2**20)

    with tempfile.TemporaryDirectory() as folder:
        result = gridmend.ensemble(SCENARIO, folder, n=n, workers=1, progress=look)
        look(n, n)
        return own_mb, worker_mb, result.storms["failures"].mean(skipna=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=positive, default=[30, 300], metavar="N")
    sizes = parser.parse_args().sizes
    print_hardware()
    measured = [in_new_process(measure, n) for n in sizes]
    first_mb = sum(measured[0][:2])
    print_table(
        ["Storms", "Failures a storm", "Main process, MB", "Worker, MB", "Both, against the first"],
        [
            [
                n,
                f"{failures:.1f}",
                f"{own:.0f}",
                f"{worker:.0f}",
                f"{(own + worker) / first_mb:.2f}",
            ]
            for n, (own, worker, failures) in zip(sizes, measured, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
