"""How far the default search is from the best known plan, and whether the file's order matters.

Each outage trips four of the most loaded sixth of the lines, with every line operable. It is
planned thrice: by default, with the lines and loads of the file shuffled, and with ten times
the work.
"""

import argparse
import random
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gridmend
from gridmend.optimizer.effort import Effort
from gridmend.optimizer.strategies.mpc import Mpc

from benchmarks.common.harness import positive, print_hardware, print_table

COLUMNS = (
    *("Feeder", "Outages", "Limits bind", "False gaps", "Mean shortfall", "Worst shortfall"),
    *("Over 2 %", "Worst change by shuffling", "Most operations", "Median, s"),
)


def heavy_lines(scenario: dict[str, Any]) -> list[str]:
    simulation = gridmend.Simulation(scenario, record=False)
    network, ac = simulation.setup.scope.network, simulation.check(simulation.situation.state)
    flow_kva = np.bincount(network.inlet_branch, np.abs(ac.solution.inlet_kva))
    lines = [b.name for b in network.branches if b.name.startswith("line.") and not b.normally_open]
    lines.sort(key=lambda name: (-round(flow_kva[network.branch_of[name]], 3), name))
    return lines[: len(lines) // 6]


def shuffled(script: str, rng: random.Random) -> str:
    rows = script.splitlines()
    moved = [k for k, row in enumerate(rows) if row.lower().startswith(("new line.", "new load."))]
    rest = [row for k, row in enumerate(rows) if k > moved[0] and k not in moved]
    return "\n".join([*rows[: moved[0]], *(rows[k] for k in rng.sample(moved, len(moved))), *rest])


def decided(scenario: dict[str, Any], times: int = 1) -> tuple[float, float, int, float]:
    """The load served, the reported gap, the operations and the processor seconds."""
    simulation = gridmend.Simulation(scenario, record=False)
    setup, feeder = simulation.setup, simulation.case.feeder
    usual = Effort.of(len(setup.case.operable), len(feeder.nodes))
    budgets = "quick_search_work", "quick_search_checks", "tabu_work", "milp_work"
    effort = replace(usual, **{name: times * getattr(usual, name) for name in budgets})
    strategy = Mpc(replace(setup, authority=replace(setup.scope, effort=effort)))
    started = time.process_time()
    decision = strategy.decide(simulation.situation, simulation.outlook, simulation.check)
    seconds, verdict = time.process_time() - started, simulation.check(decision.stages[-1].state)
    assert verdict.safe
    served_kw = float(verdict.solution.served @ setup.scope.value_kw(simulation.situation.period))
    operations = sum(len(stage.operations) for stage in decision.stages)
    return served_kw, decision.facts["gap_kw"], operations, seconds


def try_feeder(given: str, count: int, folder: Path) -> list[object]:
    path, _, vmin_pu = given.rpartition("@")
    scenario = {"feeder": path, "duration": "15min", "limits": {"vmin_pu": float(vmin_pu)}}
    scenario |= {"switches": {"operable": "all_lines"}, "controller": {"time_limit": "30min"}}
    script, lines = gridmend.load_case(scenario).original_script.text(), heavy_lines(scenario)
    rows = []
    for seed in range(count):
        rng = random.Random(seed)
        outage = scenario | {"events": [{"at": 0, "trip": name} for name in rng.sample(lines, 4)]}
        (folder / "shuffled.dss").write_text(shuffled(script, rng))
        served_kw, gap_kw, operations, seconds = decided(outage)
        other_kw = decided(outage | {"feeder": str(folder / "shuffled.dss")})[0]
        best_kw = max(served_kw, other_kw, decided(outage, 10)[0] if gap_kw else 0.0)
        false = best_kw > served_kw + gap_kw + 0.01
        shortfall, change = 1 - served_kw / best_kw, abs(other_kw / served_kw - 1)
        rows.append((gap_kw > 0, false, shortfall, change, operations, seconds))
        print(Path(path).name, seed, round(served_kw), round(best_kw), *rows[-1][2:], flush=True)
    binds, false, shortfall, change, operations, seconds = np.array(rows).T
    return [
        *(f"`{Path(path).name}`", count, int(binds.sum()), int(false.sum())),
        *(f"{shortfall.mean():.2%}", f"{shortfall.max():.2%}", int((shortfall > 0.02).sum())),
        *(f"{change.max():.2%}", int(operations.max()), f"{np.median(seconds):.1f}"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", nargs="+", help="each as FILE@VMIN, such as case118zh.m@0.9")
    parser.add_argument("-n", type=positive, default=25, help="outages on each feeder")
    arguments = parser.parse_args()
    print_hardware()
    with tempfile.TemporaryDirectory() as folder:
        rows = [try_feeder(given, arguments.n, Path(folder)) for given in arguments.feeders]
    print_table(list(COLUMNS), rows)


if __name__ == "__main__":
    main()
