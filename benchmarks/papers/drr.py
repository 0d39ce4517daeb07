"""`drr` against `ddr`: the paper's Tables II, III and V, and its Monte Carlo comparison.

python -m benchmarks.papers.drr [--draws N]
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial

import numpy as np

from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller, DecisionResult
from gridmend.cosim.plant.plant import Plant
from gridmend.optimizer.solvers.deadline import Clock
from gridmend.optimizer.strategies.robust.judge import WorstCaseEvaluator

from benchmarks.common.harness import positive, print_hardware, print_table

TIES = "ieee13-drr-ties"
TABLE_II = [(784, 771, 779, 779), (698, 687, 692, 692)]
PUBLISHED_KW = {  # for each hour: DDR at the forecast and in the worst case, then DRR
    TIES: TABLE_II,
    "ieee13-drr": TABLE_II,
    "ieee123-drr": [
        (1102, 1079, 1096, 1096),
        (1139, 1113, 1131, 1131),
        (1355, 1319, 1348, 1348),
        (1305, 1282, 1301, 1301),
    ],
}
STRENGTHS = (0.0, 0.2, 0.5, 0.8, 1.0)
FLUCTUATIONS = {"Case 1": (0.9, 1.1), "Case 2": (1.2, 1.3), "Its own set": (0.7, 1.3)}
SECONDS = 3600


@dataclass(frozen=True)
class Decided:
    controller: Controller
    answer: DecisionResult

    @property
    def switching(self) -> str:
        stages = self.answer.decision.stages
        return ", ".join(str(op) for stage in stages for op in stage.operations)

    def judge(self, step: int, stated: Decided | None = None) -> WorstCaseEvaluator:
        """Of its switching in that hour, against its own set or that of `stated`."""
        controller, now = self.controller, self.answer.situation
        case = (stated or self).controller.case
        period = controller.healthy.foresee(case.step_h, case.forecast(step), now.period.damage)
        return WorstCaseEvaluator(
            replace(controller.setup, case=case),
            replace(now, period=period, step=step),
            replace(self.answer.decision.stages[-1].state, der_kva=period.normal.der_kva),
            partial(controller.twin, period=period, stored_kwh=now.stored_kwh),
        )

    def worst_corner(self, judge: WorstCaseEvaluator, step: int) -> np.ndarray:
        """The one that the plan itself reports for that hour."""
        case = self.controller.case
        names = [case.feeder.loads[k].name for k in judge.set.loads]
        names += [case.feeder.ders[d].name for d in judge.set.ders]
        corner = np.zeros(len(names))
        for row in self.answer.decision.tables["worst_case"]:
            if row["time"] == case.clock(step):
                corner[np.isin(names, row["members"].split())] = 1 if row["bound"] == "high" else -1
        return corner


@cache
def decided(name: str, strategy: str, *overrides: str) -> Decided:
    case, network = prepare(name, strategy, [f"controller.time_limit={SECONDS}s", *overrides])
    controller = Controller(case, network)
    measurements = Plant(case, network).begin(0, map(asdict, case.events))
    return Decided(controller, controller.decide(measurements))


def restored_kw(plan: Decided, step: int, robust: Decided) -> tuple[float, float]:
    """At the forecast and at worst. Every plan also meets the corner that `robust` reports."""
    judge = plan.judge(step, robust)
    known = np.zeros(judge.set.size), robust.worst_corner(judge, step)
    worst = judge.assess(Clock(SECONDS), known).outcomes[0]
    return judge.net_kw(judge.expected), judge.net_kw(worst)


def hours() -> Iterator[Sequence[str]]:
    for name, published in PUBLISHED_KW.items():
        baseline, robust = decided(name, "ddr"), decided(name, "drr")
        for step, row in enumerate(robust.answer.decision.tables["periods"]):
            ours = *restored_kw(baseline, step, robust), row["expected_kw"], row["worst_case_kw"]
            pairs = zip(ours, published[step], strict=True)
            cells = (f"{kw:,.1f} ({theirs:,})" for kw, theirs in pairs)
            yield f"`{name}`", row["time"], f"{row['outage_kw']:,.0f}", *cells


def budgets() -> Iterator[Sequence[object]]:
    for strength in STRENGTHS:
        keys = (f"uncertainty.{group}.strength={strength}" for group in ("loads", "pv"))
        plan = decided(TIES, "drr", *keys)
        promised_kw = plan.answer.decision.tables["periods"][0]["worst_case_kw"]
        powers_kw = promised_kw, restored_kw(plan, 0, decided(TIES, "drr"))[1]
        yield strength, plan.switching, *(f"{kw:.0f}" for kw in powers_kw)


def monte_carlo(draws: int) -> Iterator[Sequence[object]]:
    """In the first hour. Each strategy plans for the set, and both meet the same draws."""
    for title, (low, high) in FLUCTUATIONS.items():
        for strategy in ("ddr", "drr"):
            plan = decided(TIES, strategy, f"uncertainty.loads={{low: {low}, high: {high}}}")
            judge = plan.judge(0)
            outcomes = [judge.respond(deviation) for deviation in judge.set.draws(draws, seed=1)]
            kw = np.array([judge.net_kw(outcome) for outcome in outcomes])
            failed = sum(not outcome.safe for outcome in outcomes)
            yield title, strategy, plan.switching, f"{kw.mean():.1f}", f"{kw.min():.1f}", failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=positive, default=1000)
    draws = parser.parse_args().draws
    print_hardware()
    powers = (f"`{name}`, {case}" for name in ("ddr", "drr") for case in ("forecast", "worst"))
    print_table(("Case", "Hour", "Outage", *powers), hours())
    judged = ("Guaranteed (kW)", "Worst of the whole set (kW)")
    print_table(("Strength", "Switching", *judged), budgets())
    drawn = ("Mean (kW)", "Least (kW)", "Failed draws")
    print_table(("Loads", "Strategy", "Switching", *drawn), monte_carlo(draws))


if __name__ == "__main__":
    main()
