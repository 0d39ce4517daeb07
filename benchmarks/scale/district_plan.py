"""What all of `gridmend plan` costs on districts of several sizes, beside plain OpenDSS.

    python -m benchmarks.scale.district_plan [2 6 20] [--variants plain all] [--other COMMAND]

Each district has one fault. Times are the CPU seconds of a whole process, with its start. Plain
OpenDSS compiles the same file and solves it once, and its imports are not counted. `--other` names
the `gridmend` command of another installation, beside which `gridmend plan tiny` is timed.
"""

from __future__ import annotations

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.common.district import VARIANTS, district, one_fault
from benchmarks.common.harness import positive, print_hardware, print_table

PLAIN = """
import sys, time, opendssdirect as dss
started = time.process_time()
dss.Text.Command(f'compile "{sys.argv[1]}"')
dss.Solution.Solve()
print(dss.Circuit.NumNodes(), time.process_time() - started)
"""
GRIDMEND = (sys.executable, "-m", "gridmend")
HEADINGS = (
    *("District", "Nodes", "Plain OpenDSS (s)", "`plan` (s)", "Over plain OpenDSS"),
    *("Over the smallest", "Peak memory (GB)"),
)


def cost(command: Sequence[str]) -> tuple[float, float]:
    """The CPU seconds of a command, and its peak memory in GB."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, used = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return used.ru_utime + used.ru_stime, used.ru_maxrss * unit / 2**30


def rows(variant: str, sizes: Sequence[int], folder: Path) -> Iterator[list[str]]:
    feeder, scenario, smallest_s = folder / "district.dss", folder / "district.yaml", 0.0
    for substations in sorted(sizes):
        feeder.write_text(district(substations, VARIANTS[variant]))
        scenario.write_text(json.dumps(one_fault(feeder)))
        plain = subprocess.check_output([sys.executable, "-c", PLAIN, feeder])
        nodes, plain_s = map(float, plain.split())
        plan_s, peak_gb = cost([*GRIDMEND, "plan", str(scenario)])
        smallest_s = smallest_s or plan_s
        figures = plain_s, plan_s, plan_s / plain_s, plan_s / smallest_s
        yield [variant, f"{nodes:,.0f}", *(f"{x:.1f}" for x in figures), f"{peak_gb:.2f}"]


def start_up(other: str, repeats: int) -> list[str]:
    """The medians of both commands, which take turns, and their ratio."""
    commands = [other, "plan", "tiny"], [*GRIDMEND, "plan", "tiny"]
    turns = [[cost(command)[0] for command in commands] for _ in range(repeats)]
    other_s, own_s = map(statistics.median, zip(*turns, strict=True))
    return [f"{figure:.2f}" for figure in (other_s, own_s, other_s / own_s)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("substations", nargs="*", type=positive, default=[2, 6, 20])
    parser.add_argument("--variants", nargs="*", choices=VARIANTS, default=["plain"])
    parser.add_argument("--other", metavar="COMMAND")
    parser.add_argument("--repeats", type=positive, default=9, help="of `plan tiny`")
    options = parser.parse_args()
    print_hardware()
    if options.other:
        headings = "`plan tiny`, other (s)", "This (s)", "Times as quick"
        print_table(headings, [start_up(options.other, options.repeats)])
    with tempfile.TemporaryDirectory() as folder:
        found = (r for v in options.variants for r in rows(v, options.substations, Path(folder)))
        print_table(HEADINGS, found)


if __name__ == "__main__":
    main()
