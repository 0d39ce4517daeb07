"""Which investments buy the most: each option's benefit against its cost, and the best set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd

from ...cosim.common.prepare import Overrides, ScenarioLike, prepare, require_as_loaded
from ...cosim.common.progress import ProgressLike, as_progress
from ...feeders_dss.display import Displayed
from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.wording import count
from ...scenarios.case import Case
from ...scenarios.portable import Files, files_of
from ...scenarios.schema.planning import InvestmentSettings, ProposalSettings
from ..cluster import Cluster
from ..folder import Study, read_manifest, read_table
from ..strategy_code import StrategyCode
from ..task import StudyTask
from ..variants import storm_keys_changed
from .appraisal import Appraisal
from .changes import changed_case, tree_of
from .options import Builder
from .proposals import propose
from .ranking import Ranking
from .reliability import NO_VALUE
from .search import NOTHING, search_sets
from .year import Year

KIND = "invest"
STORMS, CONFIRMED_STORMS = 100, 4
_SCREEN_WORK, _MOST_SETS = 1e7, 1024
"""Sets times buses times storms that the screening may take, and the most sets by default."""
_OVERHEAD_BUSES, _OVERHEAD_STORMS = 300, 20
"""What a set costs whatever its size, and what its everyday faults cost, in those units."""
_LARGE_BUSES, _MANY, _FEW = 500, 12, 2
"""The buses from which a feeder is large, and the options or sets that are confirmed by default."""
_DECISIONS_OF_STORM = 50
"""About the decisions that confirming one storm takes, over all the sets that meet it."""


@dataclass(frozen=True, eq=False, repr=False)
class Investment(Displayed):
    """What `invest` returns. Money is in the currency of the value of lost load.

    Attributes:
        folder: The study's folder.
        name: The name of the scenario.
        budget: The most capital that a set may cost; None if there is no limit.
        best: The names of the options that together save most within the budget. Without a
            budget, those whose benefit exceeds their yearly cost by most.
        eens_kwh: The energy not supplied in a year without any option, storms included.
        outage_cost: The cost of that energy.
        n: The number of storms that every set met; 0 without hazards.
        storms_per_year: How often such a storm comes.
        exhaustive: Whether every set within the budget was screened.
        screening_error: The largest share by which the quick model missed the yearly cost of a
            confirmed set. It is negative where that model was too low.
        failed: The cases that ended in an error.
        warnings: What was doubtful in the input or in the results.
    """

    folder: Path
    name: str
    budget: float | None
    best: tuple[str, ...]
    eens_kwh: float
    outage_cost: float
    n: int
    storms_per_year: float
    exhaustive: bool
    screening_error: float
    failed: int
    warnings: tuple[str, ...]

    @cached_property
    def options(self) -> pd.DataFrame:
        """What each option alone avoids in a year, and that benefit over its yearly cost."""
        return read_table(self.folder / "options.csv", ("name", "builds"))

    @cached_property
    def sets(self) -> pd.DataFrame:
        """The same for every set of options that was evaluated, the cheapest first."""
        return read_table(self.folder / "sets.csv", ("name",))

    @cached_property
    def screening(self) -> pd.DataFrame:
        """The kWh that each confirmed set loses by the quick model, and in the closed loop."""
        return read_table(self.folder / "screening.csv", ("name",))


def invest(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    budget: float | None = None,
    n: int = STORMS,
    sets: int | None = None,
    confirm: int | None = None,
    confirm_storms: int = CONFIRMED_STORMS,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
) -> Investment:
    """Weighs the scenario's `investments` against everyday faults and storms.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        output: The study's folder, which is resumed if it holds this scenario, whatever the other
            arguments were. By default a new one under runs/.
        budget: The most capital that the best set may cost. By default there is no limit.
        n: The number of storms, if the scenario has hazards.
        sets: The most sets to screen. By default 1,024, or fewer for much work.
        confirm: The most options, and the most sets, to confirm in the closed loop. By default 12,
            or 2 with storms or on a feeder of over 500 buses.
        confirm_storms: The storms on which each is confirmed.
        overrides: Changes to keys of the scenario, as in `{"reliability.discount_rate": "7%"}`.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler to run on instead, as `tcp://HOST:8786`.
        force: Whether to replace the study that `output` holds, and start anew.
        progress: True for a bar, or a function of the number of finished cases and of those known.
    """
    if problems := list(_argument_problems(budget, n, sets, confirm, confirm_storms)):
        raise InputError(*problems)
    cluster, tell = Cluster(workers, scheduler), as_progress(progress, "case")
    require_as_loaded(scenario)
    case, network = prepare(scenario, None, overrides)
    files, settings = files_of(case), case.scenario.reliability
    builder, year = Builder(case, tree_of(files)), Year(case, network)
    warnings = [*map(str, case.warnings), *year.doubts, *_check(year, files, builder)]
    per_year = 1.0 if settings.storms_per_year is None else settings.storms_per_year
    storms = int(n) if case.scenario.hazards and per_year else 0
    buses, seeds = len(case.feeder.buses), range(case.scenario.seed, case.scenario.seed + storms)
    work = (buses + _OVERHEAD_BUSES) * (storms + _OVERHEAD_STORMS)
    sets = sets or min(int(_SCREEN_WORK / work), _MOST_SETS)
    confirm = confirm or (_FEW if storms or buses > _LARGE_BUSES else _MANY)
    years = confirm if buses > _LARGE_BUSES else max(confirm, _MANY)
    screened = min(2 ** len(case.scenario.investments), sets)
    cluster = cluster.for_work(
        screened * (1 + storms / 4) + bool(storms) * confirm_storms * _DECISIONS_OF_STORM, buses
    )

    study = Study(KIND, case, {}, ["options.csv", "sets.csv", "screening.csv"], output, force)
    with study, cluster.held() as held:
        appraisal = Appraisal(study, held, tell, builder, StrategyCode.of(case), seeds)
        appraisal.options = options = list(_options(case, appraisal, warnings))
        ranking = Ranking(appraisal, budget, per_year if storms else 0.0, settings.discount_rate)
        costs, limit = [o.cost or 0.0 for o in options], math.inf if budget is None else budget
        exhaustive = search_sets(costs, limit, sets, ranking.screened_worth)
        if NOTHING not in appraisal.screened or not appraisal.confirm(NOTHING, confirm_storms):
            raise RuntimeError(
                f"the scenario itself could not be solved (see {study.folder}/cases)"
            )
        best = ranking.confirm_leading(confirm, years, confirm_storms)
        tables = ranking.tables(best)
        for name, table in tables.items():
            study.write_table(f"{name}.csv", table)
        kwh, cost = ranking.yearly(appraisal.confirmed[NOTHING])
        warnings += _doubts(case, appraisal, storms)
        study.finish(
            {"budget": None if budget is None else float(budget), "n": storms}
            | {"best": [options[option].name for option in sorted(best)], "exhaustive": exhaustive}
            | {"eens_kwh": kwh, "outage_cost": cost, "storms_per_year": ranking.storms_per_year}
            | {"screening_error": max(tables["screening"]["cost_error"], key=abs)}
            | {"failed": appraisal.failed, "warnings": warnings}
        )
    return open_investment(study.folder)


def open_investment(folder: str | Path) -> Investment:
    """Opens the `folder` of an earlier study of investments."""
    manifest = read_manifest(folder, KIND)
    facts = manifest["summary"] | {"folder": Path(folder).absolute(), "name": manifest["name"]}
    facts |= {key: tuple(facts[key]) for key in ("best", "warnings")}
    return Investment(**{field.name: facts[field.name] for field in fields(Investment)})


def _argument_problems(
    budget: Any, n: Any, sets: Any, confirm: Any, confirm_storms: Any
) -> Iterator[str]:
    if budget is not None and not (isinstance(budget, Real) and 0 <= float(budget) < math.inf):
        yield f"--budget is {budget!r}. Give an amount of money from 0, or leave it out."
    counts = {"-n": n, "--confirm-storms": confirm_storms}
    counts |= {k: v for k, v in (("--sets", sets), ("--confirm", confirm)) if v is not None}
    for flag, value in counts.items():
        least = 2 if flag in ("-n", "--confirm-storms") else 1
        if not (isinstance(value, Integral) and least <= int(value) <= 10**6):
            yield f"{flag} is {value!r}. Give a whole number from {least}."


def _check(year: Year, files: Files, builder: Builder) -> list[str]:
    """Raises InputError for all that is wrong with the options, and returns the warnings."""
    case, scenario = year.case, year.case.scenario
    rates = {key.lower() for key in scenario.reliability.rates}
    problems, warnings = list[str](), list[str]()
    if not scenario.investments:
        problems.append("there are no options to weigh. List them under `investments`.")
    if case.lost_load_per_kwh is None or not case.lost_load_per_kwh.any():
        problems.append(f"a benefit needs a value of lost load. {NO_VALUE}")
    if not (year.groups or scenario.hazards):
        problems.append("nothing ever fails. Give reliability.rates, or `hazards`.")
    if scenario.hazards and scenario.reliability.storms_per_year is None:
        warnings.append("a storm is taken to come once a year. Set reliability.storms_per_year.")
    if scenario.reliability.storms_per_year and not scenario.hazards:
        warnings.append("reliability.storms_per_year has no effect without `hazards`.")
    as_sent = changed_case(files, {})
    for i, option in enumerate(scenario.investments):
        place = f"investments[{i}] ({option.name})"
        if option.propose != ProposalSettings():
            continue
        try:
            changes = builder.changes([option])
            if "feeder" in changes:
                raise InputError("it changes the feeder. Add its switches and DERs instead.")
            built = changed_case(files, changes)
        except InputError as error:
            problems += [f"{place}: {problem.message}" for problem in error.problems]
            continue
        if changed := storm_keys_changed(as_sent, built):
            problems.append(f"{place}: it changes {changed}, and all must meet the same storms.")
        known = {warning.message for warning in case.warnings}
        warnings += [f"{place}: {w.message}" for w in built.warnings if w.message not in known]
        if not changes:
            warnings.append(f"{place}: the scenario has all that it builds already.")
        if option.underground and year.groups and "underground" not in rates:
            message = "there is no rate for cables. Set reliability.rates.underground"
            if "overhead" in rates:
                problems.append(f"{place}: {message}.")
            warnings.append(f"{place}: {message}, or its lines fail as often as before.")
        if not scenario.hazards and (option.harden or changes.keys() == {"crews"}):
            warnings.append(f"{place}: it helps only in storms, and there are no `hazards`.")
    if problems:
        raise InputError(*(Problem(message, case.name) for message in problems))
    return warnings


def _options(case: Case, appraisal: Appraisal, warnings: list[str]) -> Iterator[InvestmentSettings]:
    """The scenario's options, with one for each place that an entry has gridmend propose."""
    for option in case.scenario.investments:
        if option.propose == ProposalSettings():
            yield option
            continue
        kind = "switches" if option.propose.switches else "reclosers"
        wanted = getattr(option.propose, kind)
        task = StudyTask(f"places for {option.name}", propose, {"kind": kind, "count": wanted})
        lines: Sequence[str] = appraisal.run([task])[0] or ()
        if len(lines) < wanted:
            warnings.append(
                f"{option.name}: only {count(len(lines), 'place')} would save anything."
            )
        for line in lines:
            name = f"{option.name}-{line.partition('.')[2]}"
            yield option.model_copy(
                update={"name": name, kind: (line,), "propose": ProposalSettings()}
            )


def _doubts(case: Case, appraisal: Appraisal, storms: int) -> Iterator[str]:
    if storms and not appraisal.screened[NOTHING].storms.any():
        yield "no storm cost anything. Check the hazards' place and strength, or run more storms."
    if appraisal.unfinished:
        remedy = "Lengthen `duration`" if case.scenario.crews.total else "Give the scenario `crews`"
        yield (
            f"{appraisal.unfinished:,} of {storms:,} storms end with load still dark, and their "
            f"later hours do not count. {remedy}."
        )
    if appraisal.excluded:
        smallest = min(appraisal.excluded, key=lambda choice: (len(choice), sorted(choice)))
        yield (
            f"{count(len(appraisal.excluded), 'set')} cannot be built, such as "
            f"{appraisal.name(smallest)}: {appraisal.excluded[smallest]}"
        )
    if appraisal.failed:
        yield f"{count(appraisal.failed, 'case')} ended in an error, so some sets are left out."
