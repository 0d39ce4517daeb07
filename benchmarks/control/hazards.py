"""Sampled failures against the fragility curve, wind radii against HURDAT2, and Ida's replay.

    python -m benchmarks.control.hazards [9500-NODE-MASTER] [--hurdat hurdat2.txt] [-o DIR]

The wall of a hurricane's eye passes over all of IEEE 123, so every pole meets the peak wind. With
both files, Ida passes over the feeder at New Orleans, under `mpc` and under protection alone.
"""

from __future__ import annotations

import argparse
import math
import statistics
import tempfile
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gridmend
from gridmend.scenarios.hazards.cyclone import QUADRANTS_DEG, WindField
from gridmend.scenarios.hazards.records import best_tracks
from gridmend.scenarios.hazards.records.archive import archive_lines
from gridmend.scenarios.load import load_case

from benchmarks.common.harness import (
    in_new_process,
    peak_memory_mb,
    positive,
    print_hardware,
    print_table,
)

IDA = {
    "date": "2021-08-29",
    "time_zone": "America/Chicago",
    "start": "06:00",
    "duration": "3d",
    "step": "1h",
    "seed": 1,
    "geography": {"place": {"lat": 29.95, "lon": -90.07}},
    "switches": {"lateral_fuses": True},
    "loads": {"profile": "rts-summer-weekday"},
    "crews": {"count": 12},
}
IDA_HEADINGS = (
    *("Strategy", "Faults", "Unserved (MWh)", "Steps that lose more than `none`"),
    *("Caused violations", "Fallbacks", "Decision, median / longest (s)", "Repeatable"),
    *("CPU (s)", "Peak memory (MB)"),
)


def rates(wind_m_s: float, seeds: int) -> list[str]:
    """Lines that fail in a storm, by the curve `pole_40y` and as sampled."""
    hazard = {"kind": "hurricane", "at": "3h", "peak_wind_m_s": wind_m_s}
    scenario = {"feeder": "ieee123", "duration": "8h", "hazards": [hazard]}
    cases = [load_case(scenario, {"step": step}) for step in ("5min", "1h")]
    pole = statistics.NormalDist().cdf(math.log(wind_m_s / 63.0) / 0.139)
    lengths_m = [e.length_m or 0.0 for e in cases[0].feeder.elements if not e.underground]
    row = [f"{wind_m_s:g}", f"{sum(1 - (1 - pole) ** (m / 50) for m in lengths_m):.2f}"]
    for n, case in enumerate(cases):  # Other seeds, as the same ones break the same lines.
        counts = [len(case.with_seed(n * seeds + seed).events) for seed in range(seeds)]
        margin = 1.96 * statistics.stdev(counts) / math.sqrt(seeds)
        row.append(f"{statistics.mean(counts):.2f} ± {margin:.2f}")
    return row


def radii(file: Path, storm: str) -> list[list[str]]:
    """The mean of the file's wind radii, and of the model's with and without a fit to them."""
    track = best_tracks.read_best_track(archive_lines(file), str(file), storm, None, None)
    withheld = replace(track, isotachs_m=np.full_like(track.isotachs_m, np.nan))
    fields, rows = [WindField.of(track), WindField.of(withheld)], []
    for n, knots in enumerate(best_tracks.ISOTACHS_KT):
        given_nm = track.isotachs_m[:, n] / best_tracks.NAUTICAL_MILE_M
        known = given_nm > 0
        rows.append([track.name, str(knots), str(known.sum()), f"{given_nm[known].mean():.0f}"])
        for field in fields:
            wind_m_s = knots * best_tracks.KNOT_M_S
            reach_m = [field.reach_m(at_min, wind_m_s, QUADRANTS_DEG) for at_min in track.minutes]
            model_nm = np.max(reach_m, axis=2)[known] / best_tracks.NAUTICAL_MILE_M
            error_nm = np.abs(model_nm - given_nm[known]).mean()
            rows[-1].append(f"{model_nm.mean():.0f} ({error_nm:.0f})")
    return rows


def cost(label: str, scenario: str | Mapping[str, Any], seeds: int) -> list[str]:
    case, started = load_case(scenario), time.process_time()
    storms = [case.with_seed(seed) for seed in range(seeds)]
    seconds = (time.process_time() - started) / seeds
    faults = statistics.mean(sum(e.kind == "fault" for e in storm.events) for storm in storms)
    return [label, str(case.scenario.crews.count), f"{faults:.1f}", f"{seconds:.3f}"]


def timed_run(scenario: Mapping[str, Any], strategy: str, folder: Path) -> tuple[float, float]:
    """The CPU seconds and peak MB of a whole run, with its report."""
    gridmend.run(scenario, folder, strategy=strategy, force=True)
    return time.process_time(), peak_memory_mb()


def ida(feeder: str, hurdat: Path, folder: Path) -> list[list[object]]:
    hazard = {"kind": "hurricane", "file": str(hurdat), "storm": "AL092021"}
    scenario, rows = IDA | {"name": "ida", "feeder": feeder, "hazards": [hazard]}, []
    for strategy in ("none", "mpc"):
        seconds, peak_mb = in_new_process(timed_run, scenario, strategy, folder / strategy)
        run, alone = gridmend.open_run(folder / strategy), gridmend.open_run(folder / "none")
        summary, more_kwh = run.summary, run.steps["unserved_kwh"] - alone.steps["unserved_kwh"]
        rows.append(
            [
                f"`{strategy}`",
                (run.events["kind"] == "fault").sum(),
                f"{summary.unserved_kwh / 1000:.1f}",
                (more_kwh > 1e-6).sum(),
                summary.caused_violations,
                summary.fallbacks,
                f"{summary.decision_seconds_median:.1f} / {summary.decision_seconds_max:.1f}",
                "yes" if summary.repeatable else "no",
                f"{seconds:.0f}",
                f"{peak_mb:.0f}",
            ]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("feeder", nargs="?", help="the master file of the 9500-node feeder")
    parser.add_argument("--seeds", type=positive, default=1000)
    parser.add_argument("--hurdat", type=Path, help="a HURDAT2 file with 2021 and 2022")
    parser.add_argument("-o", "--output", type=Path, help="keeps Ida's run folders")
    options = parser.parse_args()
    print_hardware()
    print_table(
        ("Peak wind, m/s", "By the curve", "Steps of 5 min", "Steps of 1 h"),
        [rates(wind_m_s, max(options.seeds, 2)) for wind_m_s in (42, 46, 52)],
    )
    if options.hurdat:
        print_table(
            ("Storm", "Knots", "Radii", "HURDAT2", "Model", "Model, radii withheld"),
            [row for storm in ("AL092021", "AL092022") for row in radii(options.hurdat, storm)],
        )
    rows = [cost("`ieee123-storm`", "ieee123-storm", 100)]
    for wind_m_s in (44, 52) if options.feeder else ():
        hazard = {"kind": "hurricane", "at": "6h", "peak_wind_m_s": wind_m_s}
        scenario = {"feeder": options.feeder, "duration": "24h", "step": "30min"}
        scenario |= {"hazards": [hazard | {"report_delay": ["0min", "2h"]}], "crews": {"count": 10}}
        rows.append(cost(f"9500 nodes, {wind_m_s} m/s, 24 h", scenario, 1))
    print_table(("Storm", "Crews", "Faults", "CPU seconds to draw it"), rows)
    if options.feeder and options.hurdat:
        with tempfile.TemporaryDirectory() as scratch:
            folder = options.output or Path(scratch)
            print_table(IDA_HEADINGS, ida(options.feeder, options.hurdat, folder))


if __name__ == "__main__":
    main()
