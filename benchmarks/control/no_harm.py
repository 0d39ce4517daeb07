"""Random outages and storms on your own feeders, each beside protection alone.

Trials take turns through the six mixes of controls and shedding. An outage is one fault for one
step. A storm is up to five faults and trips within two steps, of which half are repaired in a
third, while the load follows a summer morning. With --field every trial is a storm, and draws its
load level, slow and stuck switches, cold loads, DERs and unreported faults too.

With --referee every trial is a whole run through a storm with slow switches, cold loads and hidden
faults, until after the last repair, and benchmarks/referee judges it in plain OpenDSS. The feeders
then take turns, and "generated" is a new made-up network for each seed. The exit code is 1 if a
storm is convicted.
"""

import argparse
import multiprocessing
import random
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import gridmend
from gridmend.cosim.controller.controller import DecisionResult
from gridmend.strategy import Period

from benchmarks.common import refereed_storms
from benchmarks.common.closed_loop import Bench, Events
from benchmarks.common.complications import MIXES, complicated, exposed_line, with_surprises
from benchmarks.common.harness import positive, print_hardware, print_table

COLUMNS = (
    *("Trials", "Steps", "Better", "Worse: emergency", "Worse: shedding", "Worse: switching"),
    *("Worse: no excuse", "Caused violations", "Other fallbacks", "Over the time limit"),
)


def draw(bench: Bench, rng: random.Random, storm: bool) -> Events:
    names = dict.fromkeys(exposed_line(bench.network, rng) for _ in range(5 if storm else 1))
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


def referee(arguments: argparse.Namespace) -> bool:
    """Prints each conviction as it comes, and then the counts. Returns whether there was one."""
    feeders, strategies = arguments.feeders or refereed_storms.USUAL_FEEDERS, arguments.strategy
    trials = [
        refereed_storms.Trial(feeders[seed % len(feeders)], seed, strategy, arguments.keep)
        for seed, strategy in zip(
            range(arguments.first, arguments.first + arguments.n), cycle(strategies or ["mpc"])
        )
    ]
    groups = defaultdict[str, list[refereed_storms.Outcome]](list)
    with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
        for trial, outcome in zip(trials, pool.map(refereed_storms.refereed, trials), strict=True):
            groups[f"`{Path(*Path(trial.feeder).parts[-2:])}`"].append(outcome)
            if outcome.charges:
                print(trial.command, *outcome.charges, sep="\n    ", file=sys.stderr, flush=True)
    groups["All"] = [outcome for group in groups.values() for outcome in group]
    rows = [
        [
            name,
            *(sum(o.counts[column] for o in group) for column in refereed_storms.COLUMNS),
            f"{max(o.voltage_difference_pu for o in group):.4f}",
            f"{sum(o.cpu_s for o in group):.0f}",
        ]
        for name, group in groups.items()
    ]
    print_table(["Feeder", *refereed_storms.COLUMNS, "Plant against referee, pu", "CPU s"], rows)
    return any(outcome.charges for outcome in groups["All"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeders", nargs="*", help="files or bundled names")
    parser.add_argument("-n", type=positive, default=60, help="trials a feeder, or refereed")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--strategy", action="append", help="several take turns; by default mpc")
    parser.add_argument("--field", action="store_true", help="storms with complications")
    parser.add_argument("--referee", action="store_true", help="whole runs, judged independently")
    parser.add_argument("--keep", type=Path, help="with --referee: a folder to keep the runs in")
    parser.add_argument("--workers", type=positive, default=1, help="with --referee: processes")
    arguments = parser.parse_args()
    if not (arguments.feeders or arguments.referee):
        parser.error("name a feeder")
    print_hardware()
    if arguments.referee:
        raise SystemExit(referee(arguments))
    try:
        rows = [try_feeder(feeder, arguments) for feeder in arguments.feeders]
    except gridmend.InputError as error:
        parser.error(str(error))
    print_table(["Feeder", *COLUMNS, "Longest, s"], rows)


if __name__ == "__main__":
    main()
