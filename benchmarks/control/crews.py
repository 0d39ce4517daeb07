"""Planned crews against the best order and the standing rule, and the time that dispatch takes.

python -m benchmarks.control.crews best [--cases 30]
python -m benchmarks.control.crews storms [--feeder ieee123|mv_oberrhein|FILE] [--storms 100]
python -m benchmarks.control.crews dispatch FILE [--faults 100 500] [--crews 12 50]
"""

from __future__ import annotations

import argparse
import random
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import gridmend

from benchmarks.common.harness import positive, print_hardware, print_table

IEEE123 = {
    "feeder": "ieee123",
    "switches": {
        "operable": ["13-152", "18-135", "60-160", "97-197", "151-300"],
        "add": [
            {"between": pair, "r_ohm": 0.029, "x_ohm": 0.059, "rating_a": 60}
            for pair in ("56-95", "49-250")
        ],
        "lateral_fuses": True,
    },
    "loads": {"weights": {"48": 5, "65": 5, "76": 5}},
    "ders": [{"name": "diesel", "kind": "diesel", "bus": "108", "kva": 500, "forming": True}],
}
CREWS = {"count": 2, "speed_kmh": 15, "clear_time": ["15min", "30min"], "repair_time": ["1h", "3h"]}
PATIENT = {"time_limit": "20min"}
"""With it, no decision depends on how busy the machine is."""


def best_orders(cases: int) -> None:
    """The loss of the planned and of the standing rule's order, over that of the best of all."""
    sys.path += [str(Path(__file__).parents[2] / "tests" / name) for name in ("support", "crews")]
    from repair_oracle import Storm

    excess: dict[str, list[float]] = {"`planned`": [], "`load`": []}
    for seed in range(cases):
        storm = Storm.drawn(seed, 4 + seed % 4)
        with tempfile.TemporaryDirectory() as folder:
            case = gridmend.load_case(storm.scenario(Path(folder)))
        orders = (
            gridmend.dispatch(case, rehearse=False).crews["element"],
            [j.element for j in case.course.jobs],
        )
        for own, order in zip(excess.values(), orders, strict=True):
            own.append(
                (storm.lost_kwh(storm.order_of(order)) + 1e-9) / (storm.least_kwh() + 1e-9) - 1
            )
    rows = (
        (name, f"{sum(e < 1e-9 for e in own)} of {cases}", f"{np.mean(own):.1%}", f"{max(own):.1%}")
        for name, own in excess.items()
    )
    print_table(("Order", "The best of all", "Mean excess", "Largest excess"), rows)


def damage(case: gridmend.Case, seed: int, faults: int) -> list[dict[str, Any]]:
    """Faults at the start on primary lines, drawn evenly: on those without a switch, if any."""
    feeder = case.feeder
    lines = [
        e.name
        for e in feeder.elements
        if e.kind == "line" and not e.normally_open and 1 < feeder.buses[e.buses[0]].base_kv < 25
    ]
    switches = case.operable.union(e.name for e in feeder.elements if e.is_switch)
    lines = plain if len(plain := [n for n in lines if n not in switches]) >= faults else lines
    return [{"at": 0, "fault": name} for name in random.Random(seed).sample(lines, faults)]


def lost_kwh(scenario: dict[str, Any]) -> float:
    """The weighted loss of a closed-loop run, which ends once all is mended and served."""
    simulation, total_kwh = gridmend.Simulation(scenario, record=False), 0.0
    while not simulation.done:
        total_kwh += (step_kwh := simulation.step().weighted_unserved_kwh)
        if step_kwh < 1e-6 and not simulation.situation.period.damage.names:
            break
    return total_kwh


def storms(feeder: str, seeds: range, with_generator: int) -> None:
    """Runs each storm under `load` and `planned`, and the first with a mobile generator too."""
    base: dict[str, Any] = IEEE123 if feeder == "ieee123" else {"feeder": feeder}
    if feeder == "mv_oberrhein":
        from pandapower.networks import mv_oberrhein

        base = {"feeder": mv_oberrhein()}
    base = base | {"duration": "36h", "step": "1h", "controller": {"horizon": "1h", **PATIENT}}
    healthy = gridmend.load_case(base)
    unit = {"name": "truck", "kw": 800, "sites": _largest_loads(healthy), "connect_time": "45min"}
    gains: dict[str, list[float]] = {"`planned` over `load`": [], "A mobile generator more": []}
    for seed in seeds:
        storm = base | {"seed": seed, "events": damage(healthy, seed, 4 + seed % 5)}
        planned = storm | {"crews": CREWS | {"order": "planned"}}
        kwh = [lost_kwh(storm | {"crews": CREWS}), lost_kwh(planned)]
        if seed - seeds.start < with_generator:
            kwh.append(lost_kwh(planned | {"mobile_generators": [unit]}))
        for own, before, after in zip(gains.values(), kwh, kwh[1:], strict=False):
            own.append(1 - after / before if before > 1e-6 else 0.0)
        print(
            seed,
            *(f"{own:,.0f}" for own in kwh),
            f"{time.process_time():.0f} s",
            file=sys.stderr,
            flush=True,
        )
    headings = "Gain of", "Storms", "Mean", "95 % interval", "Median", "Better", "Worse", "Worst"
    print_table(headings, (_gain_row(name, np.array(own)) for name, own in gains.items() if own))


def _largest_loads(case: gridmend.Case) -> list[str]:
    """The three buses with the most weighted load."""
    load_kw: dict[str, float] = defaultdict(float)
    for load, weight in zip(case.feeder.loads, case.weights, strict=True):
        load_kw[load.connection.bus] += load.kw * weight
    return sorted(load_kw, key=load_kw.__getitem__, reverse=True)[:3]


def _gain_row(name: str, gains: np.ndarray) -> list[object]:
    half = stats.sem(gains) * stats.t.ppf(0.975, len(gains) - 1)
    interval = f"{gains.mean() - half:.1%} to {gains.mean() + half:.1%}"
    better, worse = np.sum(gains > 1e-3), np.sum(gains < -1e-3)
    shares = (f"{share:.1%}" for share in (np.median(gains), gains.min()))
    return [
        name,
        len(gains),
        f"{gains.mean():.1%}",
        interval,
        next(shares),
        better,
        worse,
        next(shares),
    ]


def dispatch_times(feeder: str, sizes: list[tuple[int, int]]) -> None:
    """The CPU time of `dispatch`, from reading the feeder to the written page."""
    base = {"feeder": feeder, "duration": "3d", "step": "1h", "switches": {"lateral_fuses": True}}
    base |= {"controller": PATIENT}
    healthy, rows = gridmend.load_case(base), []
    for faults, crews in sizes:
        scenario = base | {"events": damage(healthy, 0, faults), "crews": CREWS | {"count": crews}}
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            result = gridmend.dispatch(scenario, folder)
            seconds = time.process_time() - started
        timed = f"{result.areas['restored_min'].notna().sum():,} of {len(result.areas):,}"
        rows.append((faults, crews, f"{seconds:.0f}", timed))
    print_table(("Faults", "Crews", "CPU (s)", "Areas with a time"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("best").add_argument("--cases", type=positive, default=30)
    gains = parts.add_parser("storms")
    gains.add_argument("--feeder", default="ieee123")
    gains.add_argument("--storms", type=positive, default=100)
    gains.add_argument("--first", type=int, default=0)
    gains.add_argument("--with-generator", type=int, default=100)
    times = parts.add_parser("dispatch")
    times.add_argument("feeder")
    times.add_argument("--faults", type=positive, nargs="+", default=[100, 500])
    times.add_argument("--crews", type=positive, nargs="+", default=[12, 50])
    given = parser.parse_args()
    print_hardware()
    if given.part == "best":
        best_orders(given.cases)
    elif given.part == "storms":
        storms(given.feeder, range(given.first, given.first + given.storms), given.with_generator)
    else:
        dispatch_times(given.feeder, list(zip(given.faults, given.crews, strict=True)))


if __name__ == "__main__":
    main()
