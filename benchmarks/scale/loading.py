"""What it costs to load a feeder, stage by stage, and the share of the guard in that.

    python -m benchmarks.scale.loading ieee9500/Master-unbal-initial-config.dss [MORE ...]

Each figure is CPU time, the least of a few repeats. The guard is set against the three stages
before it. It is charged with the comparison, with every solution that is kept for it, and with the
solve after each departure. The first solve is the reader's, which takes taps and bands from it.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from gridmend.feeders_dss.formats.open import open_script
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.linear.lindistflow import LinearModel
from gridmend.feeders_dss.opendss import guard, read_feeder, read_solution, take_control
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.opendss.snapshot import Snapshot
from gridmend.feeders_dss.operation.controls import LocalControls

from benchmarks.common.harness import positive, print_hardware, print_table


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def wire(model: Any, dss: Any) -> None:
    """The network and its table of conductors. A run needs them too, and gets these."""
    network = Network(model)
    network.shared["conductors"] = read_solution._Conductors(dss, network)


def stages(feeder: str) -> list[float]:
    """Seconds for the script, the feeder, the network, the guard, the linear model, a circuit."""
    network_s: list[float] = []
    guard_s: list[float] = []
    solves_s: list[float] = []
    solve, snapshot = take_control._solve, Snapshot.of

    def compared(model: Any, probe: Any, *more: Any) -> Any:
        network_s.append(timed(wire, model, probe.dss)[1])
        result, seconds = timed(guard.compared_with_file, model, probe, *more)
        guard_s.append(seconds)
        return result

    def solved(*arguments: Any) -> Any:
        result, seconds = timed(solve, *arguments)
        solves_s.append(seconds)
        return result

    def kept(*arguments: Any) -> Snapshot:
        result, seconds = timed(snapshot, *arguments)
        guard_s.append(seconds + (solves_s[-1] if len(solves_s) > 1 else 0.0))
        return result

    script, parse_s = timed(open_script, feeder)
    with (
        patch.object(read_feeder, "compared_with_file", compared),
        patch.multiple(take_control, _solve=solved, Snapshot=SimpleNamespace(of=kept)),
    ):
        model, read_s = timed(read_feeder.read_feeder, script)
    read_s -= sum(network_s) + sum(guard_s)
    network = Network(model)
    _, linear_s = timed(LinearModel, network)
    local = LocalControls(regulators=True, capacitors=True)
    Circuit(network, local)  # the first takes over the reader's engine, and only the next compiles
    _, circuit_s = timed(Circuit, network, local)
    return [parse_s, read_s, sum(network_s), sum(guard_s), linear_s, circuit_s]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("feeders", nargs="+")
    parser.add_argument("--repeats", type=positive, default=3)
    options = parser.parse_args()
    rows = []
    for feeder in options.feeders:
        least = [
            min(t) for t in zip(*(stages(feeder) for _ in range(options.repeats)), strict=True)
        ]
        share = least[3] / (sum(least[:3]))
        rows.append([Path(feeder).name, *(f"{seconds:.3f}" for seconds in least), f"{share:.0%}"])
    print_hardware()
    headings = ["Script", "Compile and read", "Network", "Guard", "Linear model", "A circuit"]
    print_table(["Feeder", *(f"{heading} (s)" for heading in headings), "Guard adds"], rows)


if __name__ == "__main__":
    main()
