"""Faults on real feeders with their own devices: harm, and the time that protection's checks take.

    python -m benchmarks.control.protection smart-ds/Master.dss mv_oberrhein

Each fault is on a random primary line, and is repaired two hours later, an hour before the next.
With --settings, every breaker and recloser without a pickup gets one of twice its load and a rating
of 25 kA, and `protection.enforce` is on.
"""

from __future__ import annotations

import argparse
import random
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import gridmend
from gridmend.cosim.controller.controller import Controller
from gridmend.feeders_dss.operation.fault_findings import SwitchingFindings
from gridmend.validators.topology_checks import TopologyChecks

from benchmarks.common.harness import positive, print_hardware, print_table

COLUMNS = (
    *("Feeder", "Devices", "With pickups", "Lost (kWh)", "Under `none` (kWh)", "Steps worse"),
    *("Caused violations", "Decisions (s)", "Checks add (%)"),
)
LEAST_PICKUP_A = 100.0


@contextmanager
def timed() -> Iterator[dict[str, float]]:
    """The CPU seconds of the controller's decisions, and of protection's checks within them."""
    seconds, under_way = {"decisions": 0.0, "checks": 0.0}, set[str]()

    def timing(kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keys: Any) -> Any:
            started = time.process_time()
            under_way.add(kind)
            result = function(*arguments, **keys)
            seconds[kind] += (time.process_time() - started) * ("decisions" in under_way)
            under_way.discard(kind)
            return result

        return call

    with ExitStack() as stack:
        for kind, owner, name in (
            ("decisions", Controller, "observe"),
            ("decisions", Controller, "answer"),
            ("checks", TopologyChecks, "__call__"),
            ("checks", SwitchingFindings, "of"),
        ):
            stack.enter_context(patch.object(owner, name, timing(kind, getattr(owner, name))))
        yield seconds


def feeder_of(name: str) -> Any:
    if name != "mv_oberrhein":
        return name
    from pandapower.networks import mv_oberrhein

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mv_oberrhein()


def scenario_of(name: str, faults: int, seed: int, settings: bool) -> dict[str, Any]:
    found = gridmend.inspect(feeder := feeder_of(name))
    assert found.feeder
    buses = found.feeder.buses
    lines = [
        e.name
        for e in found.feeder.elements
        if e.kind == "line" and e.length_m and not e.normally_open and len(e.nodes[0]) >= 3
        if 1 < buses[e.buses[0]].base_kv < 21
    ]
    events = [
        {"at": f"{3 * k + later}h", kind: line}
        for k, line in enumerate(random.Random(seed).sample(lines, faults))
        for kind, later in (("fault", 0), ("repair", 2))
    ]
    scenario = {"feeder": feeder, "duration": f"{3 * faults}h", "step": "1h", "events": events}
    unset = found.devices.query("pickup_a.isna() and type in ('breaker', 'recloser')")
    devices = {
        row.device: {"phase_pickup_a": max(2 * row.load_a, LEAST_PICKUP_A), "interrupting_ka": 25}
        for row in unset.itertuples()
    }
    return scenario | ({"protection": {"devices": devices, "enforce": True}} if settings else {})


def row(name: str, faults: int, seed: int, settings: bool) -> list[Any]:
    case = gridmend.load_case(scenario_of(name, faults, seed, settings))
    with timed() as seconds:
        ours = gridmend.run(case, False)
    alone = gridmend.run(case, False, strategy="none")
    devices = [device for device in case.feeder.devices.values() if device.clears_faults]
    worse = ours.steps["unserved_kwh"] > alone.steps["unserved_kwh"] + 0.01
    return [
        *(case.feeder.name, len(devices), sum(device.has_pickup for device in devices)),
        *(f"{run.summary.unserved_kwh:,.0f}" for run in (ours, alone)),
        *(int(worse.sum()), ours.summary.caused_violations, f"{seconds['decisions']:.1f}"),
        f"{100 * seconds['checks'] / (seconds['decisions'] - seconds['checks']):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("feeders", nargs="+", help="files, bundled names or mv_oberrhein")
    parser.add_argument("--faults", type=positive, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--settings", action="store_true", help="give breakers settings, enforced")
    given = parser.parse_args()
    print_hardware()
    rows = [row(name, given.faults, given.seed, given.settings) for name in given.feeders]
    print_table(COLUMNS, rows)


if __name__ == "__main__":
    main()
