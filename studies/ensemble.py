"""Many seeded storms, met by one strategy or by several side by side."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..cosim.common.prepare import Overrides, ScenarioLike
from ..cosim.common.progress import ProgressLike, as_progress
from ..cosim.results.folder import append_rows
from ..feeders_dss.display import Displayed
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.typing import Floats
from ..scenarios.case import Case
from ..scenarios.portable import Files, changed_files
from .folder import Study, read_manifest, read_table
from .risk import summarise
from .storm import run_storm
from .strategy_code import StrategyCode
from .task import StudyTask
from .totals import TOTALS
from .variants import Strategies, Variant, prepare_variants

KIND = "ensemble"
_STREAMED = {
    "storms": ("seed", "label", "failures", *TOTALS, "error"),
    "fallbacks": ("seed", "label", "step", "time", "fallback", "reason"),
    "violations": ("seed", "label", "step", "time", "violations", "worst_violation"),
}
_TABLES = ("summary", "lines", *_STREAMED)
_TEXTS = ("label", "strategy", "element", "time", "fallback", "reason", "worst_violation", "error")
_TRIED_SEEDS = 20
"""If so many seeds draw the same events, the scenario counts as not random."""

_Changes = Mapping[str, tuple[Files, StrategyCode | None]]
"""The files in which each variant differs from the study, and its strategy if that is code."""


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Displayed):
    """What `ensemble` returns. Each table is read when it is first used.

    Attributes:
        folder: The study's folder.
        name: The name of the scenario.
        variants: What met the storms.
        n: The number of storms.
        first_seed: The storms have the seeds from this one up.
        cvar_level: The CVaR is the mean of the storms beyond this quantile.
        failed: The runs that ended in an error.
        warnings: What was doubtful in the input or in the sample.
    """

    folder: Path
    name: str
    variants: tuple[Variant, ...]
    n: int
    first_seed: int
    cvar_level: float
    failed: int
    warnings: tuple[str, ...]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each variant's means for one storm, with 95 % intervals and the CVaR in kWh."""
        return _read(self.folder, "summary")

    @cached_property
    def storms(self) -> pd.DataFrame:
        """The totals of every run, in a row for each seed and variant."""
        return _read(self.folder, "storms")

    @cached_property
    def lines(self) -> pd.DataFrame:
        """How often each element failed and the kWh that this cost, under each variant."""
        return _read(self.folder, "lines")

    @cached_property
    def fallbacks(self) -> pd.DataFrame:
        """Each step that ended in a fallback, with the reason."""
        return _read(self.folder, "fallbacks")

    @cached_property
    def violations(self) -> pd.DataFrame:
        """Each step in which the plant broke a limit, with the worst violation."""
        return _read(self.folder, "violations")


def ensemble(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    n: int = 100,
    strategies: Strategies = (),
    variants: Mapping[str, Overrides] | None = None,
    overrides: Overrides = (),
    cvar_level: float = 0.95,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
) -> Ensemble:
    """Runs `n` storms, from the scenario's seed upwards, for each strategy and variant.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        output: The study's folder, which is resumed if it holds this ensemble, whatever
            its `n` was. By default a new one under runs/.
        strategies: Names, classes or instances as `run` takes them, or a mapping of labels to
            those. By default the scenario's.
        n: The number of storms.
        variants: Further runs, as overrides by label:
            `{"one-step": {"controller.horizon": "0min"}}`.
        cvar_level: At 0.95, the CVaR is the mean energy lost in the worst 5 % of the storms.
        overrides: Changes to keys of the scenario, as in `{"controller.horizon": "2h"}`.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler to run on instead, as `tcp://HOST:8786`.
        force: Whether to replace the study that `output` holds, and start anew.
        progress: True for a bar, or a function of the number of finished runs and of all.
    """
    from .cluster import Cluster
    from .runner import run_tasks

    problems = list(number_problems(n, cvar_level))
    try:
        cluster = Cluster(workers, scheduler)
    except InputError as error:
        problems += error.problems
    try:
        base, prepared = prepare_variants(scenario, overrides, strategies, variants)
        cases = {variant: case for variant, (case, _) in prepared.items()}
        _require_chance(base.name, list(cases.values()))
        codes = {variant: StrategyCode.of(case) for variant, case in cases.items()}
        settings = {"variants": [asdict(variant) for variant in cases]}
        study = Study(KIND, base, settings, [f"{name}.csv" for name in _TABLES], output, force)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)

    seeds = range(base.scenario.seed, base.scenario.seed + n)
    changed = {v.label: (changed_files(study.files, case), codes[v]) for v, case in cases.items()}
    tasks = (task for _, _, task in _tasks(seeds, changed))
    with study:
        failed = run_tasks(
            study, tasks, len(seeds) * len(cases), cluster, as_progress(progress, "run")
        )

        _stream_rows(study, seeds, changed)
        storms = _read(study.folder, "storms")
        summary = summarise(storms, base.scenario.duration_min, cvar_level)
        summary.insert(1, "strategy", [variant.strategy for variant in cases])
        study.write_table("summary.csv", summary)
        study.write_table("lines.csv", _lines(study, seeds, changed))
        warnings = [str(warning) for case in cases.values() for warning in case.warnings]
        study.finish(
            {
                "n": len(seeds),
                "first_seed": seeds[0],
                "cvar_level": float(cvar_level),
                "failed": failed,
            }
            | {"warnings": [*dict.fromkeys(warnings), *_doubts(storms, cvar_level)]}
        )
    return open_ensemble(study.folder)


def open_ensemble(folder: str | Path) -> Ensemble:
    """Opens the `folder` of an earlier ensemble."""
    manifest = read_manifest(folder, KIND)
    facts = manifest["summary"]
    return Ensemble(
        folder=Path(folder).absolute(),
        name=manifest["name"],
        variants=tuple(map(Variant.from_json, manifest["settings"]["variants"])),
        **{key: facts[key] for key in ("n", "first_seed", "cvar_level", "failed")},
        warnings=tuple(facts["warnings"]),
    )


def _read(folder: Path, table: str) -> pd.DataFrame:
    return read_table(folder / f"{table}.csv", _TEXTS)


def number_problems(n: object, cvar_level: object) -> Iterator[Problem]:
    if not (isinstance(n, Integral) and 1 <= int(n) <= 10**9):
        yield Problem(f"-n is {n!r}. Give a whole number of storms, from 1.")
    if not (isinstance(cvar_level, Real) and 0 <= float(cvar_level) < 1):
        yield Problem(f"--cvar-level is {cvar_level!r}. Give a share below 1, such as 0.95.")


def is_random(case: Case) -> bool:
    """Whether another seed can give another run."""
    link = case.scenario.communication
    if case.scenario.hazards or case.scenario.forecast.error or case.homes:
        return True
    if link and (link.loss or link.noise):
        return True
    return any(case.with_seed(seed).events != case.events for seed in range(_TRIED_SEEDS))


def _require_chance(name: str, cases: Sequence[Case]) -> None:
    if not any(map(is_random, cases)):
        message = (
            "nothing in this scenario is random, so all storms would be the same. Add `hazards`, "
            "a range for the crews' times or a `forecast.error`, or use `compare` or `run`."
        )
        raise InputError(Problem(message, name))


def _tasks(seeds: range, changed: _Changes) -> Iterator[tuple[int, str, StudyTask]]:
    for seed in seeds:
        for label, (files, code) in changed.items():
            arguments = {"changed": files, "seed": seed}
            yield seed, label, StudyTask(f"seed {seed}, {label}", run_storm, arguments, code)


def _stream_rows(study: Study, seeds: range, changed: _Changes) -> None:
    """Writes the tables that grow with the storms, with one result in memory at a time."""
    paths = {name: study.folder / f"{name}.csv" for name in _STREAMED}
    for name, path in paths.items():
        path.unlink(missing_ok=True)
        append_rows(path, [_STREAMED[name]])
    for seed, label, task in _tasks(seeds, changed):
        result = study.result(task) or {"totals": {"error": study.error(task)}}
        result["storms"] = [[result["totals"].get(column) for column in _STREAMED["storms"][2:]]]
        for name in filter(result.get, paths):
            append_rows(paths[name], [[seed, label, *row] for row in result[name]])


def _lines(study: Study, seeds: range, changed: _Changes) -> pd.DataFrame:
    """Ranks the elements by their mean cost under each variant, over the seeds that all
    finished."""
    sums: dict[str, dict[str, Floats]] = {k: defaultdict(lambda: np.zeros(3)) for k in changed}
    storms = 0
    for seed in seeds:
        results = {k: study.result(task) for _, k, task in _tasks(range(seed, seed + 1), changed)}
        if all(results.values()):
            storms += 1
            for label, result in results.items():
                for element, figures in result["lines"].items():
                    sums[label][element] += figures
    rows: list[Sequence[Any]] = []
    for label, by_element in sums.items():
        all_kwh = sum(kwh for _, kwh, _ in by_element.values())
        for element in sorted(by_element, key=lambda name: -by_element[name][1]):
            failures, kwh, weighted_kwh = by_element[element]
            shares = (kwh / all_kwh if all_kwh else np.nan, kwh / failures if failures else np.nan)
            rows.append(
                (label, element, int(failures), kwh / storms, weighted_kwh / storms, *shares)
            )
    columns = ("label", "element", "failures", "unserved_kwh", "weighted_unserved_kwh")
    return pd.DataFrame(rows, columns=[*columns, "share", "kwh_per_failure"])


def _doubts(storms: pd.DataFrame, cvar_level: float) -> Iterator[str]:
    n = storms["seed"].nunique()
    if (storms["failures"] == 0).all():
        yield "no storm did any damage. Check the hazards' place and strength, or run more storms."
    elif n > 1 and (storms.groupby("label")["unserved_kwh"].nunique() == 1).all():
        yield "every storm lost the same energy. Check that the hazards leave anything to chance."
    elif round((1 - cvar_level) * n, 9) <= 1:
        yield f"with {n} storms, the CVaR at {cvar_level:g} is just the worst storm."
    if lost := storms.loc[storms["error"] != "", "seed"].nunique():
        yield f"the means leave out {lost} of {n} storms, in which a run failed (see storms.csv)."
