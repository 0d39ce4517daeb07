"""Reliability in a year: each everyday fault is restored once, and weighted by its rate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...cosim.common.prepare import Overrides, ScenarioLike, StrategyLike, prepare
from ...cosim.common.progress import ProgressLike, as_progress
from ...feeders_dss.display import Displayed
from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.wording import count
from ..cluster import Cluster
from ..folder import Study, read_manifest, read_table
from ..runner import run_tasks
from ..strategy_code import StrategyCode
from ..task import StudyTask
from .connectivity import Outage
from .episodes import Episode, fault_task
from .levels import YEAR_MIN
from .year import BY_FAULT, BY_LOAD, Losses, Year

KIND = "reliability"
NO_VALUE = "Set loads.value_of_lost_load to what a kWh that is not served costs."
_TEXTS = ("load", "bus", "element", "kind", "rate_from", "solved_as", "cleared_by", "switching")
_NOTABLE_SHARE = 0.1
"""The share of SAIFI from which faults behind unfused service transformers get a warning."""


@dataclass(frozen=True, eq=False, repr=False)
class Reliability(Displayed):
    """What `reliability` returns. All figures are expected values for one year.

    Attributes:
        folder: The study's folder.
        name: The name of the scenario.
        strategy: The strategy that restored the faults.
        customers: The customers of all loads that a source can reach.
        saifi: A customer's sustained interruptions, of over five minutes (IEEE 1366).
        saidi_min: A customer's minutes of sustained interruption.
        caidi_min: The mean length of a sustained interruption; None if there is none.
        maifi: A customer's momentary interruptions.
        asai: The share of the year in which a customer has supply.
        eens_kwh: The expected energy not supplied.
        outage_cost: That energy times each load's value of lost load; None without such a value.
        limits_kwh: The part of `eens_kwh` that ties without limits would save.
        limits_cost: The cost of that part; None without a value of lost load.
        faults_per_year: The permanent faults.
        default_share: The share of those whose rate is only OpenDSS's default.
        effects: The number of different effects that the faults have.
        solved: The effects that needed switching, and were solved in the closed loop.
        failed: Those of them that ended in an error. The quick model stands in for them.
        warnings: What was doubtful in the input or in the results.
    """

    folder: Path
    name: str
    strategy: str
    customers: int
    saifi: float
    saidi_min: float
    caidi_min: float | None
    maifi: float
    asai: float
    eens_kwh: float
    outage_cost: float | None
    limits_kwh: float
    limits_cost: float | None
    faults_per_year: float
    default_share: float
    effects: int
    solved: int
    failed: int
    warnings: tuple[str, ...]

    @cached_property
    def load_points(self) -> pd.DataFrame:
        """The indices of each load."""
        return read_table(self.folder / "load_points.csv", _TEXTS)

    @cached_property
    def faults(self) -> pd.DataFrame:
        """Each element that can fail, with its part of every index. The costliest is first."""
        return read_table(self.folder / "faults.csv", (*_TEXTS, "incident"))

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The load levels: each one's `share` of the year and its `demand_kw`."""
        return read_table(self.folder / "levels.csv", ())


def reliability(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    strategy: StrategyLike | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
) -> Reliability:
    """Works out the reliability indices of a year from the elements' rates of failure.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`. Its
            events, hazards and crews play no part.
        output: The study's folder, which is resumed if it holds this study. By default a new one
            under runs/.
        strategy: A name, a class or an instance, as `run` takes it. By default the scenario's.
        overrides: Changes to keys of the scenario, as in `{"switches.manual_time": "1h"}`.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler to run on instead, as `tcp://HOST:8786`.
        force: Whether to replace the study that `output` holds, and start anew.
        progress: True for a bar, or a function of the number of solved faults and of all.
    """
    cluster, tell = Cluster(workers, scheduler), as_progress(progress, "fault")
    case, network = prepare(scenario, strategy, overrides)
    year, code = Year(case, network), StrategyCode.of(case)
    if not year.customers.sum():
        message = "no load that a source reaches has customers. Set NumCust or loads.customers."
        raise InputError(Problem(message, case.name))
    if not year.groups:
        message = (
            "no element ever fails. Give rates as faultrate in the file, or reliability.rates."
        )
        raise InputError(Problem(message, case.name))
    tasks = {g.element: fault_task(g, {}, code) for g in year.groups if year.needs_decision(g)}
    study = Study(KIND, case, {}, ["load_points.csv", "faults.csv", "levels.csv"], output, force)
    with study:
        cluster = cluster.for_work(len(tasks) * len(year.levels), len(case.feeder.buses))
        failed = run_tasks(study, tasks.values(), len(tasks), cluster, tell)
        episodes = episodes_of(study, tasks)
        solved = {element: [e.course for e in each] for element, each in episodes.items()}
        losses, free = year.losses(solved), year.losses(year.without_limits(solved))
        faults = _faults(year, losses, free, episodes)
        study.write_table("load_points.csv", _load_points(year, losses))
        study.write_table("faults.csv", faults)
        levels = [(level.share, level.demand_kw.sum()) for level in year.levels]
        study.write_table("levels.csv", pd.DataFrame(levels, columns=["share", "demand_kw"]))
        warnings = [*map(str, case.warnings), *year.doubts, *_doubts(year, faults, failed)]
        counts = {"effects": len(year.groups), "solved": len(tasks), "failed": failed}
        study.finish(_indices(year, losses, free) | counts | {"warnings": warnings})
    return open_reliability(study.folder)


def open_reliability(folder: str | Path) -> Reliability:
    """Opens the `folder` of an earlier study of reliability."""
    manifest = read_manifest(folder, KIND)
    facts = manifest["summary"] | {"folder": Path(folder).absolute(), "name": manifest["name"]}
    facts["warnings"] = tuple(facts["warnings"])
    return Reliability(**{field.name: facts[field.name] for field in fields(Reliability)})


def episodes_of(study: Study, tasks: Mapping[str, StudyTask]) -> dict[str, list[Episode]]:
    """The episodes at each load level, for those of these faults that did not end in an error."""
    results = {element: study.result(task) for element, task in tasks.items()}
    return {name: list(map(Episode.from_json, each)) for name, each in results.items() if each}


def _indices(year: Year, losses: Losses, free: Losses) -> dict[str, Any]:
    total, has_value = losses.total, year.case.lost_load_per_kwh is not None
    permanent = sum(rate.permanent for rate in year.rates)
    by_default = sum(rate.permanent for rate in year.rates if rate.source == "default")
    limits_kwh, limits_cost = (round(total[k] - free.total[k], 6) for k in ("eens_kwh", "cost"))
    return {key: total[key] for key in ("saifi", "saidi_min", "maifi", "eens_kwh")} | {
        "strategy": year.case.scenario.controller.strategy,
        "customers": int(year.customers.sum()),
        "caidi_min": total["saidi_min"] / total["saifi"] if total["saifi"] else None,
        "asai": 1 - total["saidi_min"] / YEAR_MIN,
        "outage_cost": total["cost"] if has_value else None,
        "limits_kwh": abs(limits_kwh),
        "limits_cost": abs(limits_cost) if has_value else None,
        "faults_per_year": permanent,
        "default_share": by_default / permanent if permanent else 0.0,
    }


def _load_points(year: Year, losses: Losses) -> pd.DataFrame:
    case, of = year.case, dict(zip(BY_LOAD, losses.by_load, strict=True))
    values = np.nan if case.lost_load_per_kwh is None else case.lost_load_per_kwh
    table = pd.DataFrame(
        {
            "load": [load.name for load in case.feeder.loads],
            "bus": [load.connection.bus for load in case.feeder.loads],
            "customers": year.customers,
            "demand_kw": year.mean_kw,
            "saifi": of["interruptions"],
            "saidi_min": of["outage_min"],
            "caidi_min": of["outage_min"]
            / np.where(of["interruptions"], of["interruptions"], np.nan),
            "maifi": of["momentary"],
            "asai": 1 - of["outage_min"] / YEAR_MIN,
            "eens_kwh": of["eens_kwh"],
            "outage_cost": of["eens_kwh"] * values,
        }
    )
    return table[year.network.load_connected]


def _faults(
    year: Year, losses: Losses, free: Losses, episodes: Mapping[str, list[Episode]]
) -> pd.DataFrame:
    rows, has_value = [], year.case.lost_load_per_kwh is not None
    for group in year.groups:
        trip, own = year.switching.trip(Outage(group.element)), episodes.get(group.element, [])
        devices = sorted(year.network.branches[k].name for k in trip.opened)
        effect = {
            "cleared_by": " and ".join(devices) or "the source",
            "customers": int(year.customers[trip.loads].sum()),
            "solved_as": group.element if own else "",
            "switching": "; ".join(own[0].operations) if own else "",
            "incident": next((episode.incident for episode in own if episode.incident), ""),
        }
        for rate in group.rates:
            part, lifted = (
                dict(zip(BY_FAULT, each.by_fault[rate.element], strict=True))
                for each in (losses, free)
            )
            rows.append(
                {
                    "element": rate.element,
                    "kind": rate.kind,
                    "faults_per_year": rate.permanent,
                    "temporary_per_year": rate.temporary,
                    "repair_min": rate.repair_min,
                    "rate_from": rate.source,
                    **{key: part[key] for key in ("saifi", "saidi_min", "maifi", "eens_kwh")},
                    "outage_cost": part["cost"] if has_value else np.nan,
                    "limits_kwh": abs(round(part["eens_kwh"] - lifted["eens_kwh"], 9)),
                    **effect,
                }
            )
    by = ["outage_cost", "eens_kwh", "maifi"]
    return pd.DataFrame(rows).sort_values(by, ascending=False, kind="stable")


def _doubts(year: Year, faults: pd.DataFrame, failed: int) -> Iterator[str]:
    case = year.case
    if case.lost_load_per_kwh is None:
        yield f"there is no value of lost load, so outages have no cost. {NO_VALUE}"
    if case.homes:
        yield "the households play no part in a year's faults: each load draws its own demand."
    unfused = [year.is_secondary(e) and year.trips_neighbours(e) for e in faults["element"]]
    share = faults["saifi"][unfused].sum() / (faults["saifi"].sum() or 1)
    if share > _NOTABLE_SHARE and not case.scenario.switches.lateral_fuses:
        yield (
            f"{share:.0%} of SAIFI comes from secondary lines whose transformer has no fuse of "
            "its own. If it has one in the field, set switches.lateral_fuses."
        )
    if incidents := faults.loc[faults["incident"] != "", "solved_as"].nunique():
        yield f"{count(incidents, 'fault')} ended in a violation or a fallback (see faults.csv)."
    if failed:
        yield f"{count(failed, 'fault')} could not be solved, and count as if ties had no limits."
