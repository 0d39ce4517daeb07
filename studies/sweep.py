"""A grid of settings, crossed with strategies and seeds, in one tidy table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from ..cosim.common.prepare import STRATEGY_KEY, Overrides, ScenarioLike, prepare
from ..cosim.common.progress import ProgressLike, as_progress
from ..feeders_dss.display import Displayed
from ..feeders_dss.errors import InputError, Problem
from ..scenarios.case import Case
from ..scenarios.portable import Files, changed_files, files_of
from ..scenarios.reading.findings import OVERRIDE
from ..scenarios.reading.values import number
from .cluster import Cluster
from .ensemble import is_random, number_problems
from .folder import Study, read_manifest, read_table
from .risk import summarise
from .runner import run_tasks
from .storm import run_storm
from .strategy_code import StrategyCode
from .task import StudyTask
from .totals import TOTALS
from .variants import Strategies, as_setting, prepare_variants, with_changes

KIND = "sweep"
MAX_POINTS = 10_000
_GRID = "--grid"
_CVAR_LEVEL = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """What `sweep` returns. Each table is read when it is first used.

    Attributes:
        folder: The study's folder.
        name: The name of the scenario.
        grid: The values of each key, as the tables have them.
        strategies: The labels of the strategies.
        n: The number of seeds at each point of the grid.
        failed: The runs that ended in an error.
        warnings: What was doubtful in the input.
    """

    folder: Path
    name: str
    grid: Mapping[str, Sequence[Any]]
    strategies: tuple[str, ...]
    n: int
    failed: int
    warnings: tuple[str, ...]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each run: a column for each key of the grid, `strategy`, `seed` and totals."""
        return self._read("table")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each point and strategy, with the means over the seeds and 95 % intervals."""
        return self._read("summary")

    def _read(self, table: str) -> pd.DataFrame:
        texts = [key for key, values in self.grid.items() if isinstance(values[0], str)]
        return read_table(self.folder / f"{table}.csv", [*texts, "strategy", "error"])


@dataclass(frozen=True)
class _Setting:
    """One strategy at one point of the grid, as the workers get it."""

    point: int
    columns: Mapping[str, Any]
    """The values of the grid's keys and the strategy, as the tables show them."""
    changed: Files
    code: StrategyCode | None
    first_seed: int
    duration_min: float

    def tasks(self, n: int) -> Iterator[tuple[int, StudyTask]]:
        name = ", ".join(f"{key} {value}" for key, value in self.columns.items())
        for seed in range(self.first_seed, self.first_seed + n):
            arguments = {"changed": self.changed, "seed": seed}
            yield seed, StudyTask(f"{name}, seed {seed}", run_storm, arguments, self.code)


def sweep(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    strategies: Strategies = (),
    n: int = 1,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
) -> Sweep:
    """Runs the closed loop for every combination of a grid's values, strategies and seeds.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        output: The study's folder, which is resumed if it holds a sweep of these keys, whatever
            their values were. By default a new one under runs/.
        grid: The values of each dotted key: `{"hazards[0].peak_wind_m_s": [40, 50]}`.
        strategies: Names, classes or instances as `run` takes them, or a mapping of labels to
            those. By default the scenario's.
        n: The number of seeds, from the scenario's upwards.
        overrides: Changes to keys of the scenario, as in `{"controller.horizon": "2h"}`.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler to run on instead, as `tcp://HOST:8786`.
        force: Whether to replace the study that `output` holds, and start anew.
        progress: True for a bar, or a function of the number of finished runs and of all.
    """
    if problems := list(number_problems(n, _CVAR_LEVEL)):
        raise InputError(*problems)
    cluster, values = Cluster(workers, scheduler), _values(grid, bool(strategies), n)
    shown = {key: _shown(key, given) for key, given in values.items()}
    base, _ = prepare(scenario, None, overrides)
    files, settings, labels = files_of(base), [], dict[str, None]()
    warnings, steps, varies = dict.fromkeys(map(str, base.warnings)), 0, n == 1
    for point, indices in enumerate(product(*map(range, map(len, values.values())))):
        changes = {key: values[key][i] for key, i in zip(values, indices, strict=True)}
        columns = {key: shown[key][i] for key, i in zip(values, indices, strict=True)}
        for label, case in _cases(scenario, base, overrides, changes, strategies, problems):
            settings.append(
                _Setting(
                    point,
                    columns | {"strategy": label},
                    changed_files(files, case),
                    StrategyCode.of(case),
                    case.scenario.seed,
                    case.scenario.duration_min,
                )
            )
            labels[label], steps = None, steps + n * case.steps
            warnings |= dict.fromkeys(str(_at_grid(warning, changes)) for warning in case.warnings)
            varies = varies or is_random(case)
    if problems:
        raise InputError(*dict.fromkeys(problems))
    if not varies:
        warnings[f"nothing in this scenario is random, so all {n} seeds give the same run."] = None

    study = Study(KIND, base, {"keys": list(values)}, ["table.csv", "summary.csv"], output, force)
    tasks = (task for setting in settings for _, task in setting.tasks(n))
    cluster, tell = cluster.for_work(steps, len(base.feeder.buses)), as_progress(progress, "run")
    with study:
        failed = run_tasks(study, tasks, n * len(settings), cluster, tell)
        tables = [_runs(study, setting, n) for setting in settings]
        study.write_table("table.csv", pd.DataFrame([row for rows in tables for row in rows]))
        study.write_table("summary.csv", _summary(settings, tables))
        facts = {"grid": shown, "strategies": list(labels), "n": int(n), "failed": failed}
        study.finish(facts | {"warnings": list(warnings)})
    return open_sweep(study.folder)


def open_sweep(folder: str | Path) -> Sweep:
    """Opens the `folder` of an earlier sweep."""
    manifest = read_manifest(folder, KIND)
    facts = manifest["summary"]
    return Sweep(
        folder=Path(folder).absolute(),
        name=manifest["name"],
        **{key: facts[key] for key in ("grid", "n", "failed")},
        strategies=tuple(facts["strategies"]),
        warnings=tuple(facts["warnings"]),
    )


def _values(grid: Any, has_strategies: bool, n: int) -> dict[str, list[Any]]:
    """The grid as lists, or an InputError that says how to write one."""
    if not isinstance(grid, Mapping) or not grid:
        example = 'crews.count=1,2,4, or in Python {"crews.count": [1, 2, 4]}'
        raise InputError(Problem(f"give the values of at least one key, as in {example}.", _GRID))
    values, problems = {}, []
    for key, given in grid.items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values[str(key)] = list(given) if is_list else []
        if not values[str(key)]:
            problems.append(f"{key}: give a list of one or more values.")
    if has_strategies and STRATEGY_KEY in values:
        problems.append(f"{STRATEGY_KEY}: the strategies are given twice. Leave this key out.")
    if n > 1 and "seed" in values:
        problems.append("seed: -n varies the seed already. Leave one of the two out.")
    if (points := math.prod(map(len, values.values()))) > MAX_POINTS:
        problems.append(f"it has {points:,} points, and the limit is {MAX_POINTS:,}.")
    if problems:
        raise InputError(*(Problem(message, _GRID) for message in problems))
    return values


def _shown(key: str, values: Sequence[Any]) -> list[Any]:
    """A key's values as a column: numbers or truths if all are, else text."""
    shown: list[Any] = [as_setting(value) for value in values]
    if all(isinstance(value, bool) for value in values):
        shown = list(values)
    with suppress(ValueError):
        numbers = [number(value) for value in values]
        shown = list(map(int, numbers)) if all(x.is_integer() for x in numbers) else numbers
    if twice := [value for i, value in enumerate(shown) if value in shown[:i]]:
        raise InputError(Problem(f"{key}: the value {twice[0]} is given twice.", _GRID))
    return shown


def _cases(
    scenario: ScenarioLike,
    base: Case,
    overrides: Overrides,
    changes: Mapping[str, Any],
    strategies: Strategies,
    problems: list[Problem],
) -> list[tuple[str, Case]]:
    """The case of each strategy at one point; none if it has problems, which are added."""
    source, all_changes = with_changes(scenario, base, overrides, changes)
    try:
        _, prepared = prepare_variants(source, all_changes, strategies, None)
    except InputError as error:
        problems += [_at_grid(problem, changes) for problem in error.problems]
        return []
    return [(variant.label, case) for variant, (case, _) in prepared.items()]


def _at_grid(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """Blames the grid for a problem with one of its own keys."""
    sections = tuple(key.replace("[", ".").partition(".")[0] for key in changes)
    if problem.file == OVERRIDE and problem.message.startswith(sections):
        return Problem(problem.message, _GRID)
    return problem


def _runs(study: Study, setting: _Setting, n: int) -> list[dict[str, Any]]:
    rows = []
    for seed, task in setting.tasks(n):
        totals = (study.result(task) or {}).get("totals", {})
        figures = {column: totals.get(column, math.nan) for column in ("failures", *TOTALS)}
        rows.append({**setting.columns, "seed": seed, **figures, "error": study.error(task) or ""})
    return rows


def _summary(settings: Sequence[_Setting], tables: Sequence[list[dict[str, Any]]]) -> pd.DataFrame:
    """Sums up each point as an ensemble, so that its strategies are compared seed by seed."""
    by_point: dict[int, list[tuple[_Setting, list[dict[str, Any]]]]] = {}
    for setting, runs in zip(settings, tables, strict=True):
        by_point.setdefault(setting.point, []).append((setting, runs))
    rows = []
    for point in by_point.values():
        storms = pd.DataFrame(
            [run | {"label": run["strategy"]} for _, runs in point for run in runs]
        )
        storms = storms.astype(dict.fromkeys(("onset_min", "time_to_90_min"), float))
        means = summarise(storms, point[0][0].duration_min, _CVAR_LEVEL).drop(columns="label")
        for (setting, _), row in zip(point, means.to_dict("records"), strict=True):
            rows.append({**setting.columns, **row})
    return pd.DataFrame(rows)
