"""The 452 outages of `control.many_switches` and 20 storms, under this gridmend and another.

    pip install --no-deps --target OTHER path/to/an/older/checkout
    python -m benchmarks.scale.release_speed OTHER MATPOWER_FOLDER

Each version works in a process of its own, and times are the processor's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gridmend

from benchmarks.common.harness import positive, print_hardware, print_table
from benchmarks.control.many_switches import prepared, sampled_outages

FEEDERS = {"mv_oberrhein": (0.95, None), "case118zh.m": (0.9, None), "case533mt_hi.m": (0.95, 100)}
"""Each feeder with its lowest voltage in pu, and the size of its sample of single outages."""
SAME_KW = 0.5
"""Loads that depend on their voltage differ by less than this between two equal plans."""


def outages(feeder: str, every: int) -> list[list[float]]:
    """The seconds, the served kW and the operations of each outage."""
    vmin_pu, singles = FEEDERS[Path(feeder).name]
    bench, plain = prepared(feeder, vmin_pu)
    rows, (ones, threes) = [], sampled_outages(plain, singles, 20)
    for lines in [*ones, *threes][::every]:
        started = time.process_time()
        ((record, (answer,)),) = bench.run([(0, "trip", name) for name in lines])
        served_kw = sum(kw for kw in record["served_kw"] if kw > 0)
        operations = sum(len(stage.operations) for stage in answer.decision.stages)
        rows.append([time.process_time() - started, served_kw, operations])
    return rows


def storms(scenario: str, count: int) -> list[list[float]]:
    """The seconds, the weighted unserved kWh and the operations of each whole run."""
    rows = []
    for seed in (0, *range(count)):
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            run = gridmend.run(scenario, folder, overrides=[f"seed={seed}"], report=False)
            totals = run.summary.weighted_unserved_kwh, run.summary.switch_operations
            rows.append([time.process_time() - started, *totals])
    return rows[1:]  # the first run also imports the engines


def in_both(other: str, work: str, *arguments: object) -> np.ndarray:
    """The rows of a function of this module: under the other version, and under this one."""
    code = f"import json, {__spec__.name} as m; print(json.dumps(m.{work}(*{arguments!r})))"
    printed = (
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | path, check=True, stdout=subprocess.PIPE
        ).stdout
        for path in ({"PYTHONPATH": other}, {})
    )
    return np.array([json.loads(text.splitlines()[-1]) for text in printed])


def outage_row(name: str, both: np.ndarray) -> list[object]:
    (old_s, new_s), gain_kw = np.median(both[:, :, 0], axis=1), both[1, :, 1] - both[0, :, 1]
    more_operations = (np.abs(gain_kw) <= SAME_KW) & (both[1, :, 2] > both[0, :, 2])
    return [
        name,
        len(gain_kw),
        f"{old_s:.2f} → {new_s:.2f}",
        f"{old_s / new_s:.1f}",
        "{:.0f} → {:.0f}".format(*both[:, :, 0].sum(axis=1)),
        np.sum(gain_kw > SAME_KW),
        f"{np.sum(gain_kw < -SAME_KW)} ({-gain_kw.min(initial=0.0):.0f} kW at most)",
        more_operations.sum(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("other", help="the folder that holds the other gridmend")
    parser.add_argument("matpower", type=Path, help="the folder of the two MATPOWER cases")
    parser.add_argument("--every", type=positive, default=1, help="take only every so many outages")
    parser.add_argument("--storms", type=positive, default=20)
    given = parser.parse_args()
    print_hardware()
    old, new = in_both(given.other, "storms", "ieee123-storm", given.storms).sum(axis=1)
    totals = [f"{a:,.0f} → {b:,.0f}" for a, b in zip(old, new, strict=True)]
    headings = ["Storms", "CPU s", "Weighted unserved kWh", "Operations", "Times quicker"]
    print_table(headings, [[given.storms, *totals, f"{old[0] / new[0]:.1f}"]])
    measured = {}
    for name in FEEDERS:
        feeder = str(given.matpower / name) if name.endswith(".m") else name
        measured[f"`{Path(name).stem}`"] = both = in_both(
            given.other, "outages", feeder, given.every
        )
        for k in np.flatnonzero(both[1, :, 1] < both[0, :, 1] - SAME_KW):
            print(name, "outage", k, both[:, k, 1:].tolist(), file=sys.stderr)
    measured["All"] = np.concatenate(list(measured.values()), axis=1)
    headings = ["Feeder", "Outages", "Median, CPU s", "Times quicker", "Sum, CPU s", "More load"]
    headings += ["Less load", "Equal, more operations"]
    print_table(headings, [outage_row(*item) for item in measured.items()])


if __name__ == "__main__":
    main()
