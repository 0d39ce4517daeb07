"""Reliability and investments against published figures, whole runs and enumeration, and at scale.

python -m benchmarks.control.planning rbts sampled enumeration
python -m benchmarks.control.planning year --feeder MASTER.dss
python -m benchmarks.control.planning storms --feeder MASTER.dss -n 200
"""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

import gridmend
from gridmend.studies.risk import mean_interval

from benchmarks.common.harness import positive, print_hardware, print_table

_BREAKERS = [f"breaker{n}" for n in (1, 12, 16, 26)]
_DISCONNECTS = [f"disconnect{n}" for n in (4, 7, 10, 14, 18, 21, 24, 29, 32, 34)]
_NO_FUSES = {"switches.default_type": "disconnect"}
_REPLACED = {"reliability.rates.transformers.repair": "10h"}
_CABLES = {"reliability.rates.lines": {"per_km_year": 0.04, "repair": "30h"}}
_CABLES_SWITCHED = _CABLES | {"switches.manual_time": "3h"}
_SWITCHED = [*_BREAKERS, *_DISCONNECTS]
_RBTS: dict[str, tuple[dict[str, Any], str]] = {
    "A": ({}, "0.248; 3.61; 14.55; 37,746"),
    "E": (_REPLACED, "0.248; 0.77; 3.08; 8,844"),
    "A, cables": (_CABLES_SWITCHED, "0.159; 5.02; 31.65; 54,655"),
    "E, cables": (_CABLES_SWITCHED | _REPLACED, "0.159; 2.17; 13.69; 25,753"),
    "B": (_NO_FUSES | {"switches.operable": _BREAKERS}, "231,260"),
    "C": ({"switches.operable": _BREAKERS}, "43,820"),
    "D": (_NO_FUSES | {"switches.operable": [*_SWITCHED, "tie_b6_b8", "tie_b12_b16"]}, "67,290"),
    "F": (_NO_FUSES | {"switches.operable": _SWITCHED}, "149,190"),
}
"""Each case's overrides, with Allan et al.'s figures, or else the kWh of Extended-RELRAD."""

_RATES = {"lines": {"per_km_year": 0.1, "repair": "3h"}}
_TINY: dict[str, Any] = {
    "feeder": "tiny",
    "duration": "3h",
    "step": "1h",
    "limits": {"ratings_a": {"tie": 35}},
    "loads": {"value_of_lost_load": 10},
    "reliability": {"rates": _RATES},
}
"""The tie carries a3 and a4 only up to about 70 % of their peak."""


@contextmanager
def _folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def _year(scenario: Any, overrides: Any = (), **arguments: Any) -> gridmend.Reliability:
    with _folder() as folder:
        result = gridmend.reliability(scenario, folder, overrides=overrides, **arguments)
        if result.failed:
            raise RuntimeError(f"{result.failed} faults ended in an error")
        _ = result.faults  # read while its folder is there
        return result


def _timed(study: Callable[[], Any]) -> tuple[Any, str, str]:
    """A study's result, its CPU seconds with those of its workers, and the seconds that passed."""
    cpu_s, started = sum(os.times()[:4]), time.perf_counter()
    result = study()
    return result, f"{sum(os.times()[:4]) - cpu_s:.0f}", f"{time.perf_counter() - started:.0f}"


def rbts(_: argparse.Namespace) -> None:
    rows = []
    for name, (overrides, theirs) in _RBTS.items():
        ours = _year("rbts2", overrides)
        hours = (f"{minutes / 60:.2f}" for minutes in (ours.saidi_min, ours.caidi_min or 0))
        rows.append((name, f"{ours.saifi:.3f}", *hours, f"{ours.eens_kwh:,.0f}", theirs))
    print_table(("Case", "SAIFI", "SAIDI, h", "CAIDI, h", "kWh", "Reference"), rows)


def sampled(arguments: argparse.Namespace) -> None:
    """Faults drawn by their rates at random hours, each in a whole run as demand changes."""
    loads = {"profile": "rts-winter-weekday", "shedding": "continuous"}
    weak = {"ratings_a": {"tie": 20}}  # so that the limits cost more than the intervals span
    scenario = _TINY | {"loads": loads, "duration": "4h", "limits": weak}
    draw = np.random.default_rng(0)
    year, found = _year(scenario), []
    chances = year.faults["faults_per_year"] / year.faults_per_year
    for element in draw.choice(year.faults["element"], arguments.n, p=chances):
        events = [{"at": "0min", "fault": element}, {"at": "3h", "repair": element}]
        changes = {"events": events, "start": f"{draw.integers(24)}:00"}
        run = gridmend.run(scenario | changes, False)
        found.append((run.summary.unserved_kwh, run.metrics.saidi_min, run.metrics.saifi))
    rows = []
    analytic = {"kWh": year.eens_kwh, "SAIDI, min": year.saidi_min, "SAIFI": year.saifi}
    for (name, value), runs in zip(analytic.items(), np.transpose(found), strict=True):
        mean, low, high = mean_interval(year.faults_per_year * runs)
        rows.append((name, f"{value:.4g}", f"{mean:.4g} ({low:.4g} to {high:.4g})"))
    rows.append(("kWh due to limits", f"{year.limits_kwh:.4g}", ""))
    print_table(("A year", "`reliability`", f"{arguments.n} whole runs"), rows)


def enumeration(_: argparse.Namespace) -> None:
    """Ten options, of which each set within the budget gets a study of reliability of its own."""
    diesel = {"kind": "diesel", "forming": True}
    options: dict[str, tuple[float, dict[str, Any]]] = {
        "remote-section": (20, {"switches.times.section_a": "0min"}),
        "remote-tie": (22, {"switches.times.tie": "0min"}),
        "thicker-tie": (30, {"limits.ratings_a.tie": 100}),
        "shedding": (24, {"loads.shedding": "breaker"}),
        "quicker-crew": (35, {"switches.manual_time": "20min"}),
        "trim-a12": (40, {"reliability.rates.a12.per_km_year": 0.07}),
        "trim-a34": (38, {"reliability.rates.a34.per_km_year": 0.05}),
        "trim-b12": (45, {"reliability.rates.b12.per_km_year": 0.07}),
        "spares": (50, {"reliability.rates.lines.repair": "2h30min"}),
        "diesel": (55, {"ders": [diesel | {"name": "dg", "bus": "a4", "kw": 1200}]}),
    }
    switches = {"manual": ["section_a", "tie"], "manual_time": "1h"}
    scenario, budget = _TINY | {"switches": switches}, 75
    listed = [
        {"name": name, "cost": cost, "life_years": 20, "set": changes}
        for name, (cost, changes) in options.items()
    ]
    with _folder() as folder:
        result = gridmend.invest(scenario | {"investments": listed}, folder, budget=budget)
        confirmed = result.sets["confirmed"].sum()
    kwh = {
        names: _year(scenario, {k: v for n in names for k, v in options[n][1].items()}).eens_kwh
        for size in range(len(options) + 1)
        for names in combinations(options, size)
        if sum(options[name][0] for name in names) <= budget
    }
    best = min(kwh, key=kwh.__getitem__)
    print_table(
        ("", "Sets in the closed loop", "Best set", "kWh a year"),
        [
            ("`invest`", confirmed, ", ".join(result.best), f"{kwh[result.best]:,.1f}"),
            ("Enumeration", len(kwh), ", ".join(best), f"{kwh[best]:,.1f}"),
        ],
    )


def _large(feeder: str) -> dict[str, Any]:
    rates = {
        "overhead": {"per_km_year": 0.3, "permanent": "25%", "repair": "4h"},
        "underground": {"per_km_year": 0.03, "repair": "8h"},
        "transformers": {"per_year": 0.005, "repair": "6h"},
    }
    return {
        "feeder": feeder,
        "duration": "12h",
        "step": "1h",
        "switches": {"lateral_fuses": True, "manual": "all", "manual_time": "45min"},
        "loads": {"profile": "rts-summer-weekday", "value_of_lost_load": 10},
        "reliability": {"rates": rates},
    }


def year(arguments: argparse.Namespace) -> None:
    """A feeder with lateral fuses and manual switches, at three load levels."""
    found, *seconds = _timed(lambda: _year(_large(arguments.feeder), workers=arguments.workers))
    sizes = (len(found.faults), found.effects, found.solved)
    indices = (f"{found.saifi:.2f}", f"{found.saidi_min:.0f}", f"{found.limits_kwh:,.0f}")
    incidents = found.faults.loc[found.faults["incident"] != "", "solved_as"].nunique()
    headings = ("Elements", "Effects", "Solved", "SAIFI", "SAIDI, min", "kWh due to limits")
    row = (*sizes, *indices, incidents, *seconds)
    print_table((*headings, "Violations or fallbacks", "CPU s", "Wall s"), [row])


def storms(arguments: argparse.Namespace) -> None:
    """Seven options on that feeder, against a hurricane of random track and strength."""
    hurricane = {"kind": "hurricane", "at": "1h", "duration": "2h", "heading_deg": [0, 90]}
    hurricane |= {"offset_m": [-15000, 15000], "radius_m": 15000, "peak_wind_m_s": [38, 44]}
    scenario = _large(arguments.feeder) | {"hazards": [hurricane], "crews": {"count": 4}}
    scenario["reliability"]["storms_per_year"] = 0.2
    feeder = gridmend.load_case(scenario).feeder
    primary = [e for e in feeder.elements if e.length_m and len(e.nodes[0]) == 3]
    overhead = [e for e in primary if not (e.is_switch or e.underground)]
    longest = [e.name for e in sorted(overhead, key=lambda e: -(e.length_m or 0))]
    bus = overhead[len(overhead) // 2].buses[1]
    builds: list[dict[str, Any]] = [
        {"underground": longest[:20]},
        {"underground": longest[20:60]},
        {"harden": longest[:150]},
        {"set": {"switches.manual": []}},
        {"reclosers": longest[:1]},
        {"add": {"ders": {"name": "dg", "kind": "diesel", "bus": bus, "kw": 500, "forming": True}}},
        {"add": {"crews.count": 2}},
    ]
    scenario["investments"] = [
        {"name": f"option{n}", "cost": 100_000, "life_years": 30, **build}
        for n, build in enumerate(builds, 1)
    ]
    with _folder() as temporary:
        folder = arguments.output or temporary
        settings = {"budget": 300_000, "n": arguments.n, "sets": arguments.sets}
        found, *seconds = _timed(
            lambda: gridmend.invest(scenario, folder, workers=arguments.workers, **settings)
        )
        if found.failed:
            raise RuntimeError(f"{found.failed} cases ended in an error")
        sizes = (found.n, len(found.sets) - 1, found.sets["confirmed"].sum() - 1)
        of_storms = found.screening["storm_screened_kwh"] / found.screening["storm_kwh"] - 1
    errors = f"{of_storms.min():+.1%} to {of_storms.max():+.1%}", f"{found.screening_error:+.1%}"
    headings = ("Storms", "Sets screened", "Confirmed", "Error on a storm", "Error in a year")
    print_table((*headings, "CPU s", "Wall s"), [(*sizes, *errors, *seconds)])


def main() -> None:
    trials = {trial.__name__: trial for trial in (rbts, sampled, enumeration, year, storms)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("trials", nargs="+", choices=trials)
    parser.add_argument("--feeder", help="the master file, for year and storms")
    parser.add_argument("-n", type=positive, default=200, help="the runs, or the storms")
    parser.add_argument("--sets", type=positive, help="the most sets of options to screen")
    parser.add_argument("--workers", type=positive, default=2)
    parser.add_argument("-o", "--output", help="a folder that keeps the study of storms")
    arguments = parser.parse_args()
    if arguments.feeder is None and {"year", "storms"} & {*arguments.trials}:
        parser.error("year and storms need --feeder")
    print_hardware()
    for name in arguments.trials:
        trials[name](arguments)


if __name__ == "__main__":
    main()
