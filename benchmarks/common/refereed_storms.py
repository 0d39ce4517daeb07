"""Seeded storms that are all repaired, run as a user runs them and judged by the referee."""

from __future__ import annotations

import random
import shlex
import tempfile
import time
import traceback
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import gridmend
from gridmend.cosim.common.prepare import prepare
from gridmend.feeders_dss.grid.network import Network

from benchmarks.common.complications import MIXES, added_ders, exposed_line
from benchmarks.common.made_up_feeder import made_up_feeder
from benchmarks.referee import CannotJudge, Verdict, judge

GENERATED = "generated"
"""This name stands for a made-up network, a new one for each seed."""
USUAL_FEEDERS = (*[GENERATED] * 7, "ieee13", "ieee123", "tiny")
COLUMNS = (
    *(
        "Storms",
        "States",
        "Excused",
        "Caused",
        "Caused, with the plant's load band",
        "Caused, by its own count",
    ),
    *("Not all back", "Not normal", "Errors"),
)
"""The counts of the table. All but the states are counts of storms."""
_REPAIRED_BY_STEP, _STEPS_AFTER, _MOST_STEPS_AFTER = 3, 2, 12


@dataclass(frozen=True)
class Trial:
    """One seeded storm on one feeder, and the folder to keep its run in, if any."""

    feeder: str
    seed: int
    strategy: str
    keep: Path | None

    @property
    def command(self) -> str:
        options = f"--first {self.seed} -n 1 --strategy {self.strategy} --keep runs/refereed"
        return (
            f"python -m benchmarks.control.no_harm --referee {shlex.quote(self.feeder)} {options}"
        )


@dataclass(frozen=True)
class Outcome:
    """What the referee found in one storm."""

    counts: Counter[str]
    charges: list[str]
    voltage_difference_pu: float
    cpu_s: float


def refereed(trial: Trial) -> Outcome:
    started = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (trial.keep or Path(scratch)) / f"{Path(trial.feeder).stem}-{trial.seed}"
        try:
            verdict, in_band, summary = _run_and_judge(trial, folder)
        except Exception:  # one storm must not end a series of hundreds
            counts, lines = Counter(Storms=1, Errors=1), traceback.format_exc().splitlines()
            return Outcome(counts, lines[-4:], 0.0, time.process_time() - started)
    found = (
        *(1, verdict.states, any(finding.excuse for finding in verdict.findings)),
        *(bool(verdict.caused), bool(in_band.caused), bool(summary.caused_violations)),
        *(not verdict.everybody_back, not verdict.normal, 0),
    )
    counts, charges = Counter(dict(zip(COLUMNS, found, strict=True))), verdict.charges
    if summary.caused_violations and not verdict.caused:
        charges.append("the run counts a caused violation that the referee does not")
    return Outcome(counts, charges, verdict.voltage_difference_pu, time.process_time() - started)


def _run_and_judge(trial: Trial, folder: Path) -> tuple[Verdict, Verdict, gridmend.Summary]:
    """Runs the storm and judges it. A feeder that is not back at the end gets a far longer run.

    A conviction gets a second verdict, with the plant's band of the loads.
    """
    feeder = trial.feeder
    if feeder == GENERATED:
        folder.mkdir(parents=True, exist_ok=True)
        Path(feeder := str(folder / "made_up.dss")).write_text(made_up_feeder(trial.seed))
    for steps_after in (_STEPS_AFTER, _MOST_STEPS_AFTER):
        scenario = storm(feeder, trial.seed, steps_after)
        run = gridmend.run(
            scenario, folder / "run", strategy=trial.strategy, force=True, report=False
        )
        file = feeder if feeder.lower().endswith(".dss") else None
        try:
            verdict = judge(run.folder, file)
        except CannotJudge:  # plain OpenDSS refuses some files that gridmend mends as it reads
            verdict = judge(run.folder, file := None)
        if verdict.everybody_back and verdict.normal:
            break
    in_band = judge(run.folder, file, wide_band=True) if verdict.caused else verdict
    return verdict, in_band, run.summary


@lru_cache(maxsize=16)
def _read(feeder: str) -> tuple[Network, list[str], list[str] | str, bool]:
    """The network, its switches, the scenario's `operable`, and whether it can take wye DERs."""
    case, network = prepare({"feeder": feeder, "duration": "1h"}, None, ())
    earthed = bool((network.partner < 0).all())
    if len(case.operable) >= 3:
        return network, sorted(case.operable), "declared", earthed
    lines = [e.name for e in case.feeder.elements if e.kind == "line" and len(e.nodes[0]) >= 3]
    switches = lines[:: max(len(lines) // 8, 1)]
    return network, sorted({*switches, *case.operable}), ["declared", *switches], earthed


def storm(feeder: str, seed: int, steps_after: int) -> dict[str, Any]:
    """Draws a scenario. All have slow switches, most cold loads, many a hidden fault or DERs."""
    network, switches, operable, earthed = _read(feeder)
    rng = random.Random(seed)
    control, shedding = rng.choice(MIXES)
    step_min = rng.choice([30, 60, 60])
    manual = rng.sample(switches, round(len(switches) * rng.choice([0, 0.3, 0.3, 1])))
    return {
        "feeder": feeder,
        "start": rng.choice(["03:00", "07:00", "11:00", "18:00"]),
        "step": f"{step_min}min",
        "duration": f"{(_REPAIRED_BY_STEP + steps_after) * step_min}min",
        "switches": {
            "operable": operable,
            "manual": manual,
            "manual_time": "20min",
            "remote_time": "1min",
            "lateral_fuses": rng.random() < 0.2,
        },
        "loads": {
            "profile": "rts-summer-weekday",
            "scale": rng.choice([0.5, 0.8, 1, 1, 1.25]),
            "shedding": shedding,
            "cold_pickup": {"peak": rng.choice([1, 1.2, 1.5, 2, 2.5])},
        },
        "ders": added_ders(network, rng) if earthed and rng.random() < 0.4 else [],
        "regulators": {"control": control},
        "capacitors": {"control": control},
        "controller": {"horizon": f"{2 * step_min}min", "time_limit": "10min"},
        "events": _events(network, switches, rng, step_min),
    }


def _events(
    network: Network, switches: list[str], rng: random.Random, step_min: int
) -> list[dict[str, str]]:
    def at(step: int) -> str:
        return f"{step * step_min}min"

    events = []
    lines = dict.fromkeys(exposed_line(network, rng) for _ in range(rng.randint(1, 4)))
    for line in lines:
        kind, begins = rng.choice(["fault", "fault", "trip"]), rng.randint(0, 1) if events else 0
        ends = rng.randint(begins + 1, _REPAIRED_BY_STEP)
        events += [{"at": at(begins), kind: line}, {"at": at(ends), "repair": line}]
        if kind == "fault" and rng.random() < 0.4:
            events[-2]["reported"] = at(rng.randint(begins + 1, ends))
        elif rng.random() < 0.5:
            events[-2]["expected_repair"] = at(ends)
        if kind == "fault" and ends > begins + 1 and rng.random() < 0.4:
            events.append({"at": at(ends - 1), "clear": line})
    if (sound := [name for name in switches if name not in lines]) and rng.random() < 0.15:
        stuck = rng.choice(sound)
        events += [{"at": at(0), "stuck": stuck}, {"at": at(_REPAIRED_BY_STEP), "repair": stuck}]
    return events
