"""Days on an island: `mpc` beside the optimum, a rule of thumb, one step and foresight.

python -m benchmarks.control.islands --islands 50 --rivals 12
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np

import gridmend

from benchmarks.common.harness import positive, print_hardware, print_table
from benchmarks.common.island_yardsticks import Plant, least_loss_kwh, rule_loss_kwh

KINDS = ("battery", "fuel", "both")
CONTROLLERS = {"mpc": {}, "one-step": {"horizon": "0min"}, "foresight": {"foresight": True}}
CONDITIONS = {"exact": (0.0, 0), "error": (0.1, 0), "late": (0.0, 24)}
"""The forecast's error, and the hours by which the repair is late."""


@dataclass(frozen=True)
class Drawn:
    """An island of four loads on the feeder `tiny`, which ask for about 700 kW."""

    seed: int
    kind: str
    start_h: int
    hours: int
    weights: dict[str, float]
    plant: Plant
    renewables_kw: dict[str, float]

    @classmethod
    def of(cls, seed: int) -> Drawn:
        draw, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        hours, sizes = int(draw.integers(30, 55)), {}
        if kind != "fuel":
            sizes |= {"battery_kw": 1200.0, "battery_kwh": round(draw.uniform(1500, 4000))}
        if kind != "battery":
            sizes |= {"diesel_kw": 1100.0, "fuel_kwh": round(hours * draw.uniform(80, 260))}
        weights = {"a4": float(draw.choice([2, 3, 5, 10, 20])), "a3": float(draw.choice([1, 1, 2]))}
        renewables_kw = {
            "pv": round(draw.uniform(500, 1300) if kind == "battery" else draw.uniform(100, 700)),
            "wind": int(draw.choice([0, 0, 200])),
        }
        start_h = int(draw.integers(24))
        return cls(seed, kind, start_h, hours, weights, Plant(**sizes), renewables_kw)

    def scenario(self, condition: str, **controller: Any) -> dict[str, Any]:
        (error, late_h), plant = CONDITIONS[condition], self.plant
        ders = [{"name": k, "kind": k, "kw": kw} for k, kw in self.renewables_kw.items()]
        stocks = (
            {"name": "bess", "kind": "battery", "kw": plant.battery_kw, "kwh": plant.battery_kwh},
            {"name": "dg", "kind": "diesel", "kw": plant.diesel_kw, "fuel_kwh": plant.fuel_kwh},
        )
        ders += [der | {"forming": True} for der in stocks]
        loads = {"shedding": "continuous", "scale": 0.3, "profile": "rts-summer-weekday"}
        return {
            "feeder": "tiny",
            "start": f"{self.start_h:02}:00",
            "duration": f"{self.hours + late_h}h",
            "step": "1h",
            "seed": self.seed,
            "forecast": {"error": error},
            "loads": loads | {"weights": self.weights},
            "ders": [der | {"bus": "a3"} for der in ders if der["kw"]],
            "events": [{"at": "0min", "trip": "source", "expected_repair": f"{self.hours}h"}],
            "controller": controller,
        }

    def yardsticks_kwh(self, condition: str) -> dict[str, float]:
        """What the optimum and the rule lose, on the demand and the weather of the scenario."""
        case = gridmend.load_case(self.scenario(condition))
        load_kw = np.array([load.kw for load in case.feeder.loads])
        free = [der.renewable for der in case.feeder.ders]
        truth, forecast = (
            (
                np.array([of(step).load_scale * load_kw for step in range(steps)]),
                np.array([of(step).available_kw[free].sum() for step in range(steps)]),
            )
            for of, steps in ((case.realised, case.steps), (case.forecast, case.steps + 24))
        )
        return {
            "optimum": least_loss_kwh(self.plant, case.weights, *truth, 1.0),
            "rule": rule_loss_kwh(self.plant, case.weights, truth, forecast, self.start_h),
        }

    def loss_kwh(self, condition: str, controller: str) -> float:
        scenario = self.scenario(condition, **CONTROLLERS[controller])
        return gridmend.run(scenario, False).summary.weighted_unserved_kwh


def measured(island: Drawn, condition: str, controllers: list[str]) -> dict[str, float]:
    losses_kwh = island.yardsticks_kwh(condition)
    losses_kwh |= {name: island.loss_kwh(condition, name) for name in controllers}
    shown = ", ".join(f"{name} {kwh:,.0f}" for name, kwh in losses_kwh.items())
    print(f"<!-- {condition}, seed {island.seed}, {island.kind}: {shown} -->", flush=True)
    return losses_kwh


def row(results: list[dict[str, float]]) -> list[str]:
    """The mean and the worst excess over the optimum, in per cent, and how often `mpc` leads."""
    cells = [str(len(results))]
    for name in ("mpc", "rule", "one-step", "foresight"):
        excess = [100 * (r[name] / r["optimum"] - 1) for r in results if name in r]
        cells.append(f"{np.mean(excess):.1f} ({max(excess):.1f})" if excess else "")
    return [*cells, str(sum(r["mpc"] < r["rule"] for r in results))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--islands", type=positive, default=50)
    parser.add_argument("--rivals", type=int, default=12, help="those with all three controllers")
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    arguments = parser.parse_args()
    print_hardware()
    islands, rows = [Drawn.of(seed) for seed in range(arguments.islands)], []
    for condition in arguments.conditions:
        results = [
            measured(i, condition, list(CONTROLLERS) if i.seed < arguments.rivals else ["mpc"])
            for i in islands
        ]
        for kind in KINDS[: len(islands)]:
            rows.append([condition, kind, *row(results[KINDS.index(kind) :: len(KINDS)])])
    headings = "`mpc`", "Rule", "One step", "`foresight`", "`mpc` ahead of the rule"
    print_table(("Condition", "Stock", "Islands", *headings), rows)


if __name__ == "__main__":
    main()
