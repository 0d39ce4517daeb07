"""Random outages and storms on your own feeders, each beside protection alone.

Trials take turns through the six mixes of controls and shedding. An outage is one fault for one
step. A storm is up to five faults and trips within two steps, of which half are repaired in a
third, while the load follows a summer morning. With --field every trial is a storm, and draws its
load level, slow and stuck switches, cold loads, DERs and unreported faults too.
"""

import argparse
import random
import sys
from collections import Counter
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np

import gridmend
from gridmend.cosim.controller.controller import DecisionResult
from gridmend.strategy import Period

from benchmarks.common.closed_loop import Bench, Events
from benchmarks.common.complications import complicated, with_surprises
from benchmarks.common.harness import positive, print_hardware, print_table

MIXES = list(product(("controller", "local"), ("none", "breaker", "continuous")))
COLUMNS = (
    *("Trials", "Steps", "Better", "Worse: emergency", "Worse: shedding", "Worse: switching"),
    *("Worse: no excuse", "Caused violations", "Other fallbacks", "Over the time limit"),
)


def draw(bench: Bench, rng: random.Random, storm: bool) -> Events:
    """Half of the damage is on the trunk, which a line drawn at random seldom is."""
    lines = [
        (name, bool(trunk))
        for branch, trunk in zip(bench.network.branches, bench.network.reversible, strict=True)
        for name in sorted(branch.names)
        if name.startswith("line.") and not branch.normally_open
    ]
    pools = [name for name, _ in lines], [name for name, trunk in lines if trunk]
    names = dict.fromkeys(
        rng.choice(rng.choice(pools) or pools[0]) for _ in range(5 if storm else 1)
    )
    if not storm:
        return [(0, "fault", name) for name in names]
    events = [(rng.randint(0, 1), rng.choice(["fault", "trip"]), name) for name in names]
    return events + [(2, "repair", name) for name in list(names)[::2]]


def is_emergency(period: Period, alone: dict[str, Any]) -> bool:
    """Whether protection alone took the plant beyond an emergency limit, if only on a cold load."""
    v_pu, loading, limits = np.array(alone["v_pu"]), np.array(alone["loading"]), period.emergency
    for breach in alone["breaches"]:
        if breach.kind == "overload":
            loading[breach.index] = max(loading[breach.index], breach.value)
        elif breach.kind == "undervoltage":
            v_pu[breach.index] = min(v_pu[breach.index], breach.value)
    outside = (v_pu > 0) & ((v_pu < limits.vmin_pu) | (v_pu > limits.vmax_pu))
    return bool(outside.any() or np.any(loading > limits.loading))


def is_waiting(bench: Bench, answer: DecisionResult, alone: dict[str, Any]) -> bool:
    """Whether slow switches explain a loss: the plan's last state serves as much."""
    last = answer.decision.stages[-1].state
    served_kw = last.pickup * bench.network.supply(last).loads * alone["demand_kw"]
    behind_kw = bench.case.weights @ (alone["served_kw"] - served_kw)
    return any(bench.case.operating_min.values()) and behind_kw < 1e-6


def judge(
    bench: Bench, ours: tuple[dict[str, Any], list], alone: dict[str, Any], sheds: bool
) -> list[str]:
    """The columns in which one step counts."""
    (record, answers), settings = ours, bench.case.scenario.controller
    gain_kwh = bench.case.weights @ np.subtract(alone["unserved_kwh"], record["unserved_kwh"])
    fallbacks = [answer.decision for answer in answers if answer.decision.fallback]
    emergency = is_emergency(answers[0].situation.period, alone)
    counts = ["Steps"]
    if gain_kwh > 1e-6:
        counts.append("Better")
    elif gain_kwh < -1e-6 and alone["violations"] and (emergency or sheds):
        counts.append("Worse: emergency" if emergency else "Worse: shedding")
    elif gain_kwh < -1e-6:
        waited = is_waiting(bench, answers[-1], alone)
        counts.append("Worse: switching" if waited else "Worse: no excuse")
    if record["caused_violations"]:
        counts.append("Caused violations")
    if fallbacks and not emergency:
        counts.append("Other fallbacks")
    if any(answer.seconds > 1.1 * 60 * settings.time_limit_min for answer in answers):
        counts.append("Over the time limit")
    return counts


def field_bench(scenario: dict[str, Any]) -> Bench:
    try:
        return Bench(scenario)
    except gridmend.InputError:  # a network without an earth takes no DER in wye
        return Bench(scenario | {"ders": []})


def try_feeder(feeder: str, arguments: argparse.Namespace) -> list[object]:
    scenario = {"feeder": feeder, "start": "07:00", "duration": "3h", "step": "1h"}
    scenario |= {"loads": {"profile": "rts-summer-weekday"}, "controller": {"horizon": "2h"}}
    bench = plain = Bench(scenario)
    if len(bench.case.operable) < 5:
        bench = plain = Bench(scenario := scenario | {"switches": {"operable": "all_lines"}})
    counts, longest_s, strategies = Counter[str](), 0.0, cycle(arguments.strategy or ["mpc"])
    for seed in range(arguments.first, arguments.first + arguments.n):
        (control, shedding), strategy, rng = MIXES[seed % 6], next(strategies), random.Random(seed)
        storm = arguments.field or seed % 5 == 4
        events, steps = draw(plain, rng, storm), 3 if storm else 1
        if arguments.field:
            bench = field_bench(complicated(scenario, plain.network, rng))
            events = with_surprises(events, bench.case.operable, rng)
        devices = {"regulators": {"control": control}, "capacitors": {"control": control}}
        alone = bench.run(events, steps, controller={"strategy": "none"})
        keys = {"controller": {"strategy": strategy}, "loads": {"shedding": shedding}}
        for ours, (record, _) in zip(
            bench.run(events, steps, **keys, **devices), alone, strict=True
        ):
            counts.update(found := judge(bench, ours, record, shedding != "none"))
            longest_s = max(longest_s, *(answer.seconds for answer in ours[1]))
            if wrong := set(found) & set(COLUMNS[6:]):
                why = *{a.decision.reason for a in ours[1]}, ours[0]["caused_violations"][:1]
                print(
                    feeder, seed, strategy, control, shedding, events, wrong, *why, file=sys.stderr
                )
        counts["Trials"] += 1
    return [f"`{Path(feeder).name}`", *(counts[column] for column in COLUMNS), f"{longest_s:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", nargs="+", help="files or bundled names")
    parser.add_argument("-n", type=positive, default=60, help="trials on each feeder")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--strategy", action="append", help="several take turns; by default mpc")
    parser.add_argument("--field", action="store_true", help="storms with complications")
    arguments = parser.parse_args()
    print_hardware()
    try:
        rows = [try_feeder(feeder, arguments) for feeder in arguments.feeders]
    except gridmend.InputError as error:
        parser.error(str(error))
    print_table(["Feeder", *COLUMNS, "Longest, s"], rows)


if __name__ == "__main__":
    main()
