"""The tornado at its study's load level, beside the study's Table III and Figure 4.

python -m benchmarks.papers.published_tornado [--strategy NAME]
"""

from __future__ import annotations

import argparse
import time

import numpy as np

import gridmend
from gridmend.feeders_dss.grid.feeder import GROUND

from benchmarks.common.harness import print_hardware, print_table

PUBLISHED = {  # by start: MWh supplied and the lowest voltage of each phase, and seconds a step
    "06:00": ("2.57, 2.01, 2.04", "0.994, 0.992, 0.996", 14.5),
    "18:00": ("2.33, 1.77, 1.84", "0.993, 0.992, 0.997", 16.2),
}
HEADINGS = (
    *("Start", "Method", "Supplied by phase (MWh)", "Lowest voltage by phase (pu)"),
    *("Unserved (kWh)", "Operations", "CPU a step (s)", "Violations", "Fallbacks"),
)


def supplied_mwh(run: gridmend.Run) -> np.ndarray:
    """A load on several phases counts equally for each."""
    by_load, by_phase = run.loads.groupby("load")["served_kw"].sum(), np.zeros(3)
    for load in run.case.feeder.loads:
        nodes = {node for pair in load.connection.pairs for node in pair} - {GROUND}
        phases = [int(run.case.feeder.nodes[node][-1]) - 1 for node in nodes]
        by_phase[phases] += by_load[load.name] * run.case.step_h / 1000 / len(phases)
    return by_phase


def switching(run: gridmend.Run) -> str:
    actions, buses = run.actions, {e.name: "-".join(e.buses) for e in run.case.feeder.elements}
    own = actions[(actions["by"] == "controller") & actions["action"].isin(["open", "close"])]
    return "; ".join(f"{a.time} {a.action} {buses[a.element]}" for a in own.itertuples())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strategy", action="append", help="by default algorithm1 and mpc")
    strategies = parser.parse_args().strategy or ("algorithm1", "mpc")
    print_hardware()
    rows, sheets = [], []
    for start, (energies, voltages, seconds) in PUBLISHED.items():
        rows.append((start, "published", energies, voltages, "", "", seconds, "", ""))
        for strategy in strategies:
            started = time.process_time()
            run = gridmend.run(
                "ieee123-tornado-light", False, strategy=strategy, overrides={"start": start}
            )
            summary, spent = run.summary, time.process_time() - started
            live = run.nodes[run.nodes["v_pu"] > 0.5]
            lowest_pu = live.groupby(live["node"].str[-1])["v_pu"].min()
            rows.append(
                (
                    *(start, f"`{strategy}`", ", ".join(f"{e:.2f}" for e in supplied_mwh(run))),
                    ", ".join(f"{v:.3f}" for v in lowest_pu),
                    *(f"{summary.unserved_kwh:,.0f}", summary.switch_operations),
                    *(f"{spent / summary.steps:.2f}", summary.ac_violations, summary.fallbacks),
                )
            )
            sheets.append((start, f"`{strategy}`", switching(run)))
    print_table(HEADINGS, rows)
    print_table(("Start", "Method", "Switching"), sheets)


if __name__ == "__main__":
    main()
