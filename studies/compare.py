"""Several strategies on the same events, in one table."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..cosim.common.prepare import Overrides, ScenarioLike
from ..cosim.common.progress import Progress, ProgressLike, as_progress
from ..cosim.results.folder import require_free
from ..cosim.results.run import Run, open_run
from ..cosim.run import run_case
from ..feeders_dss.display import Displayed
from ..feeders_dss.errors import InputError
from ..scenarios.case import Case
from ..scenarios.portable import changed_files
from .cluster import Cluster
from .folder import RUNS, Study, read_manifest, read_table
from .runner import run_tasks
from .shipping import receive, run_variant
from .strategy_code import StrategyCode
from .task import StudyTask
from .totals import TOTALS, totals
from .variants import Prepared, Strategies, Variant, prepare_variants

KIND, TABLE = "compare", "comparison.csv"
_BASELINES = ("heuristic", "none")

_log = logging.getLogger("gridmend")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """What `compare` returns: several runs on the same events.

    Attributes:
        folder: The study's folder.
        name: The name of the scenario.
        variants: What was run.
        table: The totals of each variant in a row, such as `unserved_kwh` and `saidi_min`.
        warnings: What was doubtful in the feeder and the scenario.
    """

    folder: Path
    name: str
    variants: tuple[Variant, ...]
    table: pd.DataFrame
    warnings: tuple[str, ...]

    @property
    def failed(self) -> int:
        """The number of runs that ended in an error, which `table["error"]` gives."""
        return int((self.table["error"] != "").sum())

    @property
    def runs(self) -> dict[str, Run]:
        """The runs that did not fail, by their labels."""
        labels = self.table.loc[self.table["error"] == "", "label"]
        return {label: open_run(self.folder / RUNS / label) for label in labels}


def compare(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    strategies: Strategies = (),
    variants: Mapping[str, Overrides] | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
) -> Comparison:
    """Runs a scenario once for each strategy and variant, and returns their totals.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        output: The study's folder, which is resumed if it holds this comparison. By default a new
            one under runs/.
        strategies: Names, classes or instances as `run` takes them, or a mapping of labels to
            those. By default the scenario's, and without `variants` also `heuristic` and `none`.
        variants: Further runs, as overrides by label:
            `{"one-step": {"controller.horizon": "0min"}}`.
        overrides: Changes to keys of the scenario, as in `{"controller.horizon": "2h"}`.
        workers: The number of local processes. By default the runs take turns in this one.
        scheduler: The address of a Dask scheduler to run on instead, as `tcp://HOST:8786`.
        force: Whether to replace the study that `output` holds, and start anew.
        progress: True for a bar, or a function of the number of finished steps and of all.
    """
    tell = as_progress(progress, "step")
    cluster = None if workers is None and scheduler is None else Cluster(workers, scheduler)
    base, prepared = prepare_variants(scenario, overrides, strategies, variants, _BASELINES)
    settings = {"variants": [asdict(variant) for variant in prepared]}
    study = Study(KIND, base, settings, [TABLE], output, force)
    for variant, (case, _) in prepared.items() if output is not None else ():
        require_free(study.folder / RUNS / variant.label, True, case.profile_texts)
    tasks = {
        variant: _task(study, variant.label, case, cluster is not None)
        for variant, (case, _) in prepared.items()
    }
    for task in tasks.values():
        if study.finished(task) and not _is_complete(study.folder / RUNS / task.name):
            study.keep(task, {})

    def on_step(runs: int, steps: int = 0) -> None:
        if tell:
            tell(runs * base.steps + steps, len(tasks) * base.steps)

    with study:
        if cluster is None:
            _run_here(study, prepared, tasks, on_step)
        else:
            cases = {variant.label: case for variant, (case, _) in prepared.items()}

            def store(task: StudyTask, result: Any) -> Any:
                return receive(result, cases[task.name], study.folder / RUNS / task.name)

            run_tasks(
                study, tasks.values(), len(tasks), cluster, lambda runs, _: on_step(runs), store
            )
        rows = [
            {"label": variant.label, "strategy": variant.strategy, "error": study.error(task)}
            | (study.result(task) or {})
            for variant, task in tasks.items()
        ]
        study.write_table(
            TABLE, pd.DataFrame(rows, columns=["label", "strategy", *TOTALS, "error"])
        )
        warnings = [str(warning) for case, _ in prepared.values() for warning in case.warnings]
        study.finish({"warnings": list(dict.fromkeys(warnings))})
    return open_comparison(study.folder)


def open_comparison(folder: str | Path) -> Comparison:
    """Opens the `folder` of an earlier comparison."""
    manifest, path = read_manifest(folder, KIND), Path(folder).absolute()
    return Comparison(
        folder=path,
        name=manifest["name"],
        variants=tuple(map(Variant.from_json, manifest["settings"]["variants"])),
        table=read_table(path / TABLE, ("label", "strategy", "error")),
        warnings=tuple(manifest["summary"]["warnings"]),
    )


def _task(study: Study, label: str, case: Case, travels: bool) -> StudyTask:
    arguments = {"changed": changed_files(study.files, case), "label": label}
    return StudyTask(label, run_variant, arguments, StrategyCode.of(case, travels))


def _run_here(
    study: Study, prepared: Prepared, tasks: Mapping[Variant, StudyTask], on_step: Progress
) -> None:
    """Runs the variants in turn, in this process. One that fails does not stop the others."""
    study.claim()
    for runs, (variant, task) in enumerate(tasks.items()):
        if study.finished(task):
            continue
        (case, network), folder = prepared[variant], study.folder / RUNS / variant.label
        try:
            run = run_case(case, network, folder, partial(_stepped, on_step, runs), force=True)
        except Exception as error:
            study.keep(task, {"error": f"{type(error).__name__}: {' '.join(str(error).split())}"})
            _log.warning("%s failed: %s", task.name, study.error(task))
        else:
            study.keep(task, {"result": totals(run.summary, run.metrics)})


def _stepped(on_step: Progress, runs: int, steps: int, _: int) -> None:
    on_step(runs, steps)


def _is_complete(folder: Path) -> bool:
    try:
        return open_run(folder).summary.complete
    except InputError:
        return False
