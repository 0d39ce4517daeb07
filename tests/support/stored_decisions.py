"""Seeded storms whose every decision is stored, so that a change of the controller shows itself.

`python tests/support/stored_decisions.py` lists the decisions that differ from the stored ones, and
with `--write` stores them anew. Names of trials, or their beginnings, narrow it down.
"""

import json
import random
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from random_feeders import storm_case

import gridmend

STORE = Path(__file__).with_name("stored_decisions.jsonl")
PUBLIC = Path(__file__).resolve().parents[3] / "shared" / "public-feeders"
STRATEGIES = "heuristic vts fts rrom drom drr ddr mcb iao algorithm1 igdt two-stage none"
SLOW_SWITCHES = ({}, {"remote_time": "1min"}, {"manual": "all", "manual_time": "20min"})


def generated(strategy, seed, folder):
    """A feeder of about ten buses, with DERs and limits that bind."""
    scenario = storm_case(seed, folder, steps=4)
    scenario["switches"] |= SLOW_SWITCHES[seed // 2 % 3]
    scenario["loads"] |= {"cold_pickup": {"peak": 1.5 if seed % 5 == 0 else 1}}
    scenario["controller"] |= {"strategy": strategy, "time_limit": "20min"}
    return scenario


def storm_on(feeder, strategy, seed, folder, steps=3, **keys):
    """Damage on the first two steps, and the repairs on the last."""
    rng, control = random.Random(seed), ("controller", "local")[seed % 2]
    scenario = {"feeder": str(feeder), "start": "07:00", "duration": f"{steps}h", "step": "1h"}
    elements = gridmend.load_case(scenario).feeder.elements
    lines = sorted(
        e.name for e in elements if e.kind == "line" and not (e.normally_open or e.is_switch)
    )
    damaged = rng.sample(lines, 3)
    events = [{"at": f"{k // 2}h", rng.choice(["fault", "trip"]): n} for k, n in enumerate(damaged)]
    events += [{"at": "2h", "repair": name} for name in damaged]
    return scenario | {
        "switches": SLOW_SWITCHES[seed % 3] | keys.pop("switches", {}),
        "loads": {
            "profile": "rts-summer-weekday",
            "shedding": rng.choice(["none", "none", "breaker", "continuous"]),
            "cold_pickup": {"peak": rng.choice([1, 1, 1.3])},
        },
        "regulators": {"control": control},
        "capacitors": {"control": control},
        "controller": {"strategy": strategy, "horizon": "2h", "time_limit": "20min"},
        "events": [event for event in events if int(event["at"][:-1]) < steps],
        **keys,
    }


def _trials():
    for seed in range(24):
        yield f"small-mpc-{seed}", partial(generated, "mpc", 100 + seed)
    for k, strategy in enumerate(STRATEGIES.split()):
        for seed in (2 * k, 2 * k + 1):
            yield f"small-{strategy}-{seed}", partial(generated, strategy, 200 + seed)
    for seed, strategy in enumerate(["mpc"] * 6 + ["heuristic", "vts", "rrom"]):
        yield f"ieee123-{strategy}-{seed}", partial(storm_on, "ieee123", strategy, seed)
    every_line = {"switches": {"operable": "all_lines"}}
    for seed, feeder in enumerate(["das70", "tpc84", "pge69"] * 2):
        yield f"{feeder}-mpc-{seed}", partial(storm_on, feeder, "mpc", seed, **every_line)
    for seed in range(4):
        ieee34 = PUBLIC / "epri/34Bus/ieee34Mod1.dss"
        yield f"public-ieee34-{seed}", partial(storm_on, ieee34, "mpc", seed, **every_line)
    for seed, path in enumerate(["epri/8500-Node/Master.dss", "epri/ckt5/Master_ckt5.dss"] * 2):
        name = f"public-{Path(path).parent.name.lower()}-{seed}"
        yield name, partial(storm_on, PUBLIC / path, "mpc", seed + seed // 2)


TRIALS = dict(_trials())


def _stage(stage):
    state = stage.state
    return {
        "at_min": round(float(stage.at_min), 3),
        "operations": [f"{op.by} {op}" for op in stage.operations],
        "taps": state.taps.tolist(),
        "shunts_on": state.shunts_on.tolist(),
        "der_kw": (np.round(state.der_kva.real) + 0.0).tolist(),
        "loads_connected": round(float(state.pickup.sum()), 2),
    }


def decide(name, folder):
    """The trial's decisions at the start of each step, and the processor seconds they took."""
    simulation = gridmend.Simulation(TRIALS[name](folder))
    decisions, seconds = [], 0.0
    while not simulation.done:
        started = time.process_time()
        decision = simulation.propose()
        seconds += time.process_time() - started
        result = simulation.step(decision)
        decisions.append(
            {
                "trial": name,
                "step": result.step,
                "stages": [_stage(stage) for stage in decision.stages],
                "fallback": decision.fallback,
                "stopped": decision.facts.get("stopped"),
                "weighted_unserved_kwh": round(result.weighted_unserved_kwh, 1),
            }
        )
    return decisions, seconds


def stored():
    """The stored decisions of each trial."""
    trials = {}
    for decision in map(json.loads, STORE.read_text().splitlines() if STORE.exists() else ()):
        trials.setdefault(decision["trial"], []).append(decision)
    return trials


def _summary(decision):
    operations = [op for stage in decision["stages"] for op in stage["operations"]]
    return {key: decision[key] for key in list(decision)[3:]} | {"operations": operations}


def main(arguments):
    trials, total_s = stored(), 0.0
    wanted = tuple(word for word in arguments if word != "--write") or ("",)
    for name in (name for name in TRIALS if name.startswith(wanted)):
        if name.startswith("public") and not PUBLIC.is_dir():
            continue
        with tempfile.TemporaryDirectory() as folder:
            decisions, seconds = decide(name, Path(folder))
        total_s += seconds
        print(f"{name}: {seconds:.2f} s", file=sys.stderr, flush=True)
        for was, now in zip(trials.get(name, ()), decisions, strict=False):
            if was != now:
                print(f"{name}, step {now['step']}\n  was {_summary(was)}\n  now {_summary(now)}")
        trials[name] = decisions
    print(f"The decisions took {total_s:.1f} processor seconds.")
    if "--write" in arguments:
        rows = (row for name in TRIALS for row in trials.get(name, ()))
        STORE.write_text("".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows))


if __name__ == "__main__":
    main(sys.argv[1:])
