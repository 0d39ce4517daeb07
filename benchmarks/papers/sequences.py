"""vts against fts on the three black-start cases, and the published sequences on the same plant.

python -m benchmarks.papers.sequences
"""

from __future__ import annotations

import argparse
import time

import numpy as np

from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller
from gridmend.cosim.plant.plant import Plant
from gridmend.optimizer.ac_feedback import AcFeedback, ActiveLimits
from gridmend.optimizer.problem import ProblemFactory, Situation, Topology
from gridmend.optimizer.solvers.deadline import Clock
from gridmend.optimizer.strategies.sequencing.proof import SequenceAcCheck
from gridmend.optimizer.strategies.sequencing.schedule import Waypoint
from gridmend.optimizer.strategy import Capabilities, Check, Decision, Outlook, Setup

from benchmarks.common.harness import in_new_process, print_hardware, print_table

_ONE_DAY = {"step": "24h", "duration": "24h"}
_TRUNK = {"150r-149": 1, "1-7": 9, "13-152": 10}
PUBLISHED = {
    1: _TRUNK
    | {"250-251": 1, "300-350": 1, "450-451": 1, "95-195": 1}
    | {"23-25": 13, "76-77": 15, "151-300": 23},
    2: _TRUNK | {"60-160": 11, "13-18": 19, "18-135": 37},
    3: _TRUNK
    | {"60-160": 11, "97-197": 12, "13-18": 19, "76-77": 25, "87-89": 27}
    | {"23-25": 31, "151-300": 34},
}
"""Table VI of Chen, Ye, Chen and Wang: the minute at which each switch closes."""


class Published:
    """Closes given switches at given minutes, with the best settings that gridmend finds."""

    capabilities = Capabilities()

    def __init__(self, setup: Setup, minutes: dict[str, int]) -> None:
        branches = setup.scope.network.branches
        named = {frozenset(branch.buses): k for k, branch in enumerate(branches)}
        self.setup, self.failed_min = setup, None
        self.minutes = {named[frozenset(pair.split("-"))]: t for pair, t in minutes.items()}

    def decide(self, situation: Situation, outlook: Outlook, check: Check) -> Decision:
        setup, period = self.setup, situation.period
        problem = ProblemFactory(setup.model, plain=False).frame(setup.scope, situation)
        schedule = tuple(
            Waypoint(
                at_min,
                Topology(
                    frozenset(s for s, t in self.minutes.items() if t <= at_min),
                    period.normal.forming,
                ),
                np.ones(len(situation.state.pickup)),
                period,
            )
            for at_min in sorted({0, *self.minutes.values()})
        )
        feedback = AcFeedback(setup.model.uncorrected, ActiveLimits())
        proof = SequenceAcCheck(setup, problem, check, feedback, Clock(600)).prove(schedule)
        self.failed_min = None if proof.failed is None else schedule[proof.failed].at_min
        return Decision(proof.stages)


def play(number: int, vmin_pu: float) -> tuple[float | None, float, float, float]:
    """When it fails, if it does; the unserved kWh, the last served kW and the lowest voltage."""
    keys = {**_ONE_DAY, "limits.vmin_pu": vmin_pu}
    case, network = prepare(f"ieee123-blackstart-{number}", None, keys)
    plant, controller = Plant(case, network), Controller(case, network)
    controller.strategy = strategy = Published(controller.setup, PUBLISHED[number])
    record = plant.execute(controller.decide(plant.begin(0, [])).commands())
    assert record
    assert not record["violations"]
    lowest_pu = min(state["vmin_pu"] for state in record["timeline"])
    return strategy.failed_min, sum(record["unserved_kwh"]), sum(record["served_kw"]), lowest_pu


def published_row(number: int) -> list[object]:
    """If it cannot keep to 0.95 pu, that limit is lowered until it can."""
    first = result = play(number, 0.95)
    low_pu, high_pu = 0.9, 0.95
    while first[0] is not None and high_pu - low_pu > 5e-4:
        trial = play(number, vmin_pu := (low_pu + high_pu) / 2)
        if trial[0] is None:
            low_pu, result = vmin_pu, trial
        else:
            high_pu = vmin_pu
    broken = "none" if first[0] is None else f"0.95 pu, from minute {first[0]:g}"
    last_min = max(PUBLISHED[number].values())
    return [
        number,
        "published",
        last_min,
        f"{result[2]:,.0f}",
        f"{result[1]:,.1f}",
        f"{result[3]:.4f}",
        broken,
    ]


def planned(number: int, strategy: str, horizon_min: float | None) -> tuple[float, float, float]:
    """The weighted unserved kWh, the minute of the last operation, and the CPU seconds."""
    keys = {"controller.time_limit": "1h"}
    keys |= {"controller.sequence.horizon": f"{horizon_min:g}min"} if horizon_min else {}
    case, network = prepare(f"ieee123-blackstart-{number}", strategy, keys)
    controller, measurements = Controller(case, network), Plant(case, network).begin(0, [])
    started = time.process_time()
    decision = controller.decide(measurements).decision
    seconds = time.process_time() - started
    last_min = max(stage.at_min for stage in decision.stages if stage.operations)
    return decision.facts["weighted_unserved_kwh"], last_min, seconds


def own_row(number: int) -> list[object]:
    case, network = prepare(f"ieee123-blackstart-{number}", None, _ONE_DAY)
    plant, controller = Plant(case, network), Controller(case, network)
    record = plant.execute(controller.decide(plant.begin(0, [])).commands())
    assert record
    timeline = record["timeline"]
    return [
        *(number, "`vts`", f"{timeline[-1]['at_min']:g}", f"{timeline[-1]['served_kw']:,.0f}"),
        f"{sum(record['unserved_kwh']):,.1f}",
        f"{min(state['vmin_pu'] for state in timeline):.4f}",
        ", ".join(record["violations"]) or "none",
    ]


def speed_row(number: int) -> list[object]:
    """fts is given the horizon of vts, so that its time holds no solve of vts."""
    vts_kwh, last_min, vts_s = in_new_process(planned, number, "vts", None)
    fts_kwh, _, fts_s = in_new_process(planned, number, "fts", last_min)
    energies = f"{vts_kwh:,.1f}", f"{fts_kwh:,.1f}"
    return [number, *energies, f"{vts_s:.2f}", f"{fts_s:.2f}", f"{fts_s / vts_s:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", choices=("speed", "published"), help="one of the two tables")
    only = parser.parse_args().only
    print_hardware()
    if only != "published":
        headings = ("Case", "`vts` (kWh)", "`fts` (kWh)", "`vts` (CPU s)", "`fts`", "Ratio")
        print_table(headings, map(speed_row, PUBLISHED))
    if only != "speed":
        headings = ("Case", "Sequence", "Ends (min)", "Restored (kW)", "Unserved in 24 h (kWh)")
        rows = (row(number) for number in PUBLISHED for row in (published_row, own_row))
        print_table((*headings, "Lowest (pu)", "Limit broken"), rows)


if __name__ == "__main__":
    main()
