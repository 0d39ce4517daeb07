"""The N-1 scan of `pge69-robust`, beside Table V of the paper behind `rrom`.

python -m benchmarks.papers.scan [--draws N] [-o DIR]
"""

from __future__ import annotations

import argparse
import tempfile

import gridmend

from benchmarks.common.harness import print_hardware, print_table

PUBLISHED = {"drom": (51, 27, "47.1", "27.69", 0), "rrom": (51, 0, "100.0", "35.09", 30)}
WORST = ("Lines", "Failures", "Success (%)", "Restored (MW)", "Lines on which it restores more")
DRAWS = ("Draws", "Failed draws", "Lines with a failed draw", "Mean restored (MW)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("-o", "--output", help="keeps the scan, or resumes it")
    options = vars(parser.parse_args())
    print_hardware()
    with tempfile.TemporaryDirectory() as folder:
        options["output"] = options["output"] or folder
        scan = gridmend.scan("pge69-robust", strategies=list(PUBLISHED), **options)
    worst, draws = [], []
    for total in scan.strategies.itertuples():
        name, plans = total.strategy, scan.plans[scan.plans["strategy"] == total.strategy]
        success, restored = (
            f"{total.success_rate * 100:.1f}",
            f"{total.worst_restored_kw / 1e3:.2f}",
        )
        ours = (total.restorable_lines, total.failures, success, restored, total.best_lines)
        worst += [(f"{name}, published", *PUBLISHED[name]), (f"{name}, gridmend", *ours)]
        failing, mean = (plans["failed_draws"] > 0).sum(), f"{total.mean_restored_kw / 1e3:.2f}"
        draws.append((name, f"{total.draws:,}", f"{total.failed_draws:,}", failing, mean))
    print_table(("Worst case", *WORST), worst)
    print_table(("Monte Carlo", *DRAWS), draws)
    robust = scan.plans[scan.plans["strategy"] == "rrom"]
    warned = robust["notice"] != ""
    failed = ~robust["worst_safe"] | (robust["failed_draws"] > 0)
    print(f"No plan is robust, as rrom says, on: {', '.join(robust['buses'][warned]) or 'none'}.")
    print(f"Plans that rrom calls robust and that fail: {(failed & ~warned).sum()}.")
    print(
        f"Failures on the other lines: {scan.strategies['other_failures'].sum()}.",
        f"Fallbacks: {scan.strategies['fallbacks'].sum()}. Errors: {len(scan.errors)}.",
    )


if __name__ == "__main__":
    main()
