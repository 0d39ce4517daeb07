"""`rrom` against `igdt` and over the budget: its paper's sections IV.D and IV.E.

python -m benchmarks.papers.rrom [--only igdt|budget|double] [--line LINE]
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cache, partial

from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller
from gridmend.cosim.plant.plant import Plant
from gridmend.optimizer.strategies.robust.judge import WorstCaseEvaluator

from benchmarks.common.harness import print_hardware, print_table

CASE = "pge69-robust"
PARAMETERS = ((0.3, 0.8), (0.6, 0.8), (0.3, 0.9), (0.6, 0.9))
"""Beta and delta, as in Table VII."""
TABLE_VII = {  # in the standard numbering: the kW of RROM, then of IGDT for those parameters
    "7-8": (2360, 2167, 2293, 2330, 2360),
    "8-9": (2340, 2146, 2340, 2273, 2334),
    "53-54": (1145, 935, 1113, 1113, 1113),
}
FIGURE_5 = ("14-15", "15-16", "18-19", "36-37")
BUDGETS = (0, 1, 2, 3, 4)


@cache
def worst_case(name: str, line: str, strategy: str, *overrides: str) -> str:
    """The kW that the plan restores in the worst case of the scenario's own set."""
    common = ["controller.time_limit=1h", f"events=[{{at: 0, trip: {line}}}]"]
    case, network = prepare(name, strategy, [*common, *overrides])
    controller = Controller(case, network)
    answer = controller.decide(Plant(case, network).begin(0, map(asdict, case.events)))
    now, facts = answer.situation, answer.decision.facts
    judge = WorstCaseEvaluator(
        replace(controller.setup, case=prepare(name, strategy, common)[0]),
        now,
        answer.decision.stages[-1].state,
        partial(controller.twin, period=now.period, stored_kwh=now.stored_kwh),
    )
    worst = judge.worst_case()
    cell = f"{judge.net_kw(worst):,.0f}"
    if not worst.safe:
        cell += ", fails"
    if facts.get("alpha") is not None:
        cell += f", alpha {facts['alpha']:.2f}"
    return cell


def igdt_rows(lines: Sequence[str]) -> Iterator[Sequence[str]]:
    for line in lines or TABLE_VII:
        cells = [worst_case(CASE, line, "rrom")]
        for beta, delta in PARAMETERS:
            keys = f"igdt_shortfall={beta}", f"igdt_restored={delta}"
            cells.append(worst_case(CASE, line, "igdt", *(f"controller.robust.{k}" for k in keys)))
        if published := TABLE_VII.get(line):
            cells = [f"{ours} ({kw:,})" for ours, kw in zip(cells, published, strict=True)]
        yield line, *cells


def budget_rows(lines: Sequence[str]) -> Iterator[Sequence[str]]:
    for line in lines or FIGURE_5:
        swept = (worst_case(CASE, line, "rrom", f"uncertainty.budget={n}") for n in BUDGETS)
        yield line, *swept, worst_case(CASE, line, "rrom")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("igdt", "budget", "double"), action="append")
    parser.add_argument("--line", action="append", help="in place of the paper's 69-bus lines")
    options = parser.parse_args()
    wanted = options.only or ("igdt", "budget", "double")
    print_hardware()
    if "igdt" in wanted:
        headings = (f"`igdt`, beta {beta}, delta {delta}" for beta, delta in PARAMETERS)
        print_table(("Line", "`rrom`", *headings), igdt_rows(options.line))
    if "budget" in wanted:
        print_table(("Line", *(f"N = {n}" for n in BUDGETS), "All"), budget_rows(options.line))
    if "double" in wanted:
        cells = (worst_case("double123-robust-transfer", "44a-47a", s) for s in ("drom", "rrom"))
        print_table(("Line", "`drom`", "`rrom`"), [("44a-47a", *cells)])


if __name__ == "__main__":
    main()
